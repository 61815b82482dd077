//! The laws from which a band's paths are drawn, and their shares.
//!
//! A component tilts the work of the last t slots. Its sources move by the h-transform with
//! h = E[exp(eta work in the slots that remain)], which factors over the copies and is held fixed
//! between neighbouring horizons. One endless component, the limit of long horizons, makes sure that
//! every path can be drawn.

use std::collections::{BTreeMap, BTreeSet};

use super::chernoff::{ChernoffGrid, Need, links};

use super::family::{Component, Families};
use crate::math::ln_sum_exp;
use crate::simulate::rare::Refusal;
use crate::simulate::rare::draw::running_sums;

/// A horizon serves a threshold if its exponent is within this of the best.
const SLACK: f64 = 2.5;
/// The bounds are unevenly tight, so horizons with worse exponents may still give some percent, and
/// a path ends at its component's horizon. So the first and the last horizon within each of these
/// slacks get a part of the claim too. They rank like a horizon that is [`GUARD_RANK`] short of the best.
const GUARDS: [(f64, f64); 3] = [(4.0, 0.03), (6.5, 0.012), (10.0, 0.005)];
const GUARD_RANK: f64 = 0.7;
/// The exponent that may be given up so that thresholds share a tilt.
const ROUNDING: f64 = 0.1;
/// What a path costs beside its slots.
const PATH_COST: f64 = 100.0;
const COMPONENTS: usize = 64;
/// About the most blocks that a component lasts.
const BLOCKS: usize = 30;
/// Slots beyond which one path is no longer a short unit of work.
const LONGEST_PATH: f64 = 1e9;

pub(super) struct Mixture {
    /// The longest first, so that those which last into a block form a prefix.
    pub components: Vec<Component>,
    pub cumulative: Vec<f64>,
    /// The slots after which each block ends.
    pub ends: Vec<u64>,
    /// Set if the queue is bounded, so that no drift ends an endless path. After the last block it
    /// then survives each further stretch of so many slots with probability 1/2.
    pub half_life: Option<u64>,
    /// Whether some threshold is most likely reached later than every horizon.
    pub needs_endless: bool,
    /// The rough mean length of a path.
    pub slots: f64,
}

/// The claims of thresholds on components, by tilt and horizon.
#[derive(Default)]
struct Demand {
    /// With each claim, the least by which the horizon falls short of a threshold's best.
    finite: BTreeMap<(usize, usize), (f64, f64)>,
    endless: f64,
}

impl Demand {
    /// Shares a claim among the horizons at which the need is likely to be met.
    fn add(&mut self, grid: &ChernoffGrid, need: Need, claim: f64) {
        if grid.depth(need).1 {
            self.endless += claim;
            return;
        }
        let depths = grid.depths(need);
        let least = depths.iter().copied().fold(f64::INFINITY, f64::min);
        let within = |slack: f64| {
            (0..depths.len()).filter(|k| depths[*k] < least + slack).collect::<Vec<_>>()
        };
        let mut add = |horizon: usize, claim: f64, rank: f64| {
            let is_good =
                |tilt: &usize| grid.exponent(need, horizon, *tilt) >= depths[horizon] - ROUNDING;
            let roundest =
                (0..grid.tilts.len()).filter(is_good).max_by_key(|tilt| tilt.trailing_zeros());
            let entry = self.finite.entry((roundest.unwrap_or(0), horizon)).or_insert((0.0, SLACK));
            *entry = (entry.0 + claim, entry.1.min(rank));
        };
        // Sharper than the probabilities themselves, since a component also serves its neighbours.
        let share = |horizon: &usize| libm::exp(1.5 * (least - depths[*horizon]));
        let near = within(SLACK);
        let total: f64 = near.iter().map(share).sum();
        near.iter().for_each(|own| add(*own, claim * share(own) / total, depths[*own] - least));
        for (slack, part) in GUARDS {
            let far = within(slack);
            let ends = far.first().into_iter().chain(far.last()).filter(|own| !near.contains(own));
            ends.for_each(|horizon| add(*horizon, claim * part, GUARD_RANK));
        }
    }

    /// As many claims as fit into `kernels`, each threshold's best first: horizons and claims by tilt.
    fn affordable(&self, kernels: usize) -> BTreeMap<usize, Vec<(usize, f64)>> {
        let mut claims: Vec<_> = self.finite.iter().collect();
        claims.sort_by(|a, b| a.1.1.total_cmp(&b.1.1));
        let (mut kept, mut spent) = (BTreeMap::<_, Vec<_>>::new(), 0);
        for (&(tilt, horizon), &(claim, _)) in claims.into_iter().take(COMPONENTS) {
            spent += (horizon + 1).min(BLOCKS);
            if spent <= kernels || kept.is_empty() {
                kept.entry(tilt).or_default().push((horizon, claim));
            }
        }
        kept
    }
}

/// The first slot, the `horizons`, and so many more of the `grid` that no block takes up much of the
/// time to the next horizon, over which h changes.
fn block_ends(grid: &[u64], horizons: &BTreeSet<u64>) -> Vec<u64> {
    let mut ends = vec![1];
    for (k, &end) in grid.iter().enumerate().skip(1) {
        let Some(&horizon) = horizons.range(end..).next() else { break };
        let last = ends[ends.len() - 1];
        if end == horizon || 4 * (grid[k + 1] - last) > horizon - last {
            ends.push(end);
        }
    }
    ends
}

/// Long paths get fewer draws than their claim, but more of the time.
fn ln_share(claim: f64, slots: f64) -> f64 {
    libm::log(claim / (slots + PATH_COST).sqrt())
}

impl Mixture {
    /// For `needs` with their claims. Its kernels have about `most_links` at most.
    pub fn new(
        families: &mut Families,
        needs: &[(Need, f64)],
        most_links: usize,
    ) -> Result<Self, Refusal> {
        let (grid, cohorts, mut demand) = (families.grid, families.cohorts, Demand::default());
        needs.iter().for_each(|(need, claim)| demand.add(grid, *need, *claim));
        let (mut finite, mut claimed) = (Vec::new(), 0.0);
        let claims = demand.affordable(most_links / links(cohorts));
        let horizons = claims.values().flatten().map(|claim| grid.horizons[claim.0]);
        let mut ends = block_ends(&grid.horizons, &horizons.collect());
        for (tilt, claims) in claims {
            let last_block =
                |claim: &(usize, f64)| ends.partition_point(|end| *end < grid.horizons[claim.0]);
            let lasts: Vec<usize> = claims.iter().map(last_block).collect();
            // A tilt that cannot be tabulated is left to its neighbours.
            for (own, (horizon, claim)) in
                families.finite(tilt, &ends, &lasts).into_iter().zip(claims)
            {
                let slots = grid.horizons[horizon] as f64;
                finite.push((Component { ln_share: ln_share(claim, slots), ..own }, slots));
                claimed += claim;
            }
        }
        finite.sort_by_key(|(component, _)| std::cmp::Reverse(component.lifetime));
        ends.truncate(finite.first().map_or(1, |longest| longest.0.lifetime));
        let last = ends[ends.len() - 1] as f64;
        let slowest = cohorts.iter().map(|cohort| cohort.time_scale).fold(last, f64::max);
        let exponent = needs.iter().map(|own| grid.steady_exponent(own.0)).fold(0.0, f64::max);
        let (slots, half_life) = match grid.steady {
            Some(_) => (exponent / families.steady_climb, None),
            None => (last + slowest, Some(slowest as u64)),
        };
        if slots.max(last) > LONGEST_PATH {
            let slots = slots.max(last);
            return Err(format!(
                "one path to the last threshold would take about {slots:.0e} slots"
            ));
        }
        // An endless path serves every threshold, so it earns a large share while the spread allows.
        let part = grid.steady.as_ref().map_or(0.0, |_| (10.0 * libm::exp(-grid.spread)).min(1.0));
        let claim = demand.endless + part.max(0.03) * claimed + 0.01;
        let endless = Component { ln_share: ln_share(claim, slots), ..families.endless.clone() };
        let (mut components, lengths): (Vec<_>, Vec<_>) =
            std::iter::once((endless, slots)).chain(finite).unzip();
        let ln_total = ln_sum_exp(components.iter().map(|component| component.ln_share));
        components.iter_mut().for_each(|component| component.ln_share -= ln_total);
        let shares = components.iter().map(|component| libm::exp(component.ln_share));
        let slots = shares.clone().zip(lengths).map(|(share, slots)| share * slots).sum();
        let (cumulative, needs_endless) = (running_sums(shares), demand.endless > 0.0);
        Ok(Self { components, cumulative, ends, half_life, needs_endless, slots })
    }
}
