//! Results arranged for reading, and the choice of what is worth showing.

use std::collections::BTreeSet;

use super::text::spread;
use crate::results::{
    Agreement, Kind, Metric, Point, Quantity, Results, Row, RowGroup, Side, Statistic,
};

/// The metrics that users look at first.
const LEADING: [Metric; 7] = [
    Metric::LossRatio,
    Metric::AbandonmentRatio,
    Metric::Delay,
    Metric::MaxThroughput,
    Metric::SystemContent,
    Metric::WaitingTime,
    Metric::QueueContent,
];

/// The most thresholds or quantiles of one curve in a table.
const MOST_THRESHOLDS: usize = 8;

pub(super) struct Outline<'a> {
    pub results: &'a Results,
    /// The points that have rows.
    pub views: Vec<PointView<'a>>,
}

/// A point with its rows grouped.
pub(super) struct PointView<'a> {
    pub point: &'a Point,
    pub groups: Vec<RowGroup<'a>>,
    /// The exact solver's bounds on values too small for it to give. They are no formulas to be scored.
    ceilings: Vec<&'a Row>,
}

impl<'a> Outline<'a> {
    pub fn new(results: &'a Results) -> Self {
        let with_rows = results.points.iter().filter(|point| !point.rows.is_empty());
        Self { results, views: with_rows.map(PointView::new).collect() }
    }

    pub fn title(&self) -> &str {
        self.results.title.as_deref().unwrap_or("slotq results")
    }

    /// About `most` points spread over the sweep, and the first few that fail.
    pub fn sample(&self, most: usize) -> Vec<&PointView<'a>> {
        let all: Vec<usize> = (0..self.views.len()).collect();
        let failing =
            all.iter().copied().filter(|&index| self.views[index].fails()).take(most.div_ceil(3));
        let chosen: BTreeSet<usize> = spread(&all, most).into_iter().chain(failing).collect();
        chosen.into_iter().map(|index| &self.views[index]).collect()
    }

    /// The quantities to follow along a sweep, the most telling first.
    pub fn followed(&self) -> Vec<Quantity> {
        let mut quantities: Vec<(_, Quantity)> = Vec::new();
        for view in self.sample(5) {
            for group in &view.groups {
                for at in spread(&view.main_thresholds(group), 3).into_iter().rev() {
                    let quantity = group.quantity(at);
                    if quantities.iter().all(|(_, known)| *known != quantity) {
                        // One statistic of each leading metric comes before the second of any.
                        let is_repeat = quantities
                            .last()
                            .is_some_and(|(_, last)| group.quantity(last.at) == *last);
                        let is_minor =
                            matches!(group.statistic, Statistic::Variance | Statistic::Quantile);
                        let (is_unclaimed, _, rank, is_class) = interest(group);
                        quantities.push((
                            (
                                is_unclaimed,
                                rank >= LEADING.len(),
                                is_minor,
                                is_repeat,
                                is_class,
                                rank,
                            ),
                            quantity,
                        ));
                    }
                }
            }
        }
        quantities.sort_by_key(|(order, _)| *order);
        quantities.into_iter().map(|(_, quantity)| quantity).collect()
    }
}

/// Sorts the groups that users care most about to the front.
pub(super) fn interest(group: &RowGroup<'_>) -> (bool, bool, usize, bool) {
    let rank = LEADING
        .iter()
        .position(|&metric| metric == group.metric)
        .unwrap_or(LEADING.len() + usize::from(is_input(group.metric)));
    (
        group.of_kind(Kind::Claim).next().is_none(),
        group.formulas().next().is_none(),
        rank,
        group.class.is_some(),
    )
}

/// Whether a metric counts packets in one slot, so that thresholds meant for the queue do not suit it.
pub(super) fn is_input(metric: Metric) -> bool {
    matches!(metric, Metric::Arrivals | Metric::Loss)
}

impl<'a> PointView<'a> {
    fn new(point: &'a Point) -> Self {
        let (mut groups, mut ceilings) = (point.groups(), Vec::new());
        let exact = point.rows.iter().filter(|row| row.kind == Kind::Exact);
        let solvers: BTreeSet<&str> = exact.map(|row| row.method.as_str()).collect();
        for group in &mut groups {
            let of_solver = group.curves.extract_if(.., |curve| {
                curve.side == Some(Side::Upper) && solvers.contains(curve.method)
            });
            ceilings.extend(of_solver.flat_map(|curve| curve.rows));
        }
        groups.retain(|group| !group.curves.is_empty());
        Self { point, groups, ceilings }
    }

    pub fn ceiling(&self, group: &RowGroup<'_>, at: Option<f64>) -> Option<&'a Row> {
        self.ceilings.iter().copied().find(|row| row.quantity == group.quantity(at))
    }

    fn fails(&self) -> bool {
        self.point.scores.iter().any(|score| score.breach.is_some())
            || self
                .point
                .exceptions
                .iter()
                .any(|exception| exception.agreement >= Agreement::Doubtful)
    }

    pub fn group(&self, quantity: &Quantity) -> Option<&RowGroup<'a>> {
        self.groups.iter().find(|group| {
            group.key() == (quantity.metric, quantity.class.as_deref(), quantity.statistic)
        })
    }

    /// Whether `group` is more than background: the arrivals matter only if claimed, or if they are all there is.
    pub fn is_featured(&self, group: &RowGroup<'_>) -> bool {
        !is_input(group.metric)
            || group.formulas().next().is_some()
            || self.groups.iter().all(|group| is_input(group.metric))
    }

    /// The values of `at` that belong in a table: those that the user asked for.
    pub fn main_thresholds(&self, group: &RowGroup<'_>) -> Vec<Option<f64>> {
        let thresholds: Vec<Option<f64>> = match group.statistic {
            Statistic::Mean | Statistic::Variance => vec![None],
            _ if !self.is_featured(group) => Vec::new(),
            Statistic::Ccdf => self.point.at.iter().map(|&x| x as f64).map(Some).collect(),
            Statistic::Quantile => {
                let rows = group.curves.iter().flat_map(|curve| &curve.rows);
                let levels: BTreeSet<u64> =
                    rows.filter_map(|row| row.quantity.at.map(f64::to_bits)).collect();
                levels.into_iter().rev().map(|bits| Some(f64::from_bits(bits))).collect()
            }
        };
        let has_row = |&at: &Option<f64>| {
            group.curves.iter().any(|curve| curve.row(at).is_some())
                || self.ceiling(group, at).is_some()
        };
        spread(&thresholds.into_iter().filter(has_row).collect::<Vec<_>>(), MOST_THRESHOLDS)
    }

    /// The estimate to show, and how it was judged. One that is in doubt is never hidden behind a better one.
    pub fn shown_estimate(
        &self,
        group: &RowGroup<'a>,
        at: Option<f64>,
        is_judged: bool,
    ) -> Option<(&'a Row, Option<Agreement>)> {
        let best = group.estimate(at)?;
        if !is_judged || group.exact(at).is_none() {
            return Some((best, None));
        }
        let rows = group.of_kind(Kind::Estimate).filter_map(|curve| curve.row(at));
        let in_doubt = rows.filter(|row| self.point.agreement(row) >= Agreement::Doubtful);
        let row = in_doubt.max_by_key(|row| self.point.agreement(row)).unwrap_or(best);
        Some((row, Some(self.point.agreement(row))))
    }
}
