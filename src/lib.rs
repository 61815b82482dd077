//! slotq simulates discrete-time multiserver buffers slot by slot, solves the same models exactly, and
//! shows where the two, and any approximation, agree.
//!
//! Load a [`Scenario`](scenario::Scenario) or build a [`Model`](model::Model), give it to a [`Study`], and
//! read the [rows](results::Row) of its [`Results`](results::Results).
//!
//! ```
//! use slotq::Study;
//! use slotq::results::{Kind, Metric, Quantity};
//! use slotq::scenario::Scenario;
//!
//! let scenario = Scenario::parse(
//!     r#"
//!     buffer = { servers = 2 }
//!     source = [{ type = "ibp", count = 16, rate = 0.1, burst_factor = 5 }]
//!     measure = { at = [20] }
//!     "#,
//! )?;
//! let results = Study::new(scenario).seed(7).slots(10_000_000).compare()?;
//! assert!(!results.failed());
//!
//! let (point, tail) = (&results.points[0], Quantity::ccdf(Metric::Delay, 20));
//! let exact = point.row(Kind::Exact, &tail).unwrap();
//! let estimate = point.row(Kind::Estimate, &tail).unwrap();
//! assert!((estimate.value - exact.value).abs() < 4.0 * estimate.standard_error.unwrap());
//! println!("{}", slotq::report::terminal(&results, false));
//! # Ok::<(), slotq::Error>(())
//! ```

#![warn(missing_docs)]

mod analytic;
pub mod campaign;
#[doc(hidden)]
#[cfg(feature = "cli")]
pub mod cli;
pub mod compare;
mod error;
pub mod fit;
mod math;
pub mod model;
mod progress;
pub mod report;
pub mod results;
pub mod scenario;
mod simulate;
mod stats;
mod storage;
mod study;

pub use error::Error;
pub use progress::Monitor;
pub use simulate::Simd;
#[doc(hidden)]
pub use simulate::benchmarks;
pub use study::{Question, Study};
