//! Chernoff exponents over a grid of tilts and horizons: how, and in how long, each threshold is
//! most likely reached. This is the many-sources asymptotic of Kontovasilis et al., *Performance of
//! telecommunication systems: selected topics*, section 4.4; it only steers the sampling.

use super::growth::{Growth, HorizonMean};
use super::route::Route;
use crate::model::{Metric, Model};
use crate::simulate::rare::chain::{Cohort, PerronTilt};

/// Between neighbouring tilts: their laws still overlap at the greatest depth.
const TILT_RATIO: f64 = 1.07;
const HORIZON_RATIO: f64 = 1.2;
/// Links in the kernels of all components together.
pub(super) const LINKS: usize = 1_500_000;
/// Multiplications that may go into stepping large chains.
const EFFORT: usize = 300_000_000;
/// Below this spread, the steady tilt serves every horizon of more than a few services.
const SMALL_SPREAD: f64 = 2.5;

/// An exponential change of measure.
#[derive(Debug, Clone)]
pub(super) struct Tilt {
    /// For each slot of work.
    pub eta: f64,
    /// For each packet of a class: ln E[exp(eta service time)].
    pub theta: Vec<f64>,
}

impl Tilt {
    pub fn new(model: &Model, eta: f64) -> Self {
        Self { eta, theta: model.classes().iter().map(|class| class.service.ln_pgf(eta)).collect() }
    }
}

/// What the last t slots must bring for an event: `packets`, and beyond them `work` and what the
/// servers can do in t - `lag` slots.
#[derive(Debug, Clone, Copy)]
pub(super) struct Need {
    packets: f64,
    work: f64,
    lag: f64,
}

impl Need {
    pub fn of(model: &Model, route: Route, metric: Metric, x: u64) -> Self {
        let (servers, slots) = (model.buffer().servers, route.service().unwrap_or(1));
        let work = |work: f64, lag: u64| Self { packets: 0.0, work, lag: lag as f64 };
        let wait =
            |x: u64| work(servers as f64 * (slots + x - x % slots) as f64, slots - x % slots);
        let x = if metric == Metric::LossRatio { model.buffer().capacity.unwrap_or(0) } else { x };
        let content = |x: u64| Self { packets: (x + 1) as f64, work: 0.0, lag: slots as f64 };
        match metric {
            Metric::QueueContent => content(x + servers),
            Metric::UnfinishedWork => work((x + 1) as f64, 1),
            Metric::WaitingTime => wait(x),
            Metric::Delay => x.checked_sub(slots).map_or(work(0.0, 1), wait),
            _ => content(x),
        }
    }
}

pub(super) struct ChernoffGrid {
    servers: f64,
    /// The tilt at which work grows as fast as it is served; `None` if the queue is bounded.
    pub steady: Option<(Tilt, Vec<PerronTilt>)>,
    /// ln of the factor by which the sources' final states inflate the second moment of the steady
    /// tilt's weights. It grows with the number of slow sources.
    pub spread: f64,
    /// Ascending, from no tilt.
    pub tilts: Vec<Tilt>,
    pub horizons: Vec<u64>,
    /// By horizon, then tilt: ln E[exp(eta work that arrives)].
    ln_means: Vec<Vec<f64>>,
}

impl ChernoffGrid {
    pub fn new(model: &Model, cohorts: &[Cohort], route: Route) -> Self {
        let steady = model.work_decay_rate().map(|eta| {
            let tilt = Tilt::new(model, eta);
            let perron_tilt =
                |cohort: &Cohort| cohort.chain.perron_tilt(&tilt.theta[cohort.classes.clone()]);
            let vectors: Vec<PerronTilt> = cohorts.iter().map(perron_tilt).collect();
            (tilt, vectors)
        });
        let (mut spread, mut ln_time_scale) = (0.0, 0.0);
        for (cohort, perron_tilt) in cohorts.iter().zip(steady.iter().flat_map(|steady| &steady.1))
        {
            let own = f64::from(cohort.copies) * perron_tilt.spread;
            spread += own;
            ln_time_scale += own * libm::log(cohort.time_scale.max(1.0));
        }
        let slots = route.service().unwrap_or(1);
        let slowest = cohorts.iter().map(|cohort| cohort.time_scale).fold(slots as f64, f64::max);
        // The more copies, the more closely the end of the tilt must be timed.
        let (widest_gap, longest) = match steady {
            Some(_) if spread < SMALL_SPREAD => (f64::INFINITY, 4 * slots),
            Some(_) => (libm::exp(ln_time_scale / spread) / spread.sqrt(), u64::MAX),
            None => (slowest / 5.0, u64::MAX),
        };
        let etas = etas(model, steady.as_ref().map(|steady| steady.0.eta));
        let cost: usize = cohorts.iter().map(|cohort| Growth::cost_per_slot(&cohort.chain)).sum();
        let affordable =
            EFFORT.checked_div(cost * etas.len()).map_or(u64::MAX, |slots| slots as u64);
        let within = |horizon: &u64| *horizon <= longest.min(affordable).clamp(1, 1 << 40);
        // A component has a kernel for each horizon before its own.
        let most = (LINKS / links(cohorts)).isqrt().max(1);
        let horizons: Vec<u64> =
            horizons(slots, widest_gap).take_while(within).take(most).collect();
        let (mut tilts, mut ln_means) = (Vec::new(), vec![Vec::new(); horizons.len()]);
        for tilt in etas.into_iter().map(|eta| Tilt::new(model, eta)) {
            let Some(column) = ln_means_at(cohorts, &tilt, &horizons) else { break };
            ln_means.iter_mut().zip(column).for_each(|(row, ln_mean)| row.push(ln_mean));
            tilts.push(tilt);
        }
        Self { servers: model.buffer().servers as f64, steady, spread, tilts, horizons, ln_means }
    }

    /// The exponent of Chernoff's bound on meeting `need` at one horizon, by one tilt.
    pub fn exponent(&self, need: Need, horizon: usize, tilt: usize) -> f64 {
        let work = need.work + self.servers * (self.horizons[horizon] as f64 - need.lag).max(0.0);
        let Tilt { eta, theta } = &self.tilts[tilt];
        theta[0] * need.packets + eta * work - self.ln_means[horizon][tilt]
    }

    /// For each horizon, the best of its exponents, which are unimodal in the tilt.
    pub fn depths(&self, need: Need) -> Vec<f64> {
        let mut tilt = 0;
        let best = |horizon| {
            let exponent = |tilt| self.exponent(need, horizon, tilt);
            while tilt + 1 < self.tilts.len() && exponent(tilt + 1) > exponent(tilt) {
                tilt += 1;
            }
            while tilt > 0 && exponent(tilt - 1) > exponent(tilt) {
                tilt -= 1;
            }
            exponent(tilt)
        };
        (0..self.horizons.len()).map(best).collect()
    }

    /// The exponent of the steady tilt alone, which is a lower bound of the depth.
    pub fn steady_exponent(&self, need: Need) -> f64 {
        let work = need.work - self.servers * need.lag;
        let exponent = |tilt: &Tilt| (tilt.theta[0] * need.packets + tilt.eta * work).max(0.0);
        self.steady.as_ref().map_or(0.0, |steady| exponent(&steady.0))
    }

    /// Minus the logarithm of a rough probability of meeting `need`, and whether the likely way to
    /// it is longer than every horizon.
    pub fn depth(&self, need: Need) -> (f64, bool) {
        let depths = self.depths(need);
        let least = depths.iter().copied().fold(f64::INFINITY, f64::min);
        let is_endless = self.steady.is_some() && least > 0.0 && depths.last() == Some(&least);
        (if is_endless { self.steady_exponent(need) } else { least }, is_endless)
    }
}

/// 0, then a geometric ladder through `steady`, from a slight tilt to one of e^40 a packet.
fn etas(model: &Model, steady: Option<f64>) -> Vec<f64> {
    let weight = model.service_cumulants();
    let slot =
        model.sources().map(|(source, classes)| source.slot_cumulants(&weight[classes]).variance);
    let shortest = weight.iter().map(|service| service.mean).fold(f64::INFINITY, f64::min);
    let anchor = steady.unwrap_or(1.0 / shortest);
    let least = anchor.min(0.5 / slot.sum::<f64>().sqrt()).max(1e-4 * anchor) / 4.0;
    let rung = |eta: f64| (libm::log(eta / anchor) / libm::log(TILT_RATIO)) as i32;
    let ladder = (rung(least)..=rung(40.0 / shortest).max(0))
        .map(|k| anchor * libm::pow(TILT_RATIO, k.into()));
    std::iter::once(0.0).chain(ladder).collect()
}

/// Growing geometrically, then evenly, and through the first multiples of a constant service time.
fn horizons(service: u64, widest_gap: f64) -> impl Iterator<Item = u64> {
    let next = move |&last: &u64| {
        let gap = (last as f64 * (HORIZON_RATIO - 1.0)).min(widest_gap.max(service as f64));
        let (next, multiple) = (last + (gap as u64).max(1), (last / service + 1) * service);
        Some(if multiple <= 4 * service { next.min(multiple) } else { next })
    };
    std::iter::successors(Some(1), next)
}

/// The size of one kernel for each cohort, in links.
pub(super) fn links(cohorts: &[Cohort]) -> usize {
    cohorts.iter().map(|cohort| cohort.chain.links.len() + 2 * cohort.chain.states + 4).sum()
}

fn ln_means_at(cohorts: &[Cohort], tilt: &Tilt, horizons: &[u64]) -> Option<Vec<f64>> {
    let mut ln_means = vec![0.0; horizons.len()];
    for cohort in cohorts.iter().filter(|_| tilt.eta > 0.0) {
        let (mut growth, mut mean) =
            (Growth::new(cohort, &tilt.theta)?, HorizonMean::now(&cohort.chain));
        for (ln_mean, horizon) in ln_means.iter_mut().zip(horizons) {
            growth.extend(&mut mean, *horizon);
            *ln_mean += f64::from(cohort.copies) * mean.ln_mean(&cohort.chain);
        }
    }
    ln_means.iter().chain(&tilt.theta).all(|x| x.is_finite()).then_some(ln_means)
}
