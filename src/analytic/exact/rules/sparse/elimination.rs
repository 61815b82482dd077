//! The elimination of Grassmann, Taksar and Heyman on a sparse chain, in Markowitz's order: the state
//! with the least product of moves in and out goes first.

use super::SparseChain;
use crate::math::TINY;
use crate::math::vector::{add_scaled, scale};
use crate::progress::Monitor;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The most moves that may be held at once, those of the eliminated states included.
const ENTRIES: usize = 15_000_000;
const UNMARKED: u32 = u32::MAX;

type Moves = Vec<(u32, f64)>;

/// A state at the moment of its elimination.
struct Pivot {
    state: usize,
    /// The probability of leaving it; `None` for the last state of a closed class.
    leaving: Option<f64>,
    /// The moves into it from the states that are left.
    inflow: Moves,
    /// The moves out of it, given that it is left.
    outflow: Moves,
}

pub struct Elimination(Vec<Pivot>);

/// The chain watched on the states that are left, without moves from a state to itself.
struct Censored {
    rows: Vec<Moves>,
    exit: Vec<f64>,
    /// The states with a move into each, eliminated ones included.
    sources: Vec<Vec<u32>>,
    /// How many of those are left.
    degrees: Vec<u32>,
    /// The place of each state in the outflow of the pivot.
    places: Vec<u32>,
    entries: usize,
    work: f64,
}

impl Censored {
    fn of(chain: &SparseChain) -> Self {
        let mut sources = vec![Vec::new(); chain.len()];
        let mut row = |state: usize| -> Moves {
            let others = chain.row(state).filter(|&(next, _)| next != state);
            others
                .inspect(|&(next, _)| sources[next].push(state as u32))
                .map(|(next, probability)| (next as u32, probability))
                .collect()
        };
        let rows = (0..chain.len()).map(&mut row).collect();
        Self {
            rows,
            exit: chain.exit.clone(),
            degrees: sources.iter().map(|sources| sources.len() as u32).collect(),
            sources,
            places: vec![UNMARKED; chain.len()],
            entries: chain.moves(),
            work: 0.0,
        }
    }

    fn cost(&self, state: usize) -> u64 {
        u64::from(self.degrees[state]) * self.rows[state].len() as u64
    }

    fn eliminate(&mut self, state: usize) -> Pivot {
        let mut outflow = std::mem::take(&mut self.rows[state]);
        outflow.iter().for_each(|&(next, _)| self.degrees[next as usize] -= 1);
        let total = self.exit[state] + outflow.iter().map(|step| step.1).sum::<f64>();
        let leaving = (total >= TINY).then_some(total);
        // For the states that are left, entering a closed class is a way out.
        let exit = leaving.map_or(1.0, |total| self.exit[state] / total);
        outflow.iter_mut().for_each(|step| step.1 /= total);
        outflow.retain(|step| leaving.is_some() && step.1 >= TINY);
        outflow.shrink_to_fit();
        outflow.iter().zip(0..).for_each(|(step, place)| self.places[step.0 as usize] = place);

        let (mut inflow, mut is_new) = (Vec::new(), vec![true; outflow.len()]);
        for source in std::mem::take(&mut self.sources[state]) {
            let row = &mut self.rows[source as usize];
            let Some(at) = row.iter().position(|step| step.0 as usize == state) else { continue };
            let (_, weight) = row.swap_remove(at);
            inflow.push((source, weight));
            self.exit[source as usize] += weight * exit;
            is_new.fill(true);
            for (next, probability) in row.iter_mut() {
                let place = self.places[*next as usize] as usize;
                if let Some((_, onward)) = outflow.get(place) {
                    *probability += weight * onward;
                    is_new[place] = false;
                }
            }
            for (&(next, onward), _) in outflow.iter().zip(&is_new).filter(|(_, is_new)| **is_new) {
                if next != source && weight * onward >= TINY {
                    row.push((next, weight * onward));
                    self.sources[next as usize].push(source);
                    self.degrees[next as usize] += 1;
                    self.entries += 1;
                }
            }
            self.work += row.len() as f64;
        }
        outflow.iter().for_each(|step| self.places[step.0 as usize] = UNMARKED);
        Pivot { state, leaving, inflow, outflow }
    }
}

impl Elimination {
    /// `None` if it takes more than `work` steps of the inner loop, or too much memory.
    pub fn of(chain: &SparseChain, work: f64, monitor: &Monitor) -> Option<Self> {
        let mut censored = Censored::of(chain);
        // The cost under which each state is queued. A cost that has risen is corrected when it comes up.
        let mut queued: Vec<_> = (0..chain.len()).map(|state| Some(censored.cost(state))).collect();
        let mut queue: BinaryHeap<_> =
            (0..chain.len()).map(|state| Reverse((censored.cost(state), state))).collect();
        let mut pivots = Vec::with_capacity(chain.len());
        while let Some(Reverse((listed, state))) = queue.pop() {
            let cost = censored.cost(state);
            if queued[state] != Some(listed) {
                continue;
            }
            if cost > listed {
                queued[state] = Some(cost);
                queue.push(Reverse((cost, state)));
                continue;
            }
            // The states that are left seldom get cheaper than a third of the cheapest.
            let foreseen = cost as f64 * (chain.len() - pivots.len()) as f64 / 3.0;
            if censored.work + foreseen > work
                || censored.entries > ENTRIES
                || monitor.is_cancelled()
            {
                return None;
            }
            let pivot = censored.eliminate(state);
            queued[state] = None;
            for neighbour in pivot.inflow.iter().chain(&pivot.outflow).map(|step| step.0 as usize) {
                let cost = censored.cost(neighbour);
                if Some(cost) < queued[neighbour] {
                    queued[neighbour] = Some(cost);
                    queue.push(Reverse((cost, neighbour)));
                }
            }
            pivots.push(pivot);
        }
        Some(Self(pivots))
    }

    /// The steady state of each closed class, weighted by the mass of `start` that ends in it.
    pub fn steady_state(&self, start: &[f64]) -> Vec<f64> {
        let (mut mass, mut law) = (start.to_vec(), vec![0.0; start.len()]);
        for (rank, pivot) in self.0.iter().enumerate() {
            let held = mass[pivot.state];
            pivot.outflow.iter().for_each(|&(next, onward)| mass[next as usize] += held * onward);
            if pivot.leaving.is_none() && held > 0.0 {
                let cycle = self.cycle(rank);
                add_scaled(&mut law, held / cycle.iter().sum::<f64>(), &cycle);
            }
        }
        law
    }

    /// Up to a factor, the visits to each state between two to the pivot of this rank.
    fn cycle(&self, rank: usize) -> Vec<f64> {
        let mut visits = vec![0.0; self.0.len()];
        visits[self.0[rank].state] = 1.0;
        for pivot in self.0[..rank].iter().rev() {
            let Some(leaving) = pivot.leaving else { continue };
            let inflow = pivot.inflow.iter().map(|&(source, p)| visits[source as usize] * p);
            let own = inflow.sum::<f64>() / leaving;
            visits[pivot.state] = own;
            // The last state may be rarer than any number can tell.
            if own > 1e100 {
                scale(&mut visits, 1.0 / own);
            }
        }
        visits
    }

    /// `(I - P)^-1 reward`; `None` if the chain has a closed class.
    pub fn expected(&self, mut reward: Vec<f64>) -> Option<Vec<f64>> {
        for pivot in &self.0 {
            let own = reward[pivot.state] / pivot.leaving?;
            reward[pivot.state] = own;
            pivot.inflow.iter().for_each(|&(source, p)| reward[source as usize] += p * own);
        }
        for pivot in self.0.iter().rev() {
            let later = pivot.outflow.iter().map(|&(next, p)| p * reward[next as usize]);
            reward[pivot.state] += later.sum::<f64>();
        }
        Some(reward)
    }
}
