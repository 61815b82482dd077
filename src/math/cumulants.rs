//! The first three cumulants of a variable, or their growth per slot for a process.

use std::ops::{Add, Mul};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Cumulants {
    pub mean: f64,
    pub variance: f64,
    /// The third central moment.
    pub third: f64,
}

impl Cumulants {
    pub fn constant(value: f64) -> Self {
        Self { mean: value, variance: 0.0, third: 0.0 }
    }

    /// The first three moments of the variable less `centre`.
    pub fn moments_about(self, centre: f64) -> [f64; 3] {
        let gap = self.mean - centre;
        if !self.third.is_finite() {
            return [gap, self.variance + gap * gap, self.third];
        }
        [gap, self.variance + gap * gap, self.third + gap * (3.0 * self.variance + gap * gap)]
    }

    /// Of a mixture, from the weight and the cumulants of each part.
    pub fn mixture(parts: impl Iterator<Item = (f64, Self)> + Clone) -> Self {
        let parts = parts.filter(|(weight, _)| *weight > 0.0);
        let mean: f64 = parts.clone().map(|(weight, part)| weight * part.mean).sum();
        if !mean.is_finite() {
            return Self { mean, variance: mean, third: mean };
        }
        parts.fold(Self::constant(mean), |sum, (weight, part)| {
            let [_, second, third] = part.moments_about(mean);
            Self {
                mean,
                variance: sum.variance + weight * second,
                third: sum.third + weight * third,
            }
        })
    }

    /// Of the sum of `self` many independent copies of `each`.
    pub fn compound(self, each: Self) -> Self {
        // A moment that does not exist must not turn an absent term into NaN.
        let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        Self {
            mean: times(self.mean, each.mean),
            variance: times(self.mean, each.variance) + times(self.variance, each.mean * each.mean),
            third: times(self.mean, each.third)
                + 3.0 * times(self.variance, each.mean * each.variance)
                + times(self.third, each.mean * each.mean * each.mean),
        }
    }
}

impl Add for Cumulants {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            mean: self.mean + other.mean,
            variance: self.variance + other.variance,
            third: self.third + other.third,
        }
    }
}

/// Of the sum of so many independent copies.
impl Mul<f64> for Cumulants {
    type Output = Self;

    fn mul(self, copies: f64) -> Self {
        Self {
            mean: self.mean * copies,
            variance: self.variance * copies,
            third: self.third * copies,
        }
    }
}

impl std::iter::Sum for Cumulants {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
