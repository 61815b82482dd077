//! Distributions, sources and the buffer: validated once, then immutable.

mod buffer;
mod distribution;
mod error;
mod markov;
mod measure;
mod onoff;
mod settings;
mod source;
mod tables;
mod trace;
mod traffic;
mod train;
mod words;

pub use buffer::{Buffer, Class, Discipline, Model, Order};
pub use distribution::Distribution;
pub(crate) use distribution::Law;
pub use error::ModelError;
pub(crate) use markov::{Emission, MarkovSource, Move};
pub use measure::{Measure, Metric};
pub(crate) use onoff::OnOff;
pub use settings::RunSettings;
pub(crate) use source::Process;
pub use source::Source;
pub(crate) use trace::{Record, Recording, Records, Trace};
pub(crate) use train::Train;

/// Limits on a model's size, well above real use.
pub(crate) mod limits {
    /// States of one source or of a phase-type distribution.
    pub const STATES: usize = 500;
    /// Copies of one source.
    pub const COPIES: u64 = 10_000_000;
    pub const SERVERS: u64 = 1_000_000;
    pub const CAPACITY: u64 = 1_000_000_000_000;
    pub const CLASSES: usize = 256;
    /// Any value or mean of a distribution.
    pub const VALUE: u64 = 1_000_000_000_000;
    /// The mean of a Poisson, binomial or negative binomial distribution, which are kept as tables.
    pub const TABULATED_MEAN: f64 = 1e7;
    /// Entries in the table of a distribution.
    pub const TABLE: usize = 1 << 22;
    /// The mean number of packets in a slot.
    pub const RATE: f64 = 1e7;
}
