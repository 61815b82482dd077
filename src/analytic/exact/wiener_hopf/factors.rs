//! The factors `G`, `B` and `R` of a walk.
//!
//! `G` is the fixed point of a map that only adds and multiplies, so its small entries are right to
//! the last digits. That map alone needs as many rounds as the longest overload has slots. Each round
//! is therefore followed by an approximate Newton step, and the rounds are mixed by Anderson's method.
//! Both only shorten the way: the fixed point is the same.

use super::super::limits::{self, Refusal};
use super::Walk;
use super::anderson::Anderson;
use super::censoring::Censoring;
use super::newton::{Newton, Rises};
use crate::math::vector::{flush, scale, total};
use crate::math::{Matrix, MatrixPoly, View};

/// The relative change of `G` at which the iteration ends.
const CONVERGED: f64 = 4e-12;
/// The change that is still accepted when rounding stops all progress.
const STALLED: f64 = 1e-9;
/// Above this change the matrices of Newton's step are worked out anew.
const RENEWED: f64 = 0.05;
const MOST_ROUNDS: usize = 3000;

pub struct Factors {
    /// `G`: where the walk first lands below its level, from `down` levels lower to one lower.
    pub descent: Matrix,
    /// `(I - B)^-1`: the visits to its own level before that.
    pub visits: Matrix,
    /// `R_1, R_2, ...`: the visits to each higher level before the walk is next below that one.
    pub ascent: MatrixPoly,
}

impl Factors {
    pub fn of(walk: &Walk) -> Result<Self, Refusal> {
        let (phases, down) = (walk.steps.phases(), walk.down);
        let map = Censoring::new(walk);
        let descent = fixed_point(&map)?;

        let mut ascent =
            MatrixPoly::zeros(phases, walk.steps.terms().saturating_sub(down + 1).max(1));
        let last = map.apply(&descent, true, |height, first, rows| {
            ascent.wide_mut().add_scaled(first, (height - 1) * phases, 1.0, rows);
        })?;
        // R_k is B_k times the visits. The coefficients in one row form a matrix of their own.
        for (i, &floor) in map.floors.iter().enumerate() {
            limits::proceed(&walk.monitor)?;
            let (row, terms) = (ascent.wide_mut().row_mut(i), map.rises_from(i));
            let mut product = View::strided(row, terms, phases, phases).times(last.visits.view());
            flush(product.entries_mut(), floor);
            row[..terms * phases].copy_from_slice(product.entries());
        }
        let (mut descent, width) = (Matrix::zeros(phases, down * phases), map.landings.count());
        for i in 0..phases {
            for (depth, part) in descent.row_mut(i).chunks_mut(phases).enumerate() {
                map.landings.scatter(part, 1.0, &last.descent.row(i)[depth * width..]);
            }
        }
        Ok(Self { descent, visits: last.visits, ascent })
    }
}

/// `G`, with only the columns of the map's landings.
fn fixed_point(map: &Censoring) -> Result<Matrix, Refusal> {
    let walk = map.walk;
    let (phases, terms, down) = (walk.steps.phases(), walk.steps.terms(), walk.down);
    let columns = down * map.landings.count();
    let work = Walk::check_size(phases as f64, terms as f64, down as f64, columns as f64)?;
    let rounds = MOST_ROUNDS.min((60.0 * limits::WORK / work) as usize);
    // Times `CONVERGED`, this is a change whose flow is about that of the cut.
    let floors: Vec<f64> = walk.stationary.iter().map(|p| 1e13 * walk.negligible / p).collect();
    let (mut descent, mut weights) =
        (Matrix::zeros(phases, columns), Matrix::zeros(phases, columns));
    let (mut anderson, mut newton) = (Anderson::default(), None);
    let (mut is_stochastic, mut doublings) = (false, 0);
    let (mut change, mut least, mut least_at) = (f64::INFINITY, f64::INFINITY, 0);
    for count in 0..rounds {
        let mut rises = (change > RENEWED || count > least_at + 2).then(|| Rises::new(phases));
        let censored = map.apply(&descent, is_stochastic, |height, first, rows| {
            if let Some(rises) = &mut rises {
                rises.add(height, first, rows, &walk.stationary);
            }
        })?;
        if let Some(rises) = rises.filter(|_| terms > down + 1) {
            newton = Some(Newton::new(map, &censored, rises));
        }
        let mut next = match &mut newton {
            Some(newton) => {
                // Anderson's method needs the same map in every round, so the series never gets shorter.
                doublings *= usize::from(is_stochastic);
                newton.corrected(map, &censored, &descent, is_stochastic, &mut doublings)?
            }
            None => censored.descent.clone(),
        };
        let sums = next.view().row_sums();
        if !sums.iter().all(|sum| sum.is_finite()) {
            break;
        }
        // Rare rows converge slowly once they are scaled to 1, so all but the rarest are waited for.
        let was_stochastic = is_stochastic;
        is_stochastic |=
            sums.iter().zip(&floors).all(|(sum, floor)| 1.0 - sum < 1e-3 + 1e-11 * floor);
        tidy(&mut next, &censored.descent, is_stochastic);
        let before = std::mem::take(&mut change);
        for (i, floor) in floors.iter().enumerate() {
            for ((weight, new), old) in
                weights.row_mut(i).iter_mut().zip(next.row(i)).zip(descent.row(i))
            {
                *weight = 1.0 / (new + floor);
                let own = (new - old).abs() * *weight;
                change = if own > change { own } else { change };
            }
        }
        if change < 0.7 * least {
            (least, least_at) = (change, count);
        }
        walk.monitor.report((libm::log(least) / libm::log(CONVERGED)).clamp(0.0, 1.0));
        let has_stalled = change < STALLED && count >= least_at + 8;
        // Where the changes fall quickly, `next` is by so much nearer than its change.
        let error = change * (4.0 * change / before).clamp(0.01, 1.0);
        if was_stochastic && (error < CONVERGED || has_stalled) {
            return Ok(next);
        }
        if was_stochastic {
            anderson.improve(descent.entries(), next.entries_mut(), weights.entries());
            tidy(&mut next, &censored.descent, true);
        }
        descent = next;
    }
    Err(Refusal::failed_check(format!(
        "the factorisation still changed by {least:.0e} after {rounds} rounds"
    )))
}

/// Keeps an extrapolated `G` positive where the plain image is, and its rows at or below 1.
fn tidy(descent: &mut Matrix, image: &Matrix, is_stochastic: bool) {
    for i in 0..descent.rows() {
        let row = descent.row_mut(i);
        for (entry, &plain) in row.iter_mut().zip(image.row(i)) {
            *entry = if plain > 0.0 { entry.max(plain / 8.0) } else { 0.0 };
        }
        let sum = total(row);
        if sum > 1.0 || (is_stochastic && sum > 0.0) {
            scale(row, 1.0 / sum);
        }
    }
    descent.flush();
}
