//! What one replication has counted.

use serde::{Deserialize, Serialize};

use crate::model::{Measure, Metric, Model};
use crate::stats::Histogram;

/// A histogram for each metric. Those that were not asked for may stay empty.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Histograms {
    pub arrivals: Histogram,
    pub system: Histogram,
    pub queue: Histogram,
    pub work: Histogram,
    pub wait: Histogram,
    pub delay: Histogram,
    pub loss: Histogram,
    pub at_arrival: Histogram,
    pub gaps: Histogram,
}

/// Runs of slots with and without loss.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct LossRuns {
    /// The first and the last slot of the latest run with loss.
    latest: Option<(u64, u64)>,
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

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tally {
    /// For each class.
    pub classes: Vec<Histograms>,
    /// For all classes together, where there are several: what the classes' histograms do not add up to.
    pub all: Histograms,
    pub loss_runs: LossRuns,
}

impl Tally {
    pub fn new(model: &Model, measure: &Measure) -> Self {
        let empty = || Histogram::new(&measure.at);
        let all = Histograms {
            arrivals: empty(),
            system: empty(),
            queue: empty(),
            work: empty(),
            wait: empty(),
            delay: empty(),
            loss: empty(),
            at_arrival: empty(),
            gaps: empty(),
        };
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

    /// The histograms of the slots' totals over the classes.
    pub fn overall(&mut self) -> &mut Histograms {
        match &mut self.classes[..] {
            [only] => only,
            _ => &mut self.all,
        }
    }

    /// The histogram of a metric for one class or for all. For the loss ratio it is that of the loss.
    pub fn histogram(&self, metric: Metric, class: Option<usize>) -> Histogram {
        let of = |histograms: &Histograms| match metric {
            Metric::Arrivals => histograms.arrivals.clone(),
            Metric::SystemContent => histograms.system.clone(),
            Metric::QueueContent => histograms.queue.clone(),
            Metric::UnfinishedWork => histograms.work.clone(),
            Metric::WaitingTime => histograms.wait.clone(),
            Metric::Delay => histograms.delay.clone(),
            Metric::Loss | Metric::LossRatio => histograms.loss.clone(),
            Metric::LossPeriod => self.loss_runs.with_loss.clone(),
            Metric::LossFreePeriod => self.loss_runs.without.clone(),
            Metric::ContentAtArrival => histograms.at_arrival.clone(),
            Metric::Interdeparture => histograms.gaps.clone(),
            _ => Histogram::new(&[]),
        };
        match class.or((self.classes.len() == 1).then_some(0)) {
            Some(class) => of(&self.classes[class]),
            None if matches!(
                metric,
                Metric::WaitingTime | Metric::Delay | Metric::ContentAtArrival
            ) =>
            {
                let mut sum = of(&self.classes[0]);
                self.classes[1..].iter().for_each(|class| sum.merge(&of(class)));
                sum
            }
            None => of(&self.all),
        }
    }
}
