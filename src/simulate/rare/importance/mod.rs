//! Importance sampling of the walk back in time.
//!
//! By Loynes's construction, what is left in an unlimited buffer is the maximum, over all t, of what
//! arrived in the last t slots less what could be served in them. So a path observes one slot and
//! then runs the sources backwards from it, from their stationary law: there is no warm-up, and paths
//! are independent. By Siegmund's duality, a queue that can hold B after service holds y or more if
//! the walk reaches y before it falls below y - B.

mod bands;
mod chernoff;
mod family;
mod growth;
mod ladder_heights;
mod mixture;
mod observation;
mod path;
mod roulette;
mod route;
mod switching;
mod trains;
mod visits;
mod walk;
mod weight;

use self::bands::{Draft, Drafts};
use self::chernoff::{ChernoffGrid, LINKS, Need};
use self::family::Families;
use self::ladder_heights::Levels;
use self::mixture::Mixture;
use self::path::Path;
use self::roulette::{Roulette, observed_rates};
pub(super) use self::route::Route;
use self::weight::Coefficients;
use super::Refusal;
use super::chain::Cohort;
use super::curves::{Limits, curve_depth, curves, scopes};
use super::draw::Rng;
use super::layout::{Band, CellLayout, Estimator};
use super::tally::Tally;
use crate::model::{Measure, Metric, Model};
use crate::results::Omission;

/// Nanoseconds of paths in one unit of work.
const UNIT_COST: usize = 100_000;
/// With constant service every path keeps a record for each server.
const GREATEST_SERVERS: u64 = 100_000;
const LEAST_EFFECTIVE_SIZE: f64 = 100.0;
/// See [`Band::early_units`].
const EARLY_PATHS: u64 = 60;
/// From this time scale of a source on, a plain run sees few overloads, so means are summed from the
/// tails, which then run at least to [`MEAN_DEPTH`].
const SLOW_SOURCE: f64 = 1000.0;
const MEAN_DEPTH: f64 = 18.0;

pub(super) struct ImportanceSampling {
    model: Model,
    route: Route,
    /// Reversed in time.
    cohorts: Vec<Cohort>,
    plans: Vec<BandPlan>,
}

/// How one band is sampled.
struct BandPlan {
    band: Band,
    mixture: Mixture,
    coefficients: Coefficients,
    levels: Levels,
    roulette: Roulette,
    /// See [`Draft::widths`].
    widths: Vec<Vec<f64>>,
}

impl ImportanceSampling {
    /// Comes with the thresholds that it leaves out.
    pub fn new(
        (model, measure): (&Model, &Measure),
        metrics: &[Metric],
        cohorts: &[Cohort],
        route: Route,
    ) -> Result<(Self, Vec<Omission>), Refusal> {
        if matches!(route, Route::Constant(_)) && model.buffer().servers > GREATEST_SERVERS {
            return Err(format!("there are more than {GREATEST_SERVERS} servers"));
        }
        let cohorts = reversed((model, measure), cohorts)?;
        let grid = ChernoffGrid::new(model, &cohorts, route);
        Self::steered_by(&grid, (model, measure), metrics, cohorts, route)
    }

    fn steered_by(
        grid: &ChernoffGrid,
        (model, measure): (&Model, &Measure),
        metrics: &[Metric],
        cohorts: Vec<Cohort>,
        route: Route,
    ) -> Result<(Self, Vec<Omission>), Refusal> {
        let gives_means = measure.curves && cohorts.iter().any(|own| own.time_scale >= SLOW_SOURCE);
        let limits = Limits {
            cut: cohorts.iter().map(|cohort| cohort.chain.cut).fold(0.0, f64::max),
            least_depth: if gives_means { MEAN_DEPTH } else { 0.0 },
            greatest_threshold: 1 << 40,
        };
        let wanted: Vec<_> = metrics.iter().flat_map(|metric| scopes(model, *metric)).collect();
        let depth = |metric, _, x| grid.depth(Need::of(model, route, metric, x)).0;
        let mut omissions = Vec::new();
        let curves = curves((model, measure), &wanted, limits, depth, &mut omissions);
        let drafts = Drafts { model, route, grid, curves: &curves };
        let drafts: Vec<Draft> =
            drafts.named().into_iter().chain(drafts.curves(gives_means)).collect();
        let mut families = Families::new(model, route, &cohorts, grid)?;
        let (rates, most_links) = (observed_rates(model, grid), LINKS / drafts.len().max(1));
        let plan = |Draft { series, claim, needs, widths }: Draft| {
            let mixture = Mixture::new(&mut families, &needs, most_links)?;
            // Past the horizons only the steady tilt is left, whose variance a short run cannot show.
            let endless_units = 100.0 * libm::exp(grid.spread - mixture.components[0].ln_share);
            let layout = CellLayout {
                estimator: Estimator::ImportanceSampling,
                series,
                least_units: if mixture.needs_endless { endless_units } else { 0.0 },
                least_size: LEAST_EFFECTIVE_SIZE,
            };
            Ok(BandPlan {
                coefficients: Coefficients::new(&mixture),
                levels: Levels::new(model, route, &layout),
                roulette: Roulette::new(&rates, &layout),
                band: Band {
                    layout,
                    claim,
                    unit_cost: UNIT_COST as f64 + 5.0 * mixture.slots,
                    early_units: EARLY_PATHS,
                },
                mixture,
                widths,
            })
        };
        let plans = drafts.into_iter().map(plan).collect::<Result<_, Refusal>>()?;
        Ok((Self { model: model.clone(), route, cohorts, plans }, omissions))
    }

    /// The textbook method, the steady tilt alone and without the prediction from the spread, for
    /// testing the diagnostics where it misleads. Comes with the units that the prediction asks for.
    #[cfg(test)]
    pub fn with_steady_tilt(self, measure: &Measure, metrics: &[Metric]) -> (Self, f64) {
        let mut grid = ChernoffGrid::new(&self.model, &self.cohorts, self.route);
        grid.horizons.truncate(1);
        let steered =
            Self::steered_by(&grid, (&self.model, measure), metrics, self.cohorts, self.route);
        let mut method = steered.unwrap().0;
        let units =
            method.plans.iter_mut().map(|plan| std::mem::take(&mut plan.band.layout.least_units));
        let units = units.fold(0.0, f64::max);
        (method, units)
    }

    pub fn bands(&self) -> impl Iterator<Item = &Band> {
        self.plans.iter().map(|plan| &plan.band)
    }

    /// Tallies some paths of one band, and returns their cost in nanoseconds.
    pub fn work(&self, band: usize, tally: &mut Tally, rng: &mut Rng) -> f64 {
        let mut path = Path::new(self, &self.plans[band]);
        while path.cost < UNIT_COST {
            path.run(tally, rng);
            tally.close_unit();
        }
        path.cost as f64
    }
}

/// The sources with time running backwards. Trains must be [counted](trains::counted) for that, so far
/// that what is cut off lies well below every probability that is asked for.
fn reversed(
    (model, measure): (&Model, &Measure),
    cohorts: &[Cohort],
) -> Result<Vec<Cohort>, Refusal> {
    let cut = || {
        let per_slot = model.work_decay_rate()? * model.buffer().servers as f64;
        let per_packet = model
            .classes()
            .iter()
            .map(|own| own.service.ln_pgf(per_slot / model.buffer().servers as f64));
        let last = measure.at.iter().copied().chain(model.buffer().capacity).max().unwrap_or(0);
        let named = per_packet.fold(per_slot, f64::max) * (last + 2) as f64;
        Some(1e-13 * libm::exp(-named.max(curve_depth(measure)).max(MEAN_DEPTH) - 5.0))
    };
    let reverse = |cohort: &Cohort| {
        let cohort = match &cohort.train_length {
            Some(length) => trains::counted(cohort, length, cut()?)?,
            None => cohort.clone(),
        };
        Some(Cohort { chain: cohort.chain.reversed(), ..cohort })
    };
    let cohorts: Option<Vec<Cohort>> = cohorts.iter().map(reverse).collect();
    cohorts.ok_or_else(|| "these trains cannot be reversed in time".into())
}
