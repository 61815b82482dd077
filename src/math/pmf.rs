//! Probability mass functions as tables over a window of the integers.

use super::vector::add_convolution;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Pmf {
    /// The value whose probability is `p[0]`.
    pub first: u64,
    pub p: Vec<f64>,
}

impl Pmf {
    pub fn constant(value: u64) -> Self {
        Self { first: value, p: vec![1.0] }
    }

    /// Values with their probabilities, zeros included.
    pub fn iter(&self) -> impl Iterator<Item = (u64, f64)> + Clone + '_ {
        (self.first..).zip(self.p.iter().copied())
    }

    /// One more than the largest value in the window.
    pub fn end(&self) -> u64 {
        self.first + self.p.len() as u64
    }

    /// Drops the entries below `floor` from both ends.
    pub fn trimmed(mut self, floor: f64) -> Self {
        let kept = |p: &f64| *p >= floor && *p > 0.0;
        self.p.truncate(self.p.iter().rposition(kept).map_or(1, |last| last + 1));
        let skipped = self.p.iter().position(kept).unwrap_or(0);
        self.p.drain(..skipped);
        self.first += skipped as u64;
        self
    }

    /// The law of the sum of two independent variables.
    pub fn convolve(&self, other: &Self) -> Self {
        let mut p = vec![0.0; self.p.len() + other.p.len() - 1];
        add_convolution(&mut p, &self.p, &other.p);
        Self { first: self.first + other.first, p }
    }

    /// The law of the sum of independent copies, without the entries below `floor` at its ends.
    pub fn power(&self, copies: u64, floor: f64) -> Self {
        match copies {
            0 => Self::constant(0),
            1 => self.clone(),
            _ => {
                let half = self.power(copies / 2, floor);
                let even = half.convolve(&half).trimmed(floor);
                if copies.is_multiple_of(2) { even } else { even.convolve(self).trimmed(floor) }
            }
        }
    }
}
