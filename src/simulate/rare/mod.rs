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
use self::tally::{Pool, Tally};
use self::walk::{Route, Walk};
use super::experiment::{Experiment, stream};
use crate::Error;
use crate::model::{Discipline, Measure, Metric, Model};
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
    fn check(&self, replication: &[Progress]) -> Result<(), Error> {
        let ours = self.methods.iter().map(|method| method.layout().fingerprint());
        if ours.eq(replication.iter().map(|own| own.fingerprint)) {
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
    Ok(())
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

/// The state of one method within a replication. Checkpoints hold it, so its form must not change.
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

impl Experiment for Rare {
    type Replication = Vec<Progress>;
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

    fn advance(
        &self,
        replication: &mut Vec<Progress>,
        slots: u64,
        pause: &(dyn Fn() -> bool + Sync),
    ) -> Result<bool, Error> {
        self.check(replication)?;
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

    fn absorb(
        &self,
        summary: &mut Summary,
        replication: &Vec<Progress>,
        _: u64,
    ) -> Result<(), Error> {
        self.check(replication)?;
        summary.0.resize_with(self.methods.len(), Pool::default);
        summary.0.iter_mut().zip(replication).for_each(|(pool, own)| pool.absorb(&own.tally));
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
