//! Simulates one value of the parameter. Most values lie far from the answer, where a short run decides.

use crate::Error;
use crate::model::{Measure, Model};
use crate::results::{Findings, Row, Status};

/// A pilot run takes this many of the model's slowest time scales, so that its intervals can be trusted.
const TIME_SCALES: f64 = 4000.0;
const FEWEST_SLOTS: f64 = 1e6;
/// A longer one would save little.
const MOST_SLOTS: u64 = 30_000_000;

/// Simulates a model for so many slots, or with `None` by the user's own stopping rule. It should use the
/// same seed each time, so that neighbouring values err alike.
type Run<'a> = &'a (dyn Fn(&Model, &Measure, Option<u64>) -> Result<Findings, Error> + Sync);

#[derive(Clone, Copy)]
pub(crate) struct Simulator<'a> {
    pub run: Run<'a>,
    /// The most slots that the user's rule allows a run.
    pub slots: Option<u64>,
}

impl Simulator<'_> {
    /// A short run, unless it would not be much shorter than the full one.
    pub(super) fn pilot(&self, model: &Model, measure: &Measure) -> Option<Findings> {
        let slots = (TIME_SCALES * model.time_scale()).max(FEWEST_SLOTS) as u64;
        let most = self.slots.map_or(MOST_SLOTS, |full| MOST_SLOTS.min(full / 4));
        let is_short = slots <= most && model.trace_slots().is_none();
        is_short.then(|| (self.run)(model, measure, Some(slots)).ok())?
    }
}

/// Whether `limit` is so far from an estimate that no longer run would put it on the other side: beyond
/// three times its 95% interval, and a tenth of its value.
pub(super) fn is_clear_of(row: &Row, limit: f64) -> bool {
    let reach = |end: f64| 3.0 * (end - row.value).abs() + 0.1 * row.value;
    let end = if limit > row.value { row.high } else { row.low };
    row.status != Some(Status::Unreliable)
        && end.is_some_and(|end| (limit - row.value).abs() > reach(end))
}
