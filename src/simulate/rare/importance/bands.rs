//! Cuts the curves of one route into bands, by depth.

use super::chernoff::{ChernoffGrid, Need};
use super::route::Route;
use crate::model::{Metric, Model};
use crate::simulate::rare::curves::{Curve, Point, scopes};
use crate::simulate::rare::layout::{CellSeries, Claim, Role};

/// The width of a curve's band, and of one of named thresholds, in [`distance`].
const CURVE_WIDTH: f64 = 2.0;
const NAMED_WIDTH: f64 = 0.4;
/// Thresholds below this depth are not worth the long paths of deeper ones.
const SHALLOW: f64 = 9.0;
/// Waits are those of accepted packets, so loss counts unless it is so much deeper than they.
const NEGLIGIBLE_LOSS: f64 = 20.0;

/// In standard deviations of a tilted path, of which a component spans about two.
fn distance(depth: f64) -> f64 {
    (2.0 * depth).sqrt()
}

pub(super) struct Draft {
    pub series: Vec<CellSeries>,
    pub claim: Claim,
    /// What its mixture must serve, each with its claim.
    pub needs: Vec<(Need, f64)>,
    /// For each [`Role::TailSum`], the number of whole thresholds that each cell before it stands for.
    pub widths: Vec<Vec<f64>>,
}

pub(super) struct Drafts<'a> {
    pub model: &'a Model,
    pub route: Route,
    pub grid: &'a ChernoffGrid,
    pub curves: &'a [Curve],
}

impl Drafts<'_> {
    fn need(&self, metric: Metric, x: u64) -> Need {
        Need::of(self.model, self.route, metric, x)
    }

    /// Named thresholds share a band if they are close, or if one endless path passes them all.
    pub fn named(&self) -> Vec<Draft> {
        let mut named = Vec::new();
        for curve in self.curves {
            let is_endless = |point: &Point| self.grid.depth(self.need(curve.metric, point.x)).1;
            let own = curve.points.iter().filter(|point| point.is_named);
            named.extend(own.map(|point| (point.depth, is_endless(point))));
        }
        named.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut drafts, mut rest) = (Vec::new(), &named[..]);
        while let [(first, is_endless), ..] = *rest {
            let is_near = |&&(depth, also_endless): &&(f64, bool)| {
                distance(depth) < distance(first) + NAMED_WIDTH
                    || (is_endless
                        && also_endless
                        && (first > SHALLOW || depth <= SHALLOW)
                        && depth < 4.0 * first)
            };
            let count = rest.iter().take_while(is_near).count();
            let last = rest[count - 1].0;
            let keep = |point: &Point| point.is_named && (first..=last).contains(&point.depth);
            drafts.push(self.draft(keep, Claim::named(last), false));
            rest = &rest[rest.partition_point(|own| own.0 <= last)..];
        }
        drafts
    }

    /// `with_sums` adds the parts of the means.
    pub fn curves(&self, with_sums: bool) -> Vec<Draft> {
        let index = |point: &Point| (distance(point.depth) / CURVE_WIDTH) as usize;
        let points = self.curves.iter().flat_map(|curve| &curve.points);
        let mut bands: Vec<usize> =
            points.filter(|point| with_sums || !point.is_named).map(index).collect();
        bands.sort_unstable();
        bands.dedup();
        let draft = |band: usize| {
            let claim = Claim::curve(((band as f64 + 0.5) * CURVE_WIDTH).powi(2) / 2.0);
            self.draft(
                |point| (with_sums || !point.is_named) && index(point) == band,
                claim,
                with_sums,
            )
        };
        bands.into_iter().map(draft).collect()
    }

    fn draft(&self, keep: impl Fn(&Point) -> bool, claim: Claim, with_sums: bool) -> Draft {
        let mut draft = Draft { series: Vec::new(), claim, needs: Vec::new(), widths: Vec::new() };
        let mut deepest = 0.0f64;
        for curve in self.curves {
            let Some(series) = curve.select(&keep) else { continue };
            let (last, mut served) = (series.thresholds.last().copied(), f64::NEG_INFINITY);
            for point in curve.points.iter().filter(|point| keep(point)) {
                deepest = deepest.max(point.depth);
                if distance(point.depth) > served + 0.6 || Some(point.x) == last {
                    served = distance(point.depth);
                    let share = if curve.class.is_some() {
                        1.0 / self.model.classes().len() as f64
                    } else {
                        1.0
                    };
                    draft.needs.push((self.need(curve.metric, point.x), share));
                }
            }
            let sum = tail_sum(curve, &series).filter(|_| with_sums);
            draft.series.push(series);
            if let Some((series, widths)) = sum {
                draft.series.push(series);
                draft.widths.push(widths);
            }
        }
        let has = |metric| draft.series.iter().any(|series| series.metric == metric);
        let loss = self.need(Metric::LossRatio, 0);
        if self.model.buffer().capacity.is_some()
            && (has(Metric::WaitingTime) || has(Metric::Delay))
            && !has(Metric::LossRatio)
            && self.grid.depth(loss).0 < deepest + NEGLIGIBLE_LOSS
        {
            let unserved = |(metric, class)| CellSeries {
                metric,
                class,
                role: Role::Unserved,
                thresholds: vec![0],
            };
            draft.series.extend(scopes(self.model, Metric::LossRatio).into_iter().map(unserved));
            draft.needs.push((loss, 0.2));
        }
        draft
    }
}

/// The sum of the tail over the stretch of `curve` that `series` holds, by the trapezoidal rule where
/// thresholds are not consecutive. `None` for a ratio, and for a curve that was thinned.
fn tail_sum(curve: &Curve, series: &CellSeries) -> Option<(CellSeries, Vec<f64>)> {
    let all: Vec<u64> = curve.points.iter().map(|point| point.x).collect();
    if curve.metric.is_ratio() || !all.iter().take(512).copied().eq(0..all.len().min(512) as u64) {
        return None;
    }
    let first = all.binary_search(series.thresholds.first()?).ok()?;
    let own = first..first + series.thresholds.len();
    let after = |k: usize| all.get(k + 1).copied().unwrap_or(all[k] + 1);
    let before = |k: usize| k.checked_sub(1).map_or(-1.0, |k| all[k] as f64);
    let widths = own.clone().map(|k| (after(k) as f64 - before(k)) / 2.0).collect();
    let thresholds = vec![all[first], after(own.end - 1)];
    Some((CellSeries { role: Role::TailSum, thresholds, ..*series }, widths))
}
