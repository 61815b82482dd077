//! The first two moments of a packet's remaining delay under free access, from linear systems.
//!
//! The time from a collision on is a sum over its branches. The terms depend on one another through the
//! phase, so the second moment needs X_k = E[T_k; phase at the end], with T_k the first passage of k packets.

use super::super::super::limits::Refusal;
use super::super::budget::Budget;
use super::super::split::Branch;
use super::super::unstable;
use super::stack::{Stack, resolvent};
use crate::math::Matrix;

/// E[T] and E[T^2] of some time T, by (packets, phase).
#[derive(Clone)]
pub struct Times {
    pub mean: Vec<f64>,
    pub square: Vec<f64>,
}

/// The slots up to the success of a packet that sends with n others. `tree` is the resolvent of the
/// stack's `offspring`.
pub fn remaining_delays(stack: &Stack, tree: &Matrix, budget: &Budget) -> Result<Times, Refusal> {
    let (zeros, mean) = (vec![0.0; stack.size()], tree.view().row_sums());
    let timed = timed_passage(stack, &mean, budget)?;
    let joined = |resolvent: &Matrix, by_senders: &[f64]| {
        resolvent.view().apply(&stack.join.view().apply(by_senders))
    };

    // Each unknown enters `from_slot` linearly, so that is evaluated without it and the resolvent applied.
    let mut passage = Times { mean, square: zeros.clone() };
    let whole = from_slot(stack, &timed, &passage, &passage, 2, |_| (0.0, 1.0));
    passage.square = joined(tree, &whole.square);

    let own = stack.descent(1, |b, n, k| b.takes * b.binomial(n)[k], |b| b.leaves);
    let attempts = resolvent(own.view()).ok_or_else(unstable)?;
    let remaining =
        |end: &Times| from_slot(stack, &timed, &passage, end, 1, |b| (b.takes, b.leaves));
    let mut in_child = Times { mean: zeros.clone(), square: zeros };
    in_child.mean = joined(&attempts, &remaining(&in_child).mean);
    in_child.square = joined(&attempts, &remaining(&in_child).square);
    Ok(remaining(&in_child))
}

/// A time that begins with a slot in which `least` or more collide. At each branch it either ends with the
/// time `end` of that branch, or lasts for its `passage` and goes on, with the probabilities that `fork`
/// gives. In the last branch it ends.
fn from_slot(
    stack: &Stack,
    timed: &Matrix,
    passage: &Times,
    end: &Times,
    least: usize,
    fork: impl Fn(&Branch) -> (f64, f64),
) -> Times {
    let mut later = end.clone();
    for branch in stack.branches.iter().rev() {
        let ((ends, goes_on), clearing) = (fork(branch), stack.clearing(branch, &stack.passage));
        let mixed = |end: &[f64], passage: &[f64], later: Vec<f64>| -> Vec<f64> {
            let parts =
                stack.averaged(branch, end).into_iter().zip(stack.averaged(branch, passage));
            parts
                .zip(later)
                .map(|((end, first), later)| ends * end + goes_on * (first + later))
                .collect()
        };
        let cross = stack.clearing(branch, timed).view().apply(&later.mean);
        let squares = clearing.view().apply(&later.square).into_iter().zip(cross);
        later = Times {
            mean: mixed(&end.mean, &passage.mean, clearing.view().apply(&later.mean)),
            square: mixed(
                &end.square,
                &passage.square,
                squares.map(|(a, b)| a + 2.0 * b).collect(),
            ),
        };
    }
    for (i, (mean, square)) in later.mean.iter_mut().zip(&mut later.square).enumerate() {
        let collides = i >= least * stack.phases;
        (*mean, *square) =
            if collides { (1.0 + *mean, 1.0 + 2.0 * *mean + *square) } else { (1.0, 1.0) };
    }
    later
}

/// The X_k, whose rows sum to `means`. They solve the derivative of the equation of the H_k.
fn timed_passage(stack: &Stack, means: &[f64], budget: &Budget) -> Result<Matrix, Refusal> {
    // For each branch from the last, its clearing and the first passage of the later ones.
    let mut stages = Vec::new();
    let mut later = stack.passage.clone();
    for branch in stack.branches.iter().rev() {
        let clearing = stack.clearing(branch, &stack.passage);
        let from_here = clearing.times(&later);
        stages.push((branch, clearing, std::mem::replace(&mut later, from_here)));
    }
    stack.fixed_point(means, budget, |timed| {
        let from_first =
            stages.iter().fold(timed.clone(), |timed_later, (branch, clearing, later)| {
                stack.clearing(branch, timed).times(later).plus(&clearing.times(&timed_later))
            });
        from_first.plus(&later)
    })
}
