//! Line figures, as SVG and as CSV. This part knows nothing of queues.

mod axis;
mod path;
mod style;
mod svg;

pub(crate) use axis::Scale;
pub(crate) use style::{LINE_STYLES, LineStyle};

use super::text::{cell, rounded};
use axis::Ruler;

#[derive(Clone, Debug)]
pub(crate) struct Figure {
    /// The stem of its files' names.
    pub name: String,
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    /// Series that share a label share an entry in the legend.
    pub series: Vec<Series>,
    /// A line of small print under the legend.
    pub note: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub label: String,
    pub scale: Scale,
    /// The values to show, where not all should be. The axis ends at round numbers around them.
    pub range: Option<(f64, f64)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub label: String,
    /// What produced the values; it tells apart, in the CSV, series that share a label.
    pub method: String,
    pub style: LineStyle,
    pub stroke: Stroke,
    /// In the order of `x`.
    pub samples: Vec<Sample>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stroke {
    Line,
    /// A line with a mark now and then, to be told from others that lie on it.
    MarkedLine,
    /// Open marks with bars, over the band of their intervals.
    Estimates,
    /// The same with filled marks.
    FilledEstimates,
    /// The band alone.
    Band,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sample {
    pub x: f64,
    /// Not finite where the series has a gap.
    pub y: f64,
    pub interval: Option<(f64, f64)>,
}

impl Axis {
    pub fn new(label: impl Into<String>, scale: Scale) -> Axis {
        Axis { label: label.into(), scale, range: None }
    }

    fn ruler(&self, values: impl Iterator<Item = f64>) -> Ruler {
        let shown = values.filter(|&value| self.scale.can_show(value));
        let extent = shown.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let range =
            self.range.filter(|&(low, high)| self.scale.can_show(low) && self.scale.can_show(high));
        let (low, high) = range.or(extent).unwrap_or((1.0, 1.0));
        Ruler::covering(self.scale, low, high)
    }
}

impl Figure {
    /// Whether any sample has a place on the axes.
    pub fn has_data(&self) -> bool {
        self.samples()
            .any(|sample| self.x.scale.can_show(sample.x) && self.y.scale.can_show(sample.y))
    }

    fn samples(&self) -> impl Iterator<Item = &Sample> {
        self.series.iter().flat_map(|series| &series.samples)
    }

    fn across(&self) -> Ruler {
        self.x.ruler(
            self.samples().filter(|sample| self.y.scale.can_show(sample.y)).map(|sample| sample.x),
        )
    }

    /// The figure's numbers, one sample a line.
    pub fn csv(&self) -> String {
        let across = self.across();
        let mut table = String::from("series,method,x,y,low,high\n");
        for series in &self.series {
            let names = format!("{},{}", cell(&series.label), cell(&series.method));
            for sample in series
                .samples
                .iter()
                .filter(|sample| sample.y.is_finite() && across.spans(sample.x))
            {
                let (low, high) = sample.interval.unwrap_or((f64::NAN, f64::NAN));
                let numbers = [sample.y, low, high].map(rounded).join(",");
                table += &format!("{names},{},{numbers}\n", sample.x);
            }
        }
        table
    }
}
