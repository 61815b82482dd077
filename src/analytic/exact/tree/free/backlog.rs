//! The law of the backlog under free access: the expected visits in a tree, split by the number of
//! packets deeper in the stack. That number never falls from a node to its children.

use std::collections::VecDeque;

use super::super::super::limits::{self, Refusal};
use super::super::super::poly;
use super::super::budget::Budget;
use super::super::unstable;
use super::SteadyState;
use super::stack::resolvent;
use crate::math::Matrix;
use crate::math::pmf::Pmf;
use crate::math::vector::{add_scaled, dot};

const WHAT: &str = "the levels of the backlog";

/// The probabilities, up to where less than `negligible` is left. `mean` is the mean backlog.
pub fn weights(
    steady: &SteadyState,
    mean: f64,
    negligible: f64,
    budget: &Budget,
) -> Result<Pmf, Refusal> {
    let stack = &steady.stack;
    let (m, size) = (stack.phases, stack.size());
    // The children that leave no packet to the later branches have the same number below them.
    let level = stack.descent(2, |b, n, k| if k == n { b.binomial(n)[n] } else { 0.0 }, |_| 1.0);
    let within_level = resolvent(level.view()).ok_or_else(unstable)?;
    let clearings: Vec<Matrix> =
        stack.branches.iter().map(|b| stack.clearing(b, &stack.passage)).collect();
    let step_cost = (clearings.len() + 2) as f64 * (size * size) as f64 * limits::LOOP_COST / 2.0;
    budget.check(step_cost * mean * -negligible.ln(), WHAT)?;
    let durations = steady.tree.view().row_sums();

    // Entry r holds the nodes that are known to have r more packets below them than the present ones.
    let mut pending = VecDeque::from(vec![vec![0.0; size]; stack.largest + 1]);
    pending[0][..m].copy_from_slice(&steady.roots);
    let mut weights = poly::zero();
    for below in 0.. {
        budget.spend(step_cost, WHAT)?;
        let nodes = within_level.view().left_multiply(&pending[0]);
        let mut senders = stack.join.view().left_multiply(&nodes);
        let window = poly::window(&mut weights, below, stack.largest + 1);
        for (weight, by_phase) in window.iter_mut().zip(senders.chunks(m)) {
            *weight += by_phase.iter().sum::<f64>();
        }
        senders[..2 * m].fill(0.0);
        for (branch, clearing) in stack.branches.iter().zip(&clearings) {
            for (n, by_phase) in senders.chunks(m).enumerate() {
                for (k, &p) in branch.binomial(n)[..n].iter().enumerate() {
                    add_scaled(&mut pending[n - k][k * m..][..m], p, by_phase);
                }
            }
            senders = clearing.view().left_multiply(&senders);
        }
        pending[0].fill(0.0);
        pending.rotate_left(1);
        if pending.iter().map(|nodes| dot(nodes, &durations)).sum::<f64>() <= negligible {
            break;
        }
    }
    Ok(weights)
}
