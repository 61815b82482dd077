//! The ways from a model to its rows.

pub(super) mod arrivals;
pub(super) mod boundary;
mod constant_service;
pub(super) mod departures;
mod markov_chain;
pub(super) mod means;
mod single_server;

use super::law::Law;
use super::limits::{Refusal, SERVERS};
use super::row_builder::{About, RowBuilder};
use super::traffic::Traffic;
use super::wiener_hopf::Readout;
use crate::math::pmf::Pmf;
use crate::model::{Discipline, Metric, Model};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Route {
    /// No limit on the queue, and so many slots for every packet.
    Constant(u64),
    /// No limit on the queue, and one server.
    Single,
    /// A finite buffer, or phase-type service on several servers or over many slots.
    BufferChain,
}

impl Route {
    pub fn of(model: &Model) -> Result<Self, Refusal> {
        let buffer = model.buffer();
        match model.constant_service() {
            Some(slots) if buffer.capacity.is_none() => Ok(Self::Constant(slots)),
            _ if buffer.capacity.is_none() && buffer.servers == 1 => Ok(Self::Single),
            _ if model.common_service().is_some() => Ok(Self::BufferChain),
            _ => Err(Refusal::no_method(
                "classes with service times of their own are solved only for one server without a capacity; \
                 otherwise the state would have to list the class of every waiting packet",
            )),
        }
    }

    pub fn method(self) -> &'static str {
        match self {
            Self::Constant(_) | Self::Single => "generating functions",
            Self::BufferChain => "Markov chain",
        }
    }

    /// Refuses at once what is too large, and otherwise estimates the operations.
    pub fn estimate_cost(self, model: &Model, traffic: &Traffic) -> Result<f64, Refusal> {
        let servers = model.buffer().servers;
        if servers > SERVERS {
            return Err(Refusal::too_large(format!(
                "it has {servers} servers, and the limit is {SERVERS}"
            )));
        }
        traffic.check_batches()?;
        match self {
            Self::Constant(slots) => constant_service::estimate_cost(model, traffic, slots),
            Self::Single => single_server::estimate_cost(model, traffic),
            Self::BufferChain => markov_chain::estimate_cost(model, traffic),
        }
    }

    pub fn solve(self, traffic: &Traffic, rows: &mut RowBuilder) -> Result<(), Refusal> {
        match self {
            Self::Constant(slots) => constant_service::solve(traffic, slots, rows),
            Self::Single => single_server::solve(traffic, rows),
            Self::BufferChain => markov_chain::solve(traffic, rows),
        }
    }
}

/// The places in their slot of each class's packets.
struct Positions(Vec<Readout>);

impl Positions {
    fn new(model: &Model, traffic: &Traffic, weights: &[Pmf]) -> Result<Self, Refusal> {
        let classes = traffic.positions(model.buffer().order, weights)?;
        let readout = |phases: &Vec<Pmf>| {
            Readout::of_phases(phases).trimmed(&traffic.stationary, 1e-3 * traffic.negligible)
        };
        Ok(Self(classes.iter().map(readout).collect()))
    }

    fn of(&self, class: Option<usize>) -> Readout {
        let mut sum = self.0[class.unwrap_or(0)].clone();
        self.0.iter().skip(1).filter(|_| class.is_none()).for_each(|other| sum.add(1.0, 0, other));
        sum
    }
}

/// The packets of one class, or all of them.
#[derive(Clone, Copy)]
struct Flow {
    class: Option<usize>,
    offered: f64,
    accepted: f64,
    mean_service: f64,
    /// What the model's structure allows.
    longest_wait: Option<u64>,
    longest_service: Option<u64>,
}

impl Flow {
    /// Without loss.
    fn new(model: &Model, class: Option<usize>) -> Self {
        let classes = class.map_or(model.classes(), |class| &model.classes()[class..=class]);
        let offered: f64 = classes.iter().map(|class| class.rate).sum();
        let mean_service =
            classes.iter().map(|class| class.rate * class.service.mean()).sum::<f64>() / offered;
        let longest_service = classes
            .iter()
            .try_fold(0, |longest: u64, class| Some(longest.max(class.service.max()?)));
        let longest_wait = never_queues(model).then_some(0);
        Self { class, offered, accepted: offered, mean_service, longest_wait, longest_service }
    }

    fn about(&self, metric: Metric) -> About {
        About::new(metric, self.class).given(self.accepted / self.offered)
    }

    /// Whether this flow's waits in order of arrival give any row that is wanted.
    fn needs_waits(&self, rows: &RowBuilder) -> bool {
        let by_little =
            self.class.is_some() && rows.wants_any(&[Metric::SystemContent, Metric::QueueContent]);
        is_in_order(rows.model)
            && (by_little || rows.wants_any(&[Metric::WaitingTime, Metric::Delay]))
    }

    /// The laws of the wait and the delay, and a class's mean contents by Little's law.
    fn report_waits(&self, rows: &mut RowBuilder, wait: &dyn Law, delay: &dyn Law) {
        let longest_delay =
            self.longest_wait.zip(self.longest_service).map(|(wait, service)| wait + service);
        rows.law(self.about(Metric::WaitingTime).at_most(self.longest_wait), wait);
        rows.law(self.about(Metric::Delay).at_most(longest_delay), delay);
        if self.class.is_some() {
            self.report_contents(rows, wait.moments().mean);
        }
    }

    fn report_contents(&self, rows: &mut RowBuilder, mean_wait: f64) {
        let queue = About::new(Metric::QueueContent, self.class)
            .at_most(self.longest_wait.filter(|&wait| wait == 0));
        rows.mean(
            About::new(Metric::SystemContent, self.class),
            self.accepted * (mean_wait + self.mean_service),
        );
        rows.mean(queue, self.accepted * mean_wait);
    }

    /// The means that follow from that of the queue, in any order of service.
    fn report_mean_waits(&self, rows: &mut RowBuilder, mean_queue: f64) {
        rows.mean(
            self.about(Metric::WaitingTime).at_most(self.longest_wait),
            mean_queue / self.accepted,
        );
        rows.mean(self.about(Metric::Delay), mean_queue / self.accepted + self.mean_service);
    }
}

fn is_in_order(model: &Model) -> bool {
    model.buffer().discipline == Discipline::Fcfs
}

/// The most packets that can be in the system, where so few never have to wait.
fn most_without_queue(model: &Model) -> Option<u64> {
    let longest = model
        .classes()
        .iter()
        .try_fold(0, |longest: u64, class| Some(longest.max(class.service.max()?)))?;
    let joining =
        [super::traffic::peak(model, None), model.buffer().capacity].into_iter().flatten().min()?;
    joining.checked_mul(longest).filter(|&most| most <= model.buffer().servers)
}

fn never_queues(model: &Model) -> bool {
    most_without_queue(model).is_some()
}

/// How many values the packets of a slot take.
fn packet_terms(traffic: &Traffic) -> Result<f64, Refusal> {
    Some(traffic.terms(|_, theta| theta))
        .filter(|terms| terms.is_finite())
        .ok_or_else(|| Refusal::heavy_tail("a batch"))
}
