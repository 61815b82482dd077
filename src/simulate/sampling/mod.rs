//! Random variates. The tables are built here, so seeded output is the same on every platform.

pub(super) mod alias;
mod batches;
mod draws;
mod exponential;
mod sampler;

pub(super) use batches::Sums;
pub(super) use draws::{Draws, Pool, Random};
pub(super) use exponential::exponential;
pub(super) use sampler::Sampler;

/// The probability mass that a table may leave out at its ends. A run of 1e15 slots would not see it.
pub(super) const NEGLIGIBLE: f64 = 1e-24;
