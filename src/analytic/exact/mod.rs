//! Exact solutions. `docs/exact.md` has the methods, their limits, and what is exact for which model.
//!
//! [`traffic`] makes one Markov chain of the sources. A [`route`] then solves the buffer, as a
//! [`walk`] where the queue has no limit and as a [`chain`] otherwise, and writes on a [`rows`].

mod law;
mod level_chain;
mod limits;
mod phase_type;
mod plan;
mod poly;
mod route;
mod row_builder;
mod traffic;
mod wiener_hopf;

pub(crate) use plan::{Plan, plan};
pub(crate) use route::boundary::{BoundaryPhase, boundary};

use crate::model::{Measure, Metric, Model, Process};
use crate::results::Findings;
use limits::Refusal;
use plan::Attempt;
use row_builder::{DEEPEST, RowBuilder};

/// The operations that may go into resolving a value below the usual depth: a few seconds.
const DEEPER_WORK: f64 = limits::WORK / 20.0;

/// Every row of `measure` that can be had exactly, and the reason for each that cannot.
pub(crate) fn solve(model: &Model, measure: &Measure) -> Findings {
    let mut findings = Findings::default();
    let has_trace = model.sources().any(|(source, _)| matches!(source.process, Process::Trace(_)));
    if measure.wants(Metric::Arrivals, model) && !has_trace {
        let arrivals = |depth| {
            let mut rows = RowBuilder::new(model, measure, "generating functions", depth);
            route::arrivals::solve(plan::negligible(model, depth), &mut rows);
            rows
        };
        findings = deepened(arrivals(plan::wanted_depth(measure)), |depth| Some(arrivals(depth)));
    }
    if measure.metrics_for(model).iter().any(|&metric| metric != Metric::Arrivals) {
        let solve_to = |depth, most_work| buffer(model, measure, depth, most_work);
        match plan::deepest_possible(measure, |depth| solve_to(depth, f64::INFINITY)) {
            Ok((_, rows)) => {
                findings.add(deepened(rows, |depth| solve_to(depth, DEEPER_WORK).ok()))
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
) -> Result<RowBuilder<'a>, Refusal> {
    let Attempt { route, traffic, work } = Attempt::new(model, depth)?;
    if work > most_work {
        return Err(Refusal::too_large("it takes too long to solve deeper"));
    }
    let mut rows = RowBuilder::new(model, measure, route.method(), depth);
    rows.findings.omissions = plan::gaps(model, measure, route, depth);
    route.solve(&traffic.connected()?, &mut rows)?;
    Ok(rows)
}

/// What is left of a model whose distributions are out of reach.
fn means(model: &Model, measure: &Measure, refusal: Refusal) -> Findings {
    let mut rows = RowBuilder::new(model, measure, route::means::METHOD, route::means::DEPTH);
    let outcome = route::means::estimate_cost(model).map(|()| route::means::solve(&mut rows));
    let omissions = match outcome {
        Some(Ok(())) => plan::only_means(model, measure, refusal),
        Some(Err(Refusal { reason, is_size: false })) => plan::refused(
            model,
            measure,
            Refusal::no_method(format!("{}; {reason}", refusal.reason)),
        ),
        _ => plan::refused(model, measure, refusal),
    };
    rows.findings.omissions.extend(omissions);
    rows.findings
}

/// Solves again with a deeper cut while a value that was asked for lies below the present one.
fn deepened<'a>(
    mut rows: RowBuilder<'a>,
    solve_to: impl Fn(f64) -> Option<RowBuilder<'a>>,
) -> Findings {
    while let Some(size) = rows.unresolved.filter(|_| rows.depth > DEEPEST) {
        // A value that the cut has swamped says nothing of its size.
        let enough = if size > 1e-12 * rows.depth {
            (size.min(rows.depth) / 1e3).max(DEEPEST)
        } else {
            DEEPEST
        };
        let halfway =
            Some((enough * rows.depth).sqrt()).filter(|_| enough == DEEPEST && rows.depth > 1e-60);
        match solve_to(enough).or_else(|| solve_to(halfway?)) {
            Some(deeper) => rows = deeper,
            None => break,
        }
    }
    rows.findings
}
