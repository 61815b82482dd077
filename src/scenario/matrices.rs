//! Lists and matrices of probabilities, written out or in files, with rounding in print divided out.

use super::data::{DECIMAL, decimal_mark, matrix};
use super::diagnostic::InputError;
use super::document::{Node, Value};
use super::key::{Key, Shape, required};
use super::printed::{Printed, rounded_sum};
use super::reader::Reader;

pub(super) const MATRIX_FILE: &[Key] =
    &[required("file", Shape::Text, "the file that holds the matrix"), DECIMAL];

type Rows<T> = Vec<Vec<T>>;

impl Reader<'_> {
    /// A list that should sum to 1.
    pub(super) fn probabilities(&mut self, node: &Node) -> Result<Vec<f64>, InputError> {
        let row = self.each(node.list()?, Self::printed)?;
        self.count_entries(node, row.len())?;
        Ok(self.renormalised(node, vec![vec![row]], 0.0).remove(0).remove(0))
    }

    /// A matrix whose rows should each sum to 1.
    pub(super) fn transitions(&mut self, node: &Node) -> Result<Rows<f64>, InputError> {
        let rows = self.rows(node)?;
        Ok(self.chain(node, vec![rows], 0.0)?.remove(0))
    }

    /// A matrix whose rows should each sum to at most 1.
    pub(super) fn substochastic(&mut self, node: &Node) -> Result<Rows<f64>, InputError> {
        let rows = self.rows(node)?;
        Ok(self.chain(node, vec![rows], 1.0)?.remove(0))
    }

    /// Matrices whose sum should be a transition matrix.
    pub(super) fn parts<'n>(
        &mut self,
        owner: &Node,
        nodes: impl IntoIterator<Item = &'n Node>,
    ) -> Result<Vec<Rows<f64>>, InputError> {
        let matrices = nodes.into_iter().map(|node| self.rows(node)).collect::<Result<_, _>>()?;
        self.chain(owner, matrices, 0.0)
    }

    /// As [`Self::parts`], from a list, or from one file that has them side by side or one below another.
    pub(super) fn stack(&mut self, node: &Node) -> Result<Vec<Rows<f64>>, InputError> {
        if let Value::List(items) = &node.value {
            return self.parts(node, items);
        }
        let rows = self.rows(node)?;
        let (height, width) = (rows.len(), rows[0].len());
        let matrices = if height.is_multiple_of(width) {
            rows.chunks(width).map(<[_]>::to_vec).collect()
        } else if width.is_multiple_of(height) {
            (0..width / height)
                .map(|k| rows.iter().map(|row| row[k * height..][..height].to_vec()).collect())
                .collect()
        } else {
            let cause =
                format!("{height} rows of {width} entries do not divide into square matrices");
            return Err(node.error(cause).fix("put D0, D1, ... side by side or one below another"));
        };
        self.chain(node, matrices, 0.0)
    }

    fn rows(&mut self, node: &Node) -> Result<Rows<Printed>, InputError> {
        let files = &self.scenario.files;
        let from_file = |file: &Node, decimal| {
            let path = files.path(file)?;
            files
                .cached((path.clone(), decimal), || matrix::read(&path, decimal))
                .map(|rows| rows.to_vec())
        };
        let rows = match &node.value {
            Value::List(rows) => {
                self.each(rows, |reader, row| reader.each(row.list()?, Self::printed))?
            }
            Value::Text(_) => from_file(node, None)?,
            Value::Table(_) => {
                node.check_keys(MATRIX_FILE, "this matrix")?;
                from_file(&node["file"], decimal_mark(node)?)?
            }
            _ => return Err(node.expected("a list of rows, or the name of a file")),
        };
        self.count_entries(node, rows.iter().map(Vec::len).sum())?;
        Ok(rows)
    }

    /// The matrices of a discrete-time chain, [renormalised](Self::renormalised).
    fn chain(
        &mut self,
        node: &Node,
        matrices: Vec<Rows<Printed>>,
        least: f64,
    ) -> Result<Vec<Rows<f64>>, InputError> {
        let Some(fastest) = largest_rate(&matrices) else {
            return Ok(self.renormalised(node, matrices, least));
        };
        let others = if matrices.len() > 1 { " and h times each other matrix" } else { "" };
        let cause = "these are the rates of a continuous-time process, whose diagonal is negative, and not the probabilities of one slot";
        Err(node.error(cause).fix(format!(
            "choose a slot length h of at most 1/{fastest}, and give I + h Q for this generator Q{others}; the shorter h, the closer the two processes"
        )))
    }

    /// Rescales each row, taken across all the matrices, whose sum is above `least` and misses 1 only by
    /// rounding. Any other fault is left for the model to name.
    fn renormalised(
        &mut self,
        node: &Node,
        matrices: Vec<Rows<Printed>>,
        least: f64,
    ) -> Vec<Rows<f64>> {
        let height = matrices.iter().map(Vec::len).min().unwrap_or(0);
        let sum_of = |i: usize| {
            rounded_sum(matrices.iter().flat_map(|matrix| &matrix[i])).filter(|&sum| sum > least)
        };
        let sums: Vec<Option<f64>> = (0..height).map(sum_of).collect();
        let miss = sums.iter().flatten().map(|sum| (sum - 1.0).abs()).fold(0.0, f64::max);
        if miss > 1e-9 {
            self.warn(node, "renormalised", format!("these probabilities miss a sum of 1 by up to {miss:.1e}, as rounded numbers do, and were renormalised"));
        }
        let scaled = |(i, row): (usize, &Vec<Printed>)| {
            let sum = sums.get(i).copied().flatten().unwrap_or(1.0);
            row.iter().map(|entry| entry.value / sum).collect()
        };
        matrices.iter().map(|matrix| matrix.iter().enumerate().map(scaled).collect()).collect()
    }
}

/// The largest rate of leaving a state, if the matrices are those of a generator: only the diagonal of
/// one is negative, and no row sums to more than 0, but for rounding.
fn largest_rate(matrices: &[Rows<Printed>]) -> Option<f64> {
    let height = matrices.iter().map(Vec::len).min()?;
    let mut fastest = 0.0f64;
    for i in 0..height {
        let (mut leaving, mut sum) = (0.0f64, 0.0);
        for (j, entry) in matrices.iter().flat_map(|matrix| matrix[i].iter().enumerate()) {
            if entry.value < 0.0 && i != j {
                return None;
            }
            (leaving, sum) = (leaving.max(-entry.value), sum + entry.value);
        }
        if sum > 0.01 * leaving {
            return None;
        }
        fastest = fastest.max(leaving);
    }
    (fastest > 0.0).then_some(fastest)
}
