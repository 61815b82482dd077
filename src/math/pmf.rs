//! Probability mass functions as tables over a window of the integers.

use super::View;
use super::vector::add_scaled;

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

/// Adds the convolution of `a` and `b` to `sum`.
pub(crate) fn add_convolution(sum: &mut [f64], a: &[f64], b: &[f64]) {
    const BLOCK: usize = 32;
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    if short.len() < BLOCK / 2 {
        for (k, &factor) in short.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
            add_scaled(&mut sum[k..], factor, long);
        }
        return;
    }
    // A block of `short`, reversed, times the matrix whose rows are shifted copies of `long`.
    let padded = [&[0.0; BLOCK - 1], long, &[0.0; BLOCK - 1]].concat();
    for (first, block) in (0..).step_by(BLOCK).zip(short.chunks(BLOCK)) {
        let (rows, mut reversed) = (block.len(), [0.0; BLOCK]);
        reversed.iter_mut().zip(block.iter().rev()).for_each(|(to, from)| *to = *from);
        let shifts = View::strided(&padded[BLOCK - rows..], rows, long.len() + rows - 1, 1);
        shifts.add_left_product(&reversed[..rows], &mut sum[first..]);
    }
}
