//! The map whose fixed point is `G`: it censors the levels above a walk's own.

use super::super::limits::{self, Refusal};
use super::Walk;
use crate::math::gth::visits;
use crate::math::vector::{add_scaled, flush, vectorised};
use crate::math::{Indices, Matrix, TINY, View};
use std::ops::Range;

pub struct Censoring<'a> {
    pub walk: &'a Walk,
    /// The phases in which a fall can end. `G` is stored with only their columns, for each depth.
    pub landings: Indices,
    /// For each phase, the probability below which a move from it is dropped. Its flow is then a
    /// millionth of what is negligible, and the zeros make the products cheap.
    pub floors: Vec<f64>,
    /// For each coefficient of the steps, the rows outside which it and all later ones are zero.
    rows: Vec<Range<usize>>,
    /// For each row, its last coefficient that is not zero.
    last: Vec<usize>,
}

/// The walk on its own level and below.
pub struct Censored {
    /// `B`: the returns to its level.
    pub stay: Matrix,
    /// `(I - B)^-1`.
    pub visits: Matrix,
    /// The image of `G`.
    pub descent: Matrix,
}

impl<'a> Censoring<'a> {
    pub fn new(walk: &'a Walk) -> Self {
        let (steps, phases) = (&walk.steps, walk.steps.phases());
        let falls = (0..walk.down.min(steps.terms())).map(|k| steps.term(k));
        let floor = |p: &f64| (1e-6 * walk.negligible / p).clamp(TINY, 1e-24);
        let mut rows = vec![phases..0; steps.terms()];
        let last_of = |i| steps.wide().row(i).iter().rposition(|&p| p != 0.0).unwrap_or(0) / phases;
        let last: Vec<usize> = (0..phases).map(last_of).collect();
        for (i, &last) in last.iter().enumerate() {
            rows[..=last].iter_mut().for_each(|rows| *rows = rows.start.min(i)..i + 1);
        }
        let floors = walk.stationary.iter().map(floor).collect();
        Self { walk, landings: Indices::used_in(phases, falls), floors, rows, last }
    }

    /// The most levels that the walk can rise from a phase.
    pub fn rises_from(&self, phase: usize) -> usize {
        self.last[phase].saturating_sub(self.walk.down)
    }

    /// Drops the negligible entries of a matrix with a row for each phase.
    pub fn flush(&self, matrix: &mut Matrix) {
        self.floors.iter().enumerate().for_each(|(i, &floor)| flush(matrix.row_mut(i), floor));
    }

    /// Supposes that the walk comes down from each higher level by `descent`, whose rows may add up to
    /// less than 1 unless `is_stochastic`. Calls `each(k, i, rows)` with the rows from `i` on of `B_k`,
    /// the first entrances to the level `k` higher, from the highest down.
    pub fn apply(
        &self,
        descent: &Matrix,
        is_stochastic: bool,
        mut each: impl FnMut(usize, usize, View),
    ) -> Result<Censored, Refusal> {
        let Walk { steps, down, monitor, .. } = self.walk;
        let (phases, down, width) = (steps.phases(), *down, self.landings.count());
        let lost: Vec<f64> =
            descent.view().row_sums().iter().map(|sum| (1.0 - sum).max(0.0)).collect();
        let mut escape = vec![0.0; phases];
        // What has fallen onto `2 down` consecutive levels; the present one is at `place`.
        let (mut fallen, mut place) = (Matrix::zeros(phases, 2 * down * width), 2 * down - 1);
        let mut entering = Matrix::zeros(phases, phases);
        let enter = |level: usize, i: usize, row: &mut [f64], fallen: &[f64]| {
            if width == phases && level < steps.terms() {
                return add_flushed(row, steps.term(level).row(i), fallen, self.floors[i]);
            }
            match level < steps.terms() {
                true => row.copy_from_slice(steps.term(level).row(i)),
                false => row.fill(0.0),
            }
            self.landings.scatter(row, 1.0, fallen);
            flush(row, self.floors[i]);
        };
        for level in (down + 1..steps.terms()).rev() {
            limits::proceed(monitor)?;
            let rows = self.rows[level].clone();
            if rows.is_empty() {
                continue;
            }
            for i in rows.clone() {
                enter(level, i, entering.row_mut(i), &fallen.row(i)[place * width..]);
            }
            let own = entering.view().rows(rows.start, rows.len());
            each(level - down, rows.start, own);
            fallen.add_product_at(rows.start, (place - down) * width, own, descent.view());
            if !is_stochastic {
                add_scaled(&mut escape[rows.start..], 1.0, &own.apply(&lost));
            }
            if place == down {
                for i in rows {
                    let (lower, upper) = fallen.row_mut(i).split_at_mut(down * width);
                    upper.copy_from_slice(lower);
                    lower.fill(0.0);
                }
                place = 2 * down;
            }
            place -= 1;
        }
        let mut below = fallen.columns((place - down) * width, down * width).to_matrix();
        for i in 0..phases {
            enter(down, i, entering.row_mut(i), &fallen.row(i)[place * width..]);
            for k in 0..down.min(steps.terms()) {
                self.landings.gather(&mut below.row_mut(i)[k * width..], steps.term(k).row(i));
            }
        }
        below.flush();
        add_scaled(&mut escape, 1.0, &below.view().row_sums());
        let (mut visits, closed) = visits(entering.view(), &escape);
        if !closed.is_empty() {
            return Err(Refusal::failed_check("in some phase the queue never falls"));
        }
        self.flush(&mut visits);
        let mut descent = visits.times(&below);
        self.flush(&mut descent);
        Ok(Censored { stay: entering, visits, descent })
    }

    /// The sum over the depths of `weight(depth)` times that part of `descent`.
    pub fn over_depths(&self, descent: &Matrix, weight: impl Fn(usize) -> f64) -> Matrix {
        let (down, width) = (self.walk.down, self.landings.count());
        let weights: Vec<f64> = (0..down).map(|k| weight(down - k)).collect();
        let mut sum = Matrix::zeros(descent.rows(), width);
        for i in 0..descent.rows() {
            View::strided(descent.row(i), down, width, width)
                .add_left_product(&weights, sum.row_mut(i));
        }
        sum
    }
}

/// `sum = a + b`, or 0 where that is below `floor`.
fn add_flushed(sum: &mut [f64], a: &[f64], b: &[f64], floor: f64) {
    vectorised(
        #[inline(always)]
        || {
            for ((sum, a), b) in sum.iter_mut().zip(a).zip(b) {
                *sum = if a + b < floor { 0.0 } else { a + b };
            }
        },
    );
}
