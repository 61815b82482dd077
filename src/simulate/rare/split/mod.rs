//! Splitting, for the models whose queue is not the maximum of a walk.
//!
//! The buffer runs forwards. A score, which sees the backlog and the states of sources, trains and
//! services, marks levels. The paths that reach a level are resampled to a fixed number, and those
//! that fall back are thinned by roulette. While all servers are busy the paths also take the steady
//! tilt, so that most of them climb and no large jump is missed.

mod buffer;
mod burial;
mod census;
mod climb;
mod redraw;
mod slopes;
mod traffic;

use serde::{Deserialize, Serialize};

use self::buffer::{Dynamics, Fates, State};
use self::climb::{Climb, Release};
use self::redraw::{Ladder, Redraw};
use self::slopes::Slopes;
use self::traffic::Draw;
use super::Refusal;
use super::chain::Cohort;
use super::draw::Rng;
use super::kernel::check_growth;
use super::series::Layout;
use super::tally::Tally;
use crate::model::{Measure, Metric, Model};

/// The score between levels.
const LEVEL: f64 = 1.5;
/// The warm-up comes in so many units, each of twice the slowest time scale.
const WARM_UP_UNITS: u32 = 10;
/// Slots that the paths of one unit should take.
const UNIT: f64 = 8_000.0;
/// Beyond these a unit is no longer short, or its histograms no longer small.
const SLOWEST_TIME_SCALE: f64 = 1e6;
const GREATEST_THRESHOLD: u64 = 2_000_000;
const LONGEST_BURIAL: u64 = 100_000;
/// Under LCFS the loss ratio only counts the accepted packets, so it matters to this depth alone.
const NOTABLE_LOSS: f64 = 14.0;
/// Below this spread, paths need not be released from the tilt.
const SLIGHT_SPREAD: f64 = 0.2;
/// Of the work that the servers do in a slot.
const STRONG_TILT: f64 = 0.8;
/// Beyond this spread no run of a practical length could be trusted.
const GREATEST_SPREAD: f64 = 16.0;

/// What the paths know of the packets inside.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum View {
    /// Their classes: for contents and loss, which the service times of waiting packets do not affect.
    Contents,
    /// Their service times too: for work, waiting time and delay.
    Work,
    /// Their classes and places: for waiting time and delay under LCFS.
    Stack,
}

/// How packets are followed under LCFS.
struct Stack {
    dynamics: Dynamics,
    /// The rate at which the tail of the waiting time falls.
    decay: f64,
    /// The last threshold.
    last: u64,
    paths: usize,
}

/// The plain run from which a replication's paths set out.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Background {
    state: State,
    warm_up_units: u32,
    /// The score below which paths end, from the second half of the warm-up: its mean, or more if an
    /// empty buffer had more. Paths that outlived many busy periods would have very uneven weights.
    base: f64,
}

pub(super) struct Splitting {
    model: Model,
    dynamics: Dynamics,
    time_scale: f64,
    /// Slots of the plain run in a unit.
    stretch: u64,
    /// The slots that are charged for one that is run, so that slots measure time.
    slot_cost: u64,
    /// Paths at each level.
    paths: usize,
    /// The score above the base at which the last threshold is passed.
    top: f64,
    release: Release,
    stack: Option<Stack>,
    redraw: Option<Redraw>,
    service_tails: Vec<Vec<f64>>,
    pub layout: Layout,
}

impl Splitting {
    pub fn new(
        model: &Model,
        measure: &Measure,
        metrics: &[Metric],
        cohorts: &[Cohort],
        view: View,
    ) -> Result<Self, Refusal> {
        if model.keeps_offsets() {
            return Err(
                "periodic copies keep their offsets, and splitting cannot search among them".into(),
            );
        }
        let time_scale = model.time_scale();
        if time_scale > SLOWEST_TIME_SCALE {
            return Err(format!(
                "the slowest time scale, {time_scale:.1e} slots, is too long for splitting"
            ));
        }
        let steady = model.work_decay_rate();
        // A bounded queue has no steady tilt, and any moderate one serves.
        let services = model.classes().iter().map(|class| class.service.time_scale());
        let eta = steady.unwrap_or(1.0 / services.fold(1.0, f64::max));
        let mut dynamics = Dynamics::new(model, cohorts, view, eta)?;
        if steady.is_some() {
            let kernels = dynamics.feeds.iter().map(|feed| (&feed.source.tilted, feed.copies));
            check_growth(kernels, dynamics.servers as f64 * eta)?;
        }
        let spread: f64 = dynamics.feeds.iter().map(|feed| feed.spread).sum();
        if spread > GREATEST_SPREAD {
            return Err("many slowly switching sources defeat splitting; they are covered with \
                        one-slot service, and in an unlimited buffer with constant service or one \
                        server, unless they are trains"
                .into());
        }
        let level = (view == View::Stack).then(|| burial::level_tilt(model, eta));
        let ladder = (view == View::Work).then(|| Ladder::new(model, eta)).flatten();
        let slopes = Slopes::new(model, &dynamics, level.map(|(_, decay)| decay), ladder);
        let depth = |metric, x| slopes.depth(metric, x);
        let mut layout = Layout::new(model, measure, metrics, dynamics.cut(), depth)?;
        let full = depth(Metric::LossRatio, model.buffer().capacity.unwrap_or(0));
        let tails = layout.ends().filter(|end| end.0 != Metric::LossRatio);
        let deepest = tails.map(|(metric, x)| depth(metric, x)).fold(0.0, f64::max);
        let ladder = slopes.ladder.as_ref().filter(|_| full < deepest);
        let redraw = ladder.and_then(|ladder| ladder.tabulate(model, deepest));
        if redraw.is_some() {
            dynamics = Dynamics::new(model, cohorts, View::Contents, eta)?;
            layout = Layout::new(model, measure, metrics, dynamics.cut(), depth)?;
        }
        let last = layout
            .ends()
            .filter(|end| end.0 != Metric::LossRatio)
            .fold(0, |most, end| end.1.max(most));
        let limit = if level.is_some() { LONGEST_BURIAL } else { GREATEST_THRESHOLD };
        if last > limit {
            return Err(format!(
                "splitting takes thresholds up to {limit} here, and the curve runs to {last}; \
                 end it sooner with `at` and `quantiles`"
            ));
        }
        let stack = level.map(|(eta, decay)| {
            let paths = (UNIT / (last + 1) as f64).clamp(8.0, 256.0) as usize;
            Dynamics::new(model, cohorts, view, eta).map(|dynamics| Stack {
                dynamics,
                decay,
                last,
                paths,
            })
        });
        let height = |(metric, x)| match (view, metric) {
            (View::Stack, Metric::LossRatio) => depth(metric, x).min(NOTABLE_LOSS),
            (View::Stack, _) => 0.0,
            _ if redraw.is_some() => full,
            _ => depth(metric, x),
        };
        let top = layout.ends().map(height).fold(0.0, f64::max) + slopes.reserve + spread + 3.0;
        let level_time =
            (LEVEL / (dynamics.eta * dynamics.servers as f64 * (1.0 - model.load()))).max(1.0);
        // Under a strong tilt even a slot without arrivals is rare, which calls for releases too.
        let drain = dynamics.servers as f64 * eta;
        let unrest = spread.max(if drain > STRONG_TILT { drain } else { 0.0 }).min(2.0);
        let slots_of_path = level_time * top / LEVEL * (1.0 + unrest);
        let paths = (UNIT / slots_of_path).clamp(8.0, 256.0);
        layout.least_size *= 1.0 + spread / 2.0;
        layout.set_least_units(|metric, x| {
            100.0 * libm::exp(spread / 2.0 + slopes.class_spread(metric, x)) / paths
        });
        let chains = cohorts.len() + cohorts.iter().flat_map(|cohort| &cohort.train_length).count();
        let calming = cohorts.iter().map(|cohort| cohort.time_scale).fold(1.0, f64::max);
        let release = Release {
            chance: if unrest < SLIGHT_SPREAD { 0.0 } else { (unrest / calming).min(0.5) },
            survival: 1.0 - 1.0 / (1.0 + calming),
        };
        let delays = layout.last(Metric::Delay).map_or(0, |x| x as usize + 1);
        let tail = |law: &crate::model::Distribution| {
            law.ccdf(delays).into_iter().take_while(|p| *p > 0.0).collect()
        };
        Ok(Self {
            model: model.clone(),
            dynamics,
            time_scale,
            stretch: (paths * level_time).max(4.0 * time_scale) as u64,
            slot_cost: (2.0 + chains as f64 + model.arrival_rate() / 3.0) as u64,
            paths: paths as usize,
            top,
            release,
            stack: stack.transpose()?,
            redraw,
            service_tails: model.classes().iter().map(|class| tail(&class.service)).collect(),
            layout,
        })
    }

    /// Does a unit of warm-up or of splitting, and returns the slots measured.
    pub fn work(&self, background: &mut Background, tally: &mut Tally, rng: &mut Rng) -> u64 {
        if background.warm_up_units < WARM_UP_UNITS {
            self.warm_up(background, rng);
            return 0;
        }
        // The margin keeps a score that never changes from lying above its own mean.
        let mut climb = Climb::new(self, background.base + 1e-6, rng);
        climb.run(&mut background.state);
        climb.census.tally(self.dynamics.servers, &self.layout, &self.service_tails, tally);
        climb.slots * self.slot_cost
    }

    fn warm_up(&self, background: &mut Background, rng: &mut Rng) {
        if background.warm_up_units == 0 {
            background.state = self.dynamics.empty(rng);
        }
        let (slots, mut fates, mut total) =
            ((2.0 * self.time_scale).max(100.0) as u64, Fates::default(), 0.0);
        let mut when_empty = f64::NEG_INFINITY;
        for _ in 0..slots {
            self.dynamics.step(&mut background.state, Draw::Plain, &mut fates, rng);
            let score = self.dynamics.score(&background.state);
            total += score;
            if background.state.busy == 0 {
                when_empty = when_empty.max(score);
            }
        }
        background.warm_up_units += 1;
        let base = when_empty.max(total / slots as f64);
        let is_settled = background.warm_up_units > WARM_UP_UNITS / 2;
        background.base = if is_settled { background.base.max(base) } else { base };
    }
}
