//! What one replication has counted.

use serde::{Deserialize, Serialize};

use crate::model::{Measure, Metric, Model};
use crate::stats::Histogram;

/// A histogram for each observed quantity. Those that were not asked for may stay empty.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Histograms {
    pub arrivals: Histogram,
    pub system: Histogram,
    pub queue: Histogram,
    pub work: Histogram,
    pub wait: Histogram,
    pub delay: Histogram,
    pub loss: Histogram,
    /// The system content that an offered packet sees.
    pub at_arrival: Histogram,
    pub queue_at_arrival: Histogram,
    /// Interdeparture times.
    pub gaps: Histogram,
    /// A 0 for each packet that gave up.
    pub abandoned: Histogram,
    /// For each slot of a channel: 0 if idle, 1 for a success and 2 for a collision.
    pub senders: Histogram,
}

impl Histograms {
    fn new(thresholds: &[u64]) -> Self {
        let empty = || Histogram::new(thresholds);
        Self {
            arrivals: empty(),
            system: empty(),
            queue: empty(),
            work: empty(),
            wait: empty(),
            delay: empty(),
            loss: empty(),
            at_arrival: empty(),
            queue_at_arrival: empty(),
            gaps: empty(),
            abandoned: empty(),
            senders: empty(),
        }
    }

    /// Each histogram with its name in checkpoints. Names may be added, but never changed.
    pub fn named(&mut self) -> [(&'static str, &mut Histogram); 12] {
        [
            ("arrivals", &mut self.arrivals),
            ("system", &mut self.system),
            ("queue", &mut self.queue),
            ("work", &mut self.work),
            ("wait", &mut self.wait),
            ("delay", &mut self.delay),
            ("loss", &mut self.loss),
            ("at_arrival", &mut self.at_arrival),
            ("queue_at_arrival", &mut self.queue_at_arrival),
            ("gaps", &mut self.gaps),
            ("abandoned", &mut self.abandoned),
            ("senders", &mut self.senders),
        ]
    }
}

/// Runs of slots with and without loss.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LossRuns {
    /// The first and the last slot of the latest run with loss.
    pub latest: Option<(u64, u64)>,
    /// Runs with loss that began.
    pub begun: u64,
    pub with_loss: Histogram,
    pub without: Histogram,
}

impl LossRuns {
    /// Notes a slot with loss. Slots come in order.
    #[inline]
    pub fn lose(&mut self, slot: u64) {
        match &mut self.latest {
            Some((_, last)) if *last + 1 == slot => *last = slot,
            latest => {
                if let Some((first, last)) = latest.replace((slot, slot)) {
                    self.with_loss.record(last + 1 - first);
                    self.without.record(slot - last - 1);
                }
                self.begun += 1;
            }
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Tally {
    /// For each class.
    pub classes: Vec<Histograms>,
    /// For all classes together, where there are several: what the classes' histograms do not add up to.
    pub all: Histograms,
    pub loss_runs: LossRuns,
}

impl Tally {
    pub fn new(model: &Model, measure: &Measure) -> Self {
        let (all, empty) = (Histograms::new(&measure.at), || Histogram::new(&measure.at));
        Self {
            classes: vec![all.clone(); model.classes().len()],
            all,
            loss_runs: LossRuns { latest: None, begun: 0, with_loss: empty(), without: empty() },
        }
    }

    /// Takes the counts of `empty`, at the end of the warm-up.
    pub fn restart(&mut self, empty: &Self) {
        let latest = self.loss_runs.latest;
        self.clone_from(empty);
        self.loss_runs.latest = latest;
    }

    /// The histograms of each class, and last those of all.
    pub fn groups(&mut self) -> impl Iterator<Item = &mut Histograms> {
        self.classes.iter_mut().chain([&mut self.all])
    }

    /// Adds the counts of another sample path.
    pub fn merge(&mut self, mut other: Self) {
        for (own, other) in self.groups().zip(other.groups()) {
            own.named()
                .into_iter()
                .zip(other.named())
                .for_each(|(own, other)| own.1.merge(other.1));
        }
        self.loss_runs.begun += other.loss_runs.begun;
        self.loss_runs.with_loss.merge(&other.loss_runs.with_loss);
        self.loss_runs.without.merge(&other.loss_runs.without);
    }

    /// The histograms of the slots' totals over the classes.
    pub fn overall(&mut self) -> &mut Histograms {
        match &mut self.classes[..] {
            [only] => only,
            _ => &mut self.all,
        }
    }

    /// The histogram from which a metric is estimated, for one class or for all.
    pub fn histogram(&self, metric: Metric, class: Option<usize>) -> Histogram {
        let of = |histograms: &Histograms| match metric {
            Metric::Arrivals => histograms.arrivals.clone(),
            Metric::SystemContent => histograms.system.clone(),
            Metric::QueueContent => histograms.queue.clone(),
            Metric::UnfinishedWork => histograms.work.clone(),
            Metric::WaitingTime => histograms.wait.clone(),
            Metric::Delay => histograms.delay.clone(),
            Metric::Loss | Metric::LossRatio => histograms.loss.clone(),
            Metric::LossInLossSlot => histograms.loss.clone().positive(),
            Metric::LossPeriod => self.loss_runs.with_loss.clone(),
            Metric::LossFreePeriod => self.loss_runs.without.clone(),
            Metric::ContentAtArrival => histograms.at_arrival.clone(),
            Metric::QueueAtArrival => histograms.queue_at_arrival.clone(),
            Metric::Interdeparture => histograms.gaps.clone(),
            Metric::AbandonmentRatio => histograms.abandoned.clone(),
            Metric::IdleShare | Metric::SuccessShare | Metric::CollisionShare => {
                histograms.senders.clone()
            }
            _ => Histogram::default(),
        };
        let is_sum_over_classes = matches!(
            metric,
            Metric::WaitingTime
                | Metric::Delay
                | Metric::ContentAtArrival
                | Metric::QueueAtArrival
                | Metric::AbandonmentRatio
        );
        match class.or((self.classes.len() == 1).then_some(0)) {
            Some(class) => of(&self.classes[class]),
            None if is_sum_over_classes => {
                let mut sum = of(&self.classes[0]);
                self.classes[1..].iter().for_each(|class| sum.merge(&of(class)));
                sum
            }
            None => of(&self.all),
        }
    }

    /// The numerator and the denominator of a metric that is a share; `None` for any other.
    pub fn share(&self, metric: Metric, class: Option<usize>) -> Option<(f64, f64)> {
        let own = || self.histogram(metric, class);
        let offered = || self.histogram(Metric::Arrivals, class).sum() as f64;
        let of_slots = |senders| (own().count_of(senders) as f64, own().count() as f64);
        match metric {
            Metric::LossRatio => Some((own().sum() as f64, offered())),
            Metric::AbandonmentRatio => Some((own().count() as f64, offered())),
            Metric::IdleShare => Some(of_slots(0)),
            Metric::SuccessShare => Some(of_slots(1)),
            Metric::CollisionShare => Some(of_slots(2)),
            _ => None,
        }
    }
}

/// All that the estimates need of one replication. It outlives the engine that measured it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub tally: Tally,
    /// Measured slots.
    pub slots: u64,
    /// The slots before the first measured one; after a restart, the shortest such warm-up.
    pub warmup: u64,
    /// The mean queue content over the first slots, and how many those were.
    pub early: Option<(f64, u64)>,
    /// For each class, by how much the waits not yet tallied have grown. It may be empty.
    pub untallied_wait: Vec<f64>,
    /// The name of the engine that measured the last slots.
    pub engine: String,
    /// How often the replication went on with fresh streams, because the engine had changed.
    pub restarts: u32,
    /// The `simulate::ENGINE` that measured the last slots.
    pub version: u32,
}

impl Sample {
    /// A sample of no slots.
    pub fn new(model: &Model, measure: &Measure) -> Self {
        Self {
            tally: Tally::new(model, measure),
            slots: 0,
            warmup: 0,
            early: None,
            untallied_wait: Vec::new(),
            engine: String::new(),
            restarts: 0,
            version: super::ENGINE,
        }
    }

    /// These slots and those that were measured after a restart.
    pub fn followed_by(mut self, later: Self) -> Self {
        if self.slots == 0 {
            return Self { restarts: self.restarts + 1, ..later };
        }
        self.tally.merge(later.tally);
        add_by_class(&mut self.untallied_wait, &later.untallied_wait);
        Self {
            slots: self.slots + later.slots,
            warmup: self.warmup.min(later.warmup),
            engine: later.engine,
            version: later.version,
            restarts: self.restarts + 1,
            ..self
        }
    }
}

pub(super) fn add_by_class(sums: &mut Vec<f64>, terms: &[f64]) {
    sums.resize(sums.len().max(terms.len()), 0.0);
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}
