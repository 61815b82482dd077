//! Simulation. Nothing here may use `analytic`: their agreement is the product's evidence.
//!
//! A [`Simulation`] knows what one replication does. A [`Driver`] runs many over threads, for as long as
//! a [`Rule`] asks.

mod arrivals;
pub mod benchmarks;
mod control;
mod diagnostics;
mod direct;
mod driver;
pub(crate) mod engine_1;
mod engines;
pub(crate) mod experiment;
mod kernels;
pub(crate) mod rare;
mod sampling;
mod simulation;
mod stopping;
mod summary;
mod tally;
pub(crate) mod trace;
mod warmup;

pub(crate) use driver::{CheckpointStore, Driver, Position, SavedRun};
pub(crate) use kernels::InstructionSet;
pub use kernels::Simd;
pub(crate) use simulation::{Design, Estimates, Pool, Simulation, Snapshot};
pub(crate) use stopping::Rule;
pub(crate) use tally::{Histograms, LossRuns, Sample, Tally};

/// Rises whenever a seed gives other rows, as it does with other costs too, or a replication's state takes another
/// form. A run that another engine stored keeps its tallies, and goes on with fresh streams.
pub(crate) const ENGINE: u32 = 2;
