//! What `describe` prints.

use super::terminal::Screen;
use super::text::spread;
use crate::results::words::{brief, count};
use crate::results::{Description, Point, PointDescription};

/// The points of a sweep that get a line each.
const MOST_POINTS: usize = 40;
/// Seconds from which the time of a solution is announced.
const SLOW: f64 = 2.0;

/// The first valid point in full, and the points of a sweep in a line each.
pub fn terminal(description: &Description, colour: bool) -> String {
    let mut screen = Screen { text: String::new(), colour };
    if let Some(title) = &description.title {
        screen.paragraph(title, 0, "1");
    }
    let label = |point: &PointDescription| {
        Point { params: point.params.clone(), ..Point::default() }.label(&description.swept)
    };
    let is_sweep = !description.swept.is_empty();
    if let Some(point) = description.points.iter().find(|point| point.error.is_none()) {
        if is_sweep {
            screen.paragraph(&format!("At {}:", label(point)), 0, "");
        }
        in_full(&mut screen, point);
    }
    if is_sweep {
        screen.text.push('\n');
        screen.paragraph(
            &format!("The sweep has {}", count(description.points.len(), "point")),
            0,
            "1",
        );
        for point in spread(&description.points.iter().collect::<Vec<_>>(), MOST_POINTS) {
            let facts = match &point.model {
                Some(model) => format!(
                    "load {}, time scale {} slots, {}",
                    brief(model.load, 4),
                    brief(model.time_scale, 3),
                    if point.exact_method.is_some() {
                        "solved exactly"
                    } else {
                        "no exact solution"
                    }
                ),
                None => point.error.clone().unwrap_or_default(),
            };
            screen.item(&format!("{}: {facts}", label(point)));
        }
    }
    screen.text
}

fn in_full(screen: &mut Screen, point: &PointDescription) {
    let Some(model) = &point.model else { return };
    model.words.iter().for_each(|sentence| screen.paragraph(sentence, 0, ""));
    let figure =
        |value: Option<f64>, digits| value.map_or("none".into(), |value| brief(value, digits));
    let figures = [
        ("load", brief(model.load, 6)),
        ("arrival rate", format!("{} packets a slot", brief(model.arrival_rate, 6))),
        ("burst factor", figure(model.burst_factor, 6)),
        ("skew factor", figure(model.skew_factor, 6)),
        ("dominant pole", figure(point.dominant_pole, 9)),
        ("phases", point.phases.map_or("not counted".into(), |phases| phases.to_string())),
        ("slowest time scale", format!("{} slots", brief(model.time_scale, 3))),
    ];
    screen.text.push('\n');
    for (name, value) in figures {
        screen.text += &format!("  {name:<20}{value}\n");
    }
    if !point.interarrivals.is_empty() {
        screen.text.push('\n');
        screen.paragraph("Interarrival times of one copy", 0, "1");
    }
    for source in &point.interarrivals {
        screen.item(&format!(
            "{}: squared coefficient of variation {}, correlation at lag 1 {}",
            source.classes.join(", "),
            brief(source.scv, 6),
            figure(source.correlation, 6)
        ));
    }
    screen.text.push('\n');
    screen.paragraph("Methods that apply", 0, "1");
    screen.item(&format!("simulation: {}", point.engine.unwrap_or("none")));
    let time = match point.exact_seconds.filter(|seconds| *seconds >= SLOW) {
        Some(seconds) => format!("; slow, roughly {} s on one core", brief(seconds, 1)),
        None => String::new(),
    };
    screen.item(&format!("exact: {}{time}", point.exact_method.unwrap_or("none")));
    if !point.approximations.is_empty() {
        screen.item(&format!("approximations and bounds: {}", point.approximations.join("; ")));
    }
    if !point.omissions.is_empty() {
        screen.text.push('\n');
        screen.paragraph("Not exact", 0, "1");
        for omission in &point.omissions {
            screen.item(&format!("{}: {}", omission.what, omission.reason));
        }
    }
}
