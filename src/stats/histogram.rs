//! Counts of non-negative integers of any size, in bounded memory.

use serde::{Deserialize, Serialize};

/// Values below this have a counter each.
const BODY: u64 = 1 << 12;
/// Above, each doubling has 2^this bins.
const BIN_BITS: u32 = 8;

/// The moments, and the counts above each threshold on the grid or asked for, are exact.
/// All is in integers, so the order of recording makes no difference.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Histogram {
    body: Vec<u64>,
    far: Far,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Far {
    bins: Vec<u64>,
    sum: u128,
    /// Saturates, which the estimates then report.
    squares: u128,
    /// The thresholds that were asked for, each with the count above it.
    above: Vec<(u64, u64)>,
}

fn bin_of(value: u64) -> usize {
    let doubling = value.ilog2();
    ((u64::from(doubling - BODY.ilog2()) << BIN_BITS) + (value >> (doubling - BIN_BITS))
        - (1 << BIN_BITS)) as usize
}

fn add_counts(sums: &mut Vec<u64>, counts: &[u64]) {
    sums.resize(sums.len().max(counts.len()), 0);
    sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
}

impl Histogram {
    pub fn new(thresholds: &[u64]) -> Self {
        let above = thresholds.iter().filter(|x| **x >= BODY).map(|&x| (x, 0)).collect();
        Self { body: Vec::new(), far: Far { above, ..Far::default() } }
    }

    #[inline(always)]
    pub fn record(&mut self, value: u64) {
        self.add(value, 1);
    }

    #[inline(always)]
    pub fn add(&mut self, value: u64, count: u64) {
        match self.body.get_mut(value as usize) {
            Some(counter) => *counter += count,
            None => self.add_outside(value, count),
        }
    }

    #[cold]
    fn add_outside(&mut self, value: u64, count: u64) {
        if count == 0 {
            return;
        }
        if value < BODY {
            self.body.resize(value as usize, 0);
            return self.body.push(count);
        }
        let (far, bin, total) =
            (&mut self.far, bin_of(value), u128::from(value) * u128::from(count));
        far.bins.resize(far.bins.len().max(bin + 1), 0);
        far.bins[bin] += count;
        far.sum += total;
        far.squares = far.squares.saturating_add(total.saturating_mul(value.into()));
        far.above.iter_mut().filter(|(x, _)| value > *x).for_each(|(_, above)| *above += count);
    }

    /// Adds a histogram that was made with the same thresholds.
    pub fn merge(&mut self, other: &Self) {
        add_counts(&mut self.body, &other.body);
        add_counts(&mut self.far.bins, &other.far.bins);
        self.far.sum += other.far.sum;
        self.far.squares = self.far.squares.saturating_add(other.far.squares);
        self.far.above.iter_mut().zip(&other.far.above).for_each(|(own, other)| own.1 += other.1);
    }

    pub fn count(&self) -> u64 {
        self.body.iter().chain(&self.far.bins).sum()
    }

    pub fn sum(&self) -> u128 {
        (0..).zip(&self.body).map(|(value, &count)| value * u128::from(count)).sum::<u128>()
            + self.far.sum
    }

    /// `None` if it overflowed.
    pub fn sum_of_squares(&self) -> Option<u128> {
        let body: u128 =
            (0..).zip(&self.body).map(|(value, &count)| value * value * u128::from(count)).sum();
        Some(body.saturating_add(self.far.squares)).filter(|sum| *sum < u128::MAX >> 4)
    }

    /// For each bin up to the last one used, the count above it.
    pub fn tail(&self) -> Vec<u64> {
        let gap = if self.far.bins.is_empty() { 0 } else { BODY as usize - self.body.len() };
        let counts = self
            .body
            .iter()
            .copied()
            .chain(std::iter::repeat_n(0, gap))
            .chain(self.far.bins.iter().copied());
        let mut above = self.count();
        let step = |count| {
            above -= count;
            above
        };
        counts.map(step).collect()
    }

    /// The thresholds asked for beyond the body, each with the count above it.
    pub fn far_thresholds(&self) -> &[(u64, u64)] {
        &self.far.above
    }

    /// The greatest value in a bin of [`tail`](Self::tail).
    pub fn edge(bin: usize) -> u64 {
        let Some(far) = (bin as u64).checked_sub(BODY) else { return bin as u64 };
        let within = (1 << BIN_BITS) + far % (1 << BIN_BITS);
        ((u128::from(within + 1) << ((far >> BIN_BITS) as u32 + BODY.ilog2() - BIN_BITS)) - 1)
            as u64
    }

    /// The bin of [`tail`](Self::tail) that holds `value`.
    pub fn bin(value: u64) -> usize {
        if value < BODY { value as usize } else { BODY as usize + bin_of(value) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_values_keep_their_moments_and_their_place_beside_thresholds() {
        let values = [0, 3, 4095, 4096, 5000, 5001, 1 << 40];
        let mut histogram = Histogram::new(&[10, 5000]);
        values.iter().for_each(|&value| histogram.add(value, 2));
        assert_eq!(histogram.sum(), values.iter().map(|&value| 2 * u128::from(value)).sum());
        assert_eq!(
            histogram.sum_of_squares(),
            Some(values.iter().map(|&value| 2 * u128::from(value).pow(2)).sum())
        );
        assert_eq!(histogram.far_thresholds(), [(5000, 4)]);
        for (bin, above) in histogram.tail().into_iter().enumerate() {
            let edge = Histogram::edge(bin);
            assert_eq!((Histogram::bin(edge), Histogram::bin(edge + 1)), (bin, bin + 1));
            assert_eq!(above, 2 * values.iter().filter(|value| **value > edge).count() as u64);
        }
    }
}
