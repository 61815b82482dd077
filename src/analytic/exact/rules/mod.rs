//! The rules of service: priorities, preemption, LCFS, servers that come and go, patience, and limits by
//! class. `docs/exact-rules.md` has the methods, and which model takes which.
//!
//! [`first_passage`] follows the work ahead of a packet, [`virtual_wait`] the wait that a new packet would
//! have, and [`packet_chain`] every packet. The last two are [`sparse`] chains that share the
//! [`slot_arrivals`] and the [`servers`].

mod availability;
mod first_passage;
mod packet_chain;
mod packets;
mod passage_time;
mod servers;
mod slot_arrivals;
mod sparse;
mod truncation;
mod virtual_wait;

use super::route::Route;
use super::route::departures::MAY_STARVE;
use super::row_builder::{About, RowBuilder};
use crate::model::{Discipline, Feature, Features, Metric, Model};

pub(super) const ROUTES: &[Route] = &[
    first_passage::ROUTE,
    virtual_wait::ROUTE,
    packet_chain::BY_COUNT,
    packet_chain::BY_KIND,
    packet_chain::BY_CLASS,
];

/// What all of these routes support. A heavy tail passes only if its table is short enough.
const ANY_BUFFER: Features = Features::TRAFFIC.with(&[
    Feature::Periodic,
    Feature::HeavyTail,
    Feature::SeveralServers,
    Feature::LongService,
    Feature::RandomService,
    Feature::ServiceByClass,
]);

/// The packets of `class`, or all, that are offered in a slot.
fn offered(model: &Model, class: Option<usize>) -> f64 {
    class.map_or(model.arrival_rate(), |class| model.classes()[class].rate)
}

/// Whether the gaps between the departures of `class` are sure to cover all time, so that their mean is one over the
/// rate `served`. If not, they are omitted.
fn always_departs(class: Option<usize>, served: f64, rows: &mut RowBuilder) -> bool {
    let model = rows.model;
    let may_starve =
        class.is_some() && model.keeps_offsets() && served < (1.0 - 1e-9) * offered(model, class);
    if may_starve && rows.wants_of(Metric::Interdeparture, class) {
        rows.omit("interdeparture of some classes", MAY_STARVE);
    }
    !may_starve
}

/// The mean of `interdeparture`, where `served` packets of `class` leave in a slot.
fn report_mean_interdeparture(class: Option<usize>, served: f64, rows: &mut RowBuilder) {
    if always_departs(class, served, rows) {
        let share = served / offered(rows.model, class);
        rows.mean(About::new(Metric::Interdeparture, class).given(share), 1.0 / served);
    }
}

/// The mean slots in which a served packet counts as queued, given its mean wait and delay. `None` where
/// that is a difference too small to keep its digits.
fn time_queued(model: &Model, class: usize, wait: f64, delay: f64) -> Option<f64> {
    let (features, own) = (model.features(), &model.classes()[class]);
    let is_first = model.buffer().discipline == Discipline::Fcfs
        && model.priorities()[0] == own.priority
        && !features.contains(Feature::VaryingServers);
    if is_first || !features.contains(Feature::Preemption) || own.service.max() == Some(1) {
        return Some(wait);
    }
    Some(delay - own.service.mean()).filter(|queued| *queued > 1e-6 * delay)
}

fn report_mean_contents(
    class: Option<usize>,
    system: f64,
    queue: Option<f64>,
    rows: &mut RowBuilder,
) {
    rows.mean(About::new(Metric::SystemContent, class), system);
    match queue {
        Some(queue) => rows.mean(About::new(Metric::QueueContent, class), queue),
        None if rows.wants_of(Metric::QueueContent, class) => {
            rows.omit(
                "a mean of queue_content",
                "it is too small beside system_content to be resolved",
            );
        }
        None => {}
    }
}

/// The ways to put `items` equal things in so many `kinds`.
fn combinations(items: f64, kinds: f64) -> f64 {
    let ln_factorial = |n: f64| libm::lgamma(n + 1.0);
    libm::exp(ln_factorial(items + kinds - 1.0) - ln_factorial(items) - ln_factorial(kinds - 1.0))
}
