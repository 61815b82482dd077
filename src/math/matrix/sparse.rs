//! Matrices that store only what is not zero.

use super::{Matrix, View};
use crate::math::vector::{add_scaled, dot, vectorised};
use std::ops::Range;

/// A set of indices, as ascending runs.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Indices {
    runs: Vec<Range<usize>>,
}

impl Indices {
    pub fn all(count: usize) -> Self {
        Self { runs: std::iter::once(0..count).filter(|_| count > 0).collect() }
    }

    /// The indices whose mark is set.
    pub fn marked(marks: &[bool]) -> Self {
        let (mut runs, mut start) = (Vec::new(), 0);
        for run in marks.chunk_by(|a, b| a == b) {
            runs.extend(run[0].then_some(start..start + run.len()));
            start += run.len();
        }
        Self { runs }
    }

    /// The columns that are not zero in some of the `parts`, which have `width` columns each.
    pub fn used_in<'a>(width: usize, parts: impl IntoIterator<Item = View<'a>>) -> Self {
        let mut marks = vec![false; width];
        for part in parts {
            for i in 0..part.rows {
                marks.iter_mut().zip(part.row(i)).for_each(|(mark, &entry)| *mark |= entry != 0.0);
            }
        }
        Self::marked(&marks)
    }

    /// For each index, and for the end, how many marks are set below it.
    pub fn places(marks: &[bool]) -> Vec<usize> {
        let counts = marks.iter().scan(0, |count, &mark| {
            *count += usize::from(mark);
            Some(*count)
        });
        std::iter::once(0).chain(counts).collect()
    }

    /// Each index replaced by its place, where all are among the marked ones.
    pub fn moved(&self, places: &[usize]) -> Self {
        let mut runs: Vec<_> =
            self.runs.iter().map(|run| places[run.start]..places[run.end]).collect();
        runs.dedup_by(|later, earlier| {
            let touches = earlier.end == later.start;
            earlier.end = if touches { later.end } else { earlier.end };
            touches
        });
        Self { runs }
    }

    pub fn runs(&self) -> &[Range<usize>] {
        &self.runs
    }

    pub fn count(&self) -> usize {
        self.runs.iter().map(Range::len).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        self.runs.iter().cloned().flatten()
    }

    /// Sets the mark of each index.
    pub fn mark(&self, marks: &mut [bool]) {
        self.runs.iter().for_each(|run| marks[run.clone()].fill(true));
    }

    /// How many of the indices lie below `index`.
    pub fn rank(&self, index: usize) -> usize {
        self.runs.iter().map(|run| run.end.min(index).saturating_sub(run.start)).sum()
    }

    /// Those in `range`, counted from its start.
    pub fn within(&self, range: Range<usize>) -> Self {
        let own = |run: &Range<usize>| {
            let (start, end) = (run.start.max(range.start), run.end.min(range.end));
            (start < end).then(|| start - range.start..end - range.start)
        };
        Self { runs: self.runs.iter().filter_map(own).collect() }
    }

    /// `sum[index] += factor * terms[k]` for the k-th index.
    pub fn scatter(&self, sum: &mut [f64], factor: f64, mut terms: &[f64]) {
        for run in &self.runs {
            match run.len() {
                ..8 => run.clone().zip(terms).for_each(|(at, term)| sum[at] += factor * term),
                _ => add_scaled(&mut sum[run.clone()], factor, terms),
            }
            terms = &terms[run.len()..];
        }
    }

    /// `sum[k] += terms[index]` for the k-th index.
    pub fn gather(&self, mut sum: &mut [f64], terms: &[f64]) {
        for run in &self.runs {
            add_scaled(sum, 1.0, &terms[run.clone()]);
            sum = &mut sum[run.len()..];
        }
    }

    pub fn rows_of(&self, matrix: View) -> Matrix {
        let mut rows = Matrix::zeros(0, matrix.cols);
        self.runs.iter().for_each(|run| rows.append_rows(matrix.rows(run.start, run.len())));
        rows
    }

    pub fn columns_of(&self, matrix: View) -> Matrix {
        let mut columns = Matrix::zeros(matrix.rows, self.count());
        (0..matrix.rows).for_each(|i| self.gather(columns.row_mut(i), matrix.row(i)));
        columns
    }
}

/// A matrix whose other columns are zero.
#[derive(Clone, Debug)]
pub(crate) struct ColumnSparse {
    pub columns: Indices,
    pub entries: Matrix,
}

impl ColumnSparse {
    pub fn of(matrix: View) -> Self {
        let columns = Indices::used_in(matrix.cols, [matrix]);
        Self { entries: columns.columns_of(matrix), columns }
    }

    pub fn to_dense(&self, cols: usize) -> Matrix {
        let mut dense = Matrix::zeros(self.entries.rows, cols);
        (0..dense.rows)
            .for_each(|i| self.columns.scatter(dense.row_mut(i), 1.0, self.entries.row(i)));
        dense
    }

    /// The stored entries of the columns in `range`.
    pub fn stored(&self, range: Range<usize>) -> View<'_> {
        let first = self.columns.rank(range.start);
        self.entries.columns(first, self.columns.rank(range.end) - first)
    }

    /// The columns in `range`, counted from its start.
    pub fn within(&self, range: Range<usize>) -> Self {
        Self {
            entries: self.stored(range.clone()).to_matrix(),
            columns: self.columns.within(range),
        }
    }

    /// Adds `row` times the columns from `first` on to `sum`, which begins at that column.
    pub fn add_left_product(&self, row: &[f64], first: usize, sum: &mut [f64]) {
        let stored = self.stored(first..usize::MAX);
        match self.columns.runs() {
            _ if stored.cols == 0 => {}
            [run] => stored.add_left_product(row, &mut sum[run.start.saturating_sub(first)..]),
            _ => {
                self.columns.within(first..usize::MAX).scatter(sum, 1.0, &stored.left_multiply(row))
            }
        }
    }
}

/// A matrix with which many rows are to be multiplied. Each column is kept as pieces of eight entries,
/// without the pieces that are zero.
pub(crate) struct PackedColumns {
    /// Each piece has its first row and its entries.
    columns: Vec<Vec<(usize, [f64; PIECE])>>,
}

const PIECE: usize = 8;

impl PackedColumns {
    /// Of the matrix with `rows` rows, the i-th of which is `row(i)`.
    pub fn of<'a>(rows: usize, row: impl Fn(usize) -> &'a [f64]) -> Self {
        let zeros = vec![0.0; row(0).len()];
        let mut columns = vec![Vec::new(); zeros.len()];
        for first in (0..rows).step_by(PIECE) {
            // The last piece overlaps the one before it, so that it ends with the rows.
            let start = first.min(rows.saturating_sub(PIECE));
            let lines: [&[f64]; PIECE] = std::array::from_fn(|k| {
                if (first..rows).contains(&(start + k)) { row(start + k) } else { &zeros[..] }
            });
            for (j, column) in columns.iter_mut().enumerate() {
                let piece = lines.map(|line| line[j]);
                if piece.iter().fold(0, |bits, entry| bits | entry.to_bits()) != 0 {
                    column.push((start, piece));
                }
            }
        }
        Self { columns }
    }

    /// Without the pieces that add less than `least[j]` to entry j of the product with `row`.
    pub fn pruned(&self, row: &[f64], least: &[f64]) -> Self {
        let kept = |(column, least): (&Vec<(usize, [f64; PIECE])>, &f64)| {
            column
                .iter()
                .filter(|(start, piece)| dot(piece, &row[*start..]) >= *least)
                .copied()
                .collect()
        };
        Self { columns: self.columns.iter().zip(least).map(kept).collect() }
    }

    pub fn left_multiply(&self, row: &[f64]) -> Vec<f64> {
        if row.len() < PIECE {
            return self.left_multiply(&[row, &[0.0; PIECE]].concat());
        }
        let mut product = vec![0.0; self.columns.len()];
        vectorised(
            #[inline(always)]
            || {
                for (sum, column) in product.iter_mut().zip(&self.columns) {
                    let mut lanes = [0.0; PIECE];
                    for (start, piece) in column {
                        let factors = &row[*start..][..PIECE];
                        (0..PIECE).for_each(|k| lanes[k] += factors[k] * piece[k]);
                    }
                    *sum = lanes.iter().sum();
                }
            },
        );
        product
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sparse_products_are_the_dense_ones() {
        for rows in [1, 7, 8, 21] {
            let entry = |i: usize, j: usize| f64::from(j % 4 != 1 && i < 3 * j) * (i + j) as f64;
            let matrix = Matrix::from_fn(rows, 10, entry);
            let row: Vec<f64> = (1..=rows).map(|i| i as f64).collect();
            let dense = matrix.view().left_multiply(&row);
            assert_eq!(PackedColumns::of(rows, |i| matrix.row(i)).left_multiply(&row), dense);
            let (sparse, mut sum) = (ColumnSparse::of(matrix.view()), vec![0.0; 7]);
            sparse.add_left_product(&row, 3, &mut sum);
            assert_eq!((sparse.entries.cols(), &sum[..]), (6, &dense[3..]));
        }
    }
}
