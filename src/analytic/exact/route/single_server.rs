//! One server with any service times, which may differ by class, without a limit on the queue.
//!
//! The unfinished work follows Lindley's recursion with the input `A(T(z))`, where `T` is the pgf of
//! a service time (Steyaert, *Analysis of Generic Discrete-Time Buffer Models with Irregular Packet
//! Arrival Patterns*, chapter IV). A packet waits for the work that is left after its slot's service,
//! and for that ahead of it in its slot.

use super::super::law::Law;
use super::super::level_chain::ServiceStarts;
use super::super::limits::{self, Refusal};
use super::super::phase_type::table;
use super::super::row_builder::{About, RowBuilder};
use super::super::traffic::Traffic;
use super::super::wiener_hopf::{Readout, Tails, Walk, WalkLaw};
use super::flow::{self, Flow, Positions, is_in_order};
use super::{Coverage, Detail, Item, Problem, Route, markov_chain};
use crate::math::pmf::Pmf;
use crate::model::{Feature, Metric, Model, Order};

pub const ROUTE: Route = Route {
    method: "generating functions",
    supports: flow::PLAIN.with(&[Feature::RandomService, Feature::ServiceByClass]),
    gives,
    cost,
    solve,
};

const CONTENTS: [Metric; 4] =
    [Metric::SystemContent, Metric::QueueContent, Metric::ContentAtArrival, Metric::QueueAtArrival];

/// The weights of the system content, when each slot is weighted by its phase.
type Content<'a> = Box<dyn Fn(&[f64]) -> Pmf + 'a>;

fn gives(model: &Model, item: Item) -> Coverage {
    use Metric::*;
    match (item.metric, item.detail) {
        _ if model.constant_service().is_some() => Coverage::Unrelated,
        _ if model.common_service().is_some() => flow::gives(model, item),
        (SystemContent | QueueContent | WaitingTime | Delay, _) if !is_in_order(model) => {
            Coverage::Unrelated
        }
        (SystemContent | QueueContent | Interdeparture, Detail::Law) => flow::MEANS_ALONE,
        (ContentAtArrival | QueueAtArrival, _) => Coverage::Omitted(
            "with service times by class the solution follows the work, not the packets",
        ),
        _ => flow::gives(model, item),
    }
}

fn cost(problem: &Problem) -> Result<f64, Refusal> {
    let (model, traffic) = (problem.model, problem.traffic()?);
    let mut cost = work_cost(model, traffic)?;
    if model.common_service().is_some() && problem.wants_any(&CONTENTS) {
        let [by_starts, by_slots] = contents_costs(model, traffic, &services(model, traffic)?[0]);
        cost += by_starts.into_iter().chain(by_slots).reduce(f64::min).unwrap_or(0.0);
    }
    Ok(cost)
}

/// Of the chain at the starts of services, and of that at every slot. The second is the cheaper for a
/// service time with a long table and few phases.
fn contents_costs(model: &Model, traffic: &Traffic, service: &Pmf) -> [Result<f64, Refusal>; 2] {
    let (phases, longest) = (traffic.phases.len() as f64, service.end() as f64);
    let by_starts = traffic.packet_terms().and_then(|terms| {
        ServiceStarts::estimate_cost(phases, terms, longest, model.arrival_rate())
    });
    [by_starts, markov_chain::chain_cost(model, traffic)]
}

pub fn services(model: &Model, traffic: &Traffic) -> Result<Vec<Pmf>, Refusal> {
    model
        .classes()
        .iter()
        .map(|class| table(&class.service, traffic.floor(), "a service time"))
        .collect()
}

/// Of [`tails`], and of the laws that are read from them.
pub fn work_cost(model: &Model, traffic: &Traffic) -> Result<f64, Refusal> {
    let (phases, packets) = (traffic.phases.len() as f64, traffic.packet_terms()?);
    let longest =
        services(model, traffic)?.iter().map(|service| service.p.len()).max().unwrap_or(1) as f64;
    let terms = traffic.terms(|class, theta| model.classes()[class].service.ln_pgf(theta));
    if terms.is_infinite() {
        return Err(Refusal::heavy_tail("a service time"));
    }
    let classes = model.classes().len() as f64;
    let marks = if model.buffer().order == Order::Ao && model.common_service().is_none() {
        packets / 2.0
    } else {
        1.0
    };
    let tables = 10.0 * marks * classes * phases * terms * (terms + packets * longest);
    limits::check_cost(tables, 0.0, || {
        format!("{} and up to {terms} slots of work in a slot", limits::many(phases, "phase"))
    })?;
    Ok(tables + Walk::estimate_cost(phases, terms, 1.0)? + Tails::estimate_cost(phases, terms))
}

/// Of the work that is left after a slot's service.
pub fn tails(model: &Model, traffic: &Traffic, services: &[Pmf]) -> Result<Tails, Refusal> {
    Tails::of(traffic.walk(traffic.steps(services)?, 1), model.load())
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (model, traffic) = (problem.model, &problem.connected_traffic()?);
    let (Traffic { stationary, negligible, .. }, services) = (traffic, services(model, traffic)?);
    let tails = tails(model, traffic, &services)?;
    let positions = Positions::new(model, traffic, &services)?;
    let wait_of = |class| WalkLaw::content(&tails, positions.of(class));
    let now = Readout::weighing(&vec![1.0; stationary.len()]);
    let work =
        WalkLaw::content(&tails, now.preceded_by(&tails.walk.steps, stationary, 1e-6 * negligible));

    // A packet adds its whole service to the work while it waits, and then one slot less in each.
    let owed = model.classes().iter().enumerate().filter(|(_, class)| class.rate > 0.0).map(
        |(index, class)| {
            let (mean, variance) = (class.service.mean(), class.service.variance());
            class.rate
                * (mean * wait_of(Some(index)).moments().mean
                    + (variance + mean * mean + mean) / 2.0)
        },
    );
    limits::agree("the balance of work and waits", work.moments().mean, owed.sum(), 0.0)?;
    rows.law(About::new(Metric::UnfinishedWork, None), &work);

    for class in rows.classes() {
        let flow = Flow::new(model, class);
        if flow.needs_waits(rows) {
            let mut delay = Readout::weighing(&vec![0.0; stationary.len()]);
            for index in
                (0..services.len()).filter(|&index| class.is_none_or(|class| class == index))
            {
                services[index]
                    .iter()
                    .for_each(|(slots, p)| delay.add(p, slots as usize, &positions.0[index]));
            }
            flow.report_waits(rows, &wait_of(class), &WalkLaw::content(&tails, delay));
        }
        flow.report_mean_interdeparture(rows);
    }
    let (all, mean_wait) = (Flow::new(model, None), wait_of(None).moments().mean);
    let is_common = model.common_service().is_some();
    if is_common && !is_in_order(model) {
        all.report_mean_waits(rows, all.offered * mean_wait);
    }
    if is_common && rows.wants_any(&CONTENTS) {
        let outcome = contents(traffic, &services[0], &positions, all.offered * mean_wait, rows);
        if rows.or_omit("the distributions of the contents", outcome).is_some() {
            return Ok(());
        }
    }
    if is_common || is_in_order(model) {
        all.report_contents(rows, mean_wait);
    }
    Ok(())
}

fn contents(
    traffic: &Traffic,
    service: &Pmf,
    positions: &Positions,
    mean_queue: f64,
    rows: &mut RowBuilder,
) -> Result<(), Refusal> {
    let phases = traffic.phases.len();
    let model = rows.model;
    markov_chain::check_levels(model, traffic, phases as f64)?;
    let [by_starts, by_slots] = contents_costs(model, traffic, service);
    let by_slots = by_slots.unwrap_or(f64::INFINITY);
    let content: Content = if by_slots < *by_starts.as_ref().unwrap_or(&f64::INFINITY) {
        let steady = markov_chain::steady(model, traffic)?;
        Box::new(move |weights| steady.content(weights))
    } else {
        let starts = by_starts.and_then(|_| ServiceStarts::solve(traffic, service))?;
        Box::new(move |weights| starts.content(weights))
    };
    let system = content(&vec![1.0; phases]);
    let listed = flow::queue_of(model, &system).moments().mean;
    limits::agree("Little's law", mean_queue, listed, 1e6 * traffic.negligible)?;
    flow::report_system_and_queue(
        rows,
        [Metric::SystemContent, Metric::QueueContent],
        None,
        &system,
    );
    for class in rows.classes() {
        Flow::new(model, class).report_at_arrival(rows, || content(&positions.of(class).totals()));
    }
    Ok(())
}
