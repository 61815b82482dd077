//! Simulates one value of the parameter. Most values lie far from the answer, where a short run decides.

use crate::model::{Measure, Model, RunSettings};
use crate::results::{Findings, Row, Status};
use crate::{Error, Monitor, Study};

/// A pilot run takes this many of the model's slowest time scales, so that its intervals can be trusted.
const TIME_SCALES: f64 = 4000.0;
const FEWEST_SLOTS: f64 = 1e6;
/// A longer one would save little.
const MOST_SLOTS: u64 = 30_000_000;
/// About so many runs of a search lie close enough to its answer to take their full share of the time.
const FULL_RUNS: f64 = 10.0;

/// Every run has the same seed, so that neighbouring values err alike.
pub(super) struct Simulator<'a> {
    study: &'a Study,
    full: RunSettings,
}

impl<'a> Simulator<'a> {
    /// Faulty settings are an error here, and not later a reason that the simulation is undecided.
    pub fn new(study: &'a Study) -> Result<Self, Error> {
        study.plan()?;
        let mut full = study.settings();
        full.time = full.time.map(|time| time.div_f64(FULL_RUNS * study.points() as f64));
        Ok(Self { study, full })
    }

    pub fn monitor(&self) -> &Monitor {
        self.study.monitor()
    }

    /// A run by the user's own stopping rule.
    pub fn run(&self, model: &Model, measure: &Measure) -> Result<Findings, Error> {
        self.run_with(model, measure, self.full.clone())
    }

    /// A short run, unless it would not be much shorter than the full one.
    pub fn pilot(&self, model: &Model, measure: &Measure) -> Option<Findings> {
        let slots = (TIME_SCALES * model.time_scale()).max(FEWEST_SLOTS) as u64;
        let most = self.full.slots.map_or(MOST_SLOTS, |full| MOST_SLOTS.min(full / 4));
        let is_short = slots <= most && model.trace_slots().is_none();
        let settings =
            RunSettings { slots: Some(slots), precision: None, time: None, ..self.full.clone() };
        is_short.then(|| self.run_with(model, measure, settings).ok())?
    }

    fn run_with(
        &self,
        model: &Model,
        measure: &Measure,
        settings: RunSettings,
    ) -> Result<Findings, Error> {
        let study = self.study.with_model(model, measure).with_settings(settings);
        Ok(study.plan()?.estimate(0, &study.first_case()?, None)?.findings)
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
