//! The table of approximations, bounds and claims.

use super::outline::{Outline, Sheet, interest};
use super::table::{Line, Table, Tone};
use super::values::{Room, number};
use crate::results::words::{brief, count};
use crate::results::{
    Curve, Deviation, Kind, Lean, Metric, Quantity, Row, Score, Side, Statistic, Stretch, Topic,
};

const TITLE: &str = "Approximations, bounds and claims";

/// Where no threshold was asked for, formulas are quoted at a tail of this size.
const TYPICAL_TAIL: f64 = 1e-6;

pub(super) fn tables(outline: &Outline<'_>, room: Room) -> Vec<Table> {
    let tables = match outline.sheets.as_slice() {
        [sheet] => vec![of_point(sheet, room)],
        _ => vec![of_sweep(outline, room), unscored_along_sweep(outline, room)],
    };
    tables.into_iter().filter_map(Table::finished).collect()
}

/// A formula's name, with its kind where the name does not tell.
pub(super) fn name(kind: Kind, method: &str, side: Option<Side>) -> String {
    match (kind, side) {
        (Kind::Claim, _) => format!("claim: {method}"),
        (_, Some(Side::Upper)) if !method.contains("upper") => format!("{method} (upper)"),
        (_, Some(Side::Lower)) if !method.contains("lower") => format!("{method} (lower)"),
        _ => method.to_owned(),
    }
}

fn score_of<'a>(sheet: &Sheet<'a>, topic: &Topic<'_>, curve: &Curve<'_>) -> Option<&'a Score> {
    sheet.point.scores.iter().find(|score| {
        (score.metric, score.class.as_deref(), score.statistic) == topic.key()
            && (score.kind, score.method.as_str(), score.side) == curve.key()
    })
}

fn lean(lean: Lean, score: &Score, is_breached: bool) -> (String, Tone) {
    let (word, tone) = match lean {
        _ if is_breached => (if score.kind == Kind::Claim { "FAILS" } else { "BROKEN" }, Tone::Bad),
        Lean::Neither if score.against == Kind::Estimate => ("within noise", Tone::Plain),
        Lean::Neither => ("matches", Tone::Good),
        _ if score.kind == Kind::Bound => ("holds", Tone::Plain),
        Lean::Safe => ("safe", Tone::Plain),
        Lean::Optimistic => ("optimistic", Tone::Doubtful),
        Lean::Mixed => ("mixed", Tone::Plain),
    };
    (word.into(), tone)
}

/// The heading's words on what the formulas are held against.
fn beside(reference: &Row) -> String {
    let short = |value| number(reference, value, 4);
    match reference.interval().filter(|_| reference.kind == Kind::Estimate) {
        Some((low, high)) => {
            format!(": simulated {} ({} to {})", short(reference.value), short(low), short(high))
        }
        None => format!(": exact {}", number(reference, reference.value, 6)),
    }
}

/// The values of `at` at which to quote the formulas of `topic`.
fn quoted(sheet: &Sheet<'_>, topic: &Topic<'_>) -> Vec<Option<f64>> {
    let mut asked = sheet.main_thresholds(topic);
    asked.retain(|&at| topic.formulas().any(|curve| curve.row(at).is_some()));
    if let Some(&at) =
        asked.iter().rfind(|&&at| topic.reference(at).is_some_and(|row| row.value > 0.0))
    {
        return vec![at];
    }
    let rows = || topic.formulas().take(1).flat_map(|curve| &curve.rows);
    let referenced: Vec<_> = rows()
        .filter_map(|row| topic.reference(row.quantity.at))
        .filter(|row| row.value > 0.0)
        .collect();
    if referenced.is_empty() && !asked.is_empty() {
        return asked;
    }
    let rows = if referenced.is_empty() { rows().copied().collect() } else { referenced };
    rows.iter()
        .find(|row| row.value < TYPICAL_TAIL)
        .or(rows.last())
        .map(|row| row.quantity.at)
        .into_iter()
        .collect()
}

/// Claims first, then each metric's tail and mean, and the minor statistics last.
fn order(topic: &Topic<'_>) -> (bool, bool, bool, usize, Metric, bool) {
    let (is_unclaimed, _, rank, is_class) = interest(topic);
    let is_minor = matches!(topic.statistic, Statistic::Variance | Statistic::Quantile);
    (is_unclaimed, is_minor, is_class, rank, topic.metric, topic.statistic != Statistic::Ccdf)
}

/// Claims and broken bounds get as much room in the terminal as on the page.
fn is_full(table: &Table, room: Room, is_at_stake: bool) -> bool {
    table.lines().count() >= if is_at_stake { Room::PAGE.formulas } else { room.formulas }
}

fn of_point(sheet: &Sheet<'_>, room: Room) -> Table {
    let mut table =
        Table::new(TITLE, &["value", "error", "worst", "within 10%", "within 1%", "side"]);
    let mut topics: Vec<&Topic<'_>> =
        sheet.topics.iter().filter(|topic| topic.formulas().next().is_some()).collect();
    let is_breached = |topic: &Topic<'_>| {
        let mut scores = topic.formulas().filter_map(|curve| score_of(sheet, topic, curve));
        scores.any(|score| score.breach.is_some())
    };
    topics.sort_by_key(|topic| (!is_breached(topic), order(topic)));
    let mut omitted = 0;
    for topic in topics {
        let is_at_stake = is_breached(topic) || topic.of_kind(Kind::Claim).next().is_some();
        if is_full(&table, room, is_at_stake) {
            omitted += topic.formulas().count();
            continue;
        }
        for at in quoted(sheet, topic) {
            let reference = topic.reference(at);
            let heading =
                format!("{}{}", topic.quantity(at), reference.map(beside).unwrap_or_default());
            for curve in topic.formulas() {
                let (row, score) = (curve.row(at), score_of(sheet, topic, curve));
                let error = row
                    .zip(reference)
                    .map(|(row, reference)| Deviation::new(at, row.value, reference.value));
                let of_curve = score.filter(|_| topic.statistic == Statistic::Ccdf);
                let (side, tone) = score.map_or((String::new(), Tone::Plain), |score| {
                    lean(score.lean, score, score.breach.is_some())
                });
                let cells = [
                    row.map(|row| number(row, row.value, 6)),
                    error.map(|error| error.to_string()),
                    score.filter(|score| score.compared > 1).map(|score| score.worst.to_string()),
                    of_curve.map(|score| stretch(score.within_10_percent, score.against)),
                    of_curve.map(|score| stretch(score.within_1_percent, score.against)),
                    Some(side),
                ];
                if row.is_some() || score.is_some() {
                    let label = name(curve.kind, curve.method, curve.side);
                    table.push(
                        heading.clone(),
                        Line { label, cells: cells.map(Option::unwrap_or_default).into(), tone },
                    );
                }
            }
        }
    }
    let of_tails = || sheet.point.scores.iter().filter(|score| score.statistic == Statistic::Ccdf);
    if of_tails().next().is_some() {
        table.notes.push("The columns after \"error\" cover the whole curve.".into());
    }
    if of_tails().any(|score| score.against == Kind::Estimate) {
        table.notes.push("Against a simulation they count only what is beyond chance.".into());
    }
    note_omitted(&mut table, omitted);
    table
}

fn stretch(stretch: Option<Stretch>, against: Kind) -> String {
    match stretch {
        Some(Stretch { from, to: None }) => format!("from {}", brief(from, 15)),
        Some(Stretch { from, to: Some(to) }) if to == from => format!("at {}", brief(from, 15)),
        Some(Stretch { from, to: Some(to) }) => format!("{} to {}", brief(from, 15), brief(to, 15)),
        None if against == Kind::Exact => "nowhere".into(),
        None => "not shown".into(),
    }
}

fn note_omitted(table: &mut Table, omitted: usize) {
    if omitted > 0 {
        table.notes.push(format!("--json gives {}.", count(omitted, "more score")));
    }
}

/// A formula's score at one point of a sweep, and its relative error at the quoted threshold.
type Trial<'a> = (&'a Sheet<'a>, &'a Score, Option<f64>);

/// One line for each formula, over all points.
fn of_sweep(outline: &Outline<'_>, room: Room) -> Table {
    let mut table = Table::new(TITLE, &["worst", "at", "within 10%", "within 1%", "side"]);
    let mut groups: Vec<(_, Vec<Trial<'_>>)> = Vec::new();
    for sheet in &outline.sheets {
        for topic in &sheet.topics {
            for (curve, score) in
                topic.formulas().filter_map(|curve| Some((curve, score_of(sheet, topic, curve)?)))
            {
                let key = ((order(topic), topic.key()), curve.key());
                let error = quoted(sheet, topic).pop().and_then(|at| {
                    Deviation::new(at, curve.row(at)?.value, topic.reference(at)?.value).error
                });
                match groups.iter_mut().find(|(known, _)| *known == key) {
                    Some((_, scores)) => scores.push((sheet, score, error)),
                    None => groups.push((key, vec![(sheet, score, error)])),
                }
            }
        }
    }
    groups.sort_by_key(|((topic, _), _)| *topic);
    let mut omitted = 0;
    let mut last_shown = None;
    for ((topic, (kind, ..)), scores) in &groups {
        let is_breached = scores.iter().any(|(_, score, _)| score.breach.is_some());
        let worst = scores.iter().max_by(|a, b| a.1.worst.size().total_cmp(&b.1.worst.size()));
        let has_room = last_shown == Some(topic)
            || !is_full(&table, room, is_breached || *kind == Kind::Claim);
        let Some((sheet, score, _)) = worst.filter(|_| has_room) else {
            omitted += 1;
            continue;
        };
        last_shown = Some(topic);
        let within = |share: f64| {
            let close =
                scores.iter().filter(|(.., error)| error.is_some_and(|error| error.abs() <= share));
            format!("{} of {}", close.count(), scores.len())
        };
        let overall = scores.iter().map(|(_, score, _)| score.lean).fold(Lean::Neither, Lean::and);
        let (side, tone) = lean(overall, score, is_breached);
        let place = outline
            .results
            .swept
            .iter()
            .filter(|_| overall != Lean::Neither)
            .filter_map(|name| sheet.point.params.get(name))
            .map(|&value| brief(value, 4));
        let cells = vec![
            score.worst.to_string(),
            place.collect::<Vec<_>>().join(", "),
            within(0.1),
            within(0.01),
            side,
        ];
        let quantity = Quantity {
            metric: score.metric,
            class: score.class.clone(),
            statistic: score.statistic,
            at: None,
        };
        table.push(
            quantity.to_string(),
            Line { label: name(score.kind, &score.method, score.side), cells, tone },
        );
    }
    table.columns[1] = format!("at {}", outline.results.swept.join(", "));
    table
        .notes
        .push("\"Within\" counts the points of the sweep; a tail counts at the last of `at`, or else near 1e-6.".into());
    note_omitted(&mut table, omitted);
    table
}

/// The formulas' own values, where a sweep has nothing else to show for a quantity.
fn unscored_along_sweep(outline: &Outline<'_>, room: Room) -> Table {
    let mut table = Table::new("Formulas with no value to be held against", &["value"]);
    let sheets = outline.sample(room.points);
    for quantity in outline.followed() {
        let topics = || sheets.iter().filter_map(|sheet| Some((sheet, sheet.topic(&quantity)?)));
        let unscored = || topics().filter(|(_, topic)| topic.reference(quantity.at).is_none());
        if topics().any(|(_, topic)| topic.exact(quantity.at).is_some()) {
            continue;
        }
        let methods: Vec<_> =
            unscored().take(1).flat_map(|(_, topic)| topic.formulas().map(Curve::key)).collect();
        for (kind, method, side) in methods {
            if table.height() + sheets.len() >= room.lines {
                return table;
            }
            for (sheet, topic) in unscored() {
                let curve = topic.formulas().find(|curve| curve.key() == (kind, method, side));
                if let Some(row) = curve.and_then(|curve| curve.row(quantity.at)) {
                    let label = sheet.point.label(&outline.results.swept);
                    let line =
                        Line { label, cells: vec![number(row, row.value, 6)], tone: Tone::Plain };
                    table.push(format!("{quantity}, by {}", name(kind, method, side)), line);
                }
            }
        }
    }
    table
}
