//! Cuts the curves of one metric into bands, and gives each band its jobs.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::job::{Job, Setting};
use super::target::Target;
use crate::model::{Feature, Metric};
use crate::simulate::rare::curves::{Curve, GREATEST_DEPTH, Point, scopes};
use crate::simulate::rare::layout::{Band, CellLayout, CellSeries, Claim, Estimator, Role};

const LEAST_EFFECTIVE_SIZE: f64 = 50.0;
/// The least chance that a unit runs a job whose classes seem to add little to all packets.
const LEAST_CHANCE: f64 = 0.04;

/// The depth that a band spans, from its least.
fn width(depth: f64, is_named: bool) -> f64 {
    if is_named { 3.0 } else { 10.0 + 0.4 * depth }
}

pub(super) struct BandPlan {
    pub band: Band,
    /// Each with the chance that a unit runs it.
    pub jobs: Vec<(Job, f64)>,
}

/// Curves that the same paths serve: those of one metric, or of several that differ by a constant or not at all.
pub(super) struct CurveSet {
    pub curves: Vec<Curve>,
    pub targets: Vec<Arc<Target>>,
}

impl CurveSet {
    /// `slot_cost` is in nanoseconds.
    pub fn bands(&self, setting: &Setting, slot_cost: f64) -> Vec<BandPlan> {
        let ranges = [true, false].into_iter().flat_map(|is_named| {
            self.ranges(is_named).into_iter().map(move |range| (range, is_named))
        });
        ranges.map(|(range, is_named)| self.band(setting, range, is_named, slot_cost)).collect()
    }

    /// Ranges of the named thresholds, or of the others, in which no curve falls far.
    fn ranges(&self, is_named: bool) -> Vec<RangeInclusive<u64>> {
        let mut points: Vec<(u64, usize, f64)> = Vec::new();
        for (index, curve) in self.curves.iter().enumerate() {
            let own = curve.points.iter().filter(|point| point.is_named == is_named);
            points.extend(own.map(|point| (point.x, index, point.depth)));
        }
        points.sort_by_key(|point| (point.0, point.1));
        let (mut ranges, mut least) =
            (Vec::<RangeInclusive<u64>>::new(), vec![None; self.curves.len()]);
        for same in points.chunk_by(|a, b| a.0 == b.0) {
            let is_far = |&(_, curve, depth): &(u64, usize, f64)| {
                least[curve].is_some_and(|least| depth > least + width(least, is_named))
            };
            match ranges.last_mut().filter(|_| !same.iter().any(is_far)) {
                Some(range) => *range = *range.start()..=same[0].0,
                None => {
                    ranges.push(same[0].0..=same[0].0);
                    least.fill(None);
                }
            }
            same.iter().for_each(|&(_, curve, depth)| least[curve] = least[curve].or(Some(depth)));
        }
        ranges
    }

    fn band(
        &self,
        setting: &Setting,
        range: RangeInclusive<u64>,
        is_named: bool,
        slot_cost: f64,
    ) -> BandPlan {
        let keep = |point: &Point| point.is_named == is_named && range.contains(&point.x);
        let mut series: Vec<CellSeries> =
            self.curves.iter().filter_map(|curve| curve.select(keep)).collect();
        let points = self.curves.iter().flat_map(|curve| &curve.points).filter(|point| keep(point));
        let depth = points.map(|point| point.depth).fold(0.0, f64::max);
        // A delay that the paths of the wait serve needs that wait one slot earlier.
        let has_delay = series.iter().any(|series| series.metric == Metric::Delay);
        let lag = u64::from(has_delay && self.targets[0].metric == Metric::WaitingTime);
        let mut jobs = Vec::new();
        for target in &self.targets {
            let last = |is_wanted: &dyn Fn(Option<usize>) -> bool| {
                let own = series.iter().filter(|series| is_wanted(series.class));
                own.filter_map(|series| series.thresholds.last().copied()).max()
            };
            let is_alone = self.targets.len() == 1;
            let own = last(&|class| is_alone || class.is_some_and(|class| target.classes[class]));
            jobs.extend(
                own.map(|last| (Job::new(setting, target, *range.start()..=last, lag), 1.0)),
            );
            // Beyond their own curves, the classes still add to that of all packets.
            let first = own.map_or(*range.start(), |last| last + 1);
            let most = setting.model.support(target.metric, Some(target.first)).max;
            let most = most.map_or(u64::MAX, |most| most.saturating_add(lag));
            let last = last(&|class| class.is_none()).map(|last| last.min(most.saturating_sub(1)));
            if let Some(last) = last.filter(|last| {
                *last >= first && first < most && target.depth(first) < GREATEST_DEPTH + 30.0
            }) {
                let least =
                    |x| self.targets.iter().map(|own| own.depth(x)).fold(f64::INFINITY, f64::min);
                let excess =
                    (target.depth(first) - least(first)).min(target.depth(last) - least(last));
                jobs.push((
                    Job::new(setting, target, first..=last, lag),
                    libm::exp(-excess / 2.0).max(LEAST_CHANCE),
                ));
            }
        }
        let leaves =
            [Feature::Capacity, Feature::ClassCapacity, Feature::SystemCapacity, Feature::Patience];
        if matches!(series[0].metric, Metric::WaitingTime | Metric::Delay)
            && setting.model.features().contains_any(&leaves)
        {
            let unserved = |(metric, class)| CellSeries {
                metric,
                class,
                role: Role::Unserved,
                thresholds: vec![0],
            };
            series.extend(scopes(setting.model, Metric::LossRatio).into_iter().map(unserved));
        }
        let spread = jobs.iter().map(|(job, _)| job.spread).fold(0.0, f64::max);
        let least_units = |(job, _): &(Job, f64)| {
            100.0 * libm::exp(spread / 2.0 + class_spread(&job.target, *range.end()))
                / job.levels.paths as f64
        };
        let layout = CellLayout {
            estimator: Estimator::Splitting,
            series,
            least_units: jobs.iter().map(least_units).fold(0.0, f64::max),
            least_size: LEAST_EFFECTIVE_SIZE * (1.0 + spread / 2.0),
        };
        let unit_cost =
            slot_cost * jobs.iter().map(|(job, chance)| chance * job.slots).sum::<f64>();
        let claim = if is_named { Claim::named(depth) } else { Claim::curve(depth) };
        BandPlan { band: Band { layout, claim, unit_cost, early_units: 2 }, jobs }
    }
}

/// What a count of packets adds to the spread, where the score weighs their classes unequally: the
/// variance of the score of `x` packets, or of a full queue.
fn class_spread(target: &Target, x: u64) -> f64 {
    if target.followed.is_some() {
        return 0.0;
    }
    let packets = if target.metric == Metric::LossRatio { target.places } else { x as f64 };
    target.zones.sum(packets, |zone| {
        zone.mix.iter().map(|(share, theta)| share * (theta - zone.slope()).powi(2)).sum()
    })
}
