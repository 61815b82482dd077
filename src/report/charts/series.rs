//! Turns rows into the series of a figure.

use crate::report::figure::{Axis, Figure, LINE_STYLES, LineStyle, Sample, Scale, Series, Stroke};
use crate::report::scores::name;
use crate::results::{Kind, Row, Side};

/// The first colour is the simulation's.
const FORMULAS_IN_A_FIGURE: usize = LINE_STYLES - 1;
const UNCROWDED: usize = 3;
const SIMULATION: &str = "simulation, 95% band";

/// Rows of one method, each at its place along the horizontal axis.
#[derive(Debug, Clone)]
pub(super) struct Track<'a> {
    pub key: (Kind, &'a str, Option<Side>),
    pub rows: Vec<(f64, &'a Row)>,
}

/// All that is known of one curve: along the thresholds of a point, or along the points of a sweep.
#[derive(Debug, Clone, Default)]
pub(super) struct Bundle<'a> {
    pub exact: Vec<(f64, &'a Row)>,
    /// The best estimate at each place, so that plain and rare estimates make one curve.
    pub estimates: Vec<(f64, &'a Row)>,
    pub formulas: Vec<Track<'a>>,
}

fn is_plain(row: &Row) -> bool {
    row.method == "simulation"
}

fn sample(x: f64, row: &Row) -> Sample {
    match row.status {
        None => Sample { x, y: row.value, interval: row.interval() },
        Some(_) => Sample { x, y: f64::NAN, interval: None },
    }
}

fn series(label: &str, style: LineStyle, stroke: Stroke, rows: &[(f64, &Row)]) -> Option<Series> {
    let method = rows.iter().find(|(_, row)| row.status.is_none())?.1.method.clone();
    Some(Series {
        label: label.into(),
        method,
        style,
        stroke,
        samples: rows.iter().map(|&(x, row)| sample(x, row)).collect(),
    })
}

impl<'a> Bundle<'a> {
    pub fn has_reference(&self) -> bool {
        self.references().next().is_some()
    }

    /// The exact values and the resolved estimates.
    pub fn references(&self) -> impl Iterator<Item = (f64, &'a Row)> {
        self.exact.iter().chain(&self.estimates).copied().filter(|(_, row)| row.status.is_none())
    }

    /// The formulas in lots that one figure can hold. Where they would crowd the simulation and the
    /// exact line, the first lot has only the user's claims, and may be empty.
    pub fn lots(&self) -> Vec<&[Track<'a>]> {
        if self.formulas.len() <= UNCROWDED {
            return vec![&self.formulas];
        }
        let claims = self.formulas.partition_point(|track| track.key.0 == Kind::Claim);
        let mut lots = Vec::new();
        for tracks in [&self.formulas[..claims], &self.formulas[claims..]] {
            match tracks.len().div_ceil(FORMULAS_IN_A_FIGURE) {
                0 if lots.is_empty() && self.has_reference() => lots.push(tracks),
                0 => {}
                number => lots.extend(tracks.chunks(tracks.len().div_ceil(number))),
            }
        }
        lots
    }

    /// The plain estimates with open marks and the rare ones with filled marks.
    fn estimate_series(&self, labels: [&str; 2], style: LineStyle) -> Vec<Series> {
        let kinds = [(true, Stroke::Estimates), (false, Stroke::FilledEstimates)];
        let of_kind = |(label, (wants_plain, stroke))| {
            let rows: Vec<_> = self
                .estimates
                .iter()
                .copied()
                .filter(|(_, row)| is_plain(row) == wants_plain)
                .collect();
            series(label, style, stroke, &rows)
        };
        labels.into_iter().zip(kinds).filter_map(of_kind).collect()
    }

    /// The estimates, the exact line and the formulas of `lot`.
    pub fn overlay(&self, lot: &[Track<'_>]) -> Vec<Series> {
        let mut all =
            self.estimate_series([SIMULATION, "rare-event simulation"], LineStyle::Colour(0));
        all.extend(series("exact", LineStyle::Ink, Stroke::Line, &self.exact));
        all.extend(lot.iter().zip(1..).filter_map(|(track, style)| {
            let (kind, method, side) = track.key;
            series(
                &name(kind, method, side),
                LineStyle::Colour(style),
                Stroke::MarkedLine,
                &track.rows,
            )
        }));
        all
    }

    /// The figure of the errors of the formulas in `lot`, with the simulation's for scale.
    pub fn errors(&self, lot: &[Track<'_>], like: &Figure) -> Option<Figure> {
        let is_exact = !self.exact.is_empty();
        let references = if is_exact { &self.exact } else { &self.estimates };
        let reference = |x: f64| {
            let index = references.binary_search_by(|(place, _)| place.total_cmp(&x)).ok()?;
            Some(references[index].1)
                .filter(|row| row.status.is_none() && row.value > 0.0)
                .map(|row| row.value)
        };
        let mut all = self.overlay(lot);
        all.retain(|series| series.style != LineStyle::Ink);
        for series in &mut all {
            // Along a curve, marks on the simulation's noise would distract from the formulas.
            if series.stroke != Stroke::MarkedLine
                && references.len().max(self.estimates.len()) > 15
            {
                (series.stroke, series.label) = (Stroke::Band, SIMULATION.into());
            }
            series.samples = series
                .samples
                .iter()
                .filter_map(|sample| {
                    let by = reference(sample.x)?;
                    Some(Sample {
                        x: sample.x,
                        y: sample.y / by,
                        interval: sample.interval.map(|(low, high)| (low / by, high / by)),
                    })
                })
                .collect();
        }
        let ratios = || {
            all.iter()
                .filter(|series| series.stroke == Stroke::MarkedLine)
                .flat_map(|series| &series.samples)
                .map(|sample| sample.y)
                .filter(|&y| y > 0.0)
        };
        // Beyond a factor of 1,000 a formula is just wrong, and more range would only squeeze the rest.
        let range = (ratios().reduce(f64::min)?.max(1e-3), ratios().reduce(f64::max)?.min(1e3));
        let against = if is_exact { "the exact value" } else { "the simulation" };
        Some(Figure {
            name: format!("error-{}", like.name),
            title: format!("{}: errors", like.title),
            x: like.x.clone(),
            y: Axis {
                label: format!("error against {against}"),
                scale: Scale::Ratio,
                range: Some(range),
            },
            series: all,
            note: String::new(),
        })
    }
}

/// One style for each labelled bundle: its exact line, and the marks of its estimates. Also the note that says so.
pub(super) fn family(members: &[(String, Bundle<'_>)]) -> (Vec<Series>, String) {
    let mut all = Vec::new();
    for (index, (label, bundle)) in members.iter().enumerate() {
        all.extend(bundle.estimate_series([label, label], LineStyle::Colour(index)));
        all.extend(series(label, LineStyle::Colour(index), Stroke::Line, &bundle.exact));
    }
    let meanings = [
        (Stroke::Line, "Lines: exact."),
        (Stroke::Estimates, "Open marks: simulation, with 95% bands."),
        (Stroke::FilledEstimates, "Filled marks: rare-event simulation."),
    ];
    let used =
        meanings.iter().filter(|(stroke, _)| all.iter().any(|series| series.stroke == *stroke));
    let note = used.map(|(_, meaning)| *meaning).collect::<Vec<_>>().join(" ");
    (all, note)
}
