//! The leading term of each mean and variance as the load tends to 1: Steyaert (II.29), (II.49),
//! III.3.5.3, (IV.8d) and (IV.11c). Every backlog becomes exponential, so a variance is a squared mean.

use super::{BACKLOG, CLASSICAL, Gives, Method, Refusal, RowBuilder, Setting};
use crate::math::cumulants::Cumulants;
use crate::model::{Feature, Metric};
use crate::results::Quantity;

pub(super) const METHOD: Method = Method {
    name: "heavy_load",
    side: None,
    metrics: BACKLOG,
    gives: Gives::Moments,
    needs_exact: false,
    supports: CLASSICAL.with(&[Feature::HeavyTail]),
    applies: |setting| {
        let offered = setting.model.long_run_cumulants(&setting.model.service_cumulants());
        setting.is_lindley() && offered.variance > 0.0 && offered.third.is_finite()
    },
    write,
};

fn write(setting: &Setting, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = setting.model;
    let spare = setting.servers as f64 * (1.0 - model.load());
    let offered = model.long_run_cumulants(&model.service_cumulants());
    let work = offered.variance / (2.0 * spare);
    rows.put_moments(Metric::UnfinishedWork, work, work * work);
    let wait = work / offered.mean;
    for metric in [Metric::WaitingTime, Metric::Delay] {
        if setting.is_fcfs() {
            rows.put_moments(metric, wait, wait * wait);
        } else if model.common_service().is_some() {
            rows.put(Quantity::mean(metric), wait);
        }
    }
    if let Some(service) = model.common_service() {
        let packets =
            model.long_run_cumulants(&vec![Cumulants::constant(1.0); model.classes().len()]);
        let content = (service.mean() * packets.variance
            + packets.mean.powi(2) * service.variance())
            / (2.0 * spare);
        rows.put_moments(Metric::SystemContent, content, content * content);
        rows.put_moments(Metric::QueueContent, content, content * content);
    }
    Ok(())
}
