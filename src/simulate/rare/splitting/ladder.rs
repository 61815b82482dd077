//! The tilts under which a waiting packet is followed, from none to very strong.
//!
//! A packet waits r more slots only if the work ahead of it, with the work that overtakes it, exceeds
//! what the servers do in them. By Chernoff's bound that has a chance of at most
//! E[exp(eta work ahead)] exp(-r decay(eta)) for each eta, where decay(eta) is what the servers drain
//! in a slot less the growth rate of the overtaking work. The eta with the least bound is the tilt
//! under which the event is typical.

use std::sync::OnceLock;

use super::score::{Zones, packet_tilts, pole};
use super::system::{System, SystemTilt, View};
use crate::math::search::maximum;
use crate::model::{Feature, Model};

/// Between neighbouring tilts.
const RATIO: f64 = 1.15;
const STRONGEST: f64 = 12.0;
/// Links in the service tables of all rungs together.
const LINKS: usize = 2_000_000;

pub(super) struct Rung {
    pub eta: f64,
    /// For each class, ln E[exp(eta service time)] if its packets can be ahead.
    theta: Vec<f64>,
    /// Per slot, ln E[exp(eta work that overtakes)] and -ln E[exp(-eta work that can be done)].
    pub inflow: f64,
    pub drain: f64,
    /// Built when it is first needed; `None` if it cannot be tabulated.
    tilt: OnceLock<Option<SystemTilt>>,
}

impl Rung {
    pub fn decay(&self) -> f64 {
        self.drain - self.inflow
    }
}

/// For the packets of one rank, or for the work.
pub(super) struct TiltLadder {
    /// Ascending in eta and in decay, from no tilt.
    pub rungs: Vec<Rung>,
    pub view: View,
    served: Vec<bool>,
    pub strip: Option<Strip>,
}

impl TiltLadder {
    /// `rank` is `None` for the work. `zones` are those of the same classes.
    pub fn new(model: &Model, system: &System, zones: &Zones, rank: Option<usize>) -> Self {
        let (rules, classes) = (&system.rules, model.classes());
        let overtakes = |k: usize| {
            let own = rules.classes[k].rank;
            zones.scored[k] && rank.is_some_and(|rank| own < rank || rules.is_lcfs)
        };
        let counted: Vec<bool> = (0..classes.len()).map(overtakes).collect();
        // Packets that do not overtake matter only by the places that they take from those that do.
        let limits = [Feature::Capacity, Feature::ClassCapacity, Feature::SystemCapacity];
        let is_confined = counted.contains(&true) && model.features().contains_any(&limits);
        let matters = |feed: &usize| {
            is_confined || counted[system.feeds[*feed].cohort.classes.clone()].contains(&true)
        };
        let feeds = (0..system.feeds.len()).filter(matters).collect();
        let rung = |eta: f64| Rung {
            eta,
            theta: packet_tilts(model, eta, &zones.served),
            inflow: match counted.contains(&true) && eta > 0.0 {
                true => model.ln_growth(&packet_tilts(model, eta, &counted)),
                false => 0.0,
            },
            drain: if rank.is_some() && eta > 0.0 { system.drain(eta) } else { eta },
            tilt: OnceLock::new(),
        };
        let poles = classes.iter().zip(&zones.served).filter(|own| *own.1).map(|own| pole(own.0));
        let poles: Vec<f64> = poles.filter(|pole| pole.is_finite()).collect();
        let end = poles.iter().copied().fold(STRONGEST.max(zones.zones[0].eta), f64::min);
        let longest = classes.iter().map(|class| class.service.time_scale()).fold(1.0, f64::max);
        let weakest = zones.zones.iter().map(|zone| zone.eta).filter(|eta| *eta > 0.0);
        let weakest = weakest.fold(end.min(0.3 / longest), f64::min) / 12.0;
        let mut etas: Vec<f64> = std::iter::successors(Some(weakest), |eta| Some(eta * RATIO))
            .take_while(|eta| *eta < end)
            .chain(poles.iter().flat_map(|_| below(end)).take(24))
            .collect();
        etas.sort_by(f64::total_cmp);
        let stride = (etas.len() * system.phases.links()).div_ceil(LINKS).max(1);
        let mut rungs = vec![rung(0.0)];
        for next in etas.into_iter().step_by(stride).map(rung) {
            let last = &rungs[rungs.len() - 1];
            if next.decay() > last.decay() * (1.0 + 1e-9) {
                rungs.push(next);
                continue;
            }
            // Past its peak the decay falls, so no stronger tilt has a lesser bound.
            if last.eta > 0.0 {
                let peak = maximum(last.eta, next.eta, 1e-3, |eta| rung(eta).decay()).0;
                rungs.retain(|own| own.eta < peak);
                rungs.push(rung(peak));
            }
            break;
        }
        // A long wait mostly comes by a steady tilt, and a long delay may come by the packet's own
        // service, so that the decay should lie just below that one's pole.
        let own = poles.iter().take(4).flat_map(|pole| below(*pole).step_by(2).take(5));
        let own = own.filter_map(|decay| {
            let above = rungs.iter().position(|own| own.decay() > decay)?;
            let (a, b) = (&rungs[above - 1], &rungs[above]);
            Some(a.eta + (b.eta - a.eta) * (decay - a.decay()) / (b.decay() - a.decay()))
        });
        let top = rungs[rungs.len() - 1].eta;
        let more = own.filter(|_| stride == 1).chain(zones.zones.iter().map(|zone| zone.root));
        let more: Vec<f64> = more.filter(|eta| *eta > 0.0 && *eta < top).collect();
        rungs.retain(|own| more.iter().all(|eta| (own.eta - eta).abs() > 1e-6 * eta));
        rungs.extend(more.into_iter().map(rung));
        rungs.sort_by(|a, b| a.eta.total_cmp(&b.eta));
        rungs.dedup_by(|a, b| a.eta - b.eta <= 1e-12 * a.eta);
        let places =
            rules.classes.iter().zip(&counted).filter(|own| *own.1).map(|own| own.0.places);
        let places = places.max().filter(|places| *places < usize::MAX);
        let places = places.or(model.buffer().system_capacity.map(|places| places as usize));
        let strip = places.filter(|_| is_confined).map(|places| Strip::new(model, places));
        let view = View { feeds, counted, is_lined_up: rank.is_none() };
        Self { rungs, view, served: zones.served.clone(), strip }
    }

    pub fn tilt(&self, system: &System, rung: usize) -> Option<&SystemTilt> {
        let Rung { eta, theta, tilt, .. } = &self.rungs[rung];
        let new = || {
            let overtaking = theta.iter().zip(&self.view.counted);
            let theta: Vec<f64> =
                overtaking.map(|(theta, is_in)| if *is_in { *theta } else { 0.0 }).collect();
            system.tilt((*eta, &self.served), &theta, self.view.is_lined_up).ok()
        };
        tilt.get_or_init(new).as_ref()
    }

    /// For each rung, roughly ln E[exp(eta work ahead)] in the steady state, for a packet that finds at
    /// most `places` queued and `servers` in service. It is infinite where that diverges.
    pub fn ln_work_ahead(&self, zones: &Zones, places: f64, servers: f64) -> Vec<f64> {
        let of_rung = |rung: &Rung| {
            let queued = zones.sum(places, |zone| {
                let gains = zone.mix.iter().zip(&rung.theta);
                let gain = gains.map(|((share, own), theta)| libm::log(*share) + theta - own);
                if rung.eta > zone.root { crate::math::ln_sum_exp(gain) } else { 0.0 }
            });
            queued + servers * rung.theta.iter().copied().fold(0.0, f64::max)
        };
        self.rungs.iter().map(of_rung).collect()
    }

    /// The rough depth of a time above `x`, and the rung with the least bound. `ln_means` has each
    /// rung's factor of the bound.
    pub fn depth(&self, ln_means: &[f64], x: u64) -> (f64, usize) {
        let slots = (x + 1) as f64;
        let exponents =
            self.rungs.iter().zip(ln_means).map(|(rung, ln_mean)| slots * rung.decay() - ln_mean);
        let best = exponents.clone().fold(0.0, f64::max);
        // Near the end of a bounded time the exponent levels off, and the strongest tilt gains nothing.
        let rung =
            exponents.clone().position(|own| own >= best - 0.02 * best.min(10.0)).unwrap_or(0);
        (
            best + slots
                * self.strip.as_ref().map_or(0.0, |strip| strip.decay(0).min(0.1 / strip.service)),
            rung,
        )
    }

    /// The rate at which the work ahead of a packet falls under a rung's tilt.
    pub fn drift(&self, rung: usize) -> f64 {
        let (a, b) = (
            &self.rungs[rung.saturating_sub(1)],
            &self.rungs[(rung + 1).min(self.rungs.len() - 1)],
        );
        if b.eta > a.eta { (b.decay() - a.decay()) / (b.eta - a.eta) } else { 0.0 }
    }

    /// For each class, what a rung adds to the steady tilt of its packets.
    pub fn gains(&self, zones: &Zones, rung: usize) -> Vec<f64> {
        let own = self.rungs[rung].theta.iter().zip(&zones.zones[0].mix);
        own.map(|(theta, (_, steady))| (theta - steady).max(0.0)).collect()
    }
}

/// Ever nearer to a pole, so that a geometric law's mean grows by the root of 2 each time.
fn below(pole: f64) -> impl Iterator<Item = f64> {
    (5..29).map(move |k| pole * (1.0 - libm::exp2(-0.5 * f64::from(k))))
}

/// The places to which loss confines the packets that overtake.
pub(super) struct Strip {
    places: usize,
    /// The mean service time, and the variance of the work that arrives in a slot.
    service: f64,
    variance: f64,
}

impl Strip {
    fn new(model: &Model, places: usize) -> Self {
        let variance = model.long_run_cumulants(&model.service_cumulants()).variance;
        let service = model.mean_working_servers() * model.load() / model.arrival_rate();
        Self { places, service, variance: variance.max(1e-9) }
    }

    /// The further decay when some places are `taken`: the rate at which Brownian motion leaves the
    /// strip of the others.
    #[inline]
    pub fn decay(&self, taken: usize) -> f64 {
        let Some(free @ 1..) = self.places.checked_sub(taken) else { return f64::INFINITY };
        let width = free as f64 * self.service + self.variance.sqrt();
        std::f64::consts::PI.powi(2) / 8.0 * self.variance / (width * width)
    }
}
