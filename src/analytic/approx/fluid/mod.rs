//! The second-order fluid limit of slowly switching sources.
//!
//! Each copy is on or off, and the copies that are on form a reversible environment. In each of its states
//! the work moves as a [`walk`] with that state's drift and decay rate. This holds both limits of slow
//! switching: the quasi-stationary queue of each underloaded state, and the fluid of Anick, Mitra and
//! Sondhi in the overloads.
//!
//! A source of more states is lumped into two, with the same activity and the same rate of switching. That
//! loses its longer memory, so the tail is read where the lumped sources have the many-sources exponent
//! that the true ones have at the threshold.

mod walk;

use super::many_sources::TimeScales;
use super::row_builder::Density;
use super::{Gives, MARKOVIAN, Method, Refusal, RowBuilder, Setting};
use crate::model::{Distribution, Feature, MarkovSource, Metric, Model, ModelError, Source};
use walk::Walk;

/// A source is slow if it switches with at most this probability in a slot.
const SLOW: f64 = 0.01;

pub(super) const METHOD: Method = Method {
    name: "fluid",
    side: None,
    metrics: &[Metric::WaitingTime, Metric::Delay],
    gives: Gives::Tails,
    needs_exact: false,
    supports: MARKOVIAN.without(&[
        Feature::SeveralServers,
        Feature::ServiceByClass,
        Feature::Lcfs,
        Feature::MarkedSource,
    ]),
    applies: |setting| !setting.is_iid() && lumped(setting).is_some() && TimeScales::exist(setting),
    write,
};

/// Copies of a source of two states. An independent source never leaves the first.
struct TwoState<'a> {
    copies: u64,
    batches: [&'a Distribution; 2],
    /// The probability of leaving each state in a slot.
    leaving: [f64; 2],
}

impl<'a> TwoState<'a> {
    /// `None` unless the batch depends on the state, takes at most two laws, and changes slowly.
    fn of(chain: &'a MarkovSource, copies: u64) -> Option<Self> {
        let by_state = chain.batch_by_state()?;
        let first = by_state[0];
        let Some(&second) = by_state.iter().find(|batch| **batch != first) else {
            return Some(Self { copies, batches: [first; 2], leaving: [0.0, 1.0] });
        };
        let crossing = chain
            .moves
            .iter()
            .filter(|step| by_state[step.from] == first && by_state[step.to] != first);
        let flow: f64 = crossing.map(|step| chain.stationary[step.from] * step.probability).sum();
        let share = |batch: &Distribution| -> f64 {
            chain
                .stationary
                .iter()
                .zip(&by_state)
                .filter(|(_, own)| **own == batch)
                .map(|(p, _)| p)
                .sum()
        };
        let leaving = [first, second].map(|batch| flow / share(batch));
        let has_two_laws = by_state.iter().all(|batch| [first, second].contains(batch));
        (has_two_laws && leaving.iter().all(|p| *p <= SLOW)).then_some(Self {
            copies,
            batches: [first, second],
            leaving,
        })
    }

    fn source(&self, service: &Distribution) -> Result<Source, ModelError> {
        let [a, b] = self.leaving;
        let batches = self.batches.map(Distribution::clone);
        let source = Source::modulated(&[vec![1.0 - a, a], vec![b, 1.0 - b]], &batches)?;
        source.count(self.copies)?.service(service.clone())
    }
}

fn lumped<'a>(setting: &Setting<'a>) -> Option<Vec<TwoState<'a>>> {
    setting.chains()?.into_iter().map(|(chain, copies)| TwoState::of(chain, copies)).collect()
}

fn write(setting: &Setting, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = setting.model;
    let (sources, service) =
        lumped(setting).zip(model.common_service()).ok_or("the sources do not switch slowly")?;
    let mut walk = Walk::new(&sources, service)?;
    let is_lumped = setting.chains().iter().flatten().any(|(chain, _)| chain.states() > 2);
    let mut matched = match is_lumped {
        true => {
            Some((TimeScales::new(setting)?, by_exponent(model, &sources, service, &mut walk)?))
        }
        false => None,
    };
    let mut known = std::collections::HashMap::new();
    let mut waiting = |x: u64| {
        *known.entry(x).or_insert_with(|| match &mut matched {
            Some((scales, curve)) => interpolate(curve, scales.rate(x as f64)).exp(),
            None => walk.waits_longer(x),
        })
    };
    rows.put_tail(Metric::WaitingTime, None, Density::Sparse, &mut waiting);
    if let Some(slots) = model.constant_service() {
        rows.put_tail(Metric::Delay, None, Density::Sparse, |x| {
            x.checked_sub(slots).map_or(1.0, &mut waiting)
        });
    }
    Ok(())
}

/// Along the tail of the lumped sources, the many-sources exponent with the logarithm of the tail.
fn by_exponent(
    model: &Model,
    sources: &[TwoState],
    service: &Distribution,
    walk: &mut Walk,
) -> Result<Vec<(f64, f64)>, Refusal> {
    let sources = sources.iter().map(|source| source.source(service)).collect::<Result<_, _>>();
    let lumped = sources.and_then(|sources| Model::new(model.buffer().clone(), sources));
    let lumped = lumped.map_err(|error| error.cause)?;
    let setting = Setting::new(&lumped);
    let mut scales = TimeScales::new(&setting)?;
    let thresholds = std::iter::successors(Some(0_u64), |x| x.checked_add(1 + x / 8));
    let points = thresholds.map(|x| (scales.rate(x as f64), walk.waits_longer(x).ln()));
    let mut curve: Vec<(f64, f64)> = points.take_while(|(_, ln_tail)| *ln_tail > -75.0).collect();
    // Further out the two fall together.
    let &(exponent, ln_tail) = curve.last().ok_or("hardly any packet waits")?;
    curve.push((exponent + 1.0, ln_tail - 1.0));
    Ok(curve)
}

/// Linearly, between or beyond at least two points whose abscissas ascend.
fn interpolate(points: &[(f64, f64)], x: f64) -> f64 {
    let next = points.partition_point(|point| point.0 <= x).clamp(1, points.len() - 1);
    let ((x0, y0), (x1, y1)) = (points[next - 1], points[next]);
    y0 + (y1 - y0) * (x - x0) / (x1 - x0)
}
