//! The recursion `T_n = sum of T_(n-k) R_k` in jumps of doubling length, for the tails that
//! are not smooth in `n`, as when the queue keeps its parity.
//!
//! Slow sources and heavy loads put a tail of 1e-30 millions of levels away. With `H_n` the
//! coefficients of `(I - R(z))^-1`, a jump of `b` levels needs only the `H_n` just below `n = b`, and
//! those for `2 b` come from a jump of the former. Nothing is subtracted here either.
//!
//! A *window* is as many consecutive levels as the recursion reaches, side by side.

use crate::math::vector::add_scaled;
use crate::math::{Matrix, MatrixPoly, View};

/// What a window adds directly to each level of the next. `ascent` is `R_1, R_2, ...`.
pub fn pending(window: View, ascent: &MatrixPoly) -> Matrix {
    convolve(window, ascent, ascent.terms() - 1)
}

/// The window whose level `t` is the sum over `i` of level `i` of `window` times `S_(t - i + shift)`.
fn convolve(window: View, series: &MatrixPoly, shift: usize) -> Matrix {
    /// A single row waits for memory, so this many of its levels are multiplied as one matrix.
    const BATCH: usize = 32;
    let (phases, reach) = (series.phases(), window.width() / series.phases());
    let terms = |i: usize| shift.saturating_sub(i)..(shift + reach - i).min(series.terms());
    let mut sum = Matrix::zeros(window.height(), reach * phases);
    if window.height() > 1 || phases < BATCH {
        for i in 0..reach {
            let (level, terms) = (window.columns(i * phases, phases), terms(i));
            sum.add_product(
                (terms.start + i - shift) * phases,
                level,
                series.span(terms.start, terms.len()),
            );
        }
    } else {
        for first in (0..reach).step_by(BATCH) {
            let count = BATCH.min(reach - first);
            let levels =
                Matrix::from_fn(count, phases, |i, j| window.row(0)[(first + i) * phases + j]);
            let all = terms(first + count - 1).start..terms(first).end;
            let products = levels.view().times(series.span(all.start, all.len()));
            for i in first..first + count {
                let terms = terms(i);
                let own =
                    products.columns((terms.start - all.start) * phases, terms.len() * phases);
                add_scaled(
                    &mut sum.row_mut(0)[(terms.start + i - shift) * phases..],
                    1.0,
                    own.row(i - first),
                );
            }
        }
    }
    sum.flush();
    sum
}

/// Goes from one window to the next.
pub struct Stride {
    pub ascent: MatrixPoly,
    /// The first window of `H_n`.
    renewals: MatrixPoly,
}

impl Stride {
    pub fn new(ascent: MatrixPoly) -> Self {
        let (reach, phases) = (ascent.terms(), ascent.phases());
        let mut renewals = Matrix::zeros(phases, reach * phases);
        renewals.add_scaled(0, 0, 1.0, Matrix::identity(phases).view());
        for n in 0..reach - 1 {
            let mut level = renewals.columns(n * phases, phases).to_matrix();
            level.flush();
            renewals.add_product((n + 1) * phases, level.view(), ascent.span(0, reach - 1 - n));
        }
        renewals.flush();
        Self { ascent, renewals: MatrixPoly::from_wide(renewals) }
    }

    pub fn pending(&self, window: View) -> Matrix {
        pending(window, &self.ascent)
    }

    fn after(&self, window: View) -> Matrix {
        self.settle(self.pending(window).view())
    }

    /// The window after the one that left `pending`.
    pub fn settle(&self, pending: View) -> Matrix {
        convolve(pending, &self.renewals, 0)
    }

    /// The length of the shortest jump: a power of two, like the steps between thresholds.
    pub fn shortest_jump(&self) -> usize {
        (2 * self.ascent.terms()).next_power_of_two()
    }
}

/// The two windows of `H_n` just below `n = length`.
pub struct Jump {
    pub length: u64,
    renewals: MatrixPoly,
}

impl Jump {
    pub fn shortest(stride: &Stride) -> Self {
        let (reach, phases, length) =
            (stride.ascent.terms(), stride.ascent.phases(), stride.shortest_jump());
        let mut renewals = MatrixPoly::zeros(phases, 2 * reach);
        let (mut window, wanted) = (stride.renewals.wide().clone(), length - 2 * reach);
        for first in (0..length).step_by(reach) {
            if first > 0 {
                window = stride.after(window.view());
            }
            for n in first.max(wanted)..(first + reach).min(length) {
                let level = window.columns((n - first) * phases, phases);
                renewals.wide_mut().add_scaled(0, (n - wanted) * phases, 1.0, level);
            }
        }
        Self { length: length as u64, renewals }
    }

    pub fn doubled(&self, stride: &Stride) -> Self {
        let window = self.renewals.span(0, stride.ascent.terms());
        let lower = self.after(stride.pending(window).view());
        let mut renewals = Matrix::zeros(lower.rows(), 2 * lower.cols());
        renewals.add_scaled(0, 0, 1.0, lower.view());
        renewals.add_scaled(0, lower.cols(), 1.0, stride.after(lower.view()).view());
        Self { length: 2 * self.length, renewals: MatrixPoly::from_wide(renewals) }
    }

    /// The window `length` levels after the one that left `pending`.
    pub fn after(&self, pending: View) -> Matrix {
        convolve(pending, &self.renewals, self.renewals.terms() / 2)
    }
}
