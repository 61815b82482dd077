//! Whether a channel is stable, and the largest arrival rate at which it would be.

use std::f64::consts::PI;

use super::super::limits::{self, Refusal};
use super::super::traffic::Traffic;
use super::budget::Budget;
use super::free::Stack;
use super::scaling::scaled;
use super::{QUICK, SUPPORTS, never_collides};
use crate::math::search::bracketed_zero;
use crate::model::{Access, Channel, Emission, Model};
use crate::progress::Monitor;

/// The share of the slots that the truncations may touch. The threshold moves by about as much.
const NEGLIGIBLE: f64 = 1e-13;

/// Whether a model has a steady state.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Stability {
    Stable,
    /// The maximum is `None` where it cannot be computed.
    Unstable {
        max_throughput: Option<f64>,
    },
    Unknown {
        reason: String,
    },
}

/// The maximum throughput lies between `lower` and `upper`.
pub(super) struct Throughput {
    pub value: f64,
    pub lower: f64,
    pub upper: f64,
}

/// A buffer is stable, since its model has been checked. A channel takes at most a few seconds.
pub(crate) fn channel_stability(model: &Model) -> Stability {
    let Some(channel) = model.channel().filter(|_| !never_collides(model)) else {
        return Stability::Stable;
    };
    let (rate, monitor) = (model.arrival_rate(), Monitor::default());
    let is_stable = match channel.access() {
        Access::Blocked => is_stable_if_blocked(channel, rate),
        Access::Free if rate >= 1.0 => Ok(false),
        Access::Free => Family::new(model, channel, &monitor, 2.0 * QUICK)
            .and_then(|mut family| family.ln_criticality(rate))
            .map(|ln_criticality| ln_criticality < 0.0),
    };
    match is_stable {
        Ok(true) => Stability::Stable,
        Ok(false) => Stability::Unstable {
            max_throughput: max_throughput(model, channel, &monitor).ok().map(|found| found.value),
        },
        Err(refusal) => Stability::Unknown { reason: refusal.reason },
    }
}

pub(super) fn is_stable_if_blocked(channel: &Channel, rate: f64) -> Result<bool, Refusal> {
    let Throughput { value, lower, upper } = blocked_throughput(channel);
    if (lower..value).contains(&rate) {
        return Err(Refusal::no_method(format!(
            "the rate at which large collisions are cleared oscillates between {lower:.7} and {upper:.7} \
             with their size, and the arrival rate lies in between"
        )));
    }
    Ok(rate < lower)
}

pub(super) fn max_throughput(
    model: &Model,
    channel: &Channel,
    monitor: &Monitor,
) -> Result<Throughput, Refusal> {
    let family = || Family::new(model, channel, monitor, 10.0 * QUICK);
    let Throughput { value, lower, upper } = match channel.access() {
        Access::Blocked => blocked_throughput(channel),
        Access::Free => {
            let value = family()?.threshold()?;
            Throughput { value, lower: value, upper: value }
        }
    };
    let alone = if never_collides(model) { family()?.most_without_collisions() } else { 0.0 };
    Ok(Throughput { value: value.max(alone), lower: lower.max(alone), upper: upper.max(alone) })
}

/// A tree of n packets takes n Q / H slots for large n, with H the entropy of the split, and in so long a
/// time any ergodic source sends at its mean rate. If all ln p_j are multiples of one h, that length has
/// a factor that is periodic in ln n. By the Mellin transform, its Fourier coefficients have the moduli
/// |Gamma(1 + i x)| / sqrt(1 + x^2) at x = 2 pi k / h.
fn blocked_throughput(channel: &Channel) -> Throughput {
    let logs = || channel.split().iter().map(|p| -p.ln());
    let least = logs().fold(f64::INFINITY, f64::min);
    // Below a span of 0.4 the factor is within 1e-10 of 1.
    let mut spans = (1..).map(|parts| least / f64::from(parts)).take_while(|span| *span > 0.4);
    let span = spans.find(|span| logs().all(|x| (x / span - (x / span).round()).abs() < 1e-9));
    let coefficient = |x: f64| (PI * x / (PI * x).sinh() / (1.0 + x * x)).sqrt();
    let amplitude = span.map_or(0.0, |span| {
        (1..40).map(|k| 2.0 * coefficient(2.0 * PI * f64::from(k) / span)).sum()
    });
    let value = channel.clearing_rate();
    Throughput { value, lower: value / (1.0 + amplitude), upper: value / (1.0 - amplitude) }
}

/// A model's traffic under free access, at every rate to which its batches can be scaled.
struct Family<'a> {
    traffic: Traffic,
    /// For each source, its emissions at the model's own `rate`.
    emissions: Vec<Vec<Emission>>,
    rate: f64,
    channel: &'a Channel,
    /// The truncation of the latest rate, from which that of the next starts.
    largest: usize,
    budget: Budget,
}

impl<'a> Family<'a> {
    fn new(
        model: &Model,
        channel: &'a Channel,
        monitor: &Monitor,
        work: f64,
    ) -> Result<Self, Refusal> {
        SUPPORTS.check(model).map_err(|feature| {
            Refusal::no_method(format!("the analysis of the stack {feature}"))
        })?;
        super::check_offsets(model)?;
        let (rate, budget) = (model.arrival_rate(), Budget::new(work, monitor));
        let traffic = Traffic::of(model, NEGLIGIBLE * rate.min(1.0), monitor)?;
        let cost = Stack::estimate_cost(traffic.phases.len() as f64, 12.0, channel.split().len())?;
        budget.check(cost, &limits::many(traffic.phases.len() as f64, "phase"))?;
        let traffic = traffic.connected()?;
        let emissions = traffic.groups.iter().map(|group| group.chain.emissions.clone()).collect();
        Ok(Self { traffic, emissions, rate, channel, largest: 0, budget })
    }

    /// Negative if and only if the channel is stable at this arrival rate.
    fn ln_criticality(&mut self, rate: f64) -> Result<f64, Refusal> {
        let (factor, floor) = (rate / self.rate, self.traffic.floor());
        for (group, emissions) in self.traffic.groups.iter_mut().zip(&self.emissions) {
            let emissions = emissions.iter().map(|emission| scaled(emission, factor, floor));
            group.chain.emissions = emissions.collect::<Result<_, _>>()?;
        }
        let traffic = &self.traffic;
        let terms = super::batch_terms(traffic)?;
        let cost =
            Stack::estimate_cost(traffic.phases.len() as f64, terms, self.channel.split().len())?;
        self.budget.check(cost, "the largest collisions")?;
        let arrivals = traffic.steps(&traffic.counting(|_| true))?;
        let stack = Stack::new(
            &arrivals,
            &traffic.stationary,
            self.channel.split(),
            NEGLIGIBLE,
            self.largest,
            &self.budget,
        )?;
        self.largest = stack.largest;
        Ok(stack.criticality.ln())
    }

    /// The rate from which a collision may last for ever.
    fn threshold(&mut self) -> Result<f64, Refusal> {
        const STEP: f64 = 1.15;
        let clearing_rate = self.channel.clearing_rate();
        let mut at = |rate: f64| Ok::<_, Refusal>((rate, self.ln_criticality(rate)?));
        let mut low = at(clearing_rate)?;
        let mut high = low;
        while low.1 >= 0.0 {
            (high, low) = (low, at(low.0 / STEP)?);
        }
        while high.1 < 0.0 {
            (low, high) = (high, at(high.0 * STEP)?);
        }
        // Far beyond the threshold the criticality is infinite.
        while high.1.is_infinite() && high.0 - low.0 > 1e-9 * low.0 {
            let middle = at((low.0 + high.0) / 2.0)?;
            *(if middle.1 < 0.0 { &mut low } else { &mut high }) = middle;
        }
        if high.1.is_infinite() {
            return Ok(high.0);
        }
        let mut failure = None;
        let (rate, _) = bracketed_zero(low, high, |rate| match at(rate) {
            // A zero ends the search, and smaller values are noise.
            Ok((_, value)) if value.abs() > 1e-11 => value,
            outcome => {
                failure = failure.take().or(outcome.err());
                0.0
            }
        });
        failure.map_or(Ok(rate), Err)
    }

    /// For one source of at most one packet a slot, the rate at which some batch becomes certain.
    fn most_without_collisions(&self) -> f64 {
        let mean = |emission: &Emission| match emission {
            Emission::Batch(batch) => batch.mean(),
            Emission::Packets(packets) => packets.len() as f64,
        };
        self.rate / self.emissions.iter().flatten().map(mean).fold(0.0, f64::max)
    }
}
