//! What to measure.

use serde::{Deserialize, Serialize};

use super::Model;

/// A quantity whose steady-state distribution is of interest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Metric {
    /// Packets offered in a slot.
    Arrivals,
    /// Packets waiting or in service, once the free servers have taken theirs.
    SystemContent,
    /// Packets waiting, at the same moment.
    QueueContent,
    /// Slots of service still owed, at the same moment.
    UnfinishedWork,
    /// Slots from the end of an accepted packet's arrival slot to the start of its service.
    WaitingTime,
    /// Waiting time plus service time.
    Delay,
    /// Packets lost in a slot.
    Loss,
    /// Lost over offered packets; it has only a mean.
    LossRatio,
    /// The length of a run of slots with loss.
    LossPeriod,
    /// The length of a run of slots without loss.
    LossFreePeriod,
    /// The system content in a packet's arrival slot, lost packets included.
    ContentAtArrival,
    /// Slots between consecutive departures.
    Interdeparture,
}

impl Metric {
    /// Every metric, in the order of results.
    pub const ALL: &[Self] = &[
        Self::Arrivals,
        Self::SystemContent,
        Self::QueueContent,
        Self::UnfinishedWork,
        Self::WaitingTime,
        Self::Delay,
        Self::Loss,
        Self::LossRatio,
        Self::LossPeriod,
        Self::LossFreePeriod,
        Self::ContentAtArrival,
        Self::Interdeparture,
    ];

    /// Its name in scenarios and results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Arrivals => "arrivals",
            Self::SystemContent => "system_content",
            Self::QueueContent => "queue_content",
            Self::UnfinishedWork => "unfinished_work",
            Self::WaitingTime => "waiting_time",
            Self::Delay => "delay",
            Self::Loss => "loss",
            Self::LossRatio => "loss_ratio",
            Self::LossPeriod => "loss_period",
            Self::LossFreePeriod => "loss_free_period",
            Self::ContentAtArrival => "content_at_arrival",
            Self::Interdeparture => "interdeparture",
        }
    }

    /// The metric with this name.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|metric| metric.name() == name)
    }

    /// Whether it exists only in a finite buffer.
    pub(crate) fn needs_capacity(self) -> bool {
        matches!(self, Self::Loss | Self::LossRatio | Self::LossPeriod | Self::LossFreePeriod)
    }

    /// Whether it is an average over packets, not over slots or periods.
    pub(crate) fn is_of_packets(self) -> bool {
        matches!(
            self,
            Self::WaitingTime
                | Self::Delay
                | Self::LossRatio
                | Self::ContentAtArrival
                | Self::Interdeparture
        )
    }
}

impl std::fmt::Display for Metric {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

/// The rows that a result must hold.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Measure {
    /// Thresholds x at which P(X > x) is wanted.
    pub at: Vec<u64>,
    /// Tail probabilities, between 0 and 1, whose quantiles are wanted.
    pub quantiles: Vec<f64>,
    /// `None` for all that apply, except `content_at_arrival` and `interdeparture`.
    pub metrics: Option<Vec<Metric>>,
    /// Whether the rest of each curve is wanted, beside the thresholds in `at`.
    pub curves: bool,
}

impl Default for Measure {
    fn default() -> Self {
        Self { at: Vec::new(), quantiles: vec![1e-3, 1e-6], metrics: None, curves: true }
    }
}

impl Measure {
    /// Whether `metric` is wanted and applies to `model`.
    pub(crate) fn wants(&self, metric: Metric, model: &Model) -> bool {
        let is_default = !matches!(metric, Metric::ContentAtArrival | Metric::Interdeparture);
        self.metrics.as_ref().map_or(is_default, |listed| listed.contains(&metric))
            && (model.buffer().capacity.is_some() || !metric.needs_capacity())
    }

    /// The metrics that are wanted and apply to `model`, in the order of results.
    pub(crate) fn metrics_for(&self, model: &Model) -> Vec<Metric> {
        Metric::ALL.iter().copied().filter(|metric| self.wants(*metric, model)).collect()
    }

    /// The thresholds of a curve that ends at `last`, ascending: the common grid up to there, and
    /// all of `at`, wherever they lie.
    pub(crate) fn thresholds(&self, last: u64) -> Vec<u64> {
        let mut thresholds: Vec<u64> = grid()
            .take_while(|x| self.curves && *x <= last)
            .chain(self.at.iter().copied())
            .collect();
        thresholds.sort_unstable();
        thresholds.dedup();
        thresholds
    }
}

/// The thresholds that all curves share, so that their rows can be compared: every integer below 512,
/// then 64 to each doubling, placed so that x + 1 is a multiple of the step.
fn grid() -> impl Iterator<Item = u64> {
    std::iter::successors(Some(1u64), |&edge| {
        edge.checked_add(if edge < 512 { 1 } else { 1 << (edge.ilog2() - 6) })
    })
    .map(|edge| edge - 1)
}
