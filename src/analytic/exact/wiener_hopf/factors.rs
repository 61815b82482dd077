//! The factors `G`, `B` and `R` of a walk.
//!
//! `G` is the fixed point of a map that only adds and multiplies, so its small entries are right to
//! the last digits. That map alone needs as many rounds as the longest overload has slots. Each round
//! is therefore followed by an approximate Newton step, and the rounds are mixed by Anderson's method.
//! Both only shorten the way: the fixed point is the same.

use super::super::limits::{self, Refusal};
use super::anderson::Anderson;
use super::{Walk, sweep_work};
use crate::math::gth::visits;
use crate::math::vector::{add_scaled, scale};
use crate::math::{Matrix, MatrixPoly};

/// The relative change of `G` at which the iteration ends.
const CONVERGED: f64 = 4e-12;
/// The change that is still accepted when rounding stops all progress.
const STALLED: f64 = 1e-9;
const MOST_ROUNDS: usize = 3000;

pub struct Factors {
    /// `G`: where the walk first lands below its level, from `down` levels lower to one lower.
    pub descent: Matrix,
    /// `(I - B)^-1`: the visits to its own level before that.
    pub visits: Matrix,
    /// `R_1, R_2, ...`: the visits to each higher level before the walk is next below that one.
    pub ascent: MatrixPoly,
}

/// One application of the map.
struct Round {
    /// The steps once the levels above have been eliminated: `B_k` is coefficient `down + k`.
    censored: MatrixPoly,
    visits: Matrix,
    descent: Matrix,
}

impl Factors {
    pub fn of(walk: &Walk) -> Result<Self, Refusal> {
        let (phases, down) = (walk.steps.phases(), walk.down);
        Walk::estimate_cost(phases as f64, walk.steps.terms() as f64, down as f64)?;
        let work = sweep_work(phases as f64, walk.steps.terms() as f64, down as f64);
        let rounds = MOST_ROUNDS.min((3.0 * limits::WORK / work) as usize);
        let floors: Vec<f64> = walk.stationary.iter().map(|p| 1e6 * walk.negligible / p).collect();
        let mut descent = Matrix::zeros(phases, down * phases);
        let mut anderson = Anderson::default();
        let mut is_stochastic = false;
        let (mut least, mut least_at) = (f64::INFINITY, 0);
        for count in 0..rounds {
            let round = Round::after(walk, &descent, is_stochastic)?;
            let mut next = round.corrected(walk, &descent, is_stochastic, 4 + 2 * count);
            let sums = next.view().row_sums();
            let was_stochastic = is_stochastic;
            is_stochastic |= sums.iter().zip(&floors).all(|(sum, floor)| 1.0 - sum < 1e-3 + floor);
            tidy(&mut next, &round.descent, is_stochastic);
            let weights =
                Matrix::from_fn(phases, down * phases, |i, j| 1.0 / (next[(i, j)] + floors[i]));
            let changes = next.entries().iter().zip(descent.entries()).zip(weights.entries());
            let change =
                changes.map(|((new, old), weight)| (new - old).abs() * weight).fold(0.0, f64::max);
            if !sums.iter().all(|sum| sum.is_finite()) {
                break;
            }
            if change < 0.7 * least {
                (least, least_at) = (change, count);
            }
            let has_stalled = change < STALLED && count >= least_at + 8;
            if was_stochastic && (change < CONVERGED || has_stalled) {
                return Ok(Round::after(walk, &next, true)?.into_factors(down));
            }
            if was_stochastic {
                anderson.improve(descent.entries(), next.entries_mut(), weights.entries());
                tidy(&mut next, &round.descent, true);
            }
            descent = next;
        }
        Err(Refusal::failed_check(format!(
            "the factorisation still changed by {least:.0e} after {rounds} rounds"
        )))
    }
}

/// Keeps an extrapolated `G` positive where the plain image is, and its rows at or below 1.
fn tidy(descent: &mut Matrix, image: &Matrix, is_stochastic: bool) {
    for i in 0..descent.rows() {
        let row = descent.row_mut(i);
        for (entry, &plain) in row.iter_mut().zip(image.row(i)) {
            *entry = if plain > 0.0 { entry.max(plain / 8.0) } else { 0.0 };
        }
        let sum: f64 = row.iter().sum();
        if sum > 1.0 || (is_stochastic && sum > 0.0) {
            scale(row, 1.0 / sum);
        }
    }
    descent.flush();
}

impl Round {
    /// Eliminates the levels above, supposing that the walk comes down from each by `descent`.
    fn after(walk: &Walk, descent: &Matrix, is_stochastic: bool) -> Result<Self, Refusal> {
        let (phases, down) = (walk.steps.phases(), walk.down);
        let mut censored = walk.steps.clone();
        censored.add_scaled(1.0, &MatrixPoly::zeros(phases, down + 1));
        let lost: Vec<f64> =
            descent.view().row_sums().iter().map(|sum| (1.0 - sum).max(0.0)).collect();
        let mut escape = vec![0.0; phases];
        for level in (down + 1..censored.terms()).rev() {
            limits::proceed(&walk.monitor)?;
            let mut landing = censored.term(level).to_matrix();
            landing.flush();
            censored.wide_mut().add_product(
                (level - down) * phases,
                landing.view(),
                descent.view(),
            );
            if !is_stochastic {
                add_scaled(&mut escape, 1.0, &landing.view().apply(&lost));
            }
        }
        let below = censored.span(0, down);
        add_scaled(&mut escape, 1.0, &below.row_sums());
        let (mut visits, closed) = visits(censored.term(down), &escape);
        if !closed.is_empty() {
            return Err(Refusal::failed_check("in some phase the queue never falls"));
        }
        visits.flush();
        let descent = visits.view().times(below);
        Ok(Self { censored, visits, descent })
    }

    fn into_factors(self, down: usize) -> Factors {
        let phases = self.censored.phases();
        let mut ascent = MatrixPoly::zeros(phases, (self.censored.terms() - down - 1).max(1));
        for level in down + 1..self.censored.terms() {
            let first = (level - down - 1) * phases;
            ascent.wide_mut().add_product(first, self.censored.term(level), self.visits.view());
        }
        ascent.wide_mut().flush();
        Factors { descent: self.descent, visits: self.visits, ascent }
    }

    /// The image of `old`, moved on by most of a Newton step.
    ///
    /// For one server Newton's step `X` solves `X = F + N (B_1 X G + B_2 X G^2 + ...)`, where `F` is
    /// the plain step and `N` the visits. Its slow modes see only the mean height of a rise and the
    /// mean depth of a fall, so we make both geometric. What remains is a Stein equation between the
    /// phases alone, whose series is summed by doubling, up to `doublings` times.
    fn corrected(
        &self,
        walk: &Walk,
        old: &Matrix,
        is_stochastic: bool,
        doublings: usize,
    ) -> Matrix {
        let (phases, down) = (walk.steps.phases(), walk.down);
        let mut next = self.descent.clone();
        if self.censored.terms() == down + 1 {
            return next;
        }
        let image = MatrixPoly::from_wide(next.clone());
        let landing = image.weighted_sum(|_| 1.0);
        let depths = image.weighted_sum(|k| (down - k) as f64).view().row_sums();
        let mut fall = landing.clone();
        for (i, (sum, depth)) in landing.view().row_sums().iter().zip(depths).enumerate() {
            let rate = if depth > 0.0 { sum / depth } else { 1.0 };
            scale(fall.row_mut(i), rate);
            fall[(i, i)] += 1.0 - rate;
        }

        let mut rise = self.censored.weighted_sum(|k| f64::from(k > down)).times(&self.visits);
        let heights = self.censored.weighted_sum(|k| k.saturating_sub(down) as f64);
        let heights =
            self.visits.view().left_multiply(&heights.view().left_multiply(&walk.stationary));
        let reached = rise.view().left_multiply(&walk.stationary);
        let rates: Vec<f64> = (0..phases)
            .map(|j| if heights[j] > 0.0 { reached[j] / heights[j] } else { 1.0 })
            .collect();
        // The true R never reaches a phase more often than it occurs. Holding to that bounds the series.
        let factors: Vec<f64> =
            (0..phases).map(|j| rates[j] * (walk.stationary[j] / reached[j]).min(1.0)).collect();
        rise = Matrix::from_fn(phases, phases, |i, j| rise[(i, j)] * factors[j]);
        let mut climb = rise.clone();
        (0..phases).for_each(|j| climb[(j, j)] += 1.0 - rates[j]);

        let mut step = landing.clone();
        step.add_scaled(
            0,
            0,
            -1.0,
            MatrixPoly::from_wide(old.clone()).weighted_sum(|_| 1.0).view(),
        );
        if is_stochastic {
            // Rounding in a row's sum would be amplified by the whole length of a busy period.
            for (i, sum) in step.view().row_sums().into_iter().enumerate() {
                add_scaled(step.row_mut(i), -sum, landing.row(i));
            }
        }
        let mut residual = step.clone();
        residual.add_scaled(0, 0, -1.0, self.censored.term(down).times(step.view()).view());
        let sum = stein(climb, residual.times(&fall), fall, &landing, doublings);
        let correction = self.visits.times(&rise.times(&sum));

        for i in 0..phases {
            for (j, entry) in next.row_mut(i).iter_mut().enumerate() {
                if *entry > 0.0 {
                    *entry += correction[(i, j % phases)] * (*entry / landing[(i, j % phases)]);
                }
            }
        }
        next
    }
}

/// The sum of `left^k * first * right^k`, until its terms are small beside it.
fn stein(
    mut left: Matrix,
    first: Matrix,
    mut right: Matrix,
    size: &Matrix,
    doublings: usize,
) -> Matrix {
    let norm = |matrix: &Matrix| {
        let entries = matrix.entries().iter().zip(size.entries());
        entries.map(|(entry, size)| entry.abs() / (size + 1e-9)).sum::<f64>()
    };
    let mut sum = first;
    for _ in 0..doublings.min(45) {
        for matrix in [&mut left, &mut sum, &mut right] {
            matrix.flush();
        }
        let mut half = left.times(&sum);
        half.flush();
        let more = half.times(&right);
        sum.add_scaled(0, 0, 1.0, more.view());
        if norm(&more) <= 0.02 * norm(&sum) {
            break;
        }
        (left, right) = (left.times(&left), right.times(&right));
    }
    sum.flush();
    sum
}
