//! The layout of a tally of format 1, which stored only its cells and a checksum of the layout.
//!
//! Such a tally has, for each metric of one method, a curve for all packets and one for each class,
//! and perhaps the loss ratios at its end. A curve's thresholds are the first of a fixed list, thinned
//! if they were many. How many depended on that release's tuning, so the lengths are searched for: a
//! curve ends where the sums jump up, and the checksum confirms the whole.

use super::layout::{CellLayout, CellSeries, Estimator, Role};
use crate::model::{Discipline, Feature, Measure, Metric, Model};

const METRICS: [Metric; 6] = [
    Metric::SystemContent,
    Metric::QueueContent,
    Metric::UnfinishedWork,
    Metric::WaitingTime,
    Metric::Delay,
    Metric::LossRatio,
];
const CELLS: usize = 20_000;
const LEAST_SIZE: f64 = 50.0;
/// The lengths that are tried for one curve. With five curves that makes at most 12^4 layouts, so a
/// wrong one has the right checksum with a chance below 1e-5.
const CANDIDATES: usize = 12;

/// The estimator that a metric had, and a number that it shares with the metrics of the same tally.
fn method(model: &Model, metric: Metric) -> Option<(Estimator, u8)> {
    let buffer = model.buffer();
    let counts_packets =
        matches!(metric, Metric::SystemContent | Metric::QueueContent | Metric::LossRatio);
    let (is_unlimited, is_alike) = (buffer.capacity.is_none(), model.common_service().is_some());
    let is_single = buffer.servers == 1 && is_unlimited;
    if buffer.discipline == Discipline::Lcfs {
        if matches!(metric, Metric::WaitingTime | Metric::Delay) {
            return Some((Estimator::Splitting, 2));
        } else if !(counts_packets || is_alike || is_single) {
            return None;
        }
    }
    let is_reversible = !model.features().contains(Feature::TrainSource);
    Some(match model.constant_service() {
        Some(slots) if is_reversible && (slots == 1 || is_unlimited) => {
            (Estimator::ImportanceSampling, 0)
        }
        Some(_) => (Estimator::Splitting, 0),
        None if is_reversible && is_single && (is_alike || !counts_packets) => {
            (Estimator::ImportanceSampling, counts_packets.into())
        }
        None => (Estimator::Splitting, counts_packets.into()),
    })
}

/// The layout with this checksum for cells with these `sums`. `spread` is that of splitting.
pub(super) fn recover(
    (model, measure): (&Model, &Measure),
    checksum: u32,
    sums: &[f64],
    spread: impl Fn() -> f64,
) -> Option<CellLayout> {
    let wanted = METRICS.into_iter().filter(|metric| measure.wants(*metric, model));
    let mut methods: Vec<_> = wanted.clone().filter_map(|metric| method(model, metric)).collect();
    methods.sort_unstable();
    methods.dedup();
    methods.into_iter().find_map(|own| {
        let metrics: Vec<Metric> =
            wanted.clone().filter(|metric| method(model, *metric) == Some(own)).collect();
        let thresholds = measure.thresholds(1 << 41);
        let search = Search { model, measure, checksum, sums, thresholds, metrics: &metrics };
        let series = search.extend(&metrics, &[], 0)?;
        let spread = if own.0 == Estimator::Splitting { spread() } else { 0.0 };
        let least_size = LEAST_SIZE * (1.0 + spread / 2.0);
        Some(CellLayout { estimator: own.0, series, least_units: 0.0, least_size })
    })
}

struct Search<'a> {
    model: &'a Model,
    measure: &'a Measure,
    checksum: u32,
    sums: &'a [f64],
    thresholds: Vec<u64>,
    metrics: &'a [Metric],
}

impl Search<'_> {
    /// Completes `known`, which takes up `cells`, with curves of `metrics`.
    fn extend(
        &self,
        metrics: &[Metric],
        known: &[CellSeries],
        cells: usize,
    ) -> Option<Vec<CellSeries>> {
        let loss = self.loss();
        let [metric, later @ ..] = metrics.strip_suffix(&[Metric::LossRatio]).unwrap_or(metrics)
        else {
            let all =
                if cells == self.sums.len() { known.to_vec() } else { [known, &loss].concat() };
            let cells: usize = all.iter().map(|series| series.thresholds.len()).sum();
            return (cells == self.sums.len() && checksum(&all) == self.checksum).then_some(all);
        };
        let curves = self.series(*metric, Role::Result, &[]).len();
        let mut candidates: Vec<(f64, Vec<u64>)> = Vec::new();
        for length in 0..=self.thresholds.len() {
            let stride = (length * (2 * self.model.classes().len() + 5)).div_ceil(CELLS).max(1);
            let kept = self.thresholds[..length].iter().enumerate();
            let kept = kept.filter(|(k, x)| k % stride == 0 || self.measure.at.contains(x));
            let end = cells + curves * if stride == 1 { length } else { kept.clone().count() };
            // How clearly a new curve begins at `end`.
            let jump = match self.sums.get(end) {
                None if end > self.sums.len() => continue,
                _ if end == cells || [0, loss.len()].contains(&(self.sums.len() - end)) => f64::MAX,
                next => next.map_or(0.0, |next| (next + 1e-300) / (self.sums[end - 1] + 1e-300)),
            };
            if jump >= 1.0 || self.thresholds.len() <= CANDIDATES {
                candidates.push((jump, kept.map(|(_, x)| *x).collect()));
            }
        }
        candidates.dedup();
        candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
        candidates.iter().take(CANDIDATES).find_map(|(_, thresholds)| {
            let mut more = self.series(*metric, Role::Result, thresholds);
            more.retain(|series| !series.thresholds.is_empty());
            self.extend(later, &[known, &more].concat(), cells + curves * thresholds.len())
        })
    }

    fn loss(&self) -> Vec<CellSeries> {
        let is_shown = self.metrics.contains(&Metric::LossRatio);
        let role = if is_shown { Role::Result } else { Role::Unserved };
        let series = |capacity| self.series(Metric::LossRatio, role, &[capacity]);
        self.model.buffer().capacity.map_or(Vec::new(), series)
    }

    fn series(&self, metric: Metric, role: Role, thresholds: &[u64]) -> Vec<CellSeries> {
        let classes = self.model.classes();
        let is_split = metric >= Metric::WaitingTime && classes.len() > 1;
        let own = (0..classes.len()).filter(|class| is_split && classes[*class].rate > 0.0);
        let series = |class| CellSeries { metric, class, role, thresholds: thresholds.to_vec() };
        std::iter::once(None).chain(own.map(Some)).map(series).collect()
    }
}

pub(super) fn checksum(series: &[CellSeries]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for CellSeries { metric, class, thresholds, .. } in series {
        hasher.update(metric.name().as_bytes());
        let class = class.map_or(u64::MAX, |class| class as u64);
        [class].iter().chain(thresholds).for_each(|word| hasher.update(&word.to_le_bytes()));
    }
    hasher.finalize()
}
