//! What a comparison concluded: the verdict on the whole, and the score of each formula.

use serde::{Deserialize, Serialize};

use super::{Kind, Metric, Quantity, Side, Statistic};

/// The judgement of a whole result.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verdict {
    /// False when the simulation and the exact solution disagree, a bound is broken, or a claim is
    /// shown to be outside its tolerance.
    pub passed: bool,
    /// How the simulation stands to the exact solution; `None` when only one was asked for.
    pub outcome: Option<Outcome>,
    /// The verdict in a sentence or two.
    pub summary: String,
    /// The evidence: the worst rows, and how each claim fared.
    pub details: Vec<String>,
    /// Estimates that were precise enough to test their exact value.
    pub compared: usize,
    /// Estimates that have an exact value, but were too uncertain to test it.
    pub uncertain: usize,
    /// Estimates that contradict their exact value.
    pub disagreeing: usize,
}

/// How the simulation stands to the exact solution.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// Chance explains every difference.
    Agree,
    /// Some difference is beyond chance.
    Disagree,
    /// Too little could be compared, or the run may have missed rare events that matter.
    Inconclusive,
}

/// How one estimate stands to its exact value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Agreement {
    /// Chance explains the difference.
    Agrees,
    /// The estimate is too imprecise for a test.
    Uncertain,
    /// The two are far apart, but rare events that the run missed could explain it.
    Doubtful,
    /// The difference is beyond chance.
    Disagrees,
}

impl Agreement {
    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Agrees => "agrees",
            Self::Uncertain => "uncertain",
            Self::Doubtful => "doubtful",
            Self::Disagrees => "disagrees",
        }
    }
}

/// An estimate that has an exact value and was judged otherwise than its status implies: one without a
/// status [agrees](Agreement::Agrees), and one with a status is [uncertain](Agreement::Uncertain).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Exception {
    /// What the estimate is of.
    #[serde(flatten)]
    pub quantity: Quantity,
    /// The estimate's method.
    pub method: String,
    /// How it was judged.
    pub agreement: Agreement,
}

/// How well an approximation, a bound or a claim gives one statistic, over all its thresholds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Score {
    /// The metric.
    pub metric: Metric,
    /// The class, or `None` for all packets.
    pub class: Option<String>,
    /// The statistic.
    pub statistic: Statistic,
    /// The kind of the scored rows.
    pub kind: Kind,
    /// Their method, or the name of the claim.
    pub method: String,
    /// For a bound, the side on which it should lie.
    pub side: Option<Side>,
    /// For a claim, the relative error beyond which it fails.
    pub tolerance: Option<f64>,
    /// What they were held against: exact values, or else estimates.
    pub against: Kind,
    /// How many rows had such a reference.
    pub compared: usize,
    /// The row that is furthest from its reference.
    pub worst: Deviation,
    /// The row at the largest threshold.
    pub last: Deviation,
    /// The side on which the formula errs.
    pub lean: Lean,
    /// The thresholds of a ccdf at which it is within 1%.
    pub within_1_percent: Option<Stretch>,
    /// The thresholds of a ccdf at which it is within 10%.
    pub within_10_percent: Option<Stretch>,
    /// The row that most clearly breaks a bound or a claim's tolerance. It fails the run.
    pub breach: Option<Deviation>,
}

/// A formula's value beside its reference.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deviation {
    /// The row's `at`.
    pub at: Option<f64>,
    /// The formula's value.
    pub value: f64,
    /// The exact value, or the estimate.
    pub reference: f64,
    /// `value / reference - 1`, where that is finite.
    pub error: Option<f64>,
}

impl Deviation {
    pub(crate) fn new(at: Option<f64>, value: f64, reference: f64) -> Self {
        let error = if value == reference { 0.0 } else { value / reference - 1.0 };
        Self { at, value, reference, error: error.is_finite().then_some(error) }
    }

    /// The size of the logarithm of the ratio, by which half and double are equally wrong.
    pub(crate) fn size(&self) -> f64 {
        match self.error {
            Some(0.0) => 0.0,
            Some(_) if self.value > 0.0 => (self.value.ln() - self.reference.ln()).abs(),
            _ => f64::INFINITY,
        }
    }
}

/// The side on which a formula errs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Lean {
    /// It cannot be told from its reference.
    Neither,
    /// It makes the buffer look worse than it is.
    Safe,
    /// It makes the buffer look better than it is.
    Optimistic,
    /// Safe in places and optimistic in others.
    Mixed,
}

impl Lean {
    /// The lean of two sets of rows together.
    pub(crate) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Neither, lean) | (lean, Self::Neither) => lean,
            _ if self == other => self,
            _ => Self::Mixed,
        }
    }
}

/// A range of thresholds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stretch {
    /// The first.
    pub from: f64,
    /// The last; `None` when the stretch runs to the end of the exact curve.
    pub to: Option<f64>,
}
