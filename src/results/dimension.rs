//! What dimensioning found.

use std::collections::BTreeMap;

use serde::Serialize;

use super::row::whole_without_fraction;
use super::{Kind, Row, Side, Warning};

/// What [`Study::dimension`](crate::Study::dimension) gives.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Dimensioning {
    /// The version of this format.
    pub format: u32,
    /// The version of slotq that wrote it.
    pub version: &'static str,
    /// The scenario's title.
    pub title: Option<String>,
    /// The scenario's text.
    pub scenario: String,
    /// Parameters that were set from outside the scenario, as they were written.
    pub set: BTreeMap<String, String>,
    /// The parameter that was varied.
    pub vary: String,
    /// Its least and greatest value.
    pub range: [f64; 2],
    /// Whether it takes whole numbers only.
    #[serde(rename = "whole")]
    pub is_whole: bool,
    /// The conditions, as they were written.
    pub require: Vec<String>,
    /// The other parameters that vary between the answers.
    pub swept: Vec<String>,
    /// By point of the sweep, and then by method, the exact one first.
    pub answers: Vec<Answer>,
    /// By point of the sweep, the linear rule for each requirement that has one.
    pub admission_rules: Vec<AdmissionRule>,
    /// What the reader should know before trusting the answers.
    pub warnings: Vec<Warning>,
}

impl Dimensioning {
    /// Whether any method has an answer.
    pub fn is_answered(&self) -> bool {
        self.answers.iter().any(|answer| answer.standing != Standing::Undecided)
    }
}

/// Which value that meets the requirement is sought.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// As for a load.
    Largest,
    /// As for a capacity.
    Least,
}

/// How a search ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Standing {
    /// The value meets the requirement, and the next does not.
    Found,
    /// The value is the end of the range, which meets it throughout.
    AlwaysMet,
    /// No value in the range meets it.
    NeverMet,
    /// The method has no value where it would be needed.
    Undecided,
}

impl Standing {
    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Found => "found",
            Self::AlwaysMet => "always_met",
            Self::NeverMet => "never_met",
            Self::Undecided => "undecided",
        }
    }
}

/// What one method found at one point of the sweep.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Answer {
    /// `exact`, `simulation`, or the name of a formula.
    pub method: &'static str,
    /// The kind of its rows.
    pub kind: Kind,
    /// The last value that meets the requirement.
    #[serde(serialize_with = "whole_without_fraction")]
    pub value: Option<f64>,
    /// For a simulation, the lower of the answers that the two ends of its 95% intervals give; `None` if it
    /// lies beyond the range.
    #[serde(serialize_with = "whole_without_fraction")]
    pub low: Option<f64>,
    /// The higher of those answers.
    #[serde(serialize_with = "whole_without_fraction")]
    pub high: Option<f64>,
    /// How the search ended.
    #[serde(rename = "status")]
    pub standing: Standing,
    /// Which value was sought.
    pub goal: Goal,
    /// For a bound, the side of the required quantity on which it lies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub side: Option<Side>,
    /// The swept parameters.
    pub params: BTreeMap<String, f64>,
    /// The last value that was seen to meet the requirement.
    pub meets: Option<Evidence>,
    /// The first that was seen to fail it.
    pub fails: Option<Evidence>,
    /// Why it is undecided.
    pub reason: Option<String>,
}

/// What a method gave at one value of the parameter.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Evidence {
    /// The value of the parameter.
    pub at: f64,
    /// Whether the model has no steady state there.
    #[serde(rename = "unstable")]
    pub is_unstable: bool,
    /// The required quantities.
    pub rows: Vec<Row>,
}

/// Admits sources while the sum of their effective bandwidths is at most `capacity`: equation (23) of
/// Kontovasilis et al., *Performance of telecommunication systems: selected groups*.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AdmissionRule {
    /// The swept parameters.
    pub params: BTreeMap<String, f64>,
    /// The condition, as it was written.
    pub require: String,
    /// The number of servers.
    pub capacity: f64,
    /// The effective bandwidth of one copy of each source, in servers, by the name of its class.
    pub bandwidths: BTreeMap<String, f64>,
}
