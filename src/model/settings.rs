//! How long to simulate, and from which seed.

use std::time::Duration;

/// The `[run]` table of a scenario. What is `None` is chosen from the model.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct RunSettings {
    /// The seed of all random streams; 1 by default.
    pub seed: Option<u64>,
    /// Measured slots, over all replications.
    pub slots: Option<u64>,
    /// The number of independent replications; at least 2.
    pub replications: Option<u64>,
    /// Stop when the 95% intervals reach this relative half-width, such as 0.01.
    pub precision: Option<f64>,
    /// Stop after about this long.
    pub time: Option<Duration>,
    /// Slots that each replication runs before it measures.
    pub warmup: Option<u64>,
}
