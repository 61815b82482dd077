//! The part of a trace that the likelihood is computed on, in a few megabytes however long the trace.

use std::collections::BTreeMap;

/// Symbols in a window.
const WINDOW: usize = 1 << 16;
/// Of a longer trace, between half this many and this many evenly spaced windows are kept.
const WINDOWS: usize = 64;
/// Symbol j below this stands for 2^j empty slots, which makes sparse traffic cheap.
pub(super) const RUNS: usize = 40;

/// Counts that are treated as one value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bin {
    pub mean: f64,
    /// Its share of the whole trace's slots.
    pub share: f64,
}

pub(super) struct Sample {
    /// Ascending. The first holds the count 0, whether or not that occurs.
    pub bins: Vec<Bin>,
    /// A run of empty slots, or `RUNS` plus the bin of one slot's count.
    pub windows: Vec<Vec<u16>>,
}

impl Sample {
    /// The slots and the packets that a symbol stands for.
    pub(super) fn extent(&self, symbol: u16) -> (f64, f64) {
        match usize::from(symbol).checked_sub(RUNS) {
            Some(bin) => (1.0, self.bins[bin].mean),
            None => ((1u64 << symbol) as f64, 0.0),
        }
    }

    /// At most `most` evenly spaced windows.
    pub(super) fn thinned(&self, most: usize) -> Vec<&[u16]> {
        self.windows.iter().step_by(self.windows.len().div_ceil(most)).map(Vec::as_slice).collect()
    }
}

pub(super) struct Sampler {
    slots: u64,
    /// Counts are binned by their distance from this one.
    centre: u64,
    /// The slots and the packets in each bin, by its code.
    bins: BTreeMap<i16, (u64, u64)>,
    /// As in [`Sample`], but with `ZERO_CODE` plus a bin's code, since the bins are not yet known.
    windows: Vec<Vec<u16>>,
    symbols: usize,
    stride: usize,
    next_slot: u64,
}

const ZERO_CODE: i16 = 2000;

impl Sampler {
    pub(super) fn new(slots: u64, rate: f64) -> Self {
        Self {
            slots,
            centre: rate as u64,
            bins: BTreeMap::new(),
            windows: Vec::new(),
            symbols: 0,
            stride: 1,
            next_slot: 0,
        }
    }

    /// Adds a slot that is not empty. Slots come in ascending order.
    pub(super) fn add(&mut self, slot: u64, packets: u64) {
        self.skip_to(slot);
        // Distances below 64 are kept apart; beyond, there are 32 bins to each doubling.
        let distance = packets.abs_diff(self.centre);
        let shift = distance.max(32).ilog2() - 5;
        let code = (32 * u64::from(shift) + (distance >> shift)) as i16
            * if packets < self.centre { -1 } else { 1 };
        let bin = self.bins.entry(code).or_default();
        *bin = (bin.0 + 1, bin.1 + packets);
        self.push((ZERO_CODE + code) as u16);
        self.next_slot = slot + 1;
    }

    fn skip_to(&mut self, slot: u64) {
        let mut empty = slot.saturating_sub(self.next_slot);
        while empty > 0 {
            self.push(empty.trailing_zeros() as u16);
            empty &= empty - 1;
        }
    }

    fn push(&mut self, symbol: u16) {
        let (window, is_first) = (self.symbols / WINDOW, self.symbols.is_multiple_of(WINDOW));
        self.symbols += 1;
        if is_first && window == WINDOWS * self.stride {
            self.windows = std::mem::take(&mut self.windows).into_iter().step_by(2).collect();
            self.stride *= 2;
        }
        if window.is_multiple_of(self.stride) {
            self.windows.resize_with(window / self.stride + 1, Vec::new);
            self.windows[window / self.stride].push(symbol);
        }
    }

    pub(super) fn finish(mut self) -> Sample {
        self.skip_to(self.slots);
        let codes: Vec<i16> = self.bins.keys().copied().collect();
        for symbol in
            self.windows.iter_mut().flatten().filter(|symbol| usize::from(**symbol) >= RUNS)
        {
            *symbol = (RUNS + 1 + codes.partition_point(|&code| code < *symbol as i16 - ZERO_CODE))
                as u16;
        }
        let empty = self.slots.saturating_sub(self.bins.values().map(|bin| bin.0).sum());
        let bin = |(slots, packets): (u64, u64)| Bin {
            mean: packets as f64 / slots.max(1) as f64,
            share: slots as f64 / self.slots as f64,
        };
        Sample {
            bins: [(empty, 0)].into_iter().chain(self.bins.into_values()).map(bin).collect(),
            windows: self.windows,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(slots: u64, rate: f64, records: impl Iterator<Item = (u64, u64)>) -> Sample {
        let mut sampler = Sampler::new(slots, rate);
        records.for_each(|(slot, packets)| sampler.add(slot, packets));
        sampler.finish()
    }

    #[test]
    fn symbols_keep_every_slot_and_packet() {
        let sample = sample(1 << 36, 200.0, (1..1000).map(|k| (k * k * k, k * k)));
        let extents = || sample.windows.iter().flatten().map(|&symbol| sample.extent(symbol));
        assert_eq!(extents().map(|extent| extent.0).sum::<f64>(), (1u64 << 36) as f64);
        assert!((extents().map(|extent| extent.1).sum::<f64>() - 332_833_500.0).abs() < 1e-3);
        assert!(sample.bins.is_sorted_by(|a, b| a.mean < b.mean));
    }

    #[test]
    fn a_long_trace_is_sampled_evenly() {
        let slots = (WINDOW * 2 * WINDOWS + 1) as u64;
        let sample =
            sample(slots, 64.0, (0..slots).map(|slot| (slot, 1 + slot / WINDOW as u64 / 4)));
        let firsts = sample.windows.iter().map(|window| sample.extent(window[0]).1);
        assert!(firsts.eq((1..=33).map(f64::from)));
    }
}
