//! One path: the observed slot, then the slots before it.

use super::family::Component;
use super::observation::{Observation, ObservedPacket};
use super::route::Route;
use super::walk::{FixedWork, Increment, Leg, RandomWork, Renewals, Walk};
use super::weight::{Drawn, Likelihoods};
use super::{BandPlan, ImportanceSampling};
use crate::model::Order;
use crate::simulate::rare::draw::{Rng, below, pick, uniform};
use crate::simulate::rare::kernel::{Occupancy, shuffle};
use crate::simulate::rare::tally::Tally;

/// Of a larger batch in the observed slot, an evenly spaced sample is tallied.
const SAMPLED_PACKETS: usize = 512;

/// Rough costs in nanoseconds, so that charged slots measure time.
mod cost {
    pub const OBSERVED_SLOT: usize = 150;
    pub const LOOKUP: usize = 3;
    pub const LEG: usize = 40;
    pub const MOVE: usize = 45;
    pub const OCCUPIED_STATE: usize = 25;
    pub const DRAW: usize = 5;
    pub const WEIGHT: usize = 70;
    pub const COMPONENT: usize = 8;
    pub const TERM: usize = 2;
}

/// Working space. Nothing in it outlives a path.
pub(super) struct Path<'a> {
    method: &'a ImportanceSampling,
    plan: &'a BandPlan,
    /// The copies at the end of the observed slot, and now.
    first: Occupancy,
    occupancy: Occupancy,
    movers: Vec<(u32, u32)>,
    /// The classes of a slot's packets.
    classes: Vec<usize>,
    likelihoods: Likelihoods<'a>,
    walk: Walk,
    observation: Observation<'a>,
    /// Of all paths so far, in nanoseconds.
    pub cost: usize,
}

impl<'a> Path<'a> {
    pub fn new(method: &'a ImportanceSampling, plan: &'a BandPlan) -> Self {
        Self {
            method,
            plan,
            first: Occupancy::default(),
            occupancy: Occupancy::default(),
            movers: Vec::new(),
            classes: Vec::new(),
            likelihoods: Likelihoods::new(&plan.coefficients),
            walk: Walk::default(),
            observation: Observation::new(&method.model, method.route, &plan.levels),
            cost: 0,
        }
    }

    /// Draws and tallies a path.
    pub fn run(&mut self, tally: &mut Tally, rng: &mut Rng) {
        let BandPlan { mixture, roulette, .. } = self.plan;
        let component = &mixture.components[pick(&mixture.cumulative, rng)];
        let copies = self.method.cohorts.iter().map(|cohort| cohort.copies);
        self.first.draw(component.starts.iter().zip(copies), rng);
        self.occupancy.clone_from(&self.first);
        self.classes.clear();
        component.sampler(0).kernel.step(
            &mut self.occupancy,
            &mut self.movers,
            rng,
            |class, count| {
                self.classes.extend(std::iter::repeat_n(class, count as usize));
            },
        );
        self.cost +=
            cost::OBSERVED_SLOT + cost::OCCUPIED_STATE * self.first.0.len() + self.classes.len();
        let chance = roulette.survival(&self.classes);
        if uniform(rng) < chance {
            self.observe(component, rng);
            self.look_back(component, rng);
            self.cost += cost::DRAW * (self.walk.services + self.observation.arrivals) as usize;
            self.cost += cost::TERM * self.observation.tally(self.plan, 1.0 / chance, tally);
        }
    }

    /// Takes note of the observed slot, whose packets have been drawn.
    fn observe(&mut self, component: &Component, rng: &mut Rng) {
        let ImportanceSampling { model, route, .. } = self.method;
        let Self { observation, classes, .. } = self;
        if model.buffer().order == Order::Ao {
            shuffle(classes, rng);
        }
        let (servers, stride) =
            (model.buffer().servers as i64, classes.len().div_ceil(SAMPLED_PACKETS));
        let mut next_sampled = below(stride, rng);
        (observation.arrivals, observation.new_work) = (classes.len() as i64, 0);
        observation.packets.clear();
        for (place, &class) in classes.iter().enumerate().filter(|_| *route != Route::Renewal) {
            let (service, ahead) = match route.service() {
                Some(slots) => (slots as i64, slots as i64 * (place as i64 / servers)),
                None => (component.services[class].draw(rng) as i64, observation.new_work),
            };
            observation.new_work += service;
            if place == next_sampled {
                let (place, share) = (place as i64, stride as f64);
                observation.packets.push(ObservedPacket { class, place, ahead, service, share });
                next_sampled += stride;
            }
        }
        self.walk = Walk::default();
        self.likelihoods.open(&self.first);
        self.likelihoods.visits.add_slot(&self.first);
        self.update(0);
        self.observation.begin(self.likelihoods.weight());
    }

    fn update(&mut self, block: usize) {
        let Walk { slots, height, services, next_completion, .. } = self.walk;
        let Observation { arrivals, new_work, .. } = self.observation;
        let servers = self.method.model.buffer().servers as i64;
        let drawn = match self.method.route {
            // The service under way has been drawn, but has not lowered the height.
            Route::Renewal => {
                Drawn { work: next_completion, packets: arrivals + height - services.min(1) }
            }
            _ => Drawn { work: new_work + height + servers * slots, packets: 0 },
        };
        self.likelihoods.update(block, &self.occupancy, drawn);
        self.cost += cost::WEIGHT + cost::COMPONENT * self.plan.coefficients.alive(block);
    }

    /// Walks back until the component's horizon, or until no earlier slot can change a tally.
    ///
    /// The balance heuristic needs the moments at which weights are taken to depend on the path
    /// alone, never on the component that drew it.
    fn look_back(&mut self, component: &Component, rng: &mut Rng) {
        let mixture = &self.plan.mixture;
        for block in 1..component.lifetime {
            let end = match (mixture.ends.get(block), mixture.half_life) {
                (Some(end), _) => *end as i64 - 1,
                (None, None) => i64::MAX,
                (None, Some(_)) if uniform(rng) < 0.5 => return,
                (None, Some(slots)) => {
                    self.likelihoods.divide_endless(std::f64::consts::LN_2);
                    self.walk.slots + slots as i64
                }
            };
            while self.walk.slots < end {
                let Some(is_recorded) = self.advance(component, block, end, rng) else { return };
                self.update(block);
                if is_recorded {
                    self.observation.weights.push(self.likelihoods.weight());
                }
            }
        }
    }

    /// Walks until a weight must be taken, which it tells, or to the `end` of the block, or to where
    /// the buffer's capacity ends the path. `None` if the path had ended.
    fn advance(
        &mut self,
        component: &Component,
        block: usize,
        end: i64,
        rng: &mut Rng,
    ) -> Option<bool> {
        let ImportanceSampling { model, route, .. } = self.method;
        let (stage, servers) = ((component, block, end), model.buffer().servers as i64);
        match route.service() {
            Some(slots) => {
                self.advance_by(FixedWork { service: slots as i64, servers }, stage, rng)
            }
            // The sampler then gives the work in place of the packets.
            None if component.has_services_by_class => {
                self.advance_by(FixedWork { service: 1, servers }, stage, rng)
            }
            None if *route == Route::Work => {
                self.advance_by(RandomWork(&component.services[0]), stage, rng)
            }
            None => self.advance_by(Renewals(&component.services[0]), stage, rng),
        }
    }

    fn advance_by<I: Increment>(
        &mut self,
        increment: I,
        (component, block, end): (&Component, usize, i64),
        rng: &mut Rng,
    ) -> Option<bool> {
        let corridor = self.observation.corridor(self.walk.low)?;
        let sampler = component.sampler(block);
        let joint = component.joint.as_ref().filter(|_| self.plan.coefficients.alive(block) == 1);
        loop {
            let mut leg = Leg { walk: self.walk, increment, corridor, end, packets: 0 };
            let Self { occupancy, likelihoods, cost, .. } = self;
            if let Some(joint) = joint {
                likelihoods.divide_endless(leg.run_joint(joint, occupancy, rng));
            } else if let Some(switching) =
                sampler.switching.as_ref().filter(|own| own.suits(occupancy))
            {
                let state = (occupancy, &mut likelihoods.visits);
                *cost += cost::MOVE * switching.run(&sampler.kernel, state, &mut leg, rng);
            } else {
                while leg.add_slot(self.step(component, block, rng), rng) {}
            }
            self.cost += cost::LEG + cost::LOOKUP * (leg.walk.slots - self.walk.slots) as usize;
            self.walk = leg.walk;
            let is_recorded = leg.packets > 0 && self.observation.record(self.walk, leg.packets);
            if is_recorded || leg.packets == 0 || self.walk.slots == end {
                return Some(is_recorded);
            }
        }
    }

    /// Draws a slot by the kernel, which serves any source. Returns its packets, or its work if the
    /// classes differ in service.
    fn step(&mut self, component: &Component, block: usize, rng: &mut Rng) -> u64 {
        let Self { occupancy, likelihoods, movers, classes, cost, .. } = self;
        likelihoods.visits.add_slot(occupancy);
        *cost += cost::OCCUPIED_STATE * occupancy.0.len();
        let mut packets = 0;
        classes.clear();
        component.sampler(block).kernel.step(
            occupancy,
            movers,
            rng,
            |class, count| match component.has_services_by_class {
                true => classes.extend(std::iter::repeat_n(class, count as usize)),
                false => packets += count,
            },
        );
        packets + classes.iter().map(|class| component.services[*class].draw(rng)).sum::<u64>()
    }
}
