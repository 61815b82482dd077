//! The law of the backlog under blocked access: the expected visits to the nodes of a tree, split by the
//! packets outside the node, which are those of later branches and the arrivals since the tree began.

use super::super::super::poly;
use super::lengths::shifted;
use super::{ByPhase, Generating, Trees};
use crate::math::pmf::Pmf;

/// A child has no more packets than its parent, so the nodes are taken from the largest down. `slot` is
/// the arrivals of one slot, and `proceed` is asked before each size.
pub fn weights<E>(
    trees: &Trees,
    slot: &Generating,
    proceed: impl Fn() -> Result<(), E>,
) -> Result<Pmf, E> {
    let (m, floor, levels) = (trees.phases, trees.floor, trees.largest + 1);
    // The arrivals while k packets are cleared.
    let during: Vec<Generating> = (0..levels)
        .map(|k| Generating::new(trees.transitions.view().rows(k * m, m), floor))
        .collect();
    let nothing = vec![poly::zero(); m];
    let root = |starts: &[f64]| starts.iter().map(|&p| Pmf { first: 0, p: vec![p] }).collect();
    let mut nodes: Vec<ByPhase> = trees.starts.chunks(m).map(root).collect();
    // For each branch and number of packets, the splits that have so many left when the branch begins.
    let mut splits = vec![vec![nothing.clone(); levels]; trees.branches.len() + 1];
    let mut weights = poly::zero();
    for n in (0..levels).rev() {
        proceed()?;
        let mut visits = nothing.clone();
        let mut arriving = std::mem::take(&mut nodes[n]);
        let mut entering: Vec<ByPhase> = splits
            .iter_mut()
            .map(|split| std::mem::replace(&mut split[n], nothing.clone()))
            .collect();
        // All n packets may take one branch any number of times. Each round is one such generation.
        loop {
            let mut again = nothing.clone();
            let mut passing =
                if n >= 2 { slot.left_multiply(&arriving, floor) } else { nothing.clone() };
            add(&mut visits, 1.0, &arriving, 0);
            for (j, split) in splits.iter_mut().enumerate() {
                add(&mut passing, 1.0, &std::mem::take(&mut entering[j]), 0);
                add(&mut split[n], 1.0, &passing, 0);
                let Some(branch) = trees.branches.get(j) else { break };
                add(&mut again, branch.binomial(n)[n], &passing, 0);
                let mut next = nothing.clone();
                slot.add_left_product(branch.binomial(n)[0], &passing, &mut next, floor);
                passing = next;
            }
            add(&mut again, 1.0, &passing, 0);
            arriving = again.into_iter().map(|law| law.trimmed(floor)).collect();
            if arriving.iter().map(poly::total).sum::<f64>() < floor {
                break;
            }
        }
        visits.iter().for_each(|law| poly::add(&mut weights, 1.0, &shifted(law, n as u64)));

        for (j, branch) in trees.branches.iter().enumerate() {
            let split = std::mem::take(&mut splits[j][n]);
            let total: f64 = split.iter().map(poly::total).sum();
            for (k, &p) in
                branch.binomial(n).iter().enumerate().filter(|(_, p)| *p * total >= floor)
            {
                if k < n {
                    add(&mut nodes[k], p, &split, (n - k) as u64);
                }
                if k > 0 {
                    during[k].add_left_product(p, &split, &mut splits[j + 1][n - k], floor);
                }
            }
        }
    }
    Ok(weights)
}

/// Adds `weight` times `terms`, with `more` packets.
fn add(sum: &mut [Pmf], weight: f64, terms: &[Pmf], more: u64) {
    sum.iter_mut().zip(terms).for_each(|(sum, law)| poly::add(sum, weight, &shifted(law, more)));
}
