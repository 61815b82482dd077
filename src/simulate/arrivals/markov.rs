//! Copies of a Markov source, by whichever of three methods is fastest.

use serde::{Deserialize, Serialize};

use super::Counts;
use super::chain::Chain;
use super::occupancy::Occupancy;
use super::switching::Switching;
use crate::model::{Distribution, Emission, MarkovSource};
use crate::simulate::sampling::{Draws, Sums};

enum Method {
    /// The copies together are one chain, with a table for each of its phases.
    Chain(Chain),
    /// One copy of a marked source: the chain's "batch" indexes these lists of classes.
    Marked(Chain, Vec<Vec<usize>>),
    Occupancy(Occupancy),
    Switching(Switching),
}

pub struct Markov {
    method: Method,
    copies: u64,
    stationary: Split,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MarkovState {
    /// Copies in each state.
    pub(super) occupancy: Vec<u64>,
    /// For [`Switching`]: slots from the start of the next block to the next switch.
    pub(super) next_switch: f64,
}

impl Markov {
    /// `None` for a marked source that must be followed copy by copy.
    pub fn new(source: &MarkovSource, copies: u64) -> Option<Self> {
        let method = if matches!(source.moves[0].emission, Emission::Packets(_)) {
            let lists = source.moves.iter().filter_map(|step| match &step.emission {
                Emission::Packets(classes) => Some(classes.clone()),
                Emission::Batch(_) => None,
            });
            Method::Marked(
                (copies == 1).then(|| Chain::of_moves(source)).flatten()?,
                lists.collect(),
            )
        } else {
            let switching = Switching::cost(source, copies);
            match (switching > Chain::COST).then(|| Chain::of_batches(source, copies)).flatten() {
                Some(chain) => Method::Chain(chain),
                None if switching < Occupancy::cost(source, copies) => {
                    Method::Switching(Switching::new(source, copies))
                }
                None => Method::Occupancy(Occupancy::new(source, copies)),
            }
        };
        Some(Self {
            method,
            copies,
            stationary: Split::new(&source.stationary, copies, source.states()),
        })
    }

    pub fn cost(&self) -> f64 {
        match &self.method {
            Method::Chain(_) => Chain::COST,
            Method::Marked(..) => 4.0 * Chain::COST,
            Method::Occupancy(method) => method.cost,
            Method::Switching(method) => method.cost,
        }
    }

    pub fn start(&self, draws: &mut Draws) -> MarkovState {
        let mut occupancy = vec![0; self.stationary.parts()];
        self.stationary.deal(self.copies, draws, |state, copies| occupancy[state] = copies);
        let next_switch = match &self.method {
            Method::Switching(method) => method.first_switch(&occupancy, draws),
            _ => 0.0,
        };
        MarkovState { occupancy, next_switch }
    }

    /// `counts` starts at zero.
    pub fn fill(
        &self,
        state: &mut MarkovState,
        draws: &mut Draws,
        counts: &mut [Counts],
        marks: &mut Vec<u8>,
    ) {
        match &self.method {
            Method::Chain(chain) => chain.fill(&mut state.occupancy, draws, &mut counts[0]),
            Method::Marked(chain, lists) => {
                let mut moves = counts[0];
                chain.fill(&mut state.occupancy, draws, &mut moves);
                for (slot, &step) in moves.iter().enumerate() {
                    for &class in &lists[step as usize] {
                        counts[class][slot] += 1;
                        marks.push(class as u8);
                    }
                }
            }
            Method::Occupancy(method) => method.fill(&mut state.occupancy, draws, &mut counts[0]),
            Method::Switching(method) => method.fill(state, draws, &mut counts[0]),
        }
    }
}

/// A multinomial draw, as a binomial one for each part in turn.
pub(super) struct Split {
    /// The less likely parts first, so that no conditional probability is rounded to 1.
    steps: Vec<(usize, Sums)>,
    likeliest: usize,
}

impl Split {
    pub fn new(p: &[f64], most: u64, siblings: usize) -> Self {
        let mut order: Vec<usize> = (0..p.len()).collect();
        order.sort_by(|&a, &b| p[a].total_cmp(&p[b]));
        let step = |k: usize| {
            let share = p[order[k]] / order[k..].iter().map(|&part| p[part]).sum::<f64>();
            (
                order[k],
                Sums::new(
                    &Distribution::bernoulli(share).expect("a share is a probability"),
                    most,
                    siblings,
                ),
            )
        };
        Self { steps: (0..p.len() - 1).map(step).collect(), likeliest: order[p.len() - 1] }
    }

    fn parts(&self) -> usize {
        self.steps.len() + 1
    }

    #[inline(always)]
    pub fn deal(&self, mut copies: u64, draws: &mut Draws, mut each: impl FnMut(usize, u64)) {
        for (part, sums) in &self.steps {
            let taken = sums.draw(copies, draws);
            each(*part, taken);
            copies -= taken;
        }
        each(self.likeliest, copies);
    }
}

/// The different batches of a source that can bring packets.
pub(super) struct Batches {
    pub sums: Vec<Sums>,
    /// For each move, its index in `sums`, or one past the last if it brings nothing.
    pub of_move: Vec<usize>,
}

impl Batches {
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
