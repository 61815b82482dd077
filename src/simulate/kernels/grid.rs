//! Counts of pairs of small numbers, whose places are worked out in vectors.

use super::lindley::count_places;

/// Pairs whose places are found before any is counted.
const CHUNK: usize = 128;
const MOST_CELLS: usize = 1 << 18;

/// A counter for each row and column, as far as they fit. It must be drained before it has counted 2^32 pairs.
#[derive(Clone)]
pub struct Grid {
    columns: u32,
    /// Each pair has so many counters, used in turn, so that equal pairs need not wait for each other.
    ways: u32,
    /// Whole rows, up to the last that was needed.
    cells: Vec<u32>,
}

impl Grid {
    pub fn new(columns: usize) -> Self {
        Self {
            columns: columns as u32,
            ways: match columns {
                ..=8 => 8,
                9..=32 => 4,
                _ => 1,
            },
            cells: Vec::new(),
        }
    }

    /// Counts the row and column that `pair` makes of each `a` and `b`. Those that have no counter go to `outside`.
    /// Call it within [`InstructionSet::vectorised`](super::InstructionSet::vectorised).
    #[inline(always)]
    pub fn count(
        &mut self,
        [a, b]: [&[u32]; 2],
        pair: impl Fn(u32, u32) -> (u32, u32),
        mut outside: impl FnMut(u32, u32),
    ) {
        let (columns, ways) = (self.columns, self.ways);
        let (width, way_bits) = (columns * ways, ways.ilog2());
        let (mut rows, mut places) = (self.cells.len() as u32 / width, [0; CHUNK]);
        for (a, b) in a.chunks(CHUNK).zip(b.chunks(CHUNK)) {
            let (mut last_row, mut last_column) = (0, 0);
            for (turn, (place, (&a, &b))) in places.iter_mut().zip(a.iter().zip(b)).enumerate() {
                let (row, column) = pair(a, b);
                (last_row, last_column) = (last_row.max(row), last_column.max(column));
                *place = row
                    .wrapping_mul(width)
                    .wrapping_add(column << way_bits | (turn as u32 & (ways - 1)));
            }
            if last_row >= rows {
                rows = last_row.saturating_add(1).min(MOST_CELLS as u32 / width);
                self.cells.resize((rows * width) as usize, 0);
            }
            if last_row < rows && last_column < columns {
                let (whole, rest) = places[..a.len().min(b.len())].as_chunks::<16>();
                // SAFETY: every row and column was just checked, and `cells` has so many rows.
                unsafe { count_places(&mut self.cells, whole.as_flattened()) };
                rest.iter().for_each(|&place| self.cells[place as usize] += 1);
                continue;
            }
            for (&place, (&a, &b)) in places.iter().zip(a.iter().zip(b)) {
                match pair(a, b) {
                    (row, column) if row < rows && column < columns => {
                        self.cells[place as usize] += 1
                    }
                    _ => outside(a, b),
                }
            }
        }
    }

    /// Hands out each row and column that occurred with its count, and clears the counters.
    pub fn drain(&mut self, mut each: impl FnMut(u64, u64, u64)) {
        for (index, ways) in (0..).zip(self.cells.chunks_exact(self.ways as usize)) {
            if let count @ 1.. = ways.iter().sum::<u32>() {
                each(
                    index / u64::from(self.columns),
                    index % u64::from(self.columns),
                    count.into(),
                );
            }
        }
        self.cells.clear();
    }
}
