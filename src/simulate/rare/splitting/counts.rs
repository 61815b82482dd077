//! Weighted counts of the contents and of the lost packets.

use super::excursion::Observer;
use super::system::{Events, State, System};
use crate::simulate::rare::draw::Rng;

/// A weighted histogram from one value on, whose last bin holds all larger values too.
pub(super) struct TailWeights {
    first: usize,
    bins: Vec<f64>,
}

impl TailWeights {
    fn new(least_threshold: u64, greatest: u64) -> Self {
        Self {
            first: least_threshold as usize + 1,
            bins: vec![0.0; (greatest - least_threshold) as usize + 1],
        }
    }

    /// For each threshold from the least, the weight of the values above it.
    pub fn tails(&self) -> Vec<f64> {
        let mut tails = self.bins.clone();
        (1..tails.len()).rev().for_each(|k| tails[k - 1] += tails[k]);
        tails
    }
}

pub(super) struct ContentWeights<'a> {
    system: &'a System,
    class: Option<usize>,
    /// Of the system content and the queue content.
    pub histograms: [TailWeights; 2],
    seen: [usize; 2],
    /// The least system content that earns credit.
    goal: usize,
    credit: f64,
}

impl<'a> ContentWeights<'a> {
    /// For thresholds from `least` to `greatest`.
    pub fn new(system: &'a System, class: Option<usize>, least: u64, greatest: u64) -> Self {
        let histograms = [(); 2].map(|()| TailWeights::new(least, greatest));
        Self { system, class, histograms, seen: [0; 2], goal: greatest as usize + 1, credit: 0.0 }
    }
}

impl Observer for ContentWeights<'_> {
    #[inline]
    fn see(&mut self, State { contents, .. }: &State) {
        let (mut queued, mut busy) = (contents.queued, contents.busy);
        if let Some(class) = self.class {
            let is_own = |phase: usize| usize::from(self.system.phases.class_of[phase]) == class;
            queued = contents.counted.total(|phase| is_own(phase).into()) as usize;
            busy = contents.serving().filter(|phase| is_own(*phase)).count();
        }
        self.seen = [queued + busy, queued];
    }

    #[inline]
    fn record(&mut self, _: (&State, &Events), ln_weight: f64, _: bool, _: &mut Rng) {
        if self.seen[0] < self.histograms[0].first {
            return;
        }
        let weight = libm::exp(ln_weight);
        for (TailWeights { first, bins }, seen) in self.histograms.iter_mut().zip(self.seen) {
            if let Some(bin) = seen.checked_sub(*first) {
                let last = bins.len() - 1;
                bins[bin.min(last)] += weight;
            }
        }
        self.credit += if self.seen[0] >= self.goal { weight } else { 0.0 };
    }

    fn take_credit(&mut self) -> f64 {
        std::mem::take(&mut self.credit)
    }
}

pub(super) struct LossWeights<'a> {
    /// For each class, whether it counts, and its lost packets.
    chosen: &'a [bool],
    pub lost: Vec<f64>,
    credit: f64,
}

impl<'a> LossWeights<'a> {
    pub fn new(chosen: &'a [bool]) -> Self {
        Self { chosen, lost: vec![0.0; chosen.len()], credit: 0.0 }
    }
}

impl Observer for LossWeights<'_> {
    #[inline]
    fn record(&mut self, (_, events): (&State, &Events), ln_weight: f64, _: bool, _: &mut Rng) {
        for &class in events.lost.iter().filter(|class| self.chosen[**class]) {
            let weight = libm::exp(ln_weight);
            self.lost[class] += weight;
            self.credit += weight;
        }
    }

    fn take_credit(&mut self) -> f64 {
        std::mem::take(&mut self.credit)
    }
}
