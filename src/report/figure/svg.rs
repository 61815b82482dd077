//! Draws a figure. The legend goes under the frame, where it cannot hide any data.

use maud::{Markup, html};

use super::axis::{Label, Ruler};
use super::path::{self, Place};
use super::{Figure, Sample, Scale, Series, Stroke};
use crate::report::text::{shorten, wrap};

/// At this width the lettering is still legible in one column of a journal, or on a phone.
const WIDTH: f64 = 520.0;
const FRAME_HEIGHT: f64 = 290.0;
const RIGHT: f64 = WIDTH - 22.0;
const FONT: f64 = 13.0;
/// A generous mean width of a letter, since SVG cannot measure text.
const LETTER: f64 = 0.55 * FONT;
const LINE: f64 = 18.0;
/// The length of the sample of a line in the legend.
const SWATCH: f64 = 36.0;

/// The plotting area, with its axes.
struct Frame {
    x: Ruler,
    y: Ruler,
    left: f64,
    top: f64,
    bottom: f64,
}

impl Figure {
    /// The `svg` element, which serves both as a file and inside a page.
    pub fn svg(&self) -> Markup {
        let title: Vec<String> = wrap(&shorten(&self.title, 130), 66);
        let frame = Frame::new(self, 16.0 + LINE * title.len() as f64);
        let (legend, legend_end) = self.legend(frame.left, frame.bottom + 62.0);
        let note = wrap(&self.note, ((RIGHT - frame.left) / (0.8 * LETTER)) as usize);
        let height = legend_end + 15.0 * note.len() as f64 - 4.0;
        let (centre, middle) = ((frame.left + RIGHT) / 2.0, (frame.top + frame.bottom) / 2.0);
        // Lines go over the estimates that they should pass through, but must not hide the few of a sweep.
        let (estimates, lines): (Vec<&Series>, Vec<&Series>) =
            self.series.iter().partition(|series| series.is_estimate());
        let marked = estimates.iter().filter(|series| series.stroke != Stroke::Band);
        let is_sparse = self.series.iter().all(|series| series.samples.len() <= 15);
        let marks = html! { @for series in marked { (frame.estimates(series)) } };
        html! {
            svg xmlns="http://www.w3.org/2000/svg" width=(WIDTH) height=(height) viewBox={ "0 0 " (WIDTH) " " (height) }
                role="img" font-family="Helvetica, Arial, sans-serif" font-size=(FONT) stroke-linejoin="round" {
                title { (title.join(" ")) }
                rect width=(WIDTH) height=(height) fill="#fff" {}
                @for (index, line) in title.iter().enumerate() {
                    text x=(WIDTH / 2.0) y=(22.0 + LINE * index as f64) text-anchor="middle" font-weight="bold" { (line) }
                }
                (frame.axes(self.y.scale == Scale::Ratio))
                text x=(centre) y=(frame.bottom + 37.0) text-anchor="middle" { (shorten(&self.x.label, 60)) }
                text transform={ "translate(17 " (middle) ") rotate(-90)" } text-anchor="middle" { (shorten(&self.y.label, 48)) }
                @for series in &estimates { (frame.band(series)) }
                @if !is_sparse { (marks) }
                @for (index, series) in lines.iter().enumerate() { (frame.line(series, index)) }
                @if is_sparse { (marks) }
                (legend)
                @for (index, line) in note.iter().enumerate() {
                    text x=(frame.left) y=(legend_end + 2.0 + 15.0 * index as f64) font-size="11" fill="#555" { (line) }
                }
            }
        }
    }

    /// The legend in as many columns as fit, and the height at which it ends.
    fn legend(&self, left: f64, top: f64) -> (Markup, f64) {
        let mut labels: Vec<&str> = Vec::new();
        for series in &self.series {
            if !labels.contains(&series.label.as_str()) {
                labels.push(&series.label);
            }
        }
        let longest =
            labels.iter().map(|label| shorten(label, 56).chars().count()).max().unwrap_or(0);
        let columns = ((WIDTH - left) / (SWATCH + 16.0 + 0.9 * LETTER * longest as f64))
            .clamp(1.0, 4.0) as usize;
        let pitch = ((WIDTH - left) / columns as f64).floor();
        let markup = html! {
            @for (index, &label) in labels.iter().enumerate() {
                @let (x, y) = (left + pitch * (index % columns) as f64, top + LINE * (index / columns) as f64);
                @for series in self.series.iter().filter(|series| series.label == label) { (series.swatch(x, y - 4.0)) }
                text x=(x + SWATCH + 6.0) y=(y) font-size="12" { (shorten(label, 56)) }
            }
        };
        (markup, top + LINE * labels.len().div_ceil(columns) as f64)
    }
}

impl Series {
    fn is_estimate(&self) -> bool {
        matches!(self.stroke, Stroke::Estimates | Stroke::FilledEstimates | Stroke::Band)
    }

    fn swatch(&self, x: f64, y: f64) -> Markup {
        let centre = [(x + SWATCH / 2.0, y)];
        html! {
            @if self.is_estimate() {
                (self.style.band(&format!("M{x} {}h{SWATCH}v10h-{SWATCH}z", y - 5.0)))
            } @else {
                (self.style.line(&format!("M{x} {y}h{SWATCH}")))
            }
            @if !matches!(self.stroke, Stroke::Line | Stroke::Band) { (self.style.marks(&centre, self.stroke != Stroke::Estimates)) }
        }
    }
}

impl Frame {
    fn new(figure: &Figure, top: f64) -> Frame {
        let shown = || figure.samples().filter(|sample| figure.y.scale.can_show(sample.y));
        let ends = shown().filter_map(|sample| sample.interval).flat_map(|(low, high)| [low, high]);
        let x = figure.across();
        let y = figure.y.ruler(shown().map(|sample| sample.y).chain(ends));
        let digits = y
            .ticks
            .iter()
            .filter_map(|tick| tick.label.as_ref())
            .map(Label::digits)
            .fold(4.0, f64::max);
        Frame { x, y, left: (34.0 + LETTER * digits).round(), top, bottom: top + FRAME_HEIGHT }
    }

    fn across(&self, x: f64) -> f64 {
        self.left + (RIGHT - self.left) * self.x.place(x)
    }

    fn down(&self, y: f64) -> f64 {
        self.bottom - FRAME_HEIGHT * self.y.place(y)
    }

    fn down_within(&self, y: f64) -> f64 {
        self.down(y).clamp(self.top, self.bottom)
    }

    fn place(&self, sample: &Sample) -> Place {
        (self.across(sample.x), self.down(sample.y))
    }

    fn spans(&self, sample: &Sample) -> bool {
        self.x.spans(sample.x)
    }

    fn holds(&self, sample: &Sample) -> bool {
        self.spans(sample) && self.y.spans(sample.y)
    }

    fn axes(&self, has_zero_line: bool) -> Markup {
        let Frame { left, top, bottom, .. } = *self;
        let (mut grid, mut ticks) = (String::new(), String::new());
        for tick in &self.x.ticks {
            let x = self.across(tick.value);
            ticks += &format!("M{x:.1} {bottom}v{}", if tick.label.is_some() { 5 } else { 3 });
            grid.extend(tick.label.as_ref().map(|_| format!("M{x:.1} {top}V{bottom}")));
        }
        for tick in &self.y.ticks {
            let y = self.down(tick.value);
            ticks += &format!("M{left} {y:.1}h-{}", if tick.label.is_some() { 5 } else { 3 });
            grid.extend(tick.label.as_ref().map(|_| format!("M{left} {y:.1}H{RIGHT}")));
        }
        html! {
            path d=(grid) stroke="#e4e4e4" {}
            @if has_zero_line { path d=(format!("M{left} {:.1}H{RIGHT}", self.down(1.0))) stroke="#000" {} }
            path d={ "M" (left) " " (top) "H" (RIGHT) "V" (bottom) "H" (left) "z" (ticks) } fill="none" stroke="#333" {}
            g text-anchor="middle" font-size="12" {
                @for tick in &self.x.ticks { (tick_label(&tick.label, self.across(tick.value), bottom + 19.0)) }
            }
            g text-anchor="end" font-size="12" {
                @for tick in &self.y.ticks { (tick_label(&tick.label, left - 8.0, self.down(tick.value) + 4.0)) }
            }
        }
    }

    fn band(&self, series: &Series) -> Markup {
        let runs = series.samples.split(|sample| sample.interval.is_none() || !self.spans(sample));
        let area = |run: &[Sample]| {
            let edge = |end: fn((f64, f64)) -> f64| -> Vec<Place> {
                let place = |sample: &Sample| {
                    Some((self.across(sample.x), self.down_within(end(sample.interval?))))
                };
                run.iter().filter_map(place).collect()
            };
            path::between(&edge(|interval| interval.1), &edge(|interval| interval.0))
        };
        let areas: String = runs.filter(|run| run.len() > 1).map(area).collect();
        html! { @if !areas.is_empty() { (series.style.band(&areas)) } }
    }

    fn estimates(&self, series: &Series) -> Markup {
        let shown: Vec<&Sample> =
            series.samples.iter().filter(|sample| self.holds(sample)).collect();
        let places: Vec<Place> = shown.iter().map(|sample| self.place(sample)).collect();
        let chosen = path::spaced(&places, if places.len() > 30 { 15.0 } else { 7.0 }, 0.0);
        let bar = |&index: &usize| {
            let (low, high) = shown[index].interval?;
            let (from, to) = (self.down_within(high), self.down_within(low));
            (to - from > 6.0).then(|| format!("M{:.1} {from:.1}V{to:.1}", places[index].0))
        };
        let bars: String = chosen.iter().filter_map(bar).collect();
        let marks: Vec<Place> = chosen.iter().map(|&index| places[index]).collect();
        html! {
            @if !bars.is_empty() { (series.style.bars(&bars)) }
            (series.style.marks(&marks, series.stroke == Stroke::FilledEstimates))
        }
    }

    /// The `index`th line. Its marks are staggered by `index`, so that lines which coincide all show.
    fn line(&self, series: &Series, index: usize) -> Markup {
        let (mut pieces, mut marks) = (Vec::new(), Vec::new());
        for run in series.samples.split(|sample| !sample.y.is_finite() || !self.spans(sample)) {
            let places: Vec<Place> = run.iter().map(|sample| self.place(sample)).collect();
            pieces.extend(path::cut(&places, self.top, self.bottom));
            let shown: Vec<Place> = run
                .iter()
                .filter(|sample| self.holds(sample))
                .map(|sample| self.place(sample))
                .collect();
            // A lone value makes no line, so it needs a mark.
            if series.stroke == Stroke::MarkedLine || shown.len() == 1 {
                marks.extend(
                    path::spaced(&shown, 105.0, 15.0 * (1 + index % 7) as f64)
                        .into_iter()
                        .map(|at| shown[at]),
                );
            }
        }
        html! {
            @if !pieces.is_empty() { (series.style.line(&path::open(&pieces))) }
            (series.style.marks(&marks, true))
        }
    }
}

fn tick_label(label: &Option<Label>, x: f64, y: f64) -> Markup {
    html! {
        @if let Some(label) = label {
            text x=(format!("{x:.1}")) y=(format!("{y:.1}")) {
                (label.text)
                @if let Some(power) = label.power { tspan dy="-5" font-size="9.5" { (power.to_string().replace('-', "−")) } }
            }
        }
    }
}
