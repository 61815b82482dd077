//! The variance of the waiting time and of the delay, between bounds made from the exact moments of the
//! queue and system content: Steyaert (III.38b). They hold for any arrivals.

use super::{Gives, Method, Refusal, RowBuilder, Setting};
use crate::model::{Feature, Features, Metric};
use crate::results::{Quantity, Side};

pub(super) const LOWER: Method = Method {
    name: "jitter_lower",
    side: Some(Side::Lower),
    metrics: &[Metric::WaitingTime, Metric::Delay],
    gives: Gives::Moments,
    needs_exact: true,
    supports: Features::TRAFFIC.with(&[
        Feature::SeveralServers,
        Feature::Periodic,
        Feature::HeavyTail,
    ]),
    // On one server the bounds coincide, and say nothing new.
    applies: |setting| setting.servers > 1,
    write: |setting, rows| write(setting, Side::Lower, rows),
};

pub(super) const UPPER: Method = Method {
    name: "jitter_upper",
    side: Some(Side::Upper),
    write: |setting, rows| write(setting, Side::Upper, rows),
    ..LOWER
};

fn write(setting: &Setting, side: Side, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (c, rate) = (setting.servers as f64, setting.model.arrival_rate());
    for (content, time) in
        [(Metric::QueueContent, Metric::WaitingTime), (Metric::SystemContent, Metric::Delay)]
    {
        let Some((mean, variance)) = rows.exact_moments(content) else { continue };
        let square = variance + mean * mean;
        // The margin covers the error of the exact moments.
        let square = match side {
            Side::Lower => square * (1.0 - 1e-8),
            Side::Upper => (square + (c - 1.0).powi(2)) * (1.0 + 1e-8),
        };
        rows.put(Quantity::variance(time), square / (c * rate) - (mean / rate).powi(2));
    }
    Ok(())
}
