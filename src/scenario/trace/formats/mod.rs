//! The formats of traces, each recognised by its content.

mod capture;
mod columns;
mod lines;
mod ns;
mod numbering;
mod rows;
mod table;
mod tcpdump;
mod web_log;

use std::io::{Cursor, Read};

use capture::Capture;
use lines::{LineRows, Syntax, strip_decoration};
pub(super) use rows::{Field, Packets, Row, doubt};
pub(super) use table::TableRows;

use super::settings::{Origin, Service, Settings};
use crate::progress::Monitor;
use crate::scenario::data::DecimalMark;
use crate::scenario::diagnostic::InputError;
use crate::scenario::limits::LINE_BYTES;
use crate::scenario::text::{Lines, unreadable};

/// The start of a file that its format is recognised from.
const HEAD_BYTES: u64 = 1 << 17;
const HEAD_LINES: usize = 1000;

pub(super) enum Format {
    /// Columns, which may hold counts or times.
    Table(Box<TableRows>),
    /// A format that fixes where the time and the size of each packet are.
    Packets(Box<dyn Packets>),
}

pub(super) fn open(
    origin: &Origin,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Format, InputError> {
    let (name, mut input, mut head) = (origin.name(), origin.open(monitor)?, Vec::new());
    let truncation = input.truncation();
    let read = input.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
    read.map_err(|error| unreadable(&name, &error))?;
    if head.get(257..262) == Some(b"ustar") && head.contains(&0) {
        return Err(InputError::new(format!("{name} is a tar archive")).fix("unpack it first"));
    }
    if head.is_empty() && truncation.occurred() {
        return Err(InputError::new(format!("{name} is cut off before its first row")));
    }
    let bytes = Cursor::new(head.clone()).chain(input);
    let rows: Box<dyn Packets> = if Capture::recognises(&head) {
        Box::new(Capture::new(name.clone(), &head, bytes, truncation, settings)?)
    } else {
        let (sample, lines) = (first_lines(head), Lines::new(name.clone(), bytes, LINE_BYTES)?);
        let first = sample.first().map_or("", |line| line.trim());
        if first.starts_with("[{") || (first == "[" && sample.len() > 1) {
            return Err(InputError::new(format!("{name} is one JSON array"))
                .fix("write one object on each line: jq -c '.[]' FILE"));
        }
        let objects = sample.iter().filter(|line| line.trim_start().starts_with("{\"")).count();
        let is_json = first.starts_with('{') || 2 * objects > sample.len();
        match syntax(&sample, settings).filter(|_| !is_json) {
            Some(syntax) => Box::new(LineRows::new(lines, syntax, truncation, settings)),
            None => {
                let in_memory = matches!(origin, Origin::Memory(_)).then_some(DecimalMark::Point);
                let settings =
                    &Settings { decimal: settings.decimal.or(in_memory), ..settings.clone() };
                let rows = TableRows::new(lines, is_json, truncation, settings)?;
                check_settings(&name, &rows, settings)?;
                return Ok(Format::Table(Box::new(rows)));
            }
        }
    };
    check_settings(&name, rows.as_ref(), settings)?;
    Ok(Format::Packets(rows))
}

/// Without empty lines and comments. Any fault is reported when the file is read.
fn first_lines(head: Vec<u8>) -> Vec<String> {
    let Ok(mut lines) = Lines::new(String::new(), Cursor::new(head), LINE_BYTES) else {
        return Vec::new();
    };
    let next = || {
        let mut line = String::new();
        let is_found = lines.append_to(&mut line).ok()?;
        strip_decoration(&mut line);
        is_found.then_some(line)
    };
    let is_text = |line: &String| !line.trim().is_empty() && !line.starts_with('#');
    std::iter::from_fn(next).filter(is_text).take(HEAD_LINES).collect()
}

fn syntax(sample: &[String], settings: &Settings) -> Option<Box<dyn Syntax>> {
    fn boxed(syntax: impl Syntax + 'static) -> Box<dyn Syntax> {
        Box::new(syntax)
    }
    (ns::Ns::detect(sample, settings).map(boxed))
        .or_else(|| web_log::WebLog::detect(sample, settings).map(boxed))
        .or_else(|| tcpdump::Tcpdump::detect(sample, settings).map(boxed))
}

/// Refuses keys that the format cannot follow.
fn check_settings(name: &str, rows: &dyn Packets, settings: &Settings) -> Result<(), InputError> {
    let are_gaps = settings.timing.as_ref().is_some_and(|timing| timing.are_gaps);
    let has_service_column = matches!(settings.service(), Some(Service::Column { .. }));
    let (lack, key) = if are_gaps && !rows.kind().may_hold_gaps {
        ("gaps", "times")
    } else if settings.link.is_some() && !rows.kind().has_links {
        ("links", "link")
    } else if has_service_column && !rows.kind().has_service_times {
        ("service times", "service_column")
    } else {
        return Ok(());
    };
    let cause = format!("{name} is {}, which has no {lack}", rows.kind().description);
    Err(InputError::new(cause).fix(format!("leave out `{key}`")))
}
