//! The tail that the dominant pole alone gives: Steyaert (II.31), (II.50), (IV.9) and (IV.15), and for
//! constant service times Gao, Wittevrongel and Bruneel.

use std::collections::BTreeMap;

use super::row_builder::Density;
use super::spectral::{
    ApproximateBoundary, Boundary, Memory, Spectrum, TrueBoundary, decay_of, put_tails,
};
use super::{
    BACKLOG, BACKLOG_AND_COEFFICIENT, CLASSICAL, Gives, MARKOVIAN, Method, Refusal, RowBuilder,
    Setting,
};
use crate::model::Metric;
use crate::results::{Kind, Row, Statistic};

/// With the true residue, so that it is exact in the limit of large thresholds.
pub(super) const TRUE_BOUNDARY: Method = Method {
    name: "dominant_pole",
    side: None,
    metrics: BACKLOG,
    gives: Gives::Tails,
    needs_exact: true,
    supports: CLASSICAL,
    applies: |setting| setting.decay().is_some(),
    write: |setting, rows| {
        let is_small = Spectrum::exists(setting) && TrueBoundary::is_within_reach(setting);
        match is_small.then(|| TrueBoundary::new(setting)) {
            Some(Ok(boundary)) => write(setting, &boundary, rows),
            _ => from_exact_tails(setting, rows),
        }
    },
};

/// With the boundary probabilities of (II.27) and (III.20), which need no exact solution.
pub(super) const ONE_SLOT: Method = Method {
    name: "dominant_pole_m1",
    metrics: BACKLOG_AND_COEFFICIENT,
    needs_exact: false,
    supports: MARKOVIAN,
    applies: Spectrum::exists,
    write: |setting, rows| {
        write(setting, &ApproximateBoundary::new(setting, Memory::OneSlot)?, rows)
    },
    ..TRUE_BOUNDARY
};

fn write(setting: &Setting, boundary: &dyn Boundary, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let by_class = rows.wants(Metric::WaitingTime) || rows.wants(Metric::Delay);
    let pole = Spectrum::new(setting, by_class)?.dominant_pole(boundary)?;
    if pole.weight.value.is_nan() || pole.weight.value <= 1e4 * pole.weight.rounding {
        return Err("its residue is beyond the range of floating-point numbers".into());
    }
    put_tails(setting, &pole.into(), rows);
    Ok(())
}

/// The residue as the limit of P(X > x) z^x, for each exact curve that has reached that limit.
fn from_exact_tails(setting: &Setting, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let theta = setting.decay().ok_or("the tail is not geometric")?;
    let mut outcome = Err(NOT_YET_GEOMETRIC.into());
    for ((metric, class), curve) in exact_curves(rows.exact) {
        // The content of one class has a pole of its own.
        let is_shared = class.is_none() || metric.is_of_packets();
        let Some(rate) = decay_of(metric, setting, theta).filter(|_| is_shared) else { continue };
        if let Some(limit) = ln_residue(&curve, rate, 1e-4) {
            rows.put_tail(metric, class, Density::Usual, |x| (limit - rate * x as f64).exp());
            outcome = Ok(());
        }
    }
    outcome
}

pub(super) const NOT_YET_GEOMETRIC: &str = "the exact tail has not become geometric where it ends";

/// Thresholds with their tails, the farthest first.
type Curve = Vec<(f64, f64)>;

/// By metric and class.
pub(super) fn exact_curves(exact: &[Row]) -> BTreeMap<(Metric, Option<&str>), Curve> {
    let mut curves: BTreeMap<_, Curve> = BTreeMap::new();
    for row in exact.iter().filter(|row| row.kind == Kind::Exact && row.value > 1e-200) {
        if let (metric, class, Statistic::Ccdf, Some(x)) = row.quantity.key() {
            curves.entry((metric, class)).or_default().push((f64::from_bits(x), row.value));
        }
    }
    curves.values_mut().for_each(|curve| curve.sort_by(|a, b| b.0.total_cmp(&a.0)));
    curves
}

/// ln P(X > x) + `rate` x at the end of a curve, if it varies by less than `tolerance` over the last 30%.
pub(super) fn ln_residue(curve: &Curve, rate: f64, tolerance: f64) -> Option<f64> {
    let far = curve.iter().take_while(|(x, _)| *x >= 0.7 * curve[0].0);
    let far: Vec<f64> = far.map(|(x, p)| p.ln() + rate * x).collect();
    (far.len() >= 4 && far.iter().all(|value| (value - far[0]).abs() < tolerance)).then(|| far[0])
}
