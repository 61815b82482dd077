//! Lindley's recursion two slots at a time, which halves the scans and the counting of [`super::lindley`].
//!
//! Arrivals a and b take the content q to max(q + s, m), with s = a + b - 2c and m = max(b - c, 0). With S the
//! running sum of s, the content is S + max(q, greatest m - S so far). Each triple (q, a, b) is counted.

use std::ops::RangeInclusive;

use super::lindley::{RUN, count_places};
use super::{InstructionSet, dispatch};

const MOST_COLUMNS: u32 = 48;
const MOST_CELLS: u32 = 1 << 18;

/// Where the triples are counted. The vector code needs every number in it to fit 15 bits.
#[derive(Debug, Clone, Copy)]
pub struct TripleLayout {
    servers: u32,
    /// The least arrivals that have a column.
    fewest: u32,
    columns: u32,
    rows: u32,
    /// Counters for each triple, used in turn.
    ways: u32,
}

impl TripleLayout {
    /// `None` if the `arrivals` are too many, or the capacity leaves too few rows in which nothing is lost.
    pub fn new(servers: u64, capacity: u64, arrivals: RangeInclusive<u32>) -> Option<Self> {
        // An odd width spreads the rows over the sets of the cache.
        let (fewest, columns) = (*arrivals.start(), (arrivals.end() - arrivals.start() + 1) | 1);
        if columns > MOST_COLUMNS || fewest > 1 << 14 {
            return None;
        }
        let ways = if columns < 12 { 4 } else { 1 };
        // With fewer rows, most scans would be in vain.
        let safe =
            capacity.checked_sub(2 * u64::from(fewest + columns)).filter(|rows| *rows >= 64)?;
        let rows = safe.min((MOST_CELLS / (columns * columns * ways)).min(1 << 14).into()) as u32;
        Some(Self { servers: servers as u32, fewest, columns, rows, ways })
    }

    /// The distances between the counters of neighbouring q, a and b.
    fn strides(&self) -> [u32; 3] {
        [self.columns * self.columns * self.ways, self.columns * self.ways, self.ways]
    }
}

pub struct TripleCounts {
    layout: TripleLayout,
    /// Whole rows, up to the last that was used.
    cells: Vec<u32>,
}

/// What a scan found, valid only if its extremes fit the layout.
struct Scan {
    last: u32,
    longest_queue: u32,
    widest_column: u32,
}

impl TripleCounts {
    pub fn new(layout: TripleLayout) -> Self {
        Self { layout, cells: Vec::new() }
    }

    /// As [`PairCounts::count_run`](super::lindley::PairCounts::count_run).
    #[inline]
    pub fn count_run(
        &mut self,
        set: InstructionSet,
        queue: u64,
        arrivals: &[u32; RUN],
        places: &mut [u32; RUN],
    ) -> Option<u64> {
        let (layout, places) = (&self.layout, &mut places[..RUN / 2]);
        let queue = u32::try_from(queue).ok().filter(|queue| *queue < layout.rows)?;
        let scan = dispatch!(
            set,
            scan_avx512 | scan_avx2 | scan_scalar,
            (layout, queue, arrivals, places)
        );
        if scan.widest_column >= layout.columns || scan.longest_queue >= layout.rows {
            return None;
        }
        let cells = ((scan.longest_queue + 1) * layout.strides()[0]) as usize;
        if self.cells.len() < cells {
            self.cells.resize(cells, 0);
        }
        // SAFETY: every row and column was just checked, and `cells` reaches the last row.
        unsafe { count_places(&mut self.cells, places) };
        Some(scan.last.into())
    }

    /// Hands out the content, the arrivals and the count of each triple's two slots, and clears the counters.
    /// Call it at least every 2^32 - 1 slots.
    pub fn drain(&mut self, mut each: impl FnMut(u64, u32, u32)) {
        let [row, column, ways] = self.layout.strides().map(|stride| stride as usize);
        for (queue, row) in (0u64..).zip(self.cells.chunks_exact(row)) {
            for (first, column) in (self.layout.fewest..).zip(row.chunks_exact(column)) {
                let total: u32 = column.iter().sum();
                if total == 0 {
                    continue;
                }
                each(queue, first, total);
                let between = (queue + u64::from(first)).saturating_sub(self.layout.servers.into());
                for (second, ways) in (self.layout.fewest..).zip(column.chunks_exact(ways)) {
                    each(between, second, ways.iter().sum());
                }
            }
        }
        self.cells.clear();
    }
}

fn scan_scalar(
    layout: &TripleLayout,
    mut queue: u32,
    arrivals: &[u32; RUN],
    places: &mut [u32],
) -> Scan {
    let (mut longest_queue, mut widest_column, strides) = (0, 0, layout.strides());
    for (turn, (two, place)) in (0..).zip(arrivals.as_chunks::<2>().0.iter().zip(places)) {
        let [first, second] = two.map(|arrivals| arrivals.wrapping_sub(layout.fewest));
        let terms = [queue, first, second].into_iter().zip(strides);
        *place = terms.fold(turn & (layout.ways - 1), |sum, (index, stride)| {
            sum.wrapping_add(index.wrapping_mul(stride))
        });
        (longest_queue, widest_column) =
            (longest_queue.max(queue), widest_column.max(first).max(second));
        queue = two.iter().fold(queue, |queue, arrivals| {
            queue.wrapping_add(*arrivals).saturating_sub(layout.servers)
        });
    }
    Scan { last: queue, longest_queue, widest_column }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{RUN, Scan, TripleLayout};
    use crate::simulate::kernels::scans;

    // A lane takes four slots, as two double steps that compose to one of the same form; each holds the columns
    // of its two slots in 16 bits each. Packing is of the columns and saturates as
    // signed, so a count outside the layout stays outside. The scans shift zeros in, which is harmless in the
    // maximum as well, since q is at least 0.

    #[target_feature(enable = "avx512f,avx512bw")]
    pub fn scan_avx512(
        layout: &TripleLayout,
        queue: u32,
        arrivals: &[u32; RUN],
        places: &mut [u32],
    ) -> Scan {
        let all = |x: u32| _mm512_set1_epi32(x as i32);
        let zero = _mm512_setzero_si512();
        let fewest = all(layout.fewest);
        let (strides, excess) = (layout.strides(), layout.fewest.wrapping_sub(layout.servers));
        let ways: __m512i =
            cast(std::array::from_fn::<u32, 16, _>(|turn| turn as u32 & (layout.ways - 1)));
        let (mut carry, mut longest, mut widest) = (all(queue), zero, zero);
        let pack =
            |a, b| _mm512_packs_epi32(_mm512_sub_epi32(a, fewest), _mm512_sub_epi32(b, fewest));
        let gain = |two| {
            _mm512_add_epi32(_mm512_madd_epi16(two, all(0x1_0001)), all(excess.wrapping_mul(2)))
        };
        let least = |two| {
            _mm512_max_epi32(_mm512_add_epi32(_mm512_srli_epi32::<16>(two), all(excess)), zero)
        };
        let two_steps =
            |queue, two| _mm512_max_epi32(_mm512_add_epi32(queue, gain(two)), least(two));
        for (arrivals, places) in
            arrivals.as_chunks::<256>().0.iter().zip(places.as_chunks_mut::<128>().0)
        {
            let arrivals: [[__m512i; 4]; 4] = cast(*arrivals);
            let (mut columns, mut sums, mut leads) = ([[zero; 2]; 4], [zero; 4], [zero; 4]);
            for (k, [a, b, c, d]) in arrivals.into_iter().enumerate() {
                let (low, high) = (pack(a, b), pack(c, d));
                let evens =
                    _mm512_setr_epi32(0, 4, 8, 12, 2, 6, 10, 14, 16, 20, 24, 28, 18, 22, 26, 30);
                columns[k] = [
                    _mm512_permutex2var_epi32(low, evens, high),
                    _mm512_permutex2var_epi32(low, _mm512_add_epi32(evens, all(1)), high),
                ];
                sums[k] = _mm512_add_epi32(gain(columns[k][0]), gain(columns[k][1]));
            }
            scans::scan_avx512(&mut sums, |a, b| _mm512_add_epi32(a, b));
            for (k, lead) in leads.iter_mut().enumerate() {
                *lead = _mm512_sub_epi32(two_steps(least(columns[k][0]), columns[k][1]), sums[k]);
            }
            scans::scan_avx512(&mut leads, |a, b| _mm512_max_epi32(a, b));
            for (k, places) in
                places.as_chunks_mut::<16>().0.as_chunks_mut::<2>().0.iter_mut().enumerate()
            {
                let after = _mm512_add_epi32(sums[k], _mm512_max_epi32(leads[k], carry));
                let first = _mm512_alignr_epi32::<15>(after, carry);
                carry = _mm512_permutexvar_epi32(all(15), after);
                for (half, queue) in
                    [first, two_steps(first, columns[k][0])].into_iter().enumerate()
                {
                    let within =
                        _mm512_madd_epi16(columns[k][half], all(strides[2] << 16 | strides[1]));
                    places[half] = cast(_mm512_add_epi32(
                        _mm512_madd_epi16(queue, all(strides[0])),
                        _mm512_add_epi32(within, ways),
                    ));
                    (longest, widest) = (
                        _mm512_max_epu32(longest, queue),
                        _mm512_max_epu16(widest, columns[k][half]),
                    );
                }
            }
        }
        let widest = _mm512_max_epu16(widest, _mm512_slli_epi32::<16>(widest));
        Scan {
            last: _mm512_cvtsi512_si32(carry) as u32,
            longest_queue: _mm512_reduce_max_epu32(longest),
            widest_column: _mm512_reduce_max_epu32(widest) >> 16,
        }
    }

    #[target_feature(enable = "avx2")]
    pub fn scan_avx2(
        layout: &TripleLayout,
        queue: u32,
        arrivals: &[u32; RUN],
        places: &mut [u32],
    ) -> Scan {
        let all = |x: u32| _mm256_set1_epi32(x as i32);
        let zero = _mm256_setzero_si256();
        let fewest = all(layout.fewest);
        let (strides, excess) = (layout.strides(), layout.fewest.wrapping_sub(layout.servers));
        let ways: __m256i =
            cast(std::array::from_fn::<u32, 8, _>(|turn| turn as u32 & (layout.ways - 1)));
        let (mut carry, mut longest, mut widest) = (all(queue), zero, zero);
        let pack =
            |a, b| _mm256_packs_epi32(_mm256_sub_epi32(a, fewest), _mm256_sub_epi32(b, fewest));
        let gain = |two| {
            _mm256_add_epi32(_mm256_madd_epi16(two, all(0x1_0001)), all(excess.wrapping_mul(2)))
        };
        let least = |two| {
            _mm256_max_epi32(_mm256_add_epi32(_mm256_srli_epi32::<16>(two), all(excess)), zero)
        };
        let two_steps =
            |queue, two| _mm256_max_epi32(_mm256_add_epi32(queue, gain(two)), least(two));
        for (arrivals, places) in
            arrivals.as_chunks::<64>().0.iter().zip(places.as_chunks_mut::<32>().0)
        {
            let arrivals: [[__m256i; 4]; 2] = cast(*arrivals);
            let (mut columns, mut sums, mut leads) = ([[zero; 2]; 2], [zero; 2], [zero; 2]);
            for (k, [a, b, c, d]) in arrivals.into_iter().enumerate() {
                let (low, high) = (pack(a, b), pack(c, d));
                let (low, high, order) =
                    (cast(low), cast(high), _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
                columns[k] = [
                    _mm256_permutevar8x32_epi32(
                        cast(_mm256_shuffle_ps::<0b10_00_10_00>(low, high)),
                        order,
                    ),
                    _mm256_permutevar8x32_epi32(
                        cast(_mm256_shuffle_ps::<0b11_01_11_01>(low, high)),
                        order,
                    ),
                ];
                sums[k] = _mm256_add_epi32(gain(columns[k][0]), gain(columns[k][1]));
            }
            scans::scan_avx2(&mut sums, |a, b| _mm256_add_epi32(a, b));
            for (k, lead) in leads.iter_mut().enumerate() {
                *lead = _mm256_sub_epi32(two_steps(least(columns[k][0]), columns[k][1]), sums[k]);
            }
            scans::scan_avx2(&mut leads, |a, b| _mm256_max_epi32(a, b));
            for (k, places) in
                places.as_chunks_mut::<8>().0.as_chunks_mut::<2>().0.iter_mut().enumerate()
            {
                let after = _mm256_add_epi32(sums[k], _mm256_max_epi32(leads[k], carry));
                let first = _mm256_blend_epi32::<1>(
                    _mm256_permutevar8x32_epi32(after, _mm256_setr_epi32(0, 0, 1, 2, 3, 4, 5, 6)),
                    carry,
                );
                carry = _mm256_permutevar8x32_epi32(after, all(7));
                for (half, queue) in
                    [first, two_steps(first, columns[k][0])].into_iter().enumerate()
                {
                    let within =
                        _mm256_madd_epi16(columns[k][half], all(strides[2] << 16 | strides[1]));
                    places[half] = cast(_mm256_add_epi32(
                        _mm256_madd_epi16(queue, all(strides[0])),
                        _mm256_add_epi32(within, ways),
                    ));
                    (longest, widest) = (
                        _mm256_max_epu32(longest, queue),
                        _mm256_max_epu16(widest, columns[k][half]),
                    );
                }
            }
        }
        Scan {
            last: _mm256_cvtsi256_si32(carry) as u32,
            longest_queue: cast::<_, [u32; 8]>(longest).into_iter().fold(0, u32::max),
            widest_column: cast::<_, [u16; 16]>(widest).into_iter().fold(0, u16::max).into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::RngExt;

    use super::*;
    use crate::simulate::experiment::stream;

    #[test]
    fn every_instruction_set_counts_the_slots_of_the_plain_recursion() {
        let (mut random, mut accepted) = (stream(4, 0, 0), 0);
        for case in 0..1000 {
            let (fewest, half): (u32, u32) =
                (random.random_range(0..3) * 7, random.random_range(1..9));
            let servers = u64::from(fewest + half);
            let layout = TripleLayout::new(servers, 130, fewest..=fewest + 2 * half).unwrap();
            let mut arrivals: [u32; RUN] =
                std::array::from_fn(|_| fewest + random.random_range(0..=2 * half));
            if case % 5 == 0 {
                let outlier = [0, 1 << 16, (1 << 16) + fewest, 1 << 30, u32::MAX][case / 5 % 5];
                arrivals[random.random_range(0..RUN)] = outlier;
            }
            let first = random.random_range(0..20);
            let (mut queue, mut pairs) = (first, BTreeMap::new());
            for &batch in &arrivals {
                *pairs.entry((queue, batch)).or_insert(0) += 1;
                queue = (queue + u64::from(batch)).saturating_sub(servers);
            }
            let loses = pairs.keys().any(|&(queue, batch)| queue + u64::from(batch) > 130);
            for set in InstructionSet::available() {
                let (mut counts, mut found) = (TripleCounts::new(layout), BTreeMap::new());
                let last = counts.count_run(set, first, &arrivals, &mut [0; RUN]);
                counts.drain(|queue, batch, slots| {
                    *found.entry((queue, batch)).or_insert(0) += slots
                });
                found.retain(|_, slots| *slots > 0);
                assert!(
                    last.map_or(found.is_empty(), |last| !loses && last == queue && found == pairs),
                    "case {case}, {set}"
                );
                accepted += usize::from(last.is_some());
            }
        }
        let share = accepted / InstructionSet::available().count();
        assert!((200..900).contains(&share), "both outcomes must be tried, not {share} of 1000");
    }
}
