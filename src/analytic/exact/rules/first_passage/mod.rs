//! Priorities, LCFS, preemption and servers that come and go, in an unlimited queue whose work is one
//! number: one server with any service times, or any servers with one-slot service.
//!
//! A packet starts when the work ahead of it first falls below the number of working servers. That work
//! is a walk with Markov steps, fed by the packets that overtake. So the wait is a time of first passage.
//! The work that a new packet finds is in [`ahead`], and its passage in [`times`].

mod ahead;
mod killed_walk;
mod levels;
mod times;

use super::super::law::Table;
use super::super::limits::{self, Refusal};
use super::super::poly;
use super::super::route::{Coverage, Detail, Item, Problem, Route};
use super::super::row_builder::{About, RowBuilder};
use super::super::wiener_hopf::Walk;
use super::availability::Availability;
use super::passage_time::{self, ClassTimes};
use super::{ANY_BUFFER, truncation};
use crate::model::{Feature, Metric, Model};
use ahead::Walks;
use levels::Levels;

const RULES: &[Feature] =
    &[Feature::Priorities, Feature::Lcfs, Feature::Preemption, Feature::VaryingServers];

pub const ROUTE: Route =
    Route { method: "first passage", supports: ANY_BUFFER.with(RULES), gives, cost, solve };

/// Whether the model has rules, and is one that this route solves.
fn applies(model: &Model) -> bool {
    let features = model.features();
    let has_one_work = model.buffer().servers == 1 || !features.contains(Feature::LongService);
    ROUTE.supports.covers(model) && features.contains_any(RULES) && has_one_work
}

fn gives(model: &Model, item: Item) -> Coverage {
    use Metric::*;
    let counts_packets = !model.features().contains(Feature::LongService);
    match (item.metric, item.detail) {
        _ if !applies(model) => Coverage::Unrelated,
        (WaitingTime | Delay | UnfinishedWork, _) => Coverage::Given,
        (SystemContent | QueueContent | Interdeparture, Detail::Mean) => Coverage::Given,
        (SystemContent | QueueContent, _)
            if counts_packets && priorities_of(model, item.class).is_some() =>
        {
            Coverage::Given
        }
        (ContentAtArrival | QueueAtArrival, _) if counts_packets => Coverage::Given,
        (SystemContent | QueueContent | ContentAtArrival | QueueAtArrival | Interdeparture, _) => {
            Coverage::Omitted(
                "the solution follows the work ahead of a packet, not the packets behind it",
            )
        }
        _ => Coverage::Unrelated,
    }
}

/// If the packets of `class`, or all, are exactly those of the first so many priorities, how many.
fn priorities_of(model: &Model, class: Option<usize>) -> Option<usize> {
    let Some(class) = class else { return Some(model.priorities().len()) };
    let classes = model.classes();
    let rivals = classes
        .iter()
        .filter(|other| other.rate > 0.0 && other.priority <= classes[class].priority);
    (rivals.count() == 1).then_some(1)
}

fn cost(problem: &Problem) -> Result<f64, Refusal> {
    let (model, traffic, availability) =
        (problem.model, problem.traffic()?, Availability::of(problem)?);
    traffic.check_batches()?;
    let terms = traffic.terms(|class, theta| model.classes()[class].service.ln_pgf(theta));
    if terms.is_infinite() {
        return Err(Refusal::heavy_tail("a service time"));
    }
    let (sources, down) = (traffic.phases.len() as f64, availability.most() as f64);
    let (phases, terms) =
        (sources * availability.links() as f64, terms + down - f64::from(availability.counts[0]));
    let factors = model.priorities().len() as f64 * Walk::estimate_cost(phases, terms, down)?;

    let (classes, features) = (model.classes().len() as f64, model.features());
    let packets = traffic.terms(|_, theta| theta);
    let entries = 10.0 * classes * packets * sources * sources * terms * terms;
    let levels = truncation::reach(truncation::decay_rate(model, |_| true), problem.negligible);
    // A rare overload can set the decay rate and yet be too rare to matter.
    let levels = if model.load() > 0.9 { levels } else { levels.min(1e4) } + terms;
    let passes = 20.0 * classes * 8.0 * levels * phases * phases * terms;
    let has_own_starts = features.contains(Feature::Lcfs)
        && features.contains(Feature::LongService)
        && !features.contains(Feature::Preemption);
    let reach = if features.contains(Feature::Priorities) { levels } else { terms };
    let own_starts =
        f64::from(has_own_starts) * 4.0 * classes * classes * phases.powi(3) * reach * terms;
    // A tail is followed for as long as the longest queue takes to drain.
    let slots = levels / (model.mean_working_servers() * (1.0 - model.load()));
    let tails = (2.0 * slots * levels * phases * phases * terms).min(passage_time::CURVE_WORK);
    let work = entries + passes + own_starts + classes * tails;
    limits::check_cost(work, 4.0 * levels * phases, || {
        format!("{levels:.0} levels of {}", limits::many(phases, "phase"))
    })?;
    Ok(factors + work)
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (model, walks) = (problem.model, Walks::of(problem)?);
    let left = walks.alone(walks.priorities.len())?;
    check_idle(&walks, &left)?;
    let (mut times, mut held) = (Vec::new(), 0.0);
    for (index, arrivals) in walks.arrivals_by_priority()?.iter().enumerate() {
        for arrival in arrivals {
            limits::proceed(&problem.monitor)?;
            held += model.classes()[arrival.class].rate * walks.work_held(index, arrival)?;
            times.push(walks.times(index, arrival)?);
        }
    }
    // Kleinrock's conservation law: the work does not depend on the order of service.
    limits::agree("the balance of work and waits", left.moment(), held, 1e6 * problem.negligible)?;

    passage_time::report(&times, problem, rows);
    for time in times.iter().flat_map(|times| [&times.wait, &times.delay]) {
        time.check(true, problem.negligible)?;
    }
    report_contents(&walks, &left, &times, rows)
}

/// The work that is served must be the load. Near load 1 the tails hang on the small difference from 1.
fn check_idle(walks: &Walks, left: &Levels) -> Result<(), Refusal> {
    let all = &walks.fed_by[walks.priorities.len()];
    let (idle, spare) =
        (all.step.shortfall(left), walks.model.mean_working_servers() * (1.0 - walks.model.load()));
    if (idle - spare).abs() + f64::EPSILON <= 1e-8 * spare {
        return Ok(());
    }
    Err(Refusal::failed_check(format!(
        "{idle:.9e} servers idle, where the load leaves {spare:.9e}"
    )))
}

fn report_contents(
    walks: &Walks,
    left: &Levels,
    times: &[ClassTimes],
    rows: &mut RowBuilder,
) -> Result<(), Refusal> {
    let (model, every) = (walks.model, vec![1.0; walks.idle.len()]);
    // The work at step 1 is what the last slot left, and what it brought.
    let at_step_1 =
        |count, left: &Levels| Ok(walks.arrivals(count)?.take(left, walks.draining.floor).levels);
    let work: Result<Levels, Refusal> = at_step_1(walks.priorities.len(), left);
    let (work, counts_packets) = (work?, !model.features().contains(Feature::LongService));
    rows.law(About::new(Metric::UnfinishedWork, None), &Table::new(&work.by_level(&every)));
    for class in rows.classes() {
        let mut report = |metric, levels: &Levels, weights: &[f64]| {
            rows.law(About::new(metric, class), &Table::new(&levels.by_level(weights)));
        };
        if counts_packets {
            let counted = walks.traffic.counting(|own| class.is_none_or(|class| class == own));
            let rates = walks.traffic.totals(&counted)?;
            let rates =
                rates.iter().flat_map(|law| vec![poly::moment(law); walks.availability.links()]);
            let rates: Vec<f64> = rates.collect();
            report(Metric::ContentAtArrival, &work, &rates);
            report(Metric::QueueAtArrival, left, &rates);
        }
        if let Some(count) = priorities_of(model, class).filter(|_| counts_packets) {
            let queue = walks.alone(count)?;
            report(Metric::SystemContent, &at_step_1(count, &queue)?, &every);
            report(Metric::QueueContent, &queue, &every);
        } else {
            report_by_littles_law(model, class, times, rows);
        }
        rows.mean(About::new(Metric::Interdeparture, class), 1.0 / super::offered(model, class));
    }
    Ok(())
}

fn report_by_littles_law(
    model: &Model,
    class: Option<usize>,
    times: &[ClassTimes],
    rows: &mut RowBuilder,
) {
    let (mut system, mut queue) = (0.0, Some(0.0));
    for times in times.iter().filter(|times| class.is_none_or(|class| class == times.class)) {
        let queued = super::time_queued(model, times.class, times.wait.mean, times.delay.mean);
        system += times.served * times.delay.mean;
        queue = queue.zip(queued).map(|(sum, queued)| sum + times.served * queued);
    }
    super::report_mean_contents(class, system, queue, rows);
}
