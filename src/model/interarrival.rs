//! The times between the slots in which a Markov source brings packets, and the two-state source that
//! is given by them.

use super::error::{ModelError, check_duration, check_range, shown};
use super::{Distribution, Emission, MarkovSource, Process, Source};
use crate::math::Matrix;
use crate::math::gth::visits;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Interarrivals {
    /// The variance over the squared mean.
    pub scv: f64,
    /// At lag 1; `None` if the times are constant.
    pub correlation: Option<f64>,
}

impl MarkovSource {
    /// With D0 the moves without packets, D1 the others, N = (I - D0)^-1, pi the stationary law and
    /// lambda = pi D1 1: E[T] = 1 / lambda, E[T^2] = (2 pi N 1 - 1) / lambda, and two consecutive times have
    /// E[T T'] = pi N D1 N 1 / lambda.
    pub fn interarrivals(&self) -> Interarrivals {
        let states = self.states();
        let (mut silent, mut sending) =
            (Matrix::zeros(states, states), Matrix::zeros(states, states));
        for step in &self.moves {
            let sends = match &step.emission {
                Emission::Batch(batch) => batch.ccdf(1)[0],
                Emission::Packets(packets) => f64::from(!packets.is_empty()),
            };
            sending[(step.from, step.to)] += step.probability * sends;
            silent[(step.from, step.to)] += step.probability * (1.0 - sends);
        }
        let average = |x: &[f64]| self.stationary.iter().zip(x).map(|(p, x)| p * x).sum::<f64>();
        let escape = sending.view().row_sums();
        let (rate, visits) = (average(&escape), visits(silent.view(), &escape).0);
        let next = visits.view().row_sums();
        let scv = rate * (2.0 * average(&next) - 1.0) - 1.0;
        if scv < 1e-12 {
            return Interarrivals { scv: 0.0, correlation: None };
        }
        let covariance = rate * average(&visits.view().apply(&sending.view().apply(&next))) - 1.0;
        // A renewal source leaves only rounding here.
        let correlation =
            if covariance.abs() < 1e-13 * (1.0 + scv) { 0.0 } else { covariance / scv };
        Interarrivals { scv, correlation: Some(correlation) }
    }
}

impl Source {
    /// A two-state Markov-modulated Bernoulli process with `rate` packets a slot, whose interarrival times
    /// have the squared coefficient of variation `scv` and the `correlation` at lag 1. These leave one
    /// parameter free: `peak`, the chance of an arrival in the busier state, usually 1. Each arrival brings a
    /// `batch` of at least one packet.
    pub fn mmbp(
        rate: f64,
        scv: f64,
        correlation: f64,
        peak: f64,
        batch: Distribution,
    ) -> Result<Self, ModelError> {
        check_duration("batch", &batch).map_err(|error| ModelError {
            cause: "an arrival's `batch` can be empty".into(),
            fix: "leave out the value 0, or set `min = 1`".into(),
            ..error
        })?;
        check_range("rate", rate, 1e-12 * batch.mean(), (1.0 - 1e-12) * batch.mean())?;
        check_range("scv", scv, 0.0, 1e12)?;
        check_range("correlation", correlation, 0.0, 0.5).map_err(|error| ModelError {
            fix: "two modulated states reach correlations from 0 to below 0.5; a `dbmap` can have others".into(),
            ..error
        })?;
        let lambda = rate / batch.mean();
        check_range("peak", peak, lambda * (1.0 + 1e-12), 1.0)?;
        let thinned = |p: f64| {
            Distribution::mixture(&[1.0 - p, p], vec![Distribution::constant(0), batch.clone()])
        };
        let arrival =
            |p: f64| if batch.max() == Some(1) { Distribution::bernoulli(p) } else { thinned(p) };
        let excess = scv - (1.0 - lambda);
        if excess.abs() < 1e-12 && correlation == 0.0 {
            return Ok(Self::iid(arrival(lambda)?));
        }
        let Some(chain) = TwoStates::new(lambda, scv, correlation, peak) else {
            return Err(unreachable(lambda, scv, correlation, peak));
        };
        let [leave_busy, leave_quiet] = chain.leave;
        let transitions =
            [vec![1.0 - leave_busy, leave_busy], vec![leave_quiet, 1.0 - leave_quiet]];
        let chain = MarkovSource::modulated(
            &transitions,
            "batch",
            &[arrival(peak)?, arrival(chain.quiet)?],
        )?;
        Ok(Self::of(Process::Markov(chain)))
    }
}

struct TwoStates {
    /// The chance of an arrival in the quieter state.
    quiet: f64,
    /// The chances to leave the busier and the quieter state.
    leave: [f64; 2],
}

impl TwoStates {
    /// With arrival chances a and b, the chain's second eigenvalue d, v = (a - lambda)(lambda - b) and
    /// D = lambda (1 - d) + a b d, the times have scv = 1 - lambda + 2 v d / D and
    /// correlation = a b v d^2 / (scv D^2). These are solved for b and d. The correlations fall by
    /// g = a b d / D at each lag.
    fn new(lambda: f64, scv: f64, correlation: f64, a: f64) -> Option<Self> {
        let excess = scv - (1.0 - lambda);
        let g = 2.0 * correlation * scv / excess;
        let b = 2.0 * g * (a - lambda) * lambda / (excess * a + 2.0 * g * (a - lambda));
        let odds = excess * lambda / (2.0 * (1.0 - g) * (a - lambda) * (lambda - b));
        let leave = [a - lambda, lambda - b].map(|gap| gap / (a - b) / (1.0 + odds));
        let is_valid = g.abs() < 1.0 && leave.iter().all(|p| *p > 0.0 && *p <= 1.0 + 1e-12);
        is_valid.then(|| Self { quiet: b.abs(), leave: leave.map(|p| p.min(1.0)) })
    }
}

/// Says which values can be reached. Both sets are intervals, so bisection finds their ends.
fn unreachable(lambda: f64, scv: f64, correlation: f64, peak: f64) -> ModelError {
    let exists = |scv, correlation| TwoStates::new(lambda, scv, correlation, peak).is_some();
    let brief = |value: f64| shown(format!("{value:.5e}").parse().unwrap_or(value));
    if scv < 1.0 - lambda - 1e-12 && !exists(scv, 0.0) {
        let least = crate::math::roots::bisect(0.0, 1.0 - lambda, |scv| exists(scv, 0.0));
        let cause = format!(
            "no two-state source with this `rate` and `peak` has an `scv` of {}",
            shown(scv)
        );
        let fix = format!("give at least {}; an `onoff` source can be smoother", brief(least));
        return ModelError::new("scv", cause, fix);
    }
    let most = crate::math::roots::bisect(0.0, 0.5, |correlation| !exists(scv, correlation));
    let cause = format!(
        "no two-state source with this `rate` and `scv` has a `correlation` of {}",
        shown(correlation)
    );
    let fix = match most > 1e-12 {
        true => format!("give less than {}, or a larger `scv`", brief(most)),
        false => {
            "this is the `scv` of independent slots; give a larger one, or no correlation".into()
        }
    };
    ModelError::new("correlation", cause, fix)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain(source: Source) -> MarkovSource {
        let Process::Markov(chain) = source.process else { panic!("not a Markov source") };
        chain
    }

    /// The closed forms for a two-state MMBP, with p and q the chances to stay.
    #[test]
    fn two_states_have_the_published_correlation() {
        let (p, q, a, b): (f64, f64, f64, f64) = (0.9, 0.97, 0.8, 0.05);
        let batch = [a, b].map(|p| Distribution::bernoulli(p).unwrap());
        let source = Source::modulated(&[vec![p, 1.0 - p], vec![1.0 - q, q]], &batch).unwrap();
        let Interarrivals { scv, correlation } = chain(source).interarrivals();
        let below = (2.0 - p - q) * (a * (1.0 - q) + b * (1.0 - p) + a * b * (p + q - 1.0));
        let expected =
            a * b * ((a - b) * (p + q - 1.0) / below).powi(2) * (1.0 - p) * (1.0 - q) / scv;
        assert!((correlation.unwrap() / expected - 1.0).abs() < 1e-10);
    }

    #[test]
    fn renewal_sources_have_no_correlation() {
        let ibp = chain(Source::ibp(0.1, 5.0, 5.0).unwrap()).interarrivals();
        assert!((ibp.scv - 5.0 * 0.9).abs() < 1e-10 && ibp.correlation == Some(0.0));
        let batch = [1, 0].map(Distribution::constant);
        let cycle = Source::modulated(&[vec![0.0, 1.0], vec![1.0, 0.0]], &batch).unwrap();
        assert_eq!(chain(cycle).interarrivals(), Interarrivals { scv: 0.0, correlation: None });
    }

    #[test]
    fn an_mmbp_has_the_figures_that_it_was_given() {
        let (one, three) =
            (Distribution::constant(1), Distribution::geometric(2.0).unwrap().shifted(1).unwrap());
        for (rate, scv, correlation, peak, batch) in [
            (0.2, 20.0, 0.4, 1.0, &one),
            (0.2, 20.0, 0.0, 0.5, &one),
            (0.5, 1.0, 0.01, 1.0, &three),
            (0.5, 0.3, 0.01, 1.0, &one),
            (0.2, 0.8, 0.0, 1.0, &one),
        ] {
            let source = Source::mmbp(rate, scv, correlation, peak, batch.clone()).unwrap();
            assert!((source.class_rates()[0] / rate - 1.0).abs() < 1e-12);
            let found = chain(source).interarrivals();
            assert!((found.scv / scv - 1.0).abs() < 1e-9, "{found:?}");
            assert!((found.correlation.unwrap() - correlation).abs() < 1e-9, "{found:?}");
        }
    }

    #[test]
    fn an_mmbp_out_of_reach_names_the_limit() {
        let fix = |rate, scv, correlation| {
            Source::mmbp(rate, scv, correlation, 1.0, Distribution::constant(1)).unwrap_err().fix
        };
        // (1 - (1 - rate) / scv) / 2, and (1 - rate)(1 - 2 rate).
        assert!(fix(0.2, 20.0, 0.49).contains("less than 0.48"));
        assert!(fix(0.2, 0.1, 0.0).contains("at least 0.48"));
        assert!(fix(0.2, 0.8, 0.1).contains("independent slots"));
    }
}
