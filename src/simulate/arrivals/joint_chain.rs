//! All copies of a source as one chain: a single lookup gives the next phase and the batch. Where the tables stay
//! small, it gives the batches of two or four slots, as the digits of one number.

use std::sync::OnceLock;

use rand::Rng;

use super::block::{BLOCK, Counts};
use super::joint_law::JointLaw;
use crate::math::pmf::Pmf;
use crate::model::{Emission, MarkovSource};
use crate::simulate::experiment::mix;
use crate::simulate::sampling::alias::{Alias, pack};
use crate::simulate::sampling::{Draws, NEGLIGIBLE};

/// An outcome holds the index of the next phase's first column in its low bits, and the batch above.
const ROW_BITS: u32 = 20;
const ROW_MASK: u32 = (1 << ROW_BITS) - 1;
/// The outcome that stands for all the unlikely ones.
const UNLIKELY: u32 = u32::MAX;
const LARGEST_BATCH: u64 = (UNLIKELY >> ROW_BITS) as u64 - 1;
const MOST_PHASES: usize = 1024;
const BATCH_BITS: u32 = u32::BITS - ROW_BITS;
/// Tables for several slots must fit the fastest cache.
const MOST_STRIDE_COLUMNS: usize = 2048;
/// The share of the lookups that may take the slow path, for each slot of a lookup.
const SLOW_SHARE: f64 = 0.004;

/// A draw gives `outcomes[0]` up to `last_own`, and `outcomes[1]` above.
#[derive(Clone, Copy)]
struct Column {
    last_own: u32,
    outcomes: [u32; 2],
}

/// What the columns of a phase leave of each outcome's probability, and the table to draw from it.
struct Unlikely(Vec<(u64, f64)>, OnceLock<Alias>);

/// Draws of 32 bits that can be filled as words of 64.
#[repr(align(32))]
struct Words<const N: usize>([u32; N]);

pub struct JointChain {
    columns: Vec<Column>,
    /// Each phase has 2^this columns.
    bits: u32,
    /// The slots of one lookup.
    stride: usize,
    unlikely: Vec<Unlikely>,
    /// The occupancy of each phase, in order.
    phases: Vec<Vec<u64>>,
}

impl JointChain {
    pub const COST: f64 = 1.0;

    /// `None` if the tables would be too large.
    pub fn of_batches(source: &MarkovSource, copies: u64, takes_strides: bool) -> Option<Self> {
        let table = |emission: &Emission| match emission {
            Emission::Batch(batch) => batch
                .table(NEGLIGIBLE, 100_000 / source.moves.len() + 2)
                .filter(|table| table.end() <= LARGEST_BATCH),
            Emission::Packets(_) => None,
        };
        let batches: Vec<Pmf> =
            source.moves.iter().map(|step| table(&step.emission)).collect::<Option<_>>()?;
        Self::new(JointLaw::new(source, copies, &batches, MOST_PHASES)?, takes_strides)
    }

    /// One copy, which gives the index of each move in place of a batch.
    pub fn of_moves(source: &MarkovSource, takes_strides: bool) -> Option<Self> {
        let indices: Vec<Pmf> = (0..source.moves.len() as u64).map(Pmf::constant).collect();
        Self::new(JointLaw::new(source, 1, &indices, MOST_PHASES)?, takes_strides)
    }

    fn new(joint: JointLaw, takes_strides: bool) -> Option<Self> {
        let of_stride = |stride: usize| {
            let digit_bits = BATCH_BITS / stride as u32;
            let mut law = joint.twice(digit_bits)?;
            if stride == 4 {
                law = law.twice(2 * digit_bits)?;
            }
            Self::with_stride(law, stride)
                .filter(|chain| chain.columns.len() <= MOST_STRIDE_COLUMNS)
        };
        let is_small = takes_strides && joint.rows.len() <= 16;
        let several = [4, 2].into_iter().filter(|_| is_small).find_map(of_stride);
        several.or_else(|| Self::with_stride(joint, 1))
    }

    fn with_stride(mut joint: JointLaw, stride: usize) -> Option<Self> {
        if joint.rows.iter().flatten().any(|outcome| outcome.1 > LARGEST_BATCH) {
            return None;
        }
        joint.rows.iter_mut().for_each(|row| row.sort_by(|a, b| b.2.total_cmp(&a.2)));
        // The fewest columns that leave little to the slow path, on average over the phases.
        let left_out = |bits: &u32| {
            joint
                .rows
                .iter()
                .flat_map(|row| row.iter().skip((1 << bits) - 1))
                .map(|outcome| outcome.2)
                .sum::<f64>()
        };
        let most_left_out = SLOW_SHARE * (stride * joint.rows.len()) as f64;
        let bits =
            (2..9).find(|bits| left_out(bits) < most_left_out).or((stride == 1).then_some(9))?;
        let (width, height) = (1usize << bits, 1u64 << (32 - bits));
        let (mut columns, mut unlikely) = (Vec::new(), Vec::new());
        for row in &joint.rows {
            let outcome = |&(phase, batch, _): &(usize, u64, f64)| {
                (batch as u32) << ROW_BITS | (phase << bits) as u32
            };
            let scaled: Vec<f64> =
                row.iter().map(|outcome| outcome.2 * (1u64 << 32) as f64).collect();
            // One cell less than fits keeps the rest positive whatever the rounding.
            let mut cells: Vec<u128> = scaled
                .iter()
                .take(width - 1)
                .map(|cells| (*cells as u128).saturating_sub(1))
                .collect();
            let rest = row.iter().zip(&scaled).enumerate().map(|(k, (own, scaled))| {
                (outcome(own).into(), scaled - cells.get(k).map_or(0.0, |cells| *cells as f64))
            });
            unlikely.push(Unlikely(rest.collect(), OnceLock::new()));
            let likely = cells.len();
            cells.push((1 << 32) - cells.iter().sum::<u128>());
            cells.resize(width, 0);
            let outcome = |k: usize| if k < likely { outcome(&row[k]) } else { UNLIKELY };
            columns.extend(pack(cells, height).into_iter().enumerate().map(|(k, column)| {
                match column.own {
                    0 => Column { last_own: 0, outcomes: [outcome(column.alias); 2] },
                    own => Column {
                        last_own: ((own << bits) - 1) as u32,
                        outcomes: [outcome(k), outcome(column.alias)],
                    },
                }
            }));
        }
        Some(Self { columns, bits, stride, unlikely, phases: joint.phases })
    }

    #[cold]
    fn unlikely(&self, previous: u32, key: u64, slot: usize) -> u32 {
        let Unlikely(rest, table) = &self.unlikely[((previous & ROW_MASK) >> self.bits) as usize];
        // SplitMix64 at the slot's index, so that a slot done twice gets the same bits.
        let word = mix(key.wrapping_add((slot as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
        table.get_or_init(|| Alias::new(rest.iter().copied())).pick(word) as u32
    }

    pub fn fill(&self, occupancy: &mut Vec<u64>, draws: &mut Draws, counts: &mut Counts) {
        match self.stride {
            1 => {
                self.walk(occupancy, draws, counts);
                draws.set.vectorised(
                    #[inline(always)]
                    || counts.iter_mut().for_each(|outcome| *outcome >>= ROW_BITS),
                );
            }
            2 => self.fill_by_strides::<2, { BLOCK / 2 }>(occupancy, draws, counts),
            _ => self.fill_by_strides::<4, { BLOCK / 4 }>(occupancy, draws, counts),
        }
    }

    fn fill_by_strides<const STRIDE: usize, const STEPS: usize>(
        &self,
        occupancy: &mut Vec<u64>,
        draws: &mut Draws,
        counts: &mut Counts,
    ) {
        let mut outcomes = [0; STEPS];
        self.walk(occupancy, draws, &mut outcomes);
        draws.set.vectorised(
            #[inline(always)]
            || {
                let bits = BATCH_BITS / STRIDE as u32;
                for (counts, outcome) in
                    counts.as_chunks_mut::<STRIDE>().0.iter_mut().zip(&outcomes)
                {
                    for (digit, count) in (0..).zip(counts) {
                        *count = outcome >> (ROW_BITS + digit * bits) & ((1 << bits) - 1);
                    }
                }
            },
        );
    }

    /// Each lookup waits for the one before. So the block is cut into parts that are walked side by
    /// side from a guessed phase, and each is then redone from its true phase until the two walks meet.
    /// The result is that of one walk through the block.
    fn walk<const STEPS: usize>(
        &self,
        occupancy: &mut Vec<u64>,
        draws: &mut Draws,
        counts: &mut [u32; STEPS],
    ) {
        const PARTS: usize = 8;
        let length = STEPS / PARTS;
        let mut words = Words([0; STEPS]);
        draws.fill(bytemuck::cast_slice_mut(&mut words.0));
        let bits = &words.0;
        let key = draws.single().next_u64();
        let (columns, mask) = (&self.columns[..], (1 << self.bits) - 1);
        let step = |previous: u32, slot: usize| {
            let column = &columns[((previous & ROW_MASK) | (bits[slot] & mask)) as usize];
            match std::hint::select_unpredictable(
                bits[slot] <= column.last_own,
                column.outcomes[0],
                column.outcomes[1],
            ) {
                UNLIKELY => self.unlikely(previous, key, slot),
                outcome => outcome,
            }
        };
        let phase = self.phases.binary_search(occupancy).expect("every occupancy is a phase");
        let mut walks = [(phase << self.bits) as u32; PARTS];
        for slot in 0..length {
            for (part, walk) in walks.iter_mut().enumerate() {
                *walk = step(*walk, part * length + slot);
                counts[part * length + slot] = *walk;
            }
        }
        for part in 1..PARTS {
            let mut walk = counts[part * length - 1];
            for (slot, guess) in counts.iter_mut().enumerate().skip(part * length).take(length) {
                walk = step(walk, slot);
                if (std::mem::replace(guess, walk) ^ walk) & ROW_MASK == 0 {
                    break;
                }
            }
        }
        occupancy.clone_from(&self.phases[((counts[STEPS - 1] & ROW_MASK) >> self.bits) as usize]);
    }
}
