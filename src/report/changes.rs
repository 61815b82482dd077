//! The table of the differences between two results.

use std::collections::BTreeMap;

use super::table::{Line, Table, Tone};
use crate::compare::{Diff, Difference};
use crate::results::Kind;
use crate::results::words::{brief, count};

const MOST_CURVES: usize = 30;

/// The row that changed most in each curve that changed.
pub(super) fn table(diff: &Diff) -> Option<Table> {
    let mut curves: BTreeMap<_, Vec<&Difference>> = BTreeMap::new();
    for difference in &diff.differences {
        let (metric, class, statistic, _) = difference.quantity.key();
        curves
            .entry((difference.kind, &difference.method, metric, class, statistic))
            .or_default()
            .push(difference);
    }
    let mut table = Table::new("Differences", &["old", "new", "change", "rows"]);
    let size =
        |difference: &Difference| difference.change().map_or(f64::INFINITY, |change| change.size());
    for rows in curves.values().take(MOST_CURVES) {
        let worst = rows.iter().rev().max_by(|a, b| size(a).total_cmp(&size(b)))?;
        let digits = if worst.kind == Kind::Estimate { 6 } else { 9 };
        let cells = vec![
            brief(worst.old, digits),
            worst.new.map_or("missing".into(), |new| brief(new, digits)),
            worst.change().map(|change| change.to_string()).unwrap_or_default(),
            rows.len().to_string(),
        ];
        let label = if worst.point.is_empty() {
            worst.quantity.to_string()
        } else {
            format!("{} at {}", worst.quantity, worst.point)
        };
        table.push(
            format!("{} ({})", worst.method, worst.kind.name()),
            Line { label, cells, tone: Tone::Plain },
        );
    }
    if curves.len() > MOST_CURVES || curves.values().any(|rows| rows.len() > 1) {
        table
            .notes
            .push("Each line is the largest change of its curve; --json lists every row.".into());
    }
    table.finished()
}

pub(super) fn summary(diff: &Diff) -> String {
    let missing = diff.differences.iter().filter(|difference| difference.new.is_none()).count();
    let (changed, compared) = (diff.differences.len() - missing, count(diff.compared, "row"));
    let mut summary = match changed {
        0 => format!("No difference beyond chance or the tolerance in {compared}."),
        _ => format!("{changed} of {compared} changed by more than chance or the tolerance."),
    };
    if missing > 0 {
        summary += &format!(" The new result lacks {}.", count(missing, "row"));
    }
    if let Some(first) = diff.missing_points.first() {
        summary += &format!(
            " The new result lacks {}, the first at {first}.",
            count(diff.missing_points.len(), "point")
        );
    }
    if diff.uncertain > 0 {
        summary += &format!(" Too imprecise to tell: {}.", count(diff.uncertain, "estimate"));
    }
    summary
}
