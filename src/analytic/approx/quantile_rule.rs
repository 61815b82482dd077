//! A quantile from the exact mean and standard deviation: Steyaert (II.35b) for the queue content, and
//! the second (II.50b) for the waiting time.

use super::{GI_D_C, Gives, Method, Refusal, RowBuilder, Setting};
use crate::model::Metric;
use crate::results::Quantity;

const METRICS: &[Metric] = &[Metric::QueueContent, Metric::WaitingTime];

pub(super) const METHOD: Method = Method {
    name: "quantile_rule",
    side: None,
    metrics: METRICS,
    gives: Gives::Tails,
    needs_exact: true,
    supports: GI_D_C,
    applies: |setting| setting.decay().is_some(),
    write,
};

fn write(setting: &Setting, rows: &mut RowBuilder) -> Result<(), Refusal> {
    for &metric in METRICS {
        if !rows.wants(metric) || (metric == Metric::WaitingTime && !setting.is_fcfs()) {
            continue;
        }
        let (mean, variance) =
            rows.exact_moments(metric).ok_or(format!("{metric} has no exact moments"))?;
        for &tail in &rows.measure.quantiles {
            let quantile = 1.0 + mean - (tail.ln() + 1.0) * variance.sqrt();
            rows.put(Quantity::quantile(metric, tail), quantile);
        }
    }
    Ok(())
}
