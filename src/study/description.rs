//! Describes a scenario without simulating or solving it.

use rayon::prelude::*;

use super::{Study, any_or_first_error};
use crate::Error;
use crate::analytic::{approx, exact};
use crate::model::{Model, Process};
use crate::results::{Description, ModelSummary, PointDescription, SourceInterarrivals};
use crate::scenario::Case;

impl Study {
    /// The figures of each point's model, the methods that apply to it, and what will have no exact value.
    ///
    /// # Errors
    ///
    /// As for [`simulate`](Self::simulate), and [`Error::Cancelled`].
    pub fn describe(&self) -> Result<Description, Error> {
        let plan = self.plan()?;
        let describe = |case: Case| {
            self.monitor.check()?;
            let Case { model, measure, .. } = &case;
            let exact::Plan { method, phases, seconds, omissions, .. } =
                exact::plan(model, measure);
            let engine = match model.trace_slots() {
                Some(_) => "replaying a trace",
                None => plan.simulation(&case)?.engine(),
            };
            Ok(PointDescription {
                model: Some(ModelSummary::of(model)),
                dominant_pole: model.dominant_pole(),
                interarrivals: interarrivals(model),
                phases,
                engine: Some(engine),
                exact_method: method,
                exact_seconds: method.map(|_| seconds),
                approximations: approx::applicable(model),
                omissions,
                ..Default::default()
            })
        };
        let begin = |index| {
            let point = self.point(index);
            match point.case.and_then(describe) {
                Ok(description) => (PointDescription { params: point.params, ..description }, None),
                Err(error) => {
                    (PointDescription { params: point.params, ..Default::default() }, Some(error))
                }
            }
        };
        let outcomes =
            self.on_threads(|| Ok((0..self.points()).into_par_iter().map(begin).collect()))?;
        self.monitor.check()?;
        let points =
            any_or_first_error(outcomes, |point, error| PointDescription { error, ..point })?;
        let heading = self.heading();
        Ok(Description {
            title: heading.title,
            swept: heading.swept,
            points,
            warnings: heading.warnings,
        })
    }
}

fn interarrivals(model: &Model) -> Vec<SourceInterarrivals> {
    let sources = model.sources().filter_map(|(source, classes)| {
        let Process::Markov(chain) = &source.process else { return None };
        let classes = model.classes()[classes].iter().map(|class| class.name.clone()).collect();
        let times = chain.interarrivals();
        Some(SourceInterarrivals { classes, scv: times.scv, correlation: times.correlation })
    });
    sources.collect()
}
