//! The table of approximations, bounds and claims.

use super::outline::{Outline, PointView, interest};
use super::table::{Line, Table, Tone};
use super::values::{Room, number};
use crate::results::words::{brief, count};
use crate::results::{
    Curve, Deviation, Kind, Lean, Metric, Quantity, Row, RowGroup, Score, Side, Statistic, Stretch,
};

const TITLE: &str = "Approximations, bounds and claims";

/// Where no threshold was asked for, formulas are quoted at a tail of this size.
const TYPICAL_TAIL: f64 = 1e-6;

pub(super) fn tables(outline: &Outline<'_>, room: Room) -> Vec<Table> {
    let tables = match outline.views.as_slice() {
        [view] => vec![of_point(view, room)],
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

fn score_of<'a>(
    view: &PointView<'a>,
    group: &RowGroup<'_>,
    curve: &Curve<'_>,
) -> Option<&'a Score> {
    view.point.scores.iter().find(|score| {
        (score.metric, score.class.as_deref(), score.statistic) == group.key()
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

/// The values of `at` at which to quote the formulas of `group`.
fn quoted(view: &PointView<'_>, group: &RowGroup<'_>) -> Vec<Option<f64>> {
    let mut asked = view.main_thresholds(group);
    asked.retain(|&at| group.formulas().any(|curve| curve.row(at).is_some()));
    if let Some(&at) =
        asked.iter().rfind(|&&at| group.reference(at).is_some_and(|row| row.value > 0.0))
    {
        return vec![at];
    }
    let rows = || group.formulas().take(1).flat_map(|curve| &curve.rows);
    let referenced: Vec<_> = rows()
        .filter_map(|row| group.reference(row.quantity.at))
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
fn order(group: &RowGroup<'_>) -> (bool, bool, bool, usize, Metric, bool) {
    let (is_unclaimed, _, rank, is_class) = interest(group);
    let is_minor = matches!(group.statistic, Statistic::Variance | Statistic::Quantile);
    (is_unclaimed, is_minor, is_class, rank, group.metric, group.statistic != Statistic::Ccdf)
}

/// Claims and broken bounds get as much room in the terminal as on the page.
fn is_full(table: &Table, room: Room, is_at_stake: bool) -> bool {
    table.lines().count() >= if is_at_stake { Room::PAGE.formulas } else { room.formulas }
}

fn of_point(view: &PointView<'_>, room: Room) -> Table {
    let mut table =
        Table::new(TITLE, &["value", "error", "worst", "within 10%", "within 1%", "side"]);
    let mut groups: Vec<&RowGroup<'_>> =
        view.groups.iter().filter(|group| group.formulas().next().is_some()).collect();
    let is_breached = |group: &RowGroup<'_>| {
        let mut scores = group.formulas().filter_map(|curve| score_of(view, group, curve));
        scores.any(|score| score.breach.is_some())
    };
    groups.sort_by_key(|group| (!is_breached(group), order(group)));
    let mut omitted = 0;
    for group in groups {
        let is_at_stake = is_breached(group) || group.of_kind(Kind::Claim).next().is_some();
        if is_full(&table, room, is_at_stake) {
            omitted += group.formulas().count();
            continue;
        }
        for at in quoted(view, group) {
            let reference = group.reference(at);
            let heading =
                format!("{}{}", group.quantity(at), reference.map(beside).unwrap_or_default());
            for curve in group.formulas() {
                let (row, score) = (curve.row(at), score_of(view, group, curve));
                let error = row
                    .zip(reference)
                    .map(|(row, reference)| Deviation::new(at, row.value, reference.value));
                let of_curve = score.filter(|_| group.statistic == Statistic::Ccdf);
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
    let of_tails = || view.point.scores.iter().filter(|score| score.statistic == Statistic::Ccdf);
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
type Trial<'a> = (&'a PointView<'a>, &'a Score, Option<f64>);

/// One line for each formula, over all points.
fn of_sweep(outline: &Outline<'_>, room: Room) -> Table {
    let mut table = Table::new(TITLE, &["worst", "at", "within 10%", "within 1%", "side"]);
    let mut groups: Vec<(_, Vec<Trial<'_>>)> = Vec::new();
    for view in &outline.views {
        for group in &view.groups {
            for (curve, score) in
                group.formulas().filter_map(|curve| Some((curve, score_of(view, group, curve)?)))
            {
                let key = ((order(group), group.key()), curve.key());
                let error = quoted(view, group).pop().and_then(|at| {
                    Deviation::new(at, curve.row(at)?.value, group.reference(at)?.value).error
                });
                match groups.iter_mut().find(|(known, _)| *known == key) {
                    Some((_, scores)) => scores.push((view, score, error)),
                    None => groups.push((key, vec![(view, score, error)])),
                }
            }
        }
    }
    groups.sort_by_key(|((group, _), _)| *group);
    let mut omitted = 0;
    let mut last_shown = None;
    for ((group, (kind, ..)), scores) in &groups {
        let is_breached = scores.iter().any(|(_, score, _)| score.breach.is_some());
        let worst = scores.iter().max_by(|a, b| a.1.worst.size().total_cmp(&b.1.worst.size()));
        let has_room = last_shown == Some(group)
            || !is_full(&table, room, is_breached || *kind == Kind::Claim);
        let Some((view, score, _)) = worst.filter(|_| has_room) else {
            omitted += 1;
            continue;
        };
        last_shown = Some(group);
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
            .filter_map(|name| view.point.params.get(name))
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
    let views = outline.sample(room.points);
    for quantity in outline.followed() {
        let groups = || views.iter().filter_map(|view| Some((view, view.group(&quantity)?)));
        let unscored = || groups().filter(|(_, group)| group.reference(quantity.at).is_none());
        if groups().any(|(_, group)| group.exact(quantity.at).is_some()) {
            continue;
        }
        let methods: Vec<_> =
            unscored().take(1).flat_map(|(_, group)| group.formulas().map(Curve::key)).collect();
        for (kind, method, side) in methods {
            if table.height() + views.len() >= room.lines {
                return table;
            }
            for (view, group) in unscored() {
                let curve = group.formulas().find(|curve| curve.key() == (kind, method, side));
                if let Some(row) = curve.and_then(|curve| curve.row(quantity.at)) {
                    let label = view.point.label(&outline.results.swept);
                    let line =
                        Line { label, cells: vec![number(row, row.value, 6)], tone: Tone::Plain };
                    table.push(format!("{quantity}, by {}", name(kind, method, side)), line);
                }
            }
        }
    }
    table
}
