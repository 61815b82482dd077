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

mod anderson;
mod doubling;
mod factors;
mod far_levels;
mod readout;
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
        let work = Self::work(phases, terms, down);
        // Anderson the rounds keeps some thirty copies of G.
        let entries = phases * phases * terms.max(8.0 * down);
        limits::check_cost(work, entries, || {
            format!(
                "{}, steps of up to {terms} and {down} server(s)",
                limits::many(phases, "phase")
            )
        })?;
        Ok(work)
    }

    /// The operations in a typical factorisation.
    pub fn work(phases: f64, terms: f64, down: f64) -> f64 {
        20.0 * sweep_work(phases, terms, down)
    }
}

/// The operations in one iteration. Small products are bound by their overhead.
fn sweep_work(phases: f64, terms: f64, down: f64) -> f64 {
    let products = ((terms - down).max(0.0) + 1.0) * down + 30.0;
    products * 2.0 * phases * phases * (phases + 8.0)
}
