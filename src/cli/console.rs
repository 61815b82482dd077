//! Standard output and standard error: results, warnings, errors and the progress bar.

use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use miette::{GraphicalReportHandler, GraphicalTheme};
use serde::Serialize;

use crate::results::{Results, Warning};
use crate::{Error, report};

const BAR_STEPS: u64 = 10_000;
/// A run that is over by then shows no bar.
const BAR_DELAY: Duration = Duration::from_millis(200);

fn has_colour(stream: &impl IsTerminal) -> bool {
    let is_refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    stream.is_terminal()
        && !is_refused
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Whether standard output takes colour.
pub(super) fn colour() -> bool {
    has_colour(&io::stdout())
}

/// A reader that has seen enough, such as `head`, is no error.
fn output(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        other => other.map_err(Error::io("write to", Path::new("standard output"))),
    }
}

pub(super) fn print(text: &str) -> Result<(), Error> {
    output(|out| writeln!(out, "{}", text.trim_end()))
}

pub(super) fn print_json(value: &impl Serialize) -> Result<(), Error> {
    output(|out| {
        serde_json::to_writer(&mut *out, value)?;
        writeln!(out)
    })
}

/// A line on standard error. If that is closed, there is nobody to tell.
pub(super) fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

fn caution(text: &str) {
    let label = if has_colour(&io::stderr()) { "\x1b[1;33mwarning\x1b[0m" } else { "warning" };
    note(&format!("{label}: {}", report::plain(text)));
}

pub(super) fn warn(warning: &Warning) {
    caution(&warning.to_string());
}

pub(super) fn error(error: &Error) {
    let theme = if has_colour(&io::stderr()) {
        GraphicalTheme::unicode()
    } else {
        GraphicalTheme::unicode_nocolor()
    };
    // Unwrapped, so that paths and phrases can be searched for and copied.
    let handler =
        GraphicalReportHandler::new_themed(theme).with_wrap_lines(false).with_links(false);
    let mut text = String::new();
    match handler.render_report(&mut text, error) {
        Ok(()) => note(text.trim_end()),
        Err(_) => note(&format!("error: {error}")),
    }
}

/// Prints a result and its warnings, and writes the report into `out`.
pub(super) fn show(results: &Results, json: bool, out: Option<&Path>) -> Result<(), Error> {
    // Each is tried even if the other fails, so that the result is not lost.
    let written = out.map(|folder| report::write(results, folder)).transpose();
    let printed =
        if json { print_json(results) } else { print(&report::terminal(results, colour())) };
    report::warnings(results).iter().for_each(|text| caution(text));
    written?;
    if let Some(folder) = out {
        note(&format!("The report is {}", folder.join("report.html").display()));
    }
    printed
}

/// A bar on standard error, if that is a terminal.
#[derive(Clone)]
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("working [{bar:40}] {percent:>3}%  {elapsed}")
            .map_or_else(|_| ProgressStyle::default_bar(), |style| style.progress_chars("=> "));
        Self(ProgressBar::new(BAR_STEPS).with_style(style).with_finish(ProgressFinish::AndClear))
    }

    pub fn set(&self, share: f64) {
        if self.0.elapsed() > BAR_DELAY {
            self.0.set_position((share * BAR_STEPS as f64) as u64);
        }
    }

    pub fn warn(&self, warning: &Warning) {
        self.0.suspend(|| warn(warning));
    }

    pub fn clear(&self) {
        self.0.finish_and_clear();
    }
}
