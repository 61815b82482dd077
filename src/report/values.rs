//! The table of estimates and exact values.

use super::outline::{Outline, Sheet};
use super::table::{Line, Table, Tone};
use crate::results::words::{brief, significant};
use crate::results::{Agreement, Metric, Row, Statistic, Status, Topic};

/// How much a table may hold.
#[derive(Debug, Clone, Copy)]
pub(super) struct Room {
    pub classes: usize,
    pub quantities: usize,
    pub points: usize,
    pub formulas: usize,
    /// Whether classes get their variances, and the tails of their contents.
    pub has_details: bool,
}

impl Room {
    pub const TERMINAL: Self =
        Self { classes: 4, quantities: 4, points: 12, formulas: 24, has_details: false };
    pub const PAGE: Self =
        Self { classes: 12, quantities: 12, points: 30, formulas: 200, has_details: true };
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
        (
            "unresolved",
            "unresolved: the run saw too few such events, so the interval only bounds the value.",
        ),
        (
            "unreliable",
            "unreliable: the estimate failed a diagnostic, so it has no interval and was not tested.",
        ),
        ("uncertain", "uncertain: the estimate is too imprecise to test the exact value."),
    ];
    let notes: Vec<String> = meanings
        .iter()
        .filter(|(word, _)| has(word))
        .map(|(_, meaning)| meaning.to_string())
        .collect();
    table.notes.extend(notes);
    table.finished()
}

fn of_point(table: &mut Table, sheet: &Sheet<'_>, room: Room, is_judged: bool) {
    let mut classes: Vec<&str> = Vec::new();
    for topic in &sheet.topics {
        if let Some(class) = topic.class {
            if !classes.contains(&class) {
                classes.push(class);
            }
            let is_main = topic.statistic == Statistic::Mean
                || (topic.metric.is_of_packets() && topic.statistic != Statistic::Variance);
            if !classes.iter().take(room.classes).any(|&shown| shown == class)
                || !(is_main || room.has_details)
            {
                continue;
            }
        }
        let heading = topic
            .class
            .map_or(topic.metric.to_string(), |class| format!("{} for {class}", topic.metric));
        for at in sheet.main_thresholds(topic) {
            let threshold = brief(at.unwrap_or(0.0), 15);
            let label = match topic.statistic {
                Statistic::Ccdf => format!("P(X > {threshold})"),
                Statistic::Quantile => format!("{threshold} quantile"),
                other => other.name().into(),
            };
            if let Some(line) = line(label, sheet, topic, at, is_judged) {
                table.push(heading.clone(), line);
            }
        }
    }
    if classes.len() > room.classes {
        table.notes.push(format!(
            "{} of the {} classes are shown; the JSON and CSV hold all.",
            room.classes,
            classes.len()
        ));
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
        if table.groups.len() >= room.quantities {
            break;
        }
    }
    let all = outline.sheets.len();
    let points = if sheets.len() < all {
        format!(" at {} of the {all} points", sheets.len())
    } else {
        String::new()
    };
    table.notes.push(format!("These are the main quantities{points}; the JSON and CSV hold all."));
}

fn line<'a>(
    label: String,
    sheet: &Sheet<'a>,
    topic: &Topic<'a>,
    at: Option<f64>,
    is_judged: bool,
) -> Option<Line> {
    let exact = topic.exact(at).map(|row| number(row, row.value, 6));
    let Some((estimate, agreement)) = sheet.shown_estimate(topic, at, is_judged) else {
        return Some(Line {
            label,
            cells: vec![String::new(), String::new(), exact?, String::new()],
            tone: Tone::Plain,
        });
    };
    let status = estimate.status.map(Status::name);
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
        _ if estimate.standard_error == Some(0.0) && status.is_none() => "certain".into(),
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
            significant(value, (2.0 - (1.0 - value).log10()).min(9.0) as usize)
        }
        _ => significant(value, digits),
    }
}
