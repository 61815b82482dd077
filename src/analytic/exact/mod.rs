//! Exact solutions. `docs/exact.md` has the methods, their limits, and what is exact for which model.
//!
//! [`traffic`] makes one Markov chain of the sources. A [`route`] then solves the buffer, as a
//! [`walk`] where the queue has no limit and as a [`chain`] otherwise, and writes on a [`sheet`].

mod chain;
mod dense;
mod duration;
mod law;
mod limits;
mod plan;
mod poly;
mod route;
mod sheet;
mod traffic;
mod walk;

pub(crate) use plan::{Plan, plan};
pub(crate) use route::boundary::{BoundaryPhase, boundary};

use crate::model::{Measure, Metric, Model, Process};
use crate::results::Findings;
use limits::Refusal;
use plan::Attempt;
use sheet::{DEEPEST, Sheet};

/// The operations that may go into resolving a value below the usual depth: a few seconds.
const DEEPER_WORK: f64 = limits::WORK / 20.0;

/// Every row of `measure` that can be had exactly, and the reason for each that cannot.
pub(crate) fn solve(model: &Model, measure: &Measure) -> Findings {
    let mut findings = Findings::default();
    let has_trace = model.sources().any(|(source, _)| matches!(source.process, Process::Trace(_)));
    if measure.wants(Metric::Arrivals, model) && !has_trace {
        let arrivals = |depth| {
            let mut sheet = Sheet::new(model, measure, "generating functions", depth);
            route::arrivals::solve(plan::negligible(model, depth), &mut sheet);
            sheet
        };
        findings = deepened(arrivals(plan::wanted_depth(measure)), |depth| Some(arrivals(depth)));
    }
    if measure.metrics_for(model).iter().any(|&metric| metric != Metric::Arrivals) {
        let solve_to = |depth, most_work| buffer(model, measure, depth, most_work);
        match plan::deepest_possible(measure, |depth| solve_to(depth, f64::INFINITY)) {
            Ok((_, sheet)) => {
                findings.add(deepened(sheet, |depth| solve_to(depth, DEEPER_WORK).ok()))
            }
            Err(refusal) => findings.add(means(model, measure, refusal)),
        }
    }
    findings.rows.sort_by_key(|row| row.quantity.metric);
    findings
}

fn buffer<'a>(
    model: &'a Model,
    measure: &'a Measure,
    depth: f64,
    most_work: f64,
) -> Result<Sheet<'a>, Refusal> {
    let Attempt { route, traffic, work } = Attempt::new(model, depth)?;
    if work > most_work {
        return Err(Refusal::too_large("it takes too long to solve deeper"));
    }
    let mut sheet = Sheet::new(model, measure, route.method(), depth);
    sheet.findings.omissions = plan::gaps(model, measure, route, depth);
    route.solve(&traffic.connected()?, &mut sheet)?;
    Ok(sheet)
}

/// What is left of a model whose distributions are out of reach.
fn means(model: &Model, measure: &Measure, refusal: Refusal) -> Findings {
    let mut sheet = Sheet::new(model, measure, route::means::METHOD, route::means::DEPTH);
    let outcome = route::means::afford(model).map(|()| route::means::solve(&mut sheet));
    let omissions = match outcome {
        Some(Ok(())) => plan::only_means(model, measure, refusal),
        Some(Err(Refusal { reason, is_size: false })) => plan::refused(
            model,
            measure,
            Refusal::no_method(format!("{}; {reason}", refusal.reason)),
        ),
        _ => plan::refused(model, measure, refusal),
    };
    sheet.findings.omissions.extend(omissions);
    sheet.findings
}

/// Solves again with a deeper cut while a value that was asked for lies below the present one.
fn deepened<'a>(mut sheet: Sheet<'a>, solve_to: impl Fn(f64) -> Option<Sheet<'a>>) -> Findings {
    while let Some(size) = sheet.unresolved.filter(|_| sheet.depth > DEEPEST) {
        // A value that the cut has swamped says nothing of its size.
        let enough = if size > 1e-12 * sheet.depth {
            (size.min(sheet.depth) / 1e3).max(DEEPEST)
        } else {
            DEEPEST
        };
        let halfway = Some((enough * sheet.depth).sqrt())
            .filter(|_| enough == DEEPEST && sheet.depth > 1e-60);
        match solve_to(enough).or_else(|| solve_to(halfway?)) {
            Some(deeper) => sheet = deeper,
            None => break,
        }
    }
    sheet.findings
}
