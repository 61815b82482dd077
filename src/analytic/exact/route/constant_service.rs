//! `c` servers that take `s` slots for every packet, without a limit on the queue.
//!
//! Whatever is in service now, and nothing else, has left `s` slots later. So every `s`-th slot
//! follows Lindley's recursion with the input `A(z)^s` (Gao, Wittevrongel and Bruneel, on multiserver
//! queues with constant service times). For the same reason a packet waits longer than `t + j s` slots
//! exactly when the queue `s - 1 - t` slots before its own, with all that has joined since ahead of it,
//! comes to `(j + 1) c` packets or more.

use super::super::law::{Law, Shifted};
use super::super::limits::{self, Refusal};
use super::super::row_builder::{About, RowBuilder};
use super::super::traffic::Traffic;
use super::super::wiener_hopf::{Readout, Tails, Walk, WalkLaw};
use super::flow::{self, Flow, Positions, is_in_order};
use super::{Coverage, Detail, Item, Problem, Route};
use crate::math::MatrixPoly;
use crate::model::{Feature, Metric, Model};

pub const ROUTE: Route = Route {
    method: "generating functions",
    supports: flow::PLAIN.with(&[Feature::SeveralServers]),
    gives,
    cost,
    solve,
};

fn gives(model: &Model, item: Item) -> Coverage {
    let is_staggered = service_slots(model) > 1 && model.buffer().servers > 1;
    if is_staggered && (item.metric, item.detail) == (Metric::UnfinishedWork, Detail::Law) {
        return Coverage::Omitted(
            "the solution does not follow how far each server has come, so it gives the mean alone",
        );
    }
    flow::gives(model, item)
}

fn service_slots(model: &Model) -> u64 {
    model.classes()[0].service.min()
}

fn cost(problem: &Problem) -> Result<f64, Refusal> {
    let (model, traffic) = (problem.model, problem.traffic()?);
    limits::check_servers(model.buffer().servers)?;
    let (phases, terms, slots) =
        (traffic.phases.len() as f64, traffic.packet_terms()?, service_slots(model) as f64);
    let block = terms * slots.min(2.0) + (slots - 1.0) * model.arrival_rate();
    let each_wait = 2.0 * terms * block * phases * (phases + 8.0) + 1e4;
    let powers = slots.log2() * 2.0 * block * block * phases * phases * (phases + 8.0);
    let work = (slots - 1.0) * each_wait * model.classes().len() as f64 + powers;
    limits::check_cost(work, slots * (block * phases + 8.0), || {
        format!("{} and {slots} slots a packet", limits::many(phases, "phase"))
    })?;
    let servers = model.buffer().servers as f64;
    Ok(work
        + Walk::estimate_cost(phases, block, servers)?
        + Tails::estimate_cost(phases, (block - servers).max(1.0)))
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (model, traffic) = (problem.model, &problem.connected_traffic()?);
    let slots = service_slots(model);
    let (Traffic { stationary, negligible, .. }, servers) = (traffic, model.buffer().servers);
    let packets = traffic.counting(|_| true);
    let arrivals = traffic.steps(&packets)?;
    let (steps, one_slot) = if slots == 1 {
        (arrivals, None)
    } else {
        (power(&arrivals, slots, traffic)?, Some(arrivals))
    };
    let tails = Tails::of(traffic.walk(steps, servers as usize), model.load())?;
    let after = |readout: &Readout, steps: &MatrixPoly| {
        readout.preceded_by(steps, stationary, 1e-6 * negligible)
    };
    let arrivals = one_slot.as_ref().unwrap_or(&tails.walk.steps);
    let wait_of = |positions: Readout| {
        let earlier = std::iter::successors(Some(positions), |later| {
            one_slot.as_ref().map(|steps| after(later, steps))
        });
        let mut readouts: Vec<_> = earlier.take(slots as usize).collect();
        readouts.reverse();
        WalkLaw::wait(&tails, readouts)
    };

    let (all, positions) = (Flow::new(model, None), Positions::new(model, traffic, &packets)?);
    let now = Readout::weighing(&vec![1.0; stationary.len()]);
    let queue = WalkLaw::content(&tails, now.clone());
    let (mean_queue, wait) = (queue.moments().mean, wait_of(positions.of(None)));
    limits::agree("Little's law", mean_queue, all.offered * wait.moments().mean, 1e6 * negligible)?;

    let content = |weights: &Readout| WalkLaw::content(&tails, after(weights, &tails.walk.steps));
    let system = content(&now);
    rows.law(About::new(Metric::SystemContent, None), &system);
    rows.law(About::new(Metric::QueueContent, None), &queue);
    let work = About::new(Metric::UnfinishedWork, None);
    if slots == 1 {
        rows.law(work, &system);
    } else if servers == 1 {
        // The work is what a packet behind all those of the last slot would wait.
        rows.law(work, &wait_of(after(&now, arrivals)));
    } else {
        rows.mean(work, slots as f64 * (mean_queue + all.offered * (slots + 1) as f64 / 2.0));
    }
    if !is_in_order(model) {
        all.report_mean_waits(rows, mean_queue);
    }
    for class in rows.classes() {
        let flow = Flow::new(model, class);
        if flow.needs_waits(rows) {
            let own = class.map(|_| wait_of(positions.of(class)));
            let wait = own.as_ref().unwrap_or(&wait);
            flow.report_waits(rows, wait, &Shifted(wait, slots));
        }
        if rows.wants_any(&[Metric::ContentAtArrival, Metric::QueueAtArrival]) {
            let packets = Readout::weighing(&positions.of(class).totals());
            rows.law(About::new(Metric::ContentAtArrival, class), &content(&packets));
            rows.law(About::new(Metric::QueueAtArrival, class), &WalkLaw::content(&tails, packets));
        }
        flow.report_mean_interdeparture(rows);
    }
    Ok(())
}

/// What arrives in so many slots.
pub fn power(arrivals: &MatrixPoly, slots: u64, traffic: &Traffic) -> Result<MatrixPoly, Refusal> {
    let times = |left: &MatrixPoly, right: &MatrixPoly| {
        limits::proceed(&traffic.monitor)?;
        let (phases, terms) = (left.phases() as f64, (left.terms() + right.terms()) as f64);
        let work = 2.0 * (left.terms() * right.terms()) as f64 * phases.powi(3);
        limits::check_cost(work, terms * phases * phases, || {
            format!("{} and {slots} slots a packet", limits::many(phases, "phase"))
        })?;
        Ok(left.times(right).trimmed(&traffic.stationary, traffic.floor() / slots as f64))
    };
    (0..slots.ilog2()).rev().try_fold(arrivals.clone(), |half, bit| {
        let even = times(&half, &half)?;
        if slots >> bit & 1 == 1 { times(&even, arrivals) } else { Ok(even) }
    })
}
