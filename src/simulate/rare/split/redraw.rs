//! Work and waits in a finite buffer with random service times.
//!
//! Once the queue is full, only long services can make them grow, and those need a far stronger tilt
//! than the arrivals. Given the packets inside, the service times still to come are independent of
//! the past. So a [climb](super::climb) fills the queue, and for the slots that it sees those times
//! are drawn afresh, from an even mixture of a ladder of tilts.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::buffer::{Fates, State};
use super::census::Census;
use super::traffic::Population;
use crate::math::ln_sum_exp;
use crate::math::roots::bisect;
use crate::model::Model;
use crate::simulate::rare::chain::GONE;
use crate::simulate::rare::draw::{Rng, Sampler, below, uniform};

/// How far ln E[exp(eta work)] of a full buffer bends between rungs. This puts their laws about 1.2
/// standard deviations apart.
const BEND: f64 = 0.35;
const WIDEST_STEP: f64 = 40.0;
const RUNGS: usize = 200;

/// Tilts of the service times, from none.
pub(super) struct Ladder {
    /// Each tilt, with the greatest ln E[exp(eta service time)] of a class.
    rungs: Vec<(f64, f64)>,
    /// The packets in a full buffer.
    packets: f64,
    /// The tilt by which the queue fills, as a rung.
    steady: (f64, f64),
}

impl Ladder {
    /// `None` unless the buffer is finite and a service time is random.
    pub fn new(model: &Model, steady: f64) -> Option<Self> {
        let packets = (model.buffer().capacity? + model.buffer().servers) as f64;
        let services = || model.classes().iter().map(|class| &class.service);
        let rung = |eta| (eta, services().map(|law| law.ln_pgf(eta)).fold(0.0, f64::max));
        let next = |&(eta, _): &(f64, f64)| {
            let is_far = |step: f64| {
                services().any(|law| {
                    let [near, middle, far] =
                        [0.0, 0.5, 1.0].map(|part| law.ln_pgf(eta + part * step));
                    !far.is_finite() || packets * (near - 2.0 * middle + far) > BEND
                })
            };
            let step = is_far(WIDEST_STEP).then(|| bisect(0.0, WIDEST_STEP, is_far))?;
            Some(rung(eta + step)).filter(|rung| rung.0 > eta && rung.1.is_finite())
        };
        let rungs: Vec<_> = std::iter::successors(Some((0.0, 0.0)), next).take(RUNGS).collect();
        (rungs.len() > 1).then(|| Self { rungs, packets, steady: rung(steady) })
    }

    fn exponent(&self, (eta, ln_pgf): (f64, f64), work: f64) -> f64 {
        eta * work - self.packets * (ln_pgf - self.steady.1)
    }

    /// Minus the logarithm of a rough probability that the queue is full and holds this much work.
    pub fn depth(&self, work: f64) -> f64 {
        let strong = self.rungs.iter().filter(|rung| rung.0 > self.steady.0);
        strong.map(|rung| self.exponent(*rung, work)).fold(0.0, f64::max)
    }

    /// The same for one service of so many slots.
    pub fn depth_of_service(&self, slots: f64) -> f64 {
        self.rungs.iter().map(|(eta, ln_pgf)| eta * slots - ln_pgf).fold(0.0, f64::max)
    }

    /// The rungs that it takes to reach `depth`, as far as they can be tabulated.
    pub fn tabulate(&self, model: &Model, depth: f64) -> Option<Redraw> {
        let is_deep = |pair: &[(f64, f64)]| {
            let work = self.packets * (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0);
            pair[1].0 > self.steady.0 && self.exponent(pair[1], work) > depth
        };
        let needed = self.rungs.windows(2).position(is_deep).map_or(RUNGS, |last| last + 2);
        let tilt = |&(eta, _): &(f64, f64)| {
            let class = |law| {
                let (lifetimes, lengths) =
                    (Population::lifetimes(law, eta), Sampler::tilted(law, eta));
                Some(Service {
                    ln_pgf: law.ln_pgf(eta),
                    lifetimes: lifetimes.ok()?,
                    lengths: lengths.ok()?,
                })
            };
            let classes = model.classes().iter().map(|own| class(&own.service));
            Some(Rung { eta, classes: classes.collect::<Option<_>>()? })
        };
        let rungs: Vec<Rung> = self.rungs.iter().take(needed).map_while(tilt).collect();
        (rungs.len() > 1).then(|| Redraw { rungs, idle_share: model.arrival_rate().min(1.0) })
    }
}

/// A class's service time under one tilt: what is left of it in a server, and the whole of it.
struct Service {
    lifetimes: Population,
    lengths: Sampler,
    ln_pgf: f64,
}

struct Rung {
    eta: f64,
    classes: Vec<Service>,
}

pub(super) struct Redraw {
    rungs: Vec<Rung>,
    /// How much less often a slot is sampled if none of its packets waits.
    idle_share: f64,
}

impl Redraw {
    /// Records the work and the waits of a slot that has led to `state`, and returns the slots that
    /// this is charged as.
    pub fn record(
        &self,
        (state, fates): (&State, &Fates),
        ln_weight: f64,
        census: &mut Census,
        rng: &mut Rng,
    ) -> u64 {
        let ahead = state.queue_length().saturating_sub(fates.accepted);
        let waiting = state.queue_length() - ahead;
        census.record_waits(&fates.packets[..fates.accepted - waiting], 0, ln_weight);
        // A long queue is dear to draw, and changes little from slot to slot.
        let chance =
            if waiting > 0 { 1.0 } else { self.idle_share } / (1.0 + state.content() as f64 / 8.0);
        if state.busy == 0 || uniform(rng) >= chance {
            return 0;
        }
        let drawn = &self.rungs[below(self.rungs.len(), rng)];
        let (mut free_at, mut movers, mut work) = (BinaryHeap::new(), Vec::new(), 0);
        // For each rung, ln E[exp(eta work)] of the services drawn so far.
        let mut ln_means = vec![0.0; self.rungs.len()];
        for (class, crowd) in state.serving().iter().enumerate() {
            for (ln_mean, rung) in ln_means.iter_mut().zip(&self.rungs) {
                *ln_mean += rung.classes[class].lifetimes.score(crowd);
            }
            let (mut crowd, mut slots) = (crowd.clone(), 0);
            while !crowd.0.is_empty() {
                drawn.classes[class].lifetimes.tilted.step(&mut crowd, &mut movers, rng, |_, _| {});
                slots += 1;
                let done = crowd.remove(GONE);
                free_at.extend(std::iter::repeat_n(Reverse(slots), done as usize));
                work += slots * u64::from(done);
            }
        }
        let cost =
            (work / state.busy + state.content() + (self.rungs.len() * (1 + waiting)) as u64) / 10;
        let ln_weight = ln_weight + libm::log(self.rungs.len() as f64 / chance);
        let ln_weight = |ln_means: &[f64], work: u64| {
            let ln_ratios = self.rungs.iter().zip(ln_means);
            ln_weight
                - ln_sum_exp(ln_ratios.map(|(rung, ln_mean)| rung.eta * work as f64 - ln_mean))
        };
        for (place, class) in state.queued_classes().enumerate() {
            let start = free_at.pop().map_or(0, |free| free.0);
            if place >= ahead {
                census.record_waits(&[class], start, ln_weight(&ln_means, work));
            }
            let service = drawn.classes[class].lengths.draw(rng);
            free_at.push(Reverse(start + service));
            work += service;
            for (ln_mean, rung) in ln_means.iter_mut().zip(&self.rungs) {
                *ln_mean += rung.classes[class].ln_pgf;
            }
        }
        census.record_work(work, ln_weight(&ln_means, work));
        1 + cost
    }
}
