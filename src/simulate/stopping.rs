//! When a simulation has run for long enough.
//!
//! Only the rule by time looks at a clock. The others go by the estimates and the model, so the same
//! command stops at the same slot on any machine.

use std::time::Duration;

use super::arrivals::BLOCK;
use super::diagnostics::ENOUGH_SCALES;
use super::direct::METHOD;
use super::simulation::Simulation;
use crate::Error;
use crate::model::{Metric, RunSettings};
use crate::results::words::percent;
use crate::results::{Row, Statistic, Status, Warning};

/// The relative half-widths that a run without a rule aims at.
const DEFAULT_MEANS: f64 = 0.005;
const DEFAULT_TAILS: f64 = 0.05;
const DEFAULT_RARE_TAILS: f64 = 0.02;
/// Nanoseconds of one thread, by the model's rough cost: for a run without a rule,
const BUDGET: f64 = 3e9;
const RARE_BUDGET: f64 = 1e10;
/// and for one estimate, when a precision is the only rule.
const BUDGET_FOR_A_TAIL: f64 = 3e10;
const BUDGET_FOR_A_MEAN: f64 = 3.6e12;
/// A threshold this far beyond the last resolved one may yet be resolved.
const RESOLVABLE_FACTOR: f64 = 1.4;
const MOST_SLOTS: u64 = 1 << 62;

/// A run ends at the first of these that it reaches.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rule {
    pub slots: Option<u64>,
    pub precision: Option<f64>,
    /// For one point of a sweep.
    pub time: Option<Duration>,
    /// The points of the sweep, which share the default budget.
    points: usize,
}

/// What to do after a stage.
pub(super) enum Step {
    Continue(u64),
    Stop(Option<Warning>),
}

impl Rule {
    pub fn new(settings: &RunSettings, replications: u64, points: usize) -> Result<Self, Error> {
        let RunSettings { slots, precision, time, .. } = *settings;
        if let Some(slots) = slots.filter(|slots| !(replications..=MOST_SLOTS).contains(slots)) {
            return Err(Error::refused(
                format!("{slots} slots cannot be shared by {replications} replications"),
                format!("give from {replications} to 4e18 `--slots`, or fewer `--replications`"),
            ));
        }
        if let Some(precision) = precision.filter(|share| !(1e-9..1.0).contains(share)) {
            return Err(Error::refused(
                format!("a precision of {precision} cannot be reached"),
                "give a relative half-width from 1e-9 to below 1, such as 1%",
            ));
        }
        let time = time.map(|time| time.div_f64(points.max(1) as f64));
        Ok(Self { slots, precision, time, points })
    }

    /// Whether the estimates decide when to stop.
    pub fn is_sequential(&self) -> bool {
        self.precision.is_some() || (self.slots.is_none() && self.time.is_none())
    }

    pub(super) fn most_slots(&self) -> u64 {
        self.slots.unwrap_or(MOST_SLOTS)
    }

    /// The slots that a run may take although nobody asked for them.
    fn budget(&self, simulation: &Simulation) -> f64 {
        let whole = if simulation.seeks_rare_events() { RARE_BUDGET } else { BUDGET };
        whole * (2.0 / self.points as f64).clamp(0.01, 1.0) / simulation.cost()
    }

    /// The slots after which the estimates are first looked at.
    pub(super) fn first_stage(&self, simulation: &Simulation) -> u64 {
        if !self.is_sequential() {
            return self.most_slots();
        }
        let enough = 1.5 * ENOUGH_SCALES * simulation.time_scale();
        let least = (simulation.design.replications * BLOCK as u64) as f64;
        let limit = match self.precision {
            Some(_) => BUDGET_FOR_A_MEAN / simulation.cost(),
            None => self.budget(simulation),
        };
        self.rounded(enough.max(4.0 * least).min(limit).max(least))
    }

    /// Up to two significant digits, as the number is shown to people.
    fn rounded(&self, slots: f64) -> u64 {
        let slots = (slots as u64).clamp(100, MOST_SLOTS);
        slots.next_multiple_of(10u64.pow(slots.ilog10() - 1)).min(self.most_slots())
    }

    /// Decides from the `rows` after `slots`.
    pub(super) fn next(&self, simulation: &Simulation, slots: u64, rows: &[Row]) -> Step {
        let (done, budget) = (slots as f64, self.budget(simulation));
        let is_capped = self.slots.is_some() || self.time.is_some();
        let (mut wanted, mut missed) = (0.0f64, None);
        for row in goals(simulation, rows) {
            let is_tail = simulation.is_requested_tail(row) || row.quantity.metric == Metric::Loss;
            let precision = self.precision.unwrap_or(match is_tail {
                true if simulation.seeks_rare_events() => DEFAULT_RARE_TAILS,
                true => DEFAULT_TAILS,
                false => DEFAULT_MEANS,
            });
            let limit = if is_tail { BUDGET_FOR_A_TAIL } else { BUDGET_FOR_A_MEAN };
            let need = row.relative_half_width().map(|width| done * (width / precision).powi(2));
            if need.is_some_and(|need| need <= done) {
                continue;
            }
            let goes_on = self.precision.is_some() && !simulation.model().keeps_offsets();
            wanted = wanted.max(match need {
                Some(need) if goes_on && (is_capped || need * simulation.cost() <= limit) => {
                    1.1 * need
                }
                Some(need) => (1.1 * need).min(budget),
                None if row.status != Some(Status::Unresolved) => budget,
                // What no rare path has reached may be impossible.
                None if row.method != METHOD => budget / 10.0,
                None if is_beyond_resolution(row, rows) => 0.0,
                None => budget,
            });
            missed = missed.or(Some((row, need)));
        }
        // Without thresholds, a run for rare events is there for its curves.
        let is_unreliable =
            |row: &Row| row.method != METHOD && row.status == Some(Status::Unreliable);
        if simulation.seeks_rare_events()
            && simulation.measure().at.is_empty()
            && (goals(simulation, rows).next().is_none() || rows.iter().any(is_unreliable))
        {
            wanted = wanted.max(budget);
        }
        if wanted > done && slots < self.most_slots() {
            let next = wanted.clamp(1.3 * done, 16.0 * done);
            let next = if wanted <= budget { next.min(budget) } else { next };
            return Step::Continue(self.rounded(next).max(slots + 1));
        }
        Step::Stop(missed.zip(self.precision).map(|((row, need), precision)| {
            let message = format!("{} is not within {}", row.quantity, percent(precision));
            let remedy = match need {
                _ if simulation.model().keeps_offsets() => "give more --replications".into(),
                Some(need) => format!("that takes about --slots {need:.0e}"),
                None => "the run did not resolve it; give more --slots".into(),
            };
            Warning::new("precision_missed", message).remedy(remedy)
        }))
    }

    /// The warning for a run whose time ran out before it had its precision.
    pub(super) fn out_of_time(&self) -> Option<Warning> {
        let message =
            format!("the time ran out before a precision of {}", percent(self.precision?));
        Some(Warning::new("precision_missed", message).remedy("give more --time"))
    }
}

/// The best estimate of each mean and each requested tail. A run for rare events goes by its tails, as its
/// slots cost too much to spend on the means.
fn goals<'a>(simulation: &'a Simulation, rows: &'a [Row]) -> impl Iterator<Item = &'a Row> {
    let is_goal = move |row: &&Row| {
        use Metric::{LossFreePeriod, LossInLossSlot, LossPeriod};
        let needs_losses =
            matches!(row.quantity.metric, LossPeriod | LossFreePeriod | LossInLossSlot);
        let is_mean = row.quantity.statistic == Statistic::Mean && !needs_losses;
        simulation.is_requested_tail(row) || (is_mean && !simulation.seeks_rare_events())
    };
    let mut goals: Vec<&Row> = rows.iter().filter(is_goal).collect();
    let width = |row: &Row| row.relative_half_width().unwrap_or(f64::INFINITY);
    // Where no estimate has an interval, the one of a rare-event method is the one that may get it.
    goals.reverse();
    goals.sort_by(|a, b| {
        a.quantity.key().cmp(&b.quantity.key()).then(width(a).total_cmp(&width(b)))
    });
    goals.dedup_by(|later, best| later.quantity == best.quantity);
    goals.into_iter()
}

/// Whether an unresolved threshold lies so far beyond its curve that a longer run will not see it either.
fn is_beyond_resolution(row: &Row, rows: &[Row]) -> bool {
    let Some(at) = row.quantity.at else {
        return false;
    };
    let is_near = |other: &Row| {
        let (own, theirs) = (&row.quantity, &other.quantity);
        other.status.is_none()
            && (own.metric, &own.class, own.statistic)
                == (theirs.metric, &theirs.class, theirs.statistic)
            && theirs.at.is_some_and(|resolved| RESOLVABLE_FACTOR * (resolved + 1.0) >= at)
    };
    !rows.iter().any(is_near)
}
