//! slotq

mod analytic;
mod error;
mod math;
pub mod model;
pub mod results;
mod simulate;

pub use error::Error;
