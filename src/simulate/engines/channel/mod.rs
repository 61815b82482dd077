//! The engines of a random-access channel.

mod binomial;
mod counters;
mod stack;

pub(super) use counters::Counters;
pub(super) use stack::Stack;

use super::MOST_PACKETS;
use crate::Error;
use crate::model::{Feature, Features};
use crate::simulate::arrivals::Block;
use crate::simulate::tally::Tally;

const SUPPORTS: Features = Features::TRAFFIC.with(&[
    Feature::Channel,
    Feature::Trace,
    Feature::HeavyTail,
    Feature::Periodic,
    Feature::Overload,
]);

/// Refuses a backlog, or a depth of the stack, that would exhaust the memory.
fn check_size(size: usize) -> Result<(), Error> {
    if size <= MOST_PACKETS {
        return Ok(());
    }
    Err(Error::refused(
        format!(
            "the channel came to hold more than {MOST_PACKETS} packets or unresolved collisions"
        ),
        "lower the arrival rate or the batch size, or make the `split` more even",
    ))
}

/// Tallies the arrivals of the first `slots` slots, and returns their largest total in one slot.
fn tally_arrivals(tally: &mut Tally, block: &Block, slots: usize) -> usize {
    for (counts, class) in block.counts.iter().zip(&mut tally.classes) {
        counts[..slots].iter().for_each(|&count| class.arrivals.record(count.into()));
    }
    if let [counts] = &block.counts[..] {
        return counts[..slots].iter().copied().max().unwrap_or(0) as usize;
    }
    let totals = (0..slots).map(|slot| block.counts.iter().map(|c| u64::from(c[slot])).sum());
    totals.inspect(|&total| tally.all.arrivals.record(total)).max().unwrap_or(0) as usize
}
