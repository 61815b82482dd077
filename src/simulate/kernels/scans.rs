//! Prefix scans within vectors, shifting zeros in.
//!
//! They work on several vectors at once, one step for all before the next: each step waits for the one
//! before, and the processor does not look far enough ahead to find the other vectors by itself.

use std::arch::x86_64::*;

#[inline]
#[target_feature(enable = "avx512f")]
pub fn scan_avx512<const N: usize>(
    vectors: &mut [__m512i; N],
    combine: impl Fn(__m512i, __m512i) -> __m512i,
) {
    let zero = _mm512_setzero_si512();
    for x in &mut *vectors {
        *x = combine(*x, _mm512_alignr_epi32::<15>(*x, zero));
    }
    for x in &mut *vectors {
        *x = combine(*x, _mm512_alignr_epi32::<14>(*x, zero));
    }
    for x in &mut *vectors {
        *x = combine(*x, _mm512_alignr_epi32::<12>(*x, zero));
    }
    for x in vectors {
        *x = combine(*x, _mm512_alignr_epi32::<8>(*x, zero));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn scan_avx2<const N: usize>(
    vectors: &mut [__m256i; N],
    combine: impl Fn(__m256i, __m256i) -> __m256i,
) {
    for x in &mut *vectors {
        *x = combine(*x, _mm256_slli_si256::<4>(*x));
    }
    for x in &mut *vectors {
        *x = combine(*x, _mm256_slli_si256::<8>(*x));
    }
    for x in vectors {
        // Lane 3 in the upper four lanes, zeros in the lower four.
        let across = _mm256_shuffle_epi32::<0xff>(*x);
        *x = combine(*x, _mm256_permute2x128_si256::<0x08>(across, across));
    }
}

/// The last lane in all lanes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn last_avx2(x: __m256i) -> __m256i {
    let across = _mm256_shuffle_epi32::<0xff>(x);
    _mm256_permute2x128_si256::<0x11>(across, across)
}
