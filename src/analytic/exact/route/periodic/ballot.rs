//! Periodic sources on one server without a capacity, by the ballot theorem (Roberts and Virtamo, "The
//! superposition of periodic cell arrival streams in an ATM multiplexer").
//!
//! Each of the `n` sources brings `u` slots of work in a period of `d`. Looking back, the work exceeds `x`
//! if some `j` of them have sent within `k = j u - x` slots, and for the last such `j` the others have
//! never made up the distance since:
//!
//! `P(work > x) = sum over j of C(n, j) (k / d)^j (1 - k / d)^(n - j) (d - n u + x) / (d - k)`.

use super::super::super::law::{Law, Shifted, Table};
use super::super::super::limits::{self, Refusal};
use super::super::super::poly;
use super::super::super::row_builder::{About, RowBuilder};
use super::super::flow::{self, Flow};
use super::super::{Coverage, Problem, Route};
use super::Streams;
use crate::math::pmf::Pmf;
use crate::model::{Feature, Metric, Model};

pub const ROUTE: Route = Route {
    method: super::METHOD,
    supports: super::SUPPORTS.with(&[Feature::LongService]),
    gives: |model, item| {
        Streams::of(model).map_or(Coverage::Unrelated, |_| super::gives(model, item))
    },
    cost: |problem| {
        let (Streams { count, batch, .. }, slots) = parameters(problem.model);
        // The work is that of some square root of n sources, as in a Brownian bridge.
        let (count, depth) = (count as f64, -libm::log(problem.negligible));
        let values = (batch * slots) as f64 * count.min((count * depth).sqrt() + depth);
        let work = 1e3 * values * count;
        limits::check_cost(work, values, || format!("{count} periodic sources")).map(|()| work)
    },
    solve,
};

/// The sources, and the slots of a packet.
fn parameters(model: &Model) -> (Streams, u64) {
    (
        Streams::of(model).expect("the route gives nothing otherwise"),
        model.classes()[0].service.min(),
    )
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = problem.model;
    let (streams, slots) = parameters(model);
    let work = work(problem, streams, slots)?;
    limits::agree("the server's busy share", model.load(), work.p[1..].iter().sum(), 0.0)?;
    rows.law(About::new(Metric::UnfinishedWork, None), &Table::new(&work));
    let content = |work: &Pmf| poly::mapped(work, |work| work.div_ceil(slots));
    flow::report_system_and_queue(
        rows,
        [Metric::SystemContent, Metric::QueueContent],
        None,
        &content(&work),
    );

    // The work passes down through x as often as up: P(work = x) is the rate of the packets with a wait
    // below x and a delay of at least x. So P(wait >= y) adds up every `slots`-th of these.
    let mut at_least = work.p.clone();
    let step = slots as usize;
    (step..at_least.len()).rev().for_each(|x| at_least[x - step] += at_least[x]);
    at_least.push(0.0);
    let waits = at_least[step.min(at_least.len() - 1)..]
        .windows(2)
        .map(|pair| (pair[0] - pair[1]).max(0.0));
    let wait = Table::new(&Pmf { first: 0, p: waits.collect() });
    let (all, mean_queue) =
        (Flow::new(model, None), flow::queue_of(model, &content(&work)).moments().mean);
    limits::agree(
        "Little's law",
        mean_queue,
        all.offered * wait.moments().mean,
        1e6 * problem.negligible,
    )?;

    // A packet finds the work of the other sources, since its own last batch has left.
    let others = Streams { count: streams.count - 1, ..streams };
    let is_seen = rows.wants_any(&[Metric::ContentAtArrival, Metric::QueueAtArrival]);
    let seen =
        if is_seen { content(&self::work(problem, others, slots)?) } else { Pmf::constant(0) };
    for class in rows.classes() {
        let flow = Flow::new(model, class);
        if flow.needs_waits(rows) {
            flow.report_waits(rows, &wait, &Shifted(&wait, slots));
        } else if class.is_none() {
            flow.report_mean_waits(rows, mean_queue);
        }
        flow.report_at_arrival(rows, || seen.clone());
        flow.report_mean_interdeparture(rows);
    }
    Ok(())
}

/// The law of the unfinished work.
fn work(problem: &Problem, streams: Streams, slots: u64) -> Result<Pmf, Refusal> {
    let (count, each, period) = (streams.count, streams.batch * slots, streams.period as f64);
    let ln_factorial = |k: u64| libm::lgamma(k as f64 + 1.0);
    let ln_choose: Vec<f64> = (0..=count)
        .map(|j| ln_factorial(count) - ln_factorial(j) - ln_factorial(count - j))
        .collect();
    let mut beyond = vec![1.0];
    for x in 0..count * each {
        limits::proceed(&problem.monitor)?;
        let term = |j: u64| {
            let k = (j * each - x) as f64;
            let ln =
                j as f64 * libm::log(k / period) + (count - j) as f64 * libm::log1p(-k / period);
            libm::exp(ln_choose[j as usize] + ln) / (period - k)
        };
        let tail =
            (period - (count * each - x) as f64) * (x / each + 1..=count).map(term).sum::<f64>();
        if tail < 1e-3 * problem.negligible {
            break;
        }
        problem.monitor.report(0.6 * libm::log(tail) / libm::log(1e-3 * problem.negligible));
        beyond.push(tail);
    }
    beyond.push(0.0);
    Ok(Pmf { first: 0, p: beyond.windows(2).map(|pair| (pair[0] - pair[1]).max(0.0)).collect() })
}
