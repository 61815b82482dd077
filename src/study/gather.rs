//! Puts the exact rows, the estimates and the claims of every point together, and judges them.

use std::time::Instant;

use rayon::prelude::*;

use super::{MOST_POINTS_WITH_CURVES, Study, any_or_first_error};
use crate::analytic::{approx, exact};
use crate::compare::judge;
use crate::results::{FORMAT, Findings, Kind, ModelSummary, Point, Results, Statistic, Warning};
use crate::scenario::{Case, Claim};
use crate::simulate::Estimates;
use crate::{Error, Monitor};

/// Gives the estimates of the point at an index.
pub(crate) type Estimator<'a> =
    &'a mut (dyn FnMut(usize, &Case) -> Result<Estimates, Error> + Send);

impl Study {
    pub(crate) fn gather(
        &self,
        solves: bool,
        estimator: Option<Estimator<'_>>,
    ) -> Result<Results, Error> {
        let clock = Instant::now();
        let mut results = self.heading();
        self.on_threads(|| self.fill(&mut results, solves, estimator))?;
        judge(&mut results);
        results.seconds = Some(clock.elapsed().as_secs_f64());
        Ok(results)
    }

    pub(super) fn heading(&self) -> Results {
        let mut results = Results {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            ..Results::default()
        };
        if let Some(scenario) = self.scenario() {
            results.title = scenario.title().map(str::to_owned);
            results.scenario = Some(scenario.text().to_owned());
            results.set = scenario.overrides.clone();
            results.swept = scenario.swept();
            results.warnings = scenario.warnings();
        }
        if self.points() > MOST_POINTS_WITH_CURVES {
            let message = format!(
                "a sweep of more than {MOST_POINTS_WITH_CURVES} points keeps no whole curves"
            );
            let remedy = "list the thresholds that you need in `at` of [measure]";
            results.warnings.push(Warning::new("no_curves", message).remedy(remedy));
        }
        results
    }

    fn fill(
        &self,
        results: &mut Results,
        solves: bool,
        mut estimator: Option<Estimator<'_>>,
    ) -> Result<(), Error> {
        // Solving comes first, so that an interrupted simulation has its exact values beside it.
        let whole = if estimator.is_some() { &self.solver_monitor } else { &self.monitor };
        let mut outcomes: Vec<(Point, Option<Error>)> = (whole.parts(self.points()))
            .into_par_iter()
            .enumerate()
            .with_max_len(1)
            .map(|(index, monitor)| self.begin(index, solves.then_some(&monitor)))
            .collect();
        let is_unsolved = solves && self.is_interrupted();
        let mut unfinished = 0;
        for (index, (point, fault)) in
            outcomes.iter_mut().enumerate().filter(|(_, (_, fault))| fault.is_none())
        {
            // Built again, since the models of a long sweep may not fit in memory together.
            let case = self.point(index).case?;
            match estimator.as_mut() {
                None => {}
                Some(_) if unfinished > 0 && self.is_interrupted() => unfinished += 1,
                Some(estimator) => match estimator(index, &case) {
                    Ok(Estimates { findings, record, is_complete }) => {
                        point.add(findings);
                        point.run = Some(record);
                        unfinished += usize::from(!is_complete);
                    }
                    Err(error @ Error::Io { .. }) => return Err(error),
                    Err(error) => *fault = Some(error),
                },
            }
            for claim in &case.claims {
                point.add(claim_findings(claim, &case, point));
            }
            point.rows.sort_by_key(|row| row.kind);
        }
        results.points = any_or_first_error(outcomes, |point, error| Point {
            params: point.params,
            error,
            ..Point::default()
        })?;
        results.incomplete = (unfinished > 0).then(|| match self.points() {
            1 => "the simulation was stopped early".into(),
            points => format!(
                "the simulation was stopped with {unfinished} of {points} points unfinished"
            ),
        });
        if is_unsolved {
            let rest = results.incomplete.take().map(|rest| format!(", and {rest}"));
            results.incomplete =
                Some(format!("the exact solver was stopped{}", rest.unwrap_or_default()));
        }
        Ok(())
    }

    /// The point without its estimates, or the reason why it has no model.
    fn begin(&self, index: usize, solver: Option<&Monitor>) -> (Point, Option<Error>) {
        let found = self.point(index);
        let mut point = Point { params: found.params, ..Point::default() };
        let Case { model, measure, .. } = match found.case {
            Ok(case) => case,
            Err(error) => return (point, Some(error)),
        };
        point.model = Some(ModelSummary::of(&model));
        (point.at, point.slot_seconds) = (measure.at.clone(), measure.slot_seconds);
        point.warnings.extend(self.steady_state(index, &model).check().ok().flatten());
        let Some(monitor) = solver else { return (point, None) };
        let solution = exact::solve_monitored(&model, &measure, monitor);
        if !monitor.is_cancelled() {
            point.add(solution);
            let exact: Vec<_> =
                point.rows.iter().filter(|row| row.kind == Kind::Exact).cloned().collect();
            point.add(approx::approximate(&model, &measure, &exact));
            monitor.report(1.0);
        }
        (point, None)
    }
}

/// A claim's rows, at the thresholds at which there is something to hold them against.
fn claim_findings(claim: &Claim, case: &Case, point: &Point) -> Findings {
    let references =
        point.rows.iter().filter(|row| matches!(row.kind, Kind::Exact | Kind::Estimate));
    let mut thresholds: Vec<u64> = references
        .map(|row| &row.quantity)
        .filter(|own| (own.metric, own.statistic) == (claim.metric, Statistic::Ccdf))
        .filter(|own| own.class == claim.class)
        .filter_map(|own| own.at.map(|at| at as u64))
        .chain(case.measure.at.iter().copied())
        .collect();
    thresholds.sort_unstable();
    thresholds.dedup();
    let mut findings = claim.findings(&case.measure, &thresholds);
    findings.rows.iter_mut().for_each(|row| row.tolerance = claim.tolerance);
    findings
}
