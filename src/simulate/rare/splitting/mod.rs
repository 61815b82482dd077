//! Splitting with importance sampling, for the buffers whose queue is not the maximum of a walk.
//!
//! The buffer runs forwards under all its rules. [Excursions](excursion) from a plain run are tilted
//! and split by a [score](score), and so give weighted slots of the steady state up to very long
//! queues. Contents and loss are [counted](counts) in those. For times, packets of those slots are
//! tagged and [followed](sojourn) under a [ladder] of tilts.

mod bands;
mod buffer;
mod counts;
mod excursion;
mod job;
mod ladder;
mod score;
mod services;
mod sojourn;
mod spares;
mod system;
mod target;
mod traffic;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::bands::{BandPlan, CurveSet};
use self::excursion::Excursions;
use self::job::Setting;
use self::score::Zones;
use self::system::{Events, State, System};
use self::target::{NOT_RARE, Target, Targets};
use super::chain::{Cohort, cohorts};
use super::curves::{Limits, Point, curves, scopes};
use super::draw::{Rng, uniform};
use super::layout::{Band, Role};
use super::tally::Tally;
use super::{Refusal, omission};
use crate::model::Feature::*;
use crate::model::{Features, Measure, Metric, Model};
use crate::results::Omission;
use crate::simulate::experiment::stream;

/// Some metrics are refused under some of these; see [`target`].
pub(super) const SUPPORTS: Features = Features::TRAFFIC.with(&[
    SeveralServers,
    LongService,
    RandomService,
    ServiceByClass,
    Periodic,
    Capacity,
    SystemCapacity,
    ClassCapacity,
    Overload,
    Lcfs,
    Priorities,
    Preemption,
    VaryingServers,
    Patience,
]);

/// The warm-up comes in so many units, each of twice the slowest time scale.
const WARM_UP_UNITS: u32 = 8;
/// A depth.
const SHALLOW: f64 = 4.0;
const PILOT_STATES: usize = 200;
/// Beyond these a unit is no longer short.
const SLOWEST_TIME_SCALE: f64 = 1e6;
const GREATEST_THRESHOLD: u64 = 200_000;
/// Nanoseconds: the least cost of a unit of work, and the cost of copying and valuing a path.
const UNIT_COST: f64 = 100_000.0;
const COPY_COST: f64 = 150.0;

/// The plain run from which a replication's paths set out.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct PlainRun {
    state: State,
    warm_up_units: u32,
}

pub(super) struct Splitting {
    system: System,
    time_scale: f64,
    /// In nanoseconds.
    slot_cost: f64,
    plans: Vec<BandPlan>,
}

impl Splitting {
    /// `None` if nothing is left to estimate. What it leaves out is added to `omissions`.
    pub fn new(
        (model, measure): (&Model, &Measure),
        metrics: &[Metric],
        cohorts: &[Cohort],
        omissions: &mut Vec<Omission>,
    ) -> Result<Option<Self>, Refusal> {
        if metrics.is_empty() {
            return Ok(None);
        }
        let time_scale = check_steady_state(model)?;
        let system = System::new(model, cohorts)?;
        let limits =
            Limits { cut: system.cut(), least_depth: 0.0, greatest_threshold: GREATEST_THRESHOLD };
        let set =
            |wanted: &[(Metric, Option<usize>)], targets: Vec<Target>, omissions: &mut Vec<_>| {
                let depth = |metric, class: Option<usize>, x| {
                    let own = targets.iter().filter(|own| own.metric == metric);
                    let own = own.filter(|own| class.is_none_or(|class| own.classes[class]));
                    own.map(|own| own.depth(x)).fold(f64::INFINITY, f64::min)
                };
                let mut curves = curves((model, measure), wanted, limits, depth, omissions);
                // Plain simulation resolves the shallow thresholds, so beside deep ones they get no bands of their own.
                let is_deep = |point: &Point| point.is_named && point.depth > SHALLOW;
                for curve in curves.iter_mut().filter(|curve| curve.points.iter().any(is_deep)) {
                    curve.points.iter_mut().for_each(|point| point.is_named = is_deep(point));
                }
                // The paths of the first metric serve the others too.
                let first = targets.first().map(|own| own.metric);
                let targets = targets.into_iter().filter(|own| Some(own.metric) == first);
                CurveSet { curves, targets: targets.map(Arc::new).collect() }
            };
        let (mut targets, mut sets) = (Targets::new(model, &system), Vec::new());
        for group in &groups(model, metrics) {
            let wanted: Vec<_> = group.iter().flat_map(|metric| scopes(model, *metric)).collect();
            match group.iter().map(|metric| targets.of(*metric)).collect::<Result<Vec<_>, _>>() {
                Ok(own) => sets.push(set(&wanted, own.into_iter().flatten().collect(), omissions)),
                Err(reason) => omissions.push(omission(group, reason)),
            }
        }
        for class in 0..model.classes().len() {
            let contents = metrics
                .iter()
                .filter(|own| matches!(own, Metric::SystemContent | Metric::QueueContent));
            let own: Vec<Target> =
                contents.filter_map(|metric| targets.of_class(*metric, class)).collect();
            let wanted: Vec<_> = own.iter().map(|own| (own.metric, Some(class))).collect();
            sets.push(set(&wanted, own, omissions));
        }
        sets.retain(|set| !set.curves.is_empty());
        if sets.is_empty() {
            return Ok(None);
        }
        let busy = model.mean_working_servers();
        let trains = cohorts.iter().filter(|cohort| cohort.train_length.is_some()).count();
        let chains = cohorts.len() + trains + usize::from(model.buffer().available.is_some());
        let slot_cost = 45.0 + 15.0 * chains as f64 + 8.0 * busy + 20.0 * model.arrival_rate();
        let setting =
            Setting { model, system: &system, time_scale, pilot: &pilot(&system, time_scale) };
        let plans = sets.iter().flat_map(|set| set.bands(&setting, slot_cost)).collect();
        Ok(Some(Self { system, time_scale, slot_cost, plans }))
    }

    pub fn bands(&self) -> impl Iterator<Item = &Band> {
        self.plans.iter().map(|plan| &plan.band)
    }

    /// Does a part of the warm-up, which is not charged, or units of one band. Returns the cost in nanoseconds.
    pub fn work(&self, band: usize, plain: &mut PlainRun, tally: &mut Tally, rng: &mut Rng) -> f64 {
        if plain.warm_up_units < WARM_UP_UNITS {
            warm_up(&self.system, self.time_scale, plain, rng);
            return 0.0;
        }
        let (BandPlan { band: Band { layout, .. }, jobs }, mut excursions) =
            (&self.plans[band], Excursions::default());
        let mut cost = 0.0;
        while cost < UNIT_COST {
            let (mut terms, mut unserved) = (vec![0.0; tally.cells.len()], Vec::new());
            for (job, chance) in jobs {
                // The first job always runs, as its plain run counts the unserved packets.
                let chance = if unserved.is_empty() { 1.0 } else { *chance };
                if uniform(rng) < chance {
                    let paths = (&mut plain.state, &mut excursions);
                    job.run((&self.system, layout), paths, (&mut terms, 1.0 / chance), rng);
                    if unserved.is_empty() {
                        unserved.clone_from(&excursions.unserved);
                    }
                }
            }
            for (series, cells) in layout.iter().filter(|own| own.0.role == Role::Unserved) {
                let own = unserved
                    .iter()
                    .enumerate()
                    .filter(|own| series.class.is_none_or(|class| class == own.0));
                terms[cells.start] = own.map(|own| own.1).sum();
            }
            tally.cells.iter_mut().zip(terms).for_each(|(cell, term)| cell.add(term));
            tally.close_unit();
            cost = (self.slot_cost * excursions.slots as f64
                + COPY_COST * excursions.copies as f64)
                .max(cost + 1e3);
        }
        cost
    }
}

/// The metrics that the same paths serve. With one-slot service the work is the system content, and
/// the delay is the wait and one slot.
fn groups(model: &Model, metrics: &[Metric]) -> Vec<Vec<Metric>> {
    let is_unit = model.constant_service() == Some(1);
    let leader = |metric: Metric| match metric {
        Metric::QueueContent => Metric::SystemContent,
        Metric::UnfinishedWork if is_unit => Metric::SystemContent,
        Metric::Delay if is_unit => Metric::WaitingTime,
        _ => metric,
    };
    metrics.chunk_by(|a, b| leader(*a) == leader(*b)).map(Vec::from).collect()
}

/// The slowest time scale, if a plain run can reach the steady state.
fn check_steady_state(model: &Model) -> Result<f64, Refusal> {
    if model.keeps_offsets() {
        return Err(
            "periodic copies keep their offsets, and splitting cannot search among them".into()
        );
    }
    let rules = [RandomService, ClassCapacity, Lcfs, Priorities, VaryingServers, Patience];
    if model.load() >= 1.0 && !model.features().contains_any(&rules) {
        return Err(NOT_RARE.into());
    }
    match model.time_scale().max(model.stagger_time()) {
        slots @ ..=SLOWEST_TIME_SCALE => Ok(slots),
        slots => {
            Err(format!("the slowest time scale, {slots:.1e} slots, is too long for splitting"))
        }
    }
}

fn warm_up(system: &System, time_scale: f64, plain: &mut PlainRun, rng: &mut Rng) {
    if plain.warm_up_units == 0 {
        plain.state = system.empty(rng);
    }
    let mut events = Events::default();
    for _ in 0..(2.0 * time_scale).max(100.0) as u64 {
        system.plain_slot(&mut plain.state, &mut events, rng);
    }
    plain.warm_up_units += 1;
}

/// States of a plain run. Its seed is fixed, so that the tuning depends on the model alone.
fn pilot(system: &System, time_scale: f64) -> Vec<State> {
    let (mut plain, mut events) = (PlainRun::default(), Events::default());
    let rng = &mut Rng::new(&mut stream(0, 0, super::STREAM + 1));
    (0..WARM_UP_UNITS / 2).for_each(|_| warm_up(system, time_scale, &mut plain, rng));
    let state = |_| {
        for _ in 0..(time_scale / 10.0).max(7.0) as u64 {
            system.plain_slot(&mut plain.state, &mut events, rng);
        }
        plain.state.clone()
    };
    (0..PILOT_STATES).map(state).collect()
}

/// The spread of the steady tilt of all classes; 0 if there is none.
pub(super) fn spread(model: &Model) -> f64 {
    let system = cohorts(model).and_then(|cohorts| System::new(model, &cohorts));
    let zones = system.and_then(|system| Zones::new(model, &system, usize::MAX));
    zones.map_or(0.0, |zones| zones.spread())
}
