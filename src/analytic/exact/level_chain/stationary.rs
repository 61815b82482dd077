//! The steady state of a chain on levels, from its elimination.

use super::super::limits::{self, Refusal};
use super::Levels;
use super::elimination::{Elimination, Top};
use crate::math::TINY;
use crate::math::vector::{add_scaled, scale};
use crate::progress::Monitor;

/// The chance of each state on the first `levels`; the others are negligible.
pub struct StationaryLaw {
    pub levels: usize,
    pub chances: Vec<f64>,
    /// The highest level that some closed class never falls below.
    pub highest_floor: usize,
    /// A number for the closed class of each state that has any chance.
    pub classes: Vec<u32>,
}

struct Solver<'a> {
    chain: &'a dyn Levels,
    steps: Elimination<'a>,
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
    let mut steps = Elimination::new(chain, top, None, monitor)?;
    let roots = std::mem::take(&mut steps.roots);
    let mut solver = Solver { chain, steps, negligible, monitor };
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
    check_balance(chain, &mixture, negligible, monitor)?;
    Ok(mixture)
}

/// What flows into each state must be what it holds.
fn check_balance(
    chain: &dyn Levels,
    occupancy: &StationaryLaw,
    negligible: f64,
    monitor: &Monitor,
) -> Result<(), Refusal> {
    let mut inflow = vec![0.0; chain.offset(occupancy.levels + chain.up())];
    for level in 0..occupancy.levels {
        limits::proceed(monitor)?;
        let held = &occupancy.chances[chain.states(level)];
        if held.iter().any(|&chance| chance > 0.0) {
            chain.row(level).moves.add_left_product(held, 0, &mut inflow[chain.floor(level)..]);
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

impl Solver<'_> {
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
            (level..=reached).try_for_each(|level| self.steps.restore(level))?;
            let (base, size) = (chain.offset(level), chain.size(level));
            let mut falling = pending.clone();
            for above in (level + 1..=reached).rev() {
                let (lower, own) = falling.split_at_mut(chain.offset(above) - base);
                let lowest = chain.floor(above).max(base);
                let (descent, skipped) =
                    (&self.steps.step(above).descent, lowest - chain.floor(above));
                descent.add_left_product(
                    &own[..chain.size(above)],
                    skipped,
                    &mut lower[lowest - base..],
                );
            }
            let here = self.steps.step(level).visits_after(&falling[..size]);
            let row = chain.row(level);
            reached = reached.max(level + row.rise);
            pending.resize(chain.offset(reached + 1) - base, 0.0);
            pending.drain(..size);
            let skipped = base + size - chain.floor(level);
            row.moves.add_left_product(&here, skipped, &mut pending);
            visits.extend(here);
            exponents.push(exponent);
            self.steps.forget(level);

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
            if self.steps.is_open() {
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
    use crate::math::{Matrix, MatrixPoly};

    #[test]
    fn a_state_that_is_off_by_a_millionth_fails_the_checks() {
        let one_slot = PhaseType { initial: vec![1.0], moves: vec![Vec::new()], exit: vec![1.0] };
        let arrivals = MatrixPoly::from_wide(Matrix::from_row(&[0.9, 0.0, 0.1]));
        let chain = BufferChain::new(Servers::new(1, one_slot), arrivals, Some(30));
        let mut steady = SteadyState::of(chain, &[1.0], 1e-40, &Monitor::default()).unwrap();
        assert!(steady.check_phases(&[1.0]).is_ok() && steady.check_phases(&[0.999999]).is_err());
        steady.occupancy.chances[25] *= 1.000001;
        assert!(
            check_balance(&steady.chain, &steady.occupancy, 1e-40, &Monitor::default()).is_err()
        );
    }
}
