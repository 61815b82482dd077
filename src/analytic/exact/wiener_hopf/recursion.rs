//! The recursion `T_n = sum of T_(n-k) R_k`, as a linear map of *windows*: as many consecutive levels as
//! it reaches, side by side, the lowest first.

use crate::math::gth::visits;
use crate::math::laguerre::Recurrence;
use crate::math::vector::{add_scaled, flush};
use crate::math::{Matrix, MatrixPoly, PackedColumns, TINY};
use std::cell::RefCell;

pub struct Recursion {
    /// `R_1, R_2, ...` side by side.
    pub ascent: MatrixPoly,
    /// The same from the last to the first, one below the other.
    stacked: PackedColumns,
    stationary: Vec<f64>,
    /// Entries of a level below this are negligible.
    floor: f64,
    /// The part of `stacked` that matters for now, and the values of a level below which it may not do.
    pruned: RefCell<Option<(PackedColumns, Vec<f64>)>>,
}

impl Recursion {
    pub fn new(ascent: MatrixPoly, stationary: &[f64], floor: f64) -> Self {
        let (phases, reach) = (ascent.phases(), ascent.terms());
        let row = |at: usize| ascent.term(reach - 1 - at / phases).row(at % phases);
        let stacked = PackedColumns::of(reach * phases, row);
        Self { ascent, stacked, stationary: stationary.to_vec(), floor, pruned: None.into() }
    }

    /// How many levels a new one depends on.
    pub fn reach(&self) -> usize {
        self.ascent.terms()
    }

    pub fn phases(&self) -> usize {
        self.ascent.phases()
    }

    /// `T_n` falls with `n`. So a term that is 1e-22 of a level stays near its rounding until that level
    /// has fallen by 1e-7, and most terms are that small. The windows must come in rising order.
    fn next_level(&self, window: &[f64]) -> Vec<f64> {
        let mut pruned = self.pruned.borrow_mut();
        if let Some((terms, lowest)) = &*pruned {
            let next = terms.left_multiply(window);
            if next.iter().zip(lowest).all(|(next, lowest)| next >= lowest) {
                return next;
            }
        }
        let next = self.stacked.left_multiply(window);
        let least: Vec<f64> = next.iter().map(|p| 1e-22 * p).collect();
        let lowest = next
            .iter()
            .map(|p| if *p < self.floor { f64::NEG_INFINITY } else { 1e-7 * p })
            .collect();
        *pruned = Some((self.stacked.pruned(window, &least), lowest));
        next
    }
}

impl Recurrence for Recursion {
    /// `a` and `(I - R(a))^-1`.
    type Resolvent = (f64, Matrix);

    fn step(&self, window: &mut Vec<f64>) {
        let mut next = self.next_level(window);
        flush(&mut next, TINY);
        window.drain(..next.len());
        window.extend(next);
    }

    fn resolvent(&self, gap: f64) -> Option<Self::Resolvent> {
        let (phases, pi, ln_a) = (self.phases(), &self.stationary, libm::log1p(-gap));
        let sum = self.ascent.weighted_sum(|k| libm::exp((k + 1) as f64 * ln_a));
        // pi R(1) = P(q > 0, phase) is at most pi, so R(a) reversed in time is substochastic.
        let mut reversed = Matrix::from_fn(phases, phases, |j, i| sum[(i, j)] * pi[i] / pi[j]);
        reversed.flush();
        let escape: Vec<f64> = reversed.view().row_sums().iter().map(|sum| 1.0 - sum).collect();
        let (inverse, closed) = visits(reversed.view(), &escape);
        let mut inverse = Matrix::from_fn(phases, phases, |i, j| inverse[(j, i)] * pi[j] / pi[i]);
        inverse.flush();
        closed.is_empty().then_some((1.0 - gap, inverse))
    }

    /// Level k of the result is `u_k = x_k + a u_(k+1)`, and the level after its last is `sum of u R`.
    fn solve(&self, (a, inverse): &Self::Resolvent, window: &[f64]) -> Vec<f64> {
        let phases = self.phases();
        let mut sums = window.to_vec();
        (0..sums.len() - phases).rev().for_each(|at| sums[at] += a * sums[at + phases]);
        let next = inverse.view().left_multiply(&self.stacked.left_multiply(&sums));
        let mut power = 1.0;
        for level in sums.chunks_mut(phases).rev() {
            power *= a;
            add_scaled(level, power, &next);
        }
        sums
    }

    fn observe(&self, window: &[f64]) -> Vec<f64> {
        window[window.len() - self.phases()..].to_vec()
    }
}
