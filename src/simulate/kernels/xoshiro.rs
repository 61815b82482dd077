//! xoshiro256++ (Blackman and Vigna, *Scrambled Linear Pseudorandom Number Generators*), with
//! several independent generators side by side.

use std::convert::Infallible;

use rand::{Rng, TryRng};
use serde::{Deserialize, Serialize};

use super::{InstructionSet, dispatch};

const LANES: usize = 8;

#[inline(always)]
fn step([a, b, c, d]: [u64; 4]) -> (u64, [u64; 4]) {
    let (ac, bd) = (a ^ c, b ^ d);
    (
        a.wrapping_add(d).rotate_left(23).wrapping_add(a),
        [a ^ bd, b ^ ac, ac ^ (b << 17), bd.rotate_left(45)],
    )
}

/// One generator, for draws that come one at a time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Xoshiro([u64; 4]);

impl Xoshiro {
    pub fn new(seeds: &mut impl Rng) -> Self {
        Self(std::array::from_fn(|_| seeds.next_u64()))
    }
}

impl From<[u64; 4]> for Xoshiro {
    fn from(state: [u64; 4]) -> Self {
        Self(state)
    }
}

impl TryRng for Xoshiro {
    type Error = Infallible;

    #[inline(always)]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        let word;
        (word, self.0) = step(self.0);
        Ok(word)
    }

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.next_u64() >> 32) as u32)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.fill_with(|| self.next_u64() as u8);
        Ok(())
    }
}

type LaneState = [[u64; LANES]; 4];

/// Eight generators, for draws that come by the block.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Lanes(LaneState);

impl Lanes {
    pub fn new(seeds: &mut impl Rng) -> Self {
        Self(std::array::from_fn(|_| std::array::from_fn(|_| seeds.next_u64())))
    }

    /// Fills `words`, whose length is a multiple of 8.
    pub fn fill(&mut self, set: InstructionSet, words: &mut [u64]) {
        let rows = words.as_chunks_mut().0;
        dispatch!(set, fill_avx512 | fill_avx2 | fill_scalar, (&mut self.0, rows));
    }
}

fn fill_scalar(state: &mut LaneState, rows: &mut [[u64; LANES]]) {
    for lane in 0..LANES {
        let mut own = state.map(|part| part[lane]);
        for row in rows.iter_mut() {
            (row[lane], own) = step(own);
        }
        state.iter_mut().zip(own).for_each(|(part, word)| part[lane] = word);
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{LANES, LaneState};

    #[target_feature(enable = "avx512f")]
    pub fn fill_avx512(state: &mut LaneState, rows: &mut [[u64; LANES]]) {
        let [mut a, mut b, mut c, mut d]: [__m512i; 4] = cast(*state);
        for row in rows {
            *row = cast(_mm512_add_epi64(_mm512_rol_epi64::<23>(_mm512_add_epi64(a, d)), a));
            let (ac, bd) = (_mm512_xor_si512(a, c), _mm512_xor_si512(b, d));
            c = _mm512_xor_si512(ac, _mm512_slli_epi64::<17>(b));
            (a, b, d) =
                (_mm512_xor_si512(a, bd), _mm512_xor_si512(b, ac), _mm512_rol_epi64::<45>(bd));
        }
        *state = cast([a, b, c, d]);
    }

    #[target_feature(enable = "avx2")]
    pub fn fill_avx2(state: &mut LaneState, rows: &mut [[u64; LANES]]) {
        let [mut a, mut b, mut c, mut d]: [[__m256i; 2]; 4] = cast(*state);
        for row in rows {
            let mut words = a;
            for half in 0..2 {
                let sum = _mm256_add_epi64(a[half], d[half]);
                words[half] = _mm256_add_epi64(
                    _mm256_or_si256(_mm256_slli_epi64::<23>(sum), _mm256_srli_epi64::<41>(sum)),
                    a[half],
                );
                let (ac, bd) =
                    (_mm256_xor_si256(a[half], c[half]), _mm256_xor_si256(b[half], d[half]));
                c[half] = _mm256_xor_si256(ac, _mm256_slli_epi64::<17>(b[half]));
                (a[half], b[half]) = (_mm256_xor_si256(a[half], bd), _mm256_xor_si256(b[half], ac));
                d[half] = _mm256_or_si256(_mm256_slli_epi64::<45>(bd), _mm256_srli_epi64::<19>(bd));
            }
            *row = cast(words);
        }
        *state = cast([a, b, c, d]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::experiment::stream;

    #[test]
    fn the_generator_gives_the_published_sequence() {
        let mut generator = Xoshiro([1, 2, 3, 4]);
        let words: [u64; 4] = std::array::from_fn(|_| generator.next_u64());
        assert_eq!(words, [41_943_041, 58_720_359, 3_588_806_011_781_223, 3_591_011_842_654_386]);
    }

    #[test]
    fn every_lane_is_that_generator_on_every_instruction_set() {
        for set in InstructionSet::available() {
            let mut lanes = Lanes::new(&mut stream(1, 2, 3));
            let mut twins: Vec<_> =
                (0..LANES).map(|lane| Xoshiro(lanes.0.map(|part| part[lane]))).collect();
            let mut words = [0; 64];
            for _ in 0..3 {
                lanes.fill(set, &mut words);
                assert!(
                    words.iter().enumerate().all(|(i, word)| *word == twins[i % LANES].next_u64()),
                    "{set:?}"
                );
            }
        }
    }
}
