//! The packets that many copies of a Markov source send in a slot, given their moves.

use crate::model::{Distribution, Emission, MarkovSource};
use crate::simulate::sampling::{Draws, Sums};

/// The different batches of a source that can bring packets.
pub(super) struct Emissions {
    pub sums: Vec<Sums>,
    /// For each move, its index in `sums`, or one past the last if it brings nothing.
    pub of_move: Vec<usize>,
}

impl Emissions {
    pub fn new<'a>(source: &'a MarkovSource, copies: u64) -> Self {
        let mut laws: Vec<&Distribution> = Vec::new();
        let mut index = |emission: &'a Emission| match emission {
            Emission::Batch(law) if law.max() != Some(0) => {
                // Looking back over as many laws as there are states finds a repeat by state, and stays quick.
                let recent = laws.len().saturating_sub(source.states());
                Some((recent..laws.len()).find(|&k| laws[k] == law).unwrap_or_else(|| {
                    laws.push(law);
                    laws.len() - 1
                }))
            }
            _ => None,
        };
        let found: Vec<Option<usize>> =
            source.moves.iter().map(|step| index(&step.emission)).collect();
        Self {
            of_move: found.iter().map(|index| index.unwrap_or(laws.len())).collect(),
            sums: laws.iter().map(|law| Sums::new(law, copies, laws.len())).collect(),
        }
    }

    /// Adds the batches of `senders[k]` copies with batch k to one slot, and clears `senders`.
    #[inline(always)]
    pub fn emit(&self, senders: &mut [u64], draws: &mut Draws, count: &mut u32) {
        for (sums, senders) in self.sums.iter().zip(senders.iter_mut()) {
            let packets = sums.draw(std::mem::take(senders), draws);
            draws.add(count, packets);
        }
        senders[self.sums.len()] = 0;
    }
}
