//! All rows as one long CSV table.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use super::text::cell;
use crate::results::{Kind, Results, Side, Status};

const COLUMNS: [&str; 14] = [
    "metric",
    "class",
    "statistic",
    "at",
    "kind",
    "method",
    "value",
    "low",
    "high",
    "standard_error",
    "degrees_of_freedom",
    "status",
    "side",
    "verdict",
];

/// The shortest text that reads back as the same number.
fn number(value: Option<f64>) -> String {
    match value {
        Some(value) if value == 0.0 || (1e-4..1e16).contains(&value.abs()) => value.to_string(),
        Some(value) => format!("{value:e}"),
        None => String::new(),
    }
}

/// Writes a column for each swept parameter, then the fields of the rows.
pub(super) fn write(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    let head = |name: &String| {
        if COLUMNS.contains(&name.as_str()) { format!("param_{name}") } else { cell(name) }
    };
    let heads: Vec<String> =
        results.swept.iter().map(head).chain(COLUMNS.map(String::from)).collect();
    writeln!(out, "{}", heads.join(","))?;
    for point in &results.points {
        let params: String = results
            .swept
            .iter()
            .map(|name| number(point.params.get(name).copied()) + ",")
            .collect();
        let exact: BTreeSet<_> = point
            .rows
            .iter()
            .filter(|row| row.kind == Kind::Exact)
            .map(|row| row.quantity.key())
            .collect();
        let exceptions: BTreeMap<_, _> = point
            .exceptions
            .iter()
            .map(|listed| ((listed.quantity.key(), &listed.method), listed.agreement))
            .collect();
        for row in &point.rows {
            let key = row.quantity.key();
            let is_judged =
                results.verdict.is_some() && row.kind == Kind::Estimate && exact.contains(&key);
            let agreement = is_judged.then(|| {
                exceptions.get(&(key, &row.method)).copied().unwrap_or(row.usual_agreement())
            });
            let fields = [
                row.quantity.metric.name(),
                &cell(row.quantity.class.as_deref().unwrap_or("")),
                row.quantity.statistic.name(),
                &number(row.quantity.at),
                row.kind.name(),
                &cell(&row.method),
                &number(Some(row.value)),
                &number(row.low),
                &number(row.high),
                &number(row.standard_error),
                &row.degrees_of_freedom.map(|degrees| degrees.to_string()).unwrap_or_default(),
                row.status.map_or("", Status::name),
                row.side.map_or("", |side| if side == Side::Upper { "upper" } else { "lower" }),
                agreement.map_or("", |agreement| agreement.name()),
            ];
            writeln!(out, "{params}{}", fields.join(","))?;
        }
    }
    Ok(())
}
