//! Free access: the steady state, from the expected visits in a tree.

mod backlog;
mod delay;
mod moments;
mod stack;

pub use delay::estimate_cost as estimate_tail_cost;
pub use stack::Stack;

use super::super::law::{Law, Moments, Table};
use super::super::limits::{self, Refusal};
use super::budget::Budget;
use super::{Input, Solution};
use crate::math::Matrix;
use crate::math::gth::visits;
use crate::math::vector::{dot, scale};
use delay::Tail;
use stack::{joining, resolvent};

struct SteadyState {
    stack: Stack,
    /// The probability that a slot starts a tree, by phase.
    roots: Vec<f64>,
    /// The probability that a slot's node holds k packets before the arrivals join it.
    nodes: Vec<f64>,
    /// The expected visits to each kind of node, from a node's turn to its first passage.
    tree: Matrix,
}

pub fn solve(input: &Input, budget: &Budget) -> Result<Solution, Refusal> {
    let Input { arrivals, stationary, split, negligible, .. } = input;
    let stack = if arrivals.terms() <= 2 {
        // No collision ever starts, so it does not matter whether one would end.
        Stack::truncated(arrivals, split, 1, budget)?
    } else {
        Stack::new(arrivals, stationary, split, *negligible, 0, budget)?
    };
    let steady = SteadyState::new(stack)?;
    let (stack, m) = (&steady.stack, steady.stack.phases);
    let senders = stack.join.view().left_multiply(&steady.nodes);
    let shares: [f64; 3] =
        [&senders[..m], &senders[m..2 * m], &senders[2 * m..]].map(|p| p.iter().sum());

    // For each class, the law of the others who send with a packet in its first attempt.
    let first_attempt = |tagged| {
        let mut others = joining(tagged, stack.largest).view().left_multiply(&steady.nodes);
        let total: f64 = others.iter().sum();
        scale(&mut others, 1.0 / total);
        others
    };
    let attempts: Vec<Vec<f64>> = input.tagged.iter().map(first_attempt).collect();
    let remaining =
        moments::remaining_delays(stack, &steady.tree, &budget.another(budget.limit()))?;
    let law = |others: &Vec<f64>| {
        Tail::new(Moments::from_raw(dot(others, &remaining.mean), dot(others, &remaining.square)))
    };
    let mut delays: Vec<Tail> = attempts.iter().map(law).collect();
    if let Some(reach) = &input.delay_reach {
        delay::extend(&mut delays, stack, &attempts, reach, budget)?;
    }
    let backlog = input.wants_backlog.then(|| {
        let budget = budget.another(budget.limit().min(limits::WORK / 20.0));
        let mean = shares[1] * delays[0].moments().mean;
        backlog::weights(&steady, mean, *negligible, &budget).map(|weights| Table::new(&weights))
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
        // The errors of the first passages are magnified by the mean length of a tree.
        if slots > 1e6 * roots.iter().sum::<f64>() {
            return Err(Refusal::no_method(
                "the arrival rate is too close to the maximum throughput for six digits to be left",
            ));
        }
        scale(&mut roots, 1.0 / slots);
        let nodes = tree.view().rows(0, m).left_multiply(&roots);
        Ok(Self { stack, roots, nodes, tree })
    }
}
