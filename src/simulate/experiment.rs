//! What a kind of simulation offers to the code that runs it over threads, checkpoints and shards.

use rand::SeedableRng;
use rand_pcg::Pcg64Dxsm;

use crate::Error;
use crate::results::Findings;

/// A simulation made of independent replications.
///
/// The findings may depend only on the seed, the number of replications and the slots of each.
pub(crate) trait Experiment: Sync {
    /// All the state of one replication. Only the engine that stored it reads it again.
    type Replication: Clone + Send;
    /// All that the estimates need of one replication. Every later engine reads it.
    type Tallies;
    /// Replications folded together, in memory that does not grow with their number.
    type Summary: Default;

    fn start(&self, seed: u64, index: u64) -> Self::Replication;

    /// A replication that keeps what another engine measured, and goes on from a new start.
    fn resume(
        &self,
        kept: Self::Tallies,
        seed: u64,
        index: u64,
    ) -> Result<Self::Replication, Error>;

    /// Works in whole, short units until `slots` are measured or `pause` answers true, which is asked
    /// between units. Returns whether the target was reached. The state at a target must not depend
    /// on the targets and pauses before it.
    fn advance(
        &self,
        replication: &mut Self::Replication,
        slots: u64,
        pause: &(dyn Fn() -> bool + Sync),
    ) -> Result<bool, Error>;

    /// Of a replication that was advanced towards `slots`.
    fn tallies(&self, replication: &Self::Replication, slots: u64) -> Result<Self::Tallies, Error>;

    /// Adds a replication. They come in the order of their indices.
    fn absorb(&self, summary: &mut Self::Summary, tallies: &Self::Tallies) -> Result<(), Error>;

    fn conclude(&self, summary: &Self::Summary) -> Findings;
}

/// The generator for one `purpose` within a replication.
///
/// State and increment both come from a hash of all three numbers, since PCG streams that differ only
/// in their increment are correlated. Purposes from 1,000,000 on belong to rare events.
pub(crate) fn stream(seed: u64, replication: u64, purpose: u64) -> Pcg64Dxsm {
    let mut bytes = [0; 32];
    for (word, salt) in bytes.chunks_exact_mut(8).zip(1u64..) {
        let hash = [seed, replication, purpose]
            .iter()
            .fold(salt, |hash, part| mix(mix(hash.wrapping_add(0x9e37_79b9_7f4a_7c15)) ^ part));
        word.copy_from_slice(&hash.to_le_bytes());
    }
    Pcg64Dxsm::from_seed(bytes)
}

/// The finaliser of SplitMix64, a bijection.
pub(crate) fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}
