//! Results by analysis: exact ones, and the approximations of the literature.

pub(crate) mod approx;
pub(crate) mod exact;
