//! The Perron root and vector of an irreducible non-negative matrix.

use super::Matrix;
use super::gth::solve_m_matrix;

pub(crate) struct Perron {
    pub root: f64,
    /// The right eigenvector, with largest entry 1. For the left one, transpose the matrix.
    pub vector: Vec<f64>,
}

/// Noda's iteration: inverse iteration shifted by the Collatz-Wielandt upper bound. It converges
/// quadratically however close the next eigenvalue is, periodic matrices included, and each step
/// solves an M-matrix without subtraction, so small entries keep their digits.
pub(crate) fn perron(a: &Matrix) -> Perron {
    let n = a.rows();
    let mut vector = vec![1.0; n];
    let mut root = f64::INFINITY;
    for _ in 0..2000 {
        // The similar matrix in which the present vector is all ones.
        let mut scaled = Matrix::from_fn(n, n, |i, j| a[(i, j)] * vector[j] / vector[i]);
        let sums = scaled.view().row_sums();
        let upper = sums.iter().copied().fold(0.0, f64::max);
        let lower = sums.iter().copied().fold(f64::INFINITY, f64::min);
        if !upper.is_finite() {
            break;
        }
        root = upper;
        if upper - lower <= 4.0 * (n as f64) * f64::EPSILON * upper {
            break;
        }
        let shift = upper * (1.0 + f64::EPSILON);
        scaled.entries_mut().iter_mut().for_each(|entry| *entry /= shift);
        let step = solve_m_matrix(scaled, sums.iter().map(|sum| (shift - sum) / shift).collect());
        vector.iter_mut().zip(step).for_each(|(x, factor)| *x *= factor);
        let top = vector.iter().copied().fold(0.0, f64::max);
        vector.iter_mut().for_each(|x| *x = (*x / top).max(1e-300));
    }
    Perron { root, vector }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_by_two_roots_match_the_quadratic() {
        for [a, b, c, d] in [
            [0.0, 2.0, 8.0, 0.0],
            [1.0, 1e-9, 1e-7, 1.0 - 1e-7],
            [1e-30, 1.0, 1e-80, 1e-50],
            [3.0, 1.0, 1.0, 2.0f64],
        ] {
            let found = perron(&Matrix::from_row_slice(2, 2, &[a, b, c, d]));
            let root = (a + d) / 2.0 + (((a - d) / 2.0).powi(2) + b * c).sqrt();
            assert!((found.root / root - 1.0).abs() < 1e-14, "{} for {root}", found.root);
            let [x, y] = found.vector[..] else { unreachable!() };
            assert!(((c * x + d * y) / (root * y) - 1.0).abs() < 1e-13);
        }
    }
}
