//! Rare events: tails and loss ratios that plain simulation never sees.
//!
//! Where the queue is the maximum of a walk back in time, [`walk`] samples that walk under a mixture
//! of tilts. Elsewhere [`split`] runs the buffer forwards and multiplies the paths that climb. Both
//! take their tuning from the model alone, and neither's mean depends on it.

mod chain;
mod draw;
mod estimate;
mod kernel;
mod phases;
mod series;
mod split;
mod tally;
#[cfg(test)]
mod tests;
mod walk;

use serde::{Deserialize, Serialize};

use self::chain::Cohort;
use self::draw::Rng;
use self::estimate::Evidence;
use self::series::Layout;
use self::split::{Background, Splitting, View};
use self::tally::Pool;
pub(crate) use self::tally::{Sums, Tally};
use self::walk::{Route, Walk};
use super::experiment::{Experiment, stream};
use crate::Error;
use crate::model::{Discipline, Feature, Features, Measure, Metric, Model};
use crate::results::{Findings, Kind, Omission};

/// Why a method does not apply, in words for the user.
type Refusal = String;

/// The `method` of the rows.
const IMPORTANCE_SAMPLING: &str = "importance sampling";
const SPLITTING: &str = "splitting";

const FIRST_STREAM: u64 = 1_000_000;
/// Packets a slot, which are handled one by one.
const GREATEST_RATE: f64 = 1e5;
const METRICS: [Metric; 6] = [
    Metric::SystemContent,
    Metric::QueueContent,
    Metric::UnfinishedWork,
    Metric::WaitingTime,
    Metric::Delay,
    Metric::LossRatio,
];

/// The rare-event experiment for one model.
pub(crate) struct Rare {
    model: Model,
    measure: Measure,
    /// Each estimates some of the metrics; they share the slots equally.
    methods: Vec<Method>,
    omissions: Vec<Omission>,
}

enum Method {
    Walk(Walk),
    Splitting(Splitting),
}

impl Method {
    fn layout(&self) -> &Layout {
        match self {
            Self::Walk(walk) => &walk.layout,
            Self::Splitting(splitting) => &splitting.layout,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Choice {
    Walk(Route),
    Splitting(View),
    None(&'static str),
}

impl Rare {
    pub const SUPPORTS: Features = {
        use Feature::*;
        Features::TRAFFIC.with(&[
            Periodic,
            SeveralServers,
            Capacity,
            Lcfs,
            LongService,
            RandomService,
            ServiceByClass,
        ])
    };

    pub fn new(model: &Model, measure: &Measure) -> Result<Self, Omission> {
        let refuse = |reason: Refusal| Omission::new(Kind::Estimate, "rare events", reason);
        let cohorts = check_scope(model).and_then(|()| chain::cohorts(model)).map_err(refuse)?;
        let mut groups: Vec<(Choice, Vec<Metric>)> = Vec::new();
        for metric in METRICS.into_iter().filter(|metric| measure.wants(*metric, model)) {
            let choice = choose(model, &cohorts, metric);
            match groups.iter_mut().find(|group| group.0 == choice) {
                Some(group) => group.1.push(metric),
                None => groups.push((choice, vec![metric])),
            }
        }
        let (mut methods, mut omissions) = (Vec::new(), Vec::new());
        for (choice, metrics) in groups {
            let method = match choice {
                Choice::Walk(route) => {
                    Walk::new(model, measure, &metrics, &cohorts, route).map(Method::Walk)
                }
                Choice::Splitting(view) => {
                    Splitting::new(model, measure, &metrics, &cohorts, view).map(Method::Splitting)
                }
                Choice::None(reason) => Err(reason.into()),
            };
            match method {
                Ok(method) => methods.push(method),
                Err(reason) => {
                    let names: Vec<&str> = metrics.iter().map(|metric| metric.name()).collect();
                    let what = format!("rare events of {}", names.join(", "));
                    omissions.push(Omission::new(Kind::Estimate, what, reason));
                }
            }
        }
        if methods.is_empty() {
            let reason = omissions.into_iter().next().map(|omission| omission.reason);
            let unasked = "only the tails of contents, work, waiting time and delay and the loss \
                           ratio are estimated, and `metrics` lists none of them";
            return Err(refuse(reason.unwrap_or_else(|| unasked.into())));
        }
        Ok(Self { model: model.clone(), measure: measure.clone(), methods, omissions })
    }

    /// Refuses a stored replication whose tallies stand for other probabilities than ours.
    fn check(&self, stored: impl Iterator<Item = u32>) -> Result<(), Error> {
        let ours = self.methods.iter().map(|method| method.layout().fingerprint());
        if ours.eq(stored) {
            return Ok(());
        }
        Err(Error::refused(
            "the saved rare-event tallies are for other thresholds than this run's",
            "finish the run with the version of slotq that began it, or start in a new folder",
        ))
    }
}

fn check_scope(model: &Model) -> Result<(), Refusal> {
    if model.tail_exponent().is_finite() {
        return Err(
            "with a heavy-tailed (zeta) batch, on period, train or service time, overflow \
                    comes from one huge draw, which tilting and splitting would both miss"
                .into(),
        );
    }
    if model.load() >= 1.0 {
        return Err("from load 1 on a full buffer is not rare, so the plain estimates serve".into());
    }
    if model.arrival_rate() > GREATEST_RATE {
        return Err(format!("more than {GREATEST_RATE} packets arrive in a slot"));
    }
    Rare::SUPPORTS
        .check(model)
        .map_err(|unsupported| format!("rare-event simulation {unsupported}"))
}

/// The best method for one metric.
fn choose(model: &Model, cohorts: &[Cohort], metric: Metric) -> Choice {
    let buffer = model.buffer();
    let counts_packets =
        matches!(metric, Metric::SystemContent | Metric::QueueContent | Metric::LossRatio);
    let (is_unlimited, is_alike) = (buffer.capacity.is_none(), model.common_service().is_some());
    let is_single = buffer.servers == 1 && is_unlimited;
    if buffer.discipline == Discipline::Lcfs {
        if matches!(metric, Metric::WaitingTime | Metric::Delay) {
            return Choice::Splitting(View::Stack);
        }
        // Otherwise the work is that of FCFS, or the contents are found in the true order.
        if !(counts_packets || is_alike || is_single) {
            return Choice::None(
                "under `lcfs` it depends on the order in which classes are served",
            );
        }
    }
    // A train seen backwards would have to end where its environment lets it start.
    let is_reversible = cohorts.iter().all(|cohort| cohort.train_length.is_none());
    match model.constant_service() {
        Some(1) if is_reversible => Choice::Walk(Route::OneSlot),
        Some(slots) if is_reversible && is_unlimited => Choice::Walk(Route::Constant(slots)),
        Some(_) => Choice::Splitting(View::Work),
        None if is_reversible && is_single && !counts_packets => Choice::Walk(Route::Work),
        None if is_reversible && is_single && is_alike => Choice::Walk(Route::Renewal),
        None => Choice::Splitting(if counts_packets { View::Contents } else { View::Work }),
    }
}

/// The state of one method within a replication.
/// It holds no tuning: units made under different tunings have the same mean, and can be pooled.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// Of the layout that the tally follows.
    fingerprint: u32,
    rng: Rng,
    slots: u64,
    tally: Tally,
    /// Used by splitting alone.
    background: Background,
}

/// What one replication has measured, for each method.
#[derive(Debug, Clone, Default)]
pub(crate) struct RareTallies(pub Vec<MethodTally>);

#[derive(Debug, Clone)]
pub(crate) struct MethodTally {
    /// Of the layout that the tally follows.
    pub fingerprint: u32,
    pub slots: u64,
    pub tally: Tally,
}

impl Experiment for Rare {
    type Replication = Vec<Progress>;
    type Tallies = RareTallies;
    type Summary = Summary;

    fn start(&self, seed: u64, index: u64) -> Vec<Progress> {
        let start = |(purpose, method): (u64, &Method)| Progress {
            fingerprint: method.layout().fingerprint(),
            rng: stream(seed, index, purpose),
            slots: 0,
            tally: Tally::new(method.layout().cells()),
            background: Background::default(),
        };
        (FIRST_STREAM..).zip(&self.methods).map(start).collect()
    }

    fn resume(&self, kept: RareTallies, seed: u64, index: u64) -> Result<Vec<Progress>, Error> {
        self.check(kept.0.iter().map(|own| own.fingerprint))?;
        let keep = |(fresh, kept): (Progress, MethodTally)| Progress {
            slots: kept.slots,
            tally: kept.tally,
            ..fresh
        };
        Ok(self.start(seed, index).into_iter().zip(kept.0).map(keep).collect())
    }

    fn advance(
        &self,
        replication: &mut Vec<Progress>,
        slots: u64,
        pause: &(dyn Fn() -> bool + Sync),
    ) -> Result<bool, Error> {
        self.check(replication.iter().map(|own| own.fingerprint))?;
        let share = slots.div_ceil(self.methods.len() as u64);
        loop {
            let behind = self
                .methods
                .iter()
                .zip(replication.iter_mut())
                .filter(|(_, own)| own.slots < share);
            let Some((method, own)) = behind.min_by_key(|(_, own)| own.slots) else {
                return Ok(true);
            };
            if pause() {
                return Ok(false);
            }
            own.slots += match method {
                Method::Walk(walk) => walk.work(&mut own.tally, &mut own.rng),
                Method::Splitting(splitting) => {
                    splitting.work(&mut own.background, &mut own.tally, &mut own.rng)
                }
            };
        }
    }

    fn tallies(&self, replication: &Vec<Progress>, _: u64) -> Result<RareTallies, Error> {
        let of = |own: &Progress| MethodTally {
            fingerprint: own.fingerprint,
            slots: own.slots,
            tally: own.tally.clone(),
        };
        Ok(RareTallies(replication.iter().map(of).collect()))
    }

    fn absorb(&self, summary: &mut Summary, tallies: &RareTallies) -> Result<(), Error> {
        self.check(tallies.0.iter().map(|own| own.fingerprint))?;
        summary.0.resize_with(self.methods.len(), Pool::default);
        summary.0.iter_mut().zip(&tallies.0).for_each(|(pool, own)| pool.absorb(&own.tally));
        Ok(())
    }

    fn conclude(&self, summary: &Summary) -> Findings {
        let mut findings = Findings { omissions: self.omissions.clone(), ..Findings::default() };
        for (method, pool) in self.methods.iter().zip(&summary.0) {
            let (method, layout, is_independent) = match method {
                Method::Walk(walk) => (IMPORTANCE_SAMPLING, &walk.layout, true),
                Method::Splitting(splitting) => (SPLITTING, &splitting.layout, false),
            };
            let evidence = Evidence { method, layout, pool, is_independent };
            findings.add(evidence.findings(&self.model, &self.measure));
        }
        findings
    }
}

/// Each method's replications, pooled.
#[derive(Debug, Default)]
pub(crate) struct Summary(Vec<Pool>);
