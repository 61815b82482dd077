//! P(backlog > B) = exp(-theta B), where theta makes the sources' effective bandwidths add up to the
//! capacity: Kontovasilis et al., *Performance of telecommunication systems: selected topics*, (22), and
//! the admission rule (23).

use super::row_builder::Density;
use super::spectral::decay_of;
use super::{CLASSICAL, Gives, Method, Refusal};
use crate::math::roots::bisect;
use crate::model::{Feature, Metric, Model};

const METRICS: &[Metric] = &[Metric::QueueContent, Metric::UnfinishedWork, Metric::WaitingTime];

pub(super) const METHOD: Method = Method {
    name: "effective_bandwidth",
    side: None,
    metrics: METRICS,
    gives: Gives::Tails,
    needs_exact: false,
    supports: CLASSICAL,
    applies: |setting| setting.decay().is_some(),
    write: |setting, rows| {
        let theta = setting.decay().ok_or("the tail is not geometric")?;
        for &metric in METRICS {
            if let Some(rate) = decay_of(metric, setting, theta) {
                rows.put_tail(metric, None, Density::Usual, |x| (-rate * x as f64).exp());
            }
        }
        Ok(())
    },
};

/// The linear admission rule (23): the sources' effective bandwidths may add up to the capacity.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct AdmissionRule {
    /// In servers, as the bandwidths are.
    pub capacity: f64,
    pub sources: Vec<SourceBandwidth>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SourceBandwidth {
    /// Its class, or its classes joined by +.
    pub name: String,
    /// Of one copy: (21), the growth rate of ln E[exp(theta work)] over theta.
    pub bandwidth: f64,
}

/// The rule for P(`metric` > `threshold`) < `probability`, or why there is none. For the loss ratio the
/// threshold is the capacity.
pub(crate) fn admission_rule(
    model: &Model,
    metric: Metric,
    threshold: u64,
    probability: f64,
) -> Result<AdmissionRule, Refusal> {
    let supports = match metric {
        Metric::WaitingTime | Metric::Delay => CLASSICAL.without(&[Feature::Lcfs]),
        Metric::QueueContent | Metric::SystemContent | Metric::UnfinishedWork => CLASSICAL,
        Metric::LossRatio => CLASSICAL.with(&[Feature::Capacity, Feature::Overload]),
        _ => return Err(format!("effective bandwidths say nothing of {metric}")),
    };
    supports.check(model).map_err(|feature| format!("the admission rule {feature}"))?;
    if threshold == 0 || !(probability > 0.0 && probability < 1.0) {
        return Err(
            "the admission rule needs a positive threshold and a probability below 1".into()
        );
    }
    let (rate, servers) = (-probability.ln() / threshold as f64, model.buffer().servers as f64);
    let theta = match metric {
        Metric::WaitingTime | Metric::Delay => rate / servers,
        Metric::UnfinishedWork => rate,
        _ => {
            let service = model
                .common_service()
                .ok_or("with service times by class, a number of packets is no amount of work")?;
            // A service lasts at least a slot, so theta is at most the rate.
            bisect(0.0, rate, |theta| service.ln_pgf(theta) >= rate)
        }
    };
    let marks: Vec<f64> = model.classes().iter().map(|class| class.service.ln_pgf(theta)).collect();
    let mut sources = Vec::new();
    for (source, classes) in model.sources() {
        let names = model.classes()[classes.clone()].iter().map(|class| &*class.name);
        let name = names.collect::<Vec<_>>().join("+");
        let marks = &marks[classes];
        let is_finite = marks.iter().all(|mark| mark.is_finite());
        let growth = if is_finite { source.ln_growth(marks) } else { f64::INFINITY };
        if !growth.is_finite() {
            return Err(format!(
                "the effective bandwidth of {name} is infinite: one copy alone has a longer tail than is allowed"
            ));
        }
        let bandwidth = growth / (theta * source.count as f64);
        sources.push(SourceBandwidth { name, bandwidth });
    }
    Ok(AdmissionRule { capacity: servers, sources })
}
