//! slotq

mod analytic;
mod error;
mod math;
pub mod model;
pub mod results;
pub mod scenario;
mod simulate;

pub use error::Error;
