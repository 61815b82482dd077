//! The true values that an estimate cannot rule out.
//!
//! These limits hold for all rows of a result at once, so they are much wider than a row's own 95%
//! interval. Every test of the verdict, of a claim against a simulation and of `diff` rests on them.

use std::cell::RefCell;
use std::collections::HashMap;

use crate::math::roots::bisect;
use crate::math::special::student_quantile;
use crate::results::{Curve, Kind, Metric, Point, Row, RowGroup, Statistic, Status};

/// The chance of a false alarm that the means of a result share, and that all its other rows share.
/// The means are few and get more, so that a small error in one still shows. The sum is kept well
/// under the promised 1%, since no correction for skewness is perfect.
const RISK_OF_MEANS: f64 = 0.003;
const RISK_OF_OTHERS: f64 = 0.002;

/// The relative error that an exact row may have.
const EXACT_ACCURACY: f64 = 1e-6;
/// The absolute error that an exact row may have where the true value is 0 or 1.
const ROUNDING: f64 = 1e-11;

/// Beyond this relative standard error, which takes some 30 independent events, an estimate is too
/// skewed for Student's law.
const LARGEST_RELATIVE_ERROR: f64 = 0.25;

/// The method of plain simulation, whose replications are unweighted averages.
const PLAIN: &str = "simulation";

/// The skewness that an estimate is taken to have, as a multiple of its relative standard error. A
/// compound Poisson sum of exponential clumps, such as the time above a threshold, has 1.5, and the
/// mean of a queue in heavy traffic about 4; each figure here leaves room above its case.
fn skewness_factor(row: &Row) -> f64 {
    match row.quantity.statistic {
        Statistic::Variance => 12.0,
        Statistic::Ccdf if row.method == PLAIN => 3.0,
        _ => 6.0,
    }
}

/// The chance of a false alarm, shared out over the rows of a result by Bonferroni's inequality,
/// which holds however they are correlated.
#[derive(Debug)]
pub(super) struct Risk {
    of_mean: f64,
    of_other: f64,
    critical_values: RefCell<HashMap<(u64, u64), f64>>,
}

impl Risk {
    pub fn shared_by<'a>(rows: impl Iterator<Item = &'a Row>) -> Self {
        let (mut means, mut others) = (0.0_f64, 0.0_f64);
        for row in rows.filter(|row| row.kind == Kind::Estimate) {
            *(if row.quantity.statistic == Statistic::Mean { &mut means } else { &mut others }) +=
                1.0;
        }
        let (of_mean, of_other) =
            (RISK_OF_MEANS / means.max(1.0), RISK_OF_OTHERS / others.max(1.0));
        Self { of_mean, of_other, critical_values: RefCell::default() }
    }

    /// The chance that one of the two limits of `row` is wrong.
    fn of_limit(&self, row: &Row) -> f64 {
        let of_row =
            if row.quantity.statistic == Statistic::Mean { self.of_mean } else { self.of_other };
        (of_row / 2.0).max(1e-12)
    }

    fn critical_value(&self, row: &Row, degrees: u64) -> f64 {
        let risk = self.of_limit(row);
        let mut known = self.critical_values.borrow_mut();
        *known.entry((risk.to_bits(), degrees)).or_insert_with(|| student_quantile(risk, degrees))
    }
}

/// What is known of a true value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Limits {
    pub low: f64,
    pub high: f64,
    /// How far events too rare for the run could carry the truth beyond either limit.
    pub unseen: f64,
    /// Whether the limits rest on a standard error; if not they are sound, but far apart.
    pub is_sharp: bool,
}

impl Limits {
    const NONE: Self = Self { low: 0.0, high: f64::INFINITY, unseen: 0.0, is_sharp: false };

    /// The limits of a value that was computed, not sampled.
    pub fn of_exact(row: &Row) -> Self {
        Self::around(row, EXACT_ACCURACY)
    }

    /// The values within the relative `tolerance` of `row`, or within rounding of a moment that is 0.
    pub fn around(row: &Row, tolerance: f64) -> Self {
        let is_small_moment =
            row.quantity.statistic != Statistic::Ccdf && !row.quantity.metric.needs_capacity();
        let slack = tolerance * row.value.abs()
            + if is_small_moment { ROUNDING } else { f64::MIN_POSITIVE };
        Self { low: row.value - slack, high: row.value + slack, unseen: 0.0, is_sharp: true }
    }

    pub fn least(&self) -> f64 {
        self.low - self.unseen
    }

    pub fn most(&self) -> f64 {
        self.high + self.unseen
    }
}

/// The limits of the estimates that one method made of one metric and class.
pub(super) struct CurveLimits<'a> {
    risk: &'a Risk,
    replications: u64,
    /// The method's estimates of the ccdf.
    tail: &'a [&'a Row],
    shape: Shape,
}

/// What a ccdf says about the reliability of all estimates of its metric.
#[derive(Debug, Default)]
struct Shape {
    /// The mean distance from the median: the part of the mean that varies.
    spread: f64,
    /// The parts of a probability, the mean and the variance that lie where the run saw too little.
    unseen_probability: f64,
    unseen_mean: f64,
    unseen_variance: f64,
}

impl<'a> CurveLimits<'a> {
    /// The limits of `curve`, which belongs to `group`, one of the `groups` of `point`.
    pub fn new(
        risk: &'a Risk,
        point: &Point,
        groups: &'a [RowGroup<'a>],
        group: &RowGroup<'_>,
        curve: &Curve<'_>,
    ) -> Self {
        let ccdf =
            groups.iter().find(|other| other.key() == (group.metric, group.class, Statistic::Ccdf));
        let tail =
            ccdf.and_then(|ccdf| ccdf.curves.iter().find(|other| other.key() == curve.key()));
        let shape = match ccdf.zip(tail) {
            Some((ccdf, tail)) if curve.method == PLAIN => {
                Shape::new(ccdf.of_kind(Kind::Exact).next().unwrap_or(tail), tail)
            }
            _ => Shape::default(),
        };
        let replications = point.run.as_ref().map_or(0, |run| run.replications);
        Self { risk, replications, tail: tail.map_or(&[], |tail| &tail.rows), shape }
    }

    pub fn limits(&self, row: &Row) -> Limits {
        match (row.status, row.standard_error) {
            (Some(Status::Unreliable), _) => Limits::NONE,
            _ if row.quantity.statistic == Statistic::Quantile => self.of_quantile(row),
            (None, Some(0.0)) => {
                let Limits { low, high, .. } = Limits::of_exact(row);
                Limits { low: low - ROUNDING, high: high + ROUNDING, unseen: 0.0, is_sharp: true }
            }
            _ => self.by_standard_error(row).unwrap_or_else(|| self.without_assumptions(row)),
        }
    }

    /// Student's limits, stretched on the side of the long tail.
    ///
    /// A run that met too few of the rare large excursions has a low estimate and a small standard
    /// error at once. By the Cornish-Fisher expansion of the studentised mean, a skewness g stretches
    /// the critical value t by 1 + g t / 3; the exponential of g t / 3 errs on the safe side of that.
    fn by_standard_error(&self, row: &Row) -> Option<Limits> {
        let error = measured_error(row)?;
        let t =
            self.risk.critical_value(row, row.degrees_of_freedom.filter(|&degrees| degrees > 0)?);
        let stretch = |relative: f64| (skewness_factor(row) * relative * t / 3.0).exp();
        let relative = error / varying_part(row);
        let (below, above, unseen) = match row.quantity.statistic {
            Statistic::Ccdf if row.value > 0.5 => {
                (stretch(relative), 1.0, self.shape.unseen_probability)
            }
            Statistic::Ccdf => (1.0, stretch(relative), self.shape.unseen_probability),
            Statistic::Variance => (1.0, stretch(relative), self.shape.unseen_variance),
            // A buffer that is nearly always full has its long tail below the mean.
            _ if self.shape.spread > 0.0 => {
                let relative =
                    relative.max(error / self.shape.spread).min(2.0 * LARGEST_RELATIVE_ERROR);
                (stretch(relative), stretch(relative), self.shape.unseen_mean)
            }
            _ => (1.0, stretch(relative), self.shape.unseen_mean),
        };
        let (sound, slack) = (self.without_assumptions(row), EXACT_ACCURACY * row.value);
        let (low, high) =
            (row.value - t * error * below - slack, row.value + t * error * above + slack);
        // With very few replications t is so large that the limits test nothing.
        Some(Limits { low: low.max(sound.low), high, unseen, is_sharp: high < 10.0 * row.value })
    }

    /// Limits that hold for any law of the replications.
    fn without_assumptions(&self, row: &Row) -> Limits {
        let risk = self.risk.of_limit(row);
        // Markov's inequality: an unbiased estimate is seldom many times its mean. A period that never
        // ended in the run has no such estimate.
        let is_ratio = is_given_loss(row.quantity.metric) || row.quantity.metric.is_of_packets();
        let has_denominator = !is_ratio
            || row.status.is_none()
            || self.tail.iter().any(|row| measured_error(row).is_some());
        let is_unbiased = has_denominator || row.quantity.metric.is_ratio();
        let low = if is_unbiased {
            (risk * row.value - ROUNDING * f64::from(row.quantity.statistic == Statistic::Variance))
                .max(0.0)
        } else {
            0.0
        };
        if row.quantity.statistic != Statistic::Ccdf || row.method != PLAIN || !has_denominator {
            return Limits { low, ..Limits::NONE };
        }
        // Hoeffding (1963), theorem 1: the mean of n independent values between 0 and 1 strays from its
        // expectation p as far as v with a chance of at most exp(-n D), where D is their relative entropy.
        let v = row.value.clamp(0.0, 1.0);
        let term = |a: f64, b: f64| if a > 0.0 { a * (a / b).ln() } else { 0.0 };
        let is_excluded =
            |p: f64| self.replications as f64 * (term(v, p) + term(1.0 - v, 1.0 - p)) > -risk.ln();
        let low = if v > 0.5 {
            bisect(0.0, v, |p| !is_excluded(p)) * (1.0 - EXACT_ACCURACY)
        } else {
            low
        };
        Limits { low, high: bisect(v, 1.0, is_excluded) + ROUNDING, ..Limits::NONE }
    }

    /// A quantile is a reading of the ccdf, so it is limited by the ccdf's limits at no further risk.
    fn of_quantile(&self, row: &Row) -> Limits {
        let Some(probability) = row.quantity.at else { return Limits::NONE };
        let mut limits = Limits::NONE;
        for tail in self.tail.iter().filter(|tail| tail.status.is_none()) {
            let (x, of_tail) = (tail.quantity.at.unwrap_or(0.0), self.limits(tail));
            if of_tail.least() >= probability {
                limits.low = x + 1.0;
            } else if of_tail.most() < probability {
                return Limits { high: x, is_sharp: row.status.is_none(), ..limits };
            }
        }
        limits
    }
}

/// Whether a metric is observed only when there is loss. It is then at least 1.
fn is_given_loss(metric: Metric) -> bool {
    matches!(metric, Metric::LossPeriod | Metric::LossFreePeriod | Metric::LossInLossSlot)
}

/// The part of an estimate that its events make up: a probability near 1 counts the exceptions, and a
/// period has one slot for certain.
fn varying_part(row: &Row) -> f64 {
    match (row.quantity.statistic, row.quantity.metric) {
        (Statistic::Ccdf, _) => row.value.min(1.0 - row.value),
        (_, metric) if metric.is_ratio() => row.value.min(1.0 - row.value),
        (Statistic::Mean, metric) if is_given_loss(metric) => row.value - 1.0,
        _ => row.value,
    }
}

/// The standard error of an estimate that rests on enough events to trust it.
fn measured_error(row: &Row) -> Option<f64> {
    let is_small =
        |&error: &f64| error > 0.0 && error <= LARGEST_RELATIVE_ERROR * varying_part(row);
    row.standard_error.filter(|_| row.status.is_none()).filter(is_small)
}

impl Shape {
    /// From the best `known` ccdf, and the `estimated` one, which shows how far the run saw.
    fn new(known: &Curve<'_>, estimated: &Curve<'_>) -> Self {
        let threshold = |row: &Row| row.quantity.at.unwrap_or(0.0);
        let mut measured = estimated
            .rows
            .iter()
            .filter(|row| measured_error(row).is_some())
            .map(|row| threshold(row));
        let first = measured.next();
        let seen = first.map_or(1.0..=0.0, |first| first..=measured.next_back().unwrap_or(first));
        let median = known
            .rows
            .iter()
            .find(|row| row.value <= 0.5)
            .or(known.rows.last())
            .map_or(0.0, |row| threshold(row));
        let mut shape = Self::default();
        for (index, row) in known.rows.iter().enumerate() {
            let x = threshold(row);
            // The grid's steps stay under x / 32; a wider gap lies before a lone threshold far out.
            let step = known
                .rows
                .get(index + 1)
                .map_or(1.0, |next| (threshold(next) - x).min(1.0 + x / 32.0));
            let probability = row.value.min(1.0 - row.value).max(0.0);
            shape.spread += probability * step;
            if !seen.contains(&x) {
                shape.unseen_probability = shape.unseen_probability.max(probability);
                shape.unseen_mean += probability * step;
                shape.unseen_variance += probability * step * (2.0 * (x - median) + 1.0).abs();
            }
        }
        shape
    }
}
