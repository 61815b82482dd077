//! Results arranged for reading, and the choice of what is worth showing.

use std::collections::BTreeSet;

use super::text::spread;
use crate::results::{
    Agreement, Kind, Metric, Point, Quantity, Results, Row, Side, Statistic, Topic,
};

/// The metrics that users look at first.
const LEADING: [Metric; 5] = [
    Metric::LossRatio,
    Metric::Delay,
    Metric::SystemContent,
    Metric::WaitingTime,
    Metric::QueueContent,
];

/// The most thresholds or quantiles of one curve in a table.
const MOST_THRESHOLDS: usize = 8;

pub(super) struct Outline<'a> {
    pub results: &'a Results,
    /// The points that have rows.
    pub sheets: Vec<Sheet<'a>>,
}

/// A point with its rows grouped.
pub(super) struct Sheet<'a> {
    pub point: &'a Point,
    pub topics: Vec<Topic<'a>>,
    /// The exact solver's bounds on values too small for it to give. They are no formulas to be scored.
    ceilings: Vec<&'a Row>,
}

impl<'a> Outline<'a> {
    pub fn new(results: &'a Results) -> Self {
        let with_rows = results.points.iter().filter(|point| !point.rows.is_empty());
        Self { results, sheets: with_rows.map(Sheet::new).collect() }
    }

    pub fn title(&self) -> &str {
        self.results.title.as_deref().unwrap_or("slotq results")
    }

    /// About `most` points spread over the sweep, and the first few that fail.
    pub fn sample(&self, most: usize) -> Vec<&Sheet<'a>> {
        let all: Vec<usize> = (0..self.sheets.len()).collect();
        let failing =
            all.iter().copied().filter(|&index| self.sheets[index].fails()).take(most.div_ceil(3));
        let chosen: BTreeSet<usize> = spread(&all, most).into_iter().chain(failing).collect();
        chosen.into_iter().map(|index| &self.sheets[index]).collect()
    }

    /// The quantities to follow along a sweep, the most telling first.
    pub fn followed(&self) -> Vec<Quantity> {
        let mut quantities: Vec<(_, Quantity)> = Vec::new();
        for sheet in self.sample(5) {
            for topic in &sheet.topics {
                for at in spread(&sheet.main_thresholds(topic), 3).into_iter().rev() {
                    let quantity = topic.quantity(at);
                    if quantities.iter().all(|(_, known)| *known != quantity) {
                        // One statistic of each leading metric comes before the second of any.
                        let is_repeat = quantities
                            .last()
                            .is_some_and(|(_, last)| topic.quantity(last.at) == *last);
                        let is_minor =
                            matches!(topic.statistic, Statistic::Variance | Statistic::Quantile);
                        let (is_unclaimed, _, rank, is_class) = interest(topic);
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

/// Sorts the topics that users care most about to the front.
pub(super) fn interest(topic: &Topic<'_>) -> (bool, bool, usize, bool) {
    let rank = LEADING
        .iter()
        .position(|&metric| metric == topic.metric)
        .unwrap_or(LEADING.len() + usize::from(is_input(topic.metric)));
    (
        topic.of_kind(Kind::Claim).next().is_none(),
        topic.formulas().next().is_none(),
        rank,
        topic.class.is_some(),
    )
}

/// Whether a metric counts packets in one slot, so that thresholds meant for the queue do not suit it.
pub(super) fn is_input(metric: Metric) -> bool {
    matches!(metric, Metric::Arrivals | Metric::Loss)
}

impl<'a> Sheet<'a> {
    fn new(point: &'a Point) -> Self {
        let (mut topics, mut ceilings) = (point.topics(), Vec::new());
        let exact = point.rows.iter().filter(|row| row.kind == Kind::Exact);
        let solvers: BTreeSet<&str> = exact.map(|row| row.method.as_str()).collect();
        for topic in &mut topics {
            let of_solver = topic.curves.extract_if(.., |curve| {
                curve.side == Some(Side::Upper) && solvers.contains(curve.method)
            });
            ceilings.extend(of_solver.flat_map(|curve| curve.rows));
        }
        topics.retain(|topic| !topic.curves.is_empty());
        Self { point, topics, ceilings }
    }

    pub fn ceiling(&self, topic: &Topic<'_>, at: Option<f64>) -> Option<&'a Row> {
        self.ceilings.iter().copied().find(|row| row.quantity == topic.quantity(at))
    }

    fn fails(&self) -> bool {
        self.point.scores.iter().any(|score| score.breach.is_some())
            || self
                .point
                .exceptions
                .iter()
                .any(|exception| exception.agreement >= Agreement::Doubtful)
    }

    pub fn topic(&self, quantity: &Quantity) -> Option<&Topic<'a>> {
        self.topics.iter().find(|topic| {
            topic.key() == (quantity.metric, quantity.class.as_deref(), quantity.statistic)
        })
    }

    /// Whether `topic` is more than background: the arrivals matter only if claimed, or if they are all there is.
    pub fn is_featured(&self, topic: &Topic<'_>) -> bool {
        !is_input(topic.metric)
            || topic.formulas().next().is_some()
            || self.topics.iter().all(|topic| is_input(topic.metric))
    }

    /// The values of `at` that belong in a table: those that the user asked for.
    pub fn main_thresholds(&self, topic: &Topic<'_>) -> Vec<Option<f64>> {
        let thresholds: Vec<Option<f64>> = match topic.statistic {
            Statistic::Mean | Statistic::Variance => vec![None],
            _ if !self.is_featured(topic) => Vec::new(),
            Statistic::Ccdf => self.point.at.iter().map(|&x| x as f64).map(Some).collect(),
            Statistic::Quantile => {
                let rows = topic.curves.iter().flat_map(|curve| &curve.rows);
                let levels: BTreeSet<u64> =
                    rows.filter_map(|row| row.quantity.at.map(f64::to_bits)).collect();
                levels.into_iter().rev().map(|bits| Some(f64::from_bits(bits))).collect()
            }
        };
        let has_row = |&at: &Option<f64>| {
            topic.curves.iter().any(|curve| curve.row(at).is_some())
                || self.ceiling(topic, at).is_some()
        };
        spread(&thresholds.into_iter().filter(has_row).collect::<Vec<_>>(), MOST_THRESHOLDS)
    }

    /// The estimate to show, and how it was judged. One that is in doubt is never hidden behind a better one.
    pub fn shown_estimate(
        &self,
        topic: &Topic<'a>,
        at: Option<f64>,
        is_judged: bool,
    ) -> Option<(&'a Row, Option<Agreement>)> {
        let best = topic.estimate(at)?;
        if !is_judged || topic.exact(at).is_none() {
            return Some((best, None));
        }
        let rows = topic.of_kind(Kind::Estimate).filter_map(|curve| curve.row(at));
        let in_doubt = rows.filter(|row| self.point.agreement(row) >= Agreement::Doubtful);
        let row = in_doubt.max_by_key(|row| self.point.agreement(row)).unwrap_or(best);
        Some((row, Some(self.point.agreement(row))))
    }
}
