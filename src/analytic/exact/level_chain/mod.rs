//! Markov chains on levels whose moves differ near the bottom or the top: finite buffers, and servers
//! with phases. They are solved by eliminating the levels from the top, without subtraction, at a
//! cost that is linear in the number of levels.

mod buffer_chain;
mod contents;
mod cost;
mod death_chain;
mod departures;
mod elimination;
mod followers;
mod loss_free;
mod losses;
mod servers;
mod service_starts;
mod stationary;
mod waits;

pub(super) use buffer_chain::BufferChain;
pub(super) use contents::SteadyState;
pub(super) use cost::ChainCost;
pub(super) use death_chain::DeathChain;
pub(super) use servers::Servers;
pub(super) use service_starts::ServiceStarts;

use crate::math::ColumnSparse;
use std::borrow::Cow;
use std::ops::Range;

/// The moves out of one level, into those from `down` lower (or from 0) to `rise` higher.
#[derive(Clone)]
pub(super) struct Row {
    pub rise: usize,
    pub moves: ColumnSparse,
}

pub(super) trait Levels {
    /// The number of states below `level`.
    fn offset(&self, level: usize) -> usize;

    /// The most levels that a move falls.
    fn down(&self) -> usize;

    /// The most levels that a move rises.
    fn up(&self) -> usize;

    fn row(&self, level: usize) -> Cow<'_, Row>;

    /// The levels whose rows are all the same.
    fn regular(&self) -> Range<usize>;

    /// For each state of a level, the probability that its row lacks of 1; empty where that is 0.
    fn absorption(&self, _level: usize) -> &[f64] {
        &[]
    }

    fn states(&self, level: usize) -> Range<usize> {
        self.offset(level)..self.offset(level + 1)
    }

    fn size(&self, level: usize) -> usize {
        self.offset(level + 1) - self.offset(level)
    }

    /// The first state that a move from `level` can reach.
    fn floor(&self, level: usize) -> usize {
        self.offset(level.saturating_sub(self.down()))
    }
}
