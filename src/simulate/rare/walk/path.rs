//! One path: the observed slot, then the slots before it.

use super::gauge::{Gauge, Packet, Reading};
use super::mixture::Component;
use super::weight::{Block, Ledger};
use super::{Route, Walk};
use crate::model::Order;
use crate::simulate::rare::draw::{Rng, below, pick, uniform};
use crate::simulate::rare::kernel::{Crowd, shuffle};
use crate::simulate::rare::tally::Tally;

/// Of a larger batch in the observed slot, an evenly spaced sample is tallied.
const SAMPLED_PACKETS: usize = 512;
/// Steps of bookkeeping that are charged as one slot, so that slots measure time.
const STEPS_PER_SLOT: usize = 8;

/// The walk's sums over the slots before the observed one.
#[derive(Default)]
struct Past {
    slots: i64,
    packets: i64,
    work: i64,
    /// Services that a busy server completes in those slots, and when it completes the next.
    served: i64,
    next_completion: i64,
    /// The lowest point of the walk so far.
    low: i64,
    /// Servers whose gauge has reached the goal.
    full_servers: usize,
}

/// Working space. Nothing in it outlives a path.
pub(super) struct Path<'a> {
    walk: &'a Walk,
    crowds: Vec<Crowd>,
    first: Vec<Crowd>,
    movers: Vec<(u32, u32)>,
    /// The classes of a slot's packets.
    classes: Vec<usize>,
    ledger: Ledger<'a>,
    past: Past,
    reading: Reading,
    terms: Vec<f64>,
}

impl<'a> Path<'a> {
    pub fn new(walk: &'a Walk) -> Self {
        let crowds = vec![Crowd::default(); walk.cohorts.len()];
        let is_constant = matches!(walk.route, Route::Constant(_));
        let servers = vec![
            Gauge::default();
            if is_constant { walk.model.buffer().servers as usize } else { 0 }
        ];
        Self {
            walk,
            first: crowds.clone(),
            crowds,
            movers: Vec::new(),
            classes: Vec::new(),
            ledger: Ledger::new(&walk.ratios),
            past: Past::default(),
            reading: Reading { servers, ..Reading::default() },
            terms: Vec::new(),
        }
    }

    /// Draws and tallies a path, and returns its cost in slots.
    pub fn run(&mut self, tally: &mut Tally, rng: &mut Rng) -> u64 {
        let Walk { model, route, cohorts, mixture, interest, layout, .. } = self.walk;
        let component = &mixture.components[pick(&mixture.cumulative, rng)];
        for ((crowd, cohort), start) in self.first.iter_mut().zip(cohorts).zip(&component.starts) {
            crowd.draw(&start.law, cohort.copies, rng);
        }
        self.crowds.clone_from(&self.first);
        self.classes.clear();
        for ((crowd, cohort), kernel) in
            self.crowds.iter_mut().zip(cohorts).zip(component.kernels(0))
        {
            kernel.step(crowd, &mut self.movers, rng, |class, count| {
                self.classes
                    .extend(std::iter::repeat_n(cohort.classes.start + class, count as usize));
            });
        }
        let chance = interest.chance(&self.classes);
        if uniform(rng) >= chance {
            return 4 + (self.classes.len() / STEPS_PER_SLOT / 4) as u64;
        }
        self.observe(component, rng);
        let steps = self.look_back(component, rng)
            + self.reading.servers.len()
            + self.reading.tally((model, *route, layout), 1.0 / chance, &mut self.terms, tally);
        // Where service times are random, each is drawn.
        let services = if route.service().is_none() { self.past.packets as usize } else { 0 };
        let steps = steps + self.reading.arrivals as usize / 2 + services;
        (10 + self.past.slots as usize * cohorts.len() + steps / STEPS_PER_SLOT) as u64
    }

    /// Takes note of the observed slot, whose packets have been drawn.
    fn observe(&mut self, component: &Component, rng: &mut Rng) {
        let Walk { model, route, .. } = self.walk;
        let Self { ledger, reading, classes, .. } = self;
        if model.buffer().order == Order::Ao {
            shuffle(classes, rng);
        }
        let (servers, stride) =
            (model.buffer().servers as i64, classes.len().div_ceil(SAMPLED_PACKETS));
        let mut next_sampled = below(stride, rng);
        (reading.arrivals, reading.new_work) = (classes.len() as i64, 0);
        reading.packets.clear();
        for (place, &class) in classes.iter().enumerate().filter(|_| *route != Route::Renewal) {
            let (service, ahead) = match route.service() {
                Some(slots) => (slots as i64, slots as i64 * (place as i64 / servers)),
                None => (component.services[class].draw(rng) as i64, reading.new_work),
            };
            reading.new_work += service;
            if place == next_sampled {
                reading.packets.push(Packet {
                    class,
                    place: place as i64,
                    ahead,
                    service,
                    share: stride as f64,
                });
                next_sampled += stride;
            }
        }
        ledger.open(&self.first);
        ledger.begin_slot(&self.first, true);
        ledger.work = reading.new_work;
        ledger.packets = if *route == Route::Renewal { reading.arrivals } else { 0 };
        ledger.update(0, &self.crowds);
        reading.weights.clear();
        reading.weights.push(ledger.weight());
        reading
            .servers
            .iter_mut()
            .chain([&mut reading.content, &mut reading.work])
            .for_each(Gauge::reset);
        self.past = Past::default();
    }

    /// Walks back until the component's horizon or the goal, and returns the steps of bookkeeping.
    ///
    /// The balance heuristic needs the moments at which weights are taken to depend on the path
    /// alone, never on the component that drew it.
    fn look_back(&mut self, component: &Component, rng: &mut Rng) -> usize {
        let Walk { model, route, cohorts, mixture, ratios, .. } = self.walk;
        let servers = model.buffer().servers as i64;
        let mut steps = 0;
        for block in 1..component.lifetime {
            let end = match (mixture.ends.get(block), mixture.half_life) {
                (Some(end), _) => *end as i64 - 1,
                (None, None) => i64::MAX,
                (None, Some(_)) if uniform(rng) < 0.5 => break,
                (None, Some(slots)) => {
                    self.ledger.halve_endless();
                    self.past.slots + slots as i64
                }
            };
            let Block { alive, patience, .. } = *ratios.block(block);
            let (mut is_first, mut unweighed) = (true, None);
            while self.past.slots < end {
                self.ledger.begin_slot(&self.crowds, is_first);
                let (mut packets, is_work) = (0, *route == Route::Work);
                self.classes.clear();
                for ((crowd, cohort), kernel) in
                    self.crowds.iter_mut().zip(cohorts).zip(component.kernels(block))
                {
                    kernel.step(crowd, &mut self.movers, rng, |class, count| {
                        packets += count as i64;
                        if is_work {
                            self.classes.extend(std::iter::repeat_n(
                                cohort.classes.start + class,
                                count as usize,
                            ));
                        }
                    });
                }
                let has_risen = self.add_slot(packets, component, rng);
                let Past { slots, packets, work, served, .. } = self.past;
                let position = if *route == Route::Renewal {
                    packets - served
                } else {
                    work - servers * slots
                };
                if has_risen && unweighed.is_none() {
                    unweighed = Some(position);
                }
                let is_done = self.has_told_all();
                is_first = is_done
                    || slots == end
                    || unweighed.is_some_and(|then| (position - then).abs() >= patience);
                if is_first {
                    self.ledger.update(block, &self.crowds);
                    if unweighed.take().is_some() {
                        self.reading.weights.push(self.ledger.weight());
                    }
                    steps += 8 + alive;
                }
                if is_done {
                    return steps;
                }
            }
        }
        steps
    }

    /// Extends the walk by a slot with so many packets, and tells whether a gauge rose.
    #[inline]
    fn add_slot(&mut self, packets: i64, component: &Component, rng: &mut Rng) -> bool {
        let Self { walk, past, ledger, reading, .. } = self;
        let (servers, weight) = (walk.model.buffer().servers as i64, reading.weights.len());
        let earlier = past.packets;
        past.slots += 1;
        past.packets += packets;
        let (work, rise) = match walk.route {
            Route::OneSlot => {
                let position = past.packets - servers * past.slots;
                let level = position.min(past.low.saturating_add(walk.room));
                past.low = past.low.min(position);
                (packets, reading.content.raise(level, weight))
            }
            Route::Constant(_) if packets == 0 => (0, 0),
            Route::Constant(slots) => {
                let (slots, mut rise) = (slots as i64, 0);
                // Of the packets that go to one server, the earliest tells most.
                for packet in earlier.max(past.packets - servers)..past.packets {
                    let gauge = &mut reading.servers[(packet % servers) as usize];
                    let was_short = gauge.level < walk.goal.each_server;
                    rise += gauge.raise(slots * (packet / servers + 1) - past.slots, weight);
                    past.full_servers +=
                        usize::from(was_short && gauge.level >= walk.goal.each_server);
                }
                reading.work.raise(reading.work.level + rise, weight);
                let content = past.packets - servers * (past.slots / slots);
                (slots * packets, rise + reading.content.raise(content, weight))
            }
            Route::Work => {
                let work: i64 = self
                    .classes
                    .iter()
                    .map(|class| component.services[*class].draw(rng) as i64)
                    .sum();
                (work, reading.work.raise(past.work + work - past.slots, weight))
            }
            Route::Renewal => {
                let mut work = 0;
                while past.next_completion <= past.slots {
                    let service = component.services[0].draw(rng) as i64;
                    past.served += i64::from(past.next_completion > 0);
                    past.next_completion += service;
                    ledger.packets -= 1;
                    work += service;
                }
                ledger.packets += packets;
                (work, reading.content.raise(past.packets - past.served, weight))
            }
        };
        past.work += work;
        ledger.work += work;
        rise > 0
    }

    /// Whether no earlier slot could change a tally.
    #[inline]
    fn has_told_all(&self) -> bool {
        let Self { walk: Walk { goal, room, .. }, past, reading, .. } = self;
        reading.content.level >= goal.content.min(past.low.saturating_add(*room))
            && reading.work.level >= goal.work
            && (goal.each_server == 0 || past.full_servers == reading.servers.len())
    }
}
