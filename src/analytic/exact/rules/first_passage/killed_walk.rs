//! A walk that ends when it first falls below level 0.
//!
//! Its visits from a start `v` solve `u (I - A(z) / z^c) = v` on the levels from 0 on. By the
//! Wiener-Hopf factors that is `u = v (I - G)^-1 (I - B)^-1 (I - R)^-1`: one pass down the levels and
//! one up, without subtraction.

use super::super::super::limits::{self, Refusal};
use super::super::super::wiener_hopf::{Factors, Walk};
use super::levels::{Landing, Levels, Step};
use crate::math::vector::{add_scaled, scale};
use crate::math::{Matrix, MatrixPoly, TINY, View, gth};

pub struct KilledWalk {
    pub step: Step,
    factors: Factors,
    stationary: Vec<f64>,
    down: usize,
    /// The mass of a level that may be dropped.
    pub floor: f64,
}

impl KilledWalk {
    pub fn of(walk: Walk) -> Result<Self, Refusal> {
        Ok(Self {
            step: Step::new(&walk.steps, walk.down),
            factors: Factors::of(&walk)?,
            down: walk.down,
            floor: 1e-3 * walk.negligible,
            stationary: walk.stationary,
        })
    }

    fn phases(&self) -> usize {
        self.stationary.len()
    }

    /// The probability of setting a new low at each level from `-down` on, level by level.
    fn lows(&self, start: &Levels) -> Vec<f64> {
        let phases = self.phases();
        let mut lows = vec![0.0; self.down * phases];
        lows.extend(start.0.transposed().entries());
        for level in (0..start.count()).rev() {
            let (below, own) = lows[level * phases..].split_at_mut(self.down * phases);
            own[..phases].iter_mut().filter(|p| **p < TINY).for_each(|p| *p = 0.0);
            self.factors.descent.view().add_left_product(&own[..phases], below);
        }
        lows
    }

    /// The phase in which the walk ends.
    pub fn exit(&self, start: &Levels) -> Vec<f64> {
        let mut exit = vec![0.0; self.phases()];
        let lows = self.lows(start);
        lows.chunks(self.phases()).take(self.down).for_each(|low| add_scaled(&mut exit, 1.0, low));
        exit
    }

    /// The same, with what has fallen already.
    pub fn exit_after(&self, start: &Landing) -> Vec<f64> {
        let mut exit = self.exit(&start.levels);
        add_scaled(&mut exit, 1.0, &start.fallen);
        exit
    }

    /// The mean visits to each level and phase, the start included.
    pub fn visits(&self, start: &Levels) -> Result<Levels, Refusal> {
        let (phases, ascent) = (self.phases(), self.factors.ascent.wide().view());
        let lows = self.lows(start);
        let lows = View::strided(&lows[self.down * phases..], start.count(), phases, phases);
        let mut visits = lows.times(self.factors.visits.view()).entries().to_vec();
        let (mut level, mut end) = (0, start.count());
        while level < end {
            visits.resize(visits.len().max((level + 1) * phases + ascent.width()), 0.0);
            let (own, above) = visits[level * phases..].split_at_mut(phases);
            own.iter_mut().filter(|p| **p < TINY).for_each(|p| *p = 0.0);
            ascent.add_left_product(own, above);
            level += 1;
            if own.iter().sum::<f64>() > self.floor {
                end = end.max(level + self.factors.ascent.terms());
            }
            let work = 8.0 * (level * phases) as f64 * ascent.width() as f64;
            limits::check_cost(work, 4.0 * visits.len() as f64, || {
                format!("more than {level} levels of {}", limits::many(phases as f64, "phase"))
            })?;
        }
        let matters = |level: &[f64]| level.iter().sum::<f64>() > self.floor;
        let count = visits.chunks(phases).rposition(matters).unwrap_or(0) + 1;
        Ok(Levels(Matrix::from_fn(phases, count, |phase, level| visits[level * phases + phase])))
    }

    /// For Lindley's recursion, which starts anew from level 0 whenever the walk ends: the probability
    /// of that in a slot, by phase.
    pub fn restarts(&self) -> Result<Vec<f64>, Refusal> {
        let phases = self.phases();
        // The phases of successive restarts form a chain with the matrix G(1).
        let successive = MatrixPoly::from_wide(self.factors.descent.clone()).weighted_sum(|_| 1.0);
        let (cycles, roots) = gth::visits(successive.view(), &vec![0.0; phases]);
        let mut restarts = vec![0.0; phases];
        // With periodic sources each set of offsets is a closed class, and has its own weight.
        for root in roots {
            let mut cycle = cycles.row(root).to_vec();
            scale(&mut cycle, 1.0 / cycles.row(root).iter().sum::<f64>());
            let slots = self.visits(&Levels::ground(&cycle))?.by_phase();
            let likeliest = (0..phases).max_by(|&a, &b| slots[a].total_cmp(&slots[b])).unwrap_or(0);
            add_scaled(&mut restarts, self.stationary[likeliest] / slots[likeliest], &cycle);
        }
        Ok(restarts)
    }

    /// The steady state of a recursion that starts anew by `restarts` in each slot. The phases must come
    /// out with their own law, which checks the restarts and the factors together.
    pub fn steady_state(&self, restarts: &Levels) -> Result<Levels, Refusal> {
        let law = self.visits(restarts)?;
        for (&own, found) in self.stationary.iter().zip(law.by_phase()) {
            limits::agree("the probability of a phase", own, found, 1e9 * self.floor)?;
        }
        Ok(law)
    }
}
