//! Periodic sources with one-slot service on several servers, or in a finite buffer.
//!
//! A buffer that starts empty has met the steady one within a period. So we follow it for one period,
//! with the number of sources that have sent. With `m` slots left, each of the others sends in the next
//! with the probability `1 / m`.

use super::super::super::law::{Law, Shifted, Table};
use super::super::super::limits::{self, Refusal};
use super::super::super::poly;
use super::super::super::row_builder::{About, RowBuilder};
use super::super::flow::{self, Flow};
use super::super::{Coverage, Detail, Item, Problem, Route, losses};
use super::Streams;
use crate::math::pmf::Pmf;
use crate::math::vector::add_scaled;
use crate::model::{Feature, Metric, Model, Order};

pub const ROUTE: Route = Route {
    method: super::METHOD,
    supports: super::SUPPORTS.with(&[Feature::SeveralServers, Feature::Capacity]),
    gives,
    cost,
    solve,
};

fn gives(model: &Model, item: Item) -> Coverage {
    let buffer = model.buffer();
    if Streams::of(model).is_none() || (buffer.servers == 1 && buffer.capacity.is_none()) {
        return Coverage::Unrelated;
    }
    match (item.metric, item.class, item.detail) {
        (Metric::LossInLossSlot, ..) if model.support(Metric::Loss, None).is_zero() => {
            flow::NO_LOSS
        }
        (Metric::Loss | Metric::LossRatio | Metric::LossInLossSlot, None, _) => Coverage::Given,
        (Metric::Loss | Metric::LossRatio | Metric::Interdeparture, Some(_), Detail::Mean) => {
            match buffer.order == Order::Ao {
                true => Coverage::Given,
                false => Coverage::Unrelated,
            }
        }
        _ => super::gives(model, item),
    }
}

fn streams(model: &Model) -> Streams {
    Streams::of(model).expect("the route gives nothing otherwise")
}

fn cost(problem: &Problem) -> Result<f64, Refusal> {
    let Streams { count, period, batch } = streams(problem.model);
    let (count, depth) = (count as f64, -libm::log(problem.negligible));
    let spread = count.min((count * depth).sqrt() + depth);
    let room = problem.model.buffer().capacity.map_or(f64::INFINITY, |places| places as f64);
    let contents = (batch as f64 * spread / 2.0).min(room);
    let senders = count.min(depth / 4.0 + 3.0 * (depth * count / period as f64).sqrt());
    let work = period as f64 * spread * senders * (8.0 * contents + 600.0);
    limits::check_cost(work, count * contents, || format!("{count} periodic sources"))
        .map(|()| work)
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (model, streams) = (problem.model, streams(problem.model));
    let (servers, room) = (model.buffer().servers, model.buffer().capacity.unwrap_or(u64::MAX));
    let (mut system, mut loss, mut waits) = (poly::zero(), poly::zero(), poly::zero());
    for (senders, queue) in last_slot(problem, streams, 0)? {
        for (queued, p) in queue.iter() {
            let offered = queued + senders * streams.batch;
            poly::window(&mut system, offered.min(room), 1)[0] += p;
            poly::window(&mut loss, offered.saturating_sub(room), 1)[0] += p;
            (queued..offered.min(room))
                .for_each(|ahead| poly::window(&mut waits, ahead / servers, 1)[0] += p);
        }
    }
    let (accepted, lost) = (poly::total(&waits), poly::moment(&loss));
    let busy = poly::moment(&poly::mapped(&system, |content| content.min(servers)));
    limits::agree("the balance of packets in and out", accepted, busy, 0.0)?;
    limits::agree("the rate of packets", model.arrival_rate(), accepted + lost, 0.0)?;
    let mean_queue = flow::queue_of(model, &system).moments().mean;
    limits::agree("Little's law", mean_queue, poly::moment(&waits), 1e6 * problem.negligible)?;

    flow::report_system_and_queue(
        rows,
        [Metric::SystemContent, Metric::QueueContent],
        None,
        &system,
    );
    rows.law(About::new(Metric::UnfinishedWork, None), &Table::new(&system));
    losses::report_loss(&loss, None, rows);
    // A packet's own source sent a period before it, and the others at any time since.
    let mut seen = poly::zero();
    if rows.wants_any(&[Metric::ContentAtArrival, Metric::QueueAtArrival]) {
        let others = Streams { count: streams.count - 1, ..streams };
        for (senders, queue) in last_slot(problem, others, streams.batch)? {
            poly::add(
                &mut seen,
                1.0,
                &poly::mapped(&queue, |queued| (queued + senders * streams.batch).min(room)),
            );
        }
    }
    let wait = Table::new(&waits);
    for class in rows.classes() {
        let mut flow = Flow::new(model, class);
        let share = flow.offered / model.arrival_rate();
        flow.accepted = share * accepted;
        if flow.needs_waits(rows) {
            flow.report_waits(rows, &wait, &Shifted(&wait, 1));
        } else if class.is_none() {
            flow.report_mean_waits(rows, mean_queue);
        }
        rows.mean(About::new(Metric::LossRatio, class), lost / model.arrival_rate());
        if class.is_some() {
            rows.mean(About::new(Metric::Loss, class), share * lost);
        }
        flow.report_at_arrival(rows, || seen.clone());
        flow.report_mean_interdeparture(rows);
    }
    Ok(())
}

/// For each number of sources that send in the last slot of a period, the weights of the queue that they
/// join. The first slot brings `extra` more packets.
fn last_slot(problem: &Problem, streams: Streams, extra: u64) -> Result<Vec<(u64, Pmf)>, Refusal> {
    let (buffer, Streams { count, period, batch }) = (problem.model.buffer(), streams);
    let (room, floor) =
        (buffer.capacity.unwrap_or(u64::MAX), 1e-6 * problem.negligible / period as f64);
    // By the sources that have yet to send.
    let mut queues = vec![poly::zero(); count as usize + 1];
    queues[count as usize] = Pmf::constant(extra);
    for left in (2..=period).rev() {
        limits::proceed(&problem.monitor)?;
        problem.monitor.report(0.6 * (period - left) as f64 / period as f64);
        let mut joined = vec![poly::zero(); queues.len()];
        for (silent, queue) in queues.iter().enumerate().filter(|(_, queue)| queue.p != [0.0]) {
            let (weight, odds) = (poly::total(queue), 1.0 / (left - 1) as f64);
            // The binomial law, in logarithms since its first terms may underflow.
            let mut ln_chance = -(silent as f64) * libm::log1p(odds);
            for senders in 0..=silent {
                let chance = libm::exp(ln_chance);
                if chance * weight > floor {
                    let first = queue.first + senders as u64 * batch;
                    add_scaled(
                        poly::window(&mut joined[silent - senders], first, queue.p.len()),
                        chance,
                        &queue.p,
                    );
                } else if senders as f64 > silent as f64 / left as f64 {
                    break;
                }
                ln_chance += libm::log(odds * (silent - senders) as f64 / (senders + 1) as f64);
            }
        }
        let served = |content: u64| content.min(room).saturating_sub(buffer.servers);
        queues =
            joined.iter().map(|contents| poly::mapped(contents, served).trimmed(floor)).collect();
    }
    Ok((0..).zip(queues).collect())
}
