//! A finite buffer, or phase-type service: the whole Markov chain. It also gives the law of
//! `interdeparture` for the models of other routes.

use super::super::law::{Law, Table};
use super::super::level_chain::{BufferChain, ChainCost, DeathChain, Servers, SteadyState};
use super::super::limits::{self, Refusal};
use super::super::phase_type::{PhaseType, table};
use super::super::poly;
use super::super::row_builder::{About, RowBuilder};
use super::super::traffic::Traffic;
use super::super::wiener_hopf::Readout;
use super::flow::{self, Flow, Positions, is_in_order};
use super::{Coverage, Detail, Item, Problem, Route, departures, losses};
use crate::math::pmf::Pmf;
use crate::model::{Feature, Metric, Model};

pub const ROUTE: Route = Route {
    method: "Markov chain",
    supports: flow::PLAIN.with(&[
        Feature::SeveralServers,
        Feature::RandomService,
        Feature::Capacity,
        Feature::Overload,
    ]),
    gives,
    cost,
    solve,
};

fn gives(model: &Model, item: Item) -> Coverage {
    use Metric::*;
    let is_lindley = model.buffer().capacity.is_none() && model.constant_service().is_some();
    match (item.metric, item.class, item.detail) {
        (Interdeparture, class, Detail::Law) => departures::gives_law(model, class),
        // Where the factorisation is too large or fails, so would this chain.
        _ if is_lindley => Coverage::Unrelated,
        (LossInLossSlot | LossPeriod | LossFreePeriod, ..)
            if model.support(Loss, None).is_zero() =>
        {
            flow::NO_LOSS
        }
        (Loss, Some(_), Detail::Law) => flow::MEANS_ALONE,
        (Loss | LossRatio | LossInLossSlot | LossPeriod | LossFreePeriod, ..) => Coverage::Given,
        _ => flow::gives(model, item),
    }
}

fn cost(problem: &Problem) -> Result<f64, Refusal> {
    let (model, traffic) = (problem.model, problem.traffic()?);
    let (chain, servers) = (chain_cost(model, traffic)?, model.buffer().servers);
    let (levels, service) = (levels(model, traffic), service(model, traffic)?);
    // The work, the waits of all packets, and those of each class.
    let laws = if model.classes().len() > 1 { model.classes().len() + 2 } else { 2 } as f64;
    let each = if model.constant_service().is_some() {
        0.0
    } else if has_few_phases(model, traffic, &service) {
        DeathChain::cost(servers, service.phases(), levels).typical()
    } else {
        let slots = levels * model.classes()[0].service.mean() / servers as f64;
        limits::LOOP_COST * slots * levels * Servers::full_configurations(servers, service.phases())
    };
    let is_timed = problem.wants_any(&[Metric::WaitingTime, Metric::Delay, Metric::UnfinishedWork]);
    let periods = if losses::is_period_listed(problem.measure) { 30.0 * chain } else { 0.0 };
    Ok(chain + (periods + if is_timed { laws * each } else { 0.0 }).min(limits::WORK))
}

fn service(model: &Model, traffic: &Traffic) -> Result<PhaseType, Refusal> {
    PhaseType::of(&model.classes()[0].service, traffic.floor(), "the service time")
}

/// Whether the service time has far fewer phases than values.
fn has_few_phases(model: &Model, traffic: &Traffic, service: &PhaseType) -> bool {
    model.classes()[0].service.table(traffic.floor(), 8 * service.phases()).is_none()
}

/// Of [`steady`].
pub fn chain_cost(model: &Model, traffic: &Traffic) -> Result<f64, Refusal> {
    let (phases, terms, buffer) =
        (traffic.phases.len() as f64, traffic.packet_terms()?, model.buffer());
    limits::check_servers(buffer.servers)?;
    limits::check_cost(0.0, phases * phases * terms, || {
        format!("{} and up to {terms} packets in a slot", limits::many(phases, "phase"))
    })?;
    let cost = ChainCost::of(traffic, buffer.servers, &service(model, traffic)?, buffer.capacity)?;
    if buffer.capacity.is_none() {
        check_levels(model, traffic, cost.states)?;
    }
    Ok(cost.elimination + (levels(model, traffic) * cost.each_level).min(limits::WORK / 2.0))
}

/// The levels that matter: those of a finite buffer, or what the dominant pole suggests.
fn levels(model: &Model, traffic: &Traffic) -> f64 {
    if let Some(places) = model.buffer().capacity {
        return places as f64;
    }
    model
        .dominant_pole()
        .map_or(0.0, |pole| -libm::log(1e-3 * traffic.negligible) / libm::log(pole))
}

/// Refuses an unlimited queue whose tail falls too slowly to be listed, with `size` states on a level.
pub fn check_levels(model: &Model, traffic: &Traffic, size: f64) -> Result<(), Refusal> {
    // At a lighter load the pole may belong to an overload that is too rare to matter.
    let levels = if model.load() > 0.99 { levels(model, traffic) } else { 0.0 };
    limits::check_cost(0.0, levels * (size + 8.0), || {
        format!("{levels:.1e} levels of {}", limits::many(size, "state"))
    })
}

/// The chain of a model whose classes share their service time, solved and checked.
pub fn steady(model: &Model, traffic: &Traffic) -> Result<SteadyState, Refusal> {
    let servers = Servers::new(model.buffer().servers as usize, service(model, traffic)?);
    let capacity = model.buffer().capacity.map(|places| places as usize);
    let chain = BufferChain::new(servers, traffic.steps(&traffic.counting(|_| true))?, capacity);
    let steady = SteadyState::of(chain, &traffic.stationary, traffic.negligible, &traffic.monitor)?;
    steady.check_phases(&traffic.stationary)?;
    Ok(steady)
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (model, traffic) = (problem.model, &problem.connected_traffic()?);
    let (servers, steady) = (model.buffer().servers, steady(model, traffic)?);
    let positions = Positions::new(model, traffic, &traffic.counting(|_| true))?;
    let system = steady.content(&vec![1.0; traffic.phases.len()]);
    let mean_queue = flow::queue_of(model, &system).moments().mean;
    let busy = poly::moment(&poly::mapped(&system, |content| content.min(servers)));
    let work = steady.accepted_and_lost(&positions.of(None)).0 * model.classes()[0].service.mean();
    limits::agree("the balance of packets in and out", work, busy, 0.0)?;

    flow::report_system_and_queue(
        rows,
        [Metric::SystemContent, Metric::QueueContent],
        None,
        &system,
    );
    if rows.wants(Metric::UnfinishedWork) {
        report_work(traffic, &steady, rows);
    }
    for class in rows.classes() {
        let positions = positions.of(class);
        let (accepted, lost) = steady.accepted_and_lost(&positions);
        let flow = Flow { accepted, ..Flow::new(model, class) };
        let waits = flow.needs_waits(rows).then(|| waits(model, traffic, &steady, &positions));
        if let Some([wait, delay]) = waits
            .and_then(|waits| rows.or_omit("the distributions of waiting_time and delay", waits))
        {
            if class.is_none() {
                let waiting = accepted * wait.moments().mean;
                limits::agree("Little's law", mean_queue, waiting, 1e6 * traffic.negligible)?;
            }
            flow.report_waits(rows, &*wait, &*delay);
        } else if class.is_none() && (is_in_order(model) || steady.empties()) {
            flow.report_mean_waits(rows, mean_queue);
        } else if class.is_none() && rows.wants_any(&[Metric::WaitingTime, Metric::Delay]) {
            let reason = "the queue never empties, so under lcfs some packets wait for ever";
            rows.omit("the means of waiting_time and delay", reason);
        }
        departures::report(traffic, &steady, &flow, rows);
        rows.mean(About::new(Metric::LossRatio, class), lost / flow.offered);
        if class.is_some() {
            rows.mean(About::new(Metric::Loss, class), lost);
        }
        flow.report_at_arrival(rows, || steady.content(&positions.totals()));
    }
    if rows.wants_any(&[Metric::Loss, Metric::LossInLossSlot]) {
        losses::report_loss(&steady.loss(), None, rows);
    }
    if rows.wants_any(&[Metric::LossPeriod, Metric::LossFreePeriod]) {
        losses::report_periods(&steady, rows);
    }
    Ok(())
}

fn service_table(model: &Model, traffic: &Traffic) -> Result<Pmf, Refusal> {
    table(&model.classes()[0].service, traffic.floor(), "the service time")
}

fn report_work(traffic: &Traffic, steady: &SteadyState, rows: &mut RowBuilder) {
    let about = About::new(Metric::UnfinishedWork, None);
    if has_few_phases(rows.model, traffic, &steady.chain.servers.service)
        && let Ok(law) = steady.work_by_phases()
    {
        return rows.law(about, &law);
    }
    let work = service_table(rows.model, traffic).and_then(|service| steady.work(&service));
    if let Some((mean, law)) = rows.or_omit("unfinished_work", work) {
        match rows.or_omit("the distribution of unfinished_work", law) {
            Some(law) => rows.law(about, &Table::new(&law)),
            None => rows.mean(about, mean),
        }
    }
}

/// The laws of the wait and of the delay of the packets whose places in their slot are `positions`.
fn waits(
    model: &Model,
    traffic: &Traffic,
    steady: &SteadyState,
    positions: &Readout,
) -> Result<[Box<dyn Law>; 2], Refusal> {
    if has_few_phases(model, traffic, &steady.chain.servers.service) {
        return Ok(steady.wait_and_delay(positions)?.map(|law| Box::new(law) as _));
    }
    let service = service_table(model, traffic)?;
    let waits = steady.waits(positions, model.constant_service())?;
    let work = 10.0 * waits.p.len() as f64 * service.p.len() as f64;
    limits::check_cost(work, 0.0, || format!("waits of up to {} slots", waits.end()))?;
    let delays = poly::product(&waits, &service, 0.0);
    Ok([Box::new(Table::new(&waits)), Box::new(Table::new(&delays))])
}
