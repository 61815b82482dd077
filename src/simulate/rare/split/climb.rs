//! One unit of splitting: a stretch of the plain run, and the excursions that rise from it.

use super::buffer::{Fates, State};
use super::burial::Burial;
use super::census::Census;
use super::traffic::Draw;
use super::{LEVEL, Splitting};
use crate::simulate::rare::draw::{Rng, uniform};

/// While a server is idle the tilt is not the likely way up, so only this share of the slots take it.
const IDLE_TILT: f64 = 0.3;
/// A path whose value is this far below or above its level's, in logarithm, is thinned or halved.
const WINDOW: (f64, f64) = (-1.5, 1.5);
/// The slots that are charged for copying a path.
const COPY_COST: u64 = 2;

/// The tilt keeps sources busy to the last, while a long queue is mostly seen as they calm down. So
/// copies of the paths are released from it, and share the weight by the balance heuristic.
pub(super) struct Release {
    /// Of a release before a slot.
    pub chance: f64,
    /// The chance that a released copy runs for a further slot.
    pub survival: f64,
}

#[derive(Clone, Default)]
struct Particle {
    state: State,
    ln_weight: f64,
    /// Above the base.
    score: f64,
    /// How much likelier this path is to come from a [`Release`] than from the tilt throughout.
    released: f64,
}

impl Particle {
    /// ln of what the path is expected to give to the highest levels.
    fn value(&self) -> f64 {
        self.ln_weight + self.score
    }
}

pub(super) struct Climb<'a> {
    plan: &'a Splitting,
    base: f64,
    rng: &'a mut Rng,
    fates: Fates,
    spare: Particle,
    /// For each level so far, the value with which its paths set out.
    values: Vec<f64>,
    /// The paths that still have to run in this stage, and those that have reached the next level.
    pending: Vec<Particle>,
    risen: Vec<Particle>,
    /// How many more paths may be halved in this stage.
    halvings: usize,
    /// Under LCFS, the packets that have yet to be followed.
    burial: Option<Burial<'a>>,
    pub census: Census,
    pub slots: u64,
}

impl<'a> Climb<'a> {
    pub fn new(plan: &'a Splitting, base: f64, rng: &'a mut Rng) -> Self {
        let census = Census::new(&plan.model, &plan.layout);
        let values = vec![-libm::log(plan.stretch as f64)];
        let (pending, risen, halvings) = (Vec::new(), Vec::new(), plan.stretch as usize);
        Self {
            plan,
            base,
            rng,
            fates: Fates::default(),
            spare: Particle::default(),
            values,
            pending,
            risen,
            halvings,
            burial: plan.stack.as_ref().map(|stack| Burial::new(&stack.dynamics, stack.paths)),
            census,
            slots: 0,
        }
    }

    /// Every slot of the steady state follows a last one that began at or below the base. So the
    /// plain run tallies nothing itself: from each such slot of it, a path sets out that does.
    pub fn run(&mut self, plain: &mut State) {
        let Splitting { dynamics, stretch, paths, top, .. } = self.plan;
        let mut scout = Particle::default();
        for _ in 0..*stretch {
            if dynamics.score(plain) <= self.base {
                scout.state.copy_from(plain);
                (scout.ln_weight, scout.released) = (self.values[0], 0.0);
                self.follow(&mut scout);
                self.follow_pending();
            }
            dynamics.step(plain, Draw::Plain, &mut self.fates, self.rng);
        }
        self.slots += stretch;
        let mut effort = *paths as f64;
        while !self.risen.is_empty() {
            // To stop at the top would cut off the tails. Halving the effort ends them without bias.
            effort /= if self.values.len() as f64 * LEVEL > *top { 2.0 } else { 1.0 };
            self.resample(effort);
            self.slots += COPY_COST * self.pending.len() as u64;
            self.halvings = 4 * paths;
            self.follow_pending();
        }
        if let Some((burial, stack)) = self.burial.take().zip(self.plan.stack.as_ref()) {
            self.slots += burial.run(stack.last, stack.decay, &mut self.census, self.rng);
        }
    }

    /// Replaces the risen paths by `effort` on average, of equal value, by systematic resampling.
    fn resample(&mut self, effort: f64) {
        let value =
            crate::math::ln_sum_exp(self.risen.iter().map(Particle::value)) - libm::log(effort);
        let mut due = uniform(self.rng);
        for mut particle in self.risen.drain(..) {
            due += libm::exp(particle.value() - value);
            particle.ln_weight = value - particle.score;
            self.pending.extend(std::iter::repeat_n(particle, due as usize));
            due = due.fract();
        }
        if let [first] = &mut self.values[..] {
            *first = value;
        }
        self.values.push(value);
    }

    fn follow_pending(&mut self) {
        while let Some(mut particle) = self.pending.pop() {
            if particle.score >= self.values.len() as f64 * LEVEL {
                self.risen.push(particle);
            } else {
                self.follow(&mut particle);
            }
        }
    }

    /// Runs and records a slot. Weights are the same whether or not `draw` has the tilt.
    #[inline]
    fn step(&mut self, particle: &mut Particle, mut draw: Draw) {
        let Splitting { dynamics, redraw, release, .. } = self.plan;
        let state = &mut particle.state;
        let (floor, is_idle) = (state.queue_length(), state.busy < dynamics.servers);
        if is_idle && uniform(self.rng) >= IDLE_TILT {
            draw = Draw::Plain;
        }
        let mut ln_ratio = dynamics.step(state, draw, &mut self.fates, self.rng);
        if is_idle {
            let (top, lesser) = (ln_ratio.max(0.0), libm::exp(-ln_ratio.abs()));
            let (tilted, plain) = if top > 0.0 { (1.0, lesser) } else { (lesser, 1.0) };
            ln_ratio = top + libm::log(IDLE_TILT * tilted + (1.0 - IDLE_TILT) * plain);
        }
        particle.ln_weight -= ln_ratio;
        particle.score = dynamics.score(state) - self.base;
        let mut ln_weight = particle.ln_weight;
        if release.chance > 0.0 {
            particle.released =
                (release.chance + release.survival * particle.released) * libm::exp(-ln_ratio);
            ln_weight -= libm::log(1.0 + particle.released);
        }
        self.slots += 1;
        self.census.record(state, &self.fates, libm::exp(ln_weight));
        if let Some(burial) = &mut self.burial {
            burial.offer((floor, state, &self.fates), ln_weight, &mut self.census, self.rng);
        }
        if let Some(redraw) = redraw {
            self.slots +=
                redraw.record((state, &self.fates), ln_weight, &mut self.census, self.rng);
        }
    }

    /// Lets a copy of a path run on without the tilt.
    fn release(&mut self, particle: &Particle) {
        let mut copy = std::mem::take(&mut self.spare);
        copy.state.copy_from(&particle.state);
        (copy.ln_weight, copy.released) = (particle.ln_weight, particle.released);
        loop {
            self.step(&mut copy, Draw::Plain);
            if copy.score <= 0.0 || uniform(self.rng) >= self.plan.release.survival {
                break;
            }
        }
        self.spare = copy;
    }

    /// Runs a path until it reaches the next level, falls to the base, or loses at roulette.
    fn follow(&mut self, particle: &mut Particle) {
        let stage = self.values.len() - 1;
        loop {
            if self.plan.release.chance > 0.0 && uniform(self.rng) < self.plan.release.chance {
                self.release(particle);
            }
            self.step(particle, Draw::Tilted);
            if particle.score <= 0.0 {
                return;
            }
            if particle.score >= self.values.len() as f64 * LEVEL {
                return self.risen.push(std::mem::take(particle));
            }
            let usual = self.values[stage.min((particle.score / LEVEL) as usize)];
            let gap = particle.value() - usual;
            if gap < WINDOW.0 {
                if uniform(self.rng) >= libm::exp(gap) {
                    return;
                }
                particle.ln_weight -= gap;
            } else if particle.value() > usual.max(self.values[stage]) + WINDOW.1
                && self.halvings > 0
            {
                self.halvings -= 1;
                particle.ln_weight -= std::f64::consts::LN_2;
                self.pending.push(particle.clone());
            }
        }
    }
}
