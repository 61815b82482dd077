//! The vectors `T_n = P(q > n, phase)` of a walk's queue, worked out where they are asked for.

use super::super::limits::Refusal;
use super::doubling::Recursion;
use super::far_levels::FarLevels;
use super::sums::Sums;
use super::{Factors, Walk};
use crate::math::View;
use crate::math::vector::add_scaled;
use std::cell::RefCell;

/// Each level adds a rounding error, and so many of them reach 1e-7.
const LAST_LEVEL: usize = 1 << 30;

pub struct Tails {
    pub walk: Walk,
    /// The sums of `T_n` over each residue of `n` modulo the walk's `down`.
    pub(super) sums: Sums,
    recursion: Recursion,
    head: RefCell<Head>,
    far: RefCell<Option<FarLevels>>,
}

/// The first levels, found one by one.
struct Head {
    /// They follow one window below level 0, where `T_n` is the law of the phase.
    levels: Vec<f64>,
    pending: Vec<f64>,
}

impl Head {
    /// All levels before `end`.
    fn before(&mut self, recursion: &Recursion, end: usize) -> &[f64] {
        let length = (recursion.reach() + end) * recursion.phases();
        while self.levels.len() < length {
            recursion.advance(&mut self.pending, &mut self.levels);
        }
        &self.levels[..length]
    }
}

impl Tails {
    /// `load` is the model's own figure for the mean rise over the walk's `down`.
    pub fn of(walk: Walk, load: f64) -> Result<Self, Refusal> {
        let recursion = Recursion { ascent: Factors::of(&walk)?.ascent };
        let (reach, down) = (recursion.reach(), walk.down);
        let levels = walk.stationary.repeat(reach);
        let mut head =
            Head { pending: recursion.pending(View::of_row(&levels)).entries().to_vec(), levels };
        let sums = Sums::of(&recursion, down, head.before(&recursion, 2 * down))?;
        let tails = Self { walk, sums, recursion, head: head.into(), far: None.into() };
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

    /// Calls `each(k, T_(level - k))` for `k` below `count`; `false` if that is beyond the limits.
    pub(super) fn visit(
        &self,
        level: usize,
        count: usize,
        mut each: impl FnMut(usize, &[f64]),
    ) -> bool {
        let (recursion, mut head, mut far) =
            (&self.recursion, self.head.borrow_mut(), self.far.borrow_mut());
        let (phases, reach, lowest) =
            (recursion.phases(), recursion.reach(), (level + 1).saturating_sub(count));
        // The metrics read nearly the same levels; a margin lets them share one stretch.
        let margin = level.saturating_sub(self.walk.steps.terms() + self.walk.down + 2).min(lowest);
        // So many levels cost about what preparing to jump does.
        let head_end = (8 * reach).max((reach * phases / 8).clamp(1024, 4096));
        let levels = if margin <= head_end {
            Some(&head.before(recursion, level + 1)[(reach + lowest) * phases..])
        } else if level < LAST_LEVEL {
            if far.is_none() {
                *far = FarLevels::after(recursion, head.before(recursion, head_end), head_end);
            }
            far.as_mut().and_then(|far| far.levels(lowest, margin, level + 1))
        } else {
            None
        };
        let Some(levels) = levels else { return false };
        for k in 0..count {
            each(
                k,
                level
                    .checked_sub(k)
                    .map_or(&self.walk.stationary, |n| &levels[(n - lowest) * phases..][..phases]),
            );
        }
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
        let tails = Tails::of(walk(), 0.8).unwrap();
        tails.head.borrow_mut().levels[2] *= 1.000001;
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
