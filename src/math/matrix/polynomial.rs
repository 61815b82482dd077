//! Polynomials with square matrices for coefficients.

use super::{Matrix, View};
use crate::math::vector::add_scaled;

/// `A(z) = A_0 + A_1 z + ...`, with the coefficients side by side in one wide matrix.
#[derive(Clone, Debug)]
pub(crate) struct MatrixPoly {
    wide: Matrix,
}

impl MatrixPoly {
    pub fn zeros(phases: usize, terms: usize) -> Self {
        Self { wide: Matrix::zeros(phases, phases * terms) }
    }

    pub fn from_wide(wide: Matrix) -> Self {
        assert_eq!(wide.cols % wide.rows, 0);
        Self { wide }
    }

    pub fn phases(&self) -> usize {
        self.wide.rows
    }

    pub fn terms(&self) -> usize {
        self.wide.cols / self.wide.rows
    }

    pub fn wide(&self) -> &Matrix {
        &self.wide
    }

    pub fn wide_mut(&mut self) -> &mut Matrix {
        &mut self.wide
    }

    pub fn term(&self, k: usize) -> View<'_> {
        self.span(k, 1)
    }

    /// `count` coefficients side by side.
    pub fn span(&self, first: usize, count: usize) -> View<'_> {
        self.wide.columns(first * self.phases(), count * self.phases())
    }

    /// The sum of `weight(k) A_k`.
    pub fn weighted_sum(&self, weight: impl Fn(usize) -> f64) -> Matrix {
        let mut sum = Matrix::zeros(self.phases(), self.phases());
        let weights: Vec<f64> = (0..self.terms()).map(weight).collect();
        for i in 0..self.phases() {
            View {
                rows: self.terms(),
                cols: self.phases(),
                stride: self.phases(),
                data: self.wide.row(i),
            }
            .add_left_product(&weights, sum.row_mut(i));
        }
        sum
    }

    pub fn times(&self, right: &MatrixPoly) -> MatrixPoly {
        let mut product = MatrixPoly::zeros(self.phases(), self.terms() + right.terms() - 1);
        for k in 0..self.terms() {
            product.wide.add_product(k * self.phases(), self.term(k), right.wide.view());
        }
        product
    }

    /// Adds `factor * other`, growing as needed.
    pub fn add_scaled(&mut self, factor: f64, other: &MatrixPoly) {
        if other.terms() > self.terms() {
            let mut longer = MatrixPoly::zeros(self.phases(), other.terms());
            longer.wide.add_scaled(0, 0, 1.0, self.wide.view());
            *self = longer;
        }
        self.wide.add_scaled(0, 0, factor, other.wide.view());
    }

    /// The same moves with every count of `last` or more made `last`.
    pub fn capped(&self, last: usize) -> MatrixPoly {
        let phases = self.phases();
        let mut capped = MatrixPoly::zeros(phases, (self.terms() - 1).min(last) + 1);
        for k in 0..self.terms() {
            capped.wide.add_scaled(0, k.min(last) * phases, 1.0, self.term(k));
        }
        capped
    }

    /// Shortens each row by moving down the counts that occur less often than `negligible` when the
    /// phases have the law `weights`. The moves between phases keep their chances.
    pub fn trimmed(mut self, weights: &[f64], negligible: f64) -> MatrixPoly {
        let (phases, mut terms) = (self.phases(), 1);
        for (i, weight) in weights.iter().enumerate() {
            let row = self.wide.row_mut(i);
            let mut k = row.len() / phases - 1;
            while k > 0 && weight * row[k * phases..][..phases].iter().sum::<f64>() <= negligible {
                let (below, top) = row[(k - 1) * phases..][..2 * phases].split_at_mut(phases);
                add_scaled(below, 1.0, top);
                top.fill(0.0);
                k -= 1;
            }
            terms = terms.max(k + 1);
        }
        let mut wide = self.span(0, terms).to_matrix();
        wide.flush();
        MatrixPoly { wide }
    }
}
