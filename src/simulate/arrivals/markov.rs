//! Copies of a Markov source, by whichever of three methods is fastest.

use serde::{Deserialize, Serialize};

use super::block::{BLOCK, Counts};
use super::joint_chain::JointChain;
use super::multinomial::Multinomial;
use super::occupancy::Occupancy;
use super::switching::Switching;
use crate::model::{Emission, MarkovSource};
use crate::simulate::kernels::prefix::nonzero;
use crate::simulate::sampling::Draws;

enum Method {
    /// The copies together are one chain, with a table for each of its phases.
    JointChain(JointChain),
    /// One copy of a marked source: the chain's "batch" indexes these lists of classes.
    Marked(JointChain, Vec<Vec<usize>>),
    Occupancy(Occupancy),
    Switching(Switching),
}

pub struct Markov {
    method: Method,
    copies: u64,
    stationary: Multinomial,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MarkovState {
    /// Copies in each state.
    occupancy: Vec<u64>,
    /// For [`Switching`]: slots from the start of the next block to the next switch.
    next_switch: f64,
}

impl Markov {
    /// `None` for a marked source that must be followed copy by copy.
    /// With `takes_strides`, one lookup of a small joint chain gives several slots.
    pub fn new(source: &MarkovSource, copies: u64, takes_strides: bool) -> Option<Self> {
        let method = if matches!(source.moves[0].emission, Emission::Packets(_)) {
            let lists = source.moves.iter().filter_map(|step| match &step.emission {
                Emission::Packets(classes) => Some(classes.clone()),
                Emission::Batch(_) => None,
            });
            Method::Marked(
                (copies == 1).then(|| JointChain::of_moves(source, takes_strides)).flatten()?,
                lists.collect(),
            )
        } else {
            let switching = Switching::cost(source, copies);
            match (switching > JointChain::COST)
                .then(|| JointChain::of_batches(source, copies, takes_strides))
                .flatten()
            {
                Some(chain) => Method::JointChain(chain),
                None if switching < Occupancy::cost(source, copies) => {
                    Method::Switching(Switching::new(source, copies))
                }
                None => Method::Occupancy(Occupancy::new(source, copies)),
            }
        };
        Some(Self {
            method,
            copies,
            stationary: Multinomial::new(&source.stationary, copies, source.states()),
        })
    }

    pub fn cost(&self) -> f64 {
        match &self.method {
            Method::JointChain(_) => JointChain::COST,
            Method::Marked(..) => 4.0 * JointChain::COST,
            Method::Occupancy(method) => method.cost,
            Method::Switching(method) => method.cost,
        }
    }

    pub fn start(&self, draws: &mut Draws) -> MarkovState {
        let mut occupancy = vec![0; self.stationary.parts()];
        self.stationary.draw(self.copies, draws, |state, copies| occupancy[state] = copies);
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
            Method::JointChain(chain) => chain.fill(&mut state.occupancy, draws, &mut counts[0]),
            Method::Marked(chain, lists) => {
                let mut moves = counts[0];
                chain.fill(&mut state.occupancy, draws, &mut moves);
                let sizes = moves.map(|step| lists[step as usize].len() as u32);
                let mut busy = [0; BLOCK];
                let listed = nonzero(draws.set, &sizes, &mut busy);
                for slot in busy[..listed].iter().map(|&slot| usize::from(slot)) {
                    for &class in &lists[moves[slot] as usize] {
                        counts[class][slot] += 1;
                        marks.push(class as u8);
                    }
                }
            }
            Method::Occupancy(method) => method.fill(&mut state.occupancy, draws, &mut counts[0]),
            Method::Switching(method) => {
                method.fill(&mut state.occupancy, &mut state.next_switch, draws, &mut counts[0])
            }
        }
    }
}
