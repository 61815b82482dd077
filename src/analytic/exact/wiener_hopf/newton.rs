//! An approximate Newton step towards `G`.
//!
//! For one server Newton's step `X` solves `X = F + N (B_1 X G + B_2 X G^2 + ...)`, where `F` is the
//! plain step and `N` the visits. Its slow modes see only the mean height of a rise and the mean depth of
//! a fall, so we make both geometric. What remains is a Stein equation between the phases alone, whose
//! series is summed by doubling. Its matrices are kept while `G` changes little.

use super::super::limits::{self, Refusal};
use super::censoring::{Censored, Censoring};
use crate::math::vector::{add_scaled, dot, flush, scale};
use crate::math::{Matrix, View};

/// The sum of the `B_k`, and the stationary law times the sum of the `k B_k`.
pub struct Rises {
    sum: Matrix,
    heights: Vec<f64>,
}

impl Rises {
    pub fn new(phases: usize) -> Self {
        Self { sum: Matrix::zeros(phases, phases), heights: vec![0.0; phases] }
    }

    /// Adds the rows from `first` on of `B_height`.
    pub fn add(&mut self, height: usize, first: usize, rows: View, stationary: &[f64]) {
        self.sum.add_scaled(first, 0, 1.0, rows);
        (0..rows.height()).for_each(|i| {
            add_scaled(&mut self.heights, height as f64 * stationary[first + i], rows.row(i))
        });
    }
}

pub struct Newton {
    rise: Matrix,
    /// The powers 1, 2, 4, ... of the Stein equation's left and right matrices.
    powers: Vec<(Matrix, Matrix)>,
}

impl Newton {
    pub fn new(map: &Censoring, censored: &Censored, rises: Rises) -> Self {
        let stationary = &map.walk.stationary;
        let landing = map.over_depths(&censored.descent, |_| 1.0);
        let depths = map.over_depths(&censored.descent, |depth| depth as f64).view().row_sums();
        let mut fall = map.landings.rows_of(landing.view());
        for (own, i) in map.landings.iter().enumerate() {
            let sum: f64 = landing.row(i).iter().sum();
            let rate = if depths[i] > 0.0 { sum / depths[i] } else { 1.0 };
            scale(fall.row_mut(own), rate);
            fall[(own, own)] += 1.0 - rate;
        }

        let mut rise = rises.sum.times(&censored.visits);
        let heights = censored.visits.view().left_multiply(&rises.heights);
        let reached = rise.view().left_multiply(stationary);
        let phases = 0..stationary.len();
        let rates: Vec<f64> = phases
            .clone()
            .map(|j| if heights[j] > 0.0 { reached[j] / heights[j] } else { 1.0 })
            .collect();
        // The true R never reaches a phase more often than it occurs. Holding to that bounds the series.
        let factors: Vec<f64> =
            phases.clone().map(|j| rates[j] * (stationary[j] / reached[j]).min(1.0)).collect();
        for i in phases.clone() {
            rise.row_mut(i).iter_mut().zip(&factors).for_each(|(entry, factor)| *entry *= factor);
        }
        map.flush(&mut rise);
        let mut lazy_rise = rise.clone();
        phases.for_each(|j| lazy_rise[(j, j)] += 1.0 - rates[j]);
        Self { rise, powers: vec![(lazy_rise, fall)] }
    }

    /// The image of `old`, moved on by the step. The series is doubled at least `doublings` times, and that
    /// is set to how often it was.
    pub fn corrected(
        &mut self,
        map: &Censoring,
        censored: &Censored,
        old: &Matrix,
        is_stochastic: bool,
        doublings: &mut usize,
    ) -> Result<Matrix, Refusal> {
        let mut next = censored.descent.clone();
        let landing = map.over_depths(&next, |_| 1.0);
        let mut step = landing.clone();
        step.add_scaled(0, 0, -1.0, map.over_depths(old, |_| 1.0).view());
        if is_stochastic {
            // Rounding in a row's sum would be amplified by the whole length of a busy period.
            for (i, sum) in step.view().row_sums().into_iter().enumerate() {
                add_scaled(step.row_mut(i), -sum, landing.row(i));
            }
        }
        map.flush(&mut step);
        let mut residual = step.clone();
        residual.add_scaled(0, 0, -1.0, censored.stay.times(&step).view());
        map.flush(&mut residual);
        let sum = self.stein(map, residual.times(&self.powers[0].1), &landing, doublings)?;
        let mut risen = self.rise.times(&sum);
        map.flush(&mut risen);
        let mut factors = censored.visits.times(&risen);
        for (factor, size) in factors.entries_mut().iter_mut().zip(landing.entries()) {
            *factor = if *size > 0.0 { *factor / size } else { 0.0 };
        }
        for i in 0..next.rows() {
            for part in next.row_mut(i).chunks_mut(landing.cols()) {
                part.iter_mut()
                    .zip(factors.row(i))
                    .for_each(|(entry, factor)| *entry += *entry * factor);
            }
        }
        Ok(next)
    }

    /// The sum of `left^k * first * right^k`, until its terms are small beside it.
    fn stein(
        &mut self,
        map: &Censoring,
        first: Matrix,
        size: &Matrix,
        doublings: &mut usize,
    ) -> Result<Matrix, Refusal> {
        let weights: Vec<f64> = size.entries().iter().map(|size| 1.0 / (size + 1e-9)).collect();
        let norm = |matrix: &Matrix| {
            let (mut sizes, mut sum) = ([0.0; 256], 0.0);
            for (entries, weights) in matrix.entries().chunks(256).zip(weights.chunks(256)) {
                sizes.iter_mut().zip(entries).for_each(|(size, entry)| *size = entry.abs());
                sum += dot(&sizes, weights);
            }
            sum
        };
        let (mut sum, mut beyond) = (first, None);
        map.flush(&mut sum);
        // The powers that do not fit the memory are worked out anew each time.
        let most_kept = (limits::ENTRIES / (size.rows() * size.rows())).max(1);
        for k in 0..45 {
            limits::proceed(&map.walk.monitor)?;
            if k >= self.powers.len() {
                let squares =
                    squared(map, beyond.as_ref().unwrap_or(&self.powers[self.powers.len() - 1]));
                if k < most_kept { self.powers.push(squares) } else { beyond = Some(squares) }
            }
            let (left, right) = beyond.as_ref().unwrap_or_else(|| &self.powers[k]);
            let mut half = left.times(&sum);
            map.flush(&mut half);
            let more = half.times(right);
            sum.add_scaled(0, 0, 1.0, more.view());
            map.flush(&mut sum);
            *doublings = (*doublings).max(k + 1);
            if *doublings == k + 1 && norm(&more) <= 0.02 * norm(&sum) {
                break;
            }
        }
        Ok(sum)
    }
}

fn squared(map: &Censoring, (left, right): &(Matrix, Matrix)) -> (Matrix, Matrix) {
    let (mut left, mut right) = (left.times(left), right.times(right));
    map.flush(&mut left);
    map.landings.iter().enumerate().for_each(|(own, i)| flush(right.row_mut(own), map.floors[i]));
    (left, right)
}
