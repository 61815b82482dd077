//! From a pooled tally to estimates, with the diagnostics that withhold their intervals.

use std::ops::Range;

use super::layout::{CellLayout, CellSeries, Estimator, Role};
use super::tally::PooledTally;
use crate::model::{Metric, Model};

const GREATEST_SHARE: f64 = 0.1;
/// Standard errors by which the start of a run may differ from the rest.
const GREATEST_DRIFT: f64 = 5.0;
/// Thresholds within this share of each other rest on much the same paths.
const NEIGHBOURHOOD: f64 = 0.12;
/// Below this, terms may have underflowed.
const LEAST_SUM: f64 = 1e-295;
/// With fewer, the spread between replications says too little.
const LEAST_REPLICATIONS: u64 = 8;
const MOST_DEGREES: u64 = 1000;

/// A diagnostic that an estimate fails, so that it gets no interval.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Diagnostic {
    Unseen,
    Predicted,
    FewSamples,
    LargeShare,
    Neighbours,
    Drift,
}

impl Diagnostic {
    pub fn words(self) -> String {
        match self {
            Self::Unseen => "no path reached the event, which may be impossible".into(),
            Self::Predicted => "in this model the paths that matter are too seldom drawn for a \
                                run of this length"
                .into(),
            Self::FewSamples => "the effective sample size is too small".into(),
            Self::LargeShare => {
                format!("one weight is over {}% of the sum", 100.0 * GREATEST_SHARE)
            }
            Self::Neighbours => "half of the thresholds near it have too few samples, so it may \
                                 only have missed its large weights"
                .into(),
            Self::Drift => "the estimate moved by more than chance as the run grew".into(),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Estimate {
    pub estimator: Estimator,
    pub value: f64,
    pub relative_error: f64,
    pub degrees: u64,
    pub failed: Option<Diagnostic>,
}

impl Estimate {
    /// Combines independent estimates of one quantity. The weights are the inverse relative
    /// variances, as those do not fall with the value.
    pub fn pooled(self, other: Self) -> Self {
        let rank = |own: &Self| {
            let is_unworked = own.value == 0.0 && own.failed != Some(Diagnostic::Unseen);
            (own.failed.is_some(), own.value == 0.0, is_unworked, own.relative_error)
        };
        let (best, rest) = if rank(&other) < rank(&self) { (other, self) } else { (self, other) };
        if rest.failed.is_some() {
            return best;
        }
        let ratio = (best.relative_error / rest.relative_error).powi(2);
        Self {
            value: (best.value + ratio * rest.value) / (1.0 + ratio),
            relative_error: best.relative_error / (1.0 + ratio).sqrt(),
            ..best
        }
    }
}

/// A band's pooled tally, with what is needed to read it.
pub(super) struct Evidence<'a> {
    pub model: &'a Model,
    pub layout: &'a CellLayout,
    pub pool: &'a PooledTally,
}

impl Evidence<'_> {
    /// The estimates of one series, from its `cells`.
    pub fn estimates(&self, series: &CellSeries, cells: Range<usize>) -> Vec<Estimate> {
        let rate = match series.class {
            _ if !series.metric.is_of_packets() => 1.0,
            Some(class) => self.model.classes()[class].rate,
            None => self.model.arrival_rate(),
        };
        let is_of_served = matches!(series.metric, Metric::WaitingTime | Metric::Delay);
        let unserved = self.layout.iter().find(|(other, _)| {
            is_of_served && other.metric == Metric::LossRatio && other.class == series.class
        });
        let unserved = unserved.map(|(_, cells)| self.estimate(cells.start, rate));
        let estimates = cells.map(|cell| {
            let mut estimate = self.estimate(cell, rate);
            if let Some(unserved) = unserved.filter(|unserved| unserved.value > 0.0) {
                // Adding the errors allows for any correlation between the two estimates.
                let served = (1.0 - unserved.value).max(f64::EPSILON);
                estimate.value /= served;
                estimate.relative_error += unserved.relative_error * unserved.value / served;
                let matters = unserved.value > 0.5 * estimate.relative_error.max(0.02);
                estimate.failed = estimate.failed.or(unserved.failed.filter(|_| matters));
            }
            estimate
        });
        let estimates: Vec<Estimate> = estimates.collect();
        match series.role {
            Role::Result => with_neighbours(&estimates, &series.thresholds),
            Role::Unserved | Role::TailSum => estimates,
        }
    }

    fn estimate(&self, index: usize, rate: f64) -> Estimate {
        let Self { pool, layout, .. } = self;
        let estimator = layout.estimator;
        let Some(cell) = pool.cells.get(index).filter(|cell| cell.units.sum > LEAST_SUM) else {
            let failed =
                Some(if pool.units > 0.0 { Diagnostic::Unseen } else { Diagnostic::FewSamples });
            return Estimate { estimator, value: 0.0, relative_error: 1.0, degrees: 1, failed };
        };
        let (sum, size) = (cell.units.sum, cell.units.effective_size());
        let mut squared_error = pool.error_by_units(cell);
        let mut degrees = (size as u64).min(MOST_DEGREES);
        // The units of splitting set out from one plain run, so they are not independent.
        if estimator == Estimator::Splitting && pool.replications >= LEAST_REPLICATIONS {
            squared_error = squared_error.max(pool.error_by_replications(cell));
            degrees = degrees.min(pool.replications - 1);
        }
        // The floor is for a certain event, whose terms differ only by rounding.
        let relative_error = squared_error.sqrt().max(1e-9);
        let early = pool.early_units / pool.units;
        let drift = (cell.early / sum - early).abs();
        let failed = if pool.units < layout.least_units {
            Some(Diagnostic::Predicted)
        } else if size < layout.least_size {
            Some(Diagnostic::FewSamples)
        } else if cell.units.peak > GREATEST_SHARE * sum {
            Some(Diagnostic::LargeShare)
        } else if drift > GREATEST_DRIFT * relative_error * (early * (1.0 - early)).sqrt() {
            Some(Diagnostic::Drift)
        } else {
            None
        };
        let value = sum / pool.units / rate;
        Estimate { estimator, value, relative_error, degrees: degrees.max(1), failed }
    }
}

/// Where weights are uneven, a threshold that drew no large one has too low an estimate and too
/// small an error. Its neighbours show that, so it gets their error, up to twice its own, and no
/// interval if half of them have too few samples.
fn with_neighbours(estimates: &[Estimate], thresholds: &[u64]) -> Vec<Estimate> {
    let is_thin = |own: &&Estimate| {
        matches!(own.failed, Some(Diagnostic::FewSamples | Diagnostic::LargeShare))
    };
    let error = |own: &Estimate| if own.value > 0.0 { own.relative_error } else { 0.0 };
    let adjusted = |(&own, &x): (&Estimate, &u64)| {
        let reach = (NEIGHBOURHOOD * x as f64) as u64;
        let near = &estimates[thresholds.partition_point(|other| *other < x - reach)
            ..thresholds.partition_point(|other| *other <= x + reach)];
        let squares: f64 = near.iter().map(|near| error(near) * error(near)).sum();
        let usual = (squares / near.len() as f64).sqrt();
        let has_thin_neighbours = 2 * near.iter().filter(is_thin).count() >= near.len();
        Estimate {
            relative_error: usual.min(2.0 * own.relative_error).max(own.relative_error),
            failed: own.failed.or(has_thin_neighbours.then_some(Diagnostic::Neighbours)),
            ..own
        }
    };
    estimates.iter().zip(thresholds).map(adjusted).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(value: f64, relative_error: f64, failed: Option<Diagnostic>) -> Estimate {
        Estimate { estimator: Estimator::Splitting, value, relative_error, degrees: 99, failed }
    }

    #[test]
    fn a_threshold_without_large_weights_is_known_by_its_neighbours() {
        let (lucky, rough) = (estimate(1e-9, 0.03, None), estimate(1e-9, 0.05, None));
        let thin = estimate(1e-9, 0.3, Some(Diagnostic::FewSamples));
        let all = [rough, lucky, rough, thin, lucky, thin];
        let judged = with_neighbours(&all, &[49, 50, 51, 99, 100, 101]);
        assert!(judged[1].failed.is_none() && (0.04..0.05).contains(&judged[1].relative_error));
        assert_eq!(judged[4].failed, Some(Diagnostic::Neighbours));
    }

    #[test]
    fn estimates_are_pooled_by_their_precision_unless_one_fails() {
        let pooled = estimate(10.0, 0.04, None).pooled(estimate(35.0, 0.03, None));
        assert!((pooled.value - 26.0).abs() < 1e-12);
        assert!((pooled.relative_error - 0.024).abs() < 1e-12);
        let failed = estimate(1.0, 0.001, Some(Diagnostic::Drift));
        assert_eq!(failed.pooled(estimate(2.0, 0.1, None)).value, 2.0);
    }
}
