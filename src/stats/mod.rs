//! From what independent replications counted to estimates with intervals.

mod histogram;
mod ratio;
mod series;

pub(crate) use histogram::Histogram;
pub(crate) use ratio::{Base, Intervals, Ratio};
pub(crate) use series::Series;
