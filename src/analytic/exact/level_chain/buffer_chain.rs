//! The buffer as a chain: the level is the system content, and a state is a configuration of servers with a
//! phase of the sources.

use super::super::limits::{self, Refusal};
use super::super::wiener_hopf::Walk;
use super::{Levels, Row, Servers};
use crate::math::{Matrix, MatrixPoly};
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
    /// Refuses a chain that is too large, and otherwise gives the operations that it needs.
    pub fn estimate_cost(
        phases: f64,
        terms: f64,
        servers: u64,
        service_phases: usize,
        capacity: Option<u64>,
    ) -> Result<f64, Refusal> {
        let (configurations, count) =
            (Servers::full_configurations(servers, service_phases), servers as f64);
        let (size, terms) = (
            configurations * phases,
            terms.min(capacity.map_or(f64::INFINITY, |places| places as f64 + 1.0)),
        );
        let levels = capacity.map_or(2.0 * count, |places| places as f64 + count);
        let each =
            (terms * count.min(levels) + 3.0) * 2.0 * size * size * (size + 8.0) + 3000.0 * terms;
        let work = levels * each + capacity.map_or(Walk::work(size, terms + count, count), |_| 0.0);
        let row = size * size * (terms + 2.0 * count);
        let kept = 2.0 * (levels * terms).sqrt().min(levels / 2.0) * (count + 1.0) * size * size;
        let tables = Servers::full_configurations(servers, service_phases + 1)
            * (service_phases as f64 + 30.0);
        let entries = row.max(kept / 2.0).max(levels * (size + 8.0)).max(tables);
        limits::check_cost(work, entries, || match capacity {
            Some(places) => format!("{places} places with {} at each", limits::many(size, "state")),
            None => format!("{} of the sources and the servers", limits::many(size, "state")),
        })?;
        Ok(work)
    }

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
        let mut moves = Matrix::zeros(self.size(level), self.offset(last + 1) - floor);
        for (configuration, outcomes) in servers.after_slot[busy].iter().enumerate() {
            for &(survivors, p) in outcomes {
                let survivors = &servers.survivors[survivors];
                for count in 0..accepted.terms() {
                    let next = queued + survivors.busy + count;
                    for &(next_configuration, chance) in
                        &survivors.joined[next.min(servers.count) - survivors.busy]
                    {
                        let column = self.offset(next) - floor + next_configuration * phases;
                        moves.add_scaled(
                            configuration * phases,
                            column,
                            p * chance,
                            accepted.term(count),
                        );
                    }
                }
            }
        }
        Row { rise: last - level, moves }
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
