//! Anderson's acceleration of a fixed-point iteration ("Iterative procedures for nonlinear integral
//! equations").

use crate::math::vector::{add_scaled, dot};
use std::collections::VecDeque;

const MEMORY: usize = 6;
/// So many entries of every past step stay in the first-level cache together.
const BLOCK: usize = 256;

/// The last images of the map, each with the step that led to it.
#[derive(Default)]
pub struct Anderson {
    past: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl Anderson {
    /// Replaces `image`, the image of `point`, by the combination of the last images whose combined
    /// step is least when its entries are multiplied by `weights`.
    pub fn improve(&mut self, point: &[f64], image: &mut [f64], weights: &[f64]) {
        let step: Vec<f64> = image.iter().zip(point).map(|(image, point)| image - point).collect();
        let plain = image.to_vec();
        let shares = self.least_squares(&step, weights);
        for ((old, _), share) in self.past.iter().zip(shares).filter(|(_, share)| *share != 0.0) {
            for ((entry, new), old) in image.iter_mut().zip(&plain).zip(old) {
                *entry -= share * (new - old);
            }
        }
        self.past.push_front((plain, step));
        self.past.truncate(MEMORY);
    }

    /// The multiples of `step - past step` that come closest to `step`, from the normal equations.
    fn least_squares(&self, step: &[f64], weights: &[f64]) -> [f64; MEMORY] {
        let count = self.past.len();
        // The last line is `step` itself, and so the last column is the right-hand side.
        let (mut lines, mut gram) = ([[0.0; BLOCK]; MEMORY + 1], [[0.0; MEMORY + 1]; MEMORY]);
        for (first, step) in (0..).step_by(BLOCK).zip(step.chunks(BLOCK)) {
            for (k, line) in lines[..=count].iter_mut().enumerate() {
                line[..step.len()].copy_from_slice(step);
                if let Some((_, old)) = self.past.get(k) {
                    add_scaled(&mut line[..step.len()], -1.0, &old[first..]);
                }
                line.iter_mut().zip(&weights[first..]).for_each(|(entry, weight)| *entry *= weight);
            }
            for (i, row) in gram[..count].iter_mut().enumerate() {
                (i..=count).for_each(|j| row[j] += dot(&lines[i][..step.len()], &lines[j]));
            }
        }
        // Elimination that skips the directions which the earlier ones nearly span.
        let whole: [f64; MEMORY] = std::array::from_fn(|i| gram[i][i]);
        let mut kept = Vec::new();
        for k in 0..count {
            if gram[k][k] > 1e-10 * whole[k] {
                let pivot_row = gram[k];
                for i in k + 1..count {
                    add_scaled(&mut gram[i][i..], -pivot_row[i] / pivot_row[k], &pivot_row[i..]);
                }
                kept.push(k);
            }
        }
        let mut shares = [0.0; MEMORY];
        for k in kept.into_iter().rev() {
            shares[k] =
                (gram[k][count] - dot(&gram[k][k + 1..count], &shares[k + 1..])) / gram[k][k];
        }
        shares
    }
}
