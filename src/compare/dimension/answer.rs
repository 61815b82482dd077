//! What dimensioning found, as `--json` gives it.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};

use super::probe::{Line, Route};
use super::search::Bracket;
use crate::results::{Kind, Row, Side, Warning};

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Dimensioning {
    pub format: u32,
    pub version: &'static str,
    pub title: Option<String>,
    pub scenario: String,
    /// Parameters that were set from outside the scenario, as they were written.
    pub set: BTreeMap<String, String>,
    pub vary: String,
    pub range: [f64; 2],
    #[serde(rename = "whole")]
    pub is_whole: bool,
    pub require: Vec<String>,
    pub swept: Vec<String>,
    /// By point of the sweep, and then by method, the exact one first.
    pub answers: Vec<Answer>,
    pub warnings: Vec<Warning>,
}

/// Which value that meets the requirement is the last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Goal {
    Largest,
    Least,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Standing {
    /// The value meets the requirement, and the next does not.
    Found,
    /// The value is the end of the range, which meets it throughout.
    AlwaysMet,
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

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Answer {
    pub method: &'static str,
    pub kind: Kind,
    /// The last value that meets the requirement.
    #[serde(serialize_with = "whole_without_fraction")]
    pub value: Option<f64>,
    /// For a simulation, the answers that the two ends of its 95% intervals give. One that lies beyond
    /// the range is `None`.
    #[serde(serialize_with = "whole_without_fraction")]
    pub low: Option<f64>,
    #[serde(serialize_with = "whole_without_fraction")]
    pub high: Option<f64>,
    #[serde(rename = "status")]
    pub standing: Standing,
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
pub(crate) struct Evidence {
    pub at: f64,
    #[serde(rename = "unstable")]
    pub is_unstable: bool,
    /// The required quantities.
    pub rows: Vec<Row>,
}

fn whole_without_fraction<S: Serializer>(
    value: &Option<f64>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match *value {
        Some(x) if x.fract() == 0.0 => serializer.serialize_i64(x as i64),
        other => other.serialize(serializer),
    }
}

impl Answer {
    pub(super) fn new(line: &Line, route: Route, bracket: &Bracket) -> Self {
        let evidence = |at: f64| {
            let probe = line.recall(route, at)?;
            let rows = probe.checks.iter().filter_map(|check| check.row.clone()).collect();
            Some(Evidence { at, is_unstable: probe.is_unstable, rows })
        };
        let standing = match (bracket.meets, bracket.fails, bracket.unknown) {
            (_, _, Some(_)) => Standing::Undecided,
            (Some(_), Some(_), _) => Standing::Found,
            (Some(_), None, _) => Standing::AlwaysMet,
            (None, _, _) => Standing::NeverMet,
        };
        let reason = bracket.unknown.map(|at| {
            let probe = line.recall(route, at).unwrap_or_default();
            let cause = match (route, probe.findings.omissions.first()) {
                (Route::Simulation, _) if probe.checks.iter().all(|check| check.row.is_some()) => {
                    "the run is too short to tell; give it more --slots or --time, with --rare for a rare event"
                }
                (_, Some(omission)) => &omission.reason,
                (_, None) => "it does not give the required quantity",
            };
            format!("at {} = {at}, {cause}", line.axis.name)
        });
        Self {
            method: route.name(),
            kind: route.kind(),
            value: bracket.meets.filter(|_| standing != Standing::Undecided),
            low: None,
            high: None,
            standing,
            goal: bracket.goal,
            side: if let Route::Formula(method) = route { method.side } else { None },
            params: line.params.clone(),
            meets: bracket.meets.and_then(evidence),
            fails: bracket.fails.and_then(evidence),
            reason,
        }
    }

    /// Adds the interval from the searches in which the whole of each interval, and any of it, must meet
    /// the requirement.
    pub(super) fn between(mut self, surely: &Bracket, possibly: &Bracket) -> Self {
        let cautious = surely.meets.filter(|_| surely.goal == self.goal);
        let hopeful = possibly.fails.and(possibly.meets).filter(|_| possibly.goal == self.goal);
        // Noise can make the three searches cross, so the interval is made to hold the estimate.
        let (low, high) =
            if self.goal == Goal::Largest { (cautious, hopeful) } else { (hopeful, cautious) };
        self.low = low.map(|low| low.min(self.value.unwrap_or(low)));
        self.high = high.map(|high| high.max(self.value.unwrap_or(high)));
        self
    }
}
