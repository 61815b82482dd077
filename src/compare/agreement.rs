//! Holds each estimate against its exact value.

use super::limits::{CurveLimits, Limits, Risk};
use crate::results::{Agreement, Kind, Point, Row, RowGroup, Statistic};

/// An unresolved estimate's bound guesses how events clump. An exact value this many times further off
/// is either wrong or due to clumps so long that the run says little about the model.
const DOUBTFUL_FACTOR: f64 = 100.0;

/// An estimate and its exact value.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pair<'a> {
    pub point: &'a Point,
    pub estimate: &'a Row,
    pub exact: f64,
    pub limits: Limits,
    pub agreement: Agreement,
}

impl Pair<'_> {
    /// Whether the simulation could have given another value.
    pub fn is_evidence(&self) -> bool {
        self.estimate.standard_error != Some(0.0)
    }

    /// The distance between the two, as a multiple of that from the estimate to its limit.
    pub fn severity(&self) -> f64 {
        let value = self.estimate.value;
        let limit = if self.exact > value { self.limits.high } else { self.limits.low };
        (self.exact - value).abs() / (limit - value).abs().max(f64::MIN_POSITIVE)
    }

    /// The relative error of the exact value that would have put it outside the limits.
    pub fn resolution(&self) -> f64 {
        (self.limits.most() / self.exact - 1.0).max(1.0 - self.limits.least() / self.exact)
    }
}

pub(super) fn pairs<'a>(risk: &Risk, point: &'a Point, groups: &[RowGroup<'a>]) -> Vec<Pair<'a>> {
    let mut pairs = Vec::new();
    for group in groups.iter().filter(|group| group.of_kind(Kind::Exact).next().is_some()) {
        for curve in group.of_kind(Kind::Estimate) {
            let curve_limits = CurveLimits::new(risk, point, groups, group, curve);
            for &estimate in &curve.rows {
                if let Some(exact) = group.exact(estimate.quantity.at).map(|row| row.value) {
                    let limits = curve_limits.limits(estimate);
                    pairs.push(Pair {
                        point,
                        estimate,
                        exact,
                        limits,
                        agreement: agreement(estimate, exact, limits),
                    });
                }
            }
        }
    }
    pairs
}

fn agreement(estimate: &Row, exact: f64, limits: Limits) -> Agreement {
    let is_inside = |value: f64| (limits.low..=limits.high).contains(&value);
    // Rounding can leave an exact 0 slightly negative.
    let exact = exact.max(0.0);
    if exact < limits.least() || exact > limits.most() {
        Agreement::Disagrees
    } else if !is_inside(exact) || (limits.is_sharp && !is_inside(estimate.value)) {
        Agreement::Doubtful
    } else if limits.is_sharp {
        Agreement::Agrees
    } else if is_far_beyond_bound(estimate, exact) {
        Agreement::Doubtful
    } else {
        Agreement::Uncertain
    }
}

fn is_far_beyond_bound(estimate: &Row, exact: f64) -> bool {
    let bound = if exact > estimate.value { estimate.high } else { estimate.low };
    let reach = bound.map_or(0.0, |bound| (bound - estimate.value).abs());
    estimate.quantity.statistic != Statistic::Quantile
        && reach > 0.0
        && (exact - estimate.value).abs() > DOUBTFUL_FACTOR * reach
}
