//! P(backlog > B) = exp(-theta B), where theta makes the sources' effective bandwidths add up to the
//! capacity: Kontovasilis et al., *Performance of telecommunication systems: selected topics*, (22).

use super::sheet::Density;
use super::spectral::decay_of;
use super::{Gives, Method};
use crate::model::Metric;

const METRICS: &[Metric] = &[Metric::QueueContent, Metric::UnfinishedWork, Metric::WaitingTime];

pub(super) const METHOD: Method = Method {
    name: "effective_bandwidth",
    side: None,
    metrics: METRICS,
    gives: Gives::Tails,
    needs_exact: false,
    applies: |setting| setting.decay().is_some(),
    write: |setting, sheet| {
        let theta = setting.decay().ok_or("the tail is not geometric")?;
        for &metric in METRICS {
            if let Some(rate) = decay_of(metric, setting, theta) {
                sheet.put_tail(metric, None, Density::Usual, |x| (-rate * x as f64).exp());
            }
        }
        Ok(())
    },
};
