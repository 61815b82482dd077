//! Joins the estimates of all bands into curves, and makes rows of them.

use std::collections::BTreeMap;

use super::estimate::{Diagnostic, Estimate, Evidence};
use super::layout::{Estimator, Role};
use crate::math::special::student_quantile;
use crate::model::{Measure, Metric, Model};
use crate::results::{Findings, Kind, Quantity, Row, Status, Warning};
use crate::stats::quantile_interval;

/// A part of a mean is negligible below this share of the mean's standard error.
const NEGLIGIBLE: f64 = 0.2;

/// The estimates about one metric and class.
#[derive(Default)]
struct Tail {
    points: BTreeMap<u64, Estimate>,
    /// By the first threshold of the sum and the one after its last.
    sums: BTreeMap<(u64, u64), Estimate>,
}

#[derive(Default)]
pub(super) struct Tails(BTreeMap<(Metric, Option<usize>), Tail>);

fn pool<K: Ord>(known: &mut BTreeMap<K, Estimate>, key: K, estimate: Estimate) {
    known.entry(key).and_modify(|own| *own = own.pooled(estimate)).or_insert(estimate);
}

impl Tails {
    pub fn add(&mut self, evidence: &Evidence) {
        for (series, cells) in evidence.layout.iter().filter(|own| own.0.role != Role::Unserved) {
            let tail = self.0.entry((series.metric, series.class)).or_default();
            for (&x, estimate) in series.thresholds.iter().zip(evidence.estimates(series, cells)) {
                match series.role {
                    Role::TailSum => pool(&mut tail.sums, (x, series.thresholds[1]), estimate),
                    _ if series.metric.is_ratio() => pool(&mut tail.points, 0, estimate),
                    _ => pool(&mut tail.points, x, estimate),
                }
            }
        }
    }

    pub fn findings(&self, model: &Model, measure: &Measure) -> Findings {
        let (mut findings, mut critical_values) = (Findings::default(), BTreeMap::new());
        let mut failures: BTreeMap<(Estimator, Diagnostic), Vec<String>> = BTreeMap::new();
        for (&(metric, class), tail) in &self.0 {
            let label = class.and_then(|class| model.class_label(class));
            let mut curve = Vec::new();
            for (&x, estimate) in &tail.points {
                let is_named = metric.is_ratio() || measure.at.contains(&x);
                if estimate.value == 0.0 && !is_named {
                    continue;
                }
                let (quantity, name) = match metric.is_ratio() {
                    true => (Quantity::mean(metric), metric.to_string()),
                    false => (Quantity::ccdf(metric, x), format!("P({metric} > {x})")),
                };
                if let Some(failed) = estimate.failed {
                    let name = label.map_or(name.clone(), |label| format!("{name} of {label}"));
                    let names = failures.entry((estimate.estimator, failed)).or_default();
                    // What was asked for by name comes first in the warning.
                    names.insert(if is_named { 0 } else { names.len() }, name);
                }
                curve.push(row(quantity.of(label), estimate, 1.0, &mut critical_values));
            }
            let mean = tail.mean(model.support(metric, class).max).map(|mean| {
                row(Quantity::mean(metric).of(label), &mean, f64::INFINITY, &mut critical_values)
            });
            let quantiles =
                measure.quantiles.iter().filter(|_| measure.curves && !metric.is_ratio());
            let quantiles: Vec<Row> = quantiles.filter_map(|p| quantile(&curve, *p)).collect();
            findings.rows.extend(mean.into_iter().chain(curve).chain(quantiles));
        }
        for ((estimator, failed), names) in failures {
            let others = match names.len() - 1 {
                0 => " has".into(),
                others => format!(" and {others} more have"),
            };
            let (first, method, cause) = (&names[0], estimator.name(), failed.words());
            let message = format!("{first}{others} no interval by {method}: {cause}");
            let is_unseen = failed == Diagnostic::Unseen;
            let code = if is_unseen { "rare_unresolved" } else { "rare_unreliable" };
            findings.warnings.push(Warning::new(code, message).remedy("raise --time or --slots"));
        }
        findings
    }
}

impl Tail {
    /// E[X] as the sum of P(X > x) over all x. `None` unless every part that matters passes the
    /// diagnostics, and the part beyond the curve is negligible. `most` is the greatest X.
    fn mean(&self, most: Option<u64>) -> Option<Estimate> {
        let (mut parts, mut end) = (Vec::new(), 0);
        while let Some((&(_, next), part)) = self.sums.range((end, 0)..(end + 1, 0)).next_back() {
            parts.push(part);
            end = next;
        }
        let value: f64 = parts.iter().map(|part| part.value).sum();
        let variance = |part: &&Estimate| (part.value * part.relative_error).powi(2);
        let error = parts.iter().map(variance).sum::<f64>().sqrt();
        let main = parts.iter().max_by(|a, b| variance(a).total_cmp(&variance(b)))?;
        // A tail that has fallen by e^15 over `end` thresholds is taken not to slow 15-fold beyond.
        let last = self.points.range(..end).next_back()?.1;
        let beyond =
            if most.is_some_and(|most| end >= most) { 0.0 } else { last.value * end as f64 };
        let doubtful = parts.iter().filter(|part| part.failed.is_some());
        let doubtful = beyond + doubtful.map(|part| part.value).sum::<f64>();
        let is_sampled =
            |part: &&Estimate| part.value > 0.0 || part.failed == Some(Diagnostic::Unseen);
        (main.failed.is_none() && doubtful <= NEGLIGIBLE * error && parts.iter().all(is_sampled))
            .then_some(Estimate { value, relative_error: error / value, ..**main })
    }
}

/// `most` bounds the value.
fn row(
    quantity: Quantity,
    estimate: &Estimate,
    most: f64,
    critical_values: &mut BTreeMap<u64, f64>,
) -> Row {
    let method = estimate.estimator.name();
    let mut row = Row::new(quantity, Kind::Estimate, method, estimate.value.min(most));
    match estimate.failed {
        Some(_) if estimate.value == 0.0 => row.status = Some(Status::Unresolved),
        Some(_) => row.status = Some(Status::Unreliable),
        None => {
            // Rounding the degrees down to a few values spares most of the quantiles' cost.
            let degrees = estimate.degrees;
            let degrees = if degrees < 64 { degrees } else { 1 << degrees.ilog2() };
            let t =
                *critical_values.entry(degrees).or_insert_with(|| student_quantile(0.025, degrees));
            let error = estimate.value * estimate.relative_error;
            row.low = Some((row.value - t * error).max(0.0));
            row.high = Some((row.value + t * error).min(most));
            row.standard_error = Some(error);
            row.degrees_of_freedom = Some(degrees);
        }
    }
    row
}

/// Where a curve falls below `tail`, between where the two edges of its band do.
fn quantile(curve: &[Row], tail: f64) -> Option<Row> {
    let at = |k: usize| curve[k].quantity.at;
    let (low, high) = quantile_interval(curve.iter(), tail);
    let middle = curve.iter().position(|row| row.low.is_some() && row.value < tail)?;
    let between = (low - 1.0)..high?;
    if curve
        .iter()
        .any(|row| row.status.is_some() && row.quantity.at.is_some_and(|x| between.contains(&x)))
    {
        return None;
    }
    let value = match middle.checked_sub(1) {
        None => at(0)?,
        Some(before) => {
            let fall = |to: f64| libm::log(curve[before].value / to);
            let gap = at(middle)? - at(before)?;
            (at(before)? + (gap * fall(tail) / fall(curve[middle].value)).floor() + 1.0)
                .min(at(middle)?)
        }
    };
    let Row { quantity, method, .. } = &curve[middle];
    let quantity = Quantity::quantile(quantity.metric, tail).of(quantity.class.as_deref());
    Some(Row { low: Some(low), high, ..Row::new(quantity, Kind::Estimate, method, value) })
}
