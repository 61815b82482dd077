//! Running sums, Lindley's recursion with a varying number of servers, and the places of nonzero values.

use super::{InstructionSet, dispatch};

/// Replaces each value by `start` plus the sum of the values up to it, modulo 2^32.
#[inline]
pub fn accumulate(set: InstructionSet, start: u32, values: &mut [u32]) {
    dispatch!(set, accumulate_avx2 | accumulate_avx2 | accumulate_scalar, (start, values));
}

/// Replaces each s, a signed number of servers less arrivals, by q' = max(q - s, 0), from `queue` on. Every s and
/// q must be below 2^27 in size.
#[inline]
pub fn reflect(set: InstructionSet, queue: u32, surplus: &mut [u32]) {
    dispatch!(set, reflect_avx2 | reflect_avx2 | reflect_scalar, (queue, surplus));
}

/// Writes the index of each nonzero value to `places`, and returns how many they are. `places` must be at least as
/// long as `values`.
#[inline]
pub fn nonzero(set: InstructionSet, values: &[u32], places: &mut [u16]) -> usize {
    dispatch!(set, nonzero_avx2 | nonzero_avx2 | nonzero_scalar, (values, 0, places))
}

fn accumulate_scalar(mut sum: u32, values: &mut [u32]) {
    for value in values {
        sum = sum.wrapping_add(*value);
        *value = sum;
    }
}

fn reflect_scalar(mut queue: u32, surplus: &mut [u32]) {
    for value in surplus {
        queue = (queue as i32 - *value as i32).max(0) as u32;
        *value = queue;
    }
}

fn nonzero_scalar(values: &[u32], first: usize, places: &mut [u16]) -> usize {
    let mut found = 0;
    for (place, &value) in (first..).zip(values) {
        places[found] = place as u16;
        found += usize::from(value != 0);
    }
    found
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use crate::simulate::kernels::scans::{last_avx2, scan_avx2};

    #[target_feature(enable = "avx2")]
    pub fn accumulate_avx2(start: u32, values: &mut [u32]) {
        let (whole, rest) = values.as_chunks_mut::<16>();
        let mut carry = _mm256_set1_epi32(start as i32);
        for values in whole {
            let mut sums: [__m256i; 2] = cast(*values);
            scan_avx2(&mut sums, |a, b| _mm256_add_epi32(a, b));
            for sum in &mut sums {
                (*sum, carry) =
                    (_mm256_add_epi32(*sum, carry), _mm256_add_epi32(last_avx2(*sum), carry));
            }
            *values = cast(sums);
        }
        super::accumulate_scalar(_mm256_cvtsi256_si32(carry) as u32, rest);
    }

    /// With S the running sum of s, the content is max(q, greatest S so far) - S.
    #[target_feature(enable = "avx2")]
    pub fn reflect_avx2(queue: u32, surplus: &mut [u32]) {
        let (whole, rest) = surplus.as_chunks_mut::<32>();
        let mut carry = _mm256_set1_epi32(queue as i32);
        for values in whole {
            let mut sums: [__m256i; 4] = cast(*values);
            scan_avx2(&mut sums, |a, b| _mm256_add_epi32(a, b));
            let mut leads = sums;
            scan_avx2(&mut leads, |a, b| _mm256_max_epi32(a, b));
            for (sum, lead) in sums.iter_mut().zip(leads) {
                let after = |lead, sum| _mm256_sub_epi32(_mm256_max_epi32(lead, carry), sum);
                (*sum, carry) = (after(lead, *sum), after(last_avx2(lead), last_avx2(*sum)));
            }
            *values = cast(sums);
        }
        super::reflect_scalar(_mm256_cvtsi256_si32(carry) as u32, rest);
    }

    /// For each byte, the positions of its zero bits, and how many they are.
    static ZERO_BITS: ([[u16; 8]; 256], [u8; 256]) = {
        let (mut positions, mut counts, mut index) = ([[0; 8]; 256], [0; 256], 0);
        while index < 256 * 8 {
            let (byte, bit) = (index / 8, index % 8);
            if byte >> bit & 1 == 0 {
                positions[byte][counts[byte] as usize] = bit as u16;
                counts[byte] += 1;
            }
            index += 1;
        }
        (positions, counts)
    };

    #[target_feature(enable = "avx2")]
    pub fn nonzero_avx2(values: &[u32], first: usize, places: &mut [u16]) -> usize {
        let (whole, rest) = values.as_chunks::<8>();
        let (mut found, mut base) = (0, _mm_set1_epi16(first as i16));
        for values in whole {
            let is_zero = _mm256_cmpeq_epi32(cast(*values), _mm256_setzero_si256());
            let mask = usize::from(_mm256_movemask_ps(cast(is_zero)) as u8);
            let own: [u16; 8] = cast(_mm_add_epi16(cast(ZERO_BITS.0[mask]), base));
            places[found..found + 8].copy_from_slice(&own);
            found += usize::from(ZERO_BITS.1[mask]);
            base = _mm_add_epi16(base, _mm_set1_epi16(8));
        }
        found + super::nonzero_scalar(rest, first + 8 * whole.len(), &mut places[found..])
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::simulate::experiment::stream;

    #[test]
    fn vector_kernels_match_their_scalar_twins() {
        let mut random = stream(6, 0, 0);
        for length in 0..300 {
            let spread = [2, 9, 1 << 20][length % 3];
            let values: Vec<u32> =
                (0..length).map(|_| random.random_range(-spread..=spread) as u32).collect();
            let outputs = |set| {
                let (mut sums, mut queues, mut places) =
                    (values.clone(), values.clone(), vec![0; length]);
                accumulate(set, 7, &mut sums);
                reflect(set, 7, &mut queues);
                let found = nonzero(set, &values, &mut places);
                (sums, queues, places[..found].to_vec())
            };
            let all: Vec<_> = InstructionSet::available().map(outputs).collect();
            assert!(all.iter().all(|own| *own == all[all.len() - 1]), "{values:?}");
        }
    }
}
