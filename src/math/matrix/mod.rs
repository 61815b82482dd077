//! Dense matrices, and polynomials with matrix coefficients.
//!
//! Every entry of a product is summed in one fixed order with fused multiply-adds, so the result is
//! the same to the bit on every instruction set. The simulator's tables need that, and no tuned
//! library promises it.

mod polynomial;
mod product;
mod sparse;

pub(crate) use polynomial::MatrixPoly;
pub(crate) use sparse::{ColumnSparse, Indices, PackedColumns};

use super::TINY;
use super::vector::{add_scaled, dot, flush, scale, total};
use std::ops::{Index, IndexMut};

/// A matrix stored by rows.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Matrix {
    rows: usize,
    cols: usize,
    data: Vec<f64>,
}

/// A rectangle of a matrix.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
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
        let mut data = Vec::with_capacity(rows * cols);
        (0..rows).for_each(|i| data.extend((0..cols).map(|j| entry(i, j))));
        Self { rows, cols, data }
    }

    #[cfg(test)]
    pub fn from_row_slice(rows: usize, cols: usize, entries: &[f64]) -> Self {
        assert_eq!(entries.len(), rows * cols);
        Self { rows, cols, data: entries.to_vec() }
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

    pub fn column(&self, j: usize) -> impl Iterator<Item = f64> + Clone + '_ {
        self.data[j..].iter().step_by(self.cols).copied()
    }

    pub fn trace(&self) -> f64 {
        (0..self.rows).map(|i| self[(i, i)]).sum()
    }

    pub fn scaled(&self, factor: f64) -> Matrix {
        let mut scaled = self.clone();
        scale(&mut scaled.data, factor);
        scaled
    }

    pub fn plus(&self, other: &Matrix) -> Matrix {
        let mut sum = self.clone();
        sum.add_scaled(0, 0, 1.0, other.view());
        sum
    }

    pub fn append_rows(&mut self, rows: View) {
        assert_eq!(rows.cols, self.cols);
        (0..rows.rows).for_each(|i| self.data.extend_from_slice(rows.row(i)));
        self.rows += rows.rows;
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
        assert_eq!(left.rows, self.rows);
        self.add_product_at(0, first, left, right);
    }

    /// Adds `left * right` with its corner at (`top`, `first`).
    pub fn add_product_at(&mut self, top: usize, first: usize, left: View, right: View) {
        assert!(top + left.rows <= self.rows && first + right.cols <= self.cols);
        if left.rows > 0 && right.cols > 0 {
            product::accumulate(&mut self.data[top * self.cols + first..], self.cols, left, right);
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
        flush(&mut self.data, TINY);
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

    /// Row i is the `cols` entries of `data` from `i * stride` on. Rows may overlap.
    pub fn strided(data: &'a [f64], rows: usize, cols: usize, stride: usize) -> Self {
        Self { rows, cols, stride, data }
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
        (0..self.rows).map(|i| total(self.row(i))).collect()
    }

    /// The matrix times a column.
    pub fn apply(self, column: &[f64]) -> Vec<f64> {
        (0..self.rows).map(|i| dot(self.row(i), column)).collect()
    }

    /// A row times the matrix.
    pub fn left_multiply(self, row: &[f64]) -> Vec<f64> {
        View::of_row(row).times(self).data
    }

    /// Adds a row times the matrix to `sum`.
    pub fn add_left_product(self, row: &[f64], sum: &mut [f64]) {
        product::accumulate(sum, self.cols, View::of_row(row), self);
    }
}
