//! How the points of a study are simulated.

use std::ops::Range;

use super::Study;
use crate::Error;
use crate::results::Warning;
use crate::scenario::Case;
use crate::simulate::{
    CheckpointStore, Design, Driver, Estimates, InstructionSet, Rule, Simulation, trace,
};

const REPLICATIONS: u64 = 64;
/// For a model whose replications differ for ever, where only their number narrows the intervals.
const REPLICATIONS_WITH_OFFSETS: u64 = 1024;

impl Study {
    /// Checks the settings, and fills in those that were left open.
    pub(crate) fn plan(&self) -> Result<Plan<'_>, Error> {
        let settings = self.settings();
        let replications = settings.replications.unwrap_or_else(|| {
            let keeps_offsets =
                |index| self.point(index).case.is_ok_and(|case| case.model.keeps_offsets());
            if (0..self.points()).any(keeps_offsets) {
                REPLICATIONS_WITH_OFFSETS
            } else {
                REPLICATIONS
            }
        });
        let design = Design {
            seed: settings.seed.unwrap_or(1),
            replications,
            warmup: settings.warmup,
            rare: self.rare,
            plain_engine: self.plain_engine,
        };
        design.check()?;
        let rule = Rule::new(&settings, replications, self.points())?;
        Ok(Plan { study: self, design, rule, set: InstructionSet::detect(self.simd)? })
    }
}

/// How every point of a study is simulated.
pub(crate) struct Plan<'a> {
    study: &'a Study,
    pub design: Design,
    pub rule: Rule,
    set: InstructionSet,
}

impl Plan<'_> {
    pub fn simulation(&self, case: &Case) -> Result<Simulation, Error> {
        Simulation::new(&case.model, &case.measure, self.design, self.set)
    }

    /// Simulates the point at `index`.
    pub fn estimate(
        &self,
        index: usize,
        case: &Case,
        store: Option<&dyn CheckpointStore>,
    ) -> Result<Estimates, Error> {
        let points = self.study.points() as f64;
        let progress = |part: f64| self.study.monitor.report((index as f64 + part) / points);
        progress(0.0);
        if case.model.trace_slots().is_some() {
            return self.replay(case);
        }
        let simulation = self.simulation(case)?;
        self.driver(&simulation, 0..self.design.replications, store, &progress).estimate()
    }

    /// Runs some replications of a point, which make up the `span` of all the work, and saves them.
    /// Returns whether they were finished.
    pub fn work(
        &self,
        case: &Case,
        indices: Range<u64>,
        span: Range<f64>,
        store: &dyn CheckpointStore,
    ) -> Result<bool, Error> {
        let progress =
            |part: f64| self.study.monitor.report(span.start + part * (span.end - span.start));
        progress(0.0);
        self.driver(&self.simulation(case)?, indices, Some(store), &progress).work()
    }

    fn driver<'a>(
        &'a self,
        simulation: &'a Simulation,
        indices: Range<u64>,
        store: Option<&'a dyn CheckpointStore>,
        progress: &'a (dyn Fn(f64) + Sync),
    ) -> Driver<'a> {
        Driver {
            simulation,
            rule: self.rule,
            indices,
            store,
            interrupt: self.study.monitor.flag(),
            progress,
        }
    }

    fn replay(&self, case: &Case) -> Result<Estimates, Error> {
        let stop = || self.study.is_interrupted();
        let (mut findings, record) =
            trace::replay(&case.model, &case.measure, &self.study.settings(), self.set, &stop)?;
        if self.design.rare {
            let warning =
                Warning::new("rare_refused", "a trace holds no rarer events than it shows");
            findings
                .warnings
                .push(warning.remedy("fit a source with `slotq fit`, and give that --rare"));
        }
        Ok(Estimates { findings, record, is_complete: !stop() })
    }
}
