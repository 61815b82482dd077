//! The block form of GTH elimination, level by level from the top.
//!
//! A fall ends in few states: those with new services and few arrivals. The matrices therefore keep only
//! their columns that are not zero, and a level costs its states times the square of those landings.

use super::super::limits::{self, Refusal};
use super::super::wiener_hopf::Factors;
use super::Levels;
use crate::math::gth::visits;
use crate::math::vector::{add_scaled, flush};
use crate::math::{ColumnSparse, Indices, Matrix, TINY, View};
use crate::progress::Monitor;
use std::ops::Range;
use std::rc::Rc;

/// What lies above the levels that are eliminated one by one.
pub enum Top {
    /// Nothing lies above this level.
    Level(usize),
    /// The regular levels go on for ever, with these factors.
    Open(Factors),
}

/// A level once those above it are censored.
pub struct Step {
    /// Where the chain first lands below it, from the level's floor on.
    pub descent: ColumnSparse,
    /// The visits before that to the states that can be entered from the level itself.
    revisits: ColumnSparse,
    /// The probability that it never lands, since it is absorbed or caught in a closed class.
    caught: Vec<f64>,
    /// The first entrances to each state above. Only a discounted elimination keeps them.
    pub rises: Option<ColumnSparse>,
}

impl Step {
    /// The visits to each state of the level that follow from entering it by `entry`.
    pub fn visits_after(&self, entry: &[f64]) -> Vec<f64> {
        let mut visits = entry.to_vec();
        self.revisits.columns.runs().iter().for_each(|run| visits[run.clone()].fill(0.0));
        self.revisits.add_left_product(entry, 0, &mut visits);
        visits
    }

    fn is_close_to(&self, other: &Self) -> bool {
        let close = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 2e-15 * a);
        self.descent.columns == other.descent.columns
            && close(self.descent.entries.entries(), other.descent.entries.entries())
            && close(&self.caught, &other.caught)
    }

    fn entries(&self) -> usize {
        let parts = [&self.descent, &self.revisits].into_iter().chain(&self.rises);
        parts.map(|part| part.entries.entries().len() + 20).sum()
    }
}

pub struct Elimination<'a> {
    chain: &'a dyn Levels,
    /// With a gap, the chain is also absorbed with that probability in each slot.
    gap: Option<f64>,
    monitor: &'a Monitor,
    steps: Vec<Option<Rc<Step>>>,
    beyond: Option<Rc<Step>>,
    /// Levels that share one step, because it has stopped changing.
    settled: Range<usize>,
    /// Where all steps would not fit, only the first few of every so many are kept.
    span: usize,
    /// The level and the index of the first state of each closed class.
    pub roots: Vec<(usize, usize)>,
}

impl<'a> Elimination<'a> {
    pub fn new(
        chain: &'a dyn Levels,
        top: Top,
        gap: Option<f64>,
        monitor: &'a Monitor,
    ) -> Result<Self, Refusal> {
        let regular = chain.regular();
        let (count, beyond) = match top {
            Top::Level(top) => (top + 1, None),
            Top::Open(Factors { descent, visits, .. }) => {
                let (caught, descent) =
                    (vec![0.0; visits.rows()], ColumnSparse::of(descent.view()));
                let revisits =
                    ColumnSparse { columns: Indices::all(visits.cols()), entries: visits };
                (regular.start, Some(Rc::new(Step { descent, revisits, caught, rises: None })))
            }
        };
        let (steps, roots) = (vec![None; count], Vec::new());
        let mut own = Self { chain, gap, monitor, steps, beyond, settled: 0..0, span: 1, roots };
        let (mut unchanged, mut entries) = (0, 0);
        for level in (0..count).rev() {
            if unchanged > chain.up() && regular.contains(&level) {
                own.steps[level] = own.steps[level + 1].clone();
                own.settled = level..own.settled.end.max(level + 2);
            } else {
                let (step, roots) = own.step_of(level)?;
                let is_same = regular.contains(&level) && regular.contains(&(level + 1));
                let is_same = is_same && roots.is_empty() && step.is_close_to(own.step(level + 1));
                unchanged = if is_same { unchanged + 1 } else { 0 };
                entries += step.entries();
                own.roots.extend(roots.into_iter().map(|state| (level, state)));
                own.steps[level] = Some(Rc::new(step));
                monitor.report(0.9 * (count - level) as f64 / count as f64);
            }
            if entries > 2 * limits::ENTRIES && own.span == 1 {
                own.span = (count * chain.up()).isqrt() + 1;
                (level + chain.up() + 1..count).for_each(|level| own.forget(level));
            }
            own.forget(level + chain.up() + 1);
        }
        Ok(own)
    }

    pub fn is_open(&self) -> bool {
        self.beyond.is_some()
    }

    /// The step of every level, if all were kept.
    pub fn into_steps(self) -> Option<Vec<Rc<Step>>> {
        self.steps.into_iter().collect()
    }

    pub fn step(&self, level: usize) -> &Step {
        let step = self.steps.get(level).unwrap_or(&self.beyond);
        step.as_ref().expect("steps are restored before they are read")
    }

    /// The moves from `level` with the levels above censored, from its floor on, and the probabilities
    /// of being caught up there.
    fn censored(&self, level: usize) -> Result<(ColumnSparse, Vec<f64>), Refusal> {
        let chain = self.chain;
        let (row, floor, size) = (chain.row(level), chain.floor(level), chain.size(level));
        let states = |level: usize| chain.offset(level) - floor..chain.offset(level + 1) - floor;
        let higher = (level + 1..=level + row.rise).rev();

        let mut marks = vec![false; states(level + row.rise).end];
        row.moves.columns.mark(&mut marks);
        for above in higher.clone() {
            if marks[states(above)].contains(&true) {
                self.step(above).descent.columns.mark(&mut marks[chain.floor(above) - floor..]);
            }
        }
        let places = Indices::places(&marks);
        let mut moves = Matrix::zeros(size, places[marks.len()]);
        let (own, kept) = (row.moves.columns.moved(&places), 1.0 - self.gap.unwrap_or(0.0));
        (0..size).for_each(|i| own.scatter(moves.row_mut(i), kept, row.moves.entries.row(i)));

        let mut caught = vec![self.gap.unwrap_or(0.0); size];
        add_scaled(&mut caught, kept, chain.absorption(level));
        for above in higher {
            limits::proceed(self.monitor)?;
            let (first, end) = (places[states(above).start], places[states(above).end]);
            if first == end {
                continue;
            }
            let mut entering = moves.columns(first, end - first).to_matrix();
            entering.flush();
            let (step, entered) = (self.step(above), Indices::marked(&marks[states(above)]));
            let some = (end - first < chain.size(above))
                .then(|| entered.rows_of(step.descent.entries.view()));
            let descent = some.as_ref().unwrap_or(&step.descent.entries).view();
            let places = &places[chain.floor(above) - floor..];
            if let [run] = step.descent.columns.runs() {
                moves.add_product(places[run.start], entering.view(), descent);
            } else {
                let (landed, columns) =
                    (entering.view().times(descent), step.descent.columns.moved(places));
                (0..size).for_each(|i| columns.scatter(moves.row_mut(i), 1.0, landed.row(i)));
            }
            if step.caught.iter().any(|&chance| chance > 0.0) {
                let chances: Vec<f64> = entered.iter().map(|state| step.caught[state]).collect();
                add_scaled(&mut caught, 1.0, &entering.view().apply(&chances));
            }
        }
        Ok((ColumnSparse { columns: Indices::marked(&marks), entries: moves }, caught))
    }

    /// The step of a level, and the roots of the closed classes on it.
    fn step_of(&self, level: usize) -> Result<(Step, Vec<usize>), Refusal> {
        let (moves, mut caught) = self.censored(level)?;
        let start = self.chain.offset(level) - self.chain.floor(level);
        let end = start + self.chain.size(level);
        let (below, stay) = (moves.stored(0..start), moves.stored(start..end));
        let again = moves.columns.within(start..end);
        let states: Vec<usize> = again.iter().collect();
        let escape: Vec<f64> =
            states.iter().map(|&i| caught[i] + below.row(i).iter().sum::<f64>()).collect();
        let (mut inner, roots) = visits(again.rows_of(stay).view(), &escape);
        inner.flush();
        let roots: Vec<usize> = roots.into_iter().map(|root| states[root]).collect();
        roots.iter().for_each(|&root| caught[root] = 1.0);

        // A state that cannot be entered again is visited once, and then moves on.
        let mut revisits = inner;
        if states.len() < end - start {
            let inner = std::mem::replace(&mut revisits, Matrix::zeros(0, 0));
            revisits = stay.times(inner.view());
            revisits.flush();
            states
                .iter()
                .enumerate()
                .for_each(|(own, &i)| revisits.row_mut(i).copy_from_slice(inner.row(own)));
        }
        let leaving = |exits: View| {
            let mut sum = exits.to_matrix();
            states.iter().for_each(|&i| sum.row_mut(i).fill(0.0));
            sum.add_product(0, revisits.view(), again.rows_of(exits).view());
            sum.flush();
            sum
        };
        let descent =
            ColumnSparse { columns: moves.columns.within(0..start), entries: leaving(below) };
        if caught.iter().any(|&chance| chance > 0.0) {
            let chances: Vec<f64> =
                states.iter().map(|&i| std::mem::take(&mut caught[i])).collect();
            add_scaled(&mut caught, 1.0, &revisits.view().apply(&chances));
            flush(&mut caught, TINY);
        }
        let rises = self.gap.map(|_| moves.within(end..usize::MAX));
        let revisits = ColumnSparse { columns: again, entries: revisits };
        Ok((Step { descent, revisits, caught, rises }, roots))
    }

    pub fn forget(&mut self, level: usize) {
        if level < self.steps.len()
            && level % self.span > self.chain.up()
            && !self.settled.contains(&level)
        {
            self.steps[level] = None;
        }
    }

    /// Works out again the forgotten steps from `level` up to the next that were kept.
    pub fn restore(&mut self, level: usize) -> Result<(), Refusal> {
        if self.steps.get(level).is_some_and(Option::is_none) {
            let end = (level + 1).next_multiple_of(self.span).min(self.steps.len());
            for level in (level..end).rev() {
                if self.steps[level].is_none() {
                    self.steps[level] = Some(Rc::new(self.step_of(level)?.0));
                }
            }
        }
        Ok(())
    }
}
