//! The buffer as a chain: the level is the system content, and a state is a configuration of servers with a
//! phase of the sources.

use super::{Levels, Row, Servers};
use crate::math::{ColumnSparse, Indices, Matrix, MatrixPoly};
use std::borrow::Cow;
use std::ops::Range;

pub struct BufferChain {
    pub servers: Servers,
    pub arrivals: MatrixPoly,
    pub capacity: Option<usize>,
    /// The states below each level, up to that at which all servers are busy.
    offsets: Vec<usize>,
    regular_row: Option<Row>,
}

impl BufferChain {
    pub fn new(servers: Servers, arrivals: MatrixPoly, capacity: Option<usize>) -> Self {
        let mut offsets = vec![0];
        for configurations in &servers.configurations[..servers.count] {
            offsets.push(offsets[offsets.len() - 1] + configurations.len() * arrivals.phases());
        }
        let mut chain = Self { servers, arrivals, capacity, offsets, regular_row: None };
        chain.regular_row =
            chain.regular().next().map(|level| chain.spread(level, &chain.arrivals));
        chain
    }

    /// The highest level of a finite buffer.
    pub fn top(&self) -> usize {
        self.capacity.unwrap_or(0) + self.servers.most_survivors(self.servers.count)
    }

    pub fn queued(&self, level: usize) -> usize {
        level.saturating_sub(self.servers.count)
    }

    /// The free places during a slot that begins on `level`.
    pub fn room(&self, level: usize) -> usize {
        self.capacity.map_or(usize::MAX, |places| places - self.queued(level))
    }

    /// The moves from `level` when the packets that join are given by `accepted`.
    pub(super) fn spread(&self, level: usize, accepted: &MatrixPoly) -> Row {
        let (servers, phases, queued) = (&self.servers, accepted.phases(), self.queued(level));
        let (busy, floor) = (level - queued, self.floor(level));
        let last = level.max(queued + accepted.terms() - 1 + servers.most_survivors(busy));
        // Calls `each(first row, first column, chance, packets)` for each block between configurations.
        let blocks = |each: &mut dyn FnMut(usize, usize, f64, usize)| {
            for (configuration, outcomes) in servers.after_slot[busy].iter().enumerate() {
                for &(survivors, p) in outcomes {
                    let survivors = &servers.survivors[survivors];
                    for count in 0..accepted.terms() {
                        let next = queued + survivors.busy + count;
                        for &(to, chance) in
                            &survivors.joined[next.min(servers.count) - survivors.busy]
                        {
                            each(
                                configuration * phases,
                                self.offset(next) - floor + to * phases,
                                p * chance,
                                count,
                            );
                        }
                    }
                }
            }
        };
        let (mut used, wide) = (vec![false; accepted.wide().cols()], accepted.wide().view());
        Indices::used_in(used.len(), [wide]).mark(&mut used);
        let mut marks = vec![false; self.offset(last + 1) - floor];
        blocks(&mut |_, column, _, count| {
            let used = &used[count * phases..][..phases];
            marks[column..].iter_mut().zip(used).for_each(|(mark, used)| *mark |= used);
        });
        let places = Indices::places(&marks);
        let mut entries = Matrix::zeros(self.size(level), places[marks.len()]);
        blocks(&mut |row, column, chance, count| {
            let term = accepted.term(count);
            if places[column + phases] - places[column] == phases {
                return entries.add_scaled(row, places[column], chance, term);
            }
            for to in (0..phases).filter(|to| used[count * phases + to]) {
                (0..phases).for_each(|i| {
                    entries[(row + i, places[column + to])] += chance * term.row(i)[to]
                });
            }
        });
        Row {
            rise: last - level,
            moves: ColumnSparse { columns: Indices::marked(&marks), entries },
        }
    }
}

impl Levels for BufferChain {
    fn offset(&self, level: usize) -> usize {
        let count = self.servers.count;
        self.offsets[level.min(count)]
            + self.queued(level) * self.servers.configurations[count].len() * self.arrivals.phases()
    }

    fn down(&self) -> usize {
        self.servers.count
    }

    fn up(&self) -> usize {
        (self.arrivals.terms() - 1).min(self.capacity.unwrap_or(usize::MAX))
    }

    fn row(&self, level: usize) -> Cow<'_, Row> {
        match &self.regular_row {
            Some(row) if self.regular().contains(&level) => Cow::Borrowed(row),
            _ => Cow::Owned(self.spread(level, &self.arrivals.capped(self.room(level)))),
        }
    }

    /// No server can fall idle in one slot, and no packet be lost.
    fn regular(&self) -> Range<usize> {
        let count = self.servers.count;
        let highest = |places: usize| {
            (places + count + 2).saturating_sub(self.arrivals.terms()).min(places + 1)
        };
        2 * count..self.capacity.map_or(usize::MAX, highest)
    }
}
