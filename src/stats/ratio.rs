//! Ratio estimators over independent replications, and their intervals.

use std::collections::HashMap;

use crate::math::special::student_quantile;
use crate::results::{Kind, Quantity, Row, Status};

/// Estimates (sum of y) / (sum of n) from one pair (y, n) for each replication.
///
/// It keeps the powers of y - centre n, with the first pair's ratio as the centre, so that nothing
/// cancels however long the run. A replication with y = 0 may be skipped while the centre is 0.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Ratio {
    centre: f64,
    total: f64,
    powers: [f64; 4],
    cross: f64,
    /// Replications with y > 0.
    pub seen: u64,
    /// Replications with y < n.
    pub short: u64,
}

/// The denominators that a set of ratios shares.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Base {
    pub replications: u64,
    pub total: f64,
    pub squares: f64,
}

impl Base {
    pub fn add(&mut self, n: f64) {
        self.replications += 1;
        self.total += n;
        self.squares += n * n;
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Estimate {
    pub value: f64,
    pub standard_error: f64,
    pub degrees: u64,
}

/// Satterthwaite's degrees of freedom for a variance from values with these sums of powers 1 to 4.
pub(super) fn degrees_of_freedom(powers: [f64; 4], replications: u64) -> u64 {
    let count = replications as f64;
    let [mean, second, third, fourth] = powers.map(|sum| sum / count);
    let variance = second - mean * mean;
    let kurtosis = (fourth - 4.0 * mean * third + 6.0 * mean * mean * second - 3.0 * mean.powi(4))
        / (variance * variance);
    let degrees = 2.0 / (2.0 / (count - 1.0) + (kurtosis - 3.0).max(0.0) / count);
    (degrees.round() as u64).clamp(1, replications.max(2) - 1)
}

impl Ratio {
    /// For a ratio that was 0 in all `earlier` replications.
    pub fn after(earlier: &Base) -> Self {
        Self { short: earlier.replications, ..Self::default() }
    }

    /// `base` must not hold this replication yet.
    pub fn add(&mut self, y: f64, n: f64, base: &Base) {
        if base.total == 0.0 && self.total == 0.0 && n > 0.0 {
            self.centre = y / n;
        }
        let d = self.centred(y, n);
        self.total += y;
        self.cross += d * n;
        self.powers
            .iter_mut()
            .zip([d, d * d, d * d * d, d * d * d * d])
            .for_each(|(sum, power)| *sum += power);
        self.seen += u64::from(y > 0.0);
        self.short += u64::from(y < n);
    }

    pub(super) fn centred(&self, y: f64, n: f64) -> f64 {
        y - self.centre * n
    }

    /// The estimate less the centre.
    pub(super) fn shift(&self, base: &Base) -> f64 {
        self.powers[0] / base.total
    }

    pub fn estimate(&self, base: &Base) -> Estimate {
        let count = base.replications as f64;
        let shift = self.shift(base);
        let residuals = self.powers[1] - 2.0 * shift * self.cross + shift * shift * base.squares;
        let value = self.total / base.total;
        let standard_error = (residuals.max(0.0) * count / (count - 1.0)).sqrt() / base.total;
        // What is left of equal replications is rounding.
        let is_varied = count > 1.0 && standard_error > 1e-15 * value;
        Estimate {
            value,
            standard_error: if is_varied { standard_error } else { 0.0 },
            degrees: degrees_of_freedom(self.powers, base.replications),
        }
    }
}

/// Makes rows with 95% intervals.
pub(crate) struct Intervals {
    method: &'static str,
    quantiles: HashMap<u64, f64>,
}

impl Intervals {
    /// An event must show in this many replications, or in all, before their spread means anything.
    pub const WITNESSES: u64 = 8;
    /// Beyond this relative standard error, the interval itself is not to be trusted.
    const ROUGHEST: f64 = 0.4;

    pub fn new(method: &'static str) -> Self {
        Self { method, quantiles: HashMap::new() }
    }

    fn half_width(&mut self, estimate: &Estimate) -> f64 {
        estimate.standard_error
            * *self
                .quantiles
                .entry(estimate.degrees)
                .or_insert_with(|| student_quantile(0.025, estimate.degrees))
    }

    pub fn bare(&self, quantity: Quantity, value: f64) -> Row {
        Row::new(quantity, Kind::Estimate, self.method, value)
    }

    /// A value that the model's structure fixes.
    pub fn certain(&self, quantity: Quantity, value: f64) -> Row {
        Row {
            low: Some(value),
            high: Some(value),
            standard_error: Some(0.0),
            ..self.bare(quantity, value)
        }
    }

    fn row(&self, quantity: Quantity, estimate: Estimate, interval: Option<[f64; 2]>) -> Row {
        let row = self.bare(quantity, estimate.value);
        let Some([low, high]) = interval else {
            return Row { status: Some(Status::Unresolved), ..row };
        };
        Row {
            low: Some(low.min(row.value)),
            high: Some(high.max(row.value)),
            standard_error: Some(estimate.standard_error),
            degrees_of_freedom: Some(estimate.degrees),
            ..row
        }
    }

    fn is_resolved(estimate: &Estimate, room: f64, witnesses: u64, replications: u64) -> bool {
        witnesses >= Self::WITNESSES.min(replications)
            && estimate.standard_error > 0.0
            && estimate.standard_error <= Self::ROUGHEST * room
    }

    /// For a value that is at least `floor`. The interval is even on a log scale above the floor, which
    /// suits the skew of a queue's averages.
    pub fn positive(
        &mut self,
        quantity: Quantity,
        estimate: Estimate,
        floor: f64,
        witnesses: u64,
        replications: u64,
    ) -> Row {
        let room = estimate.value - floor;
        let interval = Self::is_resolved(&estimate, room, witnesses, replications).then(|| {
            let factor = libm::exp(self.half_width(&estimate) / room);
            [floor + room / factor, floor + room * factor]
        });
        self.row(quantity, estimate, interval)
    }

    /// For a probability. The interval is even on the logit scale.
    pub fn probability(&mut self, quantity: Quantity, ratio: &Ratio, base: &Base) -> Row {
        let estimate = ratio.estimate(base);
        let (p, q) = (estimate.value, 1.0 - estimate.value);
        let interval =
            Self::is_resolved(&estimate, p.min(q), ratio.seen.min(ratio.short), base.replications)
                .then(|| {
                    let factor = libm::exp(self.half_width(&estimate) / (p * q));
                    [p / (p + q * factor), p / (p + q / factor)]
                });
        self.row(quantity, estimate, interval)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_standard_error_survives_a_very_long_run() {
        let pairs = [(3e14 + 2e6, 1e15), (6e14 - 5e6, 2e15), (3e14 + 3e6, 1e15)];
        let (mut ratio, mut base) = (Ratio::default(), Base::default());
        for (y, n) in pairs {
            ratio.add(y, n, &base);
            base.add(n);
        }
        let estimate = ratio.estimate(&base);
        assert_eq!(estimate.value, 0.3);
        assert!((estimate.standard_error / ((38e12f64 * 1.5).sqrt() / 4e15) - 1.0).abs() < 1e-6);
    }
}
