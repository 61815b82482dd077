//! A stretch of the plain run, and the excursions that rise from it, split at levels of the score.

use super::score::{Reading, Score};
use super::spares::{copy_of, recycle};
use super::system::{Draw, Events, State, System};
use crate::math::ln_sum_exp;
use crate::simulate::rare::draw::{Rng, uniform};

/// The score between levels.
pub(super) const LEVEL: f64 = 1.5;
/// The share of the slots that take the tilt while a server is idle, when it is not the likely way
/// up, and near the event, which is mostly seen as the sources calm down. All other slots take it.
const IDLE_TILT: f64 = 0.3;
const NEAR_TILT: f64 = 0.8;
/// A path whose value is this far below or above its level's, in logarithm, is thinned or halved.
const WINDOW: (f64, f64) = (-1.5, 1.5);
/// Above the top, the effort is kept while a level gives this share of what the best one gave.
const NOTABLE_SHARE: f64 = 0.1;

/// The last levels of a finite buffer get so many times the paths, as the event needs more than the score sees.
const FULL_BUFFER_EFFORT: f64 = 2.5;

/// Takes note of the slots of the steady state, each with its weight.
pub(super) trait Observer {
    /// Is called when the contents are observed.
    fn see(&mut self, _state: &State) {}
    /// Is called at the end of that slot.
    fn record(&mut self, slot: (&State, &Events), ln_weight: f64, is_near: bool, rng: &mut Rng);
    /// What the slots since the last call are worth for the last threshold.
    fn take_credit(&mut self) -> f64;
}

/// How the paths for one event are split.
pub(super) struct Levels {
    pub score: Score,
    /// The score at or below which paths end. Those that outlived many busy periods would have very
    /// uneven weights.
    pub base: f64,
    /// The score by which the event should have been reached.
    pub top: f64,
    /// At each level.
    pub paths: usize,
    /// Slots of the plain run.
    pub stretch: u64,
}

struct Particle {
    state: State,
    ln_weight: f64,
    /// Above the base.
    score: f64,
}

impl Particle {
    /// ln of what the path is expected to give to the highest levels.
    fn value(&self) -> f64 {
        self.ln_weight + self.score
    }
}

/// Working space. Nothing in it outlives a unit.
#[derive(Default)]
pub(super) struct Excursions {
    events: Events,
    /// For each level so far, the value with which its paths set out.
    values: Vec<f64>,
    /// The paths that still have to run in this stage, and those that have reached the next level.
    pending: Vec<Particle>,
    risen: Vec<Particle>,
    /// How many more paths may be halved in this stage.
    halvings: usize,
    /// For each class, the packets a slot that the plain run lost, or that gave up.
    pub unserved: Vec<f64>,
    /// Counts of the work done.
    pub slots: u64,
    pub copies: u64,
}

impl Excursions {
    /// Every slot of the steady state follows a last one that began at or below the base. So from
    /// each such slot of the plain run a path sets out, and only those paths are observed.
    pub fn run(
        &mut self,
        (system, levels): (&System, &Levels),
        plain: &mut State,
        observer: &mut impl Observer,
        rng: &mut Rng,
    ) {
        let Levels { score, base, top, paths, stretch } = levels;
        let weight = 1.0 / *stretch as f64;
        (self.values, self.halvings) = (vec![libm::log(weight)], *stretch as usize);
        self.unserved = vec![0.0; system.rules.classes.len()];
        for _ in 0..*stretch {
            if score.read(system, plain).score <= *base {
                let first = self.copy(plain, self.values[0], 0.0);
                self.pending.push(first);
                self.follow_pending((system, levels), observer, rng);
            }
            system.plain_slot(plain, &mut self.events, rng);
            let unserved = self.events.lost.iter().chain(&self.events.abandoned);
            unserved.for_each(|class| self.unserved[*class] += weight);
        }
        self.slots += stretch;
        let (mut effort, mut best) = (*paths as f64, 0.0f64);
        let mut has_run = true;
        while !self.risen.is_empty() {
            let (height, credit) =
                (base + self.values.len() as f64 * LEVEL, observer.take_credit());
            best = best.max(credit);
            // To stop at the top would cut off the tails. Halving the effort ends them without bias.
            let is_past =
                height > *top && (credit < NOTABLE_SHARE * best || height > 2.0 * top + 40.0);
            let boost = if height + 2.0 * LEVEL > score.cap { FULL_BUFFER_EFFORT } else { 1.0 };
            // A level that every path jumped over earns no credit, which says nothing of those above.
            if has_run {
                effort = if is_past { effort / 2.0 } else { boost * *paths as f64 };
            }
            self.resample(effort, rng);
            self.halvings = 4 * paths;
            let slots = self.slots;
            self.follow_pending((system, levels), observer, rng);
            has_run = self.slots > slots;
        }
    }

    fn copy(&mut self, state: &State, ln_weight: f64, score: f64) -> Particle {
        self.copies += 1;
        Particle { state: copy_of(state), ln_weight, score }
    }

    /// Replaces the risen paths by `effort` on average, of equal value, by systematic resampling.
    fn resample(&mut self, effort: f64, rng: &mut Rng) {
        let value = ln_sum_exp(self.risen.iter().map(Particle::value)) - libm::log(effort);
        let mut due = uniform(rng);
        while let Some(mut particle) = self.risen.pop() {
            due += libm::exp(particle.value() - value);
            particle.ln_weight = value - particle.score;
            for _ in 1..due as usize {
                let copy = self.copy(&particle.state, particle.ln_weight, particle.score);
                self.pending.push(copy);
            }
            if due >= 1.0 {
                self.pending.push(particle)
            } else {
                recycle(particle.state)
            }
            due = due.fract();
        }
        if let [first] = &mut self.values[..] {
            *first = value;
        }
        self.values.push(value);
    }

    fn follow_pending(
        &mut self,
        plan: (&System, &Levels),
        observer: &mut impl Observer,
        rng: &mut Rng,
    ) {
        while let Some(mut particle) = self.pending.pop() {
            let has_risen = particle.score >= self.values.len() as f64 * LEVEL
                || self.follow(plan, &mut particle, observer, rng);
            if has_risen { self.risen.push(particle) } else { recycle(particle.state) }
        }
    }

    /// Runs a path until it reaches the next level, which it tells, falls to the base, or loses at roulette.
    fn follow(
        &mut self,
        (system, levels): (&System, &Levels),
        particle: &mut Particle,
        observer: &mut impl Observer,
        rng: &mut Rng,
    ) -> bool {
        let stage = self.values.len() - 1;
        let mut reading = levels.score.read(system, &particle.state);
        loop {
            self.step(system, particle, reading, observer, rng);
            reading = levels.score.read(system, &particle.state);
            observer.record(
                (&particle.state, &self.events),
                particle.ln_weight,
                reading.is_near,
                rng,
            );
            particle.score = reading.score - levels.base;
            if particle.score <= 0.0 || particle.score >= self.values.len() as f64 * LEVEL {
                return particle.score > 0.0;
            }
            let usual = self.values[stage.min((particle.score / LEVEL) as usize)];
            let gap = particle.value() - usual;
            if gap < WINDOW.0 {
                if uniform(rng) >= libm::exp(gap) {
                    return false;
                }
                particle.ln_weight -= gap;
            } else if particle.value() > usual.max(self.values[stage]) + WINDOW.1
                && self.halvings > 0
            {
                self.halvings -= 1;
                particle.ln_weight -= std::f64::consts::LN_2;
                let copy = self.copy(&particle.state, particle.ln_weight, particle.score);
                self.pending.push(copy);
            }
        }
    }

    /// Runs a slot from a mixture of the tilt and the true law, and weighs it by the whole mixture.
    #[inline]
    fn step(
        &mut self,
        system: &System,
        Particle { state, ln_weight, .. }: &mut Particle,
        reading: Reading,
        observer: &mut impl Observer,
        rng: &mut Rng,
    ) {
        let share = match reading.is_idle {
            true => IDLE_TILT,
            false if reading.is_near => NEAR_TILT,
            false => 1.0,
        };
        let is_tilted = share == 1.0 || uniform(rng) < share;
        let draw = Draw { tilt: reading.tilt, is_tilted, view: &system.whole };
        let mut ln_ratio = system.begin_slot(state, draw, &mut self.events, rng);
        observer.see(state);
        ln_ratio += system.end_slot(state, draw, &mut self.events, rng);
        if share < 1.0 && ln_ratio != 0.0 {
            let (tilted, plain) = (share, 1.0 - share);
            let (greater, lesser) = if ln_ratio > 0.0 { (tilted, plain) } else { (plain, tilted) };
            ln_ratio = ln_ratio.max(0.0) + libm::log(greater + lesser * libm::exp(-ln_ratio.abs()));
        }
        *ln_weight -= ln_ratio;
        self.slots += 1;
    }
}
