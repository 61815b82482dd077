//! Inverses of `I - M` for non-negative `M`.

use super::{Matrix, TINY, View, add_scaled};
use num_complex::Complex64;

/// The expected visits `(I - stay)^-1` of a chain that leaves with the chances `escape`.
///
/// This is the elimination of Grassmann, Taksar and Heyman ("Regenerative analysis and steady state
/// distributions for Markov chains") by halves: each pivot is a sum of ways out, never one minus a
/// way back, so that every entry keeps its digits.
///
/// A closed class has no way out. Its first state is listed in the second result and is given an
/// escape of 1, so that its row counts the visits between two returns to it.
pub fn visits(stay: View, escape: &[f64]) -> (Matrix, Vec<usize>) {
    let size = escape.len();
    if size == 1 {
        let closed = escape[0] < TINY;
        let visits = if closed { 1.0 } else { 1.0 / escape[0] };
        return (Matrix::from_row(&[visits]), if closed { vec![0] } else { vec![] });
    }
    let (head, rest) = (size / 2, size - size / 2);
    let (upper, lower) = (stay.rows(0, head), stay.rows(head, rest));
    let (across, back) = (upper.columns(head, rest), lower.columns(0, head));

    let mut out_of_rest = back.row_sums();
    add_scaled(&mut out_of_rest, 1.0, &escape[head..]);
    let (in_rest, rest_roots) = visits(lower.columns(head, rest), &out_of_rest);
    let mut rest_escape = escape[head..].to_vec();
    rest_roots.iter().for_each(|&root| rest_escape[root] = 1.0);

    let detour = across.times(in_rest.view());
    let mut censored = upper.columns(0, head).to_matrix();
    censored.add_product(0, detour.view(), back);
    let mut out_of_head = detour.view().apply(&rest_escape);
    add_scaled(&mut out_of_head, 1.0, &escape[..head]);
    let (in_head, mut roots) = visits(censored.view(), &out_of_head);
    roots.extend(rest_roots.iter().map(|root| head + root));

    let mut from_head = Matrix::zeros(head, size);
    from_head.add_scaled(0, 0, 1.0, in_head.view());
    from_head.add_product(head, in_head.view(), detour.view());
    let mut from_rest = in_rest.view().times(back).times(&from_head);
    from_rest.add_scaled(0, head, 1.0, in_rest.view());
    from_head.data.append(&mut from_rest.data);
    from_head.rows = size;
    (from_head, roots)
}

/// The triangular factors of `I - M`, where `|M|` has a spectral radius below 1. Such a matrix needs
/// no pivoting, and without it the errors do not depend on how the phases are scaled.
pub struct Resolvent {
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
    pub fn after(&self, mut row: Vec<Complex64>) -> Vec<Complex64> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn visits_keep_their_digits_when_escape_is_rare() {
        // A ring of five states, left from the first with a chance that vanishes beside 1.
        let stay = Matrix::from_fn(5, 5, |i, j| f64::from((i + 1) % 5 == j));
        let (counts, roots) = visits(stay.view(), &[1e-40, 0.0, 0.0, 0.0, 0.0]);
        assert!(roots.is_empty());
        assert!(counts.entries().iter().all(|count| (count / 1e40 - 1.0).abs() < 1e-14));
    }

    #[test]
    fn each_closed_class_gives_its_cycle() {
        let rows = [
            [0.0, 0.25, 0.75, 0.0],
            [0.0, 1.0, 0.0, 0.0],
            [0.0, 0.0, 0.5, 0.5],
            [0.0, 0.0, 0.25, 0.75],
        ];
        let (counts, roots) = visits(Matrix::from_fn(4, 4, |i, j| rows[i][j]).view(), &[0.0; 4]);
        assert_eq!(roots, [1, 2]);
        assert_eq!(counts.row(2), [0.0, 0.0, 1.0, 2.0]);
        assert_eq!(counts.row(0)[1..3], [0.25, 0.75]);
    }
}
