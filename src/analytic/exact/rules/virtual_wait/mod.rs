//! FCFS without a limit on the queue, with any patience, any service times and any servers.
//!
//! No packet is held up by a later one, so its fate is known when it arrives. The state is the virtual
//! waiting time, which is the wait that a new packet would have, with the servers as they will be at the
//! end of that wait. A packet joins only if its patience lasts that long. The servers and their link are
//! thus run ahead of the sources, which they may be since they are independent of them.

mod chain;

use super::super::law::Table;
use super::super::limits::{self, Refusal};
use super::super::phase_type::table;
use super::super::poly;
use super::super::route::{Coverage, Detail, Item, Problem, Route};
use super::super::row_builder::{About, RowBuilder};
use super::servers::Servers;
use super::{ANY_BUFFER, slot_arrivals, sparse, truncation};
use crate::math::pmf::Pmf;
use crate::model::{Class, Feature, Metric, Model};
use chain::{Offered, Patience, SteadyState, service_kinds};

pub const ROUTE: Route = Route {
    method: "virtual waiting time",
    supports: ANY_BUFFER.with(&[
        Feature::Patience,
        Feature::Overload,
        Feature::VaryingServers,
        Feature::Preemption,
    ]),
    gives,
    cost,
    solve,
};

/// The operations that a move of the chain takes in all, as measured.
const MOVE_COST: f64 = 3e4;

/// Whether this route solves the model, and no simpler one does.
fn applies(model: &Model) -> bool {
    let features = model.features();
    let is_shared = model.buffer().servers > 1 && features.contains(Feature::LongService);
    let is_uneven = features.contains_any(&[Feature::ServiceByClass, Feature::VaryingServers]);
    // On one server, preemption under FCFS only decides where a stopped packet is counted.
    ROUTE.supports.covers(model)
        && !(is_shared && features.contains(Feature::Preemption))
        && (features.contains(Feature::Patience) || is_shared && is_uneven)
}

fn gives(model: &Model, item: Item) -> Coverage {
    use Metric::*;
    match (item.metric, item.detail) {
        _ if !applies(model) => Coverage::Unrelated,
        (WaitingTime | Delay | AbandonmentRatio, _) => Coverage::Given,
        (SystemContent | QueueContent | Interdeparture, Detail::Mean) => Coverage::Given,
        (UnfinishedWork, Detail::Mean) if model.buffer().available.is_none() => Coverage::Given,
        (
            SystemContent | QueueContent | UnfinishedWork | ContentAtArrival | QueueAtArrival
            | Interdeparture,
            _,
        ) => Coverage::Omitted(
            "the solution follows the wait of a new packet, not the packets that wait",
        ),
        _ => Coverage::Unrelated,
    }
}

/// A first guess of the longest virtual waiting time that matters.
fn longest_wait(problem: &Problem, servers: &Servers) -> Result<f64, Refusal> {
    let (model, negligible) = (problem.model, problem.negligible);
    let drained = |is_chosen: fn(&Class) -> bool| {
        let rate = truncation::decay_rate(model, is_chosen) * model.mean_working_servers();
        truncation::reach(rate, negligible)
    };
    let (mut patience, mut service) = (0, 0);
    for class in model.classes() {
        let own = class.patience.as_ref().map(|law| table(law, negligible, "a patience"));
        patience = patience.max(own.transpose()?.map_or(0, |law| law.end()));
        let stays = servers.availability.completion_times(&class.service, 0)?;
        service = stays.iter().map(Pmf::end).fold(service, u64::max);
    }
    // Beyond a wait x, only the packets with more patience than x come in.
    let mut wait = 0;
    let mut ln_tail = 0.0;
    while wait < patience && ln_tail > libm::log(negligible) {
        let step = 1 + wait / 4;
        wait += step;
        let staying = |class: &Class| {
            class.patience.as_ref().map_or(1.0, |law| law.ccdf(wait as usize)[wait as usize - 1])
        };
        let work: f64 =
            model.classes().iter().map(|c| c.rate * c.service.mean() * staying(c)).sum();
        let (load, mean) =
            (work / model.mean_working_servers(), model.load() / model.arrival_rate());
        ln_tail -= step as f64 * (1.0 - load).max(0.0) / mean.max(1.0);
    }
    let beyond = drained(|class| class.patience.is_none());
    let stop = service as f64 / f64::from(servers.availability.counts[0].max(1));
    Ok(drained(|_| true).min(wait as f64 + beyond) + stop + 8.0)
}

fn cost(problem: &Problem) -> Result<f64, Refusal> {
    let (model, servers) = (problem.model, Servers::of(problem)?);
    let traffic = slot_arrivals::listed_traffic(problem)?;
    let phases = traffic.phases.len() as f64;
    let kinds = service_kinds(model);
    let stages = (0..kinds.len()).filter(|&class| kinds[class] == class);
    let stages: usize = stages.map(|class| servers.services[class].phases()).sum();
    let patterns = servers.patterns(stages as f64) * servers.availability.pairs() as f64;
    let nodes = phases * slot_arrivals::nodes_per_phase(model, &traffic);
    let states = longest_wait(problem, &servers)? * nodes * patterns;
    let moves = states * (phases / 2.0 + 2.0 * model.classes().len() as f64);
    sparse::check_size(states, moves)?;
    Ok(MOVE_COST * moves)
}

/// What becomes of the packets of a slot.
#[derive(Clone)]
struct Outcome {
    /// Of those that are served.
    waits: Pmf,
    delays: Pmf,
    abandoning: f64,
    /// The slots in the queue, and in service, stops included.
    waiting: f64,
    in_service: f64,
}

impl Outcome {
    fn of(
        class: &Class,
        offered: &Offered,
        patience: &Patience,
        servers: &Servers,
    ) -> Result<Self, Refusal> {
        let (waits, delays) = (poly::zero(), poly::zero());
        let mut sum = Self { waits, delays, abandoning: 0.0, waiting: 0.0, in_service: 0.0 };
        // E[min(patience, wait)] for each wait.
        let stays = patience.stays[1..].iter().scan(0.0, |sum, p| {
            *sum += p;
            Some(*sum)
        });
        let queued: Vec<f64> = [0.0].into_iter().chain(stays).collect();
        for (bank, waits) in
            servers.banks.iter().zip(offered.waits.chunks(servers.availability.links()))
        {
            for (waits, service) in
                waits.iter().zip(servers.availability.completion_times(&class.service, bank.start)?)
            {
                let weighed = |weights: &[f64]| Pmf {
                    first: waits.first,
                    p: waits.iter().map(|(wait, p)| p * weights[wait as usize]).collect(),
                };
                let served = weighed(&patience.stays);
                sum.abandoning += poly::total(&weighed(&patience.leaves));
                sum.waiting += poly::total(&weighed(&queued));
                sum.in_service += poly::total(&served) * poly::moment(&service);
                poly::add(&mut sum.waits, 1.0, &served);
                poly::add_product(&mut sum.delays, &served, &service);
            }
        }
        limits::agree(
            "the packets served and given up",
            class.rate,
            poly::total(&sum.waits) + sum.abandoning,
            0.0,
        )?;
        Ok(sum)
    }
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (model, servers) = (problem.model, Servers::of(problem)?);
    let SteadyState { offered, patience, idle } =
        chain::steady_state(problem, &servers, longest_wait(problem, &servers)? as u32)?;
    let each = model.classes().iter().zip(offered.iter().zip(&patience));
    let outcomes =
        each.map(|(class, (offered, patience))| Outcome::of(class, offered, patience, &servers));
    let outcomes: Vec<Outcome> = outcomes.collect::<Result<_, _>>()?;
    let served = outcomes.iter().zip(model.classes());
    let busy: f64 = served.map(|(own, class)| poly::total(&own.waits) * class.service.mean()).sum();
    limits::agree("the servers busy and idle", model.mean_working_servers(), busy + idle, 0.0)?;
    // With preemption a stopped packet counts as queued.
    let requeues = model.features().contains(Feature::Preemption);
    for class in rows.classes() {
        let (mut waits, mut delays) = (poly::zero(), poly::zero());
        let (mut abandoning, mut system, mut queue, mut work) = (0.0, 0.0, 0.0, 0.0);
        for index in (0..outcomes.len()).filter(|&index| class.is_none_or(|class| class == index)) {
            let (own, service) = (&outcomes[index], &model.classes()[index].service);
            let (served, mean) = (poly::total(&own.waits), service.mean());
            poly::add(&mut waits, 1.0, &own.waits);
            poly::add(&mut delays, 1.0, &own.delays);
            abandoning += own.abandoning;
            system += own.waiting + own.in_service;
            queue += own.waiting;
            queue += if requeues { own.in_service - served * mean } else { 0.0 };
            work += own.waiting * mean + served * (service.variance() + mean * mean + mean) / 2.0;
        }
        let (offered, served) = (super::offered(model, class), poly::total(&waits));
        for (metric, law) in [(Metric::WaitingTime, &waits), (Metric::Delay, &delays)] {
            rows.law(About::new(metric, class).given(served / offered), &Table::new(law));
        }
        rows.mean(About::new(Metric::AbandonmentRatio, class), abandoning / offered);
        super::report_mean_interdeparture(class, served, rows);
        super::report_mean_contents(
            class,
            system,
            (!requeues || queue > 1e-6 * system).then_some(queue),
            rows,
        );
        if class.is_none() && model.buffer().available.is_none() {
            rows.mean(About::new(Metric::UnfinishedWork, None), work);
        }
    }
    Ok(())
}
