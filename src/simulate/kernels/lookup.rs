//! Alias-table lookups with 16 random bits each.
//!
//! A draw's low bits choose a column, whose entry holds a threshold in its high bits and the alias in
//! its low bits. The outcome is then the low bits of the smaller of draw and entry. When their high
//! bits are equal the draw settles nothing, and the caller decides with more bits.

use super::{InstructionSet, dispatch};

/// Adds `first` plus each draw's outcome to `sums`. `entries` has 64, 128 or 256 columns, and
/// `tie` is called in order of position.
#[inline]
pub fn add_outcomes(
    set: InstructionSet,
    entries: &[u16],
    first: u32,
    draws: &[u16],
    sums: &mut [u32],
    tie: &mut dyn FnMut() -> u32,
) {
    assert_eq!(draws.len(), sums.len());
    dispatch!(set, add_avx512 | add_avx2 | add_scalar, (entries, first, draws, sums, tie));
}

/// The outcome of one draw, or `None` for a tie.
#[inline(always)]
pub fn outcome(entries: &[u16], draw: u16) -> Option<u32> {
    let mask = entries.len() - 1;
    let entry = entries[usize::from(draw) & mask];
    (usize::from(entry ^ draw) > mask).then_some(u32::from(entry.min(draw)) & mask as u32)
}

fn add_scalar(
    entries: &[u16],
    first: u32,
    draws: &[u16],
    sums: &mut [u32],
    tie: &mut dyn FnMut() -> u32,
) {
    for (sum, &draw) in sums.iter_mut().zip(draws) {
        *sum = sum
            .wrapping_add(outcome(entries, draw).map_or_else(&mut *tie, |outcome| first + outcome));
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    /// The vector code added an outcome at the tied positions too; this puts the right one in its place.
    #[cold]
    fn settle(
        mut ties: u32,
        entries: &[u16],
        first: u32,
        draws: &[u16],
        sums: &mut [u32],
        tie: &mut dyn FnMut() -> u32,
    ) {
        let mask = entries.len() - 1;
        while ties != 0 {
            let at = ties.trailing_zeros() as usize;
            let added = first
                + (u32::from(entries[usize::from(draws[at]) & mask].min(draws[at])) & mask as u32);
            sums[at] = sums[at].wrapping_sub(added).wrapping_add(tie());
            ties &= ties - 1;
        }
    }

    #[target_feature(enable = "avx512f,avx512bw")]
    pub fn add_avx512(
        entries: &[u16],
        first: u32,
        draws: &[u16],
        sums: &mut [u32],
        tie: &mut dyn FnMut() -> u32,
    ) {
        match entries.len() {
            64 => add_from::<2>(entries, first, draws, sums, tie),
            128 => add_from::<4>(entries, first, draws, sums, tie),
            _ => add_from::<8>(entries, first, draws, sums, tie),
        }
    }

    /// From a table that fills so many registers.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw")]
    fn add_from<const PARTS: usize>(
        entries: &[u16],
        first: u32,
        draws: &[u16],
        sums: &mut [u32],
        tie: &mut dyn FnMut() -> u32,
    ) {
        let parts: &[[u16; 32]] = &entries.as_chunks().0[..PARTS];
        let (mask, base) =
            (_mm512_set1_epi16(entries.len() as i16 - 1), _mm512_set1_epi32(first as i32));
        for (draws, sums) in draws.chunks(32).zip(sums.chunks_mut(32)) {
            let live = u32::MAX >> (32 - draws.len());
            // SAFETY: `live` masks off every lane past the end of `draws`.
            let draw = unsafe { _mm512_maskz_loadu_epi16(live, draws.as_ptr().cast()) };
            let pair =
                |k: usize| _mm512_permutex2var_epi16(cast(parts[k]), draw, cast(parts[k + 1]));
            let by_bit = |bit, low, high| {
                _mm512_mask_blend_epi16(
                    _mm512_test_epi16_mask(draw, _mm512_set1_epi16(bit)),
                    low,
                    high,
                )
            };
            let entry = match parts.len() {
                2 => pair(0),
                4 => by_bit(64, pair(0), pair(2)),
                _ => by_bit(128, by_bit(64, pair(0), pair(2)), by_bit(64, pair(4), pair(6))),
            };
            let outcome = _mm512_and_si512(_mm512_min_epu16(draw, entry), mask);
            let halves = [_mm512_castsi512_si256(outcome), _mm512_extracti64x4_epi64::<1>(outcome)];
            for (k, half) in halves.into_iter().enumerate() {
                let (place, live) =
                    (sums.as_mut_ptr().wrapping_add(16 * k).cast(), (live >> (16 * k)) as u16);
                let value = _mm512_add_epi32(_mm512_cvtepu16_epi32(half), base);
                // SAFETY: `sums` is as long as `draws`, so `live` masks off every lane past its end.
                unsafe {
                    _mm512_mask_storeu_epi32(
                        place,
                        live,
                        _mm512_add_epi32(_mm512_maskz_loadu_epi32(live, place), value),
                    )
                };
            }
            let ties = _mm512_mask_cmple_epu16_mask(live, _mm512_xor_si512(draw, entry), mask);
            if ties != 0 {
                settle(ties, entries, first, draws, sums, tie);
            }
        }
    }

    #[target_feature(enable = "avx2")]
    pub fn add_avx2(
        entries: &[u16],
        first: u32,
        draws: &[u16],
        sums: &mut [u32],
        tie: &mut dyn FnMut() -> u32,
    ) {
        let (mask, base) =
            (_mm256_set1_epi16(entries.len() as i16 - 1), _mm256_set1_epi32(first as i32));
        let (whole_draws, last_draws) = draws.as_chunks::<16>();
        let (whole_sums, last_sums) = sums.as_chunks_mut::<16>();
        let rows: &[[u16; 8]] = entries.as_chunks().0;
        for (draws, sums) in whole_draws.iter().zip(whole_sums) {
            let draw: __m256i = cast(*draws);
            let entry = if let Ok(rows) = <&[[u16; 8]; 8]>::try_from(rows) {
                // A byte shuffle picks among 8 entries; three more bits of the draw pick among the rows.
                let bytes = _mm256_mullo_epi16(
                    _mm256_and_si256(draw, _mm256_set1_epi16(7)),
                    _mm256_set1_epi16(0x0202),
                );
                let bytes = _mm256_add_epi16(bytes, _mm256_set1_epi16(0x0100));
                let row = |k: usize| {
                    _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(cast(rows[k])), bytes)
                };
                let is_set = |bit| {
                    _mm256_cmpeq_epi16(
                        _mm256_and_si256(draw, _mm256_set1_epi16(bit)),
                        _mm256_set1_epi16(bit),
                    )
                };
                let two = |k| _mm256_blendv_epi8(row(k), row(k + 1), is_set(8));
                let four = |k| _mm256_blendv_epi8(two(k), two(k + 2), is_set(16));
                _mm256_blendv_epi8(four(0), four(4), is_set(32))
            } else {
                cast(std::array::from_fn::<u16, 16, _>(|k| {
                    entries[usize::from(draws[k]) & (entries.len() - 1)]
                }))
            };
            let [low, high]: [__m128i; 2] =
                cast(_mm256_and_si256(_mm256_min_epu16(draw, entry), mask));
            let [a, b]: [__m256i; 2] = cast(*sums);
            let add = |sum, outcome| {
                _mm256_add_epi32(sum, _mm256_add_epi32(_mm256_cvtepu16_epi32(outcome), base))
            };
            *sums = cast([add(a, low), add(b, high)]);
            let tied = _mm256_cmpeq_epi16(
                _mm256_andnot_si256(mask, _mm256_xor_si256(draw, entry)),
                _mm256_setzero_si256(),
            );
            if _mm256_movemask_epi8(tied) != 0 {
                let [low, high]: [__m128i; 2] = cast(tied);
                settle(
                    _mm_movemask_epi8(_mm_packs_epi16(low, high)) as u32,
                    entries,
                    first,
                    draws,
                    sums,
                    tie,
                );
            }
        }
        super::add_scalar(entries, first, last_draws, last_sums, tie);
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::simulate::experiment::stream;

    #[test]
    fn vector_lookups_match_the_scalar_twin() {
        let mut random = stream(1, 0, 0);
        for case in 0..600 {
            let entries: Vec<u16> = (0..64 << (case % 3)).map(|_| random.random()).collect();
            let draws: Vec<u16> = (0..case).map(|_| random.random()).collect();
            let sums: Vec<Vec<u32>> = InstructionSet::available()
                .map(|set| {
                    let (mut sums, mut ties) = (vec![7; draws.len()], 1000..);
                    add_outcomes(set, &entries, 5, &draws, &mut sums, &mut || ties.next().unwrap());
                    sums
                })
                .collect();
            assert!(sums.iter().all(|other| *other == sums[sums.len() - 1]), "case {case}");
        }
    }
}
