//! Lindley's recursion q' = max(q + e - c, 0) for a run of slots at once, and the count of how often
//! each pair of queue content q and arrivals e occurs.
//!
//! With S the running sum of c - e, the content is max(q, greatest S so far) - S: two prefix scans.

use super::{InstructionSet, dispatch};

/// Slots in one call of the kernel.
pub const RUN: usize = 256;

/// Where the pair (q, e) is counted.
#[derive(Debug, Clone, Copy)]
pub struct PairLayout {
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

/// The counters of a [`PairLayout`].
pub struct PairCounts {
    layout: PairLayout,
    /// Whole rows of `columns << way_bits` counters, up to the last row that was used.
    cells: Vec<u32>,
}

/// What a scan found, valid only if its extremes fit the layout.
struct Scan {
    last: u32,
    longest_queue: u32,
    most_present: u32,
    widest_column: u32,
}

impl PairCounts {
    pub fn new(layout: PairLayout) -> Self {
        let cells = (u64::from(layout.rows) * u64::from(layout.columns)) << layout.way_bits;
        // These bounds keep every sum in a scan that is accepted below 2^31.
        assert!(cells <= 1 << 22 && layout.servers <= 1 << 20 && layout.fewest <= 1 << 24);
        Self { layout, cells: Vec::new() }
    }

    #[inline]
    fn reach(&mut self, row: u32) {
        let cells = (((row + 1) * self.layout.columns) << self.layout.way_bits) as usize;
        if self.cells.len() < cells {
            self.cells.resize(cells, 0);
        }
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
        self.reach(scan.longest_queue);
        // SAFETY: every row and column was just checked, and `cells` reaches the last row.
        unsafe { count_places(&mut self.cells, places) };
        Some(scan.last.into())
    }

    /// Counts so many slots with one pair, if it has a counter. `slot` chooses among its ways.
    #[inline]
    pub fn count(&mut self, slot: usize, queue: u64, arrivals: u32, slots: u32) -> bool {
        let column = arrivals.wrapping_sub(self.layout.fewest);
        let fits = queue < self.layout.rows.into() && column < self.layout.columns;
        if fits {
            self.reach(queue as u32);
            self.cells[self.layout.place(slot, queue as u32, column) as usize] += slots;
        }
        fits
    }

    /// Hands out each pair that occurred with its count, and clears the counters. Call it at least
    /// every 2^32 - 1 slots.
    pub fn drain(&mut self, mut each: impl FnMut(u64, u64, u64)) {
        let PairLayout { fewest, columns, way_bits, .. } = self.layout;
        for (queue, row) in (0..).zip(self.cells.chunks_exact((columns << way_bits) as usize)) {
            for (arrivals, ways) in (fewest..).zip(row.chunks_exact(1 << way_bits)) {
                let count: u32 = ways.iter().sum();
                if count > 0 {
                    each(queue, arrivals.into(), count.into());
                }
            }
        }
        self.cells.clear();
    }
}

/// Adds 1 to the cell at each place.
///
/// # Safety
///
/// Every place must lie within `cells`.
#[inline(always)]
pub(super) unsafe fn count_places(cells: &mut [u32], places: &[u32]) {
    for sixteen in places.as_chunks::<16>().0 {
        for &place in sixteen {
            // SAFETY: by the caller's promise; a check would double the cost of the hottest loop.
            unsafe { *cells.get_unchecked_mut(place as usize) += 1 };
        }
    }
}

impl PairLayout {
    #[inline(always)]
    fn place(&self, slot: usize, queue: u32, column: u32) -> u32 {
        (queue.wrapping_mul(self.columns).wrapping_add(column) << self.way_bits)
            | (slot as u32 & ((1 << self.way_bits) - 1))
    }
}

fn scan_scalar(
    layout: &PairLayout,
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

    use super::{PairLayout, RUN, Scan};
    use crate::simulate::kernels::scans;

    // Both scans shift zeros in, which is harmless in the maximum as well, since q is at least 0.

    #[target_feature(enable = "avx512f")]
    pub fn scan_avx512(
        layout: &PairLayout,
        queue: u32,
        arrivals: &[u32; RUN],
        places: &mut [u32; RUN],
    ) -> Scan {
        let all = |x: u32| _mm512_set1_epi32(x as i32);
        let zero = _mm512_setzero_si512();
        let ways: __m512i =
            cast(std::array::from_fn::<u32, 16, _>(|slot| layout.place(slot, 0, 0)));
        let (mut carry, mut longest, mut most, mut widest) = (all(queue), zero, zero, zero);
        for (arrivals, places) in
            arrivals.as_chunks::<64>().0.iter().zip(places.as_chunks_mut::<64>().0)
        {
            let arrivals: [__m512i; 4] = cast(*arrivals);
            let mut sums = arrivals;
            for sum in &mut sums {
                *sum = _mm512_sub_epi32(all(layout.servers), *sum);
            }
            scans::scan_avx512(&mut sums, |a, b| _mm512_add_epi32(a, b));
            let mut leads = sums;
            scans::scan_avx512(&mut leads, |a, b| _mm512_max_epi32(a, b));
            for (k, places) in places.as_chunks_mut::<16>().0.iter_mut().enumerate() {
                let after = _mm512_sub_epi32(_mm512_max_epi32(leads[k], carry), sums[k]);
                let queue = _mm512_alignr_epi32::<15>(after, carry);
                carry = _mm512_permutexvar_epi32(all(15), after);
                let column = _mm512_sub_epi32(arrivals[k], all(layout.fewest));
                let cell = _mm512_add_epi32(_mm512_mullo_epi32(queue, all(layout.columns)), column);
                *places =
                    cast(_mm512_or_si512(_mm512_sllv_epi32(cell, all(layout.way_bits)), ways));
                longest = _mm512_max_epu32(longest, queue);
                most = _mm512_max_epu32(most, _mm512_add_epi32(queue, arrivals[k]));
                widest = _mm512_max_epu32(widest, column);
            }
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
        layout: &PairLayout,
        queue: u32,
        arrivals: &[u32; RUN],
        places: &mut [u32; RUN],
    ) -> Scan {
        let all = |x: u32| _mm256_set1_epi32(x as i32);
        let zero = _mm256_setzero_si256();
        let ways: __m256i = cast(std::array::from_fn::<u32, 8, _>(|slot| layout.place(slot, 0, 0)));
        let (mut carry, mut longest, mut most, mut widest) = (all(queue), zero, zero, zero);
        for (arrivals, places) in
            arrivals.as_chunks::<32>().0.iter().zip(places.as_chunks_mut::<32>().0)
        {
            let arrivals: [__m256i; 4] = cast(*arrivals);
            let mut sums = arrivals;
            for sum in &mut sums {
                *sum = _mm256_sub_epi32(all(layout.servers), *sum);
            }
            scans::scan_avx2(&mut sums, |a, b| _mm256_add_epi32(a, b));
            let mut leads = sums;
            scans::scan_avx2(&mut leads, |a, b| _mm256_max_epi32(a, b));
            for (k, places) in places.as_chunks_mut::<8>().0.iter_mut().enumerate() {
                let after = _mm256_sub_epi32(_mm256_max_epi32(leads[k], carry), sums[k]);
                let queue = _mm256_blend_epi32::<1>(
                    _mm256_permutevar8x32_epi32(after, _mm256_setr_epi32(0, 0, 1, 2, 3, 4, 5, 6)),
                    carry,
                );
                carry = _mm256_permutevar8x32_epi32(after, all(7));
                let column = _mm256_sub_epi32(arrivals[k], all(layout.fewest));
                let cell = _mm256_add_epi32(_mm256_mullo_epi32(queue, all(layout.columns)), column);
                *places =
                    cast(_mm256_or_si256(_mm256_sllv_epi32(cell, all(layout.way_bits)), ways));
                longest = _mm256_max_epu32(longest, queue);
                most = _mm256_max_epu32(most, _mm256_add_epi32(queue, arrivals[k]));
                widest = _mm256_max_epu32(widest, column);
            }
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
            let layout = PairLayout {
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
