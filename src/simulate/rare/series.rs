//! Which probabilities a method estimates, and where each one's tally lies.

use std::ops::Range;

use super::Refusal;
use crate::model::{Discipline, Measure, Metric, Model};
use crate::results::{Kind, Omission};

/// Depths are minus the logarithm of a probability. This one is a little past 1e-15.
const DEFAULT_DEPTH: f64 = 35.0;
/// 1e-280, which leaves room above the smallest double.
const GREATEST_DEPTH: f64 = 645.0;
const LEAST_EFFECTIVE_SIZE: f64 = 50.0;
/// Curves are thinned to keep a replication within about so many tallies.
const CELLS: usize = 20_000;

/// One tail curve, or one loss ratio.
#[derive(Debug, Clone)]
pub(super) struct Series {
    pub metric: Metric,
    pub class: Option<usize>,
    /// Ascending. A loss ratio has one, the capacity.
    pub thresholds: Vec<u64>,
    pub cells: Range<usize>,
    /// The packets of its class in a slot, by which a sum over packets is divided; 1 for slots.
    pub rate: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Layout {
    /// Those of one metric are adjacent and share their thresholds; that for all packets is first.
    pub series: Vec<Series>,
    /// For each cell, the units of work below which the model predicts a misleading run.
    pub least_units: Vec<f64>,
    /// The effective sample size below which an estimate gets no interval.
    pub least_size: f64,
    /// Whether the loss ratios are results, or serve only to count the accepted packets.
    pub shows_loss: bool,
    pub omissions: Vec<Omission>,
}

impl Layout {
    /// `depth` tells roughly how rare it is for a metric to exceed a threshold, and `cut` is the
    /// probability of what the method leaves out of the model.
    pub fn new(
        model: &Model,
        measure: &Measure,
        metrics: &[Metric],
        cut: f64,
        depth: impl Fn(Metric, u64) -> f64,
    ) -> Result<Self, Refusal> {
        let greatest = GREATEST_DEPTH.min(-libm::log(cut * 1e12));
        let floor = format!("about 1e-{:.0}", greatest / std::f64::consts::LN_10);
        let quantiles = measure.quantiles.iter().map(|tail| 1.0 - libm::log(*tail));
        let curve_depth =
            quantiles.fold(if measure.at.is_empty() { DEFAULT_DEPTH } else { 0.0 }, f64::max);
        let mut layout = Self { least_size: LEAST_EFFECTIVE_SIZE, ..Self::default() };
        let mut deepest = 0.0f64;
        for &metric in metrics.iter().filter(|metric| **metric != Metric::LossRatio) {
            let most = greatest_value(model, metric);
            let reach = first_threshold(|x| depth(metric, x) > greatest);
            let asked = measure.at.iter().copied().filter(|x| *x < most);
            if let Some(x) = asked.clone().filter(|x| *x >= reach).min() {
                let reason =
                    format!("its probability is below {floor}, the least that is estimated");
                layout.omit(format!("P({metric} > x) from x = {x} on"), reason);
            }
            let end = first_threshold(|x| depth(metric, x) >= curve_depth.min(greatest));
            let mut thresholds =
                measure.thresholds(asked.filter(|x| *x < reach).fold(end, u64::max));
            thresholds.retain(|x| *x < most.min(reach));
            let stride = (thresholds.len() * (2 * model.classes().len() + 5)).div_ceil(CELLS);
            let kept =
                (0..).zip(&thresholds).filter(|(k, x)| k % stride == 0 || measure.at.contains(x));
            let thresholds: Vec<u64> = kept.map(|(_, x)| *x).collect();
            if let Some(last) = thresholds.last() {
                deepest = deepest.max(depth(metric, *last));
                layout.add(model, metric, thresholds);
            }
        }
        if let Some(capacity) = model.buffer().capacity {
            let (is_wanted, loss) =
                (metrics.contains(&Metric::LossRatio), depth(Metric::LossRatio, capacity));
            layout.shows_loss = is_wanted && loss <= greatest;
            // Waits are those of accepted packets, so loss counts unless it is far rarer than them all.
            let counts_packets = layout.series.iter().any(|series| series.metric.is_of_packets());
            if layout.shows_loss || (counts_packets && loss < deepest + 40.0) {
                layout.add(model, Metric::LossRatio, vec![capacity]);
            }
            if is_wanted && !layout.shows_loss {
                layout.omit(
                    "loss_ratio",
                    format!("it is below {floor}, the least that is estimated"),
                );
            }
        }
        if layout.series.is_empty() {
            return Err(format!("every probability asked for is 0 or below {floor}"));
        }
        Ok(layout)
    }

    fn omit(&mut self, what: impl Into<String>, reason: String) {
        self.omissions.push(Omission::new(Kind::Estimate, what, reason));
    }

    fn add(&mut self, model: &Model, metric: Metric, thresholds: Vec<u64>) {
        let mut rates =
            vec![(None, if metric.is_of_packets() { model.arrival_rate() } else { 1.0 })];
        if metric.is_of_packets() && model.classes().len() > 1 {
            rates
                .extend(model.classes().iter().enumerate().map(|(k, class)| (Some(k), class.rate)));
        }
        for (class, rate) in rates.into_iter().filter(|(_, rate)| *rate > 0.0) {
            let cells = self.cells()..self.cells() + thresholds.len();
            self.least_units.resize(cells.end, 0.0);
            self.series.push(Series { metric, class, thresholds: thresholds.clone(), cells, rate });
        }
    }

    pub fn cells(&self) -> usize {
        self.least_units.len()
    }

    /// A checksum of what each cell stands for.
    pub fn fingerprint(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        for Series { metric, class, thresholds, .. } in &self.series {
            hasher.update(metric.name().as_bytes());
            let class = class.map_or(u64::MAX, |class| class as u64);
            [class].iter().chain(thresholds).for_each(|word| hasher.update(&word.to_le_bytes()));
        }
        hasher.finalize()
    }

    /// One series for each metric.
    pub fn overall(&self) -> impl Iterator<Item = &Series> {
        self.series.iter().filter(|series| series.class.is_none())
    }

    /// Each metric with its last threshold.
    pub fn ends(&self) -> impl Iterator<Item = (Metric, u64)> {
        self.overall().filter_map(|series| Some((series.metric, *series.thresholds.last()?)))
    }

    /// The last threshold of a metric, if it is estimated.
    pub fn last(&self, metric: Metric) -> Option<u64> {
        self.overall().find(|series| series.metric == metric)?.thresholds.last().copied()
    }

    pub fn set_least_units(&mut self, least: impl Fn(Metric, u64) -> f64) {
        for series in &self.series {
            for (cell, x) in series.cells.clone().zip(&series.thresholds) {
                self.least_units[cell] = least(series.metric, *x);
            }
        }
    }
}

/// The value that the capacity lets no sample of a metric exceed.
fn greatest_value(model: &Model, metric: Metric) -> u64 {
    let servers = model.buffer().servers;
    let longest =
        model.classes().iter().try_fold(0, |most, class| Some(class.service.max()?.max(most)));
    let bound = model.buffer().capacity.and_then(|places| {
        // With one-slot service, no packet stays in a server while the queue fills.
        let inside = if longest == Some(1) { places } else { places + servers };
        let wait = || match model.buffer().discipline {
            Discipline::Fcfs => Some(longest?.checked_mul((places - 1) / servers + 1)? - 1),
            // Later packets can pass for ever, unless all that wait start at once.
            Discipline::Lcfs => (longest == Some(1) && places <= servers).then_some(0),
        };
        match metric {
            Metric::SystemContent => Some(inside),
            Metric::QueueContent => Some(inside.saturating_sub(servers)),
            Metric::UnfinishedWork => inside.checked_mul(longest?),
            Metric::WaitingTime => wait(),
            _ => wait()?.checked_add(longest?),
        }
    });
    bound.unwrap_or(u64::MAX)
}

/// The least threshold at which `is_beyond` holds, or 2^40 if there is none before.
fn first_threshold(is_beyond: impl Fn(u64) -> bool) -> u64 {
    let mut high = 1;
    while high < 1 << 40 && !is_beyond(high) {
        high *= 2;
    }
    let mut low = if high == 1 { 0 } else { high / 2 };
    while low < high {
        let middle = low.midpoint(high);
        if is_beyond(middle) { high = middle } else { low = middle + 1 }
    }
    high
}
