//! One server with any service times, which may differ by class, without a limit on the queue.
//!
//! The unfinished work follows Lindley's recursion with the input `A(T(z))`, where `T` is the pgf of
//! a service time (Steyaert, *Analysis of Generic Discrete-Time Buffer Models with Irregular Packet
//! Arrival Patterns*, chapter IV). A packet waits for the work that is left after its slot's service,
//! and for that ahead of it in its slot.

use super::super::law::{Law, Table};
use super::super::level_chain::ServiceStarts;
use super::super::limits::{self, Refusal};
use super::super::phase_type::table;
use super::super::poly;
use super::super::row_builder::{About, RowBuilder};
use super::super::traffic::Traffic;
use super::super::wiener_hopf::{Readout, Tails, Walk, WalkLaw};
use super::{Flow, Positions, departures, is_in_order, markov_chain, packet_terms};
use crate::math::pmf::Pmf;
use crate::model::{Metric, Model, Order};

const CONTENTS: [Metric; 3] =
    [Metric::SystemContent, Metric::QueueContent, Metric::ContentAtArrival];

/// The weights of the system content, when each slot is weighted by its phase.
type Content<'a> = Box<dyn Fn(&[f64]) -> Pmf + 'a>;

pub fn services(model: &Model, traffic: &Traffic) -> Result<Vec<Pmf>, Refusal> {
    model
        .classes()
        .iter()
        .map(|class| table(&class.service, traffic.floor(), "a service time"))
        .collect()
}

pub fn estimate_cost(model: &Model, traffic: &Traffic) -> Result<f64, Refusal> {
    let (phases, packets) = (traffic.phases.len() as f64, packet_terms(traffic)?);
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
    Ok(tables + Walk::estimate_cost(phases, terms, 1.0)?)
}

/// Of the work that is left after a slot's service.
pub fn tails(model: &Model, traffic: &Traffic, services: &[Pmf]) -> Result<Tails, Refusal> {
    let (steps, stationary) = (traffic.steps(services)?, traffic.stationary.clone());
    Tails::of(Walk { steps, down: 1, stationary, negligible: traffic.negligible }, model.load())
}

pub fn solve(traffic: &Traffic, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = rows.model;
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
    }
    departures::without_loss(traffic, rows);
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
    let (model, longest) = (rows.model, service.end() as f64);
    markov_chain::check_levels(model, traffic, phases as f64)?;
    let by_starts = ServiceStarts::estimate_cost(
        phases as f64,
        packet_terms(traffic)?,
        longest,
        model.arrival_rate(),
    );
    // A service time with a long table and few phases is cheaper to follow slot by slot.
    let by_slots = markov_chain::estimate_cost(model, traffic).unwrap_or(f64::INFINITY);
    let content: Content = if by_slots < *by_starts.as_ref().unwrap_or(&f64::INFINITY) {
        let steady = markov_chain::steady(model, traffic)?;
        Box::new(move |weights| steady.content(weights))
    } else {
        let starts = by_starts.and_then(|_| ServiceStarts::solve(traffic, service))?;
        Box::new(move |weights| starts.content(weights))
    };
    let system = content(&vec![1.0; phases]);
    let queue = Table::new(&poly::mapped(&system, |content| content.saturating_sub(1)));
    limits::agree("Little's law", mean_queue, queue.moments().mean, 1e6 * traffic.negligible)?;
    rows.law(About::new(Metric::SystemContent, None), &Table::new(&system));
    rows.law(About::new(Metric::QueueContent, None), &queue);
    for class in rows.classes() {
        if rows.wants(Metric::ContentAtArrival) {
            let seen = Table::new(&content(&positions.of(class).totals()));
            rows.law(About::new(Metric::ContentAtArrival, class), &seen);
        }
    }
    Ok(())
}
