//! Scores approximations, bounds and claims against the exact values, or else the simulation.

use super::limits::{CurveLimits, Limits, Risk};
use crate::results::{
    Curve, Deviation, Kind, Lean, Metric, Point, Row, RowGroup, Score, Side, Statistic, Stretch,
};

/// A formula's row beside what is known of the true value.
struct Trial<'a> {
    row: &'a Row,
    reference: &'a Row,
    limits: Limits,
}

pub(super) fn scores(risk: &Risk, point: &Point, groups: &[RowGroup<'_>]) -> Vec<Score> {
    let mut scores = Vec::new();
    for group in groups.iter().filter(|group| group.formulas().next().is_some()) {
        let curve_limits = |curve: &Curve<'_>| {
            (curve.method.to_owned(), CurveLimits::new(risk, point, groups, group, curve))
        };
        let by_method: Vec<(String, CurveLimits<'_>)> =
            group.of_kind(Kind::Estimate).map(curve_limits).collect();
        let trial = |&row: &_| {
            let row: &Row = row;
            if let Some(reference) = group.exact(row.quantity.at) {
                return Some(Trial { row, reference, limits: Limits::of_exact(reference) });
            }
            let reference = group.estimate(row.quantity.at)?;
            let (_, curve_limits) =
                by_method.iter().find(|(method, _)| *method == reference.method)?;
            Some(Trial { row, reference, limits: curve_limits.limits(reference) })
        };
        for curve in group.formulas() {
            let trials: Vec<Trial<'_>> = curve.rows.iter().filter_map(trial).collect();
            scores.extend(score(group, curve, &trials));
        }
    }
    scores
}

fn score(group: &RowGroup<'_>, curve: &Curve<'_>, trials: &[Trial<'_>]) -> Option<Score> {
    let has_exact = trials.iter().any(|trial| trial.reference.kind == Kind::Exact);
    let against = if has_exact { Kind::Exact } else { Kind::Estimate };
    let is_scored = |trial: &&Trial<'_>| {
        trial.reference.kind == against && (trial.limits.is_sharp || trial.is_breach())
    };
    let scored: Vec<&Trial<'_>> = trials.iter().filter(is_scored).collect();
    // Noise would make the least precise estimate the worst; so rank by the error that is beyond doubt.
    let by_error = |a: &&Trial<'_>, b: &&Trial<'_>| {
        a.rank().partial_cmp(&b.rank()).unwrap_or(std::cmp::Ordering::Equal)
    };
    let stretch = |share| stretch(&scored, share).filter(|_| group.statistic == Statistic::Ccdf);
    Some(Score {
        metric: group.metric,
        class: group.class.map(str::to_owned),
        statistic: group.statistic,
        kind: curve.kind,
        method: curve.method.to_owned(),
        side: curve.side,
        tolerance: curve.rows[0].tolerance,
        against,
        compared: scored.len(),
        worst: scored.iter().copied().max_by(by_error)?.deviation(),
        last: scored.last()?.deviation(),
        lean: scored.iter().map(|trial| trial.lean()).fold(Lean::Neither, Lean::and),
        within_1_percent: stretch(0.01),
        within_10_percent: stretch(0.1),
        breach: trials
            .iter()
            .filter(|trial| trial.is_breach())
            .max_by(by_error)
            .map(Trial::deviation),
    })
}

impl Trial<'_> {
    fn deviation(&self) -> Deviation {
        Deviation::new(self.row.quantity.at, self.row.value, self.reference.value)
    }

    /// The error that is beyond doubt; then, among rows without any, the precision of the reference.
    fn rank(&self) -> (f64, f64) {
        let nearest = self.row.value.max(self.limits.least()).min(self.limits.most());
        let width =
            (self.limits.high - self.limits.low) / self.reference.value.max(f64::MIN_POSITIVE);
        (Deviation::new(None, self.row.value, nearest).size(), -width)
    }

    fn is_above(&self, share: f64) -> bool {
        self.row.value > (1.0 + share) * self.limits.most()
    }

    fn is_below(&self, share: f64) -> bool {
        let least = self.limits.least();
        self.row.value < least - share * least.abs()
    }

    fn is_shown_outside(&self, share: f64) -> bool {
        self.is_above(share) || self.is_below(share)
    }

    /// Whether it is within `share` of the exact value, or of both ends of the estimate's interval.
    fn is_shown_within(&self, share: f64) -> bool {
        match self.reference.interval().filter(|_| self.reference.kind == Kind::Estimate) {
            Some((low, high)) => {
                ((1.0 - share) * high..=(1.0 + share) * low).contains(&self.row.value)
            }
            None => !self.is_shown_outside(share),
        }
    }

    fn is_breach(&self) -> bool {
        let is_broken = match self.row.side {
            Some(Side::Upper) => self.is_below(0.0),
            Some(Side::Lower) => self.is_above(0.0),
            None => false,
        };
        is_broken || self.row.tolerance.is_some_and(|tolerance| self.is_shown_outside(tolerance))
    }

    fn lean(&self) -> Lean {
        let more_is_worse = self.row.quantity.metric != Metric::LossFreePeriod
            || self.row.quantity.statistic == Statistic::Variance;
        match (self.is_above(0.0), self.is_below(0.0)) {
            (false, false) => Lean::Neither,
            (is_above, _) if is_above == more_is_worse => Lean::Safe,
            _ => Lean::Optimistic,
        }
    }
}

/// The thresholds at which a formula is within `share`: those after its last miss, or if it misses at
/// the end, the longest run between two misses.
fn stretch(trials: &[&Trial<'_>], share: f64) -> Option<Stretch> {
    let shown = |run: &[&Trial<'_>]| {
        let mut within = run
            .iter()
            .filter(|trial| trial.is_shown_within(share))
            .filter_map(|trial| trial.row.quantity.at);
        let from = within.next()?;
        Some(Stretch { from, to: Some(within.next_back().unwrap_or(from)) })
    };
    let runs = || trials.split(|trial| trial.is_shown_outside(share));
    match runs().next_back().and_then(shown) {
        Some(last) if trials[0].reference.kind == Kind::Exact => Some(Stretch { to: None, ..last }),
        Some(last) => Some(last),
        None => runs()
            .filter_map(shown)
            .max_by_key(|stretch| (stretch.to.unwrap_or(0.0) - stretch.from) as u64),
    }
}
