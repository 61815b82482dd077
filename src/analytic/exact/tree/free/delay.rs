//! The tail of the delay under free access, slot by slot.
//!
//! A node with c collisions below it takes 1 + Q c slots, so the first passages of `stack` become power
//! series in c. A packet's remaining delay is its attempt, the first passages of the branches before its
//! own, and its remaining delay there. Tails have recursions of their own, so nothing is subtracted.

use super::super::super::law::{Law, Moments};
use super::super::super::limits::{self, Refusal};
use super::super::budget::Budget;
use super::super::split::Branch;
use super::super::{QUICK, Reach};
use super::Stack;
use crate::math::vector::{add_scaled, dot};
use crate::math::{Matrix, View};

const WHAT: &str = "the far delays";

/// A law whose tail is known up to some threshold.
pub struct Tail {
    tail: Vec<f64>,
    /// Whether the tail has fallen below the depth where it ends.
    is_complete: bool,
    moments: Moments,
}

impl Tail {
    pub fn new(moments: Moments) -> Self {
        Self { tail: Vec::new(), is_complete: false, moments }
    }

    /// The rate at which the last quarter falls.
    fn decay(&self) -> f64 {
        let (last, span) = (self.tail.len() - 1, self.tail.len() / 4);
        (self.tail[last - span] / self.tail[last]).ln() / span as f64
    }

    fn last(&self) -> f64 {
        self.tail[self.tail.len() - 1]
    }

    /// Holds the sums of a complete tail against the moments, which come from other equations.
    fn check(&self) -> Result<(), Refusal> {
        // The decay slows down as the factor x^(-3/2) fades, by less than this margin.
        let span = if self.last() > 0.0 { 4.0 / self.decay() } else { 0.0 };
        if !(self.is_complete && span >= 0.0) {
            return Ok(());
        }
        let (Moments { mean, variance }, rest) = (self.moments, span * self.last());
        limits::agree("the mean delay", mean, self.tail.iter().sum(), rest)?;
        let square = self.tail.iter().zip(0..).map(|(p, x)| f64::from(2 * x + 1) * p).sum();
        let rest = 2.0 * (self.tail.len() as f64 + span) * rest;
        limits::agree("the mean squared delay", mean * mean + variance.unwrap_or(0.0), square, rest)
    }
}

impl Law for Tail {
    fn beyond(&self, x: u64) -> Option<f64> {
        let known = usize::try_from(x).ok().and_then(|x| self.tail.get(x));
        known.map(|p| p.min(1.0)).or(self.is_complete.then_some(0.0))
    }

    fn moments(&self) -> Moments {
        self.moments
    }
}

/// The operations for the tail up to so many slots; infinite if its terms would not fit in memory.
pub fn estimate_cost(phases: f64, largest: f64, branches: usize, slots: f64) -> f64 {
    let (q, size) = (branches as f64, phases * (largest + 1.0));
    let (terms, columns) = (slots / q + 1.0, (q - 1.0) * (phases + 1.0 + q));
    if terms * size * columns > 2.0 * limits::ENTRIES as f64 {
        return f64::INFINITY;
    }
    columns * size * size * terms * (terms + limits::LOOP_COST)
}

/// Gives each law its tail. `attempts` has, for each, the law of the others in a packet's first attempt.
///
/// A tail that cannot reach the depth goes as far as the thresholds and quantiles that are within reach.
pub fn extend(
    laws: &mut [Tail],
    stack: &Stack,
    attempts: &[Vec<f64>],
    reach: &Reach,
    budget: &Budget,
) -> Result<(), Refusal> {
    let branches = stack.branches.len() + 1;
    let cost = |slots| estimate_cost(stack.phases as f64, stack.largest as f64, branches, slots);
    let farthest = reach.thresholds.iter().map(|&x| x as f64 + 1.0);
    let named = farthest.filter(|&slots| cost(slots) <= limits::WORK).fold(0.0, f64::max);
    let budget = budget.another(budget.limit().min(limits::WORK / 10.0));
    let mut series = PassageSeries::new(stack);
    loop {
        budget.check(0.0, WHAT)?;
        let (remaining, slots) = (series.advance(), series.slot as f64);
        for (law, others) in laws.iter_mut().zip(attempts) {
            law.tail.push(dot(others, &remaining));
            law.is_complete = law.last() < reach.depth / 2.0;
        }
        if laws.iter().all(|law| law.is_complete) {
            break;
        }
        if series.slot < 16 * branches {
            continue;
        }
        // The decay only slows down, so this underestimates the work.
        let work_to = |level: f64| {
            let open = laws.iter().filter(|law| law.last() >= level);
            let to_go = open.map(|law| (law.last() / level).ln() / law.decay().abs());
            to_go.reduce(f64::max).map(|to_go| cost(slots + to_go))
        };
        if reach.may_be_shallower {
            budget.check(work_to(reach.depth / 2.0).unwrap_or(0.0), WHAT)?;
        } else if slots >= named && cost(slots) >= QUICK {
            let mut open = reach.quantiles.iter().filter_map(|&level| work_to(level));
            if !open.any(|work| work <= budget.limit()) {
                break;
            }
        }
    }
    laws.iter().try_for_each(Tail::check)
}

/// The terms of a series with the latest on top, as the right factor of a convolution needs them.
#[derive(Clone, Default)]
struct History {
    data: Vec<f64>,
    used: usize,
}

impl History {
    /// `term` has a row for each (packets, phase); it is stored with a row for each phase.
    fn push(&mut self, term: &Matrix, phases: usize) {
        let (length, width) = (term.entries().len(), term.cols());
        if self.used + length > self.data.len() {
            self.data.splice(..0, std::iter::repeat_n(0.0, self.used + length));
        }
        self.used += length;
        let start = self.data.len() - self.used;
        for (at, row) in term.entries().chunks(width).enumerate() {
            let place = at % phases * (length / phases) + at / phases * width;
            self.data[start + place..][..width].copy_from_slice(row);
        }
    }

    fn view(&self, cols: usize) -> View<'_> {
        View::strided(&self.data[self.data.len() - self.used..], self.used / cols, cols, cols)
    }
}

struct PassageSeries<'a> {
    stack: &'a Stack,
    /// The slots done.
    slot: usize,
    /// The terms of the H_k side by side, with room for more.
    passages: Matrix,
    /// P(a node has more than c collisions below it), for the latest c.
    unfinished: Vec<f64>,
    /// The next term of the G_n, with their tail as one more column.
    senders: Matrix,
    /// For each branch, the terms of the first passage of all later ones, with their tail.
    later: Vec<History>,
    /// For each branch and slot modulo Q, the tail of the remaining delay of a packet in a later one.
    tagged: Vec<Vec<History>>,
    /// P(remaining delay > `slot`) of a packet that sends with n others.
    remaining: Vec<f64>,
}

impl<'a> PassageSeries<'a> {
    fn new(stack: &'a Stack) -> Self {
        let (m, size, splits) = (stack.phases, stack.size(), stack.branches.len());
        let first = |i: usize, j: usize| f64::from(if i < 2 * m { i % m == j } else { j == m });
        Self {
            stack,
            slot: 0,
            passages: Matrix::zeros(size, 0),
            unfinished: vec![1.0; size],
            senders: Matrix::from_fn(size, m + 1, first),
            later: vec![History::default(); splits],
            tagged: vec![vec![History::default(); splits + 1]; splits],
            remaining: vec![1.0; size],
        }
    }

    /// Returns P(remaining delay > `slot`), and goes on to the next slot.
    fn advance(&mut self) -> Vec<f64> {
        let (stack, q) = (self.stack, self.stack.branches.len() + 1);
        if self.slot % q == 1 {
            self.extend_passages(self.slot / q);
        }
        let in_child = stack.join.view().apply(&self.remaining);
        let mut tail = in_child.clone();
        for (j, branch) in stack.branches.iter().enumerate().rev() {
            let term = Matrix::from_row(&tail).transposed();
            self.tagged[j][self.slot % q].push(&term, stack.phases);
            let mut later = stack.averaged(branch, &self.unfinished);
            if let Some(before) = self.slot.checked_sub(1) {
                let cleared = self.convolve(branch, &self.tagged[j][before % q], 1);
                add_scaled(&mut later, 1.0, cleared.entries());
            }
            let here = stack.averaged(branch, &in_child);
            for (i, tail) in tail.iter_mut().enumerate() {
                *tail = branch.takes * here[i] + branch.leaves * later[i];
            }
        }
        tail[..stack.phases].fill(0.0);
        self.slot += 1;
        std::mem::replace(&mut self.remaining, tail)
    }

    /// Adds the term with `collisions` collisions.
    fn extend_passages(&mut self, collisions: usize) {
        let (stack, m) = (self.stack, self.stack.phases);
        let mut term = stack.join.times(&self.senders);
        term.flush();
        if collisions * m == self.passages.cols() {
            let mut wider = Matrix::zeros(stack.size(), (2 * collisions + 1) * m);
            wider.add_scaled(0, 0, 1.0, self.passages.view());
            self.passages = wider;
        }
        self.passages.add_scaled(0, collisions * m, 1.0, term.columns(0, m));
        self.unfinished = term.column(m).collect();
        for (j, branch) in stack.branches.iter().enumerate().rev() {
            self.later[j].push(&term, m);
            term = self.convolve(branch, &self.later[j], m + 1);
            for (i, p) in stack.averaged(branch, &self.unfinished).into_iter().enumerate() {
                term[(i, m)] += p;
            }
        }
        term.entries_mut()[..2 * m * (m + 1)].fill(0.0);
        self.senders = term;
    }

    /// For each n, the latest term of the product of H_k and `right` at n - k, averaged over the k that
    /// `branch` takes. The terms of `right` have `width` columns.
    fn convolve(&self, branch: &Branch, right: &History, width: usize) -> Matrix {
        let (m, levels) = (self.stack.phases, self.stack.largest + 1);
        let right = right.view(levels * width);
        let left = self.passages.columns(0, right.height());
        let mut result = Matrix::zeros(levels * m, width);
        // Only k + l <= largest is needed, so the product is taken in bands of k.
        let band = 24_usize.div_ceil(m);
        for first in (0..levels).step_by(band) {
            let rows = band.min(levels - first) * m;
            let pairs =
                left.rows(first * m, rows).times(right.columns(0, (levels - first) * width));
            for row in 0..rows {
                let (k, phase) = (first + row / m, row % m);
                for (n, pair) in (k..levels).zip(pairs.row(row).chunks(width)) {
                    add_scaled(result.row_mut(n * m + phase), branch.binomial(n)[k], pair);
                }
            }
        }
        result.flush();
        result
    }
}
