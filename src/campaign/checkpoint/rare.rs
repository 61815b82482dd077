//! The stored tallies of the rare-event methods. These types are the formats, so they never change.

use serde::{Deserialize, Serialize};

use crate::model::Metric;
use crate::simulate::rare::{
    CellLayout, CellSeries, Estimator, Label, RareTallies, Role, Sums, Tally,
};

/// The units, each cell's sum, peak and squares, and the units and sums at the last two powers of 2.
#[derive(Serialize, Deserialize)]
struct StoredTally(u64, Vec<[f64; 3]>, [(u64, Vec<f64>); 2]);

/// For each method: the checksum of its layout, its generator, its slots, its tally and the state of
/// splitting.
#[derive(Deserialize)]
pub(super) struct Format1(Vec<(u32, [u128; 2], u64, StoredTally, Background)>);

type Occupancy = Vec<(u32, u32)>;
type Buffer = (Vec<[Occupancy; 2]>, u64, Vec<u64>, Vec<u64>, Vec<Occupancy>, u64, u64, Vec<u64>);
type Background = (Buffer, u32, f64);

/// Each tally says what its cells stand for, so no tuning is needed to read it.
#[derive(Serialize, Deserialize)]
pub(super) struct Format2 {
    slots: u64,
    tallies: Vec<(StoredLabel, StoredTally)>,
}

#[derive(Serialize, Deserialize)]
enum StoredLabel {
    /// Of a tally that was begun in format 1.
    Checksum(u32),
    Layout {
        is_splitting: bool,
        series: Vec<StoredSeries>,
        least_units: f64,
        least_size: f64,
    },
}

#[derive(Serialize, Deserialize)]
struct StoredSeries {
    metric: MetricName,
    class: Option<usize>,
    role: StoredRole,
    thresholds: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
enum StoredRole {
    Result,
    Unserved,
    TailSum,
}

/// A metric is stored by its name, which does not change when others are added.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
struct MetricName(Metric);

impl From<MetricName> for String {
    fn from(name: MetricName) -> Self {
        name.0.name().into()
    }
}

impl TryFrom<String> for MetricName {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        Metric::from_name(&name).map(Self).ok_or("an unknown metric")
    }
}

impl From<StoredTally> for Tally {
    fn from(StoredTally(units, cells, history): StoredTally) -> Self {
        let cells = cells.into_iter().map(|[sum, peak, squares]| Sums { sum, peak, squares });
        Self { units, cells: cells.collect(), history }
    }
}

impl From<&Tally> for StoredTally {
    fn from(tally: &Tally) -> Self {
        let cells = tally.cells.iter().map(|cell| [cell.sum, cell.peak, cell.squares]);
        Self(tally.units, cells.collect(), tally.history.clone())
    }
}

impl From<StoredLabel> for Label {
    fn from(stored: StoredLabel) -> Self {
        let own = |StoredSeries { metric, class, role, thresholds }| {
            let role = match role {
                StoredRole::Result => Role::Result,
                StoredRole::Unserved => Role::Unserved,
                StoredRole::TailSum => Role::TailSum,
            };
            CellSeries { metric: metric.0, class, role, thresholds }
        };
        match stored {
            StoredLabel::Checksum(checksum) => Self::Checksum(checksum),
            StoredLabel::Layout { is_splitting, series, least_units, least_size } => {
                let estimator =
                    if is_splitting { Estimator::Splitting } else { Estimator::ImportanceSampling };
                let series = series.into_iter().map(own).collect();
                Self::Layout(CellLayout { estimator, series, least_units, least_size })
            }
        }
    }
}

impl From<&Label> for StoredLabel {
    fn from(label: &Label) -> Self {
        let stored = |series: &CellSeries| StoredSeries {
            metric: MetricName(series.metric),
            class: series.class,
            role: match series.role {
                Role::Result => StoredRole::Result,
                Role::Unserved => StoredRole::Unserved,
                Role::TailSum => StoredRole::TailSum,
            },
            thresholds: series.thresholds.clone(),
        };
        match label {
            Label::Checksum(checksum) => Self::Checksum(*checksum),
            Label::Layout(layout) => Self::Layout {
                is_splitting: match layout.estimator {
                    Estimator::ImportanceSampling => false,
                    Estimator::Splitting => true,
                },
                series: layout.series.iter().map(stored).collect(),
                least_units: layout.least_units,
                least_size: layout.least_size,
            },
        }
    }
}

impl From<Format1> for RareTallies {
    fn from(Format1(methods): Format1) -> Self {
        let slots = methods.iter().map(|method| method.2).sum();
        let own = |(checksum, _, _, tally, _): (_, _, _, StoredTally, _)| {
            (Label::Checksum(checksum), tally.into())
        };
        Self { slots, tallies: methods.into_iter().map(own).collect() }
    }
}

impl From<Format2> for RareTallies {
    fn from(Format2 { slots, tallies }: Format2) -> Self {
        let own = tallies.into_iter().map(|(label, tally)| (label.into(), tally.into()));
        Self { slots, tallies: own.collect() }
    }
}

impl From<&RareTallies> for Format2 {
    fn from(RareTallies { slots, tallies }: &RareTallies) -> Self {
        let stored = tallies.iter().map(|(label, tally)| (label.into(), tally.into()));
        Self { slots: *slots, tallies: stored.collect() }
    }
}
