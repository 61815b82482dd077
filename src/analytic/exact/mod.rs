//! Exact solutions. `docs/exact.md` has the methods, their limits, and what is exact for which model.
//!
//! The wanted rows are divided into [`items`], and the [`plan`](mod@plan) shares these among the
//! [`route`]s. Most routes make one Markov chain of the sources ([`traffic`]), solve the buffer by
//! [`wiener_hopf`] factorisation or as a [`level_chain`], and give its laws to a [`row_builder`].

mod absorption;
mod items;
mod law;
mod level_chain;
mod limits;
mod phase_type;
mod plan;
mod poly;
mod problem;
mod route;
mod row_builder;
mod rules;
mod traffic;
mod tree;
mod wiener_hopf;

pub(crate) use plan::{Plan, plan};
pub(crate) use route::boundary::{BoundaryPhase, boundary};
pub(crate) use tree::{Stability, channel_stability};

use crate::model::{Measure, Model};
use crate::progress::Monitor;
use crate::results::Findings;
use limits::Refusal;
use plan::Planner;
use problem::Problem;
use route::Route;
use row_builder::{DEEPEST, RowBuilder};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The operations that may go into resolving a value below the usual depth: a few seconds.
const DEEPER_WORK: f64 = limits::WORK / 20.0;

/// Every row of `measure` that can be had exactly, and the reason for each that cannot.
pub(crate) fn solve(model: &Model, measure: &Measure) -> Findings {
    solve_monitored(model, measure, &Monitor::default())
}

/// As [`solve`]. Once `monitor` is cancelled it soon returns, and its findings are incomplete.
pub(crate) fn solve_monitored(model: &Model, measure: &Measure, monitor: &Monitor) -> Findings {
    keep_freed_memory();
    let (mut planner, mut findings) = (Planner::new(model, measure), Findings::default());
    let (monitor, mut share) = (monotone(monitor), 0.0);
    while let Some(mut task) = planner.next_task()
        && !monitor.is_cancelled()
    {
        // The task's part of the progress is its part of the cost that is left.
        let mut later = planner.clone();
        later.done(&task);
        let left: f64 = later.dry_run().iter().map(|task| task.cost).sum();
        let end = share + (1.0 - share) * (task.cost + 1.0) / (task.cost + left + 1.0);
        task.problem.monitor = monitor.part(share..end);
        match run(task.route, &task.problem) {
            Ok(rows) => {
                findings.add(deepened(task.route, &task.problem, rows));
                planner.done(&task);
                share = end;
            }
            Err(refusal) => planner.refused(&task, refusal),
        }
    }
    findings.omissions.splice(..0, planner.omissions());
    findings.rows.sort_by_key(|row| row.quantity.metric);
    findings
}

/// glibc returns freed memory to the system, unless a larger block has been freed before. Faulting the
/// solver's matrices in again then takes a fifth of its time. This block is never touched.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(24 << 20)));
}

/// Passes on only the shares above all earlier ones, since a stage may be repeated.
fn monotone(monitor: &Monitor) -> Monitor {
    let (outer, greatest) = (monitor.clone(), AtomicU64::new(0));
    monitor.clone().on_progress(move |share| {
        let permille = (1000.0 * share) as u64;
        if greatest.fetch_max(permille, Relaxed) < permille {
            outer.report(share);
        }
    })
}

fn run<'a>(route: &Route, problem: &Problem<'a>) -> Result<RowBuilder<'a>, Refusal> {
    let mut rows = RowBuilder::new(problem, route.method);
    (route.solve)(problem, &mut rows).map(|()| rows)
}

/// Solves again with a deeper cut while a value that was asked for lies below the present one.
fn deepened<'a>(route: &Route, first: &Problem<'a>, mut rows: RowBuilder<'a>) -> Findings {
    let solve_to = |depth| {
        let mut problem = Problem::new(first.model, first.measure, depth, first.items.clone());
        problem.monitor = first.monitor.clone();
        (route.cost)(&problem).ok().filter(|&cost| cost <= DEEPER_WORK)?;
        run(route, &problem).ok()
    };
    // A route that has settled for less than the depth asked of it will go no deeper.
    let mut asked = first.depth;
    while let Some(size) = rows.unresolved.filter(|_| rows.depth > DEEPEST && rows.depth <= asked) {
        // A value far below the depth is mostly the error of the cut, and says nothing of its size.
        let enough = if size > 1e-12 * rows.depth {
            (size.min(rows.depth) / 1e3).max(DEEPEST)
        } else {
            DEEPEST
        };
        let halfway =
            Some((enough * rows.depth).sqrt()).filter(|_| enough == DEEPEST && rows.depth > 1e-60);
        let attempt = |depth| Some((depth, solve_to(depth)?));
        match attempt(enough).or_else(|| attempt(halfway?)) {
            Some(deeper) => (asked, rows) = deeper,
            None => break,
        }
    }
    rows.findings
}
