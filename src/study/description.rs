//! What can be said of a scenario without simulating or solving it.

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::Serialize;

use super::Study;
use crate::Error;
use crate::analytic::{approx, exact};
use crate::results::{ModelSummary, Omission, Warning};
use crate::scenario::Case;

#[derive(Debug, Serialize)]
pub(crate) struct Description {
    pub title: Option<String>,
    pub swept: Vec<String>,
    pub points: Vec<PointDescription>,
    pub warnings: Vec<Warning>,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct PointDescription {
    pub params: BTreeMap<String, f64>,
    pub model: Option<ModelSummary>,
    pub dominant_pole: Option<f64>,
    /// Of all sources together, without those that are too rare to matter.
    pub phases: Option<usize>,
    pub engine: Option<&'static str>,
    pub exact_method: Option<&'static str>,
    pub approximations: Vec<&'static str>,
    pub omissions: Vec<Omission>,
    pub error: Option<String>,
}

impl Study {
    pub(crate) fn describe(&self) -> Result<Description, Error> {
        let plan = self.plan()?;
        let describe = |case: Case| {
            let Case { model, measure, .. } = &case;
            let exact::Plan { method, phases, omissions, .. } = exact::plan(model, measure);
            let engine = match model.trace_slots() {
                Some(_) => "replaying a trace",
                None => plan.simulation(&case)?.engine(),
            };
            Ok(PointDescription {
                model: Some(ModelSummary::of(model)),
                dominant_pole: model.dominant_pole(),
                phases,
                engine: Some(engine),
                exact_method: method,
                approximations: approx::applicable(model),
                omissions,
                params: case.params,
                error: None,
            })
        };
        let mut outcomes: Vec<(_, Result<PointDescription, Error>)> = (0..self.points())
            .into_par_iter()
            .map(|index| self.point(index))
            .map(|point| (point.params, point.case.and_then(describe)))
            .collect();
        if outcomes.iter().all(|(_, outcome)| outcome.is_err()) {
            outcomes.swap_remove(0).1?;
        }
        let settle = |(params, outcome): (_, Result<_, Error>)| {
            outcome.unwrap_or_else(|error| PointDescription {
                params,
                error: Some(error.to_string()),
                ..Default::default()
            })
        };
        let heading = self.heading();
        let points = outcomes.into_iter().map(settle).collect();
        Ok(Description {
            title: heading.title,
            swept: heading.swept,
            points,
            warnings: heading.warnings,
        })
    }
}
