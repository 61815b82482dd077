//! The thresholds at which each tail is estimated.
//!
//! A *depth* is minus the logarithm of a rough probability. Depths decide how far curves run and how
//! the effort is shared, and never enter an estimate.

use super::layout::{CellSeries, Role};
use crate::math::search::least_integer;
use crate::model::{Measure, Metric, Model};
use crate::results::{Kind, Omission};

/// A little past 1e-15.
const DEFAULT_DEPTH: f64 = 35.0;
/// 1e-280, which leaves room above the smallest double.
pub(super) const GREATEST_DEPTH: f64 = 645.0;
/// Curves are thinned to keep a replication within about so many cells.
const CELLS: usize = 20_000;

/// One tail, or one ratio.
#[derive(Debug, Clone)]
pub(super) struct Curve {
    pub metric: Metric,
    pub class: Option<usize>,
    /// Ascending in both threshold and depth. A ratio has one, whose threshold is 0.
    pub points: Vec<Point>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Point {
    pub x: u64,
    pub depth: f64,
    /// Whether it is in `at`, or a ratio.
    pub is_named: bool,
}

impl Curve {
    /// The cells for some of its points, if there are any.
    pub fn select(&self, keep: impl Fn(&Point) -> bool) -> Option<CellSeries> {
        let thresholds: Vec<u64> =
            self.points.iter().filter(|point| keep(point)).map(|point| point.x).collect();
        let Self { metric, class, .. } = *self;
        (!thresholds.is_empty()).then_some(CellSeries {
            metric,
            class,
            role: Role::Result,
            thresholds,
        })
    }
}

/// How far a method can go.
#[derive(Debug, Clone, Copy)]
pub(super) struct Limits {
    /// The probability of what the method leaves out of the model.
    pub cut: f64,
    /// Curves run at least so deep.
    pub least_depth: f64,
    pub greatest_threshold: u64,
}

impl Limits {
    pub fn greatest_depth(&self) -> f64 {
        GREATEST_DEPTH.min(-libm::log(self.cut * 1e12))
    }
}

/// All packets, and each class where the metric is given by class.
pub(super) fn scopes(model: &Model, metric: Metric) -> Vec<(Metric, Option<usize>)> {
    let classes = model.classes();
    let is_split = metric.is_of_packets() && classes.len() > 1;
    let own = (0..classes.len()).filter(|class| is_split && classes[*class].rate > 0.0);
    std::iter::once(None).chain(own.map(Some)).map(|class| (metric, class)).collect()
}

/// The depth to which curves run beyond the thresholds in `at`.
pub(super) fn curve_depth(measure: &Measure) -> f64 {
    let quantiles = measure.quantiles.iter().map(|tail| 1.0 - libm::log(*tail));
    quantiles.fold(if measure.at.is_empty() { DEFAULT_DEPTH } else { 0.0 }, f64::max)
}

/// The curves of `wanted`. What lies beyond the `limits` is added to `omissions`.
pub(super) fn curves(
    (model, measure): (&Model, &Measure),
    wanted: &[(Metric, Option<usize>)],
    limits: Limits,
    depth: impl Fn(Metric, Option<usize>, u64) -> f64,
    omissions: &mut Vec<Omission>,
) -> Vec<Curve> {
    let greatest = limits.greatest_depth();
    let too_rare = format!(
        "it is below about 1e-{:.0}, the least that is estimated",
        greatest / std::f64::consts::LN_10
    );
    let too_long = format!("thresholds above {} take too long", limits.greatest_threshold);
    let end_depth = curve_depth(measure).max(limits.least_depth).min(greatest);
    let mut curves = Vec::new();
    for &(metric, class) in wanted {
        let depth = |x| depth(metric, class, x);
        let label = class.and_then(|class| model.class_label(class));
        let mut omit = |what: String, reason: &str| {
            let what = label.map_or(what.clone(), |label| format!("{what} of {label}"));
            omissions.push(Omission::new(Kind::Estimate, what, reason));
        };
        let most = model.support(metric, class).max.unwrap_or(u64::MAX);
        let points = if metric.is_ratio() {
            let point = Point { x: 0, depth: depth(0), is_named: true };
            if most > 0 && point.depth > greatest {
                omit(metric.to_string(), &too_rare);
            }
            Vec::from_iter((most > 0 && point.depth <= greatest).then_some(point))
        } else {
            let last = limits.greatest_threshold.min(most);
            let first_deeper = |than: f64| {
                least_integer(|x| Some(x > last || depth(x) > than)).unwrap_or(last + 1)
            };
            let reach = first_deeper(greatest);
            let asked = measure.at.iter().copied().filter(|x| *x < most);
            if let Some(x) = asked.clone().filter(|x| *x >= reach).min() {
                let reason = if reach > last { &too_long } else { &too_rare };
                omit(format!("P({metric} > x) from x = {x} on"), reason);
            }
            let end = asked.filter(|x| *x < reach).fold(first_deeper(end_depth), u64::max);
            let mut thresholds = measure.thresholds(end);
            thresholds.retain(|x| *x < most.min(reach));
            let stride = (thresholds.len() * wanted.len()).div_ceil(CELLS);
            let kept =
                (0..).zip(thresholds).filter(|(k, x)| k % stride == 0 || measure.at.contains(x));
            let point = |deepest: &mut f64, (_, x): (usize, u64)| {
                *deepest = deepest.max(depth(x));
                Some(Point { x, depth: *deepest, is_named: measure.at.contains(&x) })
            };
            kept.scan(0.0, point).collect()
        };
        if !points.is_empty() {
            curves.push(Curve { metric, class, points });
        }
    }
    curves
}
