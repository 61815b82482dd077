//! A point's rows, grouped so that those which can be compared lie together.

use std::collections::BTreeMap;

use super::{Agreement, Kind, Metric, Point, Quantity, Row, Side, Statistic};

/// All that a point holds on one statistic of one metric and class.
#[derive(Debug)]
pub(crate) struct RowGroup<'a> {
    pub metric: Metric,
    pub class: Option<&'a str>,
    pub statistic: Statistic,
    /// In the order of their first rows.
    pub curves: Vec<Curve<'a>>,
}

/// The rows of one method on one group. A mean or a variance has a single row.
#[derive(Debug)]
pub(crate) struct Curve<'a> {
    pub kind: Kind,
    pub method: &'a str,
    pub side: Option<Side>,
    /// In the order of `at`; never empty.
    pub rows: Vec<&'a Row>,
}

fn order(at: Option<f64>) -> Option<u64> {
    at.map(f64::to_bits)
}

impl<'a> Curve<'a> {
    pub fn row(&self, at: Option<f64>) -> Option<&'a Row> {
        let found = self.rows.binary_search_by_key(&order(at), |row| order(row.quantity.at));
        found.ok().map(|index| self.rows[index])
    }

    /// What tells it from the other curves of its group.
    pub fn key(&self) -> (Kind, &'a str, Option<Side>) {
        (self.kind, self.method, self.side)
    }
}

impl<'a> RowGroup<'a> {
    /// What tells it from the other groups of its point.
    pub fn key(&self) -> (Metric, Option<&'a str>, Statistic) {
        (self.metric, self.class, self.statistic)
    }

    pub fn quantity(&self, at: Option<f64>) -> Quantity {
        Quantity { at, ..self.curves[0].rows[0].quantity.clone() }
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Curve<'a>> {
        self.curves.iter().filter(move |curve| curve.kind == kind)
    }

    /// The claims, then the approximations and bounds.
    pub fn formulas(&self) -> impl Iterator<Item = &Curve<'a>> {
        self.of_kind(Kind::Claim)
            .chain(self.of_kind(Kind::Approximation))
            .chain(self.of_kind(Kind::Bound))
    }

    pub fn exact(&self, at: Option<f64>) -> Option<&'a Row> {
        self.of_kind(Kind::Exact).find_map(|curve| curve.row(at))
    }

    /// The estimate with the narrowest ordinary interval, or else the tightest bound.
    pub fn estimate(&self, at: Option<f64>) -> Option<&'a Row> {
        let width = |row: &Row| row.interval().map_or(f64::INFINITY, |(low, high)| high - low);
        let rows = self.of_kind(Kind::Estimate).filter_map(|curve| curve.row(at));
        rows.min_by(|a, b| {
            a.status.is_some().cmp(&b.status.is_some()).then(width(a).total_cmp(&width(b)))
        })
    }

    /// What a formula is held against: the exact value, or else a resolved estimate.
    pub fn reference(&self, at: Option<f64>) -> Option<&'a Row> {
        self.exact(at).or_else(|| self.estimate(at).filter(|row| row.status.is_none()))
    }
}

impl Row {
    /// `low` and `high`, if it has both.
    pub(crate) fn interval(&self) -> Option<(f64, f64)> {
        self.low.zip(self.high)
    }

    /// How an estimate stands to its exact value, unless an [`Exception`](super::Exception) says otherwise.
    pub(crate) fn usual_agreement(&self) -> Agreement {
        if self.status.is_none() { Agreement::Agrees } else { Agreement::Uncertain }
    }
}

impl Point {
    /// The rows by metric, class (all packets first, then as the model lists them) and statistic.
    pub(crate) fn groups(&self) -> Vec<RowGroup<'_>> {
        let mut by_key: BTreeMap<_, Vec<Curve<'_>>> = BTreeMap::new();
        for row in &self.rows {
            let (metric, class, statistic, _) = row.quantity.key();
            let curves = by_key.entry((metric, class, statistic)).or_default();
            match curves
                .iter_mut()
                .find(|curve| curve.key() == (row.kind, row.method.as_str(), row.side))
            {
                Some(curve) => curve.rows.push(row),
                None => curves.push(Curve {
                    kind: row.kind,
                    method: &row.method,
                    side: row.side,
                    rows: vec![row],
                }),
            }
        }
        let mut groups = Vec::new();
        for ((metric, class, statistic), mut curves) in by_key {
            curves
                .iter_mut()
                .for_each(|curve| curve.rows.sort_by_key(|row| order(row.quantity.at)));
            groups.push(RowGroup { metric, class, statistic, curves });
        }
        let classes = self.model.as_ref().map_or(&[][..], |model| &model.classes);
        groups.sort_by_cached_key(|group| {
            (group.metric, group.class.map(|class| classes.iter().position(|name| name == class)))
        });
        groups
    }

    /// How `estimate`, which has an exact value, was judged.
    pub(crate) fn agreement(&self, estimate: &Row) -> Agreement {
        let mut exceptions = self.exceptions.iter();
        let listed = exceptions.find(|listed| {
            listed.quantity == estimate.quantity && listed.method == estimate.method
        });
        listed.map_or(estimate.usual_agreement(), |listed| listed.agreement)
    }
}
