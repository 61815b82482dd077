//! Shows the answers of dimensioning: a table for the terminal, and a folder with JSON, CSV and a figure.

use std::path::Path;

use super::figure::{Axis, Figure, LineStyle, Sample, Scale, Series, Stroke};
use super::table::{Line, Table, Tone};
use super::terminal::Screen;
use super::text::cell;
use crate::results::words::{brief, significant};
use crate::results::{AdmissionRule, Answer, Dimensioning, Goal, Kind, Point, Standing};
use crate::{Error, storage};

/// The answers side by side, in at most 100 columns. Warnings are not part of it.
pub fn terminal(found: &Dimensioning, colour: bool) -> String {
    let mut screen = Screen { text: String::new(), colour };
    if let Some(title) = &found.title {
        screen.paragraph(title, 0, "1");
    }
    screen.paragraph(&question(found), 0, "");
    let mut table =
        Table::new("Values", &["kind", &found.vary, "meets with", "then fails with", ""]);
    for answers in found.answers.chunk_by(|a, b| a.params == b.params) {
        let place =
            Point { params: answers[0].params.clone(), ..Point::default() }.label(&found.swept);
        for answer in answers {
            let (remark, tone) = remark(answer, &answers[0]);
            let [there, mut beyond] =
                [&answer.meets, &answer.fails].map(|evidence| match evidence {
                    _ if answer.standing == Standing::Undecided => String::new(),
                    Some(evidence) if evidence.is_unstable => "unstable".into(),
                    Some(evidence) => evidence
                        .rows
                        .iter()
                        .map(|row| shown(row.value))
                        .collect::<Vec<_>>()
                        .join(", "),
                    None => String::new(),
                });
            // With no value to step on from, the failure is placed.
            if let (Standing::NeverMet, Some(nearest)) = (answer.standing, &answer.fails) {
                beyond += &format!(" at {}", brief(nearest.at, 15));
            }
            let cells = vec![answer.kind.name().into(), value(answer), there, beyond, remark];
            table.push(place.clone(), Line { label: answer.method.into(), cells, tone });
            if let Some(reason) = &answer.reason {
                let place = if place.is_empty() { String::new() } else { format!(" ({place})") };
                let met = answer
                    .meets
                    .as_ref()
                    .map(|met| format!("met at {} = {}, but ", found.vary, met.at));
                table.notes.push(format!(
                    "{}{place}: {}{reason}.",
                    answer.method,
                    met.unwrap_or_default()
                ));
            }
        }
    }
    if let Some(table) = table.finished() {
        screen.table(&table);
    }
    let rules = &found.admission_rules;
    if let Some(first) = rules.first() {
        screen.text.push('\n');
        screen.paragraph(
            "The linear rule of effective_bandwidth, in servers for each copy",
            0,
            "1",
        );
        let alike = |rule: &&AdmissionRule| {
            let same = |other: &AdmissionRule| {
                other.require == rule.require
                    && other.capacity == rule.capacity
                    && other.bandwidths == rule.bandwidths
            };
            rules.iter().filter(|other| other.require == rule.require).all(same)
        };
        for rule in rules.iter().filter(|rule| rule.params == first.params || !alike(rule)) {
            let place = Point { params: rule.params.clone(), ..Point::default() };
            let place = if alike(&rule) { String::new() } else { place.whereabouts(&found.swept) };
            screen.item(&format!("{}{place}: {}", rule.require, inequality(rule)));
        }
    }
    screen.text
}

fn inequality(rule: &AdmissionRule) -> String {
    let term = |(name, bandwidth): (&String, &f64)| format!("{} × {name}", brief(*bandwidth, 5));
    let terms: Vec<String> = rule.bandwidths.iter().map(term).collect();
    format!("{} <= {}", terms.join(" + "), brief(rule.capacity, 6))
}

/// The edge of the admission region as SVG, for a sweep of one parameter.
pub fn figure(found: &Dimensioning) -> Option<String> {
    region(found).map(|figure| figure.svg().into_string())
}

fn shown(value: f64) -> String {
    if value.fract() == 0.0 { brief(value, 15) } else { significant(value, 6) }
}

fn question(found: &Dimensioning) -> String {
    let goal = found.answers[0].goal;
    let which = match goal {
        _ if found.answers.iter().any(|answer| answer.value.is_some() && answer.goal != goal) => {
            "last"
        }
        Goal::Largest => "largest",
        Goal::Least => "least",
    };
    let [low, high] = found.range.map(|end| brief(end, 15));
    format!(
        "The {which} value of {} from {low} to {high} with {}",
        found.vary,
        found.require.join(" and ")
    )
}

fn value(answer: &Answer) -> String {
    let or =
        |value: Option<f64>, missing: &str| value.map_or(missing.into(), |value| brief(value, 15));
    let value = or(answer.value, if answer.standing == Standing::NeverMet { "none" } else { "?" });
    if answer.low.or(answer.high).is_none() {
        return value;
    }
    format!("{value} ({} to {})", or(answer.low, "?"), or(answer.high, "?"))
}

fn is_formula(answer: &Answer) -> bool {
    matches!(answer.kind, Kind::Approximation | Kind::Bound)
}

/// How an answer stands, and where the exact one is known, to which side of it.
fn remark(answer: &Answer, exact: &Answer) -> (String, Tone) {
    // How far along the range an answer lets the parameter go.
    let reach = |answer: &Answer| match (answer.standing, answer.goal) {
        (Standing::NeverMet, _) => Some(f64::NEG_INFINITY),
        _ if answer.goal != exact.goal => None,
        (_, Goal::Largest) => answer.value,
        (_, Goal::Least) => answer.value.map(|value| -value),
    };
    let (side, tone) = match reach(answer).zip(reach(exact)).filter(|_| is_formula(answer)) {
        Some((own, exact)) if own > exact => ("optimistic", Tone::Bad),
        Some((own, exact)) if own < exact => ("safe", Tone::Plain),
        Some(_) => ("as exact", Tone::Good),
        None => ("", Tone::Plain),
    };
    let standing = match answer.standing {
        Standing::Found | Standing::NeverMet => "",
        Standing::AlwaysMet => "end of range",
        Standing::Undecided => "undecided",
    };
    let words: Vec<&str> = [standing, side].into_iter().filter(|word| !word.is_empty()).collect();
    (words.join(", "), tone)
}

/// Writes `dimension.json` and `dimension.csv` into `folder`, and for a sweep of one parameter the edge
/// of the admission region as `dimension.svg`.
pub fn write(found: &Dimensioning, folder: &Path) -> Result<(), Error> {
    crate::storage::create_folder(folder)?;
    storage::write(&folder.join("dimension.json"), |out| {
        serde_json::to_writer(&mut *out, found)?;
        writeln!(out)
    })?;
    storage::write(&folder.join("dimension.csv"), |out| out.write_all(csv(found).as_bytes()))?;
    match region(found) {
        Some(figure) => storage::write(&folder.join("dimension.svg"), |out| {
            writeln!(out, "{}", figure.svg().into_string())
        }),
        None => Ok(()),
    }
}

fn csv(found: &Dimensioning) -> String {
    let swept: String = found.swept.iter().map(|name| cell(name) + ",").collect();
    let mut table = format!("{swept}method,kind,value,low,high,status\n");
    for answer in &found.answers {
        let params: String =
            found.swept.iter().map(|name| format!("{},", answer.params[name])).collect();
        let numbers = [answer.value, answer.low, answer.high]
            .map(|x| x.map(|x| x.to_string()).unwrap_or_default());
        let (method, kind) = (answer.method, answer.kind.name());
        table +=
            &format!("{params}{method},{kind},{},{}\n", numbers.join(","), answer.standing.name());
    }
    table
}

fn region(found: &Dimensioning) -> Option<Figure> {
    let [across] = found.swept.as_slice() else { return None };
    let values = |method: &'static str| {
        found
            .answers
            .iter()
            .filter(move |answer| answer.method == method)
            .map(|answer| answer.value)
    };
    // Formulas that agree with the exact edge throughout would only hide it.
    let (hidden, drawn): (Vec<&Answer>, Vec<_>) = found.answers.iter().partition(|answer| {
        is_formula(answer) && answer.value.is_some() && values(answer.method).eq(values("exact"))
    });
    let mut note = question(found);
    if let Some(first) = hidden.first() {
        let there = hidden.iter().filter(|answer| answer.params == first.params);
        let names: Vec<&str> = there.map(|answer| answer.method).collect();
        note += &format!(". On the exact line: {}.", names.join(", "));
    }
    let mut series: Vec<Series> = Vec::new();
    for answer in drawn {
        let index =
            series.iter().position(|series| series.method == answer.method).unwrap_or_else(|| {
                let (style, stroke) = match answer.kind {
                    Kind::Exact => (LineStyle::Ink, Stroke::Line),
                    Kind::Estimate => (LineStyle::Colour(0), Stroke::Estimates),
                    _ => (LineStyle::Colour(series.len()), Stroke::MarkedLine),
                };
                let (label, method) = (answer.method.into(), answer.method.into());
                series.push(Series { label, method, style, stroke, samples: Vec::new() });
                series.len() - 1
            });
        let y = answer.value.unwrap_or(f64::NAN);
        series[index].samples.push(Sample {
            x: answer.params[across],
            y,
            interval: answer.low.zip(answer.high),
        });
    }
    series.retain(|series| series.samples.iter().any(|sample| sample.y.is_finite()));
    series.iter_mut().for_each(|series| series.samples.sort_by(|a, b| a.x.total_cmp(&b.x)));
    let scale = |is_whole| if is_whole { Scale::Whole } else { Scale::Linear };
    let figure = Figure {
        name: "dimension".into(),
        title: found.title.clone().unwrap_or_else(|| "Admission region".into()),
        x: Axis::new(
            across,
            scale(found.answers.iter().all(|answer| answer.params[across].fract() == 0.0)),
        ),
        y: Axis::new(&found.vary, scale(found.is_whole)),
        series,
        note,
    };
    figure.has_data().then_some(figure)
}
