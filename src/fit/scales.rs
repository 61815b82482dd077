//! How the variability of a trace grows with the time scale: its counts summed over 1, 2, 4, ... slots.

use serde::Serialize;

use crate::math::serial_correlation;
use crate::math::special::student_quantile;
use crate::results::Warning;

/// A scale is reported if the trace holds so many of its blocks.
const LEAST_BLOCKS: u64 = 32;
/// Down to so many it is still fitted, which keeps slow states that the trace does not show out of a source.
const FEWEST_BLOCKS: u64 = 4;
/// The parts of the trace whose rates are compared.
const SEGMENTS: usize = 32;
/// The correlation between neighbouring parts that independent ones reach in under 1 trace of 1,000.
const DRIFT: f64 = 0.55;

/// A measured figure.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Measured {
    /// The estimate.
    pub value: f64,
    /// The half-width of its approximate 95% interval.
    pub half_width: f64,
}

/// The moments of the packets in a block of slots.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scale {
    pub slots: u64,
    blocks: u64,
    /// The second, third, fourth and sixth central moments.
    moments: [f64; 4],
}

impl Scale {
    /// The variance per slot, with its standard error had the blocks been independent.
    pub(super) fn variance(&self) -> (f64, f64) {
        let ([second, _, fourth, _], blocks) = (self.moments, self.blocks as f64);
        // Few blocks understate the fourth moment, so it is taken as at least half the normal one.
        let error = ((fourth - second * second).max(second * second) / blocks).sqrt();
        (second * blocks / (blocks - 1.0) / self.slots as f64, error / self.slots as f64)
    }

    /// The same for the third central moment.
    fn third(&self) -> (f64, f64) {
        let [second, third, fourth, sixth] = self.moments;
        let spread = (sixth - third * third - 6.0 * second * fourth + 9.0 * second.powi(3))
            .max(6.0 * second.powi(3));
        (third / self.slots as f64, (spread / self.blocks as f64).sqrt() / self.slots as f64)
    }
}

#[derive(Clone, Default)]
struct Level {
    /// The block being filled, and its packets so far.
    block: u64,
    packets: u64,
    /// The blocks that were added to `sums`; the rest are empty.
    closed: u64,
    sums: [f64; 4],
}

/// Gathers all scales in one pass, in time that does not depend on the number of empty slots.
pub(super) struct BlockSums {
    slots: u64,
    rate: f64,
    levels: Vec<Level>,
    segments: [u64; SEGMENTS],
}

impl BlockSums {
    /// For a trace of at least `LEAST_BLOCKS` slots.
    pub(super) fn new(slots: u64, rate: f64) -> Self {
        let levels = vec![Level::default(); (slots / FEWEST_BLOCKS).ilog2() as usize + 1];
        Self { slots, rate, levels, segments: [0; SEGMENTS] }
    }

    /// Slots come in ascending order.
    pub(super) fn add(&mut self, slot: u64, packets: u64) {
        if let Some(segment) =
            self.segments.get_mut((slot / (self.slots / SEGMENTS as u64)) as usize)
        {
            *segment += packets;
        }
        self.add_to(0, slot, packets);
    }

    fn add_to(&mut self, depth: usize, block: u64, packets: u64) {
        let Some(level) = self.levels.get(depth) else { return };
        if level.block != block {
            self.close(depth);
        }
        self.levels[depth].block = block;
        self.levels[depth].packets += packets;
    }

    fn close(&mut self, depth: usize) {
        let level = &mut self.levels[depth];
        let (block, packets) = (level.block, std::mem::take(&mut level.packets));
        // The last block may be incomplete.
        if packets > 0 && block < self.slots >> depth {
            level.closed += 1;
            add_powers(&mut level.sums, packets as f64 - self.rate * (1u64 << depth) as f64, 1.0);
            self.add_to(depth + 1, block / 2, packets);
        }
    }

    pub(super) fn finish(mut self) -> Scales {
        let mut scales = Vec::new();
        for depth in 0..self.levels.len() {
            self.close(depth);
            let (slots, blocks, level) =
                (1u64 << depth, self.slots >> depth, &mut self.levels[depth]);
            add_powers(
                &mut level.sums,
                -self.rate * slots as f64,
                blocks.saturating_sub(level.closed) as f64,
            );
            scales.push(Scale {
                slots,
                blocks,
                moments: level.sums.map(|sum| sum / blocks as f64),
            });
        }
        let segment = (self.slots / SEGMENTS as u64) as f64;
        let longer = scales.split_off(scales.partition_point(|scale| scale.blocks >= LEAST_BLOCKS));
        Scales {
            scales,
            longer,
            segment_rates: self.segments.map(|packets| packets as f64 / segment),
        }
    }
}

fn add_powers(sums: &mut [f64; 4], deviation: f64, times: f64) {
    let (square, cube) = (deviation * deviation, deviation * deviation * deviation);
    for (sum, power) in sums.iter_mut().zip([square, cube, square * square, cube * cube]) {
        *sum += times * power;
    }
}

pub(super) struct Scales {
    /// Ascending, from one slot.
    pub scales: Vec<Scale>,
    /// The next ones, which have too few blocks to report.
    pub longer: Vec<Scale>,
    segment_rates: [f64; SEGMENTS],
}

impl Scales {
    /// The limit, over long blocks, of a moment per slot relative to that of one slot.
    ///
    /// With short memory, a moment per slot over m slots is its limit plus a multiple of 1/m. Twice the
    /// value at 2m less that at m removes the second term. We take m one step past the first scale
    /// from which the variance does not change beyond chance.
    fn limit(&self, moment: fn(&Scale) -> (f64, f64)) -> Option<Measured> {
        let is_level_from = |first: &usize| {
            let (level, _) = self.scales[*first].variance();
            self.scales[first + 1..].iter().map(Scale::variance).all(|(value, error)| {
                (value - level).abs() <= 3.0 * error * (level / value).max(1.0)
            })
        };
        let first = (0..self.scales.len().saturating_sub(3)).find(is_level_from)?;
        let [one, short, long] = [0, first + 1, first + 2].map(|index| moment(&self.scales[index]));
        let value = (2.0 * long.0 - short.0) / one.0;
        // The short blocks' estimate is part of the long blocks', so their covariance is its variance.
        let error = (4.0 * long.1 * long.1 - 3.0 * short.1 * short.1).max(long.1 * long.1).sqrt()
            / one.0.abs();
        let half_width = student_quantile(0.025, self.scales[first + 2].blocks - 1) * error;
        (one.0.abs() > 3.0 * one.1 && value.is_finite()).then_some(Measured { value, half_width })
    }

    /// Steyaert, *Analysis of Generic Discrete-Time Buffer Models with Irregular Packet Arrival
    /// Patterns*, (III.15a). `None` where the trace is too short to show the limit.
    pub(super) fn burst_factor(&self) -> Option<Measured> {
        self.limit(Scale::variance).filter(|_| self.hurst().is_none())
    }

    /// The same for the third central moment, (III.15c).
    pub(super) fn skew_factor(&self) -> Option<Measured> {
        self.burst_factor().and(self.limit(Scale::third))
    }

    /// The Hurst parameter H, if the variance per slot still grows, like m^(2H - 1), over the last five
    /// doublings. Independent blocks reach the threshold in under 1 trace of 1,000.
    fn hurst(&self) -> Option<f64> {
        let [short, .., long] = self.scales.last_chunk::<6>()?;
        let hurst = 0.5 + (long.variance().0 / short.variance().0).log2() / 10.0;
        (hurst > 0.6).then_some(hurst.min(1.0))
    }

    pub(super) fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if serial_correlation(&self.segment_rates) > DRIFT {
            let quarters = self
                .segment_rates
                .chunks(SEGMENTS / 4)
                .map(|rates| format!("{:.4}", rates.iter().sum::<f64>() / rates.len() as f64));
            let message = format!(
                "the traffic looks non-stationary: its rate drifts, and is {} in the four quarters of the trace",
                quarters.collect::<Vec<_>>().join(", ")
            );
            warnings.push(
                Warning::new("non_stationary", message)
                    .remedy("fit a steady part of it, such as the busy hour"),
            );
        }
        if let Some(hurst) = self.hurst() {
            let message = format!(
                "the traffic looks long-range dependent: its dispersion still grows at the longest time scales (Hurst parameter about {hurst:.2}), \
                 as it also does with a drift or with bursts that are long beside the trace"
            );
            warnings.push(Warning::new("long_range_dependent", message).remedy(
                "trust the fitted source only for queues as short as those that the trace shows",
            ));
        }
        warnings
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::simulate::experiment::stream;

    fn scales(counts: &[u64]) -> Scales {
        let mut sums = BlockSums::new(
            counts.len() as u64,
            counts.iter().sum::<u64>() as f64 / counts.len() as f64,
        );
        (0..)
            .zip(counts)
            .filter(|(_, count)| **count > 0)
            .for_each(|(slot, &count)| sums.add(slot, count));
        sums.finish()
    }

    #[test]
    fn every_scale_equals_a_plain_sum_over_its_blocks() {
        let counts: Vec<u64> =
            (0..1001u64).map(|slot| (slot * slot % 17 + slot % 5).saturating_sub(11)).collect();
        let rate = counts.iter().sum::<u64>() as f64 / 1001.0;
        for scale in scales(&counts).scales {
            let blocks = counts.chunks_exact(scale.slots as usize);
            let deviations: Vec<f64> = blocks
                .map(|block| block.iter().sum::<u64>() as f64 - rate * scale.slots as f64)
                .collect();
            for (moment, power) in scale.moments.into_iter().zip([2, 3, 4, 6]) {
                let plain = deviations.iter().map(|deviation| deviation.powi(power)).sum::<f64>()
                    / deviations.len() as f64;
                assert!((moment - plain).abs() < 1e-9 * plain.abs().max(1.0));
            }
        }
    }

    /// An on/off source that switches with probability 0.1 has burst factor (1 + 0.8) / (1 - 0.8). With
    /// true rates of 93% and 0.2%, the bounds fail by chance in under 1 run of 200.
    #[test]
    fn the_burst_factor_s_interval_covers_and_steady_traffic_draws_no_warning() {
        let (mut covered, mut warned) = (0, 0);
        for seed in 0..200 {
            let (mut rng, mut on) = (stream(seed, 0, 0), false);
            let mut step = || {
                on ^= rng.random_bool(0.1);
                u64::from(on)
            };
            let scales = scales(&(0..60_000).map(|_| step()).collect::<Vec<_>>());
            covered += usize::from(
                scales
                    .burst_factor()
                    .is_some_and(|burst| (burst.value - 9.0).abs() <= burst.half_width),
            );
            warned += scales.warnings().len();
        }
        assert!(covered >= 176 && warned <= 3, "{covered} covered, {warned} warned");
    }
}
