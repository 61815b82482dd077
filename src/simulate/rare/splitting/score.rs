//! The score by which paths are split: ln of a state's chance to lead to a far longer queue, up to a
//! constant.
//!
//! With eta the rate at which the tail of the work falls, each packet scores ln E[exp(eta work left)],
//! and each source ln of its Perron vector. While every server is busy and nothing is lost, the score
//! then changes by just the likelihood ratio of the tilt. Where classes are shut out or give up as
//! the queue grows, eta changes with its length, from one *zone* to the next.

use std::sync::Arc;

use super::system::{State, System, SystemTilt};
use crate::math::ln_sum_exp;
use crate::math::roots::{bisect, positive_zero};
use crate::model::{Class, Model};
use crate::simulate::rare::Refusal;

/// No tilt of a slot of work is stronger.
pub(super) const STRONGEST_TILT: f64 = 40.0;
/// The tilt of a packet where the queue is bounded, so that there is no steady one.
const MODERATE_TILT: f64 = 2.0;
/// A tilt stays this far below the pole of a service time's generating function.
const BELOW_POLE: f64 = 0.97;

/// Where the generating function of a class's service time diverges; infinite if it never does.
pub(super) fn pole(class: &Class) -> f64 {
    let diverges = |eta| !class.service.ln_pgf(eta).is_finite();
    if diverges(STRONGEST_TILT) { bisect(0.0, STRONGEST_TILT, diverges) } else { f64::INFINITY }
}

/// For each class, ln E[exp(`eta` service time)] if it is `chosen`, and else 0.
pub(super) fn packet_tilts(model: &Model, eta: f64, chosen: &[bool]) -> Vec<f64> {
    let tilt = |(class, is_chosen): (&Class, &bool)| match is_chosen {
        true if eta > 0.0 => class.service.ln_pgf(eta),
        _ => 0.0,
    };
    model.classes().iter().zip(chosen).map(tilt).collect()
}

pub(super) struct Zone {
    /// The least length of the queue in it.
    pub from: usize,
    /// The rate at which the tail of the work falls; 0 in overload, and infinite if it cannot grow.
    pub root: f64,
    /// That of its tilt, which is the root if it can be.
    pub eta: f64,
    pub tilt: SystemTilt,
    /// For each class, its share of the queue and the score of a packet.
    pub mix: Vec<(f64, f64)>,
    /// Makes the score of the usual mix continuous between zones.
    offset: f64,
}

impl Zone {
    /// The mean score of a packet.
    pub fn slope(&self) -> f64 {
        self.mix.iter().map(|(share, theta)| share * theta).sum()
    }
}

/// The score of the backlog of the classes down to one rank.
pub(super) struct Zones {
    pub zones: Vec<Zone>,
    /// For each class, whether its queued packets count.
    pub scored: Vec<bool>,
    /// And whether those in service do, as they may hold a server.
    pub served: Vec<bool>,
    /// The queued packets that leave the queue before the next arrivals, if that is known.
    leaving: usize,
}

impl Zones {
    pub fn new(model: &Model, system: &System, rank: usize) -> Result<Self, Refusal> {
        let (rules, classes) = (&system.rules, model.classes());
        let sends = |k: usize| classes[k].rate > 0.0;
        let scored: Vec<bool> =
            (0..classes.len()).map(|k| sends(k) && rules.classes[k].rank <= rank).collect();
        let served: Vec<bool> =
            (0..classes.len()).map(|k| scored[k] || (sends(k) && !rules.is_preemptive)).collect();
        let is_unit = model.constant_service() == Some(1);
        let leaving = if is_unit { model.mean_working_servers() as usize } else { 0 };
        let mut zones = Self { zones: Vec::new(), scored, served, leaving };
        let is_whole = (0..classes.len()).all(|k| zones.scored[k] == sends(k));
        // The chance in a slot that a queued packet with random patience gives up.
        let hazard = |class: &Class| match &class.patience {
            Some(law) if law.as_constant().is_none() => class.rate / (1.0 + law.mean()),
            _ => 0.0,
        };
        let hazard = classes.iter().map(hazard).sum::<f64>() / model.arrival_rate();
        let mut starts = vec![0];
        if is_whole {
            starts.extend(classes.iter().filter_map(|class| Some(class.capacity? as usize)));
            let lengths = std::iter::successors(Some(2), |length| Some(length * 4 / 3 + 1));
            starts.extend(lengths.take(if hazard > 0.0 { 32 } else { 0 }));
        }
        starts.sort_unstable();
        starts.dedup();
        starts.retain(|from| rules.classes.iter().any(|class| *from < class.places));
        for from in starts {
            match zones.zone(model, system, from, hazard) {
                Ok(zone) => zones.zones.push(zone),
                // The last zone then serves the longer queues too.
                Err(_) if from > 0 => break,
                Err(reason) => return Err(reason),
            }
        }
        Ok(zones)
    }

    fn zone(
        &self,
        model: &Model,
        system: &System,
        from: usize,
        hazard: f64,
    ) -> Result<Zone, Refusal> {
        let classes = model.classes();
        let admitted = system.rules.classes.iter().zip(&self.scored);
        let admitted: Vec<bool> =
            admitted.map(|(own, is_scored)| *is_scored && from < own.places).collect();
        let greatest = |theta: Vec<f64>| theta.into_iter().fold(0.0, f64::max);
        // Per slot, ln E[exp(eta (work that arrives less work that is done or given up))].
        let growth = |eta: f64| {
            let theta = packet_tilts(model, eta, &admitted);
            let inflow = model.ln_growth(&theta);
            let given_up = 1.15 * from as f64 * libm::log1p(hazard * libm::expm1(-greatest(theta)));
            inflow + given_up - system.drain(eta) * (1.0 + 1e-14)
        };
        let work: f64 =
            classes.iter().zip(&admitted).filter(|own| *own.1).map(|own| own.0.work()).sum();
        let given_up = 1.15 * from as f64 * hazard * work / model.arrival_rate();
        let root = match work - given_up < model.mean_working_servers() * (1.0 - 1e-9) {
            true => positive_zero(STRONGEST_TILT, growth).unwrap_or(f64::INFINITY),
            false => 0.0,
        };
        let poles = classes.iter().zip(&self.served).filter(|own| *own.1).map(|own| pole(own.0));
        let pole = poles.fold(f64::INFINITY, f64::min);
        let is_strong = |eta| greatest(packet_tilts(model, eta, &self.served)) > MODERATE_TILT;
        let eta = match root {
            f64::INFINITY => bisect(0.0, MODERATE_TILT, is_strong),
            _ if root < pole => root,
            _ => BELOW_POLE * pole,
        };
        let theta = packet_tilts(model, eta, &admitted);
        let tilt = system.tilt((eta, &self.served), &theta, false)?;
        let rates = classes.iter().zip(&theta).zip(&admitted);
        let rates: Vec<f64> = rates
            .map(|((class, theta), is_in)| f64::from(*is_in) * class.rate * libm::exp(*theta))
            .collect();
        let total = rates.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let mix = rates.iter().map(|rate| rate / total).zip(theta).collect();
        let mut zone = Zone { from, root, eta, tilt, mix, offset: 0.0 };
        if let Some(last) = self.zones.last() {
            let inside = (from + system.rules.servers) as f64;
            zone.offset = last.offset + inside * (last.slope() - zone.slope());
        }
        Ok(zone)
    }

    /// The sum over the first `packets` places of the queue of `rate` of their zone.
    pub fn sum(&self, packets: f64, rate: impl Fn(&Zone) -> f64) -> f64 {
        let ends = self.zones.iter().skip(1).map(|next| next.from as f64).chain([f64::INFINITY]);
        let parts = self.zones.iter().zip(ends).filter(|(zone, _)| (zone.from as f64) < packets);
        let parts = parts.map(|(zone, end)| (rate(zone), end.min(packets) - zone.from as f64));
        parts.filter(|part| part.0 > 0.0).map(|(rate, length)| rate * length).sum()
    }

    /// The score of so many packets of the usual mix, which is also their rough depth.
    pub fn level(&self, packets: f64) -> f64 {
        self.sum(packets, Zone::slope)
    }

    /// The zone of a queue of this length.
    #[inline]
    pub fn at(&self, queued: usize) -> &Zone {
        &self.zones[self.zones[1..].iter().take_while(|zone| zone.from <= queued).count()]
    }

    pub fn spread(&self) -> f64 {
        self.zones.iter().map(|zone| zone.tilt.spread()).fold(0.0, f64::max)
    }
}

/// The score for one event.
pub(super) struct Score {
    pub zones: Arc<Zones>,
    /// For each class, what a packet scores beside, where the event favours some classes.
    pub bonus: Vec<f64>,
    /// The tilt with that bonus, in place of the zone's.
    pub tilt: Option<SystemTilt>,
    /// No state scores more. In a full buffer, more active sources only lose more.
    pub cap: f64,
    /// A state is *near* the event from this score of its packets on, or from so many packets.
    pub near_backlog: f64,
    pub near_content: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    pub score: f64,
    pub is_near: bool,
    /// Whether the packets that score leave a server idle, so that the score does not follow the likelihood ratio.
    pub is_idle: bool,
    pub tilt: &'a SystemTilt,
}

impl Score {
    /// Favours the classes whose packets have the greater `gains` towards the event, and keeps the rate
    /// of all together. Returns what that adds to the mean score of a packet.
    pub fn favour(&mut self, system: &System, gains: &[f64]) -> f64 {
        let [Zone { mix, eta, .. }] = &self.zones.zones[..] else { return 0.0 };
        let mean = ln_sum_exp(mix.iter().zip(gains).map(|(own, gain)| libm::log(own.0) + gain));
        let bonus =
            mix.iter().zip(gains).map(|(own, gain)| if own.0 > 0.0 { gain - mean } else { 0.0 });
        let bonus: Vec<f64> = bonus.collect();
        let theta: Vec<f64> = mix.iter().zip(&bonus).map(|(own, bonus)| own.1 + bonus).collect();
        let is_notable = bonus.iter().any(|bonus| bonus.abs() > 0.01);
        self.tilt = is_notable
            .then(|| system.tilt((*eta, &self.zones.served), &theta, false).ok())
            .flatten();
        if self.tilt.is_some() {
            self.bonus = bonus;
        }
        mix.iter()
            .zip(&self.bonus)
            .map(|(own, bonus)| own.0 * libm::exp(*bonus) * (own.1 + bonus) - own.0 * own.1)
            .sum()
    }

    #[inline]
    pub fn read(&self, system: &System, state: &State) -> Reading<'_> {
        let (Zones { scored, leaving, .. }, contents) = (&*self.zones, &state.contents);
        let zone = self.zones.at(contents.queued.saturating_sub(*leaving));
        let (tilt, class) = (self.tilt.as_ref().unwrap_or(&zone.tilt), |phase: usize| {
            usize::from(system.phases.class_of[phase])
        });
        let worth = |phase: usize| tilt.services.ln_h[phase] + self.bonus[class(phase)];
        let queued =
            contents.counted.total(|phase| if scored[class(phase)] { worth(phase) } else { 0.0 });
        let backlog = zone.offset + queued + contents.serving().map(worth).sum::<f64>();
        let is_near =
            backlog >= self.near_backlog || contents.queued + contents.busy >= self.near_content;
        let sources = tilt.arrivals_score(state) + tilt.servers_score(state);
        // Near the event a state counts as it is, also if its sources have calmed down.
        let score = backlog + if is_near { sources.max(0.0) } else { sources };
        let free = system.rules.servers.saturating_sub(contents.busy);
        let is_idle = contents.queued < free
            || contents.counted.total(|phase| scored[class(phase)].into()) < free as f64;
        Reading { score: score.min(self.cap), is_near, is_idle, tilt }
    }
}
