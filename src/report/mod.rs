//! Shows results: a table for the terminal, and a folder with JSON, CSV, figures and a page.
//!
//! It only reads results; every verdict and score that it shows comes from [`compare`](crate::compare).

mod changes;
mod charts;
pub(crate) mod description;
pub(crate) mod dimension;
mod figure;
mod outline;
mod page;
mod remarks;
mod rows;
mod scores;
pub(crate) mod status;
mod table;
mod terminal;
mod text;
mod values;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

pub(crate) use remarks::warnings;
pub use terminal::{terminal, terminal_diff};
pub(crate) use text::plain;

use crate::Error;
use crate::results::Results;
use outline::Outline;

/// Writes `result.json`, `result.csv`, `report.html`, and each figure as SVG and CSV, into `folder`,
/// which is created if need be.
///
/// # Errors
///
/// When the folder cannot be written. A file that was there is replaced whole or not at all.
pub fn write(results: &Results, folder: impl AsRef<Path>) -> Result<(), Error> {
    let folder = folder.as_ref();
    fs::create_dir_all(folder).map_err(Error::io("create", folder))?;
    replace(&folder.join("result.json"), |out| {
        serde_json::to_writer(&mut *out, results)?;
        writeln!(out)
    })?;
    replace(&folder.join("result.csv"), |out| rows::write(results, out))?;
    let save = |name: &str, text: &str| {
        replace(&folder.join(name), |out| writeln!(out, "{}", text.trim_end()))
    };
    let outline = Outline::new(results);
    let sections = charts::sections(&outline);
    for figure in sections.iter().flat_map(|section| &section.figures) {
        save(&format!("{}.svg", figure.name), &figure.svg().into_string())?;
        save(&format!("{}.csv", figure.name), &figure.csv())?;
    }
    save("report.html", &page::page(&outline, &sections).into_string())
}

/// Fills a file beside `path` and then gives it that name, so that a full disk or a kill spoils nothing.
fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
    let attempt = || {
        let folder = path.parent().unwrap_or(Path::new("."));
        // `File::create_new` gives the usual permissions; a temporary file's own are private.
        let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        let mut out = BufWriter::new(file.as_file_mut());
        fill(&mut out)?;
        out.into_inner()?;
        file.persist(path)?;
        Ok(())
    };
    attempt().map_err(Error::io("write", path))
}
