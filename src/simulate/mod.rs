//! Simulation. Nothing here may use `analytic`: their agreement is the product's evidence.
//!
//! A [`Simulation`] knows what one replication does. A [`Driver`] runs many over threads, for as long as
//! a [`Rule`] asks.

mod arrivals;
pub mod benchmarks;
mod direct;
mod doubts;
mod driver;
pub(crate) mod experiment;
mod kernels;
mod queue;
mod rare;
mod sampling;
mod simulation;
mod stopping;
mod summary;
mod tally;
pub(crate) mod trace;

pub(crate) use driver::{Driver, Keeper, Position, Run};
pub(crate) use kernels::InstructionSet;
pub use kernels::Simd;
pub(crate) use simulation::{Design, Estimates, Pool, Simulation};
pub(crate) use stopping::Rule;

/// Changes whenever a seed gives other rows, as it does with other costs too, since a checkpoint can then no longer be continued.
pub(crate) const ENGINE: u32 = 1;
