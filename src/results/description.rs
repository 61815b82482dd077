//! What can be said of a scenario without simulating or solving it.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{ModelSummary, Omission, Warning};

/// What [`Study::describe`](crate::Study::describe) gives.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// The scenario's title.
    pub title: Option<String>,
    /// The parameters that vary between the points.
    pub swept: Vec<String>,
    /// One point, or one for each step of a sweep.
    pub points: Vec<PointDescription>,
    /// Warnings about the whole.
    pub warnings: Vec<Warning>,
}

/// One model, and the methods that apply to it.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct PointDescription {
    /// The value of every parameter.
    pub params: BTreeMap<String, f64>,
    /// The model in brief; `None` with an `error`.
    pub model: Option<ModelSummary>,
    /// See [`Model::dominant_pole`](crate::model::Model::dominant_pole).
    pub dominant_pole: Option<f64>,
    /// For each Markov source, the times between the arrivals of one copy.
    pub interarrivals: Vec<SourceInterarrivals>,
    /// Of all sources together, without those that are too rare to matter.
    pub phases: Option<usize>,
    /// The engine that would simulate it.
    pub engine: Option<&'static str>,
    /// The method that would solve it.
    pub exact_method: Option<&'static str>,
    /// The rough time that this takes on one core.
    pub exact_seconds: Option<f64>,
    /// The approximations and bounds that apply.
    pub approximations: Vec<&'static str>,
    /// What has no exact method, and why.
    pub omissions: Vec<Omission>,
    /// Why this point of a sweep has no model.
    pub error: Option<String>,
}

/// The times between the slots in which one copy of a source brings packets.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SourceInterarrivals {
    /// The source's classes.
    pub classes: Vec<String>,
    /// Their squared coefficient of variation.
    pub scv: f64,
    /// Their correlation at lag 1; `None` if they are constant.
    pub correlation: Option<f64>,
}
