//! What the cells of a tally stand for.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::model::Metric;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Estimator {
    ImportanceSampling,
    Splitting,
}

impl Estimator {
    /// The `method` of its rows.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::ImportanceSampling => "importance sampling",
            Self::Splitting => "splitting",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    /// A cell for each threshold, which becomes a row.
    Result,
    /// One cell: the packets that are not served, which turns a rate of long waits into a share of
    /// the served packets. A loss ratio that is a `Result` does so too, where there is no `Unserved`.
    Unserved,
    /// One cell: the sum of P(X > x) from the first threshold to before the second.
    TailSum,
}

/// Adjacent cells about one metric. For a metric of packets they hold packets per slot.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct CellSeries {
    pub metric: Metric,
    pub class: Option<usize>,
    pub role: Role,
    /// Ascending. A ratio has one, which is not read.
    pub thresholds: Vec<u64>,
}

impl CellSeries {
    fn cells(&self) -> usize {
        if self.role == Role::Result { self.thresholds.len() } else { 1 }
    }
}

/// All that is needed to read a tally.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct CellLayout {
    pub estimator: Estimator,
    pub series: Vec<CellSeries>,
    /// The units below which the model predicts a misleading run.
    pub least_units: f64,
    /// The effective sample size below which an estimate gets no interval.
    pub least_size: f64,
}

impl CellLayout {
    pub(crate) fn cells(&self) -> usize {
        self.series.iter().map(CellSeries::cells).sum()
    }

    /// Each series with its cells.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&CellSeries, Range<usize>)> {
        self.series.iter().scan(0, |end, series| {
            *end += series.cells();
            Some((series, *end - series.cells()..*end))
        })
    }
}

/// A band's claim on the effort, relative to the other claims of its kind.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Claim {
    /// Of thresholds in `at`, or of a ratio.
    Named(f64),
    Curve(f64),
}

impl Claim {
    /// Plain simulation resolves the shallow thresholds too, so they claim little.
    pub fn named(depth: f64) -> Self {
        Self::Named(depth.clamp(4.0, 22.0).powi(2))
    }

    pub fn curve(depth: f64) -> Self {
        Self::Curve(depth.clamp(6.0, 40.0))
    }
}

/// Nearby thresholds that one change of measure serves. Each band has units and a tally of its own.
#[derive(Debug, Clone)]
pub(super) struct Band {
    pub layout: CellLayout,
    pub claim: Claim,
    /// The rough cost of a unit of work, in nanoseconds.
    pub unit_cost: f64,
    /// A curve has a larger share until a replication has so many units of it.
    pub early_units: u64,
}
