//! The table of estimates and exact values.

use super::outline::{Outline, Sheet, interest};
use super::table::{Line, Table, Tone};
use super::text::shorten;
use crate::results::words::{brief, significant};
use crate::results::{Agreement, Metric, Row, Statistic, Status, Topic};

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
    match outline.sheets.as_slice() {
        [sheet] => of_point(&mut table, sheet, room, is_judged),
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
fn expendability(topic: &Topic<'_>, place: usize) -> usize {
    let by_place = match (topic.statistic, topic.class.is_some()) {
        (Statistic::Mean, false) => [0, 0, 0],
        (Statistic::Mean, true) => [1, 5, 6],
        (Statistic::Ccdf, false) => [0, 2, 7],
        (Statistic::Ccdf, true) => [4, 9, 10],
        (_, false) => [1, 3, 8],
        (_, true) => [9, 11, 11],
    };
    by_place[place.min(2)]
}

fn of_point(table: &mut Table, sheet: &Sheet<'_>, room: Room, is_judged: bool) {
    let mut topics: Vec<&Topic<'_>> = sheet.topics.iter().collect();
    let is_claimed =
        |metric| sheet.topics.iter().any(|topic| topic.metric == metric && !interest(topic).0);
    topics.sort_by_cached_key(|topic| (!is_claimed(topic.metric), interest(topic).2, topic.metric));

    let (mut classes, mut lines, mut place) = (Vec::new(), Vec::new(), 0);
    for topics in topics.chunk_by(|a, b| a.metric == b.metric) {
        for topic in topics {
            classes.extend(topic.class.filter(|class| !classes.contains(class)));
            let is_shown = |class| classes.iter().take(room.classes).any(|&own| own == class);
            if !topic.class.is_none_or(is_shown) {
                continue;
            }
            for at in sheet.main_thresholds(topic) {
                if let Some(line) = line(label(topic, at), sheet, topic, at, is_judged) {
                    lines.push((expendability(topic, place), *topic, line));
                }
            }
        }
        place += usize::from(topics[0].metric != Metric::LossRatio);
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

    let metrics: Vec<Metric> = lines.iter().map(|(_, topic, _)| topic.metric).collect();
    for (_, topic, line) in lines {
        let is_alone = metrics.iter().filter(|&&metric| metric == topic.metric).count() == 1;
        if is_alone && topic.statistic == Statistic::Mean {
            table.push(String::new(), Line { label: topic.quantity(None).to_string(), ..line });
        } else {
            table.push(topic.metric.to_string(), line);
        }
    }
}

/// A line's label under the heading of its metric.
fn label(topic: &Topic<'_>, at: Option<f64>) -> String {
    let at = brief(at.unwrap_or(0.0), 15);
    let statistic = match topic.statistic {
        Statistic::Ccdf => format!("P(X > {at})"),
        Statistic::Quantile => format!("upper {at} quantile"),
        other => other.name().into(),
    };
    match topic.class {
        Some(class) => format!("{}: {statistic}", shorten(class, 20)),
        None => statistic,
    }
}

fn of_sweep(table: &mut Table, outline: &Outline<'_>, room: Room, is_judged: bool) {
    let sheets = outline.sample(room.points);
    for quantity in outline.followed() {
        for sheet in &sheets {
            let label = sheet.point.label(&outline.results.swept);
            if let Some(line) = sheet
                .topic(&quantity)
                .and_then(|topic| line(label, sheet, topic, quantity.at, is_judged))
            {
                table.push(quantity.to_string(), line);
            }
        }
        if table.groups.len() > 1 && table.height() >= room.lines * 3 / 5 {
            break;
        }
    }
    let all = outline.sheets.len();
    let points = if sheets.len() < all {
        format!(" at {} of the {all} points", sheets.len())
    } else {
        String::new()
    };
    table.notes.push(format!("These are the main quantities{points}; --json and --out give all."));
}

fn line<'a>(
    label: String,
    sheet: &Sheet<'a>,
    topic: &Topic<'a>,
    at: Option<f64>,
    is_judged: bool,
) -> Option<Line> {
    let ceiling = || sheet.ceiling(topic, at).map(|row| format!("below {}", brief(row.value, 2)));
    let exact = topic.exact(at).map(|row| number(row, row.value, 6)).or_else(ceiling);
    let Some((estimate, agreement)) = sheet.shown_estimate(topic, at, is_judged) else {
        return Some(Line {
            label,
            cells: vec![String::new(), String::new(), exact?, String::new()],
            tone: Tone::Plain,
        });
    };
    // A trace too short for intervals still has its own averages.
    let is_bare = estimate.interval().is_none()
        && sheet.point.warnings.iter().any(|warning| warning.code == "trace_without_intervals");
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
        row.quantity.statistic == Statistic::Ccdf || row.quantity.metric == Metric::LossRatio;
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
