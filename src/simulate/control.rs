//! The control variate of the direct simulation: by how much the work that a replication was offered exceeds its
//! expectation. It explains about half the variance of a mean content or wait.

use super::tally::{Histograms, Sample};
use crate::model::{Class, Feature, Metric, Model, Process};

/// The slope is estimated from the same replications, which biases the estimate by about their skewness over the
/// root of their number, in standard errors. These limits keep that negligible.
pub(super) const LEAST_REPLICATIONS: u64 = 32;
/// Time scales in each replication, and in all.
pub(super) const LEAST_SCALES: f64 = 200.0;
pub(super) const LEAST_TOTAL_SCALES: f64 = 64.0 * LEAST_SCALES;

/// Whether the means of `metric` are controlled. The arrivals never are, so that they still test the generators.
pub(super) fn applies(model: &Model, metric: Metric) -> bool {
    use Metric::*;
    let has_long_memory = model.processes().any(|source| match &source.process {
        Process::OnOff(onoff) => {
            onoff.on.tail_exponent().min(onoff.off.tail_exponent()).is_finite()
        }
        _ => false,
    });
    !has_long_memory
        && !model.features().contains_any(&[Feature::HeavyTail, Feature::Periodic, Feature::Trace])
        && matches!(
            metric,
            SystemContent
                | QueueContent
                | UnfinishedWork
                | WaitingTime
                | Delay
                | ContentAtArrival
                | QueueAtArrival
        )
}

/// The sum over classes of (packets offered - rate * slots) * mean service time, plus the sum over the packets
/// served of their service time less its mean. Both have expectation 0, the second by Wald's identity.
pub(super) fn excess_work(model: &Model, sample: &Sample) -> f64 {
    // A delay then holds more than the wait and the service time.
    let is_interrupted =
        model.features().contains_any(&[Feature::Preemption, Feature::VaryingServers]);
    let of_class = |(class, own): (&Class, &Histograms)| {
        let mean = class.service.mean();
        let offered = (own.arrivals.sum() as f64 - class.rate * sample.slots as f64) * mean;
        if is_interrupted || class.service.as_constant().is_some() {
            return offered;
        }
        offered + (own.delay.sum() - own.wait.sum()) as f64 - own.delay.count() as f64 * mean
    };
    model.classes().iter().zip(&sample.tally.classes).map(of_class).sum()
}
