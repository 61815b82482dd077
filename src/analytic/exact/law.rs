//! The law of a metric, as the rows need it.

use super::poly;
use crate::math::pmf::Pmf;

#[derive(Clone, Copy)]
pub struct Moments {
    pub mean: f64,
    /// `None` where rounding would show in it.
    pub variance: Option<f64>,
}

impl Moments {
    /// From the means of the variable and of its square.
    pub fn from_raw(mean: f64, square: f64) -> Self {
        let variance = square - mean * mean;
        Self { mean, variance: (variance >= 1e-8 * square).then_some(variance) }
    }
}

/// A distribution on the non-negative integers.
pub trait Law {
    /// `P(X > x)`; `None` if that takes more work than the limits allow.
    fn beyond(&self, x: u64) -> Option<f64>;

    fn moments(&self) -> Moments;
}

/// A law that is known value by value.
pub struct Table {
    first: u64,
    /// `P(X > first + k)`, summed from the far end.
    tail: Vec<f64>,
    moments: Moments,
}

impl Table {
    /// Of weights that need not add up to 1.
    pub fn new(weights: &Pmf) -> Self {
        let Pmf { first, p } = weights.clone().trimmed(0.0);
        let pmf = Pmf { first: 0, p };
        let total = poly::total(&pmf);
        let mean = pmf.iter().map(|(x, p)| x as f64 * p).sum::<f64>() / total;
        let variance =
            pmf.iter().map(|(x, p)| (x as f64 - mean) * (x as f64 - mean) * p).sum::<f64>() / total;
        let tail = poly::scaled(poly::beyond(&pmf), 1.0 / total).p;
        Self {
            first,
            tail,
            moments: Moments { mean: first as f64 + mean, variance: Some(variance) },
        }
    }
}

impl Law for Table {
    fn beyond(&self, x: u64) -> Option<f64> {
        let stored = |k: u64| {
            usize::try_from(k).ok().and_then(|k| self.tail.get(k)).map_or(0.0, |p| p.min(1.0))
        };
        Some(x.checked_sub(self.first).map_or(1.0, stored))
    }

    fn moments(&self) -> Moments {
        self.moments
    }
}

/// A law with a constant added.
pub struct Shifted<'a>(pub &'a dyn Law, pub u64);

impl Law for Shifted<'_> {
    fn beyond(&self, x: u64) -> Option<f64> {
        x.checked_sub(self.1).map_or(Some(1.0), |x| self.0.beyond(x))
    }

    fn moments(&self) -> Moments {
        let moments = self.0.moments();
        Moments { mean: moments.mean + self.1 as f64, ..moments }
    }
}
