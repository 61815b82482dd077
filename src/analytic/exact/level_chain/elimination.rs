//! The steady state of a chain on levels, by the block form of GTH elimination.

use super::super::limits::{self, Refusal};
use super::super::wiener_hopf::Factors;
use super::Levels;
use crate::math::gth::visits;
use crate::math::vector::{add_scaled, scale};
use crate::math::{Matrix, TINY};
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

/// The chance of each state on the first `levels`; the others are negligible.
pub struct StationaryLaw {
    pub levels: usize,
    pub chances: Vec<f64>,
    /// The highest level that some closed class never falls below.
    pub highest_floor: usize,
    /// A number for the closed class of each state that has any chance.
    pub classes: Vec<u32>,
}

/// A level once those above it are gone.
struct Step {
    /// Where the chain first lands below it.
    descent: Matrix,
    /// The visits to the level before that.
    visits: Matrix,
    /// The chance that it never does, being caught in a closed class.
    caught: Vec<f64>,
}

struct Solver<'a> {
    chain: &'a dyn Levels,
    steps: Vec<Option<Rc<Step>>>,
    beyond: Option<Rc<Step>>,
    /// Levels that share one step, because it has stopped changing.
    settled: Range<usize>,
    /// Where all steps would not fit, only the first few of every so many are kept.
    span: usize,
    /// The level and the index of the first state of each closed class.
    roots: Vec<(usize, usize)>,
    negligible: f64,
    monitor: &'a Monitor,
}

/// The steady state that is reached from the law `start` on level 0. Where the chain has several closed
/// classes, as with periodic sources, it is their mixture.
pub fn steady_state(
    chain: &dyn Levels,
    top: Top,
    start: &[f64],
    negligible: f64,
    monitor: &Monitor,
) -> Result<StationaryLaw, Refusal> {
    let mut solver = Solver::eliminate(chain, top, negligible, monitor)?;
    let roots = std::mem::take(&mut solver.roots);
    let mut weights = vec![1.0];
    if roots.len() != 1 {
        let highest = roots.iter().map(|root| root.0).max().unwrap_or(0);
        let (visits, exponents) = solver.ascend(0, start, Some(highest))?;
        let weight = |&(level, state): &(usize, usize)| {
            exponents.get(level).map_or(0.0, |&exponent| {
                libm::scalbn(visits[chain.offset(level) + state], exponent)
            })
        };
        weights = roots.iter().map(weight).collect();
        limits::agree(
            "the chance of settling in some closed class",
            1.0,
            weights.iter().sum(),
            0.0,
        )?;
    }
    let mut mixture =
        StationaryLaw { levels: 0, chances: Vec::new(), highest_floor: 0, classes: Vec::new() };
    for ((&(level, state), weight), class) in
        roots.iter().zip(weights).filter(|(_, weight)| *weight > negligible).zip(0..)
    {
        let entry: Vec<f64> = (0..chain.size(level)).map(|i| f64::from(i == state)).collect();
        let (mut cycle, exponents) = solver.ascend(level, &entry, None)?;
        let greatest = exponents.iter().copied().max().unwrap_or(0);
        for (level, exponent) in exponents.iter().enumerate() {
            scale(
                &mut cycle[chain.offset(level)..chain.offset(level + 1)],
                libm::scalbn(1.0, exponent - greatest),
            );
        }
        mixture.highest_floor = mixture.highest_floor.max(level);
        mixture.levels = mixture.levels.max(exponents.len());
        mixture.chances.resize(chain.offset(mixture.levels), 0.0);
        mixture.classes.resize(mixture.chances.len(), 0);
        let visited = mixture.classes.iter_mut().zip(&cycle).filter(|(_, visits)| **visits > 0.0);
        visited.for_each(|(own, _)| *own = class);
        add_scaled(&mut mixture.chances, weight / cycle.iter().sum::<f64>(), &cycle);
    }
    mixture.chances.iter_mut().filter(|chance| **chance < TINY).for_each(|chance| *chance = 0.0);
    check_balance(chain, &mixture, negligible)?;
    Ok(mixture)
}

/// What flows into each state must be what it holds.
fn check_balance(
    chain: &dyn Levels,
    occupancy: &StationaryLaw,
    negligible: f64,
) -> Result<(), Refusal> {
    let mut inflow = vec![0.0; chain.offset(occupancy.levels + chain.up())];
    for level in 0..occupancy.levels {
        let held = &occupancy.chances[chain.offset(level)..chain.offset(level + 1)];
        if held.iter().any(|&chance| chance > 0.0) {
            chain.row(level).moves.view().add_left_product(held, &mut inflow[chain.floor(level)..]);
        }
    }
    limits::agree("the total chance", 1.0, inflow.iter().sum(), 0.0)?;
    let is_balanced =
        |(held, inflow): &(&f64, &f64)| (*held - *inflow).abs() <= 1e-9 * *held + 1e3 * negligible;
    match occupancy.chances.iter().zip(&inflow).find(|pair| !is_balanced(pair)) {
        Some((held, inflow)) => {
            Err(Refusal::failed_check(format!("a state holds {held:e} but receives {inflow:e}")))
        }
        None => Ok(()),
    }
}

impl Step {
    fn is_close_to(&self, other: &Self) -> bool {
        let close = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 2e-15 * a);
        close(self.descent.entries(), other.descent.entries()) && close(&self.caught, &other.caught)
    }
}

impl<'a> Solver<'a> {
    fn eliminate(
        chain: &'a dyn Levels,
        top: Top,
        negligible: f64,
        monitor: &'a Monitor,
    ) -> Result<Self, Refusal> {
        let regular = chain.regular();
        let (count, beyond) = match top {
            Top::Level(top) => (top + 1, None),
            Top::Open(Factors { descent, visits, .. }) => (
                regular.start,
                Some(Rc::new(Step { caught: vec![0.0; visits.rows()], descent, visits })),
            ),
        };
        let size = chain.size(count - 1);
        let fits = count * ((chain.down() + 1) * size * size + 40) <= limits::ENTRIES;
        let span = if fits { 1 } else { (count * chain.up()).isqrt() + 1 };
        let steps = vec![None; count];
        let mut solver = Self {
            chain,
            steps,
            beyond,
            settled: 0..0,
            span,
            roots: Vec::new(),
            negligible,
            monitor,
        };
        let mut unchanged = 0;
        for level in (0..count).rev() {
            limits::proceed(monitor)?;
            monitor.report(0.8 * (count - level) as f64 / count as f64);
            if unchanged > chain.up() && regular.contains(&level) {
                solver.steps[level] = solver.steps[level + 1].clone();
                solver.settled = level..solver.settled.end.max(level + 2);
            } else {
                let (step, roots) = solver.step_of(level);
                let is_same =
                    regular.contains(&level) && regular.contains(&(level + 1)) && roots.is_empty();
                unchanged = if is_same && step.is_close_to(solver.step(level + 1)) {
                    unchanged + 1
                } else {
                    0
                };
                solver.roots.extend(roots.into_iter().map(|state| (level, state)));
                solver.steps[level] = Some(Rc::new(step));
            }
            solver.forget(level + chain.up() + 1);
        }
        Ok(solver)
    }

    fn step(&self, level: usize) -> &Step {
        self.steps
            .get(level)
            .unwrap_or(&self.beyond)
            .as_ref()
            .expect("steps are restored before they are read")
    }

    fn step_of(&self, level: usize) -> (Step, Vec<usize>) {
        let chain = self.chain;
        let (mut row, floor) = (chain.row(level).into_owned(), chain.floor(level));
        let mut caught = vec![0.0; chain.size(level)];
        for above in (level + 1..=level + row.rise).rev() {
            let mut landing =
                row.moves.columns(chain.offset(above) - floor, chain.size(above)).to_matrix();
            landing.flush();
            let step = self.step(above);
            row.moves.add_product(chain.floor(above) - floor, landing.view(), step.descent.view());
            if step.caught.iter().any(|&chance| chance > 0.0) {
                add_scaled(&mut caught, 1.0, &landing.view().apply(&step.caught));
            }
        }
        let below = row.moves.columns(0, chain.offset(level) - floor);
        let mut escape = below.row_sums();
        add_scaled(&mut escape, 1.0, &caught);
        let (mut visits, roots) =
            visits(row.moves.columns(chain.offset(level) - floor, chain.size(level)), &escape);
        roots.iter().for_each(|&root| caught[root] = 1.0);
        visits.flush();
        let mut descent = visits.view().times(below);
        descent.flush();
        let caught = visits
            .view()
            .apply(&caught)
            .into_iter()
            .map(|p| if p < TINY { 0.0 } else { p })
            .collect();
        (Step { descent, visits, caught }, roots)
    }

    fn forget(&mut self, level: usize) {
        if level < self.steps.len()
            && level % self.span > self.chain.up()
            && !self.settled.contains(&level)
        {
            self.steps[level] = None;
        }
    }

    /// Works out again the forgotten steps from `level` up to the next that were kept.
    fn restore(&mut self, level: usize) {
        if self.steps.get(level).is_some_and(Option::is_none) {
            let end = (level + 1).next_multiple_of(self.span).min(self.steps.len());
            for level in (level..end).rev() {
                if self.steps[level].is_none() {
                    self.steps[level] = Some(Rc::new(self.step_of(level).0));
                }
            }
        }
    }

    /// The visits to each state after entering `first` by `entry`, until a closed class has made one
    /// cycle. Each level comes with a binary exponent, since overload makes them grow without bound.
    fn ascend(
        &mut self,
        first: usize,
        entry: &[f64],
        last: Option<usize>,
    ) -> Result<(Vec<f64>, Vec<i32>), Refusal> {
        let chain = self.chain;
        let (mut visits, mut exponents) = (vec![0.0; chain.offset(first)], vec![0; first]);
        // What the lower levels send directly to this one and to those up to `reached`.
        let (mut pending, mut reached) = (entry.to_vec(), first);
        let (mut exponent, mut greatest) = (0, 0);
        for level in first..=last.unwrap_or(usize::MAX) {
            limits::proceed(self.monitor)?;
            (level..=reached).for_each(|level| self.restore(level));
            let (base, size) = (chain.offset(level), chain.size(level));
            let mut falling = pending.clone();
            for above in (level + 1..=reached).rev() {
                let (lower, own) = falling.split_at_mut(chain.offset(above) - base);
                let lowest = chain.floor(above).max(base);
                let descent = self
                    .step(above)
                    .descent
                    .columns(lowest - chain.floor(above), chain.offset(above) - lowest);
                descent.add_left_product(&own[..chain.size(above)], &mut lower[lowest - base..]);
            }
            let here = self.step(level).visits.view().left_multiply(&falling[..size]);
            let row = chain.row(level);
            reached = reached.max(level + row.rise);
            pending.resize(chain.offset(reached + 1) - base, 0.0);
            pending.drain(..size);
            let skipped = base + size - chain.floor(level);
            row.moves
                .columns(skipped, row.moves.cols() - skipped)
                .add_left_product(&here, &mut pending);
            visits.extend(here);
            exponents.push(exponent);
            self.forget(level);

            let flow: f64 = pending.iter().sum();
            let shift = libm::frexp(flow).1;
            exponent += shift;
            greatest = greatest.max(exponent);
            if flow.is_nan()
                || flow <= TINY
                || libm::scalbn(1.0, exponent - greatest) < 1e-3 * self.negligible
            {
                break;
            }
            let factor = libm::scalbn(1.0, -shift);
            pending
                .iter_mut()
                .for_each(|flow| *flow = if *flow * factor < TINY { 0.0 } else { *flow * factor });
            if self.beyond.is_some() {
                let work = 4.0
                    * (level * chain.up() * (chain.down() + 1)) as f64
                    * (size * size + 100) as f64;
                limits::check_cost(10.0 * work, (visits.len() + 8 * level) as f64, || {
                    format!("more than {level} levels of {}", limits::many(size as f64, "state"))
                })?;
            }
        }
        Ok((visits, exponents))
    }
}

#[cfg(test)]
mod tests {
    use super::super::super::phase_type::PhaseType;
    use super::super::{BufferChain, Servers, SteadyState};
    use super::*;
    use crate::math::MatrixPoly;

    #[test]
    fn a_state_that_is_off_by_a_millionth_fails_the_checks() {
        let one_slot = PhaseType { initial: vec![1.0], moves: vec![Vec::new()], exit: vec![1.0] };
        let arrivals = MatrixPoly::from_wide(Matrix::from_row(&[0.9, 0.0, 0.1]));
        let chain = BufferChain::new(Servers::new(1, one_slot), arrivals, Some(30));
        let mut steady = SteadyState::of(chain, &[1.0], 1e-40, &Monitor::default()).unwrap();
        assert!(steady.check_phases(&[1.0]).is_ok() && steady.check_phases(&[0.999999]).is_err());
        steady.occupancy.chances[25] *= 1.000001;
        assert!(check_balance(&steady.chain, &steady.occupancy, 1e-40).is_err());
    }
}
