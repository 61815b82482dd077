//! Sums of what each unit of work contributes to each probability.

use serde::{Deserialize, Serialize};

use super::layout::CellLayout;

/// A sum and a sum of squares. The squares are kept relative to the largest term, so that terms of
/// 1e-280 do not underflow.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Sums {
    pub sum: f64,
    /// The largest term in size.
    pub peak: f64,
    /// In units of the peak's square.
    pub squares: f64,
}

impl Sums {
    #[inline]
    pub fn add(&mut self, term: f64) {
        self.merge(Self { sum: term, peak: term.abs(), squares: 1.0 });
    }

    #[inline]
    fn merge(&mut self, other: Self) {
        self.sum += other.sum;
        if other.peak > self.peak {
            let ratio = self.peak / other.peak;
            self.squares = self.squares * ratio * ratio + other.squares;
            self.peak = other.peak;
        } else if other.peak > 0.0 {
            let ratio = other.peak / self.peak;
            self.squares += other.squares * ratio * ratio;
        }
    }

    /// The square of the sum over the sum of squares: the number of equal terms that they are worth.
    pub fn effective_size(&self) -> f64 {
        let terms = self.sum / self.peak;
        terms * terms / self.squares
    }
}

/// The units of one band in one replication. It has no cells until it is first worked on.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub units: u64,
    pub cells: Vec<Sums>,
    /// The units and sums as they stood at the last two powers of 2, the earlier first.
    pub history: [(u64, Vec<f64>); 2],
}

/// What a tally's cells stand for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Label {
    Layout(CellLayout),
    /// Format 1 kept only this checksum of the layout.
    Checksum(u32),
}

/// All that one replication has measured, apart from any tuning or state.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct RareTallies {
    /// The slots that were charged.
    pub slots: u64,
    pub tallies: Vec<(Label, Tally)>,
}

impl Tally {
    pub fn new(cells: usize) -> Self {
        let nothing = (0, vec![0.0; cells]);
        Self { units: 0, cells: vec![Sums::default(); cells], history: [nothing.clone(), nothing] }
    }

    /// Counts a unit, which has added at most one term to each cell.
    pub fn close_unit(&mut self) {
        self.units += 1;
        if self.units.is_power_of_two() {
            self.history.swap(0, 1);
            self.history[1] = (self.units, self.cells.iter().map(|cell| cell.sum).collect());
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct PooledCell {
    /// A term for each unit.
    pub units: Sums,
    /// A term for each replication.
    replications: Sums,
    /// The sum over replications of their sum times their units.
    cross: f64,
    /// The sum over the first quarter to half of each replication.
    pub early: f64,
}

/// The units of all replications.
#[derive(Debug, Clone, Default)]
pub(super) struct PooledTally {
    pub replications: u64,
    pub units: f64,
    pub early_units: f64,
    squared_units: f64,
    pub cells: Vec<PooledCell>,
}

impl PooledTally {
    pub fn absorb(&mut self, tally: &Tally) {
        let (units, (early_units, early)) = (tally.units as f64, &tally.history[0]);
        self.replications += u64::from(tally.units > 0);
        self.units += units;
        self.early_units += *early_units as f64;
        self.squared_units += units * units;
        self.cells.resize(tally.cells.len(), PooledCell::default());
        for ((pooled, cell), early) in self.cells.iter_mut().zip(&tally.cells).zip(early) {
            pooled.units.merge(*cell);
            pooled.replications.add(cell.sum);
            pooled.cross += cell.sum * units;
            pooled.early += early;
        }
    }

    /// The squared relative error of a cell's mean, if the units are independent.
    pub fn error_by_units(&self, cell: &PooledCell) -> f64 {
        (self.units / cell.units.effective_size() - 1.0).max(0.0) / (self.units - 1.0)
    }

    /// The same if only the replications are: the delta method for the ratio of sums to units.
    pub fn error_by_replications(&self, cell: &PooledCell) -> f64 {
        let cross = cell.cross / cell.units.sum / self.units;
        let spread = 1.0 / cell.replications.effective_size() - 2.0 * cross
            + self.squared_units / (self.units * self.units);
        spread.max(0.0) * self.replications as f64 / (self.replications as f64 - 1.0)
    }
}
