//! Waiting times, delays and the work, by following tagged packets.
//!
//! Packets are sampled from the slots that the [excursions](super::excursion) see, each by its weight
//! times its *value*, the least bound of the [ladder](super::ladder) on its waiting long enough. They
//! then run side by side. Every few slots each takes the tilt of its least bound, and they are
//! resampled by their values. The weight of those that still wait at an age estimates the tail there.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::buffer::Progress;
use super::excursion::Observer;
use super::ladder::TiltLadder;
use super::spares::{copy_of, recycle};
use super::system::{Draw, Events, State, System};
use crate::math::ln_sum_exp;
use crate::simulate::rare::draw::{Rng, uniform};

/// The chance that a slot is looked at where the state is not near the event.
const FAR_SAMPLING: f64 = 1.0 / 16.0;
/// The sampled packets are thinned when they are so many times the paths.
const SURPLUS: usize = 4;
/// Below this, weights are lost to underflow.
const LEAST_LN_WEIGHT: f64 = -720.0;

/// How packets are followed for one range of thresholds.
pub(super) struct Tagging {
    pub ladder: Arc<TiltLadder>,
    /// The rung under which the event is typical.
    pub rung: usize,
    /// For each rung, ln E[exp(decay time)] of a time that is added to the one that is followed.
    pub ln_added: Vec<f64>,
    /// Of the followed and the added time together.
    pub thresholds: RangeInclusive<u64>,
    /// The ages at which the tail is wanted.
    pub ages: RangeInclusive<u64>,
    /// A packet is followed until it has come so far.
    pub until: Progress,
    /// For each class, how much its packets are preferred; 0 if they are not followed.
    pub preference: Vec<f64>,
    /// For each class, whether its queued packets can be ahead.
    pub ahead: Vec<bool>,
    pub paths: usize,
}

impl Tagging {
    /// ln of one rung's bound, for the threshold that gains most from this state, over that
    /// threshold's rough probability. `age` slots have passed.
    #[inline]
    fn ln_bound(&self, system: &System, state: &State, age: u64, rung: usize) -> f64 {
        let (own, usual) = (&self.ladder.rungs[rung], self.ladder.rungs[self.rung].decay());
        let tilt = self.ladder.tilt(system, rung).filter(|_| self.ln_added[rung].is_finite());
        let Some(tilt) = tilt else { return f64::INFINITY };
        let left = |x: u64| (x + 1).saturating_sub(age).max(1) as f64;
        let nearest = left(*self.thresholds.start());
        let slots = if rung > self.rung { nearest } else { left(*self.thresholds.end()) };
        let (ln_h, contents) = (&tilt.services.ln_h, &state.contents);
        let is_ahead = |phase: usize| self.ahead[usize::from(system.phases.class_of[phase])];
        let queued =
            contents.counted.total(|phase| if is_ahead(phase) { ln_h[phase] } else { 0.0 });
        let work = queued + contents.serving().map(|phase| ln_h[phase]).sum::<f64>();
        // The Perron vectors overstate what a state does in a short time, hence the limits.
        let mut inflow = own.inflow * slots + tilt.arrivals_score(state);
        if let Some(strip) = &self.ladder.strip {
            // The packets behind keep their places for as long as the tagged one waits.
            inflow -=
                slots * strip.decay(contents.queued - contents.counted.total(|_| 1.0) as usize);
        }
        let most = own.eta * slots * system.rules.servers as f64;
        let drain = (own.drain * slots - tilt.servers_score(state)).clamp(0.0, most);
        work + inflow.max(0.0) - drain + self.ln_added[rung] + usual * (slots - nearest)
    }

    /// The least of the bounds, which are unimodal in the rung, with its rung. The search begins at `rung`.
    #[inline]
    fn ln_value(&self, system: &System, state: &State, age: u64, mut rung: usize) -> (f64, usize) {
        let mut least = self.ln_bound(system, state, age, rung);
        for direction in [-1isize, 1] {
            let (mut step, start) = (1, rung);
            loop {
                let next =
                    rung.saturating_add_signed(direction * step).min(self.ln_added.len() - 1);
                let bound =
                    if next == rung { least } else { self.ln_bound(system, state, age, next) };
                if bound < least || least == f64::INFINITY && next < rung {
                    (least, rung, step) = (bound, next, 2 * step);
                } else if step > 1 {
                    step = 1;
                } else {
                    break;
                }
            }
            if rung.abs_diff(start) == 1 {
                break;
            }
        }
        (least, rung)
    }
}

#[derive(Default)]
struct Tagged {
    state: State,
    class: usize,
    rung: usize,
    ln_weight: f64,
    /// With the weight.
    ln_value: f64,
}

/// The tagged packets of one unit.
pub(super) struct Sojourns<'a> {
    system: &'a System,
    plan: &'a Tagging,
    events: Events,
    paths: Vec<Tagged>,
    /// The least value with which a packet is sure to be sampled, in logarithm.
    threshold: f64,
    /// The rung of the last packet that was valued.
    last_rung: usize,
    credit: f64,
    /// For each class, the weight of its accepted packets.
    pub accepted: Vec<f64>,
    /// Counts of the work done.
    pub slots: u64,
    pub copies: u64,
}

impl Observer for Sojourns<'_> {
    #[inline]
    fn record(
        &mut self,
        (state, events): (&State, &Events),
        ln_weight: f64,
        is_near: bool,
        rng: &mut Rng,
    ) {
        let Tagging { ladder, preference, .. } = self.plan;
        let total: f64 = match ladder.view.is_lined_up {
            true => f64::from(state.contents.queued + state.contents.busy > 0),
            false => events.accepted.iter().map(|class| preference[*class]).sum(),
        };
        let chance = if is_near { 1.0 } else { FAR_SAMPLING };
        if total > 0.0 && (is_near || uniform(rng) < chance) {
            self.offer((state, events), libm::exp(ln_weight) / chance, total, rng);
        }
    }

    fn take_credit(&mut self) -> f64 {
        std::mem::take(&mut self.credit)
    }
}

impl<'a> Sojourns<'a> {
    pub fn new(system: &'a System, plan: &'a Tagging) -> Self {
        Self {
            system,
            plan,
            events: Events::default(),
            paths: Vec::new(),
            threshold: f64::NEG_INFINITY,
            last_rung: plan.rung,
            credit: 0.0,
            accepted: vec![0.0; plan.preference.len()],
            slots: 0,
            copies: 0,
        }
    }

    /// Picks one of a slot's packets, whose preferences sum to `total`, and samples it by two rounds
    /// of roulette: by one bound, which needs no copy of the state, and then by its value.
    fn offer(
        &mut self,
        (state, events): (&State, &Events),
        weight: f64,
        total: f64,
        rng: &mut Rng,
    ) {
        let (system, plan) = (self.system, self.plan);
        let is_work = plan.ladder.view.is_lined_up;
        events.accepted.iter().for_each(|class| self.accepted[*class] += weight);
        let ln_weight = libm::log(weight * total);
        let mut bound = plan.ln_bound(system, state, 0, plan.rung);
        if self.last_rung != plan.rung {
            bound = bound.min(plan.ln_bound(system, state, 0, self.last_rung));
        }
        let Some(gain) = roulette(ln_weight + bound - self.threshold, rng) else { return };
        let mut path = self.copy(state);
        if is_work {
            system.begin_slot(&mut path.state, system.plain(), &mut self.events, rng);
            path.state.contents.line_up();
            path.class = 0;
        } else {
            let (mut point, mut place) = (uniform(rng) * total, 0);
            for (k, class) in
                events.accepted.iter().enumerate().filter(|own| plan.preference[*own.1] > 0.0)
            {
                place = if point >= 0.0 { k } else { place };
                point -= plan.preference[*class];
            }
            path.class = events.accepted[place];
            let rank = |class: &usize| system.rules.classes[*class].rank;
            let later = events.accepted[place + 1..]
                .iter()
                .filter(|class| rank(class) == rank(&path.class));
            let counts_itself = plan.until == Progress::Finished;
            path.state.contents.tag(&system.rules, rank(&path.class), later.count(), counts_itself);
        }
        let (ln_value, rung) = plan.ln_value(system, &path.state, 0, self.last_rung);
        (self.last_rung, path.rung, path.ln_value) = (rung, rung, ln_weight + gain + ln_value);
        path.ln_weight = ln_weight + gain - libm::log(plan.preference[path.class]);
        self.credit += libm::exp(path.ln_value);
        let Some(gain) = roulette(path.ln_value - self.threshold, rng) else {
            return recycle(path.state);
        };
        (path.ln_weight, path.ln_value) = (path.ln_weight + gain, path.ln_value + gain);
        self.paths.push(path);
        if self.paths.len() >= SURPLUS * plan.paths {
            self.thin(rng);
        }
    }

    fn copy(&mut self, state: &State) -> Tagged {
        self.copies += 1;
        Tagged { state: copy_of(state), ..Tagged::default() }
    }

    /// Raises the threshold so that at most half of the sampled packets are expected to remain.
    fn thin(&mut self, rng: &mut Rng) {
        let total = ln_sum_exp(self.paths.iter().map(|path| path.ln_value));
        self.threshold = total - libm::log(self.paths.len() as f64 / 2.0);
        for mut path in std::mem::take(&mut self.paths) {
            let Some(gain) = roulette(path.ln_value - self.threshold, rng) else {
                recycle(path.state);
                continue;
            };
            (path.ln_weight, path.ln_value) = (path.ln_weight + gain, path.ln_value + gain);
            self.paths.push(path);
        }
    }

    /// Replaces the paths by the planned number, of equal value, by systematic resampling. Returns the
    /// share of them that are not copies.
    fn resample(&mut self, rng: &mut Rng) -> f64 {
        let copies = self.copies;
        let total = ln_sum_exp(self.paths.iter().map(|path| path.ln_value));
        let usual = total - libm::log(self.plan.paths as f64);
        let (mut due, all) = (uniform(rng), Vec::with_capacity(self.plan.paths + 1));
        for mut path in std::mem::replace(&mut self.paths, all) {
            due += libm::exp(path.ln_value - usual);
            path.ln_weight += usual - path.ln_value;
            for _ in 1..due as usize {
                let state = self.copy(&path.state).state;
                self.paths.push(Tagged { state, ..path });
            }
            if due >= 1.0 {
                self.paths.push(path)
            } else {
                recycle(path.state)
            }
            due = due.fract();
        }
        1.0 - (self.copies - copies) as f64 / self.plan.paths as f64
    }

    /// Follows the sampled packets. For each class that has some, and each of the plan's ages, it
    /// returns the weight of those whose time exceeds that age.
    pub fn follow(&mut self, rng: &mut Rng) -> Vec<Vec<f64>> {
        let (system, plan) = (self.system, self.plan);
        let (first, last) = (*plan.ages.start(), *plan.ages.end());
        let mut tails = vec![Vec::new(); plan.preference.len()];
        // Values change by a factor of about e in the time 1 / decay, and faster near the threshold.
        let (usual_span, mut age) = ((1.5 / plan.ladder.rungs[plan.rung].decay()) as u64, 0);
        let longest = usual_span.clamp(1, 1 + last / 12);
        let mut span = 1;
        while age <= last && self.paths.iter().any(|path| path.ln_weight > LEAST_LN_WEIGHT) {
            // Where the bound misses a rule, the values drift apart faster, and spans must be shorter.
            span = match self.resample(rng) {
                ..0.7 => (span / 2).max(1),
                ..0.85 => span,
                _ => (2 * span).min(longest),
            };
            let to_go = plan.thresholds.start().checked_sub(age).unwrap_or(3 * span);
            let end = (last + 1).min(age + span.min(to_go / 3).max(1));
            for mut path in std::mem::take(&mut self.paths) {
                let tail = &mut tails[path.class];
                tail.resize((last + 1 - first) as usize, 0.0);
                if !self.advance(&mut path, age..end, tail, rng) {
                    recycle(path.state);
                    continue;
                }
                let (ln_value, rung) = plan.ln_value(system, &path.state, end, path.rung);
                let preference = libm::log(plan.preference[path.class]);
                (path.ln_value, path.rung) = (path.ln_weight + ln_value + preference, rung);
                self.paths.push(path);
            }
            self.copies += plan.paths as u64;
            age = end;
        }
        self.paths.drain(..).for_each(|path| recycle(path.state));
        tails
    }

    /// Runs a path through some `ages`, and tells whether its packet is still followed.
    #[inline]
    fn advance(
        &mut self,
        path: &mut Tagged,
        ages: std::ops::Range<u64>,
        tail: &mut [f64],
        rng: &mut Rng,
    ) -> bool {
        let (system, Tagging { ladder, until, .. }) = (self.system, self.plan);
        let tilt = ladder.tilt(system, path.rung).unwrap_or(system.plain().tilt);
        let draw = Draw { tilt, is_tilted: true, view: &ladder.view };
        for age in ages {
            self.slots += 1;
            path.ln_weight -= system.begin_slot(&mut path.state, draw, &mut self.events, rng);
            if path.state.contents.tagged >= *until {
                return false;
            }
            if let Some(place) = age.checked_sub(*self.plan.ages.start()) {
                tail[place as usize] += libm::exp(path.ln_weight);
            }
            path.ln_weight -= system.end_slot(&mut path.state, draw, &mut self.events, rng);
        }
        path.state.contents.tagged < *until
    }
}

/// Russian roulette with the chance exp(`ln_chance`), at most 1. A survivor gets ln of its gain in weight.
#[inline]
fn roulette(ln_chance: f64, rng: &mut Rng) -> Option<f64> {
    if ln_chance >= 0.0 {
        return Some(0.0);
    }
    (uniform(rng) < libm::exp(ln_chance)).then_some(-ln_chance)
}
