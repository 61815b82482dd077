//! The variance of the waiting time and of the delay, between bounds made from the exact moments of the
//! queue and system content: Steyaert (III.38b). They hold for any arrivals.

use super::{Gives, Method, Refusal, Setting, Sheet};
use crate::model::{Metric, Process};
use crate::results::{Quantity, Side};

pub(super) const LOWER: Method = Method {
    name: "jitter_lower",
    side: Some(Side::Lower),
    metrics: &[Metric::WaitingTime, Metric::Delay],
    gives: Gives::Moments,
    needs_exact: true,
    // On one server the bounds coincide, and say nothing new.
    applies: |setting| {
        let is_trace =
            |(source, _): (&crate::model::Source, _)| matches!(source.process, Process::Trace(_));
        setting.is_classical()
            && setting.has_unit_service()
            && setting.is_fcfs()
            && setting.servers > 1
            && !setting.model.sources().any(is_trace)
    },
    write: |setting, sheet| write(setting, Side::Lower, sheet),
};

pub(super) const UPPER: Method = Method {
    name: "jitter_upper",
    side: Some(Side::Upper),
    write: |setting, sheet| write(setting, Side::Upper, sheet),
    ..LOWER
};

fn write(setting: &Setting, side: Side, sheet: &mut Sheet) -> Result<(), Refusal> {
    let (c, rate) = (setting.servers as f64, setting.model.arrival_rate());
    for (content, time) in
        [(Metric::QueueContent, Metric::WaitingTime), (Metric::SystemContent, Metric::Delay)]
    {
        let Some((mean, variance)) = sheet.exact_moments(content) else { continue };
        let square = variance + mean * mean;
        // The margin covers the error of the exact moments.
        let square = match side {
            Side::Lower => square * (1.0 - 1e-8),
            Side::Upper => (square + (c - 1.0).powi(2)) * (1.0 + 1e-8),
        };
        sheet.put(Quantity::variance(time), square / (c * rate) - (mean / rate).powi(2));
    }
    Ok(())
}
