//! One metric of one class over all replications: its mean, variance, tail and quantiles.

use super::control::Control;
use super::ratio::{Base, Estimate, degrees_of_freedom};
use super::{Histogram, Intervals, Ratio};
use crate::model::{Measure, Metric, Support};
use crate::results::{Quantity, Row, Status};

#[derive(Debug, Clone, Default)]
pub(crate) struct MetricEstimator {
    base: Base,
    mean: Ratio,
    control: Control,
    /// Replications that saw more than one value.
    varied: u64,
    variance: Variance,
    /// For each bin of the histograms.
    tail: Vec<Ratio>,
    far: Vec<(u64, Ratio)>,
}

/// The delta method for E[(X - c)^2] - E[X - c]^2, with c a whole number near the mean.
#[derive(Debug, Clone, Default)]
struct Variance {
    origin: u128,
    /// The first replication's two moments about the origin.
    centre: [f64; 2],
    /// Sums and products over replications of (first sum, second sum, count), the sums less their centre.
    sums: [f64; 3],
    products: [[f64; 3]; 3],
    /// Powers of each replication's sum of squares about its own mean, for the degrees of freedom.
    powers: [f64; 4],
    overflowed: bool,
}

impl Variance {
    fn add(&mut self, histogram: &Histogram) {
        let (count, sum) = (u128::from(histogram.count()), histogram.sum());
        if count == 0 {
            return;
        }
        let is_first = self.sums[2] == 0.0;
        if is_first {
            self.origin = sum / count;
        }
        let origin = self.origin;
        let about_origin = |squares: u128| {
            origin
                .checked_mul(origin * count)?
                .checked_add(squares)?
                .checked_sub((2 * origin).checked_mul(sum)?)
        };
        let Some(second) = histogram.sum_of_squares().and_then(about_origin) else {
            return self.overflowed = true;
        };
        let (first, second, count) =
            ((sum as i128 - (origin * count) as i128) as f64, second as f64, count as f64);
        if is_first {
            self.centre = [first / count, second / count];
        }
        let terms = [first - self.centre[0] * count, second - self.centre[1] * count, count];
        for i in 0..3 {
            self.sums[i] += terms[i];
            (0..3).for_each(|j| self.products[i][j] += terms[i] * terms[j]);
        }
        let d = terms[1] - 2.0 * self.centre[0] * terms[0];
        self.powers
            .iter_mut()
            .zip([d, d * d, d * d * d, d * d * d * d])
            .for_each(|(sum, power)| *sum += power);
    }

    fn estimate(&self, replications: u64) -> Estimate {
        let (total, count) = (self.sums[2], replications as f64);
        let shifts = [self.sums[0] / total, self.sums[1] / total];
        let (mean, second) = (self.centre[0] + shifts[0], self.centre[1] + shifts[1]);
        let weights = [-2.0 * mean, 1.0, 2.0 * mean * shifts[0] - shifts[1]];
        let residuals: f64 =
            (0..9).map(|k| weights[k / 3] * weights[k % 3] * self.products[k / 3][k % 3]).sum();
        let value = (second - mean * mean).max(0.0);
        let standard_error = (residuals.max(0.0) * count / (count - 1.0)).sqrt() / total;
        let is_varied = count > 1.0 && standard_error > 1e-15 * value;
        Estimate {
            value,
            standard_error: if is_varied { standard_error } else { 0.0 },
            degrees: degrees_of_freedom(self.powers, replications),
        }
    }
}

impl MetricEstimator {
    /// Adds one replication, with the value of its control variate.
    pub fn add(&mut self, histogram: &Histogram, control: f64) {
        let (count, tail) = (histogram.count(), histogram.tail());
        let (n, base) = (count as f64, self.base);
        let sum = histogram.sum() as f64;
        self.mean.add(sum, n, &base);
        self.control.add(control, sum, n, &self.mean);
        self.varied += u64::from(tail.iter().any(|above| (1..count).contains(above)));
        self.variance.add(histogram);
        self.tail.resize(self.tail.len().max(tail.len()), Ratio::after(&base));
        for (ratio, above) in self.tail.iter_mut().zip(tail.into_iter().chain(std::iter::repeat(0)))
        {
            ratio.add(above as f64, n, &base);
        }
        self.far.resize(histogram.far_thresholds().len(), Default::default());
        for ((threshold, ratio), &(x, above)) in self.far.iter_mut().zip(histogram.far_thresholds())
        {
            *threshold = x;
            ratio.add(above as f64, n, &base);
        }
        self.base.add(n);
    }

    /// The number of observations.
    pub fn count(&self) -> f64 {
        self.base.total
    }

    pub fn mean(&self) -> f64 {
        self.mean.estimate(&self.base).value
    }

    /// E[X^2] / E[X]; NaN if X was always 0.
    pub fn size_biased_mean(&self) -> f64 {
        self.mean() + self.variance.estimate(self.base.replications).value / self.mean()
    }

    /// Whether enough replications to judge by saw `value` or more.
    pub fn reached(&self, value: u64) -> bool {
        let enough = Intervals::WITNESSES.min(self.base.replications);
        value == 0
            || self.tail.get(Histogram::bin(value - 1)).is_some_and(|ratio| ratio.seen >= enough)
    }

    /// The rows, which need at least one observation.
    pub fn rows(
        &self,
        metric: Metric,
        class: Option<&str>,
        support: Support,
        is_controlled: bool,
        measure: &Measure,
        intervals: &mut Intervals,
    ) -> Vec<Row> {
        let replications = self.base.replications;
        let (mean, variance) =
            (Quantity::mean(metric).of(class), Quantity::variance(metric).of(class));
        let mut rows = if support.max == Some(support.min) {
            vec![intervals.certain(mean, support.min as f64), intervals.certain(variance, 0.0)]
        } else {
            // A variable that the run never saw change may still have a rare other value.
            let witnesses = self
                .varied
                .max(self.tail.iter().map(|ratio| ratio.seen.min(ratio.short)).max().unwrap_or(0));
            // A mean that rests on few events is too skewed for a regression.
            let plain = self.mean.estimate(&self.base);
            let is_precise = plain.standard_error < 0.03 * (plain.value - support.min as f64);
            let mean = intervals.positive(
                mean,
                if is_controlled && is_precise {
                    self.control.estimate(&self.mean, &self.base)
                } else {
                    plain
                },
                support.min as f64,
                witnesses,
                replications,
            );
            let variance = intervals.positive(
                variance,
                self.variance.estimate(replications),
                0.0,
                witnesses,
                replications,
            );
            [Some(mean), (!self.variance.overflowed).then_some(variance)]
                .into_iter()
                .flatten()
                .collect()
        };
        let curve = self.curve(metric, class, support, intervals);
        let last_seen =
            self.tail.iter().rposition(|ratio| ratio.seen > 0).map_or(0, Histogram::edge);
        for x in measure.thresholds(last_seen) {
            let found = &curve[curve.partition_point(|(edge, _)| *edge <= x) - 1].1;
            let quantity = Quantity::ccdf(metric, x).of(class);
            rows.push(match support.max {
                Some(max) if x >= max => intervals.certain(quantity, 0.0),
                _ => Row { quantity, ..found.clone() },
            });
        }
        rows.extend(measure.quantiles.iter().map(|&tail| {
            quantile(
                &curve,
                support,
                intervals.bare(Quantity::quantile(metric, tail).of(class), 0.0),
            )
        }));
        rows
    }

    /// The tail at every bin's edge and far threshold, ascending. The last row is for no observation.
    fn curve(
        &self,
        metric: Metric,
        class: Option<&str>,
        support: Support,
        intervals: &mut Intervals,
    ) -> Vec<(u64, Row)> {
        let edges = self.tail.iter().enumerate().map(|(bin, ratio)| (Histogram::edge(bin), ratio));
        let mut ratios: Vec<(u64, &Ratio)> =
            edges.chain(self.far.iter().map(|(x, ratio)| (*x, ratio))).collect();
        ratios.sort_by_key(|(x, _)| *x);
        let row = |(x, ratio)| {
            let quantity = Quantity::ccdf(metric, x).of(class);
            match support {
                Support { min, .. } if x < min => (x, intervals.certain(quantity, 1.0)),
                Support { max: Some(max), .. } if x >= max => (x, intervals.certain(quantity, 0.0)),
                _ => (x, intervals.probability(quantity, ratio, &self.base)),
            }
        };
        let mut curve: Vec<(u64, Row)> = ratios.into_iter().map(row).collect();
        // A tail never rises, so the resolved rows on either side bound an unresolved one.
        let (mut high, mut low) = (1.0, 0.0);
        for (_, row) in &mut curve {
            high = *row.high.get_or_insert(high);
        }
        for (_, row) in curve.iter_mut().rev() {
            low = *row.low.get_or_insert(low);
        }
        curve
    }
}

/// The interval of the quantile at `tail`: where the two edges of the band of a tail, given by its rows in
/// ascending order, first fall below it. The quantile may lie anywhere between two thresholds.
pub(crate) fn quantile_interval<'a>(
    mut curve: impl Iterator<Item = &'a Row> + Clone,
    tail: f64,
) -> (f64, Option<f64>) {
    let is_below = |edge: Option<f64>| edge.is_some_and(|p| p < tail);
    let first_low = curve.clone().position(|row| is_below(row.low));
    let before = first_low.and_then(|index| curve.clone().nth(index.checked_sub(1)?)?.quantity.at);
    (
        before.map_or(0.0, |x| x + 1.0),
        curve.find(|row| is_below(row.high)).and_then(|row| row.quantity.at),
    )
}

/// Fills in a quantile's row by reading the band of the tail sideways.
fn quantile(curve: &[(u64, Row)], support: Support, row: Row) -> Row {
    let tail = row.quantity.at.unwrap_or(0.0);
    let (low, high) = quantile_interval(curve.iter().map(|(_, row)| row), tail);
    let middle = curve.iter().position(|(_, row)| row.value < tail).unwrap_or(curve.len() - 1);
    Row {
        value: curve[middle].0 as f64,
        low: Some(low),
        high: high.or(support.max.map(|max| max as f64)),
        status: high.is_none().then_some(Status::Unresolved),
        ..row
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::Statistic;

    fn rows(replications: impl Iterator<Item = Vec<(u64, u64)>>, at: u64) -> Vec<Row> {
        let mut estimator = MetricEstimator::default();
        for counts in replications {
            let mut histogram = Histogram::new(&[at]);
            counts.iter().for_each(|&(value, count)| histogram.add(value, count));
            estimator.add(&histogram, 0.0);
        }
        let measure = Measure {
            at: vec![at],
            quantiles: vec![0.3, 1e-9],
            curves: false,
            ..Measure::default()
        };
        estimator.rows(
            Metric::Delay,
            None,
            Support::default(),
            false,
            &measure,
            &mut Intervals::new("test"),
        )
    }

    #[test]
    fn an_event_never_seen_is_unresolved_and_bounded_by_the_last_one_that_was() {
        let rows = rows((0..10).map(|k| vec![(0, 900), (5, 100 + k)]), 9000);
        let tail = rows.iter().find(|row| row.quantity.statistic == Statistic::Ccdf).unwrap();
        assert_eq!((tail.value, tail.low, tail.status), (0.0, Some(0.0), Some(Status::Unresolved)));
        assert!((0.104..0.11).contains(&tail.high.unwrap()));
        let [.., near, far] = &rows[..] else { unreachable!() };
        assert_eq!(
            (near.value, near.high, far.high, far.status),
            (0.0, Some(0.0), None, Some(Status::Unresolved))
        );
    }

    #[test]
    fn the_variance_of_large_values_keeps_its_digits() {
        let rows = rows((0..10).map(|k| vec![(1 << 40, 1000 + k), ((1 << 40) + 2, 1009 - k)]), 0);
        assert_eq!(rows[1].value, 1.0);
    }
}
