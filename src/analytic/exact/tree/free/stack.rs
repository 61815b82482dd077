//! The stack under free access, as a tree-structured Markov chain (Kontovasilis et al., *Performance of
//! telecommunication systems: selected topics*, section 3.2).
//!
//! A node of the tree holds k packets. When its turn comes, the arrivals of the slot before join it, and
//! n packets send. With D_a the matrix of a arrivals, the phase at the node's first passage has the law
//!
//!   H_k = sum over a of D_a G_(k + a),   G_0 = G_1 = I,   G_n = E[H_(k_1) ... H_(k_Q)],
//!
//! where the k_j are the split of n. Vectors and matrices are indexed by (packets, phase).

use super::super::super::limits::{self, Refusal};
use super::super::budget::Budget;
use super::super::split::Branch;
use crate::math::gth::visits;
use crate::math::perron::perron;
use crate::math::vector::{add_scaled, dot, scale};
use crate::math::{Matrix, MatrixPoly, View};

/// The relative error at which the iteration ends.
const TOLERANCE: f64 = 1e-12;

/// The packets of a node beyond `largest` are dropped.
pub struct Stack {
    pub phases: usize,
    pub largest: usize,
    pub branches: Vec<Branch>,
    /// From the packets of a node to the senders.
    pub join: Matrix,
    /// The H_k, one above the other.
    pub passage: Matrix,
    /// The mean matrix of the branching process of nodes.
    pub offspring: Matrix,
    /// Below 1 if and only if the channel is stable.
    pub criticality: f64,
}

/// The matrix from k packets to min(k + a, `largest`), where a has the matrices `arrivals`.
pub fn joining(arrivals: &MatrixPoly, largest: usize) -> Matrix {
    let m = arrivals.phases();
    let mut join = Matrix::zeros((largest + 1) * m, (largest + 1) * m);
    for k in 0..=largest {
        for a in 0..arrivals.terms() {
            join.add_scaled(k * m, (k + a).min(largest) * m, 1.0, arrivals.term(a));
        }
    }
    join
}

/// (I - `matrix`)^-1 of a non-negative matrix; `None` unless its spectral radius is below 1, which is
/// when every pivot is positive.
pub fn resolvent(matrix: View) -> Option<Matrix> {
    let escape: Vec<f64> = matrix.row_sums().iter().map(|sum| 1.0 - sum).collect();
    let (inverse, failed_pivots) = visits(matrix, &escape);
    failed_pivots.is_empty().then_some(inverse)
}

impl Stack {
    /// The operations of one mean matrix and its resolvent.
    pub fn estimate_cost(phases: f64, largest: f64, branches: usize) -> Result<f64, Refusal> {
        let size = phases * (largest + 1.0);
        let work = (branches as f64 + 3.0) * size * size * (size + limits::LOOP_COST);
        limits::check_cost(work, size * size * branches as f64 / 2.0, || {
            format!("{} and collisions of {largest:.0} packets", limits::many(phases, "phase"))
        })?;
        Ok(work)
    }

    /// With a truncation of `least` packets or more that fewer than `negligible` of the slots exceed.
    /// `stationary` is the law of the phase.
    pub fn new(
        arrivals: &MatrixPoly,
        stationary: &[f64],
        split: &[f64],
        negligible: f64,
        least: usize,
        budget: &Budget,
    ) -> Result<Self, Refusal> {
        let mut largest = least.max(arrivals.terms() + arrivals.terms() / 4 + 4);
        loop {
            let mut stack = Self::truncated(arrivals, split, largest, budget)?;
            if stack.find_criticality(stationary) <= negligible {
                return Ok(stack);
            }
            largest += (largest / 4).max(4);
        }
    }

    pub fn truncated(
        arrivals: &MatrixPoly,
        split: &[f64],
        largest: usize,
        budget: &Budget,
    ) -> Result<Self, Refusal> {
        let phases = arrivals.phases();
        let work = Self::estimate_cost(phases as f64, largest as f64, split.len())?;
        budget.spend(work, "the largest collisions")?;
        let join = joining(arrivals, largest);
        let identities = Matrix::from_fn(join.rows(), phases, |i, j| f64::from(i % phases == j));
        let mut stack = Self {
            phases,
            largest,
            branches: Branch::all(split, largest),
            passage: join.times(&identities),
            join,
            offspring: Matrix::zeros(0, 0),
            criticality: 0.0,
        };
        // Beyond the stability limit this is a stochastic solution too, but not the least one, and its
        // `offspring` has a spectral radius above 1.
        stack.passage = stack.fixed_point(&vec![1.0; stack.size()], budget, |passage| {
            let branches = stack.branches.iter().rev();
            branches.fold(passage.clone(), |later, b| stack.clearing(b, passage).times(&later))
        })?;
        stack.offspring = stack.descent(2, |branch, n, k| branch.binomial(n)[k], |_| 1.0);
        Ok(stack)
    }

    pub fn size(&self) -> usize {
        self.join.rows()
    }

    /// The matrix from n packets to the n - k that are left once `branch` has cleared its k, where
    /// `passage` holds a matrix for each k.
    pub fn clearing(&self, branch: &Branch, passage: &Matrix) -> Matrix {
        let m = self.phases;
        let mut matrix = Matrix::zeros(self.size(), self.size());
        for n in 0..=self.largest {
            for (k, &p) in branch.binomial(n).iter().enumerate() {
                matrix.add_scaled(n * m, (n - k) * m, p, passage.view().rows(k * m, m));
            }
        }
        matrix.flush();
        matrix
    }

    /// For each n, the mean of `values` over the k of n packets that `branch` takes.
    pub fn averaged(&self, branch: &Branch, values: &[f64]) -> Vec<f64> {
        let mut means = vec![0.0; self.size()];
        for (n, mean) in means.chunks_mut(self.phases).enumerate() {
            for (&p, value) in branch.binomial(n).iter().zip(values.chunks(self.phases)) {
                add_scaled(mean, p, value);
            }
        }
        means
    }

    /// A matrix from a node to its children, where `least` senders collide. A child that takes k of n
    /// packets has the weight `own`, and all that follows a branch is multiplied by `onward`.
    pub fn descent(
        &self,
        least: usize,
        own: impl Fn(&Branch, usize, usize) -> f64,
        onward: impl Fn(&Branch) -> f64,
    ) -> Matrix {
        let (m, size) = (self.phases, self.size());
        let mut children = Matrix::identity(size);
        for branch in self.branches.iter().rev() {
            children = self.clearing(branch, &self.passage).times(&children).scaled(onward(branch));
            for n in 0..=self.largest {
                for k in 0..=n {
                    let weight = own(branch, n, k);
                    (0..m).for_each(|i| children[(n * m + i, k * m + i)] += weight);
                }
            }
            children.flush();
        }
        children.entries_mut()[..least * m * size].fill(0.0);
        let mut descent = self.join.times(&children);
        descent.flush();
        descent
    }

    /// The limit of X <- `join` Y from X = `passage`, where Y is the identity for fewer than two senders and
    /// `collided(X)` for more. The rows are kept at their known `sums`, which removes the error that
    /// would fade the slowest, so that the iteration converges at the stability limit too.
    pub fn fixed_point(
        &self,
        sums: &[f64],
        budget: &Budget,
        collided: impl Fn(&Matrix) -> Matrix,
    ) -> Result<Matrix, Refusal> {
        /// Steps between two estimates of the rate of convergence.
        const STRIDE: usize = 8;
        let (m, size) = (self.phases, self.size() as f64);
        let step_cost = (self.branches.len() + 1) as f64 * size * size * (2 * m + 40) as f64 + 1e5;
        let (mut iterate, mut last_change) = (self.passage.clone(), f64::NAN);
        loop {
            budget.spend(STRIDE as f64 * step_cost, "the first passages of its collisions")?;
            let before = iterate.clone();
            for _ in 0..STRIDE {
                let mut senders = collided(&iterate);
                for (at, entry) in senders.entries_mut()[..2 * m * m].iter_mut().enumerate() {
                    *entry = f64::from(at / m % m == at % m);
                }
                iterate = self.join.times(&senders);
                iterate.flush();
                for (row, sum) in iterate.entries_mut().chunks_mut(m).zip(sums) {
                    scale(row, sum / row.iter().sum::<f64>());
                }
            }
            let pairs = iterate.entries().iter().zip(before.entries());
            let change =
                pairs.map(|(new, old)| (new - old).abs() / (new + 1e-130)).fold(0.0, f64::max);
            // The changes still to come form a geometric series.
            let ratio = change / last_change;
            if change <= 4e-15 || (ratio < 1.0 && change <= TOLERANCE * (1.0 - ratio)) {
                return Ok(iterate);
            }
            last_change = change;
        }
    }

    /// Sets `criticality` to the Perron root of `offspring` censored to the empty nodes. Returns a bound
    /// on the share of the slots with `largest` senders: the empty nodes' rate is at most `stationary`.
    fn find_criticality(&mut self, stationary: &[f64]) -> f64 {
        let (m, rest) = (self.phases, self.size() - self.phases);
        let (empty, filled) =
            (self.offspring.view().rows(0, m), self.offspring.view().rows(m, rest));
        let Some(among_filled) = resolvent(filled.columns(m, rest)) else {
            // Dropping fewer packets would make it no more stable.
            self.criticality = f64::INFINITY;
            return 0.0;
        };
        let detour = empty.columns(m, rest).times(among_filled.view());
        let mut censored = empty.columns(0, m).to_matrix();
        censored.add_product(0, detour.view(), filled.columns(0, m));
        censored.entries_mut().iter_mut().for_each(|entry| *entry = entry.max(1e-130));
        self.criticality = perron(&censored).root;
        let nodes = [stationary, &detour.view().left_multiply(stationary)].concat();
        dot(&nodes, &self.join.columns(rest, m).row_sums())
    }
}
