//! What the pages of a result and of a fit share.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::figure::Figure;

/// A page with its style inside, which the browser forbids to load or run anything.
pub(super) fn document(title: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body { h1 { (title) } (body) }
        }
    }
}

/// The figures, each with links to its files beside the page.
pub(super) fn linked_figures(figures: &[Figure]) -> Markup {
    html! {
        div.figures {
            @for figure in figures {
                figure {
                    (figure.svg())
                    figcaption { a href={ (figure.name) ".svg" } { "SVG" } " · " a href={ (figure.name) ".csv" } { "CSV" } }
                }
            }
        }
    }
}
