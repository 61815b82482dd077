//! One set of paths: those for a range of thresholds of one target.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::buffer::Progress;
use super::counts::{ContentWeights, LossWeights};
use super::excursion::{Excursions, LEVEL, Levels};
use super::score::Score;
use super::sojourn::{Sojourns, Tagging};
use super::system::{State, System};
use super::target::{Followed, Target, Time};
use crate::model::{Metric, Model};
use crate::simulate::rare::draw::Rng;
use crate::simulate::rare::layout::{CellLayout, CellSeries, Role};

/// Slots that the excursions of one unit should take.
const UNIT: f64 = 1_000.0;
/// A deadline so much deeper than the last threshold changes no wait before it.
const NEGLIGIBLE_DEADLINE: f64 = 25.0;

/// What all jobs of a model are planned from.
pub(super) struct Setting<'a> {
    pub model: &'a Model,
    pub system: &'a System,
    pub time_scale: f64,
    /// States of a plain run.
    pub pilot: &'a [State],
}

pub(super) struct Job {
    pub target: Arc<Target>,
    /// It gives the cells of these thresholds.
    thresholds: RangeInclusive<u64>,
    pub levels: Levels,
    tagging: Option<Tagging>,
    /// For a delay by convolution, P(service time = k) and P(service time > k).
    service: [Vec<f64>; 2],
    /// The rough slots of a run.
    pub slots: f64,
    /// That of the sources, as far as it matters for this event.
    pub spread: f64,
}

impl Job {
    /// Packets are followed from `lag` slots below the least of the `thresholds`.
    pub fn new(
        setting: &Setting,
        target: &Arc<Target>,
        thresholds: RangeInclusive<u64>,
        lag: u64,
    ) -> Self {
        let Setting { model, system, time_scale, pilot } = *setting;
        let (zones, servers) = (&target.zones, system.rules.servers as f64);
        let mut score = Score {
            zones: zones.clone(),
            bonus: vec![0.0; target.classes.len()],
            tilt: None,
            cap: f64::INFINITY,
            near_backlog: f64::NEG_INFINITY,
            near_content: usize::MAX,
        };
        let followed = thresholds.start().saturating_sub(lag)..=*thresholds.end();
        let mut tagging =
            target.followed.as_ref().map(|own| tagging(model, target, own, &followed));
        let mut full = zones.level(target.places + servers);
        let height = if let Some(Tagging { ladder, rung, thresholds, .. }) = &tagging {
            let zone = zones.at(target.places.min(1e15) as usize);
            if target.places.is_finite() && ladder.rungs[*rung].eta > zone.root {
                full +=
                    (target.places + servers) * score.favour(system, &ladder.gains(zones, *rung));
            }
            let backlog = |x: &u64| match score.tilt {
                Some(_) => full,
                None => full.min(zone.eta * *x as f64 * ladder.drift(*rung)),
            };
            // Under a weaker tilt than the steady one, the event needs no long queue.
            if ladder.rungs[*rung].eta >= 0.95 * zone.root {
                let (least, greatest) = (backlog(thresholds.start()), backlog(thresholds.end()));
                score.near_backlog = 0.6 * least - 2.0;
                // To wait more than x slots, a packet must also be behind those that start in the next.
                greatest + zones.level(servers + 1.0)
            } else {
                0.0
            }
        } else {
            let (least, greatest) = match target.metric {
                Metric::LossRatio => (target.places, target.places),
                _ => (*thresholds.start() as f64, *thresholds.end() as f64),
            };
            score.near_backlog = zones.level(least) - 1.5;
            if zones.scored.iter().all(|is_scored| *is_scored) {
                score.near_content = least as usize;
            }
            zones.level(greatest + servers + 1.0)
        };
        // A low event is reached before the sources can stray far.
        let spread = zones.spread().min(0.5 + 0.3 * height);
        let (top, base) = (height + spread + 2.0, base(system, &score, pilot));
        let is_alike = model.common_service().is_some();
        if is_alike && zones.zones.len() == 1 && target.places > 0.0 {
            score.cap = (full + if tagging.is_some() { 0.5 } else { 2.0 }).max(base + 0.5 * LEVEL);
        }
        let drain =
            zones.at(usize::MAX).eta * model.mean_working_servers() * (1.0 - model.load()).abs();
        let level_time = (LEVEL / drain).min(2.0 * time_scale).max(1.0);
        let levels = (top - base).max(LEVEL) / LEVEL;
        let path_slots = level_time * levels * (1.0 + spread.min(2.0));
        // Where the tilt does not keep the paths' values even, each level adds to their variance.
        let least = if score.tilt.is_some() { levels.clamp(12.0, 48.0) } else { 6.0 };
        let paths = (UNIT / path_slots).clamp(least, 64.0);
        let stretch = (paths * level_time).min(UNIT).max(time_scale).max(100.0);
        let mut slots = paths * path_slots + 2.0 * stretch;
        let mut service = [Vec::new(), Vec::new()];
        if let Some((tagging, followed)) = tagging.as_mut().zip(target.followed.as_ref()) {
            let ages = (tagging.ages.end() + 1) as f64;
            // The bound knows only roughly how a full queue shuts out the packets that would overtake.
            let least = if tagging.ladder.strip.is_some() { 40.0 } else { 12.0 };
            tagging.paths = (0.5 * slots / ages).clamp(least, 128.0) as usize;
            slots += tagging.paths as f64 * ages;
            if followed.time == Time::WaitAndService {
                let tail =
                    model.classes()[target.first].service.ccdf(*thresholds.end() as usize + 1);
                let steps =
                    [1.0].iter().chain(&tail).zip(&tail).map(|(before, after)| before - after);
                let length = tail.partition_point(|p| *p > 0.0) + 1;
                service = [steps.take(length).collect(), tail];
            }
        }
        let levels = Levels { score, base, top, paths: paths as usize, stretch: stretch as u64 };
        Self { target: target.clone(), thresholds, levels, tagging, service, slots, spread }
    }

    /// Runs once, and adds its terms, each times `factor`.
    pub fn run(
        &self,
        (system, layout): (&System, &CellLayout),
        (plain, excursions): (&mut State, &mut Excursions),
        (terms, factor): (&mut [f64], f64),
        rng: &mut Rng,
    ) {
        let (plan, Target { metric, classes, first, .. }) = ((system, &self.levels), &*self.target);
        let mut add = |term: &dyn Fn(&CellSeries, usize, u64) -> f64| {
            for (series, cells) in layout.iter().filter(|own| own.0.role == Role::Result) {
                let own = series.class.map_or(0..classes.len(), |class| class..class + 1);
                for (cell, x) in
                    cells.zip(&series.thresholds).filter(|own| self.thresholds.contains(own.1))
                {
                    let own = own.clone().filter(|class| classes[*class]);
                    terms[cell] += factor * own.map(|class| term(series, class, *x)).sum::<f64>();
                }
            }
        };
        if let Some(tagging) = &self.tagging {
            let mut sojourns = Sojourns::new(system, tagging);
            excursions.run(plan, plain, &mut sojourns, rng);
            let tails = sojourns.follow(rng);
            excursions.slots += sojourns.slots;
            excursions.copies += sojourns.copies;
            match metric {
                Metric::UnfinishedWork => add(&|_, class, x| {
                    f64::from(class == *first) * self.term(tagging, &tails[0], 0.0, (*metric, x))
                }),
                _ => add(&|series, class, x| {
                    self.term(tagging, &tails[class], sojourns.accepted[class], (series.metric, x))
                }),
            }
            let steps = layout.cells() * self.service[0].len().min(tagging.ages.clone().count());
            excursions.slots += steps as u64 / 64;
        } else if *metric == Metric::LossRatio {
            let mut weights = LossWeights::new(classes);
            excursions.run(plan, plain, &mut weights, rng);
            add(&|_, class, _| weights.lost[class]);
        } else {
            let (least, greatest) = (*self.thresholds.start(), *self.thresholds.end());
            let mut weights = ContentWeights::new(system, layout.series[0].class, least, greatest);
            excursions.run(plan, plain, &mut weights, rng);
            let tails = weights.histograms.each_ref().map(|histogram| histogram.tails());
            add(&|series, class, x| {
                let tail = &tails[usize::from(series.metric == Metric::QueueContent)];
                f64::from(class == *first) * tail[(x - least) as usize]
            });
        }
    }

    /// The packets a slot that are served and exceed `x`, or that give up. `tail` has the weight at
    /// each age of packets that never give up, of which `accepted` came.
    fn term(
        &self,
        tagging: &Tagging,
        tail: &[f64],
        accepted: f64,
        (metric, x): (Metric, u64),
    ) -> f64 {
        let first = *tagging.ages.start();
        let at = |age: u64| tail.get((age - first) as usize).copied().unwrap_or(0.0);
        let deadline = self.target.deadline.unwrap_or(u64::MAX);
        let given_up = self.target.deadline.map_or(0.0, at);
        let served = |age: u64| if age < deadline { at(age) - given_up } else { 0.0 };
        let [mass, beyond] = &self.service;
        if self.target.metric == Metric::AbandonmentRatio {
            given_up
        } else if metric != self.target.metric {
            // The delay of one-slot service, from the paths of the wait.
            x.checked_sub(1).map_or(accepted - given_up, served)
        } else if beyond.is_empty() {
            served(x)
        } else {
            let possible = (0..=x).zip(mass).filter(|own| *own.1 > 0.0);
            let waited: f64 = possible.map(|(slots, p)| p * served(x - slots)).sum();
            waited + beyond[x as usize] * (accepted - given_up)
        }
    }
}

/// The plan for following packets, but for the number of paths.
fn tagging(
    model: &Model,
    target: &Target,
    own: &Followed,
    wanted: &RangeInclusive<u64>,
) -> Tagging {
    let service = &model.classes()[target.first].service;
    let (shortest, longest) = match own.time {
        Time::WaitAndService => (service.min(), service.max().unwrap_or(u64::MAX)),
        _ => (0, 0),
    };
    let depth = |x: u64| own.ladder.depth(&own.ln_means, x);
    let (mut least, mut greatest) = (*wanted.start(), *wanted.end());
    if let Some(deadline) = target.deadline {
        let last = deadline + shortest;
        if target.metric == Metric::AbandonmentRatio
            || depth(last).0 < depth(greatest).0 + NEGLIGIBLE_DEADLINE
        {
            least = if target.metric == Metric::AbandonmentRatio { last } else { least.min(last) };
            greatest = greatest.max(last);
        }
    }
    let first_age = least.saturating_sub(longest).min(target.deadline.unwrap_or(u64::MAX));
    let last_age = greatest.saturating_sub(shortest).min(target.deadline.unwrap_or(u64::MAX));
    // A seldom class is preferred, so that it gets more paths than its share.
    let rates = || {
        model
            .classes()
            .iter()
            .zip(&target.classes)
            .map(|(class, is_own)| f64::from(*is_own) * class.rate)
    };
    let total: f64 = rates().sum();
    let preference = rates().map(|rate| match own.time {
        Time::Work => 1.0,
        _ if rate > 0.0 => (total / rate).sqrt(),
        _ => 0.0,
    });
    Tagging {
        ladder: own.ladder.clone(),
        rung: depth(least.midpoint(greatest)).1,
        ln_added: own.ln_added.clone(),
        thresholds: least..=greatest,
        ages: first_age..=last_age,
        until: if own.time == Time::Stay { Progress::Finished } else { Progress::Begun },
        preference: preference.collect(),
        ahead: target.zones.scored.clone(),
        paths: 0,
    }
}

/// The mean score of the `pilot`, or more if an empty buffer had more with the work that is done in one slot.
/// Such work does not raise the chance of a long queue, although it scores.
fn base(system: &System, score: &Score, pilot: &[State]) -> f64 {
    let of = |state: &State| score.read(system, state).score;
    let mean = pilot.iter().map(of).sum::<f64>() / pilot.len() as f64;
    let empty = pilot.iter().filter(|state| state.contents.queued + state.contents.busy == 0);
    let drained = system.drain(score.zones.zones[0].eta);
    // The margin keeps a score that never changes from lying above its own mean.
    empty.map(|state| of(state) + drained).fold(mean, f64::max) + 1e-6
}
