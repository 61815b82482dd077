//! The tallies of all replications, folded into estimates.

use std::collections::BTreeSet;

use super::control;
use super::tally::{Sample, add_by_class};
use super::warmup::watched_content;
use crate::model::{Measure, Metric, Model};
use crate::results::{Findings, Kind, Omission, Quantity, Row, Statistic, Status};
use crate::stats::{Base, Intervals, MetricEstimator, Ratio};

/// A ratio with denominators of its own.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Fraction {
    pub ratio: Ratio,
    pub base: Base,
}

impl Fraction {
    fn add(&mut self, y: f64, n: f64) {
        self.ratio.add(y, n, &self.base);
        self.base.add(n);
    }
}

struct Entry {
    metric: Metric,
    class: Option<usize>,
    estimator: MetricEstimator,
    /// A share, or the mean of a period as slots over periods begun.
    fraction: Fraction,
}

#[derive(Default)]
pub(crate) struct Summary {
    entries: Vec<Entry>,
    pub replications: u64,
    /// Measured, over all replications.
    pub slots: u128,
    /// The early mean queue content less that of the later slots.
    pub(super) early_excess: Fraction,
    /// The share of the slots that were early.
    pub(super) early_share: f64,
    /// For each class.
    pub(super) untallied_wait: Vec<f64>,
    /// The shortest of any replication.
    pub(super) warmup: Option<u64>,
    /// The fewest slots of any replication.
    fewest_slots: Option<u64>,
    /// The versions of the engine that last measured each replication.
    pub(super) versions: BTreeSet<u32>,
    /// The one that measured last.
    pub(super) engine: Option<String>,
    /// Whether a replication went on with fresh streams.
    pub(super) has_restarts: bool,
}

/// The metrics that are estimated for each class too.
fn is_by_class(metric: Metric) -> bool {
    use Metric::*;
    !matches!(metric, UnfinishedWork | LossPeriod | LossFreePeriod | LossInLossSlot)
        && !matches!(metric, IdleShare | SuccessShare | CollisionShare)
}

impl Summary {
    pub fn add(&mut self, model: &Model, measure: &Measure, sample: &Sample) {
        if self.entries.is_empty() {
            for metric in measure.metrics_for(model) {
                let classes = (0..model.classes().len())
                    .filter(|&class| is_by_class(metric) && model.class_label(class).is_some());
                let entry = |class| Entry {
                    metric,
                    class,
                    estimator: MetricEstimator::default(),
                    fraction: Fraction::default(),
                };
                self.entries.extend([None].into_iter().chain(classes.map(Some)).map(entry));
            }
        }
        let (tally, excess_work) = (&sample.tally, control::excess_work(model, sample));
        for Entry { metric, class, estimator, fraction } in &mut self.entries {
            if let Some((part, whole)) = tally.share(*metric, *class) {
                fraction.add(part, whole);
                continue;
            }
            estimator.add(&tally.histogram(*metric, *class), excess_work);
            if matches!(metric, Metric::LossPeriod | Metric::LossFreePeriod) {
                let with_loss =
                    tally.histogram(Metric::Loss, None).tail().first().copied().unwrap_or(0);
                let slots = if *metric == Metric::LossPeriod {
                    with_loss
                } else {
                    sample.slots - with_loss
                };
                fraction.add(slots as f64, tally.loss_runs.begun as f64);
            }
        }
        if let Some((early, slots)) = sample.early.filter(|(_, slots)| 2 * slots <= sample.slots) {
            let later = (tally.histogram(watched_content(model), None).sum() as f64
                - early * slots as f64)
                / (sample.slots - slots) as f64;
            self.early_excess.add(early - later, 1.0);
            self.early_share = slots as f64 / sample.slots as f64;
        }
        add_by_class(&mut self.untallied_wait, &sample.untallied_wait);
        self.warmup = self.warmup.into_iter().chain([sample.warmup]).min();
        if self.engine.is_none() || sample.restarts > 0 {
            self.engine = Some(sample.engine.clone());
        }
        self.fewest_slots = self.fewest_slots.into_iter().chain([sample.slots]).min();
        self.versions.insert(sample.version);
        self.has_restarts |= sample.restarts > 0;
        self.replications += 1;
        self.slots += u128::from(sample.slots);
    }

    /// Whether the replications are many, long beside `time_scale`, and about equally long. A run of engine 1
    /// keeps the plain averages that it always had.
    fn allows_control(&self, time_scale: f64) -> bool {
        let fewest = self.fewest_slots.unwrap_or(0);
        !self.versions.contains(&1)
            && self.replications >= control::LEAST_REPLICATIONS
            && fewest as f64 >= control::LEAST_SCALES * time_scale
            && self.slots as f64 >= control::LEAST_TOTAL_SCALES * time_scale
            && 2 * u128::from(fewest) * u128::from(self.replications) > self.slots
    }

    /// `time_scale` is the model's slowest.
    pub fn findings(
        &self,
        model: &Model,
        measure: &Measure,
        method: &'static str,
        time_scale: f64,
    ) -> Findings {
        let mut findings = Findings::default();
        let mut intervals = Intervals::new(method);
        for entry in &self.entries {
            let Entry { metric, estimator, fraction, .. } = entry;
            let class = entry.class.and_then(|class| model.class_label(class));
            let mean = Quantity::mean(*metric).of(class);
            let support = model.support(*metric, entry.class);
            let is_controlled = self.allows_control(time_scale) && control::applies(model, *metric);
            let is_period = matches!(metric, Metric::LossPeriod | Metric::LossFreePeriod);
            let omit = |what: &str, reason: &str| {
                let class = class.map(|class| format!(" of {class}")).unwrap_or_default();
                Omission::new(Kind::Estimate, format!("{what}{metric}{class}"), reason)
            };
            let observed = if is_period || metric.is_ratio() {
                fraction.base.total
            } else {
                estimator.count()
            };
            if metric.is_ratio() && support.is_zero() {
                findings.rows.push(intervals.certain(mean, 0.0));
            } else if observed == 0.0 {
                let reason = match metric {
                    _ if metric.needs_capacity() && model.support(Metric::Loss, None).is_zero() => {
                        "no packet is ever lost"
                    }
                    _ if is_period => "no period with loss began during the run",
                    Metric::LossInLossSlot => "no packet was lost during the run",
                    _ => "the run saw no such packet",
                };
                findings.omissions.push(omit("", reason));
            } else if metric.is_ratio() {
                let row = intervals.probability(mean, &fraction.ratio, &fraction.base);
                findings.rows.push(Row { low: row.low.or(Some(0.0)), ..row });
            } else if is_period {
                // Periods that outlast a replication are never completed, so their mean comes from counting
                // slots, and their distribution only from runs in which that makes no difference.
                let estimate = fraction.ratio.estimate(&fraction.base);
                let witnesses = fraction.ratio.seen.min(fraction.base.total as u64 / 2);
                findings.rows.push(intervals.positive(
                    mean,
                    estimate,
                    1.0,
                    witnesses,
                    self.replications,
                ));
                if self.spans_are_short(estimator)
                    && (estimator.mean() - estimate.value).abs() <= 0.25 * estimate.standard_error
                {
                    let rows = estimator.rows(
                        *metric,
                        class,
                        support,
                        is_controlled,
                        measure,
                        &mut intervals,
                    );
                    findings.rows.extend(
                        rows.into_iter().filter(|row| row.quantity.statistic != Statistic::Mean),
                    );
                } else {
                    findings.omissions.push(omit(
                        "the distribution of ",
                        "the periods are too long beside one replication; give more --slots",
                    ));
                }
            } else {
                let mut rows =
                    estimator.rows(*metric, class, support, is_controlled, measure, &mut intervals);
                if *metric == Metric::Interdeparture && !self.spans_are_short(estimator) {
                    rows.iter_mut().for_each(|row| row.withdraw(Status::Unresolved));
                }
                findings.rows.extend(rows);
            }
        }
        findings
    }

    /// Whether many replications saw one of the metrics reach the value that `far` gives for it.
    pub(super) fn reached(&self, far: impl Fn(Metric) -> Option<f64>) -> bool {
        self.entries
            .iter()
            .any(|entry| far(entry.metric).is_some_and(|far| entry.estimator.reached(far as u64)))
    }

    /// How many waits or delays were tallied for the `chosen` classes, of a model that has several.
    pub(super) fn served(&self, chosen: impl Fn(usize) -> bool) -> f64 {
        let of = |metric| {
            let own = |entry: &&Entry| entry.metric == metric && entry.class.is_some_and(&chosen);
            self.entries.iter().filter(own).map(|entry| entry.estimator.count()).sum::<f64>()
        };
        of(Metric::WaitingTime).max(of(Metric::Delay))
    }

    /// The longest time that the packets of a class stay, as seen in a random slot: E[delay^2] / E[delay].
    pub(super) fn longest_stay(&self) -> f64 {
        let stays = self.entries.iter().filter(|entry| {
            matches!(entry.metric, Metric::WaitingTime | Metric::Delay)
                && entry.estimator.count() > 0.0
        });
        stays.map(|entry| entry.estimator.size_biased_mean()).fold(0.0, f64::max)
    }

    /// Each replication cuts off one span, with a bias of 1/n in n spans. That must be small beside the
    /// standard error, which is about 1/sqrt(n replications).
    fn spans_are_short(&self, estimator: &MetricEstimator) -> bool {
        estimator.count() >= 25.0 * (self.replications as f64).powi(2)
    }
}
