//! The tail of the queue content, of the trace and of the fitted source.

use serde::Serialize;

use crate::Error;
use crate::analytic::exact;
use crate::model::{Measure, Metric, Model, RunSettings};
use crate::progress::Monitor;
use crate::results::{Findings, Quantity, Row, Warning};
use crate::simulate::trace::replay;
use crate::simulate::{InstructionSet, Simd};

/// P(queue content > `at`).
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct TailPoint {
    /// The threshold.
    pub at: u64,
    /// The share of the trace's slots.
    pub trace: f64,
    /// Its 95% interval from batches, where the trace gives one.
    pub interval: Option<[f64; 2]>,
    /// The exact value for the fitted source, where a method applies.
    pub fitted: Option<f64>,
}

/// Both tails at 0, 1, 2, 5, 10, 20, ..., as far as the trace's queue reaches.
pub(super) fn compare(
    measured: &Model,
    fitted: &Model,
    warnings: &mut Vec<Warning>,
    monitor: &Monitor,
) -> Result<Vec<TailPoint>, Error> {
    let thresholds = (0..9).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let at = [0].into_iter().chain(thresholds).collect();
    let mut measure = Measure {
        slot_seconds: None,
        at,
        quantiles: Vec::new(),
        metrics: Some(vec![Metric::QueueContent]),
        curves: false,
    };
    let (replayed, _) = replay(
        measured,
        &measure,
        &RunSettings::default(),
        InstructionSet::detect(Simd::Auto)?,
        &|| monitor.is_cancelled(),
    )?;
    monitor.check()?;
    measure.at.retain(|&x| x == 0 || row(&replayed, x).is_some_and(|row| row.value > 0.0));
    let solved = exact::solve_monitored(fitted, &measure, monitor);
    monitor.check()?;
    let point = |&at: &u64| {
        let own = row(&replayed, at)?;
        let interval = own.low.zip(own.high).filter(|_| own.status.is_none()).map(Into::into);
        Some(TailPoint {
            at,
            trace: own.value,
            interval,
            fitted: row(&solved, at).map(|row| row.value),
        })
    };
    let tail: Vec<TailPoint> = measure.at.iter().filter_map(point).collect();
    if let Some(omission) =
        solved.omissions.first().filter(|_| tail.iter().any(|point| point.fitted.is_none()))
    {
        let message = format!("the fitted source's tail has no exact value: {}", omission.reason);
        warnings.push(
            Warning::new("no_exact_tail", message).remedy("run `slotq simulate` on the scenario"),
        );
    }
    Ok(tail)
}

fn row(findings: &Findings, x: u64) -> Option<&Row> {
    findings.rows.iter().find(|row| row.quantity == Quantity::ccdf(Metric::QueueContent, x))
}

/// A fit is poor where it misses the trace's interval by a factor of 2. Without an interval it must miss
/// by 6 in the body of the distribution, or by 10 down to a probability of 1e-3.
pub(super) fn mismatch(point: &TailPoint) -> Option<String> {
    let TailPoint { at, trace, .. } = *point;
    let margin = if trace >= 0.02 { 3.0 } else { 5.0 };
    let [low, high] =
        point.interval.or((trace >= 1e-3).then_some([trace / margin, trace * margin]))?;
    let fitted = point.fitted.filter(|fitted| !(low / 2.0..=high * 2.0).contains(fitted))?;
    Some(format!(
        "its queue exceeds {at} packets with probability {fitted:.1e}, and the trace's with {trace:.1e}"
    ))
}
