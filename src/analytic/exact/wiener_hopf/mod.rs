//! Lindley's recursion `q' = max(q + e - c, 0)` with Markov input `e`.
//!
//! With `A(z)` the matrix generating function of `e`, the vector pgf of `q` satisfies
//! `q(z) (z^c I - A(z)) = boundary terms` (Steyaert, *Analysis of Generic Discrete-Time Buffer Models
//! with Irregular Packet Arrival Patterns*, chapter III). Finding those terms from the zeros of the
//! determinant loses all digits for many sources. We split the zeros without finding them:
//!
//! `I - A(z) / z^c = (I - R(z)) (I - B) (I - G(1/z))`,
//!
//! where `G` holds the zeros in the unit disk and `R` the others (Grassmann and Heyman, "Equilibrium
//! distribution of block-structured Markov chains with repeating rows"). Then the vectors
//! `T_n = P(q > n, phase)` obey `T_n = sum of T_(n-k) R_k`, in which nothing is subtracted.
//! Far levels come from Laguerre expansions of that recursion, or else by [`doubling`].

mod anderson;
mod censoring;
mod doubling;
mod factors;
mod far_levels;
mod newton;
mod readout;
mod recursion;
mod sums;
mod tails;

pub(super) use factors::Factors;
pub(super) use readout::{Readout, WalkLaw};
pub(super) use tails::Tails;

use super::limits::{self, Refusal};
use crate::math::MatrixPoly;
use crate::progress::Monitor;

/// A random walk whose steps depend on a phase.
pub(super) struct Walk {
    /// Coefficient `k` moves the level by `k - down`.
    pub steps: MatrixPoly,
    pub down: usize,
    /// The law of the phase. The phases may form several closed classes, each with a downward drift.
    pub stationary: Vec<f64>,
    /// The chance per step of what may be ignored.
    pub negligible: f64,
    pub monitor: Monitor,
}

impl Walk {
    /// Refuses a walk that is too large, and otherwise gives the operations that it needs.
    pub fn estimate_cost(phases: f64, terms: f64, down: f64) -> Result<f64, Refusal> {
        Self::check_size(phases, terms, down, down * phases)
    }

    /// The same, where a fall can end in only so many `landings`: pairs of a depth and a phase.
    pub fn check_size(phases: f64, terms: f64, down: f64, landings: f64) -> Result<f64, Refusal> {
        let work = Self::work(phases, terms, down, landings);
        // Anderson's method keeps some twenty copies of G.
        let entries = phases * (phases * terms.max(down)).max(8.0 * landings);
        limits::check_cost(work, entries, || {
            format!(
                "{}, steps of up to {terms} and {down} server(s)",
                limits::many(phases, "phase")
            )
        })?;
        Ok(work)
    }

    /// The operations in a typical factorisation, of twenty rounds. Small products are bound by their
    /// overhead.
    pub fn work(phases: f64, terms: f64, down: f64, landings: f64) -> f64 {
        let columns = ((terms - down).max(0.0) + 1.0) * landings + 20.0 * phases;
        20.0 * 2.0 * columns * phases * (phases + 8.0)
    }
}
