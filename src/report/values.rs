//! The table of estimates and exact values.

use super::outline::{Outline, PointView, interest};
use super::table::{Line, Table, Tone};
use super::text::shorten;
use crate::results::words::{brief, significant};
use crate::results::{Agreement, Metric, Row, RowGroup, Statistic, Status};

/// How much a table may hold. What fails is shown beyond these limits.
#[derive(Debug, Clone, Copy)]
pub(super) struct Room {
    pub classes: usize,
    /// Lines of values, headings included.
    pub lines: usize,
    pub points: usize,
    /// Once the table of formulas has so many lines, it takes no further quantity.
    pub formulas: usize,
}

impl Room {
    pub const TERMINAL: Self = Self { classes: 4, lines: 26, points: 12, formulas: 7 };
    pub const PAGE: Self = Self { classes: 12, lines: 200, points: 30, formulas: 100 };
}

pub(super) fn table(outline: &Outline<'_>, room: Room) -> Option<Table> {
    let mut table = Table::new("Values", &["estimate", "95% interval", "exact", "verdict"]);
    let is_judged = outline.results.verdict.is_some();
    match outline.views.as_slice() {
        [view] => of_point(&mut table, view, room, is_judged),
        _ => of_sweep(&mut table, outline, room, is_judged),
    }
    let has =
        |word: &str| table.lines().any(|line| line.cells.iter().any(|cell| cell.contains(word)));
    let meanings = [
        ("unresolved", "unresolved: seen too seldom; the interval only bounds the value."),
        (
            "unreliable",
            "unreliable: failed a diagnostic, so it has no interval and was not tested.",
        ),
        ("uncertain", "uncertain: too imprecise to test the exact value."),
    ];
    let notes: Vec<String> = meanings
        .iter()
        .filter(|(word, _)| has(word))
        .map(|(_, meaning)| meaning.to_string())
        .collect();
    table.notes.extend(notes);
    table.finished()
}

/// When a line gives way to others, from 0 for never. `place` is its metric's among those with a tail.
fn expendability(group: &RowGroup<'_>, place: usize) -> usize {
    let by_place = match (group.statistic, group.class.is_some()) {
        (Statistic::Mean, false) => [0, 0, 0],
        (Statistic::Mean, true) => [1, 5, 6],
        (Statistic::Ccdf, false) => [0, 2, 7],
        (Statistic::Ccdf, true) => [4, 9, 10],
        (_, false) => [1, 3, 8],
        (_, true) => [9, 11, 11],
    };
    by_place[place.min(2)]
}

fn of_point(table: &mut Table, view: &PointView<'_>, room: Room, is_judged: bool) {
    let mut groups: Vec<&RowGroup<'_>> = view.groups.iter().collect();
    let is_claimed =
        |metric| view.groups.iter().any(|group| group.metric == metric && !interest(group).0);
    groups.sort_by_cached_key(|group| (!is_claimed(group.metric), interest(group).2, group.metric));

    let (mut classes, mut lines, mut place) = (Vec::new(), Vec::new(), 0);
    for groups in groups.chunk_by(|a, b| a.metric == b.metric) {
        for group in groups {
            classes.extend(group.class.filter(|class| !classes.contains(class)));
            let is_shown = |class| classes.iter().take(room.classes).any(|&own| own == class);
            if !group.class.is_none_or(is_shown) {
                continue;
            }
            for at in view.main_thresholds(group) {
                if let Some(line) = line(label(group, at), view, group, at, is_judged) {
                    lines.push((expendability(group, place), *group, line));
                }
            }
        }
        place += usize::from(!groups[0].metric.has_only_mean());
    }

    let height = |level: usize| {
        let kept: Vec<_> = lines.iter().filter(|(own, ..)| *own <= level).collect();
        let groups = kept.chunk_by(|a, b| a.1.metric == b.1.metric);
        kept.len() + groups.filter(|group| group.len() > 1).count()
    };
    let levels = lines.iter().map(|(level, ..)| *level);
    let level = levels.filter(|&level| height(level) <= room.lines).max().unwrap_or(0);
    let all = lines.len();
    lines.retain(|(own, ..)| *own <= level);
    if lines.len() < all || classes.len() > room.classes {
        table.notes.push("These are the main rows; --json and --out give all.".into());
    }

    let metrics: Vec<Metric> = lines.iter().map(|(_, group, _)| group.metric).collect();
    for (_, group, line) in lines {
        let is_alone = metrics.iter().filter(|&&metric| metric == group.metric).count() == 1;
        if is_alone && group.statistic == Statistic::Mean {
            table.push(String::new(), Line { label: group.quantity(None).to_string(), ..line });
        } else {
            table.push(group.metric.to_string(), line);
        }
    }
}

/// A line's label under the heading of its metric.
fn label(group: &RowGroup<'_>, at: Option<f64>) -> String {
    let at = brief(at.unwrap_or(0.0), 15);
    let statistic = match group.statistic {
        Statistic::Ccdf => format!("P(X > {at})"),
        Statistic::Quantile => format!("upper {at} quantile"),
        other => other.name().into(),
    };
    match group.class {
        Some(class) => format!("{}: {statistic}", shorten(class, 20)),
        None => statistic,
    }
}

fn of_sweep(table: &mut Table, outline: &Outline<'_>, room: Room, is_judged: bool) {
    let views = outline.sample(room.points);
    for quantity in outline.followed() {
        for view in &views {
            let label = view.point.label(&outline.results.swept);
            if let Some(line) = view
                .group(&quantity)
                .and_then(|group| line(label, view, group, quantity.at, is_judged))
            {
                table.push(quantity.to_string(), line);
            }
        }
        if table.groups.len() > 1 && table.height() >= room.lines * 3 / 5 {
            break;
        }
    }
    let all = outline.views.len();
    let points = if views.len() < all {
        format!(" at {} of the {all} points", views.len())
    } else {
        String::new()
    };
    table.notes.push(format!("These are the main quantities{points}; --json and --out give all."));
}

fn line<'a>(
    label: String,
    view: &PointView<'a>,
    group: &RowGroup<'a>,
    at: Option<f64>,
    is_judged: bool,
) -> Option<Line> {
    let ceiling = || view.ceiling(group, at).map(|row| format!("below {}", brief(row.value, 2)));
    let exact = group.exact(at).map(|row| number(row, row.value, 6)).or_else(ceiling);
    let Some((estimate, agreement)) = view.shown_estimate(group, at, is_judged) else {
        return Some(Line {
            label,
            cells: vec![String::new(), String::new(), exact?, String::new()],
            tone: Tone::Plain,
        });
    };
    // A trace too short for intervals still has its own averages.
    let is_bare = estimate.interval().is_none()
        && view.point.warnings.iter().any(|warning| warning.code == "trace_without_intervals");
    let status = estimate.status.filter(|_| !is_bare).map(Status::name);
    let verdict = match agreement {
        Some(Agreement::Disagrees) => "DISAGREES",
        Some(agreement) if agreement != Agreement::Uncertain || status.is_none() => {
            agreement.name()
        }
        _ => "",
    };
    let digits = digits(estimate);
    let end = |value: f64| number(estimate, value, if status.is_some() { 2 } else { digits });
    let interval = match (estimate.low, estimate.high) {
        _ if is_bare => "none".into(),
        _ if estimate.standard_error == Some(0.0) && status.is_none() => "certain".into(),
        (Some(low), Some(high)) if low == high => end(low),
        (Some(low), Some(high)) if low > 0.0 || status.is_none() => {
            format!("{} to {}", end(low), end(high))
        }
        (_, Some(high)) => format!("below {}", end(high)),
        (Some(low), None) if low > 0.0 => format!("above {}", end(low)),
        _ => String::new(),
    };
    let value = status.map_or_else(|| number(estimate, estimate.value, digits), str::to_owned);
    let cells = vec![value, interval, exact.unwrap_or_default(), verdict.into()];
    Some(Line { label, cells, tone: agreement.map_or(Tone::Plain, Tone::of) })
}

/// Enough digits to show the first two of the interval's half-width, and no more.
fn digits(estimate: &Row) -> usize {
    match estimate.interval().filter(|&(low, high)| high > low && estimate.value > 0.0) {
        Some((low, high)) => (estimate.value.log10().floor() - ((high - low) / 2.0).log10().floor()
            + 2.0)
            .clamp(2.0, 7.0) as usize,
        None => 6,
    }
}

/// `value`, which belongs to `row`; whole numbers that are meant as such get no decimals.
pub(super) fn number(row: &Row, value: f64, digits: usize) -> String {
    let is_count = row.quantity.statistic == Statistic::Quantile && value.fract() == 0.0;
    let is_probability =
        row.quantity.statistic == Statistic::Ccdf || row.quantity.metric.is_ratio();
    match () {
        _ if is_count || value == 1.0 => brief(value, 15),
        // A bound such as 0.9999997 would otherwise read 1.0.
        _ if is_probability && digits < 6 && value > 0.9 && value < 1.0 => {
            significant(value, digits.max((2.0 - (1.0 - value).log10()).min(9.0) as usize))
        }
        _ => significant(value, digits),
    }
}

#[cfg(test)]
mod tests {
    use crate::results::{Kind, Metric, Quantity, Row};

    #[test]
    fn a_probability_near_one_gains_digits_and_never_loses_any() {
        let row = Row::new(Quantity::ccdf(Metric::Delay, 0), Kind::Estimate, "simulation", 0.9);
        let written = [0.90123, 0.999_999_7].map(|value| super::number(&row, value, 4));
        assert_eq!(written, ["0.9012", "0.99999970"]);
    }
}
