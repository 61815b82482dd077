//! From tallies to rows: intervals, and the diagnostics that withhold them.

use std::collections::BTreeMap;

use super::series::{Layout, Series};
use super::tally::Pool;
use crate::math::special::student_quantile;
use crate::model::{Measure, Metric, Model};
use crate::results::{Findings, Kind, Quantity, Row, Status, Warning};

const GREATEST_SHARE: f64 = 0.1;
/// Standard errors by which the start of a run may differ from the rest.
const GREATEST_DRIFT: f64 = 5.0;
/// Thresholds within this share of each other rest on much the same paths.
const NEIGHBOURHOOD: f64 = 0.12;
/// Below this, terms may have underflowed.
const LEAST_SUM: f64 = 1e-295;
/// With fewer, the spread between replications says too little.
const LEAST_REPLICATIONS: u64 = 8;

/// Why an estimate gets no interval.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Doubt {
    Unseen,
    Predicted,
    FewSamples,
    LargeShare,
    Patchy,
    Drift,
}

impl Doubt {
    fn words(self, least_size: f64) -> String {
        match self {
            Self::Unseen => "no path reached the event, which may be impossible".into(),
            Self::Predicted => "in this model the paths that matter are too seldom drawn for a \
                                run of this length"
                .into(),
            Self::FewSamples => {
                format!("the effective sample size is below {least_size:.0}")
            }
            Self::LargeShare => {
                format!("one weight is over {}% of the sum", 100.0 * GREATEST_SHARE)
            }
            Self::Patchy => "half of the thresholds near it have too few samples, so it may only \
                             have missed its large weights"
                .into(),
            Self::Drift => "the estimate moved by more than chance as the run grew".into(),
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct Estimate {
    value: f64,
    relative_error: f64,
    degrees: u64,
    doubt: Option<Doubt>,
}

/// The tallies of one method, with what is needed to read them.
pub(super) struct Evidence<'a> {
    pub method: &'static str,
    pub layout: &'a Layout,
    pub pool: &'a Pool,
    /// Whether the units within a replication are independent.
    pub is_independent: bool,
}

impl Evidence<'_> {
    pub fn findings(&self, model: &Model, measure: &Measure) -> Findings {
        let mut findings =
            Findings { omissions: self.layout.omissions.clone(), ..Findings::default() };
        let mut doubts: BTreeMap<Doubt, Vec<String>> = BTreeMap::new();
        let mut critical_values = BTreeMap::new();
        for series in &self.layout.series {
            let is_loss = series.metric == Metric::LossRatio;
            if is_loss && !self.layout.shows_loss {
                continue;
            }
            let class = series.class.and_then(|class| model.class_label(class));
            let mut curve = Vec::new();
            for (&x, estimate) in series.thresholds.iter().zip(self.estimates(series)) {
                if estimate.doubt == Some(Doubt::Unseen) && !is_loss && !measure.at.contains(&x) {
                    continue;
                }
                let (quantity, name) = match series.metric {
                    Metric::LossRatio => (Quantity::mean(series.metric), series.metric.to_string()),
                    metric => (Quantity::ccdf(metric, x), format!("P({metric} > {x})")),
                };
                if let Some(doubt) = estimate.doubt {
                    let name = class.map_or(name.clone(), |class| format!("{name} of {class}"));
                    let names = doubts.entry(doubt).or_default();
                    // What was asked for by name comes first in the warning.
                    let place = if is_loss || measure.at.contains(&x) { 0 } else { names.len() };
                    names.insert(place, name);
                }
                curve.push(self.row(quantity.of(class), estimate, &mut critical_values));
            }
            let quantiles = measure.quantiles.iter().filter(|_| measure.curves && !is_loss);
            let quantiles: Vec<Row> =
                quantiles.filter_map(|tail| quantile(&curve, *tail)).collect();
            findings.rows.extend(curve.into_iter().chain(quantiles));
        }
        for (doubt, names) in doubts {
            let others = match names.len() - 1 {
                0 => " has".into(),
                others => format!(" and {others} more have"),
            };
            let message = format!(
                "{}{others} no interval by {}: {}",
                names[0],
                self.method,
                doubt.words(self.layout.least_size)
            );
            let code = if doubt == Doubt::Unseen { "rare_unresolved" } else { "rare_unreliable" };
            findings.warnings.push(Warning::new(code, message).remedy("raise --time or --slots"));
        }
        findings
    }

    fn estimates(&self, series: &Series) -> Vec<Estimate> {
        let is_loss =
            |other: &&Series| other.metric == Metric::LossRatio && other.class == series.class;
        let is_of_accepted = matches!(series.metric, Metric::WaitingTime | Metric::Delay);
        let loss = self.layout.series.iter().find(is_loss).filter(|_| is_of_accepted);
        let loss = loss.map(|loss| self.estimate(loss.cells.start, loss.rate));
        let estimates = series.cells.clone().map(|cell| {
            let mut estimate = self.estimate(cell, series.rate);
            if let Some(loss) = loss.filter(|loss| loss.value > 0.0) {
                // Adding the errors allows for any correlation between the two estimates.
                let accepted = (1.0 - loss.value).max(f64::EPSILON);
                estimate.value /= accepted;
                estimate.relative_error += loss.relative_error * loss.value / accepted;
                estimate.doubt = estimate.doubt.or(loss.doubt.filter(|_| loss.value > 1e-4));
            }
            estimate
        });
        doubt_lucky(&estimates.collect::<Vec<_>>(), &series.thresholds)
    }

    fn estimate(&self, index: usize, rate: f64) -> Estimate {
        let pool = self.pool;
        let Some(cell) = pool.cells.get(index).filter(|cell| cell.units.sum > LEAST_SUM) else {
            return Estimate {
                value: 0.0,
                relative_error: 0.0,
                degrees: 1,
                doubt: Some(Doubt::Unseen),
            };
        };
        let (sum, size) = (cell.units.sum, cell.units.effective_size());
        let (mut squared_error, mut degrees) = (pool.error_by_units(cell), size.min(1000.0) as u64);
        if !self.is_independent && pool.replications >= LEAST_REPLICATIONS {
            squared_error = squared_error.max(pool.error_by_replications(cell));
            degrees = degrees.min(pool.replications - 1);
        }
        // The floor is for a certain event, whose terms differ only by rounding.
        let relative_error = squared_error.sqrt().max(1e-9);
        let early = pool.early_units / pool.units;
        let drift = (cell.early / sum - early).abs();
        let doubt = if pool.units < self.layout.least_units[index] {
            Some(Doubt::Predicted)
        } else if size < self.layout.least_size {
            Some(Doubt::FewSamples)
        } else if cell.units.peak > GREATEST_SHARE * sum {
            Some(Doubt::LargeShare)
        } else if drift > GREATEST_DRIFT * relative_error * (early * (1.0 - early)).sqrt() {
            Some(Doubt::Drift)
        } else {
            None
        };
        Estimate { value: sum / pool.units / rate, relative_error, degrees: degrees.max(1), doubt }
    }

    fn row(
        &self,
        quantity: Quantity,
        estimate: Estimate,
        critical_values: &mut BTreeMap<u64, f64>,
    ) -> Row {
        let mut row = Row::new(quantity, Kind::Estimate, self.method, estimate.value.min(1.0));
        match estimate.doubt {
            Some(Doubt::Unseen) => row.status = Some(Status::Unresolved),
            Some(_) => row.status = Some(Status::Unreliable),
            None => {
                // Rounding the degrees down to a few values spares most of the quantiles' cost.
                let degrees = if estimate.degrees < 64 {
                    estimate.degrees
                } else {
                    1 << estimate.degrees.ilog2()
                };
                let t = *critical_values
                    .entry(degrees)
                    .or_insert_with(|| student_quantile(0.025, degrees));
                let error = estimate.value * estimate.relative_error;
                row.low = Some((row.value - t * error).max(0.0));
                row.high = Some((row.value + t * error).min(1.0));
                row.standard_error = Some(error);
                row.degrees_of_freedom = Some(degrees);
            }
        }
        row
    }
}

/// Where weights are uneven, a threshold that drew no large one has too low an estimate and too
/// small an error. Its neighbours show that, so it gets their error, up to twice its own, and no
/// interval if half of them have too few samples.
fn doubt_lucky(estimates: &[Estimate], thresholds: &[u64]) -> Vec<Estimate> {
    let is_thin =
        |own: &&Estimate| matches!(own.doubt, Some(Doubt::FewSamples | Doubt::LargeShare));
    let in_company = |(&own, &x): (&Estimate, &u64)| {
        let reach = (NEIGHBOURHOOD * x as f64) as u64;
        let near = &estimates[thresholds.partition_point(|other| *other < x - reach)
            ..thresholds.partition_point(|other| *other <= x + reach)];
        let squares: f64 = near.iter().map(|near| near.relative_error * near.relative_error).sum();
        let usual = (squares / near.len() as f64).sqrt();
        let is_patchy = 2 * near.iter().filter(is_thin).count() >= near.len();
        Estimate {
            relative_error: usual.min(2.0 * own.relative_error).max(own.relative_error),
            doubt: own.doubt.or(is_patchy.then_some(Doubt::Patchy)),
            ..own
        }
    };
    estimates.iter().zip(thresholds).map(in_company).collect()
}

/// Where a curve falls below `tail`, between where the two edges of its band do.
fn quantile(curve: &[Row], tail: f64) -> Option<Row> {
    let at = |k: usize| curve[k].quantity.at;
    let first_below = |edge: fn(&Row) -> Option<f64>| {
        curve.iter().position(|row| edge(row).is_some_and(|edge| edge < tail))
    };
    let (low, high) = (first_below(|row| row.low)?, first_below(|row| row.high)?);
    let middle = first_below(|row| row.low.and(Some(row.value)))?;
    if curve[low.saturating_sub(1)..high].iter().any(|row| row.status.is_some()) {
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
    let low = low.checked_sub(1).and_then(at).map_or(0.0, |x| x + 1.0);
    Some(Row {
        low: Some(low),
        high: at(high),
        ..Row::new(quantity, Kind::Estimate, method, value)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lucky_threshold_is_known_by_its_neighbours() {
        let estimate =
            |relative_error, doubt| Estimate { value: 1e-9, relative_error, degrees: 99, doubt };
        let (lucky, rough) = (estimate(0.03, None), estimate(0.05, None));
        let thin = estimate(0.3, Some(Doubt::FewSamples));
        let judged =
            doubt_lucky(&[rough, lucky, rough, thin, lucky, thin], &[49, 50, 51, 99, 100, 101]);
        assert!(judged[1].doubt.is_none() && (0.04..0.05).contains(&judged[1].relative_error));
        assert_eq!(judged[4].doubt, Some(Doubt::Patchy));
    }
}
