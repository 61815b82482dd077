//! Results: the rows, and what is needed to judge and repeat them.

mod description;
mod dimension;
mod group;
mod load;
mod row;
mod verdict;
pub(crate) mod words;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use crate::model::Metric;
use crate::model::Model;
pub use description::{Description, PointDescription, SourceInterarrivals};
pub use dimension::{AdmissionRule, Answer, Dimensioning, Evidence, Goal, Standing};
pub(crate) use group::{Curve, RowGroup};
pub use row::{Kind, Quantity, Row, Side, Statistic, Status};
pub use verdict::{Agreement, Deviation, Exception, Lean, Outcome, Score, Stretch, Verdict};

/// The version of the result format.
pub const FORMAT: u32 = 1;

/// Everything that a command found.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Results {
    /// The version of this format.
    pub format: u32,
    /// The version of slotq that wrote it.
    #[serde(default)]
    pub version: String,
    /// The scenario's title.
    pub title: Option<String>,
    /// The scenario's text.
    pub scenario: Option<String>,
    /// Parameters that were set from outside the scenario, as they were written.
    #[serde(default)]
    pub set: BTreeMap<String, String>,
    /// The parameters that vary between the points.
    #[serde(default)]
    pub swept: Vec<String>,
    /// The judgement of the whole; `None` when there was nothing to judge.
    pub verdict: Option<Verdict>,
    /// One point, or one for each step of a sweep.
    pub points: Vec<Point>,
    /// Warnings about the whole.
    #[serde(default)]
    pub warnings: Vec<Warning>,
    /// Set when the run was stopped early or shards were missing: says what is lacking.
    pub incomplete: Option<String>,
    /// Wall-clock seconds that the command took.
    pub seconds: Option<f64>,
}

impl Results {
    /// Whether a disagreement, a broken bound or a false claim was found.
    pub fn failed(&self) -> bool {
        self.verdict.as_ref().is_some_and(|verdict| !verdict.passed)
    }
}

/// The results for one model.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Point {
    /// The value of every parameter.
    pub params: BTreeMap<String, f64>,
    /// The model in brief; `None` with an `error`.
    pub model: Option<ModelSummary>,
    /// The thresholds that were asked for by name.
    pub at: Vec<u64>,
    /// The length of a slot, if the scenario gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slot_seconds: Option<f64>,
    /// How the simulation ran, if there was one.
    pub run: Option<RunRecord>,
    /// The values.
    pub rows: Vec<Row>,
    /// How well each approximation, bound and claim does.
    pub scores: Vec<Score>,
    /// The estimates whose judgement does not follow from their status.
    pub exceptions: Vec<Exception>,
    /// What the reader should know before trusting them.
    pub warnings: Vec<Warning>,
    /// What is missing, and why.
    pub omissions: Vec<Omission>,
    /// Why this point of a sweep has no rows.
    pub error: Option<String>,
}

impl Point {
    /// The first row of this kind about `quantity`, preferring one that has no [`Status`].
    pub fn row(&self, kind: Kind, quantity: &Quantity) -> Option<&Row> {
        self.rows
            .iter()
            .filter(|row| row.kind == kind && row.quantity == *quantity)
            .min_by_key(|row| row.status.is_some())
    }

    pub(crate) fn add(&mut self, findings: Findings) {
        self.rows.extend(findings.rows);
        self.warnings.extend(findings.warnings);
        self.omissions.extend(findings.omissions);
    }
}

/// A model in a few figures and words.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelSummary {
    /// One sentence on the buffer, then one on each source.
    pub words: Vec<String>,
    /// The names of the classes.
    pub classes: Vec<String>,
    /// The work offered in a slot, for each server.
    pub load: f64,
    /// Packets offered in a slot.
    pub arrival_rate: f64,
    /// See [`Model::burst_factor`](crate::model::Model::burst_factor).
    pub burst_factor: Option<f64>,
    /// See [`Model::skew_factor`](crate::model::Model::skew_factor).
    pub skew_factor: Option<f64>,
    /// The slowest time scale, in slots.
    pub time_scale: f64,
}

impl ModelSummary {
    pub(crate) fn of(model: &Model) -> Self {
        Self {
            words: model.words(),
            classes: model.classes().iter().map(|class| class.name.clone()).collect(),
            load: model.load(),
            arrival_rate: model.arrival_rate(),
            burst_factor: model.burst_factor(),
            skew_factor: model.skew_factor(),
            time_scale: model.time_scale().min(f64::MAX),
        }
    }
}

/// What repeats a simulation, beside the scenario.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunRecord {
    /// The seed.
    pub seed: u64,
    /// Measured slots, over all replications.
    pub slots: u64,
    /// Independent replications.
    pub replications: u64,
    /// Slots that each replication ran before it measured.
    pub warmup: u64,
    /// The engine that ran.
    pub engine: String,
    /// Whether rare events were estimated too.
    pub rare: bool,
}

/// Something to know before trusting a result.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// A stable snake_case word for programs.
    pub code: String,
    /// What is the matter.
    pub message: String,
    /// What to change.
    pub remedy: Option<String>,
}

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.into(), message: message.into(), remedy: None }
    }

    pub(crate) fn remedy(self, remedy: impl Into<String>) -> Self {
        Self { remedy: Some(remedy.into()), ..self }
    }
}

impl std::fmt::Display for Warning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.remedy {
            Some(remedy) => write!(f, "{}; {remedy}", self.message.trim_end_matches('.')),
            None => f.write_str(&self.message),
        }
    }
}

/// A result that a method did not give.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Omission {
    /// The kind of the missing rows.
    pub kind: Kind,
    /// What is missing: a method's name, or metrics and statistics in words.
    pub what: String,
    /// Why.
    pub reason: String,
}

impl Omission {
    pub(crate) fn new(kind: Kind, what: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { kind, what: what.into(), reason: reason.into() }
    }
}

/// What one method adds to a point.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Findings {
    pub rows: Vec<Row>,
    pub warnings: Vec<Warning>,
    pub omissions: Vec<Omission>,
}

impl Findings {
    pub fn add(&mut self, other: Self) {
        self.rows.extend(other.rows);
        self.warnings.extend(other.warnings);
        self.omissions.extend(other.omissions);
    }
}
