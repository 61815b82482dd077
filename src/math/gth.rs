//! The elimination of Grassmann, Taksar and Heyman ("Regenerative analysis and steady state
//! distributions for Markov chains"), for `I - M` with a non-negative `M`.
//!
//! Each pivot is the sum of the probabilities of leaving a state, never one minus that of staying.
//! Nothing is subtracted, so every entry of a result has a small relative error. The diagonal of `M`
//! is never read.

use super::vector::{add_scaled, dot};
use super::{Matrix, TINY, View};

/// The triangular factors of `I - M`. States are eliminated from the last to the first.
pub(crate) struct Elimination {
    /// Row and column k hold the moves of the chain censored to the states 0 to k.
    reduced: Matrix,
    /// The probability of leaving state k in that chain.
    pivots: Vec<f64>,
    /// The first state of each closed class.
    roots: Vec<usize>,
}

impl Elimination {
    /// Of an irreducible stochastic matrix.
    pub fn new(p: &Matrix) -> Self {
        Self::with_escape(p.clone(), vec![0.0; p.rows()], |_| false)
    }

    /// `escape` holds the row sums of `I - M`. A state whose pivot `is_closed` gets an escape of 1.
    fn with_escape(mut reduced: Matrix, mut escape: Vec<f64>, is_closed: fn(f64) -> bool) -> Self {
        let (size, mut roots) = (escape.len(), Vec::new());
        for k in (0..size).rev() {
            let (earlier, own) = reduced.entries_mut().split_at_mut(k * size);
            let mut pivot = escape[k] + own[..k].iter().sum::<f64>();
            if is_closed(pivot) {
                (pivot, escape[k]) = (1.0, 1.0);
                roots.insert(0, k);
            }
            for (i, row) in earlier.chunks_exact_mut(size).enumerate() {
                let factor = row[k] / pivot;
                if factor > 0.0 {
                    escape[i] += factor * escape[k];
                    add_scaled(&mut row[..k], factor, own);
                }
            }
            escape[k] = pivot;
        }
        Self { reduced, pivots: escape, roots }
    }

    /// The stationary law of an irreducible chain.
    pub fn stationary(&self) -> Vec<f64> {
        let mut law = vec![1.0; self.pivots.len()];
        for k in 1..law.len() {
            law[k] = (0..k).map(|i| law[i] * self.reduced[(i, k)]).sum::<f64>() / self.pivots[k];
            if law[k] > 1e100 {
                let scale = law[k];
                law[..=k].iter_mut().for_each(|x| *x /= scale);
            }
        }
        let total: f64 = law.iter().sum();
        law.iter().map(|x| x / total).collect()
    }

    /// The h with (I - P) h = `reward` and h\[0\] = 0, for a reward whose stationary mean is 0.
    pub fn potential(&self, reward: &[f64]) -> Vec<f64> {
        let mut h = reward.to_vec();
        self.solve_from(1, &mut h);
        h[0] = 0.0;
        h
    }

    /// Replaces `x` by `(I - M)^-1 x` on the states from `first` on, the earlier ones being absorbing.
    fn solve_from(&self, first: usize, x: &mut [f64]) {
        for k in (first..x.len()).rev() {
            x[k] /= self.pivots[k];
            for i in first..k {
                x[i] += self.reduced[(i, k)] * x[k];
            }
        }
        for k in first..x.len() {
            x[k] += dot(&self.reduced.row(k)[first..k], &x[first..k]) / self.pivots[k];
        }
    }

    /// `(I - M)^-1`: the substitutions of `solve_from` on all columns of `I` at once.
    fn inverse(&self) -> Matrix {
        let size = self.pivots.len();
        let mut inverse = Matrix::identity(size);
        for k in (0..size).rev() {
            let (earlier, own) = inverse.entries_mut().split_at_mut(k * size);
            own[k..size].iter_mut().for_each(|entry| *entry /= self.pivots[k]);
            for (i, row) in earlier.chunks_exact_mut(size).enumerate() {
                add_scaled(&mut row[k..], self.reduced[(i, k)], &own[k..size]);
            }
        }
        for k in 1..size {
            let (earlier, own) = inverse.entries_mut().split_at_mut(k * size);
            for (j, row) in earlier.chunks_exact(size).enumerate() {
                add_scaled(own, self.reduced[(k, j)] / self.pivots[k], row);
            }
        }
        inverse
    }
}

/// Solves M x = 1, where M has the off-diagonal entries of `-a` and the row sums `slack`. If M is no
/// M-matrix, some entry of the result is not positive and finite.
pub(crate) fn solve_m_matrix(a: Matrix, slack: Vec<f64>) -> Vec<f64> {
    let mut x = vec![1.0; slack.len()];
    Elimination::with_escape(a, slack, |_| false).solve_from(0, &mut x);
    x
}

/// The expected visits `(I - stay)^-1` of a chain that leaves with the probabilities `escape`. Large
/// matrices are split in halves, which turns the work into matrix products.
///
/// A closed class has no way out. Its first state is listed in the second result and is given an
/// escape of 1, so that its row counts the visits between two returns to it.
pub(crate) fn visits(stay: View, escape: &[f64]) -> (Matrix, Vec<usize>) {
    const UNSPLIT: usize = 16;
    let size = escape.len();
    if size <= UNSPLIT {
        let whole =
            Elimination::with_escape(stay.to_matrix(), escape.to_vec(), |pivot| pivot < TINY);
        return (whole.inverse(), whole.roots);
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
    from_head.append_rows(from_rest.view());
    (from_head, roots)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn visits_keep_their_digits_when_escape_is_rare() {
        // A ring of states, left from the first with a chance that vanishes beside 1.
        for size in [5, 50] {
            let stay = Matrix::from_fn(size, size, |i, j| f64::from((i + 1) % size == j));
            let escape: Vec<f64> = (0..size).map(|i| if i == 0 { 1e-40 } else { 0.0 }).collect();
            let (counts, roots) = visits(stay.view(), &escape);
            assert!(roots.is_empty());
            assert!(counts.entries().iter().all(|count| (count / 1e40 - 1.0).abs() < 1e-14));
        }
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
