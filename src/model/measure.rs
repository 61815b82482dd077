//! What to measure.

use serde::{Deserialize, Serialize};

use super::{Feature, Features, Model};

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
    /// Packets that gave up, over packets offered; it has only a mean.
    AbandonmentRatio,
    /// Packets lost in a slot that has loss.
    LossInLossSlot,
    /// The queue content in a packet's arrival slot, lost packets included.
    QueueAtArrival,
    /// The share of a channel's slots in which no packet is sent; it has only a mean.
    IdleShare,
    /// The share in which one packet is sent; it has only a mean.
    SuccessShare,
    /// The share in which several are sent; it has only a mean.
    CollisionShare,
    /// The largest arrival rate at which a channel is stable; a figure of the model, given as a mean.
    MaxThroughput,
    /// The z for which P(`queue_content` > x) approaches C z^-x; a figure of the model, given as a mean.
    DominantPole,
    /// That C; a figure of the model, given as a mean.
    PoleCoefficient,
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
        Self::AbandonmentRatio,
        Self::LossInLossSlot,
        Self::QueueAtArrival,
        Self::IdleShare,
        Self::SuccessShare,
        Self::CollisionShare,
        Self::MaxThroughput,
        Self::DominantPole,
        Self::PoleCoefficient,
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
            Self::AbandonmentRatio => "abandonment_ratio",
            Self::LossInLossSlot => "loss_in_loss_slot",
            Self::QueueAtArrival => "queue_at_arrival",
            Self::IdleShare => "idle_share",
            Self::SuccessShare => "success_share",
            Self::CollisionShare => "collision_share",
            Self::MaxThroughput => "max_throughput",
            Self::DominantPole => "dominant_pole",
            Self::PoleCoefficient => "pole_coefficient",
        }
    }

    /// The metric with this name.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|metric| metric.name() == name)
    }

    /// Whether it is about lost packets.
    pub(crate) fn needs_capacity(self) -> bool {
        use Metric::*;
        matches!(self, Loss | LossRatio | LossPeriod | LossFreePeriod | LossInLossSlot)
    }

    /// Whether it is a probability, which has only a mean.
    pub(crate) fn is_ratio(self) -> bool {
        use Metric::*;
        matches!(self, LossRatio | AbandonmentRatio | IdleShare | SuccessShare | CollisionShare)
    }

    /// Whether it is a number derived from the model, which no simulation observes.
    pub(crate) fn is_figure(self) -> bool {
        matches!(self, Self::MaxThroughput | Self::DominantPole | Self::PoleCoefficient)
    }

    pub(crate) fn has_only_mean(self) -> bool {
        self.is_ratio() || self.is_figure()
    }

    /// Whether it is given without being listed.
    fn is_default(self) -> bool {
        !matches!(self, Self::ContentAtArrival | Self::QueueAtArrival | Self::Interdeparture)
    }

    /// Why a model with these features has no such metric, if so.
    pub(crate) fn absence(self, features: Features) -> Option<&'static str> {
        use Metric::*;
        let is_of_channel =
            matches!(self, IdleShare | SuccessShare | CollisionShare | MaxThroughput);
        if features.contains(Feature::Channel) {
            let exists = is_of_channel || matches!(self, Arrivals | SystemContent | Delay);
            return (!exists).then_some("a channel has no queue and no servers");
        }
        let limits = [Feature::Capacity, Feature::ClassCapacity, Feature::SystemCapacity];
        match self {
            _ if is_of_channel => Some("only a [channel] has it"),
            _ if self.needs_capacity() && !features.contains_any(&limits) => {
                Some("a buffer without a `capacity` loses nothing")
            }
            AbandonmentRatio if !features.contains(Feature::Patience) => {
                Some("packets without a `patience` never give up")
            }
            DominantPole | PoleCoefficient if features.contains_any(&limits) => {
                Some("only an unlimited queue has it")
            }
            _ => None,
        }
    }

    /// Whether it is an average over packets, not over slots or periods.
    pub(crate) fn is_of_packets(self) -> bool {
        matches!(
            self,
            Self::WaitingTime
                | Self::Delay
                | Self::LossRatio
                | Self::AbandonmentRatio
                | Self::ContentAtArrival
                | Self::QueueAtArrival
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
    /// `None` for all that apply, except `content_at_arrival`, `queue_at_arrival` and `interdeparture`.
    pub metrics: Option<Vec<Metric>>,
    /// Whether the rest of each curve is wanted, beside the thresholds in `at`.
    pub curves: bool,
    /// The length of a slot. Rows stay in slots; figures along a sweep are drawn in seconds too.
    pub slot_seconds: Option<f64>,
}

impl Default for Measure {
    fn default() -> Self {
        Self {
            at: Vec::new(),
            quantiles: vec![1e-3, 1e-6],
            metrics: None,
            curves: true,
            slot_seconds: None,
        }
    }
}

impl Measure {
    /// Whether `metric` is wanted and applies to `model`.
    pub(crate) fn wants(&self, metric: Metric, model: &Model) -> bool {
        self.metrics.as_ref().map_or(metric.is_default(), |listed| listed.contains(&metric))
            && metric.absence(model.features()).is_none()
    }

    /// The metrics that are wanted and apply to `model`, in the order of results, without the figures.
    pub(crate) fn metrics_for(&self, model: &Model) -> Vec<Metric> {
        let observed = Metric::ALL.iter().copied().filter(|metric| !metric.is_figure());
        observed.filter(|metric| self.wants(*metric, model)).collect()
    }

    /// Adds `metric` to what is wanted.
    pub(crate) fn include(&mut self, metric: Metric, model: &Model) {
        let is_wanted = |own: &Metric| *own == metric || self.wants(*own, model);
        if !self.wants(metric, model) {
            self.metrics = Some(Metric::ALL.iter().copied().filter(is_wanted).collect());
        }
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
