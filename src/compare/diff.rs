//! Whether two results differ by more than chance.

use std::collections::BTreeMap;

use serde::Serialize;

use super::limits::{CurveLimits, Limits, Risk};
use crate::Error;
use crate::results::{Curve, Deviation, Kind, Point, Quantity, Results, Row, RowGroup, Statistic};

/// How a new result departs from an old one.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Diff {
    /// The pairs of rows that were held against each other.
    pub compared: usize,
    /// The pairs of estimates of which one was too imprecise for a sharp test.
    pub uncertain: usize,
    /// The rows that changed or went missing. Rows that only the new result has are no difference.
    pub differences: Vec<Difference>,
    /// The points of the old sweep for which the new one has no rows.
    pub missing_points: Vec<String>,
}

impl Diff {
    /// Whether anything differs.
    pub fn differs(&self) -> bool {
        !self.differences.is_empty() || !self.missing_points.is_empty()
    }
}

/// A row that changed or went missing.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// The values of the swept parameters, such as "rho = 0.8"; empty without a sweep.
    pub point: String,
    /// What the row is of.
    #[serde(flatten)]
    pub quantity: Quantity,
    /// Its kind.
    pub kind: Kind,
    /// Its method.
    pub method: String,
    /// The old value.
    pub old: f64,
    /// The new value; `None` if the row is missing.
    pub new: Option<f64>,
}

impl Difference {
    /// The new value beside the old one.
    pub(crate) fn change(&self) -> Option<Deviation> {
        self.new.map(|new| Deviation::new(self.quantity.at, new, self.old))
    }
}

/// Holds each row of `old` against the same row of `new`.
///
/// Estimates may differ by chance: two runs of one model are said to differ less than once in 100
/// times. All other rows may differ by `tolerance`, relatively.
///
/// # Errors
///
/// When the two have no row in common.
pub fn diff(old: &Results, new: &Results, tolerance: f64) -> Result<Diff, Error> {
    let risk = Risk::shared_by(old.points.iter().flat_map(|point| &point.rows));
    let has_rows = |point: &&Point| !point.rows.is_empty();
    // Without a sweep the label is empty, so two single points always meet, whatever their parameters.
    let mut swept = if old.points.len() > 1 || old.swept.len() > new.swept.len() {
        &old.swept
    } else {
        &new.swept
    }
    .clone();
    if old.points.len() == 1 && new.points.len() == 1 {
        swept.clear();
    }
    let mut partners: BTreeMap<String, Vec<&Point>> = BTreeMap::new();
    for point in new.points.iter().filter(has_rows) {
        partners.entry(point.label(&swept)).or_default().push(point);
    }
    let mut diff = Diff::default();
    for point in old.points.iter().filter(has_rows) {
        let label = point.label(&swept);
        let candidates = partners.get(&label).map_or(&[][..], Vec::as_slice);
        match candidates.iter().find(|other| other.params == point.params).or(candidates.first()) {
            Some(partner) => Meeting {
                risk: &risk,
                tolerance,
                label,
                old: Half::new(point),
                new: Half::new(partner),
            }
            .add_to(&mut diff),
            None => diff.missing_points.push(label),
        }
    }
    if diff.compared + diff.uncertain == 0 {
        return Err(Error::refused(
            "the two results have no row in common",
            "give two results of the same command, with the same metrics and sweep",
        ));
    }
    Ok(diff)
}

struct Half<'a> {
    point: &'a Point,
    groups: Vec<RowGroup<'a>>,
}

impl<'a> Half<'a> {
    fn new(point: &'a Point) -> Self {
        Self { point, groups: point.groups() }
    }
}

/// A point of the old result and its partner in the new one.
struct Meeting<'a> {
    risk: &'a Risk,
    tolerance: f64,
    label: String,
    old: Half<'a>,
    new: Half<'a>,
}

impl Meeting<'_> {
    fn add_to(&self, diff: &mut Diff) {
        for group in &self.old.groups {
            let other = self.new.groups.iter().find(|other| other.key() == group.key());
            for curve in &group.curves {
                let partner = other.and_then(|other| {
                    other.curves.iter().find(|partner| partner.key() == curve.key())
                });
                if curve.kind == Kind::Estimate {
                    self.add_estimates(diff, group, curve, partner);
                } else {
                    self.add_computed(diff, curve, partner);
                }
            }
        }
    }

    fn difference(&self, old: &Row, new: Option<&Row>) -> Difference {
        let (quantity, method) = (old.quantity.clone(), old.method.clone());
        Difference {
            point: self.label.clone(),
            quantity,
            kind: old.kind,
            method,
            old: old.value,
            new: new.map(|row| row.value),
        }
    }

    fn add_computed(&self, diff: &mut Diff, curve: &Curve<'_>, partner: Option<&Curve<'_>>) {
        for &old in &curve.rows {
            let new = partner.and_then(|partner| partner.row(old.quantity.at));
            let limits = Limits::around(old, self.tolerance);
            let differs = match new {
                Some(new) => !(limits.low..=limits.high).contains(&new.value),
                // A formula's curve may end where the simulation's does, which is a matter of chance.
                None => {
                    partner.is_none()
                        || old.kind == Kind::Exact
                        || old.quantity.statistic != Statistic::Ccdf
                }
            };
            diff.compared += usize::from(new.is_some());
            diff.differences.extend(differs.then(|| self.difference(old, new)));
        }
    }

    fn add_estimates(
        &self,
        diff: &mut Diff,
        group: &RowGroup<'_>,
        curve: &Curve<'_>,
        partner: Option<&Curve<'_>>,
    ) {
        let [of_old, of_new] = [&self.old, &self.new]
            .map(|half| CurveLimits::new(self.risk, half.point, &half.groups, group, curve));
        let Some(partner) = partner else {
            // A run that met no loss cannot estimate a loss period; that is no change of the model.
            let was_measured =
                |row: &&&Row| row.standard_error.is_some_and(|error| error < 0.05 * row.value);
            diff.differences
                .extend(curve.rows.iter().find(was_measured).map(|old| self.difference(old, None)));
            return;
        };
        for (old, new) in
            curve.rows.iter().filter_map(|&old| Some((old, partner.row(old.quantity.at)?)))
        {
            let (a, b) = ((old.value, of_old.limits(old)), (new.value, of_new.limits(new)));
            let ((low, below), (high, above)) = if a.0 <= b.0 { (a, b) } else { (b, a) };
            let (up, down) = ((below.high - low).max(0.0), (high - above.low).max(0.0));
            let is_sharp = below.is_sharp && above.is_sharp;
            // Independent errors add in squares; limits that are no standard errors add as they are.
            let has_errors = is_sharp && group.statistic != Statistic::Quantile;
            let chance = if has_errors { up.hypot(down) } else { up + down }
                + below.unseen.max(above.unseen);
            let differs = high - low > chance;
            *(if is_sharp || differs { &mut diff.compared } else { &mut diff.uncertain }) += 1;
            diff.differences.extend(differs.then(|| self.difference(old, Some(new))));
        }
    }
}
