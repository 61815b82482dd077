//! Walker's alias method, in integers so that no probability is lost in building the table.

/// A column gives its own outcome in its first `own` cells, and outcome `alias` in the others.
#[derive(Debug, Clone, Copy)]
pub struct Column {
    pub own: u64,
    pub alias: usize,
}

/// Packs outcomes of so many cells each into as many columns of `height` cells, which they must fill.
pub fn pack(mut cells: Vec<u128>, height: u64) -> Vec<Column> {
    let mut columns: Vec<Column> =
        (0..cells.len()).map(|alias| Column { own: height, alias }).collect();
    let (mut short, mut tall): (Vec<usize>, Vec<usize>) =
        (0..cells.len()).partition(|&k| cells[k] < height.into());
    while let (Some(k), Some(&donor)) = (short.pop(), tall.last()) {
        columns[k] = Column { own: cells[k] as u64, alias: donor };
        cells[donor] -= u128::from(height) - cells[k];
        if cells[donor] < height.into() {
            short.extend(tall.pop());
        }
    }
    columns
}

/// The index of the greatest weight.
pub fn heaviest(weights: impl Iterator<Item = f64>) -> usize {
    weights.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(k, _)| k)
}

/// Draws from a finite set of values with 64 bits, so that each probability is right to 2^-64 beside
/// the rounding of the weights.
#[derive(Debug, Clone)]
pub struct Alias {
    /// For each column, the threshold and the two values.
    columns: Box<[(u64, [u64; 2])]>,
    bits: u32,
}

impl Alias {
    /// From values with weights, of which at least one is positive.
    pub fn new(outcomes: impl Iterator<Item = (u64, f64)>) -> Self {
        let outcomes: Vec<(u64, f64)> = outcomes.filter(|(_, weight)| *weight > 0.0).collect();
        let total: f64 = outcomes.iter().map(|(_, weight)| weight).sum();
        let width = outcomes.len().next_power_of_two().max(2);
        let bits = width.ilog2();
        let mut cells: Vec<u128> = outcomes
            .iter()
            .map(|(_, weight)| (weight / total * (1u128 << 64) as f64) as u128)
            .collect();
        let (top, assigned) =
            (heaviest(outcomes.iter().map(|outcome| outcome.1)), cells.iter().sum::<u128>());
        cells[top] = cells[top] + (1 << 64) - assigned;
        cells.resize(width, 0);
        let value = |k: usize| outcomes.get(k).map_or(0, |outcome| outcome.0);
        let columns = pack(cells, 1 << (64 - bits))
            .into_iter()
            .enumerate()
            .map(|(k, column)| (column.own, [value(k), value(column.alias)]));
        Self { columns: columns.collect(), bits }
    }

    #[inline(always)]
    pub fn pick(&self, word: u64) -> u64 {
        let (own, values) = &self.columns[word as usize & (self.columns.len() - 1)];
        values[usize::from(word >> self.bits >= *own)]
    }

    #[cfg(test)]
    pub fn probability(&self, value: u64) -> f64 {
        let cells = self.columns.iter().flat_map(|(own, values)| {
            [*own, (1 << (64 - self.bits)) - own].into_iter().zip(values)
        });
        cells
            .filter(|(_, given)| **given == value)
            .map(|(cells, _)| u128::from(cells))
            .sum::<u128>() as f64
            / 2f64.powi(64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_value_keeps_its_probability_down_to_the_smallest() {
        let p = [0.5, 1e-17, 0.3, 0.2 - 1e-9, 1e-9];
        let alias = Alias::new((0..).zip(p));
        for (value, p) in (0..).zip(p) {
            assert!((alias.probability(value) - p).abs() <= 1e-15 * p + 6e-20);
        }
    }
}
