//! The tail that the dominant pole alone gives: Steyaert (II.31), (II.50), (IV.9) and (IV.15), and for
//! constant service times Gao, Wittevrongel and Bruneel.

use std::collections::BTreeMap;

use super::sheet::Density;
use super::spectral::{
    Boundary, Memory, QuietBoundary, Spectrum, TrueBoundary, decay_of, put_tails,
};
use super::{BACKLOG, Gives, Method, Refusal, Setting, Sheet};
use crate::model::Metric;
use crate::results::{Kind, Statistic};

/// With the true residue, so that it is exact in the limit of large thresholds.
pub(super) const TRUE_BOUNDARY: Method = Method {
    name: "dominant_pole",
    side: None,
    metrics: BACKLOG,
    gives: Gives::Tails,
    needs_exact: true,
    applies: |setting| setting.decay().is_some(),
    write: |setting, sheet| {
        let is_small = Spectrum::exists(setting) && TrueBoundary::is_within_reach(setting);
        match is_small.then(|| setting.true_boundary()) {
            Some(Ok(boundary)) => write(setting, boundary, sheet),
            _ => from_exact_tails(setting, sheet),
        }
    },
};

/// With the boundary probabilities of (II.27) and (III.20), which need no exact solution.
pub(super) const ONE_SLOT: Method = Method {
    name: "dominant_pole_m1",
    needs_exact: false,
    applies: Spectrum::exists,
    write: |setting, sheet| write(setting, &QuietBoundary::new(setting, Memory::OneSlot)?, sheet),
    ..TRUE_BOUNDARY
};

fn write(setting: &Setting, boundary: &dyn Boundary, sheet: &mut Sheet) -> Result<(), Refusal> {
    let by_class = sheet.wants(Metric::WaitingTime) || sheet.wants(Metric::Delay);
    let pole = Spectrum::new(setting, by_class)?.dominant_pole(boundary)?;
    if pole.weight.value.is_nan() || pole.weight.value <= 1e4 * pole.weight.rounding {
        return Err("its residue is beyond the range of floating-point numbers".into());
    }
    put_tails(setting, &pole.into(), sheet);
    Ok(())
}

/// The residue as the limit of P(X > x) z^x, for each exact curve that has reached that limit.
fn from_exact_tails(setting: &Setting, sheet: &mut Sheet) -> Result<(), Refusal> {
    let theta = setting.decay().ok_or("the tail is not geometric")?;
    let mut curves: BTreeMap<_, Vec<(f64, f64)>> = BTreeMap::new();
    for row in sheet.exact.iter().filter(|row| row.kind == Kind::Exact && row.value > 1e-200) {
        if let (metric, class, Statistic::Ccdf, Some(x)) = row.quantity.key() {
            curves.entry((metric, class)).or_default().push((f64::from_bits(x), row.value));
        }
    }
    let mut outcome = Err("the exact tail has not become geometric where it ends".into());
    for ((metric, class), mut curve) in curves {
        let Some(rate) = decay_of(metric, setting, theta) else { continue };
        curve.sort_by(|a, b| b.0.total_cmp(&a.0));
        let ln_residue = |&(x, p): &(f64, f64)| p.ln() + rate * x;
        let limit = ln_residue(&curve[0]);
        let far: Vec<_> = curve.iter().take_while(|(x, _)| *x >= 0.7 * curve[0].0).collect();
        if far.len() >= 4 && far.iter().all(|point| (ln_residue(point) - limit).abs() < 1e-4) {
            sheet.put_tail(metric, class, Density::Usual, |x| (limit - rate * x as f64).exp());
            outcome = Ok(());
        }
    }
    outcome
}
