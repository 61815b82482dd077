//! A scenario or a model, with how to run it: the way in to the simulator and the solvers.

mod description;
mod dimension;
mod gather;
mod plan;
mod stability;

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rayon::{ThreadPoolBuildError, ThreadPoolBuilder};

pub use dimension::Question;
use stability::SteadyState;

use crate::model::{Measure, Model, RunSettings};
use crate::results::Results;
use crate::scenario::{Case, Scenario, SweepPoint};
use crate::simulate::Simd;
use crate::{Error, Monitor};

/// A longer sweep keeps only the thresholds that were asked for, as whole curves would fill the memory.
const MOST_POINTS_WITH_CURVES: usize = 100;
const MOST_THREADS: usize = 4096;

/// A scenario or a model, with how to run it.
///
/// The rows depend only on the model, the seed, the slots, the replications and the warm-up.
///
/// ```
/// use slotq::Study;
/// use slotq::model::{Buffer, Distribution, Measure, Metric, Model, Source};
/// use slotq::results::{Kind, Quantity};
///
/// let model = Model::new(Buffer::default(), vec![Source::iid(Distribution::poisson(0.5)?)])?;
/// let results = Study::of_model(model, Measure::default()).slots(1_000_000).compare()?;
/// assert!(!results.failed());
///
/// let exact = results.points[0].row(Kind::Exact, &Quantity::mean(Metric::Delay)).unwrap();
/// assert!((exact.value - 1.5).abs() < 1e-12);
/// # Ok::<(), slotq::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Study {
    subject: Subject,
    /// For each point. It can take seconds, and points are built several times.
    steady_states: Arc<[OnceLock<SteadyState>]>,
    /// What was given here, which overrides the scenario's `[run]`.
    given: RunSettings,
    rare: bool,
    plain_engine: bool,
    threads: Option<usize>,
    simd: Simd,
    monitor: Monitor,
    /// Takes the solver's progress where a simulation follows.
    solver_monitor: Monitor,
}

#[derive(Debug, Clone)]
enum Subject {
    Scenario(Box<Scenario>),
    Case(Box<Case>),
}

impl fmt::Debug for Study {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Study")
            .field("subject", &self.subject)
            .field("settings", &self.settings())
            .finish_non_exhaustive()
    }
}

impl Study {
    /// Of every point of a scenario, with the settings of its `[run]` table.
    pub fn new(scenario: Scenario) -> Self {
        Self::of(Subject::Scenario(Box::new(scenario)))
    }

    /// Of a model that was built in code.
    pub fn of_model(model: Model, mut measure: Measure) -> Self {
        measure.at.sort_unstable();
        measure.at.dedup();
        let case = Case { params: Default::default(), model, measure, claims: Vec::new() };
        Self::of(Subject::Case(Box::new(case)))
    }

    fn of(subject: Subject) -> Self {
        let points = match &subject {
            Subject::Scenario(scenario) => scenario.cases().len(),
            Subject::Case(_) => 1,
        };
        Self {
            subject,
            steady_states: (0..points).map(|_| OnceLock::new()).collect(),
            given: RunSettings::default(),
            rare: false,
            plain_engine: false,
            threads: None,
            simd: Simd::Auto,
            monitor: Monitor::default(),
            solver_monitor: Monitor::default(),
        }
    }

    /// The seed of all random streams; 1 by default.
    pub fn seed(mut self, seed: u64) -> Self {
        self.given.seed = Some(seed);
        self
    }

    /// Stops after so many measured slots, over all replications, at each point.
    ///
    /// This, [`precision`](Self::precision) and [`time`](Self::time) replace all three rules of the
    /// scenario. A run ends at the first rule that it meets; without one it takes a few seconds at most.
    pub fn slots(mut self, slots: u64) -> Self {
        self.given.slots = Some(slots);
        self
    }

    /// Stops when the 95% intervals of the means and the requested tails have this relative half-width.
    pub fn precision(mut self, precision: f64) -> Self {
        self.given.precision = Some(precision);
        self
    }

    /// Stops after simulating for about this long, over all points.
    pub fn time(mut self, time: Duration) -> Self {
        self.given.time = Some(time);
        self
    }

    /// The number of independent replications; 64 by default, or 1,024 for periodic copies.
    pub fn replications(mut self, replications: u64) -> Self {
        self.given.replications = Some(replications);
        self
    }

    /// The slots that each replication runs before it measures; by default, ten times the model's slowest
    /// time scale.
    pub fn warmup(mut self, slots: u64) -> Self {
        self.given.warmup = Some(slots);
        self
    }

    /// Whether to estimate rare tails and loss ratios too, by importance sampling or splitting.
    pub fn rare(mut self, rare: bool) -> Self {
        self.rare = rare;
        self
    }

    /// Whether to simulate packet by packet, with the slow engine against which the others are tested.
    pub fn plain_engine(mut self, plain: bool) -> Self {
        self.plain_engine = plain;
        self
    }

    /// Runs on so many threads of its own, and not in the current rayon pool.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// The instruction set of the kernels.
    pub fn simd(mut self, simd: Simd) -> Self {
        self.simd = simd;
        self
    }

    /// Calls `report` with the share of the simulation that is done, starting with 0. The share falls back
    /// when a precision turns out to need more slots. In [`solve`](Self::solve) it is the solver's share, and
    /// in [`dimension`](Self::dimension) that of each run of the search.
    pub fn on_progress(mut self, report: impl Fn(f64) + Send + Sync + 'static) -> Self {
        self.monitor = self.monitor.on_progress(report);
        self
    }

    /// Calls `report` with the share of the exact solution that is done, before [`compare`](Self::compare)
    /// starts to simulate.
    pub fn on_solver_progress(mut self, report: impl Fn(f64) + Send + Sync + 'static) -> Self {
        self.solver_monitor = self.solver_monitor.on_progress(report);
        self
    }

    /// Ends the work once `flag` is set. A result then holds the solutions that were finished and the
    /// estimates so far, and is marked [`incomplete`](Results::incomplete).
    pub fn interrupt_on(mut self, flag: Arc<AtomicBool>) -> Self {
        self.solver_monitor = self.solver_monitor.interrupt_on(flag.clone());
        self.monitor = self.monitor.interrupt_on(flag);
        self
    }

    /// Estimates by simulation.
    ///
    /// # Errors
    ///
    /// When the scenario or a setting is not valid. In a sweep, a point that has no valid model gets an
    /// [`error`](crate::results::Point::error) instead, unless all of them do.
    pub fn simulate(&self) -> Result<Results, Error> {
        self.conduct(false)
    }

    /// Gives the exact results and the approximations that apply. What has no exact method is listed in
    /// the [`omissions`](crate::results::Point::omissions).
    ///
    /// # Errors
    ///
    /// As for [`simulate`](Self::simulate).
    pub fn solve(&self) -> Result<Results, Error> {
        self.gather(true, None)
    }

    /// Simulates, solves, and judges one against the other; see [`Results::failed`].
    ///
    /// # Errors
    ///
    /// As for [`simulate`](Self::simulate).
    pub fn compare(&self) -> Result<Results, Error> {
        self.conduct(true)
    }

    fn conduct(&self, solves: bool) -> Result<Results, Error> {
        let plan = self.plan()?;
        self.gather(solves, Some(&mut |index, case| plan.estimate(index, case, None)))
    }

    pub(crate) fn scenario(&self) -> Option<&Scenario> {
        match &self.subject {
            Subject::Scenario(scenario) => Some(scenario),
            Subject::Case(_) => None,
        }
    }

    /// The same settings for another model.
    pub(crate) fn with_model(&self, model: &Model, measure: &Measure) -> Self {
        let Self { subject, steady_states, .. } = Self::of_model(model.clone(), measure.clone());
        Self { subject, steady_states, given: self.settings(), ..self.clone() }
    }

    /// Replaces the seed, the stopping rules, the replications and the warm-up that were given so far.
    pub fn with_settings(self, given: RunSettings) -> Self {
        Self { given, ..self }
    }

    pub(crate) fn points(&self) -> usize {
        self.steady_states.len()
    }

    pub(crate) fn point(&self, index: usize) -> SweepPoint {
        let mut point = match &self.subject {
            Subject::Scenario(scenario) => scenario.point(index),
            Subject::Case(case) => SweepPoint { params: case.params.clone(), case: checked(case) },
        };
        point.case = point.case.and_then(|mut case| {
            case.measure.curves &= self.points() <= MOST_POINTS_WITH_CURVES;
            self.steady_state(index, &case.model).check()?;
            Ok(case)
        });
        point
    }

    fn steady_state(&self, index: usize, model: &Model) -> &SteadyState {
        self.steady_states[index].get_or_init(|| SteadyState::of(model))
    }

    /// The first point that has a model, or why the first has none.
    pub(crate) fn first_case(&self) -> Result<Case, Error> {
        let valid = (0..self.points()).find_map(|index| self.point(index).case.ok());
        valid.map_or_else(|| self.point(0).case, Ok)
    }

    pub(crate) fn settings(&self) -> RunSettings {
        let (given, own) = (&self.given, self.scenario().map(Scenario::run).unwrap_or_default());
        let has_rule = given.slots.is_some() || given.precision.is_some() || given.time.is_some();
        RunSettings {
            seed: given.seed.or(own.seed),
            replications: given.replications.or(own.replications),
            warmup: given.warmup.or(own.warmup),
            ..if has_rule { given.clone() } else { own }
        }
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.monitor.is_cancelled()
    }

    pub(crate) fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    /// Does `work` on the threads that were asked for.
    pub(crate) fn on_threads<T: Send>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        match self.threads {
            Some(_) => thread_pool(self.threads, ThreadPoolBuilder::build)?.install(work),
            None => work(),
        }
    }
}

/// Has `build` start so many threads, or one for each core.
pub(crate) fn thread_pool<T>(
    threads: Option<usize>,
    build: fn(ThreadPoolBuilder) -> Result<T, ThreadPoolBuildError>,
) -> Result<T, Error> {
    let fix = format!("give from 1 to {MOST_THREADS} `--threads`");
    if let Some(threads) = threads.filter(|threads| !(1..=MOST_THREADS).contains(threads)) {
        return Err(Error::refused(format!("cannot run on {threads} threads"), fix));
    }
    build(ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0))).map_err(|cause| {
        Error::refused(format!("cannot start the threads: {cause}"), "give fewer `--threads`")
    })
}

/// The points, where `mark` puts the error into each one that failed; or the first error, if all failed.
fn any_or_first_error<T>(
    mut outcomes: Vec<(T, Option<Error>)>,
    mark: impl Fn(T, Option<String>) -> T,
) -> Result<Vec<T>, Error> {
    if outcomes.iter().all(|(_, error)| error.is_some()) {
        return outcomes.drain(..).find_map(|(_, error)| error).map_or(Ok(Vec::new()), Err);
    }
    let settle = |(point, error): (T, Option<Error>)| match error {
        Some(error) => mark(point, Some(error.to_string())),
        None => point,
    };
    Ok(outcomes.into_iter().map(settle).collect())
}

/// A measure that was built in code has not been through the scenario's checks.
fn checked(case: &Case) -> Result<Case, Error> {
    match case.measure.quantiles.iter().find(|tail| !(**tail > 0.0 && **tail < 1.0)) {
        None => Ok(case.clone()),
        Some(tail) => Err(Error::refused(
            format!("a quantile is asked for at {tail}"),
            "give a tail probability between 0 and 1, such as 1e-3",
        )),
    }
}
