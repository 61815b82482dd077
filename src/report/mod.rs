//! Shows results: a table for the terminal, and a folder with JSON, CSV, figures and a page.
//!
//! It only reads results; every verdict and score that it shows comes from [`compare`](crate::compare).

mod changes;
mod charts;
pub mod description;
pub mod dimension;
mod figure;
mod fit;
mod html;
mod outline;
mod page;
mod remarks;
mod rows;
mod scores;
pub mod status;
mod table;
mod terminal;
mod text;
mod values;

use std::path::Path;

pub use fit::write_fit;
pub use remarks::warnings;
pub use terminal::{terminal, terminal_diff};
#[cfg(feature = "cli")]
pub(crate) use text::plain;

use crate::results::Results;
use crate::{Error, storage};
use outline::Outline;

/// Writes `result.json`, `result.csv`, `report.html`, and each figure as SVG and CSV, into `folder`,
/// which is created if need be.
///
/// # Errors
///
/// When the folder cannot be written. A file that was there is replaced whole or not at all.
pub fn write(results: &Results, folder: impl AsRef<Path>) -> Result<(), Error> {
    let folder = folder.as_ref();
    storage::create_folder(folder)?;
    storage::write(&folder.join("result.json"), |out| {
        serde_json::to_writer(&mut *out, results)?;
        writeln!(out)
    })?;
    storage::write(&folder.join("result.csv"), |out| rows::write(results, out))?;
    let save = |name: &str, text: &str| {
        storage::write(&folder.join(name), |out| writeln!(out, "{}", text.trim_end()))
    };
    let outline = Outline::new(results);
    let sections = charts::sections(&outline);
    for figure in sections.iter().flat_map(|section| &section.figures) {
        save(&format!("{}.svg", figure.name), &figure.svg().into_string())?;
        save(&format!("{}.csv", figure.name), &figure.csv())?;
    }
    save("report.html", &page::page(&outline, &sections).into_string())
}

/// The verdict, the tables and the figures as HTML to be put into another page, such as a notebook. The
/// scenario's text is escaped.
pub fn fragment(results: &Results) -> String {
    let outline = Outline::new(results);
    page::fragment(&outline, &charts::sections(&outline)).into_string()
}
