//! Chooses the figures of a result.

mod series;
mod sweeps;
mod tails;

use std::collections::BTreeSet;

use super::figure::Figure;
use super::outline::Outline;
use super::text::slug;

/// The most figures of tails, and the most along a sweep, however large the result.
const MOST_FIGURES: usize = 20;

/// The figures under one heading of the page.
pub(super) struct Section {
    pub heading: &'static str,
    pub figures: Vec<Figure>,
}

/// The figures, each with a name of its own that is safe as a file's.
pub(super) fn sections(outline: &Outline<'_>) -> Vec<Section> {
    let (tails, sweeps) = match outline.views.as_slice() {
        [] => (Vec::new(), Vec::new()),
        [view] => (tails::of_point(view), Vec::new()),
        _ => {
            let sweeps =
                sweeps::in_seconds(outline.results).into_iter().chain(sweeps::figures(outline));
            (tails::of_sweep(outline), sweeps.collect())
        }
    };
    let mut names = BTreeSet::new();
    let mut finish = |figures: Vec<Figure>| -> Vec<Figure> {
        let named = |figure: Figure| {
            let stem = slug(&figure.name);
            let mut candidates =
                std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}-{number}")));
            Figure {
                name: candidates.find(|name| names.insert(name.clone())).unwrap_or_default(),
                ..figure
            }
        };
        figures.into_iter().filter(Figure::has_data).take(MOST_FIGURES).map(named).collect()
    };
    let (errors, tails) =
        finish(tails).into_iter().partition(|figure| figure.name.starts_with("error-"));
    let sections = [
        ("Tails", tails),
        ("Error against threshold", errors),
        ("Along the sweep", finish(sweeps)),
    ];
    let filled = sections.into_iter().filter(|(_, figures)| !figures.is_empty());
    filled.map(|(heading, figures)| Section { heading, figures }).collect()
}
