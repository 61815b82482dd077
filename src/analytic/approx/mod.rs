//! The approximations and bounds of the literature.
//!
//! "Steyaert" is B. Steyaert, *Analysis of Generic Discrete-Time Buffer Models with Irregular Packet
//! Arrival Patterns* (2008), to which numbers such as (III.21a) refer. A new method is one file that
//! defines a [`Method`], and one line in [`METHODS`].

mod bahadur_rao;
mod chernoff;
mod dominant_pole;
mod effective_bandwidth;
mod finite_loss;
mod fluid;
mod heavy_load;
mod jitter_bounds;
mod many_sources;
mod moment_bounds;
mod moments;
mod multiple_poles;
mod onoff_heavy_traffic;
mod onoff_residue;
mod pole_figures;
mod quantile_rule;
mod row_builder;
mod setting;
mod sohraby;
mod spectral;
#[cfg(test)]
mod tests;

pub(crate) use effective_bandwidth::admission_rule;

use crate::model::{Feature, Features, Measure, Metric, Model};
use crate::results::{Findings, Kind, Omission, Row, Side};
use row_builder::RowBuilder;
use setting::Setting;

/// Every built-in method, in the order of results.
pub(crate) const METHODS: &[Method] = &[
    dominant_pole::TRUE_BOUNDARY,
    dominant_pole::ONE_SLOT,
    multiple_poles::TRUE_BOUNDARY,
    multiple_poles::ONE_SLOT,
    multiple_poles::MATCHED,
    moments::ONE_SLOT,
    moments::MATCHED,
    heavy_load::METHOD,
    moment_bounds::LOWER,
    moment_bounds::UPPER,
    jitter_bounds::LOWER,
    jitter_bounds::UPPER,
    quantile_rule::METHOD,
    finite_loss::TRUE_BOUNDARY,
    finite_loss::ONE_SLOT,
    onoff_residue::METHOD,
    onoff_heavy_traffic::TAYLOR,
    onoff_heavy_traffic::OVER_LOAD,
    sohraby::METHOD,
    chernoff::METHOD,
    bahadur_rao::METHOD,
    effective_bandwidth::METHOD,
    many_sources::METHOD,
    fluid::METHOD,
];

/// The metrics of what is in the buffer and of how long it stays.
const BACKLOG: &[Metric] = &[
    Metric::SystemContent,
    Metric::QueueContent,
    Metric::UnfinishedWork,
    Metric::WaitingTime,
    Metric::Delay,
];

/// The same for a formula of one pole that needs no exact solution.
const BACKLOG_AND_COEFFICIENT: &[Metric] = &[
    Metric::SystemContent,
    Metric::QueueContent,
    Metric::UnfinishedWork,
    Metric::WaitingTime,
    Metric::Delay,
    Metric::PoleCoefficient,
];

/// The unlimited buffers of the papers. Under LCFS the contents and the mean times are those of FCFS; the
/// tails of the times are not geometric, and no formula gives them.
const CLASSICAL: Features = Features::TRAFFIC.with(&[
    Feature::SeveralServers,
    Feature::LongService,
    Feature::RandomService,
    Feature::ServiceByClass,
    Feature::Lcfs,
    Feature::Periodic,
]);

/// The same with aperiodic Markov sources only.
const MARKOVIAN: Features =
    CLASSICAL.without(&[Feature::OnOffSource, Feature::TrainSource, Feature::Periodic]);

/// Steyaert's chapter II: independent batches, and one slot a packet.
const GI_D_C: Features = MARKOVIAN.without(&[
    Feature::MarkovSource,
    Feature::LongService,
    Feature::RandomService,
    Feature::ServiceByClass,
]);

/// Why a method whose assumptions hold gave no rows.
type Refusal = String;

/// What the rows of a method can be about.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Gives {
    /// Ccdfs and quantiles.
    Tails,
    /// Means and variances.
    Moments,
    Both,
}

pub(crate) struct Method {
    /// The `method` of its rows.
    pub name: &'static str,
    /// Set for a bound, which must be proved: one that is broken fails the user's run.
    pub side: Option<Side>,
    pub metrics: &'static [Metric],
    pub gives: Gives,
    /// Whether it builds on the exact rows.
    pub needs_exact: bool,
    /// It applies to no model with another feature.
    supports: Features,
    /// Whether its further assumptions hold.
    applies: fn(&Setting) -> bool,
    write: fn(&Setting, &mut RowBuilder) -> Result<(), Refusal>,
}

impl Method {
    pub fn kind(&self) -> Kind {
        if self.side.is_some() { Kind::Bound } else { Kind::Approximation }
    }

    pub fn applies_to(&self, model: &Model) -> bool {
        self.holds_in(&Setting::new(model))
    }

    fn holds_in(&self, setting: &Setting) -> bool {
        self.supports.covers(setting.model) && (self.applies)(setting)
    }

    /// This method's share of [`approximate`].
    pub fn approximate(&self, model: &Model, measure: &Measure, exact: &[Row]) -> Findings {
        self.findings(&Setting::new(model), measure, exact)
    }

    fn findings(&self, setting: &Setting, measure: &Measure, exact: &[Row]) -> Findings {
        let mut findings = Findings::default();
        let is_wanted = self.metrics.iter().any(|metric| measure.wants(*metric, setting.model));
        if !is_wanted || !self.holds_in(setting) {
            return findings;
        }
        let mut rows = RowBuilder::new(setting.model, measure, self.metrics, exact);
        let outcome = if self.needs_exact && exact.is_empty() {
            Err("it builds on the exact solution, and there is none".into())
        } else {
            (self.write)(setting, &mut rows)
        };
        match outcome {
            Ok(()) => findings.rows.extend(rows.into_values().map(|(quantity, value)| Row {
                side: self.side,
                ..Row::new(quantity, self.kind(), self.name, value)
            })),
            Err(reason) => findings.omissions.push(Omission::new(self.kind(), self.name, reason)),
        }
        findings
    }
}

/// The rows of every method whose assumptions hold. `exact` holds the exact rows, if there are any.
pub(crate) fn approximate(model: &Model, measure: &Measure, exact: &[Row]) -> Findings {
    let setting = Setting::new(model);
    let mut findings = pole_figures::findings(&setting, measure, exact);
    for method in METHODS {
        findings.add(method.findings(&setting, measure, exact));
    }
    findings.omissions.extend(uncovered(model));
    findings
}

/// Says so if the model has a feature that no formula of the buffer supports.
fn uncovered(model: &Model) -> Option<Omission> {
    let of_buffer = || METHODS.iter().filter(|method| method.metrics != [Metric::Arrivals]);
    let mut missing = of_buffer().filter_map(|method| method.supports.check(model).err());
    let feature =
        missing.find(|missing| of_buffer().all(|method| !method.supports.contains(missing.0)))?.0;
    let reason = format!("none of them covers {}", feature.words());
    Some(Omission::new(Kind::Approximation, "the formulas of a buffer", reason))
}

/// The names of the methods whose assumptions hold.
pub(crate) fn applicable(model: &Model) -> Vec<&'static str> {
    let setting = Setting::new(model);
    METHODS.iter().filter(|method| method.holds_in(&setting)).map(|method| method.name).collect()
}

/// Whether the methods that need the exact solution are cheap enough to be run many times over.
pub(crate) fn is_quick_to_solve(model: &Model) -> bool {
    MARKOVIAN.covers(model) && spectral::TrueBoundary::is_within_reach(&Setting::new(model))
}
