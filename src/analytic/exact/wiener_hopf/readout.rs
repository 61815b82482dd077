//! The laws that follow from a walk's queue: the queue plus something that depends on the phase.

use super::super::law::{Law, Moments};
use super::tails::{Projections, Tails};
use crate::math::pmf::Pmf;
use crate::math::vector::dot;
use crate::math::{Matrix, MatrixPoly};
use std::cell::RefCell;

/// Row `a` holds, for each phase, the weight with which `a` is added to the queue.
#[derive(Clone)]
pub struct Readout(pub Matrix);

impl Readout {
    pub fn of_phases(weights: &[Pmf]) -> Self {
        let terms = weights.iter().map(Pmf::end).max().unwrap_or(1) as usize;
        let mut rows = Matrix::zeros(terms, weights.len());
        for (phase, weights) in weights.iter().enumerate() {
            weights.iter().for_each(|(a, weight)| rows[(a as usize, phase)] = weight);
        }
        Self(rows)
    }

    /// Adds nothing, and weighs the phases.
    pub fn weighing(weights: &[f64]) -> Self {
        Self(Matrix::from_row(weights))
    }

    /// The weight of each phase.
    pub fn totals(&self) -> Vec<f64> {
        self.0.view().left_multiply(&vec![1.0; self.0.rows()])
    }

    /// Adds what `steps` brings first, and reads this in the phase that follows.
    pub fn preceded_by(&self, steps: &MatrixPoly, stationary: &[f64], negligible: f64) -> Self {
        let phases = steps.phases();
        let columns = self.0.transposed();
        let mut sum = Matrix::zeros(phases, self.0.rows() + steps.terms() - 1);
        for k in 0..steps.terms() {
            sum.add_product(k, steps.term(k), columns.view());
        }
        sum.flush();
        Self(sum.transposed()).trimmed(stationary, negligible)
    }

    /// Without the last terms, whose weight under `stationary` is `negligible`.
    pub fn trimmed(self, stationary: &[f64], negligible: f64) -> Self {
        let last = self.0.view().apply(stationary).iter().rposition(|&weight| weight > negligible);
        Self(self.0.view().rows(0, last.unwrap_or(0) + 1).to_matrix())
    }

    /// Adds `factor * other`, with `shift` more added to the queue.
    pub fn add(&mut self, factor: f64, shift: usize, other: &Self) {
        if self.0.rows() < shift + other.0.rows() {
            let mut longer = Matrix::zeros(shift + other.0.rows(), self.0.cols());
            longer.add_scaled(0, 0, 1.0, self.0.view());
            self.0 = longer;
        }
        self.0.add_scaled(shift, 0, factor, other.0.view());
    }
}

/// The law of an `X` with `P(X > t + j s) = P(q + a_t >= (j + 1) stride)`, where `a_t` is what the
/// `t`-th of the `s` readouts adds. A content has one readout and the stride 1.
pub struct WalkLaw<'a> {
    tails: &'a Tails,
    readouts: Vec<Readout>,
    projections: RefCell<Vec<Projections>>,
    stride: usize,
    /// The total weight, by which all is divided.
    weight: f64,
}

impl<'a> WalkLaw<'a> {
    pub fn content(tails: &'a Tails, readout: Readout) -> Self {
        Self { stride: 1, ..Self::wait(tails, vec![readout]) }
    }

    /// With the walk's `down` for the stride.
    pub fn wait(tails: &'a Tails, readouts: Vec<Readout>) -> Self {
        let weight = dot(&readouts[0].totals(), &tails.walk.stationary);
        let projections = vec![Projections::new(); readouts.len()].into();
        Self { tails, readouts, projections, stride: tails.walk.down, weight }
    }
}

impl Law for WalkLaw<'_> {
    fn beyond(&self, x: u64) -> Option<f64> {
        let period = self.readouts.len() as u64;
        let readout = &self.readouts[(x % period) as usize].0;
        let level = usize::try_from((x / period).checked_add(1)?.checked_mul(self.stride as u64)?)
            .ok()?
            - 1;
        let known = &mut self.projections.borrow_mut()[(x % period) as usize];
        Some((self.tails.read(level, readout, known)? / self.weight).clamp(0.0, 1.0))
    }

    fn moments(&self) -> Moments {
        let (sums, down) = (&self.tails.sums, self.tails.walk.down);
        let (mut plain, mut weighted) = (sums.plain.clone(), sums.weighted.clone());
        if self.stride != down {
            let phases = 0..self.tails.walk.stationary.len();
            let over_residues = |term: &dyn Fn(usize, usize) -> f64| {
                vec![phases.clone().map(|j| (0..down).map(|r| term(r, j)).sum()).collect()]
            };
            plain = over_residues(&|r, j| sums.plain[r][j]);
            weighted = over_residues(&|r, j| {
                down as f64 * sums.weighted[r][j] + r as f64 * sums.plain[r][j]
            });
        }
        // E[X] is the sum of the tail, and E[X^2] that of the tail times 2 x + 1.
        let (mut mean, mut square) = (0.0, 0.0);
        for (t, readout) in self.readouts.iter().enumerate() {
            for a in 0..readout.0.rows() {
                let (weights, residue) = (readout.0.row(a), self.stride - 1 - a % self.stride);
                let certain = (a / self.stride) as f64;
                let (all, later) =
                    (dot(&self.tails.walk.stationary, weights), dot(&plain[residue], weights));
                let sum = certain * all + later;
                let moment = certain * ((certain - 1.0) / 2.0 * all + later)
                    + dot(&weighted[residue], weights);
                mean += sum;
                square += (2 * t + 1) as f64 * sum + 2.0 * self.readouts.len() as f64 * moment;
            }
        }
        Moments::from_raw(mean / self.weight, square / self.weight)
    }
}
