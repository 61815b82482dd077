//! A quantile of the queue content from its exact mean and standard deviation: Steyaert (II.35b).

use super::{Gives, Method, Refusal, Setting, Sheet};
use crate::model::Metric;
use crate::results::Quantity;

pub(super) const METHOD: Method = Method {
    name: "quantile_rule",
    side: None,
    metrics: &[Metric::QueueContent],
    gives: Gives::Tails,
    needs_exact: true,
    applies: |setting| setting.is_gi_d_c() && setting.decay().is_some(),
    write,
};

fn write(_: &Setting, sheet: &mut Sheet) -> Result<(), Refusal> {
    let (mean, variance) = sheet
        .exact_moments(Metric::QueueContent)
        .ok_or("the queue content has no exact moments")?;
    for &tail in &sheet.measure.quantiles {
        let quantile = 1.0 + mean - (tail.ln() + 1.0) * variance.sqrt();
        sheet.put(Quantity::quantile(Metric::QueueContent, tail), quantile);
    }
    Ok(())
}
