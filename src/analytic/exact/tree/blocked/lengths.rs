//! One tree that no arrival joins: its collisions, and the slot of a packet's success.

use super::super::super::poly;
use super::super::split::Branch;
use crate::math::pmf::Pmf;

/// For n from 0 to `largest`, the law of the collisions in the tree of n packets. With c collisions the
/// tree takes 1 + Q c slots.
pub fn collisions(branches: &[Branch], largest: usize, floor: f64) -> Vec<Pmf> {
    let mut whole = vec![Pmf::constant(0); 2];
    // For each branch, the collisions in all later ones.
    let mut later = vec![whole.clone(); branches.len()];
    for n in 2..=largest {
        // From a branch on: the law where the packets part, and the chance that all take one branch.
        let mut stages = vec![(poly::zero(), 1.0)];
        for (branch, later) in branches.iter().zip(&later).rev() {
            let (binomial, (parted, together)) = (branch.binomial(n), &stages[stages.len() - 1]);
            let mut sum = poly::scaled(parted.clone(), binomial[0]);
            for k in 1..n {
                add_weighted(&mut sum, binomial[k], &whole[k], &later[n - k], floor);
            }
            stages.push((sum, binomial[n] + binomial[0] * together));
        }
        let (parted, together) = &stages[branches.len()];
        let law = repeated(shifted(parted, 1), &Pmf { first: 1, p: vec![*together] }, floor);
        for (later, (mut sum, together)) in later.iter_mut().rev().zip(stages) {
            poly::add(&mut sum, together, &law);
            later.push(sum.trimmed(floor));
        }
        whole.push(law);
    }
    whole
}

/// For n from 0, the law of the slots up to the success of a packet whose tree has n others.
/// `proceed` is asked before each n.
pub fn successes<E>(
    branches: &[Branch],
    collisions: &[Pmf],
    floor: f64,
    proceed: impl Fn() -> Result<(), E>,
) -> Result<Vec<Pmf>, E> {
    let q = branches.len() as u64 + 1;
    let lengths: Vec<Pmf> = collisions.iter().map(|law| poly::mapped(law, |c| 1 + q * c)).collect();
    let mut whole: Vec<Pmf> = Vec::new();
    // For each branch, the slots from its end for a packet in a later one.
    let mut later: Vec<Vec<Pmf>> = vec![Vec::new(); branches.len()];
    for n in 0..collisions.len() {
        proceed()?;
        // From a branch on: the law where the packets part, and the idle slots where all take one branch.
        let mut stages = vec![(poly::zero(), Pmf::constant(0))];
        for (branch, later) in branches.iter().zip(&later).rev() {
            let (binomial, (parted, together)) = (branch.binomial(n), &stages[stages.len() - 1]);
            let [mut sum, mut all] = [parted, together]
                .map(|law| poly::scaled(shifted(law, 1), branch.leaves * binomial[0]));
            poly::add(&mut all, branch.takes * binomial[n], &Pmf::constant(0));
            for k in 0..n {
                poly::add(&mut sum, branch.takes * binomial[k], &whole[k]);
                let weight = branch.leaves * binomial[k + 1];
                add_weighted(&mut sum, weight, &lengths[k + 1], &later[n - k - 1], floor);
            }
            stages.push((sum, all));
        }
        let (parted, together) = &stages[branches.len()];
        let law = match n {
            0 => Pmf::constant(1),
            _ => repeated(shifted(parted, 1), &shifted(together, 1), floor),
        };
        for (later, (mut sum, together)) in later.iter_mut().rev().zip(stages) {
            poly::add_product(&mut sum, &together, &law);
            later.push(sum.trimmed(floor));
        }
        whole.push(law);
    }
    Ok(whole)
}

pub fn shifted(law: &Pmf, by: u64) -> Pmf {
    Pmf { first: law.first + by, p: law.p.clone() }
}

/// Adds `weight` times a convolution, without the ends of either factor that add less than `floor`.
pub fn add_weighted(sum: &mut Pmf, weight: f64, a: &Pmf, b: &Pmf, floor: f64) {
    let (a_total, b_total) = (poly::total(a), poly::total(b));
    if weight * a_total * b_total >= floor {
        let a = poly::scaled(a.clone(), weight).trimmed(floor / b_total);
        poly::add_product(sum, &a, &b.clone().trimmed(floor / (weight * a_total)));
    }
}

/// The X with X(z) = `first`(z) + `again`(z) X(z), where `again` has no constant term.
fn repeated(mut first: Pmf, again: &Pmf, floor: f64) -> Pmf {
    let (mut at, mut end) = (0, first.p.len());
    while at < end {
        let p = first.p[at];
        for (step, chance) in again.iter().filter(|(_, chance)| p * chance >= floor) {
            end = end.max(at + step as usize + 1);
            first.p.resize(end, 0.0);
            first.p[at + step as usize] += p * chance;
        }
        at += 1;
    }
    first.trimmed(floor)
}
