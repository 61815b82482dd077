//! Markov chains with few moves from each state, found by following the moves from a start.
//!
//! They are solved by [`elimination`] where that keeps them sparse, and by [`iteration`] otherwise.
//! Neither subtracts, so rare states keep their digits.

mod elimination;
mod iteration;

use super::super::limits::{self, Refusal};
use crate::math::vector::scale;
use crate::progress::Monitor;
use elimination::Elimination;
pub use iteration::Group;
use rustc_hash::FxBuildHasher;
use std::hash::Hash;

/// The most states and moves of a chain. A solution of that size takes under 1 GB.
pub const STATES: usize = 1_000_000;
pub const MOVES: usize = 12_000_000;

/// Steps of the inner loop for the first try at elimination, and for the last: two seconds, and forty.
const QUICK: f64 = 5e8;
const SLOW: f64 = 1e10;

/// Weights by key, in the order of their first mention, so that sums are repeatable.
pub type Weights<K> = indexmap::IndexMap<K, f64, FxBuildHasher>;

/// The moves of a chain, row by row.
#[derive(Default)]
pub struct SparseChain {
    /// Where the moves of each state end.
    ends: Vec<usize>,
    targets: Vec<u32>,
    probabilities: Vec<f64>,
    /// The probability of leaving the chain from each state.
    pub exit: Vec<f64>,
}

/// A chain with the meaning of its states.
pub struct StateSpace<S> {
    pub states: Vec<S>,
    pub chain: SparseChain,
    /// The weights of the states from which it was explored.
    pub start: Vec<f64>,
}

/// Refuses a chain that is past the limits.
pub fn check_size(states: f64, moves: f64) -> Result<(), Refusal> {
    let past = |count: f64, noun, limit: usize| {
        let size = limits::many(count, noun);
        Err(Refusal::too_large(format!(
            "its Markov chain has about {size}, and the limit is {limit}"
        )))
    };
    if states > STATES as f64 {
        past(states, "state", STATES)
    } else if moves > MOVES as f64 {
        past(moves, "move", MOVES)
    } else {
        Ok(())
    }
}

impl<S: Hash + Eq> StateSpace<S> {
    /// All states that can be reached from `start`. `moves` lists those from one state, with `None`
    /// for leaving the chain.
    pub fn explore(
        start: Weights<S>,
        monitor: &Monitor,
        mut moves: impl FnMut(&S) -> Result<Vec<(Option<S>, f64)>, Refusal>,
    ) -> Result<Self, Refusal> {
        let (mut states, mut start): (indexmap::IndexSet<S, FxBuildHasher>, Vec<f64>) =
            start.into_iter().unzip();
        let mut chain = SparseChain::default();
        while let Some(state) = states.get_index(chain.len()) {
            let (mut row, mut exit) = (Vec::new(), 0.0);
            for (next, probability) in moves(state)?.into_iter().filter(|step| step.1 > 0.0) {
                match next {
                    Some(next) => row.push((states.insert_full(next).0, probability)),
                    None => exit += probability,
                }
            }
            chain.push(row, exit);
            limits::proceed(monitor)?;
            check_size(states.len() as f64, chain.moves() as f64).map_err(|_| {
                Refusal::too_large(format!(
                    "its Markov chain has more than {STATES} states or {MOVES} moves"
                ))
            })?;
        }
        start.resize(chain.len(), 0.0);
        Ok(Self { states: states.into_iter().collect(), chain, start })
    }

    /// The steady state that is reached from the start. Iteration moves mass between the `group`s of the
    /// states at once, so they should tell apart what changes slowly.
    pub fn steady_state(
        &self,
        group: impl Fn(&S) -> Group,
        negligible: f64,
        monitor: &Monitor,
    ) -> Result<Vec<f64>, Refusal> {
        let eliminated = |work| {
            Elimination::of(&self.chain, work, monitor).map(|done| done.steady_state(&self.start))
        };
        let iterated = || {
            let groups: Vec<Group> = self.states.iter().map(&group).collect();
            iteration::steady_state(&self.chain, &groups, &self.start, negligible, monitor)
        };
        let law = eliminated(QUICK).or_else(iterated).or_else(|| eliminated(SLOW));
        limits::proceed(monitor)?;
        let mut law = law.ok_or_else(|| self.chain.unsolved())?;
        let total: f64 = law.iter().sum();
        scale(&mut law, 1.0 / total);
        self.chain.check_balance(&law, negligible)?;
        Ok(law)
    }
}

impl SparseChain {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn moves(&self) -> usize {
        self.targets.len()
    }

    /// The states that follow `state`, ascending, with their probabilities.
    pub fn row(&self, state: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let span = state.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[state];
        let targets = self.targets[span.clone()].iter().map(|&target| target as usize);
        targets.zip(self.probabilities[span].iter().copied())
    }

    /// Adds a state. Moves to the same target are summed.
    fn push(&mut self, mut row: Vec<(usize, f64)>, exit: f64) {
        row.sort_by_key(|&(target, _)| target);
        for same in row.chunk_by(|a, b| a.0 == b.0) {
            self.targets.push(same[0].0 as u32);
            self.probabilities.push(same.iter().map(|step| step.1).sum());
        }
        self.ends.push(self.targets.len());
        self.exit.push(exit);
    }

    /// Moves the mass in `states` one step on. None of them may follow another.
    pub fn advance(&self, mass: &mut [f64], states: &[usize]) {
        for &state in states {
            let held = std::mem::take(&mut mass[state]);
            if held > crate::math::TINY {
                self.row(state).for_each(|(next, probability)| mass[next] += held * probability);
            }
        }
    }

    /// What flows into each state must be what it holds.
    fn check_balance(&self, law: &[f64], negligible: f64) -> Result<(), Refusal> {
        let mut inflow = vec![0.0; self.len()];
        for (state, held) in law.iter().enumerate() {
            self.row(state).for_each(|(next, probability)| inflow[next] += held * probability);
        }
        let is_balanced = |(held, inflow): &(&f64, &f64)| {
            (*held - *inflow).abs() <= 1e-9 * *held + 1e3 * negligible
        };
        match law.iter().zip(&inflow).find(|pair| !is_balanced(pair)) {
            Some((held, inflow)) => Err(Refusal::failed_check(format!(
                "a state holds {held:e} but receives {inflow:e}"
            ))),
            None => Ok(()),
        }
    }

    fn unsolved(&self) -> Refusal {
        Refusal::too_large(format!(
            "its Markov chain of {} states is too dense to eliminate and too slow to iterate",
            self.len()
        ))
    }
}

/// A chain that is left in the end.
pub struct Absorbing<'a> {
    chain: &'a SparseChain,
    eliminated: Option<Elimination>,
    monitor: &'a Monitor,
}

impl<'a> Absorbing<'a> {
    pub fn new(chain: &'a SparseChain, monitor: &'a Monitor) -> Self {
        Self { chain, eliminated: Elimination::of(chain, QUICK, monitor), monitor }
    }

    /// From each state, the expected sum of `reward` over the states visited: `(I - P)^-1 reward`.
    pub fn expected(&mut self, reward: Vec<f64>) -> Result<Vec<f64>, Refusal> {
        if self.eliminated.is_none() {
            if let Some(sums) = iteration::expected(self.chain, &reward, self.monitor) {
                return Ok(sums);
            }
            self.eliminated = Elimination::of(self.chain, SLOW, self.monitor);
        }
        limits::proceed(self.monitor)?;
        let eliminated = self.eliminated.as_ref().ok_or_else(|| self.chain.unsolved())?;
        eliminated.expected(reward).ok_or_else(|| Refusal::no_method("some packets wait for ever"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alone(&level: &u32) -> Group {
        Group { level, phases: [0; 3] }
    }

    /// A walk on 0 to `top` that rises with the probability `up`.
    fn walk(top: u32, up: f64) -> StateSpace<u32> {
        let moves = |&x: &u32| Ok(vec![(Some(top.min(x + 1)), up), (Some(x.max(1) - 1), 1.0 - up)]);
        StateSpace::explore([(0, 1.0)].into_iter().collect(), &Monitor::default(), moves).unwrap()
    }

    #[test]
    fn elimination_keeps_the_digits_of_rare_states_at_either_end() {
        for (up, likeliest) in [(0.2, 0), (0.8, 2000)] {
            let law = walk(2000, up).steady_state(alone, 1e-130, &Monitor::default()).unwrap();
            let truth = 0.75 * 0.25f64.powi(150);
            assert!((law[usize::abs_diff(likeliest, 150)] / truth - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn iteration_agrees_with_elimination() {
        let (space, monitor) = (walk(60, 0.3), Monitor::default());
        let groups: Vec<Group> = (0..=60).map(|x| alone(&(x / 3))).collect();
        let iterated =
            iteration::steady_state(&space.chain, &groups, &space.start, 1e-40, &monitor).unwrap();
        let eliminated = space.steady_state(alone, 1e-40, &monitor).unwrap();
        assert!(iterated.iter().zip(eliminated).all(|(a, b)| (a / b - 1.0).abs() < 1e-9));
    }

    #[test]
    fn closed_classes_weigh_as_much_as_they_are_entered() {
        let moves = |&x: &u32| match x {
            0 => Ok(vec![(Some(1), 0.25), (Some(2), 0.75)]),
            1 => Ok(vec![(Some(1), 1.0)]),
            _ => Ok(vec![(Some(5 - x), 1.0)]),
        };
        let (start, monitor) = ([(0, 1.0)].into_iter().collect(), Monitor::default());
        let space = StateSpace::explore(start, &monitor, moves).unwrap();
        assert_eq!(space.steady_state(alone, 1e-40, &monitor), Ok(vec![0.0, 0.25, 0.375, 0.375]));
    }

    #[test]
    fn both_methods_give_the_mean_time_to_fall() {
        // From x the walk takes (x + 1) / 0.6 steps to fall below 0, and never gets near its top.
        let moves = |&x: &u32| Ok(vec![(Some(99.min(x + 1)), 0.2), (x.checked_sub(1), 0.8)]);
        let (start, monitor) = ([(0, 1.0)].into_iter().collect(), Monitor::default());
        let chain = StateSpace::explore(start, &monitor, moves).unwrap().chain;
        let eliminated = Absorbing::new(&chain, &monitor).expected(vec![1.0; 100]).unwrap();
        for times in [eliminated, iteration::expected(&chain, &[1.0; 100], &monitor).unwrap()] {
            assert!((times[5] - 10.0).abs() < 1e-11);
        }
    }

    #[test]
    fn a_state_that_is_off_by_a_millionth_fails_the_balance() {
        let space = walk(30, 0.2);
        let mut law = space.steady_state(alone, 1e-40, &Monitor::default()).unwrap();
        law[25] *= 1.000001;
        assert!(space.chain.check_balance(&law, 1e-40).is_err());
    }
}
