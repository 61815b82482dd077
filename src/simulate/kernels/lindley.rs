//! Lindley's recursion q' = max(q + e - c, 0) for a run of slots at once, and the count of how often
//! each pair of queue content q and arrivals e occurs.
//!
//! With S the running sum of e - c, the content is S - min(-q, least S so far): two prefix scans.

use super::{InstructionSet, dispatch};

/// Slots in one call of the kernel.
pub const RUN: usize = 256;

/// Where the pair (q, e) is counted.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    pub servers: u32,
    /// The least e that has a column.
    pub fewest: u32,
    pub columns: u32,
    pub rows: u32,
    /// Each pair has 2^this counters, used in turn, so that equal pairs need not wait for each other.
    pub way_bits: u32,
    /// The greatest q + e that loses no packet.
    pub capacity: u32,
}

/// The counters of a [`Layout`].
pub struct PairCounts {
    layout: Layout,
    /// Of length `(rows * columns) << way_bits`.
    cells: Vec<u32>,
    /// No counter is positive from this row on.
    rows_used: u32,
}

/// What a scan found, valid only if its extremes fit the layout.
struct Scan {
    last: u32,
    longest_queue: u32,
    most_present: u32,
    widest_column: u32,
}

impl PairCounts {
    pub fn new(layout: Layout) -> Self {
        let cells = (u64::from(layout.rows) * u64::from(layout.columns)) << layout.way_bits;
        // These bounds keep every sum in a scan that is accepted below 2^31.
        assert!(cells <= 1 << 22 && layout.servers <= 1 << 20 && layout.fewest <= 1 << 24);
        Self { layout, cells: vec![0; cells as usize], rows_used: 0 }
    }

    /// Counts a run of slots that starts with `queue` and returns the content after it. Counts nothing
    /// and returns `None` if a packet would be lost or a pair has no counter.
    #[inline]
    pub fn count_run(
        &mut self,
        set: InstructionSet,
        queue: u64,
        arrivals: &[u32; RUN],
        places: &mut [u32; RUN],
    ) -> Option<u64> {
        let layout = &self.layout;
        let queue = u32::try_from(queue).ok().filter(|queue| *queue < layout.rows)?;
        let scan = dispatch!(
            set,
            scan_avx512 | scan_avx2 | scan_scalar,
            (layout, queue, arrivals, places)
        );
        if scan.widest_column >= layout.columns
            || scan.longest_queue >= layout.rows
            || scan.most_present > layout.capacity
        {
            return None;
        }
        self.rows_used = self.rows_used.max(scan.longest_queue + 1);
        for eight in places.as_chunks::<8>().0 {
            for &place in eight {
                // SAFETY: every row and column was just checked against the layout, which sized `cells`.
                unsafe { *self.cells.get_unchecked_mut(place as usize) += 1 };
            }
        }
        Some(scan.last.into())
    }

    /// Counts one slot, if its pair has a counter.
    #[inline]
    pub fn count(&mut self, slot: usize, queue: u64, arrivals: u32) -> bool {
        let column = arrivals.wrapping_sub(self.layout.fewest);
        let fits = queue < self.layout.rows.into() && column < self.layout.columns;
        if fits {
            self.rows_used = self.rows_used.max(queue as u32 + 1);
            self.cells[self.layout.place(slot, queue as u32, column) as usize] += 1;
        }
        fits
    }

    /// Hands out each pair that occurred with its count, and clears the counters. Call it at least
    /// every 2^32 - 1 slots.
    pub fn drain(&mut self, mut each: impl FnMut(u64, u64, u64)) {
        let Layout { fewest, columns, way_bits, .. } = self.layout;
        for (queue, row) in
            (0..self.rows_used).zip(self.cells.chunks_exact_mut((columns << way_bits) as usize))
        {
            for (arrivals, ways) in (fewest..).zip(row.chunks_exact_mut(1 << way_bits)) {
                let count: u64 =
                    ways.iter_mut().map(|count| u64::from(std::mem::take(count))).sum();
                if count > 0 {
                    each(queue.into(), arrivals.into(), count);
                }
            }
        }
        self.rows_used = 0;
    }
}

impl Layout {
    #[inline(always)]
    fn place(&self, slot: usize, queue: u32, column: u32) -> u32 {
        (queue.wrapping_mul(self.columns).wrapping_add(column) << self.way_bits)
            | (slot as u32 & ((1 << self.way_bits) - 1))
    }
}

fn scan_scalar(
    layout: &Layout,
    mut queue: u32,
    arrivals: &[u32; RUN],
    places: &mut [u32; RUN],
) -> Scan {
    let mut scan = Scan { last: 0, longest_queue: 0, most_present: 0, widest_column: 0 };
    for (slot, (&arrivals, place)) in arrivals.iter().zip(places).enumerate() {
        let (column, present) =
            (arrivals.wrapping_sub(layout.fewest), queue.wrapping_add(arrivals));
        *place = layout.place(slot, queue, column);
        scan.longest_queue = scan.longest_queue.max(queue);
        scan.most_present = scan.most_present.max(present);
        scan.widest_column = scan.widest_column.max(column);
        queue = present.saturating_sub(layout.servers);
    }
    Scan { last: queue, ..scan }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{Layout, RUN, Scan};

    // Both scans shift zeros in, which is harmless in the minimum as well, since -q is at most 0.

    #[target_feature(enable = "avx512f")]
    pub fn scan_avx512(
        layout: &Layout,
        queue: u32,
        arrivals: &[u32; RUN],
        places: &mut [u32; RUN],
    ) -> Scan {
        let all = |x: u32| _mm512_set1_epi32(x as i32);
        let zero = _mm512_setzero_si512();
        let last_lane = |x| _mm512_permutexvar_epi32(all(15), x);
        let ways: __m512i =
            cast(std::array::from_fn::<u32, 16, _>(|slot| layout.place(slot, 0, 0)));
        let (mut carry, mut longest, mut most, mut widest) = (all(queue), zero, zero, zero);
        for (arrivals, places) in
            arrivals.as_chunks::<16>().0.iter().zip(places.as_chunks_mut::<16>().0)
        {
            let arrivals: __m512i = cast(*arrivals);
            let mut sum = _mm512_sub_epi32(arrivals, all(layout.servers));
            sum = _mm512_add_epi32(sum, _mm512_alignr_epi32::<15>(sum, zero));
            sum = _mm512_add_epi32(sum, _mm512_alignr_epi32::<14>(sum, zero));
            sum = _mm512_add_epi32(sum, _mm512_alignr_epi32::<12>(sum, zero));
            sum = _mm512_add_epi32(sum, _mm512_alignr_epi32::<8>(sum, zero));
            let mut least = _mm512_min_epi32(sum, _mm512_alignr_epi32::<15>(sum, zero));
            least = _mm512_min_epi32(least, _mm512_alignr_epi32::<14>(least, zero));
            least = _mm512_min_epi32(least, _mm512_alignr_epi32::<12>(least, zero));
            least = _mm512_min_epi32(least, _mm512_alignr_epi32::<8>(least, zero));
            let afresh = _mm512_sub_epi32(sum, least);
            let queue = _mm512_alignr_epi32::<15>(
                _mm512_max_epi32(afresh, _mm512_add_epi32(sum, carry)),
                carry,
            );
            carry = _mm512_max_epi32(last_lane(afresh), _mm512_add_epi32(last_lane(sum), carry));
            let column = _mm512_sub_epi32(arrivals, all(layout.fewest));
            let cell = _mm512_add_epi32(_mm512_mullo_epi32(queue, all(layout.columns)), column);
            *places = cast(_mm512_or_si512(_mm512_sllv_epi32(cell, all(layout.way_bits)), ways));
            longest = _mm512_max_epu32(longest, queue);
            most = _mm512_max_epu32(most, _mm512_add_epi32(queue, arrivals));
            widest = _mm512_max_epu32(widest, column);
        }
        Scan {
            last: _mm512_cvtsi512_si32(carry) as u32,
            longest_queue: _mm512_reduce_max_epu32(longest),
            most_present: _mm512_reduce_max_epu32(most),
            widest_column: _mm512_reduce_max_epu32(widest),
        }
    }

    #[target_feature(enable = "avx2")]
    pub fn scan_avx2(
        layout: &Layout,
        queue: u32,
        arrivals: &[u32; RUN],
        places: &mut [u32; RUN],
    ) -> Scan {
        let all = |x: u32| _mm256_set1_epi32(x as i32);
        let zero = _mm256_setzero_si256();
        let last_lane = |x| _mm256_permutevar8x32_epi32(x, all(7));
        // Lane 3 in the upper four lanes, zeros in the lower four.
        let across = |x| _mm256_blend_epi32::<0xf0>(zero, _mm256_permutevar8x32_epi32(x, all(3)));
        let ways: __m256i = cast(std::array::from_fn::<u32, 8, _>(|slot| layout.place(slot, 0, 0)));
        let (mut carry, mut longest, mut most, mut widest) = (all(queue), zero, zero, zero);
        for (arrivals, places) in
            arrivals.as_chunks::<8>().0.iter().zip(places.as_chunks_mut::<8>().0)
        {
            let arrivals: __m256i = cast(*arrivals);
            let mut sum = _mm256_sub_epi32(arrivals, all(layout.servers));
            sum = _mm256_add_epi32(sum, _mm256_slli_si256::<4>(sum));
            sum = _mm256_add_epi32(sum, _mm256_slli_si256::<8>(sum));
            sum = _mm256_add_epi32(sum, across(sum));
            let mut least = _mm256_min_epi32(sum, _mm256_slli_si256::<4>(sum));
            least = _mm256_min_epi32(least, _mm256_slli_si256::<8>(least));
            least = _mm256_min_epi32(least, across(least));
            let afresh = _mm256_sub_epi32(sum, least);
            let after = _mm256_max_epi32(afresh, _mm256_add_epi32(sum, carry));
            let queue = _mm256_blend_epi32::<1>(
                _mm256_permutevar8x32_epi32(after, _mm256_setr_epi32(0, 0, 1, 2, 3, 4, 5, 6)),
                carry,
            );
            carry = _mm256_max_epi32(last_lane(afresh), _mm256_add_epi32(last_lane(sum), carry));
            let column = _mm256_sub_epi32(arrivals, all(layout.fewest));
            let cell = _mm256_add_epi32(_mm256_mullo_epi32(queue, all(layout.columns)), column);
            *places = cast(_mm256_or_si256(_mm256_sllv_epi32(cell, all(layout.way_bits)), ways));
            longest = _mm256_max_epu32(longest, queue);
            most = _mm256_max_epu32(most, _mm256_add_epi32(queue, arrivals));
            widest = _mm256_max_epu32(widest, column);
        }
        let top = |x: __m256i| cast::<_, [u32; 8]>(x).into_iter().fold(0, u32::max);
        Scan {
            last: top(carry),
            longest_queue: top(longest),
            most_present: top(most),
            widest_column: top(widest),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::simulate::experiment::stream;

    #[test]
    fn vector_scans_match_the_scalar_twin() {
        let mut random = stream(2, 0, 0);
        let mut accepted = 0;
        for case in 0..2000 {
            let servers = random.random_range(1..9);
            let layout = Layout {
                servers,
                fewest: 0,
                columns: 2 * servers + 1,
                rows: 60,
                way_bits: case % 4,
                capacity: 65,
            };
            let mut arrivals: [u32; RUN] =
                std::array::from_fn(|_| random.random_range(0..=2 * servers));
            if case % 10 == 0 {
                arrivals[random.random_range(0..RUN)] = random.random();
            }
            let queue = random.random_range(0..40);
            let outcomes: Vec<_> = InstructionSet::available()
                .map(|set| {
                    let mut counts = PairCounts::new(layout);
                    (counts.count_run(set, queue, &arrivals, &mut [0; RUN]), counts.cells)
                })
                .collect();
            assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]), "case {case}");
            accepted += u32::from(outcomes[0].0.is_some());
        }
        assert!(
            (200..1800).contains(&accepted),
            "both outcomes must be tried, not {accepted} of 2000"
        );
    }
}
