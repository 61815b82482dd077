//! Many copies that switch often: in each slot, a multinomial draw assigns the copies of each state to its moves.

use super::block::Counts;
use super::emissions::Emissions;
use super::multinomial::Multinomial;
use crate::model::MarkovSource;
use crate::simulate::sampling::Draws;

pub struct Occupancy {
    /// For each state, the split over its moves, and each move's next state and batch.
    states: Vec<(Multinomial, Vec<(usize, usize)>)>,
    batches: Emissions,
    pub cost: f64,
}

impl Occupancy {
    pub fn cost(source: &MarkovSource, copies: u64) -> f64 {
        let occupied = (copies as f64 / source.states() as f64).min(1.0);
        source.states() as f64 + 3.0 * source.moves.len() as f64 * occupied
    }

    pub fn new(source: &MarkovSource, copies: u64) -> Self {
        let batches = Emissions::new(source, copies);
        let moves: Vec<_> = source.moves.iter().zip(&batches.of_move).collect();
        let states = moves.chunk_by(|a, b| a.0.from == b.0.from).map(|moves| {
            let p: Vec<f64> = moves.iter().map(|(step, _)| step.probability).collect();
            (
                Multinomial::new(&p, copies, source.moves.len()),
                moves.iter().map(|(step, batch)| (step.to, **batch)).collect(),
            )
        });
        Self { states: states.collect(), batches, cost: Self::cost(source, copies) }
    }

    pub fn fill(&self, occupancy: &mut Vec<u64>, draws: &mut Draws, counts: &mut Counts) {
        let mut next = vec![0; occupancy.len()];
        let mut senders = vec![0; self.batches.sums.len() + 1];
        for count in counts {
            for ((split, moves), copies) in
                self.states.iter().zip(occupancy.iter_mut()).filter(|(_, copies)| **copies > 0)
            {
                split.draw(std::mem::take(copies), draws, |step, copies| {
                    let (to, batch) = moves[step];
                    next[to] += copies;
                    senders[batch] += copies;
                });
            }
            self.batches.emit(&mut senders, draws, count);
            std::mem::swap(occupancy, &mut next);
        }
    }
}
