//! Counts of non-negative integers of any size, in bounded memory.

use serde::{Deserialize, Serialize};

/// Values below this have a counter each.
const BODY: u64 = 1 << 12;
/// Above, [`Histogram::tail`] has 2^this bins for each doubling.
const BIN_BITS: u32 = 8;

/// The moments, and the counts above each threshold on the grid or asked for, are exact.
/// All is in integers, so the order of recording makes no difference.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "HistogramParts", into = "HistogramParts")]
pub(crate) struct Histogram {
    body: Vec<u64>,
    far: Far,
}

/// The values from [`BODY`] on.
#[derive(Debug, Clone, Default)]
struct Far {
    /// Allocated at the first such value.
    bins: Option<Box<hdrhistogram::Histogram<u64>>>,
    sum: u128,
    /// Saturates, which the estimates then report.
    squares: u128,
    /// The thresholds that were asked for, each with the count above it.
    above: Vec<(u64, u64)>,
}

/// The content of a [`Histogram`] as plain numbers, for storage.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct HistogramParts {
    /// The count of each value below 4,096.
    pub body: Vec<u64>,
    /// The counts from 4,096 on, in 256 bins of equal width for each doubling.
    pub far_bins: Vec<u64>,
    pub far_sum: u128,
    pub far_squares: u128,
    /// Thresholds from 4,096 on, each with the count above it.
    pub far_thresholds: Vec<(u64, u64)>,
}

impl From<Histogram> for HistogramParts {
    fn from(Histogram { body, far }: Histogram) -> Self {
        let far_bins = far.counts();
        Self {
            body,
            far_bins,
            far_sum: far.sum,
            far_squares: far.squares,
            far_thresholds: far.above,
        }
    }
}

impl From<HistogramParts> for Histogram {
    fn from(parts: HistogramParts) -> Self {
        let HistogramParts { body, far_bins, far_sum, far_squares, far_thresholds } = parts;
        let mut far = Far { bins: None, sum: far_sum, squares: far_squares, above: far_thresholds };
        far.add_counts(&far_bins);
        Self { body, far }
    }
}

impl Far {
    /// Three significant digits give 1,024 bins a doubling, so every bin of the tail is a union of them.
    fn count(&mut self, value: u64, count: u64) {
        let bins = self.bins.get_or_insert_with(|| {
            let mut bins = hdrhistogram::Histogram::new_with_bounds(4, 2 * BODY - 1, 3)
                .expect("the bounds are valid");
            bins.auto(true);
            Box::new(bins)
        });
        bins.record_n(value, count).expect("the bins grow to hold any u64");
    }

    fn add_counts(&mut self, counts: &[u64]) {
        for (bin, &count) in (BODY as usize..).zip(counts).filter(|(_, count)| **count > 0) {
            self.count(Histogram::edge(bin), count);
        }
    }

    /// The count in each bin of the tail, up to the last one used.
    fn counts(&self) -> Vec<u64> {
        let mut counts = Vec::new();
        for step in self.bins.iter().flat_map(|bins| bins.iter_recorded()) {
            let bin = bin_of(step.value_iterated_to());
            counts.resize(bin + 1, 0);
            counts[bin] += step.count_at_value();
        }
        counts
    }
}

fn bin_of(value: u64) -> usize {
    let doubling = value.ilog2();
    ((u64::from(doubling - BODY.ilog2()) << BIN_BITS) + (value >> (doubling - BIN_BITS))
        - (1 << BIN_BITS)) as usize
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
        let (far, total) = (&mut self.far, u128::from(value) * u128::from(count));
        far.count(value, count);
        far.sum += total;
        far.squares = far.squares.saturating_add(total.saturating_mul(value.into()));
        far.above.iter_mut().filter(|(x, _)| value > *x).for_each(|(_, above)| *above += count);
    }

    /// Adds a histogram that was made with the same thresholds.
    pub fn merge(&mut self, other: &Self) {
        self.body.resize(self.body.len().max(other.body.len()), 0);
        self.body.iter_mut().zip(&other.body).for_each(|(sum, count)| *sum += count);
        self.far.add_counts(&other.far.counts());
        self.far.sum += other.far.sum;
        self.far.squares = self.far.squares.saturating_add(other.far.squares);
        self.far.above.iter_mut().zip(&other.far.above).for_each(|(own, other)| own.1 += other.1);
    }

    pub fn count(&self) -> u64 {
        self.body.iter().sum::<u64>() + self.far.bins.as_ref().map_or(0, |bins| bins.len())
    }

    /// How often a value below 4,096 was recorded.
    pub fn count_of(&self, value: usize) -> u64 {
        self.body.get(value).copied().unwrap_or(0)
    }

    /// The same without the value 0.
    pub fn positive(mut self) -> Self {
        self.body.iter_mut().take(1).for_each(|zeros| *zeros = 0);
        self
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
        let gap = if self.far.bins.is_none() { 0 } else { BODY as usize - self.body.len() };
        let counts =
            self.body.iter().copied().chain(std::iter::repeat_n(0, gap)).chain(self.far.counts());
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

    #[test]
    fn merging_and_storing_keep_the_largest_values() {
        let mut whole = Histogram::new(&[1 << 50]);
        let mut merged = whole.clone();
        for value in [7, 4096, 8191, 8192, 1 << 62, u64::MAX] {
            let mut part = Histogram::new(&[1 << 50]);
            part.record(value);
            merged.merge(&HistogramParts::from(part).into());
            whole.record(value);
        }
        assert_eq!((merged.count(), merged.far_thresholds()), (6, &[(1 << 50, 2)][..]));
        assert_eq!(merged.tail().len(), Histogram::bin(u64::MAX) + 1);
        assert_eq!(HistogramParts::from(merged), whole.into());
    }
}
