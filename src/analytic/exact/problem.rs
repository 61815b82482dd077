//! What a route is asked to solve.

use super::items::Item;
use super::limits::Refusal;
use super::traffic::Traffic;
use crate::model::{Measure, Metric, Model};
use crate::progress::Monitor;
use std::cell::OnceCell;

/// What is cut lies this far below the depth. An event that is cut can disturb the buffer for many
/// slots, and there are many such events; six digits must be left after both.
const MARGIN: f64 = 1e-12;

pub struct Problem<'a> {
    pub model: &'a Model,
    pub measure: &'a Measure,
    /// Probabilities from this on must be right to a part in a million.
    pub depth: f64,
    /// The probability in a slot of what may be cut.
    pub negligible: f64,
    pub monitor: Monitor,
    /// What is asked of this route, in ascending order.
    pub items: Vec<Item>,
    traffic: OnceCell<Result<Traffic, Refusal>>,
}

impl<'a> Problem<'a> {
    pub fn new(model: &'a Model, measure: &'a Measure, depth: f64, items: Vec<Item>) -> Self {
        let (negligible, monitor) = (negligible(model, depth), Monitor::default());
        Self { model, measure, depth, negligible, monitor, items, traffic: OnceCell::new() }
    }

    pub fn wants(&self, metric: Metric) -> bool {
        self.items.iter().any(|item| item.metric == metric)
    }

    pub fn wants_any(&self, metrics: &[Metric]) -> bool {
        metrics.iter().any(|&metric| self.wants(metric))
    }

    /// The phases of the sources, for estimating costs.
    pub fn traffic(&self) -> Result<&Traffic, Refusal> {
        let find = || {
            let traffic = Traffic::of(self.model, self.negligible, &self.monitor)?;
            traffic.check_batches().map(|()| traffic)
        };
        self.traffic.get_or_init(find).as_ref().map_err(Clone::clone)
    }

    /// The phases of the sources, for solving.
    pub fn connected_traffic(&self) -> Result<Traffic, Refusal> {
        Traffic { monitor: self.monitor.part(0.0..0.6), ..self.traffic()?.clone() }.connected()
    }

    /// The number of phases, if the route has asked for them.
    pub fn phases(&self) -> Option<usize> {
        Some(self.traffic.get()?.as_ref().ok()?.phases.len())
    }
}

/// The probability in a slot of what may be cut.
pub fn negligible(model: &Model, depth: f64) -> f64 {
    let rates = model.classes().iter().map(|class| class.rate).filter(|&rate| rate > 0.0);
    (depth * MARGIN * rates.fold(1.0, f64::min)).max(1e-140)
}
