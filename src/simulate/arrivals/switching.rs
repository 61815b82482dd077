//! Copies that switch rarely: the slots between two switches are drawn at once.
//!
//! A copy that stays in its state with probability p switches in a slot exactly when a Poisson clock
//! of rate -ln p rings in it. The clocks of all copies run in continuous time, and that of a copy which
//! has switched stands still until the slot ends. This is exact, several switches in a slot included.

use std::ops::Range;

use rand::{Rng, RngExt};

use super::block::{BLOCK, Counts};
use super::emissions::Emissions;
use crate::model::MarkovSource;
use crate::simulate::kernels::xoshiro::Xoshiro;
use crate::simulate::sampling::alias::Alias;
use crate::simulate::sampling::{Draws, exponential};

pub struct Switching {
    /// The rate of each state's clock.
    rates: Vec<f64>,
    /// For each state, the [`Exit`] by which a copy leaves it.
    exits: Vec<Alias>,
    /// The states in which a copy that stays can send, each with its batch.
    senders: Vec<(usize, usize)>,
    batches: Emissions,
    /// Whether a copy that has just switched sends like one that stayed.
    is_by_state: bool,
    pub cost: f64,
}

/// For each state, the probability of leaving it.
fn leaving(source: &MarkovSource) -> Vec<f64> {
    let mut leaving = vec![0.0; source.states()];
    source
        .moves
        .iter()
        .filter(|step| step.from != step.to)
        .for_each(|step| leaving[step.from] += step.probability);
    leaving
}

impl Switching {
    /// Infinite if some state is always left, so that its clock would never stop.
    pub fn cost(source: &MarkovSource, copies: u64) -> f64 {
        let leaving = leaving(source);
        if leaving.iter().any(|p| *p > 0.999) {
            return f64::INFINITY;
        }
        let switches = copies as f64
            * leaving.iter().zip(&source.stationary).map(|(p, share)| p * share).sum::<f64>();
        0.15 + switches * (10.0 + 2.0 * source.states() as f64)
    }

    pub fn new(source: &MarkovSource, copies: u64) -> Self {
        let batches = Emissions::new(source, copies);
        let moves: Vec<_> = source.moves.iter().enumerate().collect();
        let exits = moves.chunk_by(|a, b| a.1.from == b.1.from).map(|moves| {
            let exits =
                moves.iter().filter(|(_, step)| step.from != step.to || source.states() == 1);
            Alias::new(exits.map(|(index, step)| {
                (Exit::new(step.to, batches.of_move[*index]).0, step.probability)
            }))
        });
        let stays = source
            .moves
            .iter()
            .zip(&batches.of_move)
            .filter(|(step, batch)| step.from == step.to && **batch < batches.sums.len());
        Self {
            rates: leaving(source).iter().map(|p| -libm::log1p(-p)).collect(),
            exits: exits.collect(),
            senders: stays.map(|(step, batch)| (step.from, *batch)).collect(),
            is_by_state: source.batch_by_state().is_some(),
            batches,
            cost: Self::cost(source, copies),
        }
    }

    /// The rate of all clocks; `below` gets that of each state together with those before it.
    #[inline(always)]
    fn total_rate(&self, occupancy: &[u64], below: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for ((rate, &copies), below) in self.rates.iter().zip(occupancy).zip(below) {
            total += rate * copies as i64 as f64;
            *below = total;
        }
        total
    }

    pub fn first_switch(&self, occupancy: &[u64], draws: &mut Draws) -> f64 {
        if self.rates.len() == 1 {
            f64::INFINITY
        } else {
            exponential(draws.single()) / self.total_rate(occupancy, &mut self.rates.clone())
        }
    }

    /// Takes the copy whose clock rings out of its state. Returns that state, and its move.
    #[inline(always)]
    fn ring(
        &self,
        occupancy: &mut [u64],
        below: &[f64],
        total: f64,
        random: &mut Xoshiro,
    ) -> (usize, Exit) {
        // A draw below 1 keeps the product below the total, so an empty state is never chosen.
        let point = random.random::<f64>() * total;
        let from = below[..below.len() - 1].iter().map(|&below| usize::from(below <= point)).sum();
        occupancy[from] -= 1;
        (from, Exit(self.exits[from].pick(random.next_u64())))
    }

    /// Finds all the switches first and the packets afterwards, so that neither waits for the other.
    /// `next_switch` is the time from the start of the block to the next switch.
    pub fn fill(
        &self,
        occupancy: &mut [u64],
        next_switch: &mut f64,
        draws: &mut Draws,
        counts: &mut Counts,
    ) {
        let below = &mut self.rates.clone()[..];
        let (mut ring, mut total) = (*next_switch, self.total_rate(occupancy, below));
        let mut random = draws.single().clone();
        // A batch, the copies that send it, and the slots in which they do.
        let mut stretches: Vec<(usize, u64, Range<usize>)> = Vec::with_capacity(16);
        let (mut done, mut others) = (0, Vec::new());
        loop {
            let slot = ring.min(BLOCK as f64) as i32 as usize;
            for &(state, batch) in &self.senders {
                stretches.push((batch, occupancy[state], done..slot));
            }
            if slot == BLOCK {
                break;
            }
            let end = (slot as i32 + 1) as f64;
            let (from, first) = self.ring(occupancy, below, total, &mut random);
            // The exponential hazard that leads to the next ring, and what the slot's rest uses of it.
            let mut hazard = exponential(&mut random);
            let mut used = (total - self.rates[from]) * (end - ring);
            while hazard < used {
                total = self.total_rate(occupancy, below);
                if total > 0.0 {
                    ring = end.min(ring + hazard / total);
                    let (from, exit) = self.ring(occupancy, below, total, &mut random);
                    others.push(exit);
                    total -= self.rates[from];
                }
                (hazard, used) = (exponential(&mut random), total * (end - ring));
            }
            done = slot;
            if !self.is_by_state {
                done += 1;
                let stayed = self.senders.iter().map(|&(state, batch)| (batch, occupancy[state]));
                let moved = others.iter().chain([&first]).map(|exit| (exit.batch(), 1));
                let sending =
                    stayed.chain(moved).filter(|(batch, _)| *batch < self.batches.sums.len());
                stretches.extend(sending.map(|(batch, copies)| (batch, copies, slot..done)));
            }
            occupancy[first.target()] += 1;
            while let Some(exit) = others.pop() {
                occupancy[exit.target()] += 1;
            }
            total = self.total_rate(occupancy, below);
            ring = end + (hazard - used) / total;
        }
        (*next_switch, *draws.single()) = (ring - BLOCK as f64, random);
        for (batch, copies, slots) in stretches {
            self.batches.sums[batch].add_to(copies, draws, &mut counts[slots]);
        }
    }
}

/// A move to another state: that state in the low half, and the index of its batch in the high half.
#[derive(Clone, Copy)]
struct Exit(u64);

impl Exit {
    fn new(target: usize, batch: usize) -> Self {
        Self((batch as u64) << 32 | target as u64)
    }

    fn target(self) -> usize {
        self.0 as u32 as usize
    }

    fn batch(self) -> usize {
        (self.0 >> 32) as usize
    }
}
