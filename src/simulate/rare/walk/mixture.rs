//! The laws from which paths are drawn, and their shares.
//!
//! A component tilts the work of the last t slots. Its sources move by the h-transform with
//! h = E[exp(eta work in the slots that remain)], which factors over the copies and is held fixed
//! between neighbouring horizons. One endless component, the limit of long horizons, makes sure that
//! every path can be drawn.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Route;
use super::growth::{Growth, Outlook};
use super::survey::{LINKS, Need, Survey, Tilt, links};
use crate::math::ln_sum_exp;
use crate::model::{Measure, Metric, Model};
use crate::simulate::rare::Refusal;
use crate::simulate::rare::chain::Cohort;
use crate::simulate::rare::draw::{Lottery, Sampler, running_sums};
use crate::simulate::rare::kernel::{Kernel, Tilted, check_growth};
use crate::simulate::rare::series::Layout;

/// A horizon serves a threshold if its exponent is within this of the best.
const SLACK: f64 = 2.5;
/// The exponent that may be given up so that thresholds share a tilt.
const ROUNDING: f64 = 0.1;
/// The claim of the hardest threshold that was asked for, where a stretch of the curve has 1.
const NAMED_CLAIM: f64 = 40.0;
/// What a path costs beside its slots.
const PATH_COST: f64 = 100.0;
const COMPONENTS: usize = 300;
/// Slots beyond which one path is no longer a short unit of work.
const LONGEST_PATH: f64 = 1e8;

/// The law of a copy's state at the end of the slot that is observed.
pub(super) struct Start {
    pub law: Lottery,
    /// For each state, ln of this law over the stationary one.
    pub ln_ratio: Vec<f64>,
}

pub(super) struct Component {
    pub ln_share: f64,
    pub eta: f64,
    /// The tilt of a packet of the first class.
    pub theta: f64,
    /// The blocks that it lasts; `usize::MAX` for the endless one.
    pub lifetime: usize,
    /// For each cohort.
    pub starts: Vec<Start>,
    /// For each block, then each cohort. The endless component has one for all blocks.
    kernels: Vec<Arc<[Kernel]>>,
    /// For each class, where service times are random.
    pub services: Arc<[Sampler]>,
}

impl Component {
    pub fn kernels(&self, block: usize) -> &[Kernel] {
        &self.kernels[block.min(self.kernels.len() - 1)]
    }
}

pub(super) struct Mixture {
    /// The longest first, so that those which last into a block form a prefix.
    pub components: Vec<Component>,
    pub cumulative: Vec<f64>,
    /// The slots after which each block ends.
    pub ends: Vec<u64>,
    /// Set if the queue is bounded, so that no drift ends an endless path. After the last block it
    /// then survives each further stretch of so many slots with probability 1/2.
    pub half_life: Option<u64>,
}

/// The claims of thresholds on components, by tilt and horizon.
#[derive(Default)]
struct Demand {
    /// With each claim, the least by which the horizon falls short of a threshold's best.
    finite: BTreeMap<(usize, usize), (f64, f64)>,
    endless: f64,
    /// The greatest depth.
    deepest: f64,
}

impl Demand {
    fn new(
        model: &Model,
        measure: &Measure,
        route: Route,
        survey: &Survey,
        layout: &Layout,
    ) -> Self {
        let mut demand = Self::default();
        let is_named = |metric, x: &u64| metric == Metric::LossRatio || measure.at.contains(x);
        // Claims in this proportion make the named thresholds about equally precise: the variance of
        // a weight grows with the root of the depth, and `ln_share` takes draws from long paths.
        let hardness = |metric, x: &u64| {
            let need = Need::of(model, route, metric, *x);
            let slots = survey.likely_horizon(need) as f64 + PATH_COST;
            ((1.0 + survey.depth(need).0) * slots).sqrt()
        };
        let named = layout.overall().flat_map(|series| {
            let named = series.thresholds.iter().filter(|x| is_named(series.metric, x));
            named.map(|x| hardness(series.metric, x))
        });
        let hardest = named.fold(1.0, f64::max);
        for series in layout.overall() {
            let mut served = f64::NEG_INFINITY;
            for x in &series.thresholds {
                let need = Need::of(model, route, series.metric, *x);
                let (depth, is_endless) = survey.depth(need);
                let is_named = is_named(series.metric, x);
                // In standard deviations of a tilted path, of which a component spans about two.
                let distance = (2.0 * depth).sqrt();
                if !(is_named || distance > served + 0.7 || Some(x) == series.thresholds.last()) {
                    continue;
                }
                served = distance;
                demand.deepest = demand.deepest.max(depth);
                let claim = 1.0
                    + if is_named {
                        NAMED_CLAIM * hardness(series.metric, x) / hardest
                    } else {
                        0.0
                    };
                if is_endless {
                    demand.endless += claim
                } else {
                    demand.spread(survey, need, claim)
                }
            }
        }
        demand
    }

    /// Shares a claim among the horizons at which the need is likely to be met.
    fn spread(&mut self, survey: &Survey, need: Need, claim: f64) {
        let depths = survey.depths(need);
        let least = depths.iter().copied().fold(f64::INFINITY, f64::min);
        let near = depths.iter().enumerate().filter(|(_, depth)| **depth < least + SLACK);
        // Sharper than the probabilities themselves, since a component also serves its neighbours.
        let share = |depth: f64| libm::exp(1.5 * (least - depth));
        let total: f64 = near.clone().map(|(_, depth)| share(*depth)).sum();
        for (horizon, depth) in near {
            let is_good = |tilt: &usize| survey.exponent(need, horizon, *tilt) >= depth - ROUNDING;
            let roundest =
                (0..survey.tilts.len()).filter(is_good).max_by_key(|tilt| tilt.trailing_zeros());
            let entry = self.finite.entry((roundest.unwrap_or(0), horizon)).or_insert((0.0, SLACK));
            *entry = (entry.0 + claim * share(*depth) / total, entry.1.min(depth - least));
        }
    }

    /// As many claims as fit the limits, each threshold's best first: horizons and claims by tilt.
    fn affordable(&self, cohorts: &[Cohort]) -> BTreeMap<usize, Vec<(usize, f64)>> {
        let mut claims: Vec<_> = self.finite.iter().collect();
        claims.sort_by(|a, b| a.1.1.total_cmp(&b.1.1));
        let (mut kept, mut spent) = (BTreeMap::<_, Vec<_>>::new(), 0);
        for (&(tilt, horizon), &(claim, _)) in claims.into_iter().take(COMPONENTS) {
            spent += links(cohorts) * (horizon + 1);
            if spent <= LINKS {
                kept.entry(tilt).or_default().push((horizon, claim));
            }
        }
        kept
    }
}

/// Long paths get fewer draws than their claim, but more of the time.
fn ln_share(claim: f64, slots: f64) -> f64 {
    libm::log(claim / (slots + PATH_COST).sqrt())
}

impl Mixture {
    pub fn new(
        model: &Model,
        measure: &Measure,
        route: Route,
        cohorts: &[Cohort],
        survey: &Survey,
        layout: &Layout,
    ) -> Result<Self, Refusal> {
        let demand = Demand::new(model, measure, route, survey, layout);
        let (mut components, mut claimed) = (Vec::new(), 0.0);
        for (tilt, claims) in demand.affordable(cohorts) {
            // A tilt that cannot be tabulated is left to its neighbours.
            if let Ok(family) = Family::new(model, route, cohorts, &survey.tilts[tilt]) {
                components.extend(family.finite(&survey.horizons, &claims));
                claimed += claims.iter().map(|claim| claim.1).sum::<f64>();
            }
        }
        components.sort_by_key(|component| std::cmp::Reverse(component.lifetime));
        let ends =
            survey.horizons[..components.first().map_or(1, |longest| longest.lifetime)].to_vec();
        let last = ends[ends.len() - 1] as f64;
        let slowest = cohorts.iter().map(|cohort| cohort.time_scale).fold(last, f64::max);
        let (mut endless, slots, half_life) = match &survey.steady {
            Some((tilt, harmonics)) => {
                let ln_h = harmonics.iter().map(|harmonic| harmonic.ln_h.clone()).collect();
                let endless = Family::new(model, route, cohorts, tilt)?.endless(ln_h);
                let (servers, copies) =
                    (model.buffer().servers as f64, cohorts.iter().map(|cohort| cohort.copies));
                check_growth(endless.kernels(0).iter().zip(copies), servers * tilt.eta)?;
                let slope = |eta: f64| {
                    (model.ln_work_growth(tilt.eta) - model.ln_work_growth(eta)) / (tilt.eta - eta)
                };
                (
                    endless,
                    demand.deepest / (tilt.eta * (slope(0.99 * tilt.eta) - servers).max(0.0)),
                    None,
                )
            }
            None => {
                let ln_h = cohorts.iter().map(|cohort| vec![0.0; cohort.chain.states]).collect();
                let endless = Family::new(model, route, cohorts, &survey.tilts[0])?.endless(ln_h);
                (endless, last + slowest, Some(slowest as u64))
            }
        };
        if slots.max(last) > LONGEST_PATH {
            return Err(format!(
                "one path to the last threshold would take about {:.0e} slots",
                slots.max(last)
            ));
        }
        // One endless path serves every threshold, so it earns a large share while the spread allows.
        let part =
            survey.steady.as_ref().map_or(0.0, |_| (30.0 * libm::exp(-survey.spread)).min(1.0));
        endless.ln_share =
            ln_share(demand.endless + part.max(0.03) * claimed + 0.1, slots.max(0.0));
        components.insert(0, endless);
        let ln_total = ln_sum_exp(components.iter().map(|component| component.ln_share));
        components.iter_mut().for_each(|component| component.ln_share -= ln_total);
        let cumulative =
            running_sums(components.iter().map(|component| libm::exp(component.ln_share)));
        Ok(Self { components, cumulative, ends, half_life })
    }
}

/// What the components of one tilt share.
struct Family<'a> {
    cohorts: &'a [Cohort],
    tilt: &'a Tilt,
    tilted: Vec<Arc<Tilted>>,
    services: Arc<[Sampler]>,
}

impl<'a> Family<'a> {
    fn new(
        model: &Model,
        route: Route,
        cohorts: &'a [Cohort],
        tilt: &'a Tilt,
    ) -> Result<Self, Refusal> {
        let tilted = cohorts
            .iter()
            .map(|cohort| Tilted::new(&cohort.chain, &tilt.theta[cohort.classes.clone()]));
        let random = model.classes().iter().filter(|_| route.service().is_none());
        let services = random.map(|class| Sampler::tilted(&class.service, tilt.eta));
        let (tilted, services) =
            (tilted.collect::<Result<_, _>>()?, services.collect::<Result<_, _>>()?);
        Ok(Self { cohorts, tilt, tilted, services })
    }

    fn kernels(&self, ln_h: &[Vec<f64>]) -> Arc<[Kernel]> {
        self.tilted
            .iter()
            .zip(ln_h)
            .map(|(tilted, ln_h)| Kernel::new(tilted.clone(), ln_h.clone()))
            .collect()
    }

    /// `ln_h` looks over the whole horizon.
    fn component(
        &self,
        ln_h: &[Vec<f64>],
        lifetime: usize,
        kernels: Vec<Arc<[Kernel]>>,
    ) -> Component {
        let start = |(cohort, ln_h): (&Cohort, &Vec<f64>)| {
            let ln_weights =
                cohort.chain.stationary.iter().zip(ln_h).map(|(p, ln_h)| libm::log(*p) + ln_h);
            let ln_mean = ln_sum_exp(ln_weights.clone());
            Start {
                law: Lottery::new(
                    ln_weights.map(|ln_weight| libm::exp(ln_weight - ln_mean)).enumerate(),
                ),
                ln_ratio: ln_h.iter().map(|ln_h| ln_h - ln_mean).collect(),
            }
        };
        let starts = self.cohorts.iter().zip(ln_h).map(start).collect();
        let (eta, theta, services) = (self.tilt.eta, self.tilt.theta[0], self.services.clone());
        Component { ln_share: 0.0, eta, theta, lifetime, starts, kernels, services }
    }

    fn endless(&self, ln_h: Vec<Vec<f64>>) -> Component {
        self.component(&ln_h, usize::MAX, vec![self.kernels(&ln_h)])
    }

    fn finite(&self, horizons: &[u64], claims: &[(usize, f64)]) -> Vec<Component> {
        // The slots left after the middle one of each block.
        let remaining = |last: usize| {
            let middle = |block: usize| {
                (block.checked_sub(1).map_or(0, |b| horizons[b]) + 1).midpoint(horizons[block])
            };
            (0..=last).map(move |block| horizons[last] - middle(block))
        };
        let lengths = claims.iter().flat_map(|&(last, _)| remaining(last).chain([horizons[last]]));
        let lengths: BTreeSet<u64> = lengths.collect();
        let mut ln_h: BTreeMap<u64, Vec<Vec<f64>>> = BTreeMap::new();
        for cohort in self.cohorts {
            let Some(mut growth) = Growth::new(cohort, &self.tilt.theta) else { return Vec::new() };
            let mut outlook = Outlook::now(&cohort.chain);
            for &slots in &lengths {
                growth.extend(&mut outlook, slots);
                ln_h.entry(slots).or_default().push(outlook.ln_h());
            }
        }
        let kernels: BTreeMap<u64, _> =
            ln_h.iter().map(|(slots, ln_h)| (*slots, self.kernels(ln_h))).collect();
        let component = |&(last, claim): &(usize, f64)| {
            let kernels = remaining(last).map(|slots| kernels[&slots].clone()).collect();
            let component = self.component(&ln_h[&horizons[last]], last + 1, kernels);
            Component { ln_share: ln_share(claim, horizons[last] as f64), ..component }
        };
        claims.iter().map(component).collect()
    }
}
