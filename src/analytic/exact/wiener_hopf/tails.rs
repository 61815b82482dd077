//! The vectors `T_n = P(q > n, phase)` of a walk's queue, worked out where they are asked for.

use super::super::limits::{self, Refusal};
use super::far_levels::FarLevels;
use super::recursion::Recursion;
use super::sums::Sums;
use super::{Factors, Walk};
use crate::math::Matrix;
use crate::math::laguerre::{Orbit, Place};
use crate::math::vector::{add_scaled, dot};
use std::cell::RefCell;
use std::collections::BTreeMap;

/// Each level adds a rounding error, and so many of them reach 1e-7.
const LAST_LEVEL: usize = 1 << 30;

pub struct Tails {
    pub walk: Walk,
    /// The sums of `T_n` over each residue of `n` modulo the walk's `down`.
    pub(super) sums: Sums,
    recursion: Recursion,
    /// Time `n + 1` is level `n`. Below level 0, `T_n` is the law of the phase.
    orbit: RefCell<Orbit<Recursion>>,
    /// Takes over where the orbit would have to go on level by level.
    far: RefCell<Option<FarLevels>>,
}

/// For each expansion of the orbit, the coefficients of what one readout makes of it.
pub(super) type Projections = BTreeMap<usize, Vec<f64>>;

impl Tails {
    /// The operations in following a tail to its end, for a walk with so many phases and terms.
    pub fn estimate_cost(phases: f64, terms: f64) -> f64 {
        (4.0 * terms + 1000.0) * terms * phases * (2.0 * phases + 4.0)
    }

    /// `load` is the model's own figure for the mean rise over the walk's `down`.
    pub fn of(walk: Walk, load: f64) -> Result<Self, Refusal> {
        let recursion =
            Recursion::new(Factors::of(&walk)?.ascent, &walk.stationary, 1e-6 * walk.negligible);
        let (reach, down) = (recursion.reach(), walk.down);
        let mut levels = walk.stationary.repeat(reach);
        let shortest = (2 * (reach + down) + 1).max(128) as u64;
        let mut orbit = Orbit::new(&recursion, levels.clone(), 1e-3 * walk.negligible, shortest);
        let first = 2 * down as u64;
        while orbit.end() <= first {
            limits::proceed(&walk.monitor)?;
            orbit.extend(&recursion, first);
        }
        (1..=first).for_each(|time| levels.extend(orbit.at(time)));
        let sums = Sums::of(&recursion, down, &levels, &walk.monitor)?;
        let tails = Self { walk, sums, recursion, orbit: orbit.into(), far: None.into() };
        [0, down, reach].into_iter().try_for_each(|level| tails.check_balance(level))?;
        tails.check_idle(load)?;
        Ok(tails)
    }

    /// What the servers leave unused must be `1 - load`. Near load 1 the whole tail hangs on that small
    /// difference, and at 1e-30 it has seventy times its relative error.
    fn check_idle(&self, load: f64) -> Result<(), Refusal> {
        let Walk { steps, down, stationary, .. } = &self.walk;
        // Servers idle E[(c - q - e)^+], the sum over n below c of P(q + e <= n).
        let (mut fewer, mut idle) = (vec![0.0; stationary.len()], 0.0);
        self.visit(down - 1, *down, |count, tail| {
            if count < steps.terms() {
                add_scaled(&mut fewer, 1.0, &steps.term(count).row_sums());
            }
            idle += (0..fewer.len()).map(|i| (stationary[i] - tail[i]) * fewer[i]).sum::<f64>();
        });
        let (idle, spare) = (idle / *down as f64, 1.0 - load);
        if (idle - spare).abs() + f64::EPSILON <= 1e-8 * spare {
            return Ok(());
        }
        Err(Refusal::failed_check(format!(
            "the servers' idle share is {idle:.9e}, where the load leaves {spare:.9e}"
        )))
    }

    /// Holds the result against Lindley's equation, `T_n = sum of T_(n+c-k) A_k`, in every phase.
    fn check_balance(&self, level: usize) -> Result<(), Refusal> {
        let (steps, down) = (&self.walk.steps, self.walk.down);
        let (mut inflow, mut own) = (vec![0.0; steps.phases()], Vec::new());
        self.visit(level + down, steps.terms().max(down + 1), |k, tail| {
            if k < steps.terms() {
                steps.term(k).add_left_product(tail, &mut inflow);
            }
            if k == down {
                own = tail.to_vec();
            }
        });
        limits::proceed(&self.walk.monitor)?;
        let floor = 1e6 * self.walk.negligible;
        let is_balanced =
            |(own, inflow): &(&f64, &f64)| (*own - *inflow).abs() <= 1e-9 * *own + floor;
        match own.iter().zip(&inflow).find(|pair| !is_balanced(pair)) {
            Some((own, inflow)) => Err(Refusal::failed_check(format!(
                "level {level} holds {own:e} but receives {inflow:e}"
            ))),
            None => Ok(()),
        }
    }

    /// Follows the orbit up to `level`; `false` if it has taken too many passes to get there.
    fn follow(&self, level: usize) -> bool {
        let (reach, phases) = (self.recursion.reach(), self.recursion.phases());
        let (mut orbit, time) = (self.orbit.borrow_mut(), level as u64 + 1);
        // So many passes cost about what preparing to jump does, and leave room for the expansions.
        let most = (8 * reach + 4 * self.walk.down + 4096 + (reach * phases / 8).min(4096)) as u64;
        while orbit.end() <= time {
            if orbit.passes > most || self.walk.monitor.is_cancelled() {
                return false;
            }
            orbit.extend(&self.recursion, time);
        }
        true
    }

    /// The sum over `a` of `T_(level - a)` times row `a` of `readout`; `None` beyond the limits.
    pub(super) fn read(
        &self,
        level: usize,
        readout: &Matrix,
        known: &mut Projections,
    ) -> Option<f64> {
        let (rows, time) = (readout.rows(), level as u64 + 1);
        if level < LAST_LEVEL
            && self.follow(level)
            && let Place::Expanded(index, expansion, t) = self.orbit.borrow().place(time)
            && let Some(lowest) = (t + 1).checked_sub(rows as u64)
        {
            // By Horner's rule in the shift from one level to the next.
            let coefficients = known.entry(index).or_insert_with(|| {
                let each = readout.times(&expansion.terms.transposed());
                (0..rows).fold(vec![0.0; each.cols()], |mut sum, a| {
                    expansion.shift(&mut sum);
                    add_scaled(&mut sum, 1.0, each.row(a));
                    sum
                })
            });
            return Some(dot(coefficients, &expansion.weights(lowest)));
        }
        let mut sum = 0.0;
        self.visit(level, rows, |a, tail| sum += dot(tail, readout.row(a))).then_some(sum)
    }

    /// Calls `each(k, T_(level - k))` for `k` below `count`; `false` if that is beyond the limits.
    pub(super) fn visit(
        &self,
        level: usize,
        count: usize,
        mut each: impl FnMut(usize, &[f64]),
    ) -> bool {
        if level >= LAST_LEVEL {
            return false;
        }
        self.follow(level);
        let (orbit, phases) = (self.orbit.borrow(), self.recursion.phases());
        // The orbit has the levels before `known`.
        let (lowest, known) = ((level + 1).saturating_sub(count), orbit.end() as usize - 1);
        if level >= known {
            let mut far = self.far.borrow_mut();
            if far.is_none() && !self.walk.monitor.is_cancelled() {
                let levels =
                    [&orbit.at((known - self.recursion.reach() + 1) as u64), orbit.state()]
                        .concat();
                *far = FarLevels::after(&self.recursion, &levels, known + 1, &self.walk.monitor);
            }
            // The metrics read nearly the same levels; a margin lets them share one stretch.
            let first = lowest.max(known);
            let margin =
                level.saturating_sub(self.walk.steps.terms() + self.walk.down + 2).min(first);
            let Some(levels) = far.as_mut().and_then(|far| far.levels(first, margin, level + 1))
            else {
                return false;
            };
            (first..=level)
                .rev()
                .for_each(|n| each(level - n, &levels[(n - first) * phases..][..phases]));
        }
        let end = (level + 1).min(known).max(lowest);
        match orbit.listed(lowest as u64 + 1..end as u64 + 1).filter(|_| lowest < end) {
            Some(levels) => levels
                .rchunks_exact(phases)
                .zip(level + 1 - end..)
                .for_each(|(tail, k)| each(k, tail)),
            None => (lowest..end).rev().for_each(|n| each(level - n, &orbit.at(n as u64 + 1))),
        }
        (level + 1..count).for_each(|k| each(k, &self.walk.stationary));
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{Matrix, MatrixPoly};

    /// Batches of 0 or 2 packets at the load 0.8.
    fn walk() -> Walk {
        let steps = MatrixPoly::from_wide(Matrix::from_row(&[0.6, 0.0, 0.4]));
        Walk {
            steps,
            down: 1,
            stationary: vec![1.0],
            negligible: 1e-40,
            monitor: Default::default(),
        }
    }

    #[test]
    fn a_tail_that_is_off_by_a_millionth_fails_the_balance() {
        let mut tails = Tails::of(walk(), 0.8).unwrap();
        let start = vec![1.000001; tails.recursion.reach()];
        tails.orbit = Orbit::new(&tails.recursion, start, 1e-43, 128).into();
        assert!(tails.check_balance(0).is_err());
    }

    #[test]
    fn a_walk_with_another_load_than_the_model_is_withheld() {
        assert!(Tails::of(walk(), 0.8000001).is_err_and(|refusal| refusal.reason.contains("idle")));
    }

    #[test]
    fn a_walk_that_drifts_upwards_is_withheld() {
        let steps = MatrixPoly::from_wide(Matrix::from_row(&[0.4, 0.0, 0.6]));
        assert!(Tails::of(Walk { steps, ..walk() }, 0.8).is_err());
    }
}
