//! What splitting estimates, for the classes that share their rules, and how rare that roughly is.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::ladder::TiltLadder;
use super::score::Zones;
use super::system::System;
use crate::model::{Class, Feature, Metric, Model};
use crate::simulate::rare::Refusal;

/// Beyond this spread no run of a practical length could be trusted.
const GREATEST_SPREAD: f64 = 16.0;

pub(super) const NOT_RARE: &str =
    "from load 1 on a full buffer is not rare, so the plain estimates serve";

/// The time for which a tagged packet is followed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Time {
    Wait,
    /// The wait, to which the service time is added by convolution.
    WaitAndService,
    /// Until it finishes, where its service can be interrupted.
    Stay,
    /// That of a last packet behind all others, on one server.
    Work,
}

pub(super) struct Followed {
    pub time: Time,
    pub ladder: Arc<TiltLadder>,
    /// For each rung, ln E[exp(decay added time)], and that plus ln E[exp(eta work ahead)].
    pub ln_added: Vec<f64>,
    pub ln_means: Vec<f64>,
}

/// One metric of some classes that one set of paths serves.
pub(super) struct Target {
    pub metric: Metric,
    /// For each class, whether it is among them.
    pub classes: Vec<bool>,
    /// The first of them, whose rules they share as far as the metric depends on them.
    pub first: usize,
    /// The packets that one of theirs can find queued.
    pub places: f64,
    pub zones: Arc<Zones>,
    /// `None` for contents and loss.
    pub followed: Option<Followed>,
    servers: f64,
    pub deadline: Option<u64>,
}

impl Target {
    pub fn depth(&self, x: u64) -> f64 {
        match (&self.followed, self.metric) {
            (Some(own), Metric::AbandonmentRatio) => {
                own.ladder.depth(&own.ln_means, self.deadline.unwrap_or(0)).0
            }
            (Some(own), _) => own.ladder.depth(&own.ln_means, x).0,
            (None, Metric::LossRatio) => self.zones.level(self.places),
            (None, Metric::SystemContent | Metric::UnfinishedWork) => {
                self.zones.level(x as f64 - self.servers)
            }
            (None, _) => self.zones.level(x as f64),
        }
    }
}

/// Builds targets, which share their tables.
pub(super) struct Targets<'a> {
    model: &'a Model,
    system: &'a System,
    /// By rank; the ladder of the work has none.
    zones: BTreeMap<usize, Result<Arc<Zones>, Refusal>>,
    ladders: BTreeMap<Option<usize>, Arc<TiltLadder>>,
}

impl<'a> Targets<'a> {
    pub fn new(model: &'a Model, system: &'a System) -> Self {
        Self { model, system, zones: BTreeMap::new(), ladders: BTreeMap::new() }
    }

    fn last_rank(&self) -> usize {
        self.model.priorities().len() - 1
    }

    fn zones(&mut self, rank: usize) -> Result<Arc<Zones>, Refusal> {
        let new = || {
            match Zones::new(self.model, self.system, rank)? {
            zones if zones.spread() <= GREATEST_SPREAD => Ok(Arc::new(zones)),
            _ => Err("many slowly switching sources defeat splitting; they are covered under FCFS \
                      with one-slot service, and in an unlimited buffer with constant service or one \
                      server"
                .into()),
        }
        };
        self.zones.entry(rank).or_insert_with(new).clone()
    }

    fn ladder(&mut self, zones: &Zones, rank: Option<usize>) -> Arc<TiltLadder> {
        let new = || Arc::new(TiltLadder::new(self.model, self.system, zones, rank));
        self.ladders.entry(rank).or_insert_with(new).clone()
    }

    /// The targets whose sum is `metric` of all packets.
    pub fn of(&mut self, metric: Metric) -> Result<Vec<Target>, Refusal> {
        let (model, classes) = (self.model, self.model.classes());
        let are_alike = |a: &Class, b: &Class| match metric {
            Metric::SystemContent | Metric::QueueContent | Metric::UnfinishedWork => true,
            Metric::LossRatio => a.capacity == b.capacity,
            _ => {
                (a.priority, a.capacity, &a.patience) == (b.priority, b.capacity, &b.patience)
                    && (metric != Metric::Delay || a.service == b.service)
            }
        };
        let mut left: Vec<usize> = (0..classes.len()).filter(|k| classes[*k].rate > 0.0).collect();
        if metric.is_ratio() {
            left.retain(|class| !model.support(metric, Some(*class)).is_zero());
        }
        let mut targets = Vec::new();
        while let Some(&first) = left.first() {
            let is_own = |k: usize| left.contains(&k) && are_alike(&classes[first], &classes[k]);
            let own: Vec<bool> = (0..classes.len()).map(is_own).collect();
            left.retain(|class| !own[*class]);
            targets.push(self.target(metric, own, first)?);
        }
        Ok(targets)
    }

    /// A content of one class. The score sees only the total of the classes down to its rank, so it
    /// must be alone there, and must make up a long queue: the classes before it must not pile up
    /// under the tilt. `None` otherwise.
    pub fn of_class(&mut self, metric: Metric, class: usize) -> Option<Target> {
        let (rules, classes) = (&self.system.rules, self.model.classes());
        let rank = rules.classes[class].rank;
        let own: Vec<bool> = (0..classes.len())
            .map(|k| classes[k].rate > 0.0 && rules.classes[k].rank == rank)
            .collect();
        if self.last_rank() == 0
            || (0..classes.len()).any(|k| own[k] != (k == class))
            || rules.is_lcfs
        {
            return None;
        }
        let zones = self.zones(rank).ok()?;
        let ladder = self.ladder(&zones, Some(rank));
        let root = zones.zones[0].root;
        let is_steady = root > 0.0 && root < ladder.rungs.last()?.eta;
        let target = self.target(metric, own, class).ok().filter(|_| is_steady)?;
        Some(Target { zones, ..target })
    }

    fn target(
        &mut self,
        metric: Metric,
        classes: Vec<bool>,
        first: usize,
    ) -> Result<Target, Refusal> {
        let (model, class) = (self.model, &self.model.classes()[first]);
        let (buffer, time) = (model.buffer(), time(model, metric)?);
        let is_of_class = time.is_some_and(|time| time != Time::Work);
        let rank = is_of_class.then_some(self.system.rules.classes[first].rank);
        let zones = self.zones(rank.unwrap_or(self.last_rank()))?;
        let own = class.capacity.filter(|_| metric.is_of_packets());
        let inside = buffer.system_capacity.map(|places| places.saturating_sub(buffer.servers));
        let places = own.into_iter().chain(buffer.capacity).chain(inside).min();
        let (places, servers) =
            (places.map_or(f64::INFINITY, |own| own as f64), buffer.servers as f64);
        if time.is_none() && zones.zones.iter().all(|zone| zone.root == 0.0) {
            return Err(NOT_RARE.into());
        }
        let followed = time.map(|time| {
            let ladder = self.ladder(&zones, rank);
            let added = ladder.rungs.iter().map(|rung| match time {
                Time::WaitAndService => class.service.ln_pgf(rung.decay()),
                _ => 0.0,
            });
            let ln_added: Vec<f64> = added.collect();
            let busy = servers + f64::from(time == Time::Stay);
            let ahead = ladder.ln_work_ahead(&zones, places, busy);
            let ln_means =
                ahead.iter().zip(&ln_added).map(|(ahead, added)| ahead + added).collect();
            Followed { time, ladder, ln_added, ln_means }
        });
        let deadline =
            class.patience.as_ref().and_then(|law| law.as_constant()).filter(|_| is_of_class);
        Ok(Target { metric, classes, first, places, zones, followed, servers, deadline })
    }
}

/// How packets are followed for `metric`, if they are.
fn time(model: &Model, metric: Metric) -> Result<Option<Time>, Refusal> {
    let features = model.features();
    let is_interrupted = features.contains(Feature::LongService)
        && features.contains_any(&[Feature::Preemption, Feature::VaryingServers]);
    let mut patience = model.classes().iter().filter_map(|class| class.patience.as_ref());
    let refuse = |reason: &str| Err(reason.into());
    match metric {
        Metric::SystemContent | Metric::QueueContent | Metric::LossRatio => Ok(None),
        Metric::UnfinishedWork if !features.contains(Feature::LongService) => Ok(None),
        _ if patience.any(|law| law.as_constant().is_none()) => {
            refuse("patience is covered here only as a deadline, which is a constant")
        }
        Metric::UnfinishedWork => Ok(Some(Time::Work)),
        Metric::Delay if !is_interrupted => Ok(Some(Time::WaitAndService)),
        Metric::Delay if features.contains(Feature::SeveralServers) => refuse(
            "on several servers whose services can be interrupted, one packet can be held up while \
             the others go on, which no tilt of the work describes",
        ),
        Metric::Delay if features.contains(Feature::Patience) => {
            refuse("the delay is not covered where services can be interrupted and packets give up")
        }
        Metric::Delay => Ok(Some(Time::Stay)),
        _ => Ok(Some(Time::Wait)),
    }
}
