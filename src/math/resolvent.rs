//! Linear systems in `I - M` for a complex `M`.

use super::TINY;
use num_complex::Complex64;

/// The triangular factors of `I - M`, where `|M|` has a spectral radius below 1. Such a matrix needs
/// no pivoting, and without it the errors do not depend on how the phases are scaled.
pub(crate) struct Resolvent {
    size: usize,
    factors: Vec<Complex64>,
}

impl Resolvent {
    /// `None` if a pivot shows that the radius is not below 1.
    pub fn new(size: usize, matrix: &[Complex64]) -> Option<Self> {
        let mut factors: Vec<_> = matrix.iter().map(|entry| -entry).collect();
        (0..size).for_each(|i| factors[i * size + i] += 1.0);
        for k in 0..size {
            let (done, below) = factors.split_at_mut((k + 1) * size);
            let pivot_row = &done[k * size + k..];
            if pivot_row[0].re <= 0.0 {
                return None;
            }
            for row in below.chunks_mut(size) {
                let factor = row[k] / pivot_row[0];
                row[k] = factor;
                if factor.l1_norm() > TINY {
                    subtract(&mut row[k + 1..], factor, &pivot_row[1..]);
                }
            }
        }
        Some(Self { size, factors })
    }

    /// `row * (I - M)^-1`.
    pub fn left_multiply(&self, mut row: Vec<Complex64>) -> Vec<Complex64> {
        let lines = self.factors.chunks(self.size).enumerate();
        for (k, line) in lines.clone() {
            row[k] /= line[k];
            let factor = row[k];
            subtract(&mut row[k + 1..], factor, &line[k + 1..]);
        }
        for (k, line) in lines.rev() {
            let factor = row[k];
            subtract(&mut row[..k], factor, line);
        }
        row
    }
}

fn subtract(row: &mut [Complex64], factor: Complex64, terms: &[Complex64]) {
    row.iter_mut().zip(terms).for_each(|(entry, term)| *entry -= factor * term);
}
