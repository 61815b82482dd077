//! Free access: the steady state, from the expected visits in a tree.

mod backlog;
mod delay;
mod stack;

pub use stack::Stack;

use super::super::law::{Law, Table};
use super::super::limits::Refusal;
use super::budget::Budget;
use super::{Input, Solution};
use crate::math::gth::visits;
use crate::math::vector::{dot, scale};
use stack::{joining, resolvent};

struct SteadyState {
    stack: Stack,
    /// The probability that a slot starts a tree, by phase.
    roots: Vec<f64>,
    /// The probability that a slot's node holds k packets before the arrivals join it.
    nodes: Vec<f64>,
    /// The mean slots from a node's turn to its first passage.
    durations: Vec<f64>,
}

pub fn solve(input: &Input, budget: &Budget) -> Result<Solution, Refusal> {
    let Input { arrivals, stationary, split, negligible, .. } = input;
    let stack = if arrivals.terms() <= 2 {
        // No collision ever starts, so it does not matter whether one would end.
        Stack::truncated(arrivals, split, 1, budget)?
    } else {
        Stack::new(arrivals, stationary, split, *negligible, budget)?
    };
    let steady = SteadyState::new(stack)?;
    let (stack, m) = (&steady.stack, steady.stack.phases);
    let senders = stack.join.view().left_multiply(&steady.nodes);
    let shares = [&senders[..m], &senders[m..2 * m], &senders[2 * m..]].map(|p| p.iter().sum());

    // For each class, the law of the others who send with a packet in its first attempt.
    let first_attempt = |tagged| {
        let mut others = joining(tagged, stack.largest).view().left_multiply(&steady.nodes);
        let total: f64 = others.iter().sum();
        scale(&mut others, 1.0 / total);
        others
    };
    let attempts: Vec<Vec<f64>> = input.tagged.iter().map(first_attempt).collect();
    let remaining = steady.mean_remaining_delays()?;
    let means: Vec<f64> = attempts.iter().map(|others| dot(others, &remaining)).collect();
    let delays = match &input.delay_reach {
        Some(reach) => delay::laws(stack, &attempts, &means, reach, budget)?,
        None => means.iter().map(|&mean| delay::Tail::of_mean(mean)).collect(),
    };
    let backlog = input.wants_backlog.then(|| {
        let budget = budget.another(budget.limit());
        backlog::weights(&steady, *negligible, &budget).map(|weights| Table::new(&weights))
    });
    let delays = delays.into_iter().map(|law| Box::new(law) as Box<dyn Law>).collect();
    Ok(Solution { shares, delays, backlog })
}

impl SteadyState {
    fn new(stack: Stack) -> Result<Self, Refusal> {
        let m = stack.phases;
        let tree = resolvent(stack.offspring.view()).ok_or_else(super::unstable)?;
        let durations = tree.view().row_sums();
        // Trees follow one another, each from an empty node, so their phases are a chain with matrix H_0.
        let (cycles, closed) = visits(stack.passage.view().rows(0, m), &vec![0.0; m]);
        let [first] = closed[..] else { return Err(super::reducible()) };
        let mut roots = cycles.row(first).to_vec();
        let slots = dot(&roots, &durations);
        scale(&mut roots, 1.0 / slots);
        let nodes = tree.view().rows(0, m).left_multiply(&roots);
        Ok(Self { stack, roots, nodes, durations })
    }

    /// The mean slots up to the success of a packet that sends with n others.
    fn mean_remaining_delays(&self) -> Result<Vec<f64>, Refusal> {
        let stack = &self.stack;
        // The packet's own branch is any with its probability, and it waits for the earlier ones.
        let own = stack.descent(1, |b, n, k| b.takes * b.binomial(n)[k], |b| b.leaves);
        let after_attempt = |in_child: &[f64]| {
            let mut slots = in_child.to_vec();
            for branch in stack.branches.iter().rev() {
                let later = stack.clearing(branch).view().apply(&slots);
                let (here, cleared) =
                    (stack.averaged(branch, in_child), stack.averaged(branch, &self.durations));
                for (i, slots) in slots.iter_mut().enumerate() {
                    *slots = branch.takes * here[i] + branch.leaves * (cleared[i] + later[i]);
                }
            }
            slots[..stack.phases].fill(0.0);
            slots.iter().map(|slots| 1.0 + slots).collect::<Vec<f64>>()
        };
        let one_attempt = stack.join.view().apply(&after_attempt(&vec![0.0; stack.size()]));
        let attempts = resolvent(own.view()).ok_or_else(super::unstable)?;
        Ok(after_attempt(&attempts.view().apply(&one_attempt)))
    }
}
