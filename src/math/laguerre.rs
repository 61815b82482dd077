//! The vectors `x_t = x_0 M^t` at far times, for a non-negative `M` whose powers stay bounded.
//!
//! Once its fast modes have died out, `x_t` is smooth in `t`, and some twenty discrete Laguerre functions
//! give it over as many steps as have passed. This is the discrete form of the method of Weeks
//! ("Numerical inversion of Laplace transforms using Laguerre functions"). With `B = (M - a) / (1 - a M)`,
//!
//! `x M^t = sum over j of c_j l_j(t)`, where `c_j = (1 - a^2) x B^j / (1 - a M)`,
//!
//! and `l_j` has the generating function `(z - a)^j / (1 - a z)^(j + 1)`. Each term costs one linear
//! system. Since `|l_j| <= 1`, the terms show the error, and an expansion is used only if they have
//! become negligible in every entry. Otherwise the vector is moved on step by step.

use super::vector::{add_scaled, scale};
use super::{Matrix, View};

/// `-ln a`, times the length of an expansion.
const POLE: f64 = 6.0;
/// `M` is replaced by `M exp(-DAMPING / length)`, which makes the terms of its slowest modes fall.
const DAMPING: f64 = 3.0;
/// An expansion ends once two terms are this small beside the vector, in every entry.
const LAST_TERM: f64 = 3e-13;
/// Fast modes hardly show in the terms. They show in `x B^j`, which may be so many times larger.
const REMAINDER: f64 = 3e3;
const MOST_TERMS: usize = 56;
/// The most that `ln` of an entry may fall within an expansion: its relative error grows by as much.
const MOST_DECAY: f64 = 4.5;
/// The steps between two attempts at an expansion, at the least.
const STEPS: u64 = 32;

pub(crate) trait Recurrence {
    /// What `solve` needs of `(I - a M)^-1`.
    type Resolvent;

    /// Replaces `x` by `x M`.
    fn step(&self, x: &mut Vec<f64>);

    /// For `a = 1 - gap`; `None` if it cannot be had.
    fn resolvent(&self, gap: f64) -> Option<Self::Resolvent>;

    /// `x (I - a M)^-1`, for any signs of `x`.
    fn solve(&self, resolvent: &Self::Resolvent, x: &[f64]) -> Vec<f64>;

    /// The linear functions of `x` that are wanted at each time.
    fn observe(&self, x: &[f64]) -> Vec<f64>;
}

/// The observed values from one time on, for `length` steps.
pub(crate) struct Expansion {
    length: u64,
    /// Row j is what is observed of `c_j`.
    pub terms: Matrix,
}

impl Expansion {
    /// `l_j(t)` for each term, with the damping undone. They are Meixner polynomials times `a^t`.
    pub fn weights(&self, t: u64) -> Vec<f64> {
        weights(self.length, t, self.terms.rows())
    }

    /// Replaces the coefficients of a function of t by those of the same function at t + 1.
    pub fn shift(&self, coefficients: &mut [f64]) {
        let (a, gap) = pole(self.length);
        let (growth, mut later) = (libm::exp(DAMPING / self.length as f64), 0.0);
        for own in coefficients.iter_mut().rev() {
            (*own, later) = (growth * (a * *own + gap * later), *own - a * later);
        }
    }
}

/// `a` and `1 - a^2`.
fn pole(length: u64) -> (f64, f64) {
    let rate = POLE / length as f64;
    (libm::exp(-rate), -libm::expm1(-2.0 * rate))
}

fn weights(length: u64, t: u64, count: usize) -> Vec<f64> {
    let ((a, gap), t) = (pole(length), t as f64);
    let (mut before, mut weight) = (0.0, libm::exp((DAMPING - POLE) * t / length as f64));
    let next = |j: usize| {
        let (j, own) = (j as f64, weight);
        weight = ((gap * t - j - (j + 1.0) * a * a) * own / a - j * before) / (j + 1.0);
        before = own;
        own
    };
    (0..count).map(next).collect()
}

/// Where the values at some time are.
pub(crate) enum Place<'a> {
    Listed(&'a [f64]),
    /// The number of an expansion, and the time within it.
    Expanded(usize, &'a Expansion, u64),
}

enum Piece {
    Listed(Vec<f64>),
    Expanded(Expansion),
}

/// What is observed of `x_0`, `x_1`, ... as far as they have been followed.
pub(crate) struct Orbit<S: Recurrence> {
    /// Each with its first time. It ends where the next begins.
    pieces: Vec<(u64, Piece)>,
    /// How many values are observed at one time.
    width: usize,
    /// The first time that is not yet observed, and the vector then.
    end: u64,
    state: Vec<f64>,
    /// The absolute error that does not matter in an entry.
    floor: f64,
    shortest: u64,
    /// The length to try next, and the time before which none is tried.
    length: u64,
    retry_at: u64,
    /// The latest resolvent, with the length that it is for.
    resolvent: Option<(u64, S::Resolvent)>,
    /// The steps and linear systems so far, and the resolvents.
    pub passes: u64,
    pub resolvents: u64,
}

impl<S: Recurrence> Orbit<S> {
    /// No expansion is shorter than `shortest`, which should cost more in steps than one does.
    pub fn new(system: &S, start: Vec<f64>, floor: f64, shortest: u64) -> Self {
        let (width, shortest) = (system.observe(&start).len(), shortest.next_power_of_two());
        let (pieces, length, retry_at) = (Vec::new(), 0, shortest);
        let (end, passes, resolvents) = (0, 0, 0);
        Self {
            pieces,
            width,
            end,
            state: start,
            floor,
            shortest,
            length,
            retry_at,
            resolvent: None,
            passes,
            resolvents,
        }
    }

    /// The first time that is not yet observed.
    pub fn end(&self) -> u64 {
        self.end
    }

    /// The vector at that time.
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// For a time before [`end`](Self::end).
    pub fn place(&self, time: u64) -> Place<'_> {
        let index = self.pieces.partition_point(|(first, _)| *first <= time) - 1;
        match &self.pieces[index] {
            (first, Piece::Listed(values)) => {
                Place::Listed(&values[(time - first) as usize * self.width..][..self.width])
            }
            (first, Piece::Expanded(expansion)) => Place::Expanded(index, expansion, time - first),
        }
    }

    /// The values of the `times`, one after another, if they are all listed.
    pub fn listed(&self, times: std::ops::Range<u64>) -> Option<&[f64]> {
        let index = self.pieces.partition_point(|(first, _)| *first <= times.start) - 1;
        let (first, Piece::Listed(values)) = &self.pieces[index] else { return None };
        let at = |time: u64| (time - first) as usize * self.width;
        values.get(at(times.start)..at(times.end))
    }

    pub fn at(&self, time: u64) -> Vec<f64> {
        match self.place(time) {
            Place::Listed(values) => values.to_vec(),
            Place::Expanded(_, expansion, t) => {
                expansion.terms.view().left_multiply(&expansion.weights(t))
            }
        }
    }

    /// Goes on towards `target` by an expansion, by a failed attempt at one, or by some steps.
    pub fn extend(&mut self, system: &S, target: u64) {
        if self.end < self.retry_at {
            return self
                .list(system, target.saturating_add(1).clamp(self.end + 1, self.end + STEPS));
        }
        if self.length == 0 {
            let mut next = self.state.clone();
            system.step(&mut next);
            let longest = (0.7 * MOST_DECAY / self.decay(&next)).clamp(1.0, self.end as f64);
            self.length = 1 << (longest as u64).ilog2();
        }
        if self.length < self.shortest {
            (self.length, self.retry_at) = (0, self.end + STEPS.max(self.end / 4));
            return;
        }
        if self.expand(system).is_none() {
            self.length /= 2;
        }
    }

    fn list(&mut self, system: &S, end: u64) {
        if !matches!(self.pieces.last(), Some((_, Piece::Listed(_)))) {
            self.pieces.push((self.end, Piece::Listed(Vec::new())));
        }
        if let Some((_, Piece::Listed(values))) = self.pieces.last_mut() {
            for _ in self.end..end {
                values.extend(system.observe(&self.state));
                system.step(&mut self.state);
            }
        }
        self.passes += end - self.end;
        self.end = end;
    }

    /// The most that `ln` of an entry that matters falls from the present vector to `later`.
    fn decay(&self, later: &[f64]) -> f64 {
        let floor = REMAINDER * self.floor;
        let ratios =
            self.state.iter().zip(later).map(|(now, later)| now / (later.max(0.0) + floor));
        libm::log(ratios.fold(1.0, f64::max))
    }

    fn expand(&mut self, system: &S) -> Option<()> {
        let length = self.length;
        self.resolvent.take_if(|(own, _)| *own != length);
        if self.resolvent.is_none() {
            self.resolvents += 1;
            let gap = -libm::expm1(-(POLE + DAMPING) / length as f64);
            self.resolvent = Some((length, system.resolvent(gap)?));
        }
        let (_, resolvent) = self.resolvent.as_ref()?;
        let end = self.end.checked_add(length)?;
        let ((a, gap), at_end) = (pole(length), weights(length, length, MOST_TERMS));
        let (mut remainder, mut last) = (self.state.clone(), vec![0.0; self.state.len()]);
        let (mut terms, mut allowed, mut small) = (Matrix::zeros(0, self.width), Vec::new(), 0);
        for weight in at_end {
            let mut term = system.solve(resolvent, &remainder);
            self.passes += 1;
            scale(&mut term, gap);
            if allowed.is_empty() {
                let sizes = self.state.iter().zip(&term).map(|(x, mean)| x.abs().max(mean.abs()));
                allowed = sizes.map(|size| LAST_TERM * size + self.floor).collect();
            }
            remainder.iter_mut().zip(&term).for_each(|(own, term)| *own = (term - *own) / a);
            add_scaled(&mut last, weight, &term);
            terms.append_rows(View::of_row(&system.observe(&term)));
            let is_within = |values: &[f64], factor: f64| {
                values.iter().zip(&allowed).all(|(value, most)| value.abs() <= factor * most)
            };
            small = if is_within(&term, 1.0) { small + 1 } else { 0 };
            if small >= 2 && is_within(&remainder, REMAINDER) {
                let decay = Some(self.decay(&last)).filter(|decay| *decay <= MOST_DECAY)?;
                if decay < 0.45 * MOST_DECAY
                    && terms.rows() < 2 * MOST_TERMS / 3
                    && length <= end / 2
                {
                    self.length *= 2;
                }
                self.pieces.push((self.end, Piece::Expanded(Expansion { length, terms })));
                (self.end, self.state) = (end, last);
                return Some(());
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two stages in a row, left with the probabilities 1e-3 and 1e-6; or, with `swaps`, two states that
    /// take turns.
    struct Stages {
        swaps: bool,
    }

    const RATES: [f64; 2] = [1e-3, 1e-6];

    impl Recurrence for Stages {
        type Resolvent = f64;

        fn step(&self, x: &mut Vec<f64>) {
            let [p, q] = RATES;
            *x = match self.swaps {
                true => vec![x[1] * (1.0 - q), x[0] * (1.0 - q)],
                false => vec![x[0] * (1.0 - p), x[0] * p + x[1] * (1.0 - q)],
            };
        }

        fn resolvent(&self, gap: f64) -> Option<f64> {
            Some(gap)
        }

        fn solve(&self, gap: &f64, x: &[f64]) -> Vec<f64> {
            let ([p, q], a) = (RATES, 1.0 - gap);
            if self.swaps {
                let b = a * (1.0 - q);
                return vec![(x[0] + b * x[1]) / (1.0 - b * b), (x[1] + b * x[0]) / (1.0 - b * b)];
            }
            let first = x[0] / (gap + a * p);
            vec![first, (x[1] + a * p * first) / (gap + a * q)]
        }

        fn observe(&self, x: &[f64]) -> Vec<f64> {
            x.to_vec()
        }
    }

    fn follow(system: &Stages, time: u64) -> Orbit<Stages> {
        let mut orbit = Orbit::new(system, vec![1.0, 0.0], 1e-45, 64);
        while orbit.end() <= time {
            orbit.extend(system, time);
        }
        orbit
    }

    #[test]
    fn seventy_million_steps_take_few_passes_and_keep_their_digits() {
        let orbit = follow(&Stages { swaps: false }, 70_000_000);
        assert!(orbit.passes < 3000, "{}", orbit.passes);
        let [p, q] = RATES;
        for t in (0..62).map(|k| 1.34f64.powi(k) as u64) {
            let [fast, slow] = RATES.map(|rate| (t as f64 * (-rate).ln_1p()).exp());
            for (value, truth) in orbit.at(t).into_iter().zip([fast, p / (p - q) * (slow - fast)]) {
                assert!(
                    (value - truth).abs() < 1e-8 * truth + 1e-41,
                    "{value:e} for {truth:e} at {t}"
                );
            }
        }
    }

    #[test]
    fn a_vector_that_oscillates_is_never_expanded() {
        let orbit = follow(&Stages { swaps: true }, 5000);
        assert_eq!(orbit.listed(5000..5001).map(|values| values[1]), Some(0.0));
    }
}
