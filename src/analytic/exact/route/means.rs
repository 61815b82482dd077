//! The means of one server without a limit on the queue, where the distributions are out of reach:
//! trains of any length, and batches or service times with long or heavy tails.
//!
//! A train keeps the server busy for as long as it lasts. So the busy periods stay the same if it brings
//! all its work at once, and the mean work grows by that of the packets which have come early.
//!
//! The mean work is `s / (2 (1 - load))`, with `s` the long-run variance of the work offered, plus terms
//! in the first moments and in the phase in which a busy period ends. After a very long service that
//! phase no longer depends on how long it was. So each far tail is replaced by a short one with the same
//! mean, and the change in `s` is made good. Two opposite replacements must give the same result; they
//! are made further out until they do.

use super::super::law::Law;
use super::super::limits::{self, Refusal};
use super::super::row_builder::{About, RowBuilder};
use super::super::traffic::Traffic;
use super::super::wiener_hopf::{Readout, WalkLaw};
use super::super::{poly, problem};
use super::flow::Flow;
use super::{Coverage, Detail, Item, Problem, Route, single_server};
use crate::math::pmf::Pmf;
use crate::math::vector::add_scaled;
use crate::model::{
    Distribution, Emission, MarkovSource, Metric, Model, ModelError, Order, Process, Source,
};
use crate::progress::Monitor;

pub const ROUTE: Route = Route {
    method: "generating functions",
    supports: single_server::ROUTE.supports,
    gives,
    cost: |problem| {
        let ending = Ending { reach: NEAREST, is_split: true };
        let first =
            gathered(problem.model, ending).and_then(|model| traffic(&model, &problem.monitor));
        first.map(|(_, cost)| cost).map_err(at_any_depth)
    },
    solve: |problem, rows| solve(problem, rows).map_err(at_any_depth),
};

/// Smaller means are not resolved.
const DEPTH: f64 = 1e-9;
/// The least reach.
const NEAREST: usize = 32;

/// What replaces the tail of a distribution.
#[derive(Clone, Copy)]
struct Ending {
    /// How far past the mean the tail begins.
    reach: usize,
    /// Whether half of the tail goes to its first value. The rest of it is gathered at one place.
    is_split: bool,
}

fn gives(model: &Model, item: Item) -> Coverage {
    use Metric::*;
    let follows = match item.metric {
        UnfinishedWork => true,
        SystemContent | QueueContent | WaitingTime | Delay => model.common_service().is_some(),
        _ => false,
    };
    let is_overall_mean = item.class.is_none() && item.detail == Detail::Mean;
    match follows && is_overall_mean && variance(model).is_finite() {
        true => Coverage::Given,
        false => Coverage::Unrelated,
    }
}

/// The route has a depth of its own, so a shallower problem would be refused as well.
fn at_any_depth(refusal: Refusal) -> Refusal {
    Refusal { is_size: false, ..refusal }
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = problem.model;
    rows.depth = DEPTH;
    let mut reach = NEAREST;
    let work = loop {
        let [work, other] =
            [false, true].map(|is_split| mean_work(problem, Ending { reach, is_split }));
        let (work, other) = (work?, other?);
        if (work - other).abs() <= 1e-9 * work {
            break work;
        }
        if reach > limits::TERMS {
            return Err(Refusal::failed_check(format!("the mean work is {work:e} or {other:e}")));
        }
        reach *= 2;
    };
    rows.mean(About::new(Metric::UnfinishedWork, None), work);
    if let Some(service) = model.common_service() {
        // A packet owes its whole service while it waits, and then one slot less in each.
        let (all, mean) = (Flow::new(model, None), service.mean());
        let queue = (work - all.offered * (service.variance() + mean * mean + mean) / 2.0) / mean;
        if queue > 1e-3 * work {
            all.report_mean_waits(rows, queue);
            all.report_contents(rows, queue / all.offered);
        } else {
            let (queue, wait) = (queue.max(0.0), queue.max(0.0) / all.offered);
            rows.mean(About::new(Metric::SystemContent, None), queue + all.offered * mean);
            rows.mean(About::new(Metric::Delay, None), wait + mean);
            rows.omit(
                "queue_content and waiting_time",
                "they are too small beside the work to be resolved",
            );
        }
    }
    Ok(())
}

fn variance(model: &Model) -> f64 {
    model.long_run_cumulants(&model.service_cumulants()).variance
}

/// With the cost of the several models like this one that are solved.
fn traffic(model: &Model, monitor: &Monitor) -> Result<(Traffic, f64), Refusal> {
    let traffic = Traffic::of(model, problem::negligible(model, DEPTH), monitor)?;
    let cost = 10.0 * single_server::work_cost(model, &traffic)?;
    limits::check_cost(cost, 0.0, || "the means".into())?;
    Ok((traffic, cost))
}

fn mean_work(problem: &Problem, ending: Ending) -> Result<f64, Refusal> {
    let model = problem.model;
    let simpler = gathered(model, ending)?;
    let traffic = traffic(&simpler, &problem.monitor)?.0.connected()?;
    let tails =
        single_server::tails(&simpler, &traffic, &single_server::services(&simpler, &traffic)?)?;
    let queue = WalkLaw::content(&tails, Readout::weighing(&vec![1.0; traffic.phases.len()]));
    let early = model.sources().map(|(source, classes)| match &source.process {
        Process::Train(train) => {
            let (class, length) = (&model.classes()[classes.start], train.length.mean());
            class.rate * class.service.mean() * (train.length.variance() / length + length - 1.0)
                / 2.0
        }
        _ => 0.0,
    });
    let made_good = (variance(model) - variance(&simpler)) / (2.0 * (1.0 - model.load()));
    Ok(queue.moments().mean + model.load() + made_good - early.sum::<f64>())
}

/// The model with each train as one packet, and with short tails.
fn gathered(model: &Model, ending: Ending) -> Result<Model, Refusal> {
    let in_chain = |chain: &MarkovSource| {
        let mut chain = chain.clone();
        for step in &mut chain.moves {
            if let Emission::Batch(batch) = &mut step.emission {
                *batch = distribution(&head(batch, ending)?)?;
            }
        }
        Ok(Process::Markov(chain))
    };
    let source = |(source, classes): (&Source, std::ops::Range<usize>)| {
        let services = model.classes()[classes].iter().map(|class| head(&class.service, ending));
        let mut services = services.collect::<Result<Vec<_>, _>>()?;
        let process = match &source.process {
            Process::Markov(chain) => in_chain(chain)?,
            Process::Train(train) => {
                let length = head(&train.length, ending)?;
                let terms = length.end() as f64 * services[0].end() as f64;
                limits::check_cost(limits::LOOP_COST * terms * terms, terms, || {
                    "the trains".into()
                })?;
                services[0] = poly::compound(&length, &services[0], 1e-60);
                in_chain(&train.starts)?
            }
            other => other.clone(),
        };
        let class = |(service, own): (&Pmf, &crate::model::ClassSettings)| {
            Ok(crate::model::ClassSettings { service: Some(distribution(service)?), ..own.clone() })
        };
        let classes =
            services.iter().zip(&source.classes).map(class).collect::<Result<_, Refusal>>()?;
        Ok(Source { process, count: source.count, classes })
    };
    let mut buffer = model.buffer().clone();
    // The work does not depend on the order, and this one is the cheaper.
    buffer.order = Order::Foc;
    Model::new(buffer, model.sources().map(source).collect::<Result<_, Refusal>>()?)
        .map_err(invalid)
}

/// `law` with its tail replaced, and its mean kept.
fn head(law: &Distribution, Ending { reach, is_split }: Ending) -> Result<Pmf, Refusal> {
    let too_long = || Refusal::too_large("a distribution takes too many values");
    let reach = Some(reach + law.mean() as usize)
        .filter(|&reach| reach < limits::TERMS)
        .ok_or_else(too_long)?;
    if let Some(table) = law.table(1e-60, reach) {
        return Ok(table);
    }
    let tail = law.ccdf(reach + 1);
    let steps = std::iter::once(&1.0)
        .chain(&tail)
        .zip(&tail)
        .map(|(above, below)| (above - below).max(0.0));
    let mut head = Pmf { first: 0, p: steps.collect() };
    let (rest, excess) = (tail[reach], law.mean() - tail[..reach].iter().sum::<f64>());
    // So small a rest moves the mean by no more than rounding does.
    let beyond = if rest > 1e-14 { (excess / rest).max(1.0) } else { 1.0 };
    if beyond > limits::TERMS as f64 {
        return Err(too_long());
    }
    let (rest, beyond) = if is_split {
        head.p.push(rest / 2.0);
        (rest / 2.0, 2.0 * beyond - 1.0)
    } else {
        (rest, beyond)
    };
    let pair = poly::window(&mut head, reach as u64 + beyond as u64, 2);
    add_scaled(pair, rest, &[1.0 - beyond.fract(), beyond.fract()]);
    Ok(head)
}

fn distribution(pmf: &Pmf) -> Result<Distribution, Refusal> {
    let (values, p): (Vec<_>, Vec<_>) = pmf.iter().filter(|(_, p)| *p > 0.0).unzip();
    Distribution::pmf(&values, &p).map_err(invalid)
}

fn invalid(error: ModelError) -> Refusal {
    Refusal::failed_check(error.to_string())
}
