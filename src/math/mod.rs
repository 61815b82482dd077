//! Numerical tools that know nothing of queues.
//!
//! What the simulator builds its tables from uses `libm` and sums in a fixed order, so that it gives
//! the same bits on every machine.

pub(crate) mod cumulants;
pub(crate) mod eigenvalues;
pub(crate) mod gth;
pub(crate) mod laguerre;
pub(crate) mod markov;
mod matrix;
pub(crate) mod perron;
pub(crate) mod pmf;
pub(crate) mod power;
pub(crate) mod quadrature;
pub(crate) mod resolvent;
pub(crate) mod roots;
pub(crate) mod search;
pub(crate) mod special;
pub(crate) mod vector;

pub(crate) use matrix::{ColumnSparse, Indices, Matrix, MatrixPoly, PackedColumns, View};

/// Entries below this are set to zero where their products would be subnormal, and so slow.
pub(crate) const TINY: f64 = 1e-150;

pub(crate) fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// ln of the sum of the exponentials of `terms`, without overflow.
pub(crate) fn ln_sum_exp(terms: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = terms.clone().fold(f64::NEG_INFINITY, f64::max);
    if !top.is_finite() {
        return top;
    }
    top + libm::log(terms.map(|term| libm::exp(term - top)).sum())
}

/// The correlation between neighbours in a series, from von Neumann's ratio of the squared successive
/// differences to the squared deviations. It is 0 for a constant series.
pub(crate) fn serial_correlation(series: &[f64]) -> f64 {
    let mean = series.iter().sum::<f64>() / series.len() as f64;
    let successive: f64 = series.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
    let deviations: f64 = series.iter().map(|value| (value - mean).powi(2)).sum();
    if successive > 0.0 { 1.0 - successive / (2.0 * deviations) } else { 0.0 }
}
