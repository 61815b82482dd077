//! The prose of a report: the model, the run, the warnings and what was left out.

use std::collections::BTreeSet;

use super::outline::Outline;
use crate::results::words::{brief, count};
use crate::results::{Omission, Point, Results, RunRecord, Warning};

/// The most sources that are described, and the most remarks of one sort.
const MOST: usize = 12;

/// The model in words; for a sweep, at its first point.
pub(super) fn model(outline: &Outline<'_>) -> Vec<String> {
    let results = outline.results;
    let mut lines = Vec::new();
    if results.points.len() > 1 {
        let range = |name: &String| {
            let values =
                || results.points.iter().filter_map(|point| point.params.get(name).copied());
            Some(format!(
                "{name} from {} to {}",
                brief(values().reduce(f64::min)?, 9),
                brief(values().reduce(f64::max)?, 9)
            ))
        };
        let ranges: Vec<String> = results.swept.iter().filter_map(range).collect();
        lines.push(format!(
            "A sweep of {} over {}.",
            count(results.points.len(), "point"),
            ranges.join(" and ")
        ));
    }
    let Some((point, model)) =
        results.points.iter().find_map(|point| Some((point, point.model.as_ref()?)))
    else {
        return lines;
    };
    if !results.swept.is_empty() {
        let start = format!("At {}:", point.label(&results.swept));
        lines = vec![lines.into_iter().chain([start]).collect::<Vec<_>>().join(" ")];
    }
    lines.extend(at_most(model.words.clone()));
    let burst = model
        .burst_factor
        .filter(|factor| (factor - 1.0).abs() > 1e-9)
        .map(|factor| format!(", burst factor {}", brief(factor, 4)));
    let (load, rate) = (brief(model.load, 6), brief(model.arrival_rate, 4));
    lines.push(format!("Load {load}, from {rate} packets a slot{}.", burst.unwrap_or_default()));
    lines
}

/// How the simulation ran, if there was one.
pub(super) fn run(results: &Results) -> Option<String> {
    let runs = || results.points.iter().filter_map(|point| point.run.as_ref());
    let range = |of: fn(&RunRecord) -> u64| {
        let whole = |number: u64| {
            if number < 100_000 {
                number.to_string()
            } else {
                format!("{:e}", format!("{:.2e}", number as f64).parse().unwrap_or(0.0))
            }
        };
        let (least, most) = (whole(runs().map(of).min()?), whole(runs().map(of).max()?));
        Some(if least == most { least } else { format!("{least} to {most}") })
    };
    let manner = match range(|run| run.replications)?.as_str() {
        "1" => "as one sample path".into(),
        replications => format!("in {replications} replications"),
    };
    Some(format!(
        "Simulated {} slots{} {manner}{}; warm-up {}, seed {}.",
        range(|run| run.slots)?,
        if runs().count() > 1 { " a point" } else { "" },
        if runs().any(|run| run.rare) { ", with rare events" } else { "" },
        range(|run| run.warmup)?,
        runs().next()?.seed,
    ))
}

/// The points of a sweep that have no rows, and whatever else the result lacks.
pub(super) fn gaps(results: &Results) -> Vec<String> {
    let failed = |point: &Point| {
        Some(format!("No result{}: {}", point.whereabouts(&results.swept), point.error.as_ref()?))
    };
    let incomplete =
        results.incomplete.iter().map(|lack| format!("This result is incomplete: {lack}"));
    incomplete.chain(at_most(results.points.iter().filter_map(failed).collect())).collect()
}

/// The warnings of a result and of its points, in words, without repeats.
pub fn warnings(results: &Results) -> Vec<String> {
    let worded = Warning::to_string;
    // In a sweep, the messages of one code differ only in their figures.
    let key = |warning: &Warning| {
        if results.points.len() > 1 { warning.code.clone() } else { warning.message.clone() }
    };
    let of_points = gathered(results, |point| {
        point.warnings.iter().map(|warning| (key(warning), worded(warning))).collect()
    });
    results.warnings.iter().map(worded).chain(of_points).collect()
}

/// What each method left out, and why.
pub(super) fn omissions(results: &Results) -> Vec<String> {
    gathered(results, |point| {
        let omissions = point.omissions.iter();
        let worded = |omission: &Omission| {
            let what = format!("{} ({})", omission.what, omission.kind.name());
            (what.clone(), format!("{what}: {}", omission.reason))
        };
        omissions.map(worded).collect()
    })
}

/// The remarks of all points, each given as a key and a text, with one text for each key.
fn gathered(results: &Results, remarks: impl Fn(&Point) -> Vec<(String, String)>) -> Vec<String> {
    let mut found: Vec<(String, String, Vec<&Point>)> = Vec::new();
    let mut varying = BTreeSet::new();
    for point in &results.points {
        for (key, text) in remarks(point) {
            match found.iter_mut().find(|(known, ..)| *known == key) {
                Some((.., points))
                    if points.last().is_some_and(|&last| std::ptr::eq(last, point)) => {}
                Some((_, first, points)) => {
                    varying.extend((*first != text).then_some(key));
                    points.push(point);
                }
                None => found.push((key, text, vec![point])),
            }
        }
    }
    let placed = |(key, text, points): (String, String, Vec<&Point>)| match points.len() {
        number if number == results.points.len() && !varying.contains(&key) => text,
        1 => format!("At {}: {text}", points[0].label(&results.swept)),
        number => format!(
            "At {} and {}: {text}",
            points[0].label(&results.swept),
            count(number - 1, "more point")
        ),
    };
    at_most(found.into_iter().map(placed).collect())
}

fn at_most(mut lines: Vec<String>) -> Vec<String> {
    if lines.len() > MOST + 1 {
        let rest = lines.split_off(MOST).len();
        lines.push(format!("And {rest} more, in the JSON."));
    }
    lines
}
