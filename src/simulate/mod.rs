//! Simulation. Nothing here may use `analytic`: their agreement is the product's evidence.

pub(crate) mod experiment;
