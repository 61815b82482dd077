//! Importance sampling of the walk back in time.
//!
//! By Loynes's construction, what is left in an unlimited buffer is the maximum, over all t, of what
//! arrived in the last t slots less what could be served in them. So a path observes one slot and
//! then runs the sources backwards from it, from their stationary law: there is no warm-up, paths
//! are independent, and each serves every threshold that it passes. By Siegmund's duality, a queue
//! that can hold B after service holds y or more if the walk reaches y before it falls below y - B.

mod gauge;
mod growth;
mod mixture;
mod path;
mod survey;
mod weight;

use self::mixture::Mixture;
use self::path::Path;
use self::survey::{Need, Survey};
use self::weight::Ratios;
use super::Refusal;
use super::chain::Cohort;
use super::draw::Rng;
use super::series::Layout;
use super::tally::Tally;
use crate::model::{Class, Measure, Metric, Model};

/// Slots of paths in one unit of work.
const BATCH: u64 = 4000;
/// With constant service every path keeps a record for each server.
const GREATEST_SERVERS: u64 = 100_000;

/// How the walk is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Route {
    /// One-slot service, in a finite buffer too: packets less the servers.
    OneSlot,
    /// Services of so many slots: each of the c servers takes every c-th packet.
    Constant(u64),
    /// One server with any service times: work less slots.
    Work,
    /// The contents before one server: packets less the services that a busy server would complete.
    /// The (x + 1)-th latest packet is still inside if it and the ones before it bring more work
    /// than there was time for, and those service times can be drawn apart from the arrivals.
    Renewal,
}

impl Route {
    /// The service time, if it is constant.
    fn service(self) -> Option<u64> {
        match self {
            Self::OneSlot => Some(1),
            Self::Constant(slots) => Some(slots),
            Self::Work | Self::Renewal => None,
        }
    }
}

/// The levels past which the gauges tell nothing more.
struct Goal {
    content: i64,
    work: i64,
    each_server: i64,
}

pub(super) struct Walk {
    model: Model,
    route: Route,
    /// Reversed in time.
    cohorts: Vec<Cohort>,
    mixture: Mixture,
    ratios: Ratios,
    goal: Goal,
    /// The most that the queue can hold after service.
    room: i64,
    interest: Interest,
    pub layout: Layout,
}

impl Walk {
    pub fn new(
        model: &Model,
        measure: &Measure,
        metrics: &[Metric],
        cohorts: &[Cohort],
        route: Route,
    ) -> Result<Self, Refusal> {
        if matches!(route, Route::Constant(_)) && model.buffer().servers > GREATEST_SERVERS {
            return Err(format!("there are more than {GREATEST_SERVERS} servers"));
        }
        let reverse = |cohort: Cohort| Cohort { chain: cohort.chain.reversed(), ..cohort };
        let cohorts: Vec<Cohort> = cohorts.iter().cloned().map(reverse).collect();
        let survey = Survey::new(model, &cohorts, route);
        Self::steered_by(&survey, (model, measure, metrics), cohorts, route)
    }

    fn steered_by(
        survey: &Survey,
        (model, measure, metrics): (&Model, &Measure, &[Metric]),
        cohorts: Vec<Cohort>,
        route: Route,
    ) -> Result<Self, Refusal> {
        let depth = |metric, x| survey.depth(Need::of(model, route, metric, x));
        let cut = cohorts.iter().map(|cohort| cohort.chain.cut).fold(0.0, f64::max);
        let mut layout = Layout::new(model, measure, metrics, cut, |metric, x| depth(metric, x).0)?;
        let mixture = Mixture::new(model, measure, route, &cohorts, survey, &layout)?;
        // Past the horizons only the steady tilt is left, whose variance a short run cannot show.
        let least = 100.0 * libm::exp(survey.spread - mixture.components[0].ln_share);
        layout.set_least_units(|metric, x| if depth(metric, x).1 { least } else { 0.0 });
        let ratios = Ratios::new(&mixture, &cohorts, route);
        let (goal, interest) = (goal(model, route, &layout), Interest::new(model, survey, &layout));
        let room = model
            .buffer()
            .capacity
            .map_or(i64::MAX, |places| places.saturating_sub(model.buffer().servers) as i64);
        Ok(Self {
            model: model.clone(),
            route,
            cohorts,
            mixture,
            ratios,
            goal,
            room,
            interest,
            layout,
        })
    }

    /// The textbook method, the steady tilt alone, for testing the diagnostics where it misleads.
    #[cfg(test)]
    pub fn with_steady_tilt(self, measure: &Measure, metrics: &[Metric]) -> Self {
        let mut survey = Survey::new(&self.model, &self.cohorts, self.route);
        survey.horizons.truncate(1);
        Self::steered_by(&survey, (&self.model, measure, metrics), self.cohorts, self.route)
            .unwrap()
    }

    /// Tallies some paths and returns their cost in slots.
    pub fn work(&self, tally: &mut Tally, rng: &mut Rng) -> u64 {
        let (mut path, mut slots) = (Path::new(self), 0);
        while slots < BATCH {
            slots += path.run(tally, rng);
            tally.close_unit();
        }
        slots
    }
}

fn goal(model: &Model, route: Route, layout: &Layout) -> Goal {
    let servers = model.buffer().servers as i64;
    let past = |metric, more: i64| layout.last(metric).map_or(0, |x| x as i64 + 1 + more);
    let content = past(Metric::SystemContent, 0).max(past(Metric::QueueContent, servers));
    let work = past(Metric::UnfinishedWork, 0);
    let wait = past(Metric::WaitingTime, 0).max(past(Metric::Delay, 0));
    match route {
        Route::OneSlot => {
            let content = content.max(work).max(servers * wait).max(past(Metric::LossRatio, 0));
            Goal { content, work: 0, each_server: 0 }
        }
        Route::Constant(_) => Goal { content, work, each_server: wait },
        Route::Work | Route::Renewal => Goal { content, work: work.max(wait), each_server: 0 },
    }
}

/// How likely a path is to be followed beyond the observed slot. Metrics of packets gain nothing
/// from an empty slot and much from a full one, so the time is shared to suit them and the rest alike.
struct Interest {
    /// For each class, the worth of a packet, where a slot as such is worth 1.
    worth: Vec<f64>,
    /// The worth of a slot that is always followed.
    enough: f64,
}

impl Interest {
    fn new(model: &Model, survey: &Survey, layout: &Layout) -> Self {
        let counts_packets = layout.series.iter().any(|series| series.metric.is_of_packets());
        // What counts is how often the paths see a class, and they are tilted.
        let tilted_rate = |class: usize| {
            let theta = &survey.steady.as_ref()?.0.theta;
            let (mut lower, step) = (theta.clone(), 1e-3 * theta[class]);
            lower[class] -= step;
            Some((model.ln_growth(theta) - model.ln_growth(&lower)) / step)
        };
        let rate = |(k, class): (usize, &Class)| {
            // Packets that abound under the tilt still have to be seen without it.
            tilted_rate(k).unwrap_or(0.0).min(0.5).max(class.rate).max(0.002)
        };
        let rates: Vec<f64> = model.classes().iter().enumerate().map(rate).collect();
        let rates = rates.iter();
        let worth: Vec<f64> = rates.clone().map(|rate| f64::from(counts_packets) / rate).collect();
        let full =
            rates.zip(&worth).map(|(rate, worth)| worth * (rate + 1.5 * rate.sqrt()).max(1.0));
        Self { enough: full.fold(1.0, f64::max), worth }
    }

    fn chance(&self, classes: &[usize]) -> f64 {
        let worth = classes.iter().map(|class| self.worth[*class]).sum::<f64>();
        ((1.0 + worth * worth).sqrt() / self.enough).min(1.0)
    }
}
