//! Waits under LCFS.
//!
//! A packet waits for as long as later ones keep it buried, which takes a long busy period and no
//! long queue. That is likeliest at the tilt under which the queue has no drift. The slots that a
//! [climb](super::climb) sees are sampled, and their packets followed under that tilt.

use super::buffer::{Dynamics, Fates, State};
use super::census::Census;
use super::traffic::Draw;
use crate::math::ln_sum_exp;
use crate::math::search::maximum;
use crate::model::Model;
use crate::simulate::rare::draw::{Rng, uniform};

/// The part of its height that counts towards a path's value. With all of it the paths would stray
/// ever higher, while the tails are made by those that come down.
const HEIGHT_SHARE: f64 = 0.8;

/// The tilt of the work under which the queue has no drift, and the rate at which the tail of the
/// waiting time falls. `steady` is the tilt of a long queue.
pub(super) fn level_tilt(model: &Model, steady: f64) -> (f64, f64) {
    let servers = model.buffer().servers as f64;
    let (eta, decay) =
        maximum(steady / 2.0, steady, 1e-4, |eta| servers * eta - model.ln_work_growth(eta));
    let Some(capacity) = model.buffer().capacity else { return (eta, decay) };
    // Loss keeps the queue in a strip, which Brownian motion leaves at this further rate.
    let variance = model.long_run_cumulants(&model.service_cumulants()).variance;
    let room = capacity as f64 * servers * model.load() / model.arrival_rate() + variance.sqrt();
    let leaving = std::f64::consts::PI.powi(2) / 8.0 * variance / (room * room);
    (eta, decay + if leaving.is_finite() { leaving } else { 0.0 })
}

/// The packets of one slot that still wait, and the buffer around them.
#[derive(Clone)]
struct Buried {
    state: State,
    /// The packets below them in the queue, and their own classes from the bottom up.
    floor: usize,
    classes: Vec<usize>,
    /// The score of the packets below them.
    ground: f64,
    ln_weight: f64,
}

pub(super) struct Burial<'a> {
    dynamics: &'a Dynamics,
    effort: usize,
    paths: Vec<Buried>,
    /// The value that the paths had after the last resampling.
    usual: f64,
}

impl<'a> Burial<'a> {
    pub fn new(dynamics: &'a Dynamics, effort: usize) -> Self {
        Self { dynamics, effort, paths: Vec::new(), usual: f64::NEG_INFINITY }
    }

    /// ln of what a path is expected to give to the longest waits.
    fn value(&self, state: &State, ground: f64, ln_weight: f64) -> f64 {
        ln_weight + HEIGHT_SHARE * (self.dynamics.score(state) - ground)
    }

    /// Considers a slot that began with `floor` packets in the queue and has led to `state`.
    pub fn offer(
        &mut self,
        (floor, state, fates): (usize, &State, &Fates),
        ln_weight: f64,
        census: &mut Census,
        rng: &mut Rng,
    ) {
        let accepted = &fates.packets[..fates.accepted];
        let (classes, started) = accepted.split_at(state.queue_length().saturating_sub(floor));
        census.record_waits(started, 0, ln_weight);
        if classes.is_empty() {
            return;
        }
        let ground = self.dynamics.queue_score(state)
            - classes.iter().map(|class| self.dynamics.theta[*class]).sum::<f64>();
        let gap = (self.value(state, ground, ln_weight) - self.usual).min(0.0);
        if uniform(rng) < libm::exp(gap) {
            let (state, classes) = (state.clone(), classes.to_vec());
            self.paths.push(Buried { state, floor, classes, ground, ln_weight: ln_weight - gap });
        }
        if self.paths.len() >= 16 * self.effort {
            self.resample(8 * self.effort, rng);
        }
    }

    /// Follows the packets until they are served or have waited longer than `last` slots, and
    /// returns the slots that it took. Their tail falls at the rate `decay`.
    pub fn run(mut self, last: u64, decay: f64, census: &mut Census, rng: &mut Rng) -> u64 {
        let (mut fates, mut waited, mut slots) = (Fates::default(), 0, 0);
        while waited < last && !self.paths.is_empty() {
            self.resample(self.effort, rng);
            let end = last.min(waited + (waited / 2).min((1.0 / decay) as u64).max(1));
            self.paths.retain_mut(|path| {
                (waited + 1..=end).all(|wait| {
                    slots += 1;
                    path.ln_weight -=
                        self.dynamics.step(&mut path.state, Draw::Tilted, &mut fates, rng);
                    let left = path.state.queue_length().saturating_sub(path.floor);
                    if left < path.classes.len() {
                        census.record_waits(&path.classes[left..], wait, path.ln_weight);
                        path.classes.truncate(left);
                    }
                    left > 0
                })
            });
            waited = end;
        }
        for path in &self.paths {
            census.record_waits(&path.classes, last + 1, path.ln_weight);
        }
        slots
    }

    /// Replaces the paths by `effort` of equal value, by systematic resampling.
    fn resample(&mut self, effort: usize, rng: &mut Rng) {
        let value = |path: &Buried| self.value(&path.state, path.ground, path.ln_weight);
        let values: Vec<f64> = self.paths.iter().map(value).collect();
        self.usual = ln_sum_exp(values.iter().copied()) - libm::log(effort as f64);
        let mut due = uniform(rng);
        for (mut path, value) in std::mem::take(&mut self.paths).into_iter().zip(values) {
            due += libm::exp(value - self.usual);
            path.ln_weight += self.usual - value;
            self.paths.extend(std::iter::repeat_n(path, due as usize));
            due = due.fract();
        }
    }
}
