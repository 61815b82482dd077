//! slotq

mod analytic;
pub mod compare;
mod error;
pub mod fit;
mod math;
pub mod model;
pub mod report;
pub mod results;
pub mod scenario;
mod simulate;
mod stats;

pub use error::Error;
