//! Blocked access. The packets and the phase at the start of a tree form a Markov chain: a tree of n
//! packets has a length that depends on n alone, and the arrivals during it make the next tree.

mod backlog;
mod lengths;

use super::super::law::{Law, Table};
use super::super::limits::{self, Refusal};
use super::super::poly;
use super::budget::Budget;
use super::split::Branch;
use super::{Input, Solution};
use crate::math::gth::visits;
use crate::math::pmf::Pmf;
use crate::math::vector::{add_scaled, scale};
use crate::math::{Matrix, MatrixPoly, View};

const WHAT: &str = "the largest trees";

/// For each phase, the weights of a number of packets.
type ByPhase = Vec<Pmf>;

/// A matrix of generating functions, by rows.
struct Generating(Vec<ByPhase>);

impl Generating {
    /// Of coefficients side by side.
    fn new(wide: View, floor: f64) -> Self {
        let m = wide.height();
        let entry = |i: usize, j: usize| {
            Pmf { first: 0, p: wide.row(i)[j..].iter().step_by(m).copied().collect() }
                .trimmed(floor)
        };
        Self((0..m).map(|i| (0..m).map(|j| entry(i, j)).collect()).collect())
    }

    /// Adds `weight` times `row` times the matrix to `sum`.
    fn add_left_product(&self, weight: f64, row: &[Pmf], sum: &mut [Pmf], floor: f64) {
        for (from, entries) in row.iter().zip(&self.0) {
            for (sum, entry) in sum.iter_mut().zip(entries) {
                lengths::add_weighted(sum, weight, from, entry, floor);
            }
        }
    }

    fn left_multiply(&self, row: &[Pmf], floor: f64) -> ByPhase {
        let mut sum = vec![poly::zero(); row.len()];
        self.add_left_product(1.0, row, &mut sum, floor);
        sum
    }

    fn apply(&self, column: &[Pmf], floor: f64) -> ByPhase {
        self.0.iter().map(|row| inner_product(row, column, floor)).collect()
    }
}

fn inner_product(row: &[Pmf], column: &[Pmf], floor: f64) -> Pmf {
    let mut sum = poly::zero();
    row.iter().zip(column).for_each(|(a, b)| lengths::add_weighted(&mut sum, 1.0, a, b, floor));
    sum.trimmed(floor)
}

/// The chain of the trees. The packets of a tree beyond `largest` are dropped.
struct Trees {
    phases: usize,
    largest: usize,
    /// Smaller weights are dropped.
    floor: f64,
    branches: Vec<Branch>,
    /// For each number of packets, the law of the collisions.
    collisions: Vec<Pmf>,
    /// Between (packets, phase).
    transitions: Matrix,
    /// The probability that a slot starts a tree, by (packets, phase).
    starts: Vec<f64>,
}

/// The operations for trees of up to `largest` packets. The laws of a tree's length and of its split are
/// both about sqrt(n ln(1 / negligible)) wide, and a bias lengthens the tree by ln Q over the entropy.
pub fn estimate_cost(
    phases: f64,
    largest: f64,
    split: &[f64],
    negligible: f64,
) -> Result<f64, Refusal> {
    let (q, size) = (split.len() as f64, phases * largest);
    let bias = q.ln() / split.iter().map(|p| -p * p.ln()).sum::<f64>();
    let laws = -negligible.ln() * (q - 1.0) * (8.0 * q + 4.0 * phases * phases) * largest.powi(3);
    let work = bias * bias * laws + 4.0 * size.powi(3);
    limits::check_cost(work, size * size * 2.0 + q * q * largest * largest, || {
        format!("{} and trees of {largest:.0} packets", limits::many(phases, "phase"))
    })?;
    Ok(work)
}

pub fn solve(input: &Input, budget: &Budget) -> Result<Solution, Refusal> {
    let trees = Trees::new(input, budget)?;
    let mut shares = [0.0; 3];
    for (n, (rate, law)) in trees.rates().zip(&trees.collisions).enumerate() {
        // A tree with c collisions has 1 + (Q - 1) c leaves, and n of them are successes.
        let (n, collisions) = (n as f64, poly::moment(law));
        let idle = 1.0 + trees.branches.len() as f64 * collisions - n;
        add_scaled(&mut shares, rate, &[idle, n, collisions]);
    }
    let slot = Generating::new(input.arrivals.wide().view(), 0.0);
    let proceed = || budget.check(0.0, WHAT);
    let successes = lengths::successes(&trees.branches, &trees.collisions, trees.floor, proceed)?;
    let delay = |tagged: &MatrixPoly| {
        proceed()?;
        let tagged = Generating::new(tagged.wide().view(), 0.0);
        Ok(Box::new(Table::new(&trees.delays(&slot, &tagged, &successes))) as Box<dyn Law>)
    };
    let delays = input.tagged.iter().map(delay).collect::<Result<_, Refusal>>()?;
    let backlog = input
        .wants_backlog
        .then(|| backlog::weights(&trees, &slot, proceed).map(|weights| Table::new(&weights)));
    Ok(Solution { shares, delays, backlog })
}

impl Trees {
    /// With a truncation that fewer than `negligible` of the slots exceed.
    fn new(input: &Input, budget: &Budget) -> Result<Self, Refusal> {
        let phases = input.arrivals.phases() as f64;
        let cost = |largest: f64| estimate_cost(phases, largest, input.split, input.negligible);
        let mut needed = input.arrivals.terms() as f64 + 16.0;
        let mut largest = needed as usize;
        loop {
            budget.check(cost(needed)?, WHAT)?;
            let trees = Self::truncated(input, largest)?;
            let rates: Vec<f64> = trees.rates().collect();
            if rates[largest] <= input.negligible {
                return Ok(trees);
            }
            // The sizes have a geometric tail, whose decay shows well below the truncation.
            let from = |n: usize| rates[n..].iter().sum::<f64>();
            let (near, far) = (largest / 2, 3 * largest / 4);
            let decay = (from(near) / from(far)).ln() / (far - near) as f64;
            let to_go = (rates[largest] / input.negligible).ln() / decay;
            // While the truncation is met often, it distorts that decay.
            let trusted = if rates[largest] < 1e-4 { f64::MAX } else { largest as f64 };
            needed = largest as f64 + (1.1 * to_go + 4.0).min(trusted);
            largest = (needed as usize).min(6 * largest);
        }
    }

    fn truncated(input: &Input, largest: usize) -> Result<Self, Refusal> {
        let (arrivals, floor) = (&input.arrivals, 1e-3 * input.negligible);
        let (m, q) = (arrivals.phases(), input.split.len());
        let branches = Branch::all(input.split, largest);
        let collisions = lengths::collisions(&branches, largest, floor);
        let (size, most) = ((largest + 1) * m, collisions.iter().map(Pmf::end).max().unwrap_or(1));
        limits::check_cost(0.0, most as f64 * (m * size) as f64, || {
            format!("trees of {most} collisions")
        })?;

        // Row c holds the arrivals of 1 + Q c slots: (phase before, packets, phase after).
        let mut during = Matrix::zeros(most as usize, m * size);
        let mut power = arrivals.capped(largest);
        for c in 0..most as usize {
            for (i, row) in during.row_mut(c).chunks_mut(size).enumerate() {
                add_scaled(row, 1.0, power.wide().row(i));
            }
            for _ in 0..q {
                power = arrivals.times(&power).capped(largest);
                power.wide_mut().flush();
            }
        }
        let mut transitions = Matrix::zeros(size, size);
        for (law, rows) in collisions.iter().zip(transitions.entries_mut().chunks_mut(m * size)) {
            during.view().rows(law.first as usize, law.p.len()).add_left_product(&law.p, rows);
        }
        transitions.flush();
        let (cycles, closed) = visits(transitions.view(), &vec![0.0; size]);
        let [first] = closed[..] else { return Err(super::reducible()) };
        let starts = cycles.row(first).to_vec();
        let mut trees =
            Self { phases: m, largest, floor, branches, collisions, transitions, starts };
        let lengths = trees.collisions.iter().map(|law| 1.0 + q as f64 * poly::moment(law));
        let slots: f64 = trees.rates().zip(lengths).map(|(rate, length)| rate * length).sum();
        scale(&mut trees.starts, 1.0 / slots);
        Ok(trees)
    }

    /// The probability that a slot starts a tree, by its packets.
    fn rates(&self) -> impl Iterator<Item = f64> {
        self.starts.chunks(self.phases).map(|by_phase| by_phase.iter().sum())
    }

    /// The weights of the delay. A packet waits for the r slots that are left of the tree in which it
    /// arrives, and then contends with the others of that tree's slots: those before its own, those of
    /// its own (`tagged`), and those of the r slots.
    fn delays(&self, slot: &Generating, tagged: &Generating, successes: &[Pmf]) -> Pmf {
        let (m, q, floor) = (self.phases, self.branches.len() + 1, self.floor);
        // By phase at its start, the rate of the trees with c collisions.
        let mut trees = vec![poly::zero(); m];
        for (law, starts) in self.collisions.iter().zip(self.starts.chunks(m)) {
            trees.iter_mut().zip(starts).for_each(|(sum, &rate)| poly::add(sum, rate, law));
        }
        let trees: ByPhase = trees.into_iter().map(|law| law.trimmed(floor)).collect();
        let longest = 1 + q * (trees.iter().map(Pmf::end).max().unwrap_or(1) as usize - 1);

        let following = std::iter::successors(Some(vec![Pmf::constant(0); m]), |column| {
            Some(slot.apply(column, floor))
        });
        let following: Vec<ByPhase> = following.take(longest).collect();
        // For each number of others, the weights of r.
        let mut waits = vec![Pmf { first: 0, p: vec![0.0; longest] }; successes.len()];
        let mut preceding = vec![poly::zero(); m];
        for (r, following) in following.iter().enumerate().rev() {
            // Horner's rule, over the trees of more than r slots.
            preceding = slot.left_multiply(&preceding, floor);
            for (sum, law) in preceding.iter_mut().zip(&trees).filter(|_| r % q == 0) {
                let rate = (r / q).checked_sub(law.first as usize).and_then(|at| law.p.get(at));
                poly::add(sum, rate.copied().unwrap_or(0.0), &Pmf::constant(0));
            }
            let others = inner_product(&tagged.left_multiply(&preceding, floor), following, floor);
            others.iter().for_each(|(n, p)| waits[self.largest.min(n as usize)].p[r] += p);
        }
        let mut delays = poly::zero();
        for (wait, success) in waits.iter().zip(successes) {
            lengths::add_weighted(&mut delays, 1.0, wait, success, floor);
        }
        delays
    }
}
