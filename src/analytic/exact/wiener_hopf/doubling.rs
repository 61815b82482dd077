//! The recursion `T_n = sum of T_(n-k) R_k`, a level at a time or in jumps.
//!
//! Slow sources and heavy loads put a tail of 1e-30 millions of levels away. With `H_n` the
//! coefficients of `(I - R(z))^-1`, a jump of `b` levels needs only the `H_n` just below `n = b`, and
//! those for `2 b` come from a jump of the former. Nothing is subtracted here either.
//!
//! A *window* is as many consecutive levels as the recursion reaches, side by side.

use crate::math::vector::add_scaled;
use crate::math::{Matrix, MatrixPoly, TINY, View};

/// `R_1, R_2, ...` side by side.
pub struct Recursion {
    pub ascent: MatrixPoly,
}

impl Recursion {
    /// How many levels a new one depends on.
    pub fn reach(&self) -> usize {
        self.ascent.terms()
    }

    pub fn phases(&self) -> usize {
        self.ascent.phases()
    }

    /// What a window adds directly to each level of the next.
    pub fn pending(&self, window: View) -> Matrix {
        convolve(window, &self.ascent, self.reach() - 1)
    }

    /// Appends the next level to `levels`, and moves `pending` on.
    pub fn advance(&self, pending: &mut [f64], levels: &mut Vec<f64>) {
        let (phases, first, kept) = (self.phases(), levels.len(), pending.len() - self.phases());
        levels.extend(pending[..phases].iter().map(|&p| if p < TINY { 0.0 } else { p }));
        pending.copy_within(phases.., 0);
        pending[kept..].fill(0.0);
        self.ascent.wide().view().add_left_product(&levels[first..], pending);
    }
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
    pub recursion: Recursion,
    /// The first window of `H_n`.
    renewals: MatrixPoly,
}

impl Stride {
    pub fn new(recursion: Recursion) -> Self {
        let (reach, phases) = (recursion.reach(), recursion.phases());
        let mut renewals = Matrix::zeros(phases, reach * phases);
        renewals.add_scaled(0, 0, 1.0, Matrix::identity(phases).view());
        for n in 0..reach - 1 {
            let mut level = renewals.columns(n * phases, phases).to_matrix();
            level.flush();
            renewals.add_product(
                (n + 1) * phases,
                level.view(),
                recursion.ascent.span(0, reach - 1 - n),
            );
        }
        renewals.flush();
        Self { recursion, renewals: MatrixPoly::from_wide(renewals) }
    }

    pub fn after(&self, window: View) -> Matrix {
        self.settle(self.recursion.pending(window).view())
    }

    /// The window after the one that left `pending`.
    pub fn settle(&self, pending: View) -> Matrix {
        convolve(pending, &self.renewals, 0)
    }

    /// The length of the shortest jump: a power of two, like the steps between thresholds.
    pub fn shortest_jump(&self) -> usize {
        (2 * self.recursion.reach()).next_power_of_two()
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
            (stride.recursion.reach(), stride.recursion.phases(), stride.shortest_jump());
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
        let window = self.renewals.span(0, stride.recursion.reach());
        let lower = self.after(stride.recursion.pending(window).view());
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
