//! Format 2: each replication's tallies, apart from the engine's state.
//!
//! These types are the format, so they never change. A histogram goes by its name, so a new metric needs no new
//! format.

use serde::{Deserialize, Serialize};

use super::rare;
use crate::simulate::{self, Snapshot};
use crate::stats::{self, HistogramParts};

/// What follows the header.
#[derive(Serialize, Deserialize)]
pub(super) struct Body {
    /// The `simulate::ENGINE` that can read the states.
    engine: u32,
    replications: Vec<Replication>,
}

#[derive(Serialize, Deserialize)]
struct Replication {
    direct: Sample,
    rare: Option<rare::Format2>,
    /// Opaque.
    state: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct Sample {
    slots: u64,
    warmup: u64,
    engine: String,
    restarts: u32,
    version: u32,
    early: Option<(f64, u64)>,
    untallied_wait: Vec<f64>,
    /// For each class and then for all, the histograms that are not empty.
    groups: Vec<Vec<(String, Histogram)>>,
    loss_runs_begun: u64,
    runs_with_loss: Histogram,
    runs_without_loss: Histogram,
}

/// See [`HistogramParts`]. Format 1 has the same.
#[derive(Serialize, Deserialize)]
pub(super) struct Histogram {
    body: Vec<u64>,
    far_bins: Vec<u64>,
    far_sum: u128,
    far_squares: u128,
    far_thresholds: Vec<(u64, u64)>,
}

impl From<stats::Histogram> for Histogram {
    fn from(histogram: stats::Histogram) -> Self {
        let HistogramParts { body, far_bins, far_sum, far_squares, far_thresholds } =
            histogram.into();
        Self { body, far_bins, far_sum, far_squares, far_thresholds }
    }
}

impl From<Histogram> for stats::Histogram {
    fn from(stored: Histogram) -> Self {
        let Histogram { body, far_bins, far_sum, far_squares, far_thresholds } = stored;
        HistogramParts { body, far_bins, far_sum, far_squares, far_thresholds }.into()
    }
}

impl Body {
    pub fn new(snapshots: Vec<Snapshot>) -> Self {
        let replication = |Snapshot { direct, rare, state }| Replication {
            direct: Sample::new(direct),
            rare: rare.as_ref().map(Into::into),
            state: state.unwrap_or_default(),
        };
        Self {
            engine: simulate::ENGINE,
            replications: snapshots.into_iter().map(replication).collect(),
        }
    }

    /// `empty` is a sample of no slots, for the run's model.
    pub fn snapshots(self, empty: &simulate::Sample) -> Vec<Snapshot> {
        let snapshot = |Replication { direct, rare, state }| Snapshot {
            direct: direct.restore(empty.tally.clone()),
            rare: rare.map(Into::into),
            state: (self.engine == simulate::ENGINE).then_some(state),
        };
        self.replications.into_iter().map(snapshot).collect()
    }
}

impl Sample {
    fn new(sample: simulate::Sample) -> Self {
        let simulate::Sample {
            mut tally,
            slots,
            warmup,
            early,
            untallied_wait,
            engine,
            restarts,
            version,
        } = sample;
        let group = |histograms: &mut simulate::Histograms| {
            let used = histograms.named().into_iter().filter(|(_, own)| own.count() > 0);
            used.map(|(name, own)| (name.into(), std::mem::take(own).into())).collect()
        };
        Self {
            slots,
            warmup,
            engine,
            restarts,
            version,
            early,
            untallied_wait,
            groups: tally.groups().map(group).collect(),
            loss_runs_begun: tally.loss_runs.begun,
            runs_with_loss: tally.loss_runs.with_loss.into(),
            runs_without_loss: tally.loss_runs.without.into(),
        }
    }

    fn restore(self, mut tally: simulate::Tally) -> simulate::Sample {
        let Self { slots, warmup, engine, restarts, version, early, untallied_wait, .. } = self;
        for (histograms, stored) in tally.groups().zip(self.groups) {
            fill(histograms, stored);
        }
        tally.loss_runs = simulate::LossRuns {
            latest: None,
            begun: self.loss_runs_begun,
            with_loss: self.runs_with_loss.into(),
            without: self.runs_without_loss.into(),
        };
        simulate::Sample { tally, slots, warmup, early, untallied_wait, engine, restarts, version }
    }
}

/// Puts each stored histogram in the place of its name.
pub(super) fn fill(
    histograms: &mut simulate::Histograms,
    stored: impl IntoIterator<Item = (impl AsRef<str>, Histogram)>,
) {
    for (name, stored) in stored {
        if let Some((_, own)) = histograms.named().into_iter().find(|own| own.0 == name.as_ref()) {
            *own = stored.into();
        }
    }
}
