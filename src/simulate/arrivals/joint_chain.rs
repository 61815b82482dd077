//! All copies of a source as one chain: a single lookup gives the next phase and the batch.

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

/// A draw gives `outcomes[0]` up to `last_own`, and `outcomes[1]` above.
#[derive(Clone, Copy)]
struct Column {
    last_own: u32,
    outcomes: [u32; 2],
}

/// What the columns of a phase leave of each outcome's probability, and the table to draw from it.
struct Unlikely(Vec<(u64, f64)>, OnceLock<Alias>);

pub struct JointChain {
    columns: Vec<Column>,
    /// Each phase has 2^this columns.
    bits: u32,
    unlikely: Vec<Unlikely>,
    /// The occupancy of each phase, in order.
    phases: Vec<Vec<u64>>,
}

impl JointChain {
    pub const COST: f64 = 1.0;

    /// `None` if the tables would be too large.
    pub fn of_batches(source: &MarkovSource, copies: u64) -> Option<Self> {
        let table = |emission: &Emission| match emission {
            Emission::Batch(batch) => batch
                .table(NEGLIGIBLE, 100_000 / source.moves.len() + 2)
                .filter(|table| table.end() <= LARGEST_BATCH),
            Emission::Packets(_) => None,
        };
        let batches: Vec<Pmf> =
            source.moves.iter().map(|step| table(&step.emission)).collect::<Option<_>>()?;
        Self::new(JointLaw::new(source, copies, &batches, MOST_PHASES)?)
    }

    /// One copy, which gives the index of each move in place of a batch.
    pub fn of_moves(source: &MarkovSource) -> Option<Self> {
        let indices: Vec<Pmf> = (0..source.moves.len() as u64).map(Pmf::constant).collect();
        Self::new(JointLaw::new(source, 1, &indices, MOST_PHASES)?)
    }

    fn new(mut joint: JointLaw) -> Option<Self> {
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
        let bits =
            (2..9).find(|bits| left_out(bits) < 0.004 * joint.rows.len() as f64).unwrap_or(9);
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
        Some(Self { columns, bits, unlikely, phases: joint.phases })
    }

    #[cold]
    fn unlikely(&self, previous: u32, key: u64, slot: usize) -> u32 {
        let Unlikely(rest, table) = &self.unlikely[((previous & ROW_MASK) >> self.bits) as usize];
        // SplitMix64 at the slot's index, so that a slot done twice gets the same bits.
        let word = mix(key.wrapping_add((slot as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
        table.get_or_init(|| Alias::new(rest.iter().copied())).pick(word) as u32
    }

    /// Each lookup waits for the one before. So the block is cut into parts that are walked side by
    /// side from a guessed phase, and each is then redone from its true phase until the two walks meet.
    /// The result is that of one walk through the block.
    pub fn fill(&self, occupancy: &mut Vec<u64>, draws: &mut Draws, counts: &mut Counts) {
        const PARTS: usize = 8;
        const PART: usize = BLOCK / PARTS;
        let mut words = [0; BLOCK / 2];
        draws.fill(&mut words);
        let bits: &[u32; BLOCK] = bytemuck::cast_ref(&words);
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
        for slot in 0..PART {
            for (part, walk) in walks.iter_mut().enumerate() {
                *walk = step(*walk, part * PART + slot);
                counts[part * PART + slot] = *walk;
            }
        }
        for part in 1..PARTS {
            let mut walk = counts[part * PART - 1];
            for (slot, guess) in counts.iter_mut().enumerate().skip(part * PART).take(PART) {
                walk = step(walk, slot);
                if (std::mem::replace(guess, walk) ^ walk) & ROW_MASK == 0 {
                    break;
                }
            }
        }
        occupancy.clone_from(&self.phases[((counts[BLOCK - 1] & ROW_MASK) >> self.bits) as usize]);
        counts.iter_mut().for_each(|outcome| *outcome >>= ROW_BITS);
    }
}
