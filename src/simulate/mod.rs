//! Simulation. Nothing here may use `analytic`: their agreement is the product's evidence.

mod arrivals;
pub(crate) mod direct;
mod doubts;
pub(crate) mod experiment;
pub(crate) mod kernels;
mod queue;
pub(crate) mod rare;
mod sampling;
mod summary;
mod support;
mod tally;
pub(crate) mod trace;
