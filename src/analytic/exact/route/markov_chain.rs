//! A finite buffer, or several servers with a random service time: the whole Markov chain.

use super::super::law::{Law, Table};
use super::super::level_chain::{BufferChain, Servers, SteadyState};
use super::super::limits::{self, Refusal};
use super::super::phase_type::{PhaseType, table};
use super::super::poly;
use super::super::row_builder::{About, RowBuilder};
use super::super::traffic::{Traffic, peak};
use super::{
    Flow, Positions, departures, is_in_order, most_without_queue, never_queues, packet_terms,
};
use crate::model::{Metric, Model};

fn service(model: &Model, traffic: &Traffic) -> Result<PhaseType, Refusal> {
    PhaseType::of(&model.classes()[0].service, traffic.floor(), "the service time")
}

pub fn estimate_cost(model: &Model, traffic: &Traffic) -> Result<f64, Refusal> {
    let (phases, terms, buffer) =
        (traffic.phases.len() as f64, packet_terms(traffic)?, model.buffer());
    limits::check_cost(0.0, phases * phases * terms, || {
        format!("{} and up to {terms} packets in a slot", limits::many(phases, "phase"))
    })?;
    let stages = service(model, traffic)?.phases();
    if buffer.capacity.is_none() {
        check_levels(
            model,
            traffic,
            phases * Servers::full_configurations(buffer.servers, stages),
        )?;
    }
    BufferChain::estimate_cost(phases, terms, buffer.servers, stages, buffer.capacity)
}

/// Refuses an unlimited queue whose tail falls too slowly to be listed, with `size` states on a level.
pub fn check_levels(model: &Model, traffic: &Traffic, size: f64) -> Result<(), Refusal> {
    // At a lighter load the pole may belong to an overload that is too rare to matter.
    let pole = model.dominant_pole().filter(|_| model.load() > 0.99);
    let levels = pole.map_or(0.0, |pole| -libm::log(1e-3 * traffic.negligible) / libm::log(pole));
    limits::check_cost(0.0, levels * (size + 8.0), || {
        format!("{levels:.1e} levels of {}", limits::many(size, "state"))
    })
}

/// The chain of a model whose classes share their service time, solved and checked.
pub fn steady(model: &Model, traffic: &Traffic) -> Result<SteadyState, Refusal> {
    let servers = Servers::new(model.buffer().servers as usize, service(model, traffic)?);
    let capacity = model.buffer().capacity.map(|places| places as usize);
    let chain = BufferChain::new(servers, traffic.steps(&traffic.counting(|_| true))?, capacity);
    let steady = chain.solve(&traffic.stationary, traffic.negligible)?;
    steady.check_phases(&traffic.stationary)?;
    Ok(steady)
}

pub fn solve(traffic: &Traffic, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = rows.model;
    let (buffer, steady) = (model.buffer(), steady(model, traffic)?);
    let positions = Positions::new(model, traffic, &traffic.counting(|_| true))?;
    let service = table(&model.classes()[0].service, traffic.floor(), "the service time");
    let system = steady.content(&vec![1.0; traffic.phases.len()]);
    let queue =
        Table::new(&poly::mapped(&system, |content| content.saturating_sub(buffer.servers)));
    let (all, mean_queue) = (flow(model, &steady, &positions, None).0, queue.moments().mean);
    let busy = poly::moment(&poly::mapped(&system, |content| content.min(buffer.servers)));
    limits::agree("the balance of packets in and out", all.accepted * all.mean_service, busy, 0.0)?;

    let most = most_without_queue(model).or(most_content(model));
    rows.law(About::new(Metric::SystemContent, None).at_most(most), &Table::new(&system));
    rows.law(
        About::new(Metric::QueueContent, None)
            .at_most(most.map(|most| most.saturating_sub(buffer.servers))),
        &queue,
    );
    if rows.wants(Metric::UnfinishedWork) {
        let about = About::new(Metric::UnfinishedWork, None)
            .at_most(most.zip(all.longest_service).map(|(most, each)| most * each));
        if let Some((mean, law)) = rows
            .or_omit("unfinished_work", service.clone().and_then(|service| steady.work(&service)))
        {
            match rows.or_omit("the distribution of unfinished_work", law) {
                Some(law) => rows.law(about, &Table::new(&law)),
                None => rows.mean(about, mean),
            }
        }
    }
    let can_lose = can_lose(model);
    for class in rows.classes() {
        let ((flow, lost), positions) =
            (flow(model, &steady, &positions, class), positions.of(class));
        let waits = flow.needs_waits(rows).then(|| {
            let (service, waits) =
                (service.clone()?, steady.waits(&positions, model.constant_service())?);
            let work = 10.0 * waits.p.len() as f64 * service.p.len() as f64;
            limits::check_cost(work, 0.0, || format!("waits of up to {} slots", waits.end()))?;
            Ok((waits, service))
        });
        if let Some((waits, service)) = waits
            .and_then(|waits| rows.or_omit("the distributions of waiting_time and delay", waits))
        {
            if class.is_none() {
                limits::agree(
                    "Little's law",
                    mean_queue,
                    poly::moment(&waits),
                    1e6 * traffic.negligible,
                )?;
            }
            flow.report_waits(
                rows,
                &Table::new(&waits),
                &Table::new(&poly::product(&waits, &service, 0.0)),
            );
        } else if class.is_none() && (is_in_order(model) || steady.empties()) {
            flow.report_mean_waits(rows, mean_queue);
        } else if class.is_none() && rows.wants_any(&[Metric::WaitingTime, Metric::Delay]) {
            let reason = "the queue never empties, so under lcfs some packets wait for ever";
            rows.omit("the means of waiting_time and delay", reason);
        }
        departures::report(traffic, Some(&steady), &flow, rows);
        let never = (!can_lose).then_some(0);
        rows.mean(About::new(Metric::LossRatio, class).at_most(never), lost / flow.offered);
        if class.is_some() {
            rows.mean(About::new(Metric::Loss, class).at_most(never), lost);
        }
        if rows.wants(Metric::ContentAtArrival) {
            let seen = Table::new(&steady.content(&positions.totals()));
            rows.law(About::new(Metric::ContentAtArrival, class).at_most(most), &seen);
        }
    }
    if rows.wants(Metric::Loss) {
        rows.law(
            About::new(Metric::Loss, None).at_most(if can_lose {
                peak(model, None)
            } else {
                Some(0)
            }),
            &Table::new(&steady.loss()),
        );
    }
    if rows.wants_any(&[Metric::LossPeriod, Metric::LossFreePeriod]) {
        periods(&steady, can_lose, rows);
    }
    Ok(())
}

/// A flow, and the packets a slot that it loses.
fn flow(
    model: &Model,
    steady: &SteadyState,
    positions: &Positions,
    class: Option<usize>,
) -> (Flow, f64) {
    let (mut flow, buffer) = (Flow::new(model, class), model.buffer());
    let (accepted, lost) = steady.accepted_and_lost(&positions.of(class));
    flow.accepted = accepted;
    let behind_all = |(places, slots): (u64, u64)| ((places - 1) / buffer.servers + 1) * slots - 1;
    flow.longest_wait =
        flow.longest_wait.or(buffer.capacity.zip(flow.longest_service).map(behind_all));
    (flow, lost)
}

fn most_content(model: &Model) -> Option<u64> {
    let staying = if model.constant_service() == Some(1) { 0 } else { model.buffer().servers };
    model.buffer().capacity.map(|places| places + staying)
}

fn can_lose(model: &Model) -> bool {
    !(never_queues(model)
        && peak(model, None).is_some_and(|peak| Some(peak) <= model.buffer().capacity))
}

fn periods(steady: &SteadyState, can_lose: bool, rows: &mut RowBuilder) {
    if !can_lose {
        return rows.omit("loss_period and loss_free_period", "no packet is ever lost");
    }
    let mut is_given = |metric: Metric, ends: bool| {
        if rows.wants(metric) && !ends {
            rows.omit(
                metric.name(),
                "for some offsets of the periodic sources such a period never ends",
            );
        }
        rows.wants(metric) && ends
    };
    let [lossy, clear] = steady.runs_end();
    let (lossy, clear) =
        (is_given(Metric::LossPeriod, lossy), is_given(Metric::LossFreePeriod, clear));
    let (runs, lengths) = steady.loss_runs(lossy);
    if lossy {
        let about = About::new(Metric::LossPeriod, None).given(runs.ends);
        match rows.or_omit("the distribution of loss_period", lengths) {
            Some(lengths) => rows.law(about, &Table::new(&lengths)),
            None => rows.mean(about, runs.lossy / runs.ends),
        }
    }
    if clear {
        rows.mean(
            About::new(Metric::LossFreePeriod, None).given(runs.ends),
            runs.clear / runs.ends,
        );
    }
}
