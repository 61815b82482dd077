//! The files of a fit: its scenario, its figures as JSON, and a page that sets the trace beside the fit.

use std::path::Path;

use maud::{Markup, html};

use super::figure::{Axis, Figure, LineStyle, Sample, Scale, Series, Stroke};
use super::html::{document, linked_figures};
use super::text::plain;
use crate::fit::{Candidate, Fit};
use crate::{Error, storage};

/// Writes `fitted.toml`, `fit.json`, `report.html`, and each figure as SVG and CSV, into `folder`, which is
/// created if need be.
///
/// # Errors
///
/// When the folder cannot be written. A file that was there is replaced whole or not at all.
pub fn write_fit(fit: &Fit, folder: impl AsRef<Path>) -> Result<(), Error> {
    let folder = folder.as_ref();
    storage::create_folder(folder)?;
    let save = |name: &str, text: &str| {
        storage::write(&folder.join(name), |out| writeln!(out, "{}", text.trim_end()))
    };
    save("fitted.toml", &fit.annotated())?;
    storage::write(&folder.join("fit.json"), |out| {
        serde_json::to_writer_pretty(&mut *out, fit)?;
        writeln!(out)
    })?;
    let mut figures = vec![dispersion(fit), tail(fit), contents(fit)];
    figures.retain(Figure::has_data);
    for figure in &figures {
        save(&format!("{}.svg", figure.name), &figure.svg().into_string())?;
        save(&format!("{}.csv", figure.name), &figure.csv())?;
    }
    save("report.html", &page(fit, &figures).into_string())
}

fn sample(x: f64, y: f64) -> Sample {
    Sample { x, y, interval: None }
}

fn measured(samples: impl Iterator<Item = Sample>) -> Series {
    let (label, method) = ("trace".to_owned(), "trace".to_owned());
    Series {
        label,
        method,
        style: LineStyle::Ink,
        stroke: Stroke::Estimates,
        samples: samples.collect(),
    }
}

fn fitted(fit: &Fit, candidate: &Candidate, samples: impl Iterator<Item = Sample>) -> Series {
    let (method, is_chosen) = (candidate.method.name(), candidate.method == fit.method);
    Series {
        label: format!("{} ({method})", if is_chosen { "fitted" } else { "not chosen" }),
        method: method.to_owned(),
        style: LineStyle::Colour(usize::from(!is_chosen)),
        stroke: Stroke::Line,
        samples: samples.collect(),
    }
}

/// The trace's series and the chosen source's.
fn pair(
    fit: &Fit,
    trace: impl Iterator<Item = Sample>,
    source: impl Iterator<Item = Sample>,
) -> Vec<Series> {
    let chosen = fit.candidates.iter().find(|candidate| candidate.method == fit.method);
    std::iter::once(measured(trace))
        .chain(chosen.map(|chosen| fitted(fit, chosen, source)))
        .collect()
}

fn dispersion(fit: &Fit) -> Figure {
    let scales = || fit.dispersion.iter();
    Figure {
        name: "dispersion".to_owned(),
        title: "Dispersion by time scale".to_owned(),
        x: Axis::new("slots in a block", Scale::Log),
        y: Axis::new("variance / mean of its packets", Scale::Log),
        series: pair(
            fit,
            scales().map(|scale| sample(scale.slots as f64, scale.trace)),
            scales().map(|scale| sample(scale.slots as f64, scale.fitted)),
        ),
        note: "Poisson traffic has 1 at every scale.".to_owned(),
    }
}

fn tail(fit: &Fit) -> Figure {
    // The thresholds are 0, 1, 2, 5, 10, ..., so a long tail needs a logarithmic axis.
    let is_long = fit.tail.last().is_some_and(|point| point.at > 20);
    let points = || fit.tail.iter().filter(|point| point.at > 0 || !is_long);
    Figure {
        name: "queue-tail".to_owned(),
        title: format!("Queue tail at load {:.3}", fit.load),
        x: Axis::new("x (packets)", if is_long { Scale::Log } else { Scale::Whole }),
        y: Axis::new("P(queue content > x)", Scale::Log),
        series: pair(
            fit,
            points().map(|point| Sample {
                interval: point.interval.map(Into::into),
                ..sample(point.at as f64, point.trace)
            }),
            points().map(|point| sample(point.at as f64, point.fitted.unwrap_or(f64::NAN))),
        ),
        note: "The fitted tail is exact. The trace's ends at its longest queue.".to_owned(),
    }
}

fn contents(fit: &Fit) -> Figure {
    let of_candidate = |candidate: &Candidate| {
        let pairs = fit.buffers.iter().zip(&candidate.contents);
        fitted(fit, candidate, pairs.map(|(buffer, content)| sample(buffer.load, content.value)))
    };
    let trace = measured(fit.buffers.iter().map(|buffer| sample(buffer.load, buffer.content)));
    Figure {
        name: "content-by-load".to_owned(),
        title: "Mean system content by load".to_owned(),
        x: Axis::new("load", Scale::Linear),
        y: Axis::new("packets", Scale::Log),
        series: std::iter::once(trace).chain(fit.candidates.iter().map(of_candidate)).collect(),
        note: "Each load has its own servers and service time.".to_owned(),
    }
}

fn page(fit: &Fit, figures: &[Figure]) -> Markup {
    let lines = |text: &str| html! { pre { @for line in text.lines() { (plain(line)) "\n" } } };
    let body = html! {
        p { (fit.summary()) }
        @if !fit.warnings.is_empty() {
            section class="box doubtful" {
                h2 { "Warnings" }
                ul { @for warning in &fit.warnings { li { (plain(&warning.to_string())) } } }
            }
        }
        (linked_figures(figures))
        h2 { "Figures of both" }
        (lines(&fit.to_string()))
        h2 { "Scenario" }
        (lines(&fit.scenario))
        footer {
            "The scenario is in " a href="fitted.toml" { "fitted.toml" } ", and all numbers are in "
            a href="fit.json" { "fit.json" } "."
        }
    };
    document("A trace and its fitted source", body)
}
