//! The pole z and the coefficient C of P(queue content > x) ~ C z^-x, as rows of their own.

use super::dominant_pole::{NOT_YET_GEOMETRIC, exact_curves, ln_residue};
use super::spectral::{Spectrum, TrueBoundary, queue_coefficient};
use super::{Refusal, Setting};
use crate::analytic::exact;
use crate::model::{Measure, Metric, Model};
use crate::results::{Findings, Kind, Omission, Quantity, Row};

/// The `method` of the rows.
const NAME: &str = "dominant_pole";

/// An exact figure is right to this, relatively.
const TOLERANCE: f64 = 5e-7;

pub(super) fn findings(setting: &Setting, measure: &Measure, exact: &[Row]) -> Findings {
    let mut findings = Findings::default();
    let wants = |metric| measure.wants(metric, setting.model);
    if !wants(Metric::DominantPole) && !wants(Metric::PoleCoefficient) {
        return findings;
    }
    let pole = pole(setting);
    for metric in [Metric::DominantPole, Metric::PoleCoefficient].into_iter().filter(|m| wants(*m))
    {
        let figure = pole.clone().and_then(|(kind, z)| match metric {
            Metric::DominantPole => Ok((kind, z)),
            _ => coefficient(setting, measure, exact, z),
        });
        match figure {
            Ok((kind, value)) => {
                findings.rows.push(Row::new(Quantity::mean(metric), kind, NAME, value))
            }
            // Many models have no such figure, which is news only to one who asked for it.
            Err(reason) if measure.metrics.is_some() => {
                findings.omissions.push(Omission::new(Kind::Exact, metric.name(), reason))
            }
            Err(_) => {}
        }
    }
    findings
}

fn pole(setting: &Setting) -> Result<(Kind, f64), Refusal> {
    if !setting.has_small_matrices() {
        return Err("a source or a service time has too many states".into());
    }
    let z = setting.model.dominant_pole().ok_or(
        "the tail of the queue content is not known to be geometric: that takes one service time, \
         no heavy tail, an unbounded queue, and servers that always work while packets wait",
    )?;
    Ok((if is_bracketed(setting.model) { Kind::Exact } else { Kind::Approximation }, z))
}

/// Whether the equation of the pole changes sign, by more than its rounding, within the tolerance.
fn is_bracketed(model: &Model) -> bool {
    let Some((theta, service)) = model.work_decay_rate().zip(model.common_service()) else {
        return false;
    };
    let servers = model.buffer().servers as f64;
    let step = (0.01 * TOLERANCE * theta / service.ln_pgf(theta)).min(1e-3 * theta);
    let [low, high] = [theta - step, theta + step];
    let excess = |theta: f64| model.ln_work_growth(theta) - servers * theta;
    let copies: f64 = model.sources().map(|(source, _)| source.count as f64).sum();
    let rounding = 4e-15 * (copies + servers * theta);
    excess(low) < -rounding
        && excess(high) > rounding
        && service.ln_pgf(high) - service.ln_pgf(low) < TOLERANCE
}

/// It is exact where two methods agree: the residue from the true boundary probabilities, and the far end
/// of the exact tail.
fn coefficient(
    setting: &Setting,
    measure: &Measure,
    exact: &[Row],
    z: f64,
) -> Result<(Kind, f64), Refusal> {
    let is_small = Spectrum::exists(setting) && TrueBoundary::is_within_reach(setting);
    let residue = || {
        let pole =
            Spectrum::new(setting, false).ok()?.dominant_pole(&TrueBoundary::new(setting).ok()?);
        queue_coefficient(setting, &pole.ok()?).filter(|value| value.is_normal() && *value > 0.0)
    };
    let residue = is_small.then(residue).flatten();
    let has_curve = measure.curves && measure.wants(Metric::QueueContent, setting.model);
    let solved = (is_small && !has_curve).then(|| {
        let metrics = Some(vec![Metric::QueueContent]);
        exact::solve(setting.model, &Measure { metrics, ..Measure::default() }).rows
    });
    let curve =
        exact_curves(solved.as_deref().unwrap_or(exact)).remove(&(Metric::QueueContent, None));
    let far_end = |tolerance| Some(ln_residue(curve.as_ref()?, z.ln(), tolerance)?.exp());
    match (residue, far_end(TOLERANCE)) {
        (Some(value), Some(other)) if (value / other - 1.0).abs() < TOLERANCE => {
            Ok((Kind::Exact, value))
        }
        (Some(value), _) => Ok((Kind::Approximation, value)),
        _ => far_end(1e-4).map(|value| (Kind::Approximation, value)).ok_or_else(|| match curve {
            Some(_) => NOT_YET_GEOMETRIC.into(),
            None => "it is read from the exact tail of queue_content, and there is none".into(),
        }),
    }
}
