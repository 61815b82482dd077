//! A control variate: a quantity of each replication whose expectation is known to be 0.
//!
//! Where the control came out high, so did most estimates. Regressing the replications on it removes that part of
//! their error.

use super::ratio::{Base, Estimate, Ratio};

/// The least share of the variance that is taken to remain. Below it, errors that the spread of the replications
/// does not show could matter.
const LEAST_REMAINDER: f64 = 0.1;
/// A control whose mean lies more standard errors from 0 is not what the model says, and is not used.
const MOST_DEVIATION: f64 = 5.0;

/// Sums over the replications of the control x, of x^2, and of x times a ratio's denominator and centred numerator.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Control {
    sum: f64,
    squares: f64,
    with_denominator: f64,
    with_numerator: f64,
}

impl Control {
    /// `ratio` must already hold this replication's `y` and `n`.
    pub fn add(&mut self, x: f64, y: f64, n: f64, ratio: &Ratio) {
        self.sum += x;
        self.squares += x * x;
        self.with_denominator += x * n;
        self.with_numerator += x * ratio.centred(y, n);
    }

    /// The estimate less the slope of the residuals y - estimate n on x, times the sum of x over that of n.
    pub fn estimate(&self, ratio: &Ratio, base: &Base) -> Estimate {
        let (plain, count) = (ratio.estimate(base), base.replications as f64);
        let spread = self.squares - self.sum * self.sum / count;
        // n mean(x)^2 / Sxx, which is also what the error of the slope adds to the variance.
        let leverage = self.sum * self.sum / count / spread;
        let residuals = (plain.standard_error * base.total).powi(2) * (count - 1.0) / count;
        if !(spread > 1e-6 * count
            && residuals > 0.0
            && leverage * (count - 1.0) < MOST_DEVIATION.powi(2))
        {
            return plain;
        }
        let covariance = self.with_numerator - ratio.shift(base) * self.with_denominator;
        let remainder = (1.0 - covariance * covariance / (spread * residuals)).max(LEAST_REMAINDER);
        let variance_ratio = remainder * (count - 1.0) / (count - 2.0) * (1.0 + leverage);
        Estimate {
            value: plain.value - covariance / spread * self.sum / base.total,
            standard_error: plain.standard_error * variance_ratio.sqrt(),
            degrees: plain.degrees.min(base.replications - 2),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(pairs: &[(f64, f64)]) -> Estimate {
        let (mut control, mut ratio, mut base) = <(Control, Ratio, Base)>::default();
        for &(x, y) in pairs {
            ratio.add(10.0 * y, 10.0, &base);
            control.add(x, 10.0 * y, 10.0, &ratio);
            base.add(10.0);
        }
        control.estimate(&ratio, &base)
    }

    /// The line of least squares is y = 2.5 + x with residuals 1, -1.5, 0 and 0.5, and its intercept has the variance
    /// (3.5 / 2) (1/4 + 0.25 / 5).
    #[test]
    fn equal_replications_give_the_intercept_of_least_squares() {
        let found = estimate(&[(-1.0, 2.5), (0.0, 1.0), (1.0, 3.5), (2.0, 5.0)]);
        assert!((found.value - 2.5).abs() < 1e-12, "{found:?}");
        assert!((found.standard_error.powi(2) - 1.75 * 0.3).abs() < 1e-12, "{found:?}");
    }

    #[test]
    fn a_control_that_is_clearly_not_centred_is_left_out() {
        let found = estimate(&[(99.0, 2.5), (100.0, 1.0), (101.0, 3.5), (102.0, 5.0)]);
        assert!((found.value - 3.0).abs() < 1e-12, "{found:?}");
    }
}
