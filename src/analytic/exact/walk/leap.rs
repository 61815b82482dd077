//! The recursion `T_n = sum of T_(n-k) R_k`, a level at a time or in leaps.
//!
//! Slow sources and heavy loads put a tail of 1e-30 millions of levels away. With `H_n` the
//! coefficients of `(I - R(z))^-1`, a leap of `b` levels needs only the `H_n` just below `n = b`, and
//! those for `2 b` come from a leap of the former. Nothing is subtracted here either.

use super::super::dense::{Matrix, Series, TINY, View};

/// `R_1, R_2, ...` side by side.
pub struct Recursion {
    pub ascent: Series,
}

impl Recursion {
    /// How many levels a new one depends on.
    pub fn reach(&self) -> usize {
        self.ascent.terms()
    }

    pub fn phases(&self) -> usize {
        self.ascent.phases()
    }

    /// What the last `reach` levels, side by side in `window`, add directly to each of the next.
    pub fn pending(&self, window: View) -> Matrix {
        let (reach, phases) = (self.reach(), self.phases());
        let mut pending = Matrix::zeros(window.height(), reach * phases);
        for age in 0..reach {
            let level = window.columns((reach - 1 - age) * phases, phases);
            pending.add_product(0, level, self.ascent.span(age, reach - age));
        }
        pending.flush();
        pending
    }

    /// Appends the next level to `levels`, and moves `pending` on.
    pub fn advance(&self, pending: &mut [f64], levels: &mut Vec<f64>) {
        let (phases, first, kept) = (self.phases(), levels.len(), pending.len() - self.phases());
        levels.extend(pending[..phases].iter().map(|&p| if p < TINY { 0.0 } else { p }));
        pending.copy_within(phases.., 0);
        pending[kept..].fill(0.0);
        self.ascent.wide().view().add_after(&levels[first..], pending);
    }

    /// The next `reach` levels after those that left `pending`.
    fn window_from(&self, mut pending: Matrix) -> Matrix {
        let (reach, phases) = (self.reach(), self.phases());
        for k in 0..reach - 1 {
            let mut level = pending.columns(k * phases, phases).to_matrix();
            level.flush();
            pending.add_product((k + 1) * phases, level.view(), self.ascent.span(0, reach - 1 - k));
        }
        pending.flush();
        pending
    }
}

/// `H_n` for the `2 reach` values of `n` below `length`, side by side.
pub struct Leap {
    pub length: u64,
    renewals: Matrix,
}

impl Leap {
    /// The length of the shortest leap: a power of two, like the steps between thresholds.
    pub fn shortest(recursion: &Recursion) -> u64 {
        (2 * recursion.reach()).next_power_of_two() as u64
    }

    pub fn first(recursion: &Recursion) -> Self {
        let (reach, phases, length) =
            (recursion.reach(), recursion.phases(), Self::shortest(recursion));
        let mut start = Matrix::zeros(phases, reach * phases);
        start.add_scaled(0, 0, 1.0, Matrix::identity(phases).view());
        let mut renewals = Matrix::zeros(phases, 2 * reach * phases);
        let mut window = recursion.window_from(start);
        let wanted = length as usize - 2 * reach;
        for level in (0..length as usize).step_by(reach) {
            if level > 0 {
                window = recursion.window_from(recursion.pending(window.view()));
            }
            for n in level.max(wanted)..(level + reach).min(length as usize) {
                renewals.add_scaled(
                    0,
                    (n - wanted) * phases,
                    1.0,
                    window.columns((n - level) * phases, phases),
                );
            }
        }
        Self { length, renewals }
    }

    pub fn doubled(&self, recursion: &Recursion) -> Self {
        let width = recursion.reach() * recursion.phases();
        let lower = self.after(recursion, self.renewals.columns(0, width));
        let upper = recursion.window_from(recursion.pending(lower.view()));
        let mut renewals = Matrix::zeros(recursion.phases(), 2 * width);
        renewals.add_scaled(0, 0, 1.0, lower.view());
        renewals.add_scaled(0, width, 1.0, upper.view());
        Self { length: 2 * self.length, renewals }
    }

    /// The window `length` levels after `window`.
    pub fn after(&self, recursion: &Recursion, window: View) -> Matrix {
        let (reach, phases) = (recursion.reach(), recursion.phases());
        let pending = recursion.pending(window);
        let mut later = Matrix::zeros(window.height(), reach * phases);
        for k in 0..reach {
            let renewals = self.renewals.columns((reach - k) * phases, reach * phases);
            later.add_product(0, pending.columns(k * phases, phases), renewals);
        }
        later.flush();
        later
    }
}
