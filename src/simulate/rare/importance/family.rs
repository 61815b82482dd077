//! Builds the components of mixtures. Those of one tilt are a *family*, and share their tables.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::chernoff::{ChernoffGrid, Tilt};
use super::growth::{Growth, HorizonMean};
use super::route::Route;
use super::switching::{Stays, Switching};
use crate::math::ln_sum_exp;
use crate::model::Model;
use crate::simulate::rare::Refusal;
use crate::simulate::rare::chain::Cohort;
use crate::simulate::rare::draw::{Atoms, Multinomial};
use crate::simulate::rare::joint::JointChain;
use crate::simulate::rare::kernel::{Kernel, Tilted, check_growth};

/// The most phases for which the endless component is tabulated.
const JOINT_PHASES: usize = 600;

/// A kernel for the states of all cohorts, with a faster way to draw from it where copies seldom move.
pub(super) struct SlotSampler {
    pub kernel: Kernel,
    pub switching: Option<Switching>,
}

#[derive(Clone)]
pub(super) struct Component {
    pub ln_share: f64,
    pub eta: f64,
    /// The tilt of a packet of the first class.
    pub theta: f64,
    /// The blocks that it lasts; `usize::MAX` for the endless one.
    pub lifetime: usize,
    /// For each cohort, the law of a copy's state at the end of the observed slot.
    pub starts: Arc<[Multinomial]>,
    /// For each state, ln of that law over the stationary one.
    pub ln_start_ratio: Vec<f64>,
    /// For each block. The endless component has one for all blocks.
    pub samplers: Vec<Arc<SlotSampler>>,
    /// For the endless component alone.
    pub joint: Option<Arc<JointChain>>,
    /// For each class, where service times are random.
    pub services: Arc<[Atoms]>,
    /// If so, counting packets is not enough, and only [`Kernel::step`] tells their classes.
    pub has_services_by_class: bool,
}

impl Component {
    pub fn sampler(&self, block: usize) -> &SlotSampler {
        &self.samplers[block.min(self.samplers.len() - 1)]
    }
}

struct Family<'a> {
    cohorts: &'a [Cohort],
    tilt: &'a Tilt,
    tilted: Arc<Tilted>,
    stays: Option<Arc<Stays>>,
    services: Arc<[Atoms]>,
    has_services_by_class: bool,
}

/// Values of ln h for the states of each cohort.
type LnH = Vec<Vec<f64>>;

impl<'a> Family<'a> {
    fn new(
        model: &Model,
        route: Route,
        cohorts: &'a [Cohort],
        tilt: &'a Tilt,
    ) -> Result<Self, Refusal> {
        let chains = cohorts.iter().map(|Cohort { chain, classes, .. }| {
            (chain, classes.start, &tilt.theta[classes.clone()])
        });
        let tilted = Tilted::new(chains)?;
        let random = model.classes().iter().filter(|_| route.service().is_none());
        let services = random.map(|class| Atoms::tilted(&class.service, tilt.eta));
        let services = services.collect::<Result<_, _>>()?;
        let has_services_by_class = route.service().is_none() && model.common_service().is_none();
        let stays = Stays::new(&tilted, cohorts).filter(|_| !has_services_by_class);
        Ok(Self { cohorts, tilt, tilted, stays, services, has_services_by_class })
    }

    fn sampler(&self, ln_h: &LnH) -> Arc<SlotSampler> {
        let kernel = Kernel::new(self.tilted.clone(), ln_h.concat());
        let switching = self.stays.as_ref().map(|stays| Switching::new(&kernel, stays));
        Arc::new(SlotSampler { kernel, switching })
    }

    /// `ln_h` looks over the whole horizon.
    fn component(&self, ln_h: &LnH, lifetime: usize, samplers: Vec<Arc<SlotSampler>>) -> Component {
        let (mut starts, mut ln_start_ratio) = (Vec::new(), Vec::new());
        for (cohort, ln_h) in self.cohorts.iter().zip(ln_h) {
            let ln_weights =
                cohort.chain.stationary.iter().zip(ln_h).map(|(p, ln_h)| libm::log(*p) + ln_h);
            let ln_mean = ln_sum_exp(ln_weights.clone());
            let law = ln_weights.map(|ln_weight| libm::exp(ln_weight - ln_mean));
            starts.push(Multinomial::new((ln_start_ratio.len()..).zip(law)));
            ln_start_ratio.extend(ln_h.iter().map(|ln_h| ln_h - ln_mean));
        }
        Component {
            ln_share: 0.0,
            eta: self.tilt.eta,
            theta: self.tilt.theta[0],
            lifetime,
            starts: starts.into(),
            ln_start_ratio,
            samplers,
            joint: None,
            services: self.services.clone(),
            has_services_by_class: self.has_services_by_class,
        }
    }

    fn endless(&self, ln_h: &LnH) -> Component {
        let mut component = self.component(ln_h, usize::MAX, vec![self.sampler(ln_h)]);
        if !self.has_services_by_class {
            component.joint =
                JointChain::new(&component.sampler(0).kernel, self.cohorts, JOINT_PHASES)
                    .map(Arc::new);
        }
        component
    }

    /// A component for each of `lasts`, which index `horizons`.
    fn finite(&self, horizons: &[u64], lasts: &[usize]) -> Option<Vec<Component>> {
        // The slots left after the middle one of each block.
        let remaining = |last: usize| {
            let middle = |block: usize| {
                (block.checked_sub(1).map_or(0, |b| horizons[b]) + 1).midpoint(horizons[block])
            };
            (0..=last).map(move |block| horizons[last] - middle(block))
        };
        let lengths: BTreeSet<u64> =
            lasts.iter().flat_map(|&last| remaining(last).chain([horizons[last]])).collect();
        let mut ln_h: BTreeMap<u64, LnH> = BTreeMap::new();
        for cohort in self.cohorts {
            let mut growth = Growth::new(cohort, &self.tilt.theta)?;
            let mut mean = HorizonMean::now(&cohort.chain);
            for &slots in &lengths {
                growth.extend(&mut mean, slots);
                ln_h.entry(slots).or_default().push(mean.ln_h());
            }
        }
        let samplers: BTreeMap<u64, _> =
            ln_h.iter().map(|(slots, ln_h)| (*slots, self.sampler(ln_h))).collect();
        let component = |&last: &usize| {
            let samplers = remaining(last).map(|slots| samplers[&slots].clone()).collect();
            self.component(&ln_h[&horizons[last]], last + 1, samplers)
        };
        Some(lasts.iter().map(component).collect())
    }
}

/// The families that the bands of one route share.
pub(super) struct Families<'a> {
    model: &'a Model,
    route: Route,
    pub cohorts: &'a [Cohort],
    pub grid: &'a ChernoffGrid,
    /// By the index of their tilt; `None` where it cannot be tabulated.
    known: BTreeMap<usize, Option<Family<'a>>>,
    /// Under the steady tilt, or under none if the queue is bounded.
    pub endless: Component,
    /// By how much eta times the height grows in a slot under the steady tilt.
    pub steady_climb: f64,
}

impl<'a> Families<'a> {
    pub fn new(
        model: &'a Model,
        route: Route,
        cohorts: &'a [Cohort],
        grid: &'a ChernoffGrid,
    ) -> Result<Self, Refusal> {
        let (endless, steady_climb) = match &grid.steady {
            Some((tilt, vectors)) => {
                let ln_h = vectors.iter().map(|vector| vector.ln_h.clone()).collect();
                let endless = Family::new(model, route, cohorts, tilt)?.endless(&ln_h);
                let mut ln_growth = &endless.sampler(0).kernel.ln_growth[..];
                let parts = cohorts.iter().map(|cohort| {
                    (ln_growth.split_off(..cohort.chain.states).unwrap_or_default(), cohort.copies)
                });
                let drain = model.buffer().servers as f64 * tilt.eta;
                check_growth(parts, drain)?;
                let inflow = (drain - model.ln_work_growth(0.99 * tilt.eta)) / 0.01;
                (endless, (inflow - drain).max(f64::MIN_POSITIVE))
            }
            None => {
                let ln_h = cohorts.iter().map(|cohort| vec![0.0; cohort.chain.states]).collect();
                (Family::new(model, route, cohorts, &grid.tilts[0])?.endless(&ln_h), 0.0)
            }
        };
        Ok(Self { model, route, cohorts, grid, known: BTreeMap::new(), endless, steady_climb })
    }

    /// Under one `tilt` of the grid, a component for each of `lasts`, which index the blocks' `ends`.
    /// Empty if the tilt cannot be tabulated.
    pub fn finite(&mut self, tilt: usize, ends: &[u64], lasts: &[usize]) -> Vec<Component> {
        let new = || Family::new(self.model, self.route, self.cohorts, &self.grid.tilts[tilt]).ok();
        let family = self.known.entry(tilt).or_insert_with(new).as_ref();
        family.and_then(|family| family.finite(ends, lasts)).unwrap_or_default()
    }
}
