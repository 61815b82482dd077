//! From what independent replications counted to estimates with intervals.

mod control;
mod estimator;
mod histogram;
mod ratio;

pub(crate) use estimator::{MetricEstimator, quantile_interval};
pub(crate) use histogram::{Histogram, HistogramParts};
pub(crate) use ratio::{Base, Intervals, Ratio};
