//! Distributions, sources, the buffer and the channel: validated once, then immutable.

mod buffer;
mod channel;
mod distribution;
mod error;
mod features;
mod interarrival;
mod markov;
mod max_plus;
mod measure;
mod onoff;
mod settings;
mod source;
mod stability;
mod support;
mod system;
mod tables;
mod time_scale;
mod trace;
mod traffic;
mod train;
mod words;
mod working;

pub use buffer::{Buffer, Class, Discipline, Order, Preemption};
pub use channel::{Access, Channel};
pub use distribution::Distribution;
pub(crate) use distribution::Law;
pub use error::ModelError;
pub(crate) use features::{Feature, Features};
pub(crate) use markov::{Emission, MarkovSource, Move};
pub use measure::{Measure, Metric};
pub(crate) use onoff::OnOff;
pub use settings::RunSettings;
pub use source::{ClassRules, Source};
pub(crate) use source::{ClassSettings, Process};
pub(crate) use support::Support;
pub use system::Model;
pub(crate) use trace::{Record, Recording, Records, Trace};
pub(crate) use train::Train;
use working::WorkingServers;

/// Limits on a model's size, well above real use.
pub(crate) mod limits {
    /// States of one source or of a phase-type distribution.
    pub const STATES: usize = 500;
    /// Copies of one source.
    pub const COPIES: u64 = 10_000_000;
    pub const SERVERS: u64 = 1_000_000;
    pub const CAPACITY: u64 = 1_000_000_000_000;
    pub const BRANCHES: usize = 64;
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
