//! Collects the values of one method, and keeps those that are wanted and finite.

use crate::math::search::least_integer;
use crate::model::{Measure, Metric, Model};
use crate::results::{Kind, Quantity, Row};

/// Curves end where they fall below this.
const DEPTH: f64 = 1e-30;

/// Thresholds beyond this have no exact `f64`.
const FARTHEST: u64 = 1 << 52;

/// How many of the common thresholds a curve takes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Density {
    /// All below 128, then 16 to each doubling: the curves are smooth, and there are many.
    Usual,
    /// All below 16, then 8 to each doubling, for a formula that is slow to evaluate.
    Sparse,
}

impl Density {
    fn takes(self, x: u64) -> bool {
        let (whole, bits) = if self == Self::Usual { (128, 4) } else { (16, 3) };
        x < whole || (x + 1).trailing_zeros() + bits >= (x + 1).ilog2()
    }
}

pub(super) struct RowBuilder<'a> {
    model: &'a Model,
    pub measure: &'a Measure,
    /// Those that the method declares.
    metrics: &'a [Metric],
    pub exact: &'a [Row],
    values: Vec<(Quantity, f64)>,
}

impl<'a> RowBuilder<'a> {
    pub fn new(
        model: &'a Model,
        measure: &'a Measure,
        metrics: &'a [Metric],
        exact: &'a [Row],
    ) -> Self {
        Self { model, measure, metrics, exact, values: Vec::new() }
    }

    pub fn into_values(self) -> impl Iterator<Item = (Quantity, f64)> {
        self.values.into_iter()
    }

    pub fn wants(&self, metric: Metric) -> bool {
        self.metrics.contains(&metric) && self.measure.wants(metric, self.model)
    }

    /// The exact mean and variance of `metric`, over all packets.
    pub fn exact_moments(&self, metric: Metric) -> Option<(f64, f64)> {
        let find = |quantity: Quantity| {
            let mut rows = self.exact.iter();
            rows.find(|row| row.kind == Kind::Exact && row.quantity == quantity)
                .map(|row| row.value)
        };
        Some((find(Quantity::mean(metric))?, find(Quantity::variance(metric))?))
    }

    /// Every quantity is non-negative, so a formula that undershoots gives 0.
    pub fn put(&mut self, quantity: Quantity, value: f64) {
        if self.wants(quantity.metric) && value.is_finite() {
            self.values.push((quantity, value.max(0.0)));
        }
    }

    /// A negative variance is left out: it means that the formula has broken down.
    pub fn put_moments(&mut self, metric: Metric, mean: f64, variance: f64) {
        self.put(Quantity::mean(metric), mean);
        if variance >= 0.0 {
            self.put(Quantity::variance(metric), variance);
        }
    }

    /// The curve and the quantiles of the tail P(X > x) = `ccdf(x)`. It gives NaN where the formula has
    /// no value, and 0 where that is too small to know.
    pub fn put_tail(
        &mut self,
        metric: Metric,
        class: Option<&str>,
        density: Density,
        mut ccdf: impl FnMut(u64) -> f64,
    ) {
        if !self.wants(metric) {
            return;
        }
        let last = if self.measure.curves { beyond(DEPTH, &mut ccdf).unwrap_or(0) } else { 0 };
        for x in self.measure.thresholds(last) {
            let is_named = self.measure.at.contains(&x);
            if is_named || density.takes(x) {
                let value = ccdf(x);
                if value >= DEPTH || (is_named && value > 0.0) {
                    self.put(Quantity::ccdf(metric, x).of(class), value.min(1.0));
                }
            }
        }
        for &tail in &self.measure.quantiles {
            if let Some(x) = quantile(tail, &mut ccdf) {
                self.put(Quantity::quantile(metric, tail).of(class), x as f64);
            }
        }
    }
}

/// A threshold at which the tail is below `level`.
fn beyond(level: f64, ccdf: &mut impl FnMut(u64) -> f64) -> Option<u64> {
    (4..FARTHEST.ilog2()).map(|power| (1 << power) - 1).find(|&x| ccdf(x) < level)
}

/// `None` where the crossing lies among thresholds at which the formula has no value.
fn quantile(tail: f64, ccdf: &mut impl FnMut(u64) -> f64) -> Option<u64> {
    let high = least_integer(|x| (x < FARTHEST).then(|| ccdf(x) < tail))?;
    let is_known = (high == 0 || ccdf(high - 1) >= tail) && (tail >= DEPTH || ccdf(high) > 0.0);
    is_known.then_some(high)
}
