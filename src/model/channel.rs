//! A shared channel with random access.

use super::error::{ModelError, check_range, probability_vector};
use super::limits;

/// When new packets may first send.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// In the slot after their arrival.
    #[default]
    Free,
    /// Once the collision tree in progress is done.
    Blocked,
}

/// A slotted channel whose collisions are resolved by the stack (tree) algorithm.
///
/// ```
/// use slotq::model::{Access, Channel, Distribution, Model, Source};
///
/// let source = Source::iid(Distribution::poisson(0.25)?);
/// let model = Model::of_channel(Channel::stack(3, Access::Free)?, vec![source])?;
/// assert_eq!(model.channel().unwrap().split().len(), 3);
/// # Ok::<(), slotq::model::ModelError>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Channel {
    pub(crate) split: Vec<f64>,
    pub(crate) access: Access,
}

impl Channel {
    /// Why the settings of a buffer do not apply.
    pub(crate) const NO_QUEUE: &str = "a channel has no queue and no servers: each packet is a station of its own, takes one slot, and stays until it gets through";

    /// With fair splits into so many branches.
    pub fn stack(branches: u64, access: Access) -> Result<Self, ModelError> {
        check_range("branches", branches as f64, 2.0, limits::BRANCHES as f64)?;
        Ok(Self { split: vec![1.0 / branches as f64; branches as usize], access })
    }

    /// With the chance of each branch; the first is served first.
    pub fn biased_stack(split: &[f64], access: Access) -> Result<Self, ModelError> {
        if !(2..=limits::BRANCHES).contains(&split.len()) {
            let cause = format!("`split` has {} entries", split.len());
            let fix = format!("give the chance of each of 2 to {} branches", limits::BRANCHES);
            return Err(ModelError::new("split", cause, fix));
        }
        let split = probability_vector("split", split)?;
        if let Some(branch) = split.iter().position(|p| *p == 0.0) {
            let fix = "give each branch a positive chance";
            return Err(ModelError::new("split", "a branch is never taken", fix).within(branch));
        }
        Ok(Self { split, access })
    }

    /// The chance of each branch.
    pub fn split(&self) -> &[f64] {
        &self.split
    }

    /// When new packets may first send.
    pub fn access(&self) -> Access {
        self.access
    }

    /// H / Q, with H the entropy of the split in nats and Q the branches: the rate at which a large
    /// collision is cleared, but for a small oscillation.
    pub(crate) fn clearing_rate(&self) -> f64 {
        self.split.iter().map(|p| -p * libm::log(*p)).sum::<f64>() / self.split.len() as f64
    }
}
