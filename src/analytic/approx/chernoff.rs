//! Chernoff's bound on the arrivals in a slot, which is the overflow of a multiplexer without a buffer:
//! Kontovasilis et al., *Performance of telecommunication systems: selected topics*, (13).

use super::row_builder::Density;
use super::{Gives, Method, Refusal, RowBuilder, Setting};
use crate::math::ln_sum_exp;
use crate::math::search::maximum;
use crate::model::{Feature, Features, Metric, Model, Process};
use crate::results::Side;

/// The largest tilt tried. At the peak rate, the best one is infinite.
pub(super) const LARGEST_TILT: f64 = 50.0;

/// The arrivals do not depend on what serves them.
pub(super) const SUPPORTS: Features = Features::TRAFFIC.without(&[Feature::TrainSource]).with(&[
    Feature::Periodic,
    Feature::HeavyTail,
    Feature::Overload,
    Feature::SeveralServers,
    Feature::LongService,
    Feature::RandomService,
    Feature::ServiceByClass,
    Feature::Capacity,
    Feature::SystemCapacity,
    Feature::ClassCapacity,
    Feature::Lcfs,
    Feature::Priorities,
    Feature::Preemption,
    Feature::Patience,
    Feature::VaryingServers,
    Feature::Channel,
]);

pub(super) const METHOD: Method = Method {
    name: "chernoff",
    side: Some(Side::Upper),
    metrics: &[Metric::Arrivals],
    gives: Gives::Tails,
    needs_exact: false,
    supports: SUPPORTS,
    applies,
    write,
};

pub(super) fn applies(setting: &Setting) -> bool {
    let has_generator = setting.model.sources().all(|(source, _)| match &source.process {
        Process::Markov(chain) => chain.moves.len() <= 1000,
        Process::OnOff(_) => true,
        Process::Train(_) | Process::Trace(_) => false,
    });
    has_generator && generator(setting.model, 1e-15).is_finite()
}

/// phi(s) = ln E[exp(s arrivals)], for one slot of the steady state.
pub(super) fn generator(model: &Model, s: f64) -> f64 {
    let sources = model.sources().map(|(source, classes)| {
        let marks = vec![s; classes.len()];
        let parts: Vec<f64> = match &source.process {
            Process::Markov(chain) => (chain.moves.iter())
                .map(|step| {
                    (chain.stationary[step.from] * step.probability).ln()
                        + step.emission.ln_pgf(&marks)
                })
                .collect(),
            Process::OnOff(onoff) => {
                vec![(-onoff.activity()).ln_1p(), onoff.activity().ln() + onoff.batch.ln_pgf(s)]
            }
            Process::Train(_) | Process::Trace(_) => vec![f64::INFINITY],
        };
        source.count as f64 * ln_sum_exp(parts.into_iter())
    });
    sources.sum()
}

/// The tilt s that maximises s `level` - phi(s), and that maximum I(`level`): (14).
pub(super) fn rate_function(model: &Model, level: f64, guess: f64) -> (f64, f64) {
    maximum(guess, LARGEST_TILT, 1e-6, |s| s * level - generator(model, s))
}

fn write(setting: &Setting, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = setting.model;
    let copies: f64 = model.sources().map(|(source, _)| source.count as f64).sum();
    let mut tilt = 1.0;
    rows.put_tail(Metric::Arrivals, None, Density::Usual, |x| {
        // Arrivals are whole, so more than x is at least x + 1.
        let level = x as f64 + 1.0;
        if level <= model.arrival_rate() {
            return 1.0;
        }
        let rate;
        (tilt, rate) = rate_function(model, level, tilt);
        // Any tilt gives a bound. At the peak rate it is tight, so it is moved out by its rounding.
        (1e-9 + 1e-14 * (copies + tilt * level) - rate).exp()
    });
    Ok(())
}
