//! Random variates. The tables are built here, so seeded output is the same on every platform.

pub(super) mod alias;
mod batches;
mod draws;
mod exponential;
mod sampler;

pub(super) use batches::Sums;
pub(super) use draws::{Draws, Pool, Random};
pub(super) use exponential::exponential;
pub(super) use sampler::Sampler;

/// The probability mass that a table may leave out at its ends. A run of 1e15 slots would not see it.
pub(super) const NEGLIGIBLE: f64 = 1e-24;

/// Holds `draws` to the tail probabilities `ccdf`, relatively, so that a fault shows as far out as the draws reach.
///
/// By Chernoff's bound a count of n draws has a relative entropy above 26 / n with a chance below 1e-11. So a right
/// sampler fails with a chance below 1e-6, and a tail that is cut where 30 draws are expected always does.
#[cfg(test)]
fn assert_tail(draws: &mut [u64], ccdf: &[f64], name: &dyn std::fmt::Debug) {
    draws.sort_unstable();
    let total = draws.len() as f64;
    let term =
        |seen: f64, p: f64| if seen == 0.0 { 0.0 } else { seen * (seen / p.max(1e-15)).ln() };
    for (x, &p) in (0..).zip(ccdf) {
        let seen = 1.0 - draws.partition_point(|draw| *draw <= x) as f64 / total;
        let entropy = term(seen, p) + term(1.0 - seen, 1.0 - p);
        assert!(total * entropy < 26.0, "P(X > {x}) is {seen}, not {p}, for {name:?}");
    }
}
