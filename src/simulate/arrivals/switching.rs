//! Copies that switch rarely: the slots between two switches are drawn at once.
//!
//! A copy that stays in its state with probability p switches in a slot exactly when a Poisson clock
//! of rate -ln p rings in it. The clocks of all copies run in continuous time, and that of a copy which
//! has switched stands still until the slot ends. This is exact, several switches in a slot included.

use rand::{Rng, RngExt};
use rand_distr::Exp1;

use super::markov::{Batches, MarkovState};
use super::{BLOCK, Counts};
use crate::model::MarkovSource;
use crate::simulate::sampling::Draws;
use crate::simulate::sampling::alias::Alias;

pub struct Switching {
    /// The rate of each state's clock.
    rates: Vec<f64>,
    /// For each state, the move by which a copy leaves it.
    exits: Vec<Alias>,
    /// For each move, its next state.
    targets: Vec<usize>,
    /// The states in which a copy that stays can send, each with its batch.
    senders: Vec<(usize, usize)>,
    batches: Batches,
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
        let batches = Batches::new(source, copies);
        let moves: Vec<_> = source.moves.iter().enumerate().collect();
        let exits = moves.chunk_by(|a, b| a.1.from == b.1.from).map(|moves| {
            let exits =
                moves.iter().filter(|(_, step)| step.from != step.to || source.states() == 1);
            Alias::new(exits.map(|(index, step)| (*index as u64, step.probability)))
        });
        let stays = source
            .moves
            .iter()
            .zip(&batches.of_move)
            .filter(|(step, batch)| step.from == step.to && **batch < batches.sums.len());
        Self {
            rates: leaving(source).iter().map(|p| -libm::log1p(-p)).collect(),
            exits: exits.collect(),
            targets: source.moves.iter().map(|step| step.to).collect(),
            senders: stays.map(|(step, batch)| (step.from, *batch)).collect(),
            is_by_state: source.batch_by_state().is_some(),
            batches,
            cost: Self::cost(source, copies),
        }
    }

    #[inline(always)]
    fn total_rate(&self, occupancy: &[u64]) -> f64 {
        self.rates.iter().zip(occupancy).map(|(rate, &copies)| rate * copies as i64 as f64).sum()
    }

    pub fn first_switch(&self, occupancy: &[u64], draws: &mut Draws) -> f64 {
        if self.rates.len() == 1 {
            f64::INFINITY
        } else {
            draws.single().sample::<f64, _>(Exp1) / self.total_rate(occupancy)
        }
    }

    /// The state of the copy whose clock rings, where `total` is the rate of all clocks.
    #[inline(always)]
    fn ringing(&self, occupancy: &[u64], total: f64, random: &mut impl Rng) -> usize {
        let point = (random.random::<f64>() * total).min(total.next_down());
        let (mut below, mut state) = (0.0, 0);
        for (rate, &copies) in self.rates.iter().zip(occupancy) {
            below += rate * copies as i64 as f64;
            state += usize::from(below <= point);
        }
        state
    }

    pub fn fill(&self, state: &mut MarkovState, draws: &mut Draws, counts: &mut Counts) {
        let occupancy = &mut state.occupancy[..];
        let (mut ring, mut total) = (state.next_switch, self.total_rate(occupancy));
        let mut moved = Vec::new();
        let mut senders =
            if self.is_by_state { Vec::new() } else { vec![0; self.batches.sums.len() + 1] };
        let mut done = 0;
        loop {
            let slot = ring.min(BLOCK as f64) as i32 as usize;
            for &(state, batch) in &self.senders {
                self.batches.sums[batch].add_to(occupancy[state], draws, &mut counts[done..slot]);
            }
            if slot == BLOCK {
                state.next_switch = ring - BLOCK as f64;
                return;
            }
            let end = (slot as i32 + 1) as f64;
            // What is left, at the slot's end, of the exponential hazard that leads to the next ring.
            let hazard = loop {
                let from = self.ringing(occupancy, total, draws.single());
                occupancy[from] -= 1;
                moved.push(self.exits[from].pick(draws.single().next_u64()) as usize);
                total = self.total_rate(occupancy);
                let hazard: f64 = draws.single().sample(Exp1);
                if hazard >= total * (end - ring) {
                    break hazard - total * (end - ring);
                }
                ring = end.min(ring + hazard / total);
            };
            done = slot;
            if !self.is_by_state {
                self.senders.iter().for_each(|&(state, batch)| senders[batch] += occupancy[state]);
                moved.iter().for_each(|&step| senders[self.batches.of_move[step]] += 1);
                self.batches.emit(&mut senders, draws, &mut counts[slot]);
                done += 1;
            }
            moved.drain(..).for_each(|step| occupancy[self.targets[step]] += 1);
            total = self.total_rate(occupancy);
            ring = end + hazard / total;
        }
    }
}
