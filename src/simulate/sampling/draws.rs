//! The random bits of one source.

use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::simulate::kernels::InstructionSet;
use crate::simulate::kernels::xoshiro::{Lanes, Xoshiro};

const WORDS: usize = 512;
/// The most 16-bit draws that can be taken at once.
const SHORTS: usize = 4 * WORDS;

/// The generators, which are all that lasts from one block to the next.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Random {
    lanes: Lanes,
    pub single: Xoshiro,
}

impl Random {
    pub fn new(seeds: &mut impl Rng) -> Self {
        Self { lanes: Lanes::new(seeds), single: Xoshiro::new(seeds) }
    }
}

/// Room for bits made in advance.
#[repr(align(64))]
pub struct Pool([u64; WORDS]);

impl Default for Pool {
    fn default() -> Self {
        Self([0; WORDS])
    }
}

/// The bits for one block. What is left over at its end is dropped.
pub struct Draws<'a> {
    pub set: InstructionSet,
    random: &'a mut Random,
    pool: &'a mut Pool,
    used: usize,
    /// Set once more packets came in a slot than a block can hold.
    pub overflowed: bool,
}

impl<'a> Draws<'a> {
    /// The most packets of one class in one slot. The margin to 2^32 lets small terms go unchecked.
    pub const MOST: u64 = 1 << 30;

    pub fn new(set: InstructionSet, random: &'a mut Random, pool: &'a mut Pool) -> Self {
        Self { set, random, pool, used: SHORTS, overflowed: false }
    }

    #[inline(always)]
    pub fn single(&mut self) -> &mut Xoshiro {
        &mut self.random.single
    }

    /// So many 16-bit draws, and the generator that settles their ties.
    #[inline(always)]
    pub fn shorts(&mut self, count: usize) -> (&[u16], &mut Xoshiro) {
        if self.used + count > SHORTS {
            self.random.lanes.fill(self.set, &mut self.pool.0);
            self.used = 0;
        }
        self.used += count;
        (&bytemuck::cast_slice(&self.pool.0)[self.used - count..self.used], &mut self.random.single)
    }

    pub fn fill(&mut self, words: &mut [u64]) {
        self.random.lanes.fill(self.set, words);
    }

    /// Adds packets to a slot's count, and notes if they do not fit.
    #[inline(always)]
    pub fn add(&mut self, count: &mut u32, packets: u64) {
        let sum = packets.saturating_add((*count).into());
        self.overflowed |= sum > Self::MOST;
        *count = sum.min(Self::MOST) as u32;
    }
}
