//! Pens: each differs from the others in dash and mark as well as colour, so figures survive greyscale.

use maud::{Markup, html};

/// Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white,
/// and with a grey and a violet.
const COLOURS: [&str; 8] =
    ["#0072b2", "#d55e00", "#009e73", "#b5548c", "#b87d00", "#3f9bd0", "#666666", "#5e3c99"];
const DASHES: [&str; 8] =
    ["none", "7 3", "1.5 3", "9 3 2 3", "4 4", "13 4", "7 3 2 3 2 3", "2 2 2 7"];

/// Outlines about the origin: circle, square, triangle, diamond, inverted triangle, cross, plus, arrowhead.
const MARKS: [&str; 8] = [
    "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "m-2.7-2.7h5.4v5.4h-5.4z",
    "m0-3.8l3.4 6h-6.8z",
    "m0-3.8l3.4 3.8l-3.4 3.8l-3.4-3.8z",
    "m0 3.8l3.4-6h-6.8z",
    "m-3-3l6 6m0-6l-6 6",
    "m0-3.8v7.6m-3.8-3.8h7.6",
    "m3.8 0l-6 3.4v-6.8z",
];

/// How many styles there are besides [`LineStyle::Ink`].
pub(crate) const LINE_STYLES: usize = COLOURS.len();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LineStyle {
    /// Solid black.
    Ink,
    /// One of [`LINE_STYLES`] colours; the first is solid.
    Colour(usize),
}

impl LineStyle {
    fn index(self) -> usize {
        match self {
            LineStyle::Ink => 0,
            LineStyle::Colour(index) => index % LINE_STYLES,
        }
    }

    pub(super) fn colour(self) -> &'static str {
        if self == LineStyle::Ink { "#000" } else { COLOURS[self.index()] }
    }

    pub(super) fn line(self, path: &str) -> Markup {
        let dash = Some(DASHES[self.index()]).filter(|&dash| dash != "none");
        html! { path d=(path) fill="none" stroke=(self.colour()) stroke-width="1.5" stroke-dasharray=[dash] {} }
    }

    pub(super) fn band(self, path: &str) -> Markup {
        html! { path d=(path) fill=(self.colour()) fill-opacity="0.2" {} }
    }

    pub(super) fn bars(self, path: &str) -> Markup {
        html! { path d=(path) fill="none" stroke=(self.colour()) {} }
    }

    pub(super) fn marks(self, places: &[(f64, f64)], filled: bool) -> Markup {
        let path: String =
            places.iter().map(|(x, y)| format!("M{x:.1} {y:.1}{}", MARKS[self.index()])).collect();
        let fill = if filled { self.colour() } else { "#fff" };
        html! { @if !path.is_empty() { path d=(path) fill=(fill) stroke=(self.colour()) stroke-width="1.2" {} } }
    }
}
