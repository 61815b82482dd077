//! Generating functions of the packets in a finite time.

use crate::math::{Matrix, ln_sum_exp};
use crate::simulate::rare::chain::{Cohort, EmittingChain};

/// A larger chain is stepped slot by slot, since its powers would be dense.
const DENSE_STATES: usize = 40;

/// The matrix of one chain's probabilities times pgfs, at one tilt.
pub(super) struct Growth<'a> {
    chain: &'a EmittingChain,
    entries: Vec<f64>,
    ln_factor: f64,
    /// Its powers 1, 2, 4, ..., each with the logarithm of a factor taken out.
    squares: Vec<(Matrix, f64)>,
}

/// For each state, E[exp(theta packets in the next `slots` slots)] is `h` times exp(`ln_factor`).
pub(super) struct HorizonMean {
    slots: u64,
    h: Vec<f64>,
    ln_factor: f64,
}

impl HorizonMean {
    pub fn now(chain: &EmittingChain) -> Self {
        Self { slots: 0, h: vec![1.0; chain.states], ln_factor: 0.0 }
    }

    /// Up to a constant.
    pub fn ln_h(&self) -> Vec<f64> {
        self.h.iter().copied().map(libm::log).collect()
    }

    /// ln of the expectation from the stationary law.
    pub fn ln_mean(&self, chain: &EmittingChain) -> f64 {
        let terms = chain.stationary.iter().zip(&self.h).map(|(p, h)| p * h);
        let mean: f64 = terms.clone().sum();
        self.ln_factor
            + if mean > 1e-290 { libm::log(mean) } else { ln_sum_exp(terms.map(libm::log)) }
    }

    fn replace(&mut self, mut h: Vec<f64>, ln_factor: f64) {
        self.ln_factor += ln_factor + normalise(&mut h);
        h.iter_mut().for_each(|h| *h = h.max(1e-300));
        self.h = h;
    }
}

/// Makes the largest entry 1 and returns the logarithm of what it was.
fn normalise(entries: &mut [f64]) -> f64 {
    let top = entries.iter().copied().fold(1e-300, f64::max);
    entries.iter_mut().for_each(|entry| *entry /= top);
    libm::log(top)
}

impl<'a> Growth<'a> {
    /// `None` where a pgf diverges.
    pub fn new(cohort: &'a Cohort, theta: &[f64]) -> Option<Self> {
        let (chain, theta) = (&cohort.chain, &theta[cohort.classes.clone()]);
        let (entries, ln_factor) = chain.entries(theta);
        let squares =
            (chain.states <= DENSE_STATES).then(|| chain.matrix(theta)).into_iter().collect();
        ln_factor.is_finite().then_some(Self { chain, entries, ln_factor, squares })
    }

    /// The work of looking one slot further, where that work grows with the slots.
    pub fn cost_per_slot(chain: &EmittingChain) -> usize {
        if chain.states <= DENSE_STATES { 0 } else { chain.links.len() + chain.states }
    }

    /// Lengthens the horizon of `mean` to `slots`.
    pub fn extend(&mut self, mean: &mut HorizonMean, slots: u64) {
        let gap = slots - std::mem::replace(&mut mean.slots, slots);
        if self.squares.is_empty() {
            for _ in 0..gap {
                let mut h = vec![0.0; self.chain.states];
                for (link, entry) in self.chain.links.iter().zip(&self.entries) {
                    h[link.from] += entry * mean.h[link.to];
                }
                mean.replace(h, self.ln_factor);
            }
            return;
        }
        for bit in (0..u64::BITS as usize).filter(|bit| gap >> bit & 1 == 1) {
            while let Some((last, ln_factor)) =
                self.squares.last().filter(|_| self.squares.len() <= bit)
            {
                let mut square = last.times(last);
                let ln_factor = 2.0 * ln_factor + normalise(square.entries_mut());
                self.squares.push((square, ln_factor));
            }
            let (power, ln_factor) = &self.squares[bit];
            // Not `View::apply`, whose sums may depend on the instruction set.
            let row = |i| power.row(i).iter().zip(&mean.h).map(|(a, h)| a * h).sum();
            mean.replace((0..power.rows()).map(row).collect(), *ln_factor);
        }
    }
}
