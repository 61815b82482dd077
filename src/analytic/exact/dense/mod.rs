//! Dense matrices, and polynomials with matrix coefficients.
//!
//! The solver lives on products of non-negative matrices whose entries span a hundred orders of
//! magnitude. Every entry of a product is summed in one fixed order with fused multiply-adds, so
//! the result is the same to the bit on every instruction set, which no tuned library promises.

mod inverse;
mod product;
mod series;

pub(super) use inverse::{Resolvent, visits};
pub(super) use series::Series;

use std::ops::{Index, IndexMut};

/// Entries below this are set to zero where they would otherwise breed slow subnormal numbers.
pub(super) const TINY: f64 = 1e-150;

/// A matrix stored by rows.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Matrix {
    rows: usize,
    cols: usize,
    data: Vec<f64>,
}

/// A rectangle of a matrix.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    rows: usize,
    cols: usize,
    stride: usize,
    data: &'a [f64],
}

impl Matrix {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, data: vec![0.0; rows * cols] }
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    pub fn from_fn(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let data = (0..rows * cols).map(|at| entry(at / cols, at % cols)).collect();
        Self { rows, cols, data }
    }

    pub fn from_row(row: &[f64]) -> Self {
        Self { rows: 1, cols: row.len(), data: row.to_vec() }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    pub fn entries(&self) -> &[f64] {
        &self.data
    }

    pub fn entries_mut(&mut self) -> &mut [f64] {
        &mut self.data
    }

    pub fn row(&self, i: usize) -> &[f64] {
        &self.data[i * self.cols..][..self.cols]
    }

    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.data[i * self.cols..][..self.cols]
    }

    pub fn view(&self) -> View<'_> {
        View { rows: self.rows, cols: self.cols, stride: self.cols, data: &self.data }
    }

    pub fn columns(&self, first: usize, count: usize) -> View<'_> {
        self.view().columns(first, count)
    }

    pub fn transposed(&self) -> Matrix {
        Self::from_fn(self.cols, self.rows, |i, j| self[(j, i)])
    }

    pub fn times(&self, right: &Matrix) -> Matrix {
        self.view().times(right.view())
    }

    /// Adds `left * right` to the columns from `first` on.
    pub fn add_product(&mut self, first: usize, left: View, right: View) {
        assert!(left.rows == self.rows && first + right.cols <= self.cols);
        if self.rows > 0 {
            product::accumulate(&mut self.data[first..], self.cols, left, right);
        }
    }

    /// Adds `factor * other` with its corner at (`top`, `left`).
    pub fn add_scaled(&mut self, top: usize, left: usize, factor: f64, other: View) {
        for i in 0..other.rows {
            add_scaled(&mut self.row_mut(top + i)[left..][..other.cols], factor, other.row(i));
        }
    }

    /// Sets to zero what is too small to matter.
    pub fn flush(&mut self) {
        for entry in &mut self.data {
            *entry = if entry.abs() < TINY { 0.0 } else { *entry };
        }
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.row(i)[j]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.row_mut(i)[j]
    }
}

impl<'a> View<'a> {
    pub fn of_row(row: &'a [f64]) -> Self {
        Self { rows: 1, cols: row.len(), stride: row.len(), data: row }
    }

    pub fn width(self) -> usize {
        self.cols
    }

    pub fn height(self) -> usize {
        self.rows
    }

    pub fn row(self, i: usize) -> &'a [f64] {
        &self.data[i * self.stride..][..self.cols]
    }

    pub fn columns(self, first: usize, count: usize) -> Self {
        assert!(first + count <= self.cols);
        Self { cols: count, data: &self.data[first.min(self.data.len())..], ..self }
    }

    pub fn rows(self, first: usize, count: usize) -> Self {
        assert!(first + count <= self.rows);
        let start = (first * self.stride).min(self.data.len());
        Self { rows: count, data: &self.data[start..], ..self }
    }

    pub fn to_matrix(self) -> Matrix {
        let mut data = Vec::with_capacity(self.rows * self.cols);
        (0..self.rows).for_each(|i| data.extend_from_slice(self.row(i)));
        Matrix { rows: self.rows, cols: self.cols, data }
    }

    pub fn times(self, right: View) -> Matrix {
        let mut product = Matrix::zeros(self.rows, right.cols);
        product.add_product(0, self, right);
        product
    }

    pub fn row_sums(self) -> Vec<f64> {
        (0..self.rows).map(|i| self.row(i).iter().sum()).collect()
    }

    /// The matrix times a column.
    pub fn apply(self, column: &[f64]) -> Vec<f64> {
        (0..self.rows).map(|i| dot(self.row(i), column)).collect()
    }

    /// A row times the matrix.
    pub fn after(self, row: &[f64]) -> Vec<f64> {
        View::of_row(row).times(self).data
    }

    /// Adds a row times the matrix to `sum`.
    pub fn add_after(self, row: &[f64], sum: &mut [f64]) {
        product::accumulate(sum, self.cols, View::of_row(row), self);
    }
}

/// Adds the convolution of `short` and `long` to `sum`, as products with shifted copies of `long`.
pub(super) fn add_convolution(sum: &mut [f64], short: &[f64], long: &[f64]) {
    const BLOCK: usize = 32;
    let padded = [&[0.0; BLOCK - 1], long, &[0.0; BLOCK - 1]].concat();
    for (first, block) in (0..).step_by(BLOCK).zip(short.chunks(BLOCK)) {
        let (rows, mut reversed) = (block.len(), [0.0; BLOCK]);
        reversed.iter_mut().zip(block.iter().rev()).for_each(|(to, from)| *to = *from);
        let shifts =
            View { rows, cols: long.len() + rows - 1, stride: 1, data: &padded[BLOCK - rows..] };
        shifts.add_after(&reversed[..rows], &mut sum[first..]);
    }
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `sum += factor * terms`, as far as both reach.
pub(super) fn add_scaled(sum: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sum.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

pub(super) fn scale(values: &mut [f64], factor: f64) {
    values.iter_mut().for_each(|value| *value *= factor);
}
