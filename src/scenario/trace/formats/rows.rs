//! What every format gives: the packets in the order of the file.

use std::collections::BTreeMap;

use crate::results::Warning;
use crate::scenario::data::{Stamp, Time};
use crate::scenario::diagnostic::InputError;
use crate::scenario::trace::settings::{Link, Service, Settings};

/// One packet.
pub(in crate::scenario::trace) struct Row {
    pub stamp: Stamp,
    /// Its bytes or its service time, whichever the settings ask for.
    pub service: Option<Time>,
}

/// A part of a [`Row`].
#[derive(Clone, Copy)]
pub(in crate::scenario::trace) enum Field {
    Time,
    Service,
}

/// What a format is called, and which keys apply to it.
#[derive(Clone, Copy)]
pub(in crate::scenario::trace) struct Kind {
    /// To follow "the file is".
    pub description: &'static str,
    /// The remedy for a row that is too far out of order.
    pub how_to_sort: &'static str,
    pub has_columns: bool,
    pub has_links: bool,
    pub has_service_times: bool,
    pub may_hold_gaps: bool,
}

impl Kind {
    /// A format with a time and a size for each packet, and nothing else.
    pub(super) const fn plain(description: &'static str) -> Self {
        Self {
            description,
            how_to_sort: "sort the file by time",
            has_columns: false,
            has_links: false,
            has_service_times: false,
            may_hold_gaps: false,
        }
    }
}

pub(in crate::scenario::trace) trait Packets: Send {
    fn kind(&self) -> Kind;

    fn next(&mut self) -> Result<Option<Row>, InputError>;

    /// An error at the row last read.
    fn error(&self, field: Field, cause: String) -> InputError;

    /// What to say of the rows that were read or left out.
    fn warnings(&self) -> Vec<Warning>;

    /// The error for a file that gave no packet.
    fn no_packets(&self, name: &str) -> InputError {
        let error = InputError::new(format!("{name} holds no packet"));
        match self.warnings().first() {
            Some(warning) => error.fix(warning.to_string()),
            None if self.kind().has_columns => error.fix("check `column`"),
            None => error,
        }
    }

    /// The header of a column that looks like one of counts.
    fn column_of_counts(&self) -> Option<String> {
        None
    }
}

pub(in crate::scenario::trace) fn doubt(message: String, remedy: &str) -> Warning {
    Warning::new("doubtful_trace", message).remedy(remedy)
}

/// `place` is the line or record that was dropped; without one, only the compressed data ended early.
pub(super) fn cut_off(name: &str, place: Option<String>, is_truncated: bool) -> Option<Warning> {
    let message = match place {
        Some(place) => format!("{name}, {place}: the file ends within this row, which is dropped"),
        None if is_truncated => format!("{name} ends within its compressed data; the rest is lost"),
        None => return None,
    };
    Some(Warning::new("cut_off", message))
}

/// Warnings for `column` and `size`, in a format that fixes the places of both.
pub(super) fn unused_columns(name: &str, description: &str, settings: &Settings) -> Vec<Warning> {
    let has_size = matches!(settings.service(), Some(Service::Sizes { column: Some(_), .. }));
    let given = [("column", settings.column.is_some()), ("size", has_size)];
    let warning = |(key, _): (&str, bool)| {
        Warning::new("no_effect", format!("`{key}` has no effect, since {name} is {description}"))
    };
    given.into_iter().filter(|key| key.1).map(warning).collect()
}

/// The packets seen on each link or interface.
#[derive(Default)]
pub(super) struct LinkCounts(BTreeMap<Link, u64>);

impl LinkCounts {
    /// Further links are not counted, which bounds the memory.
    const MOST: usize = 10_000;

    pub(super) fn add(&mut self, link: Link) {
        if self.0.len() < Self::MOST || self.0.contains_key(&link) {
            *self.0.entry(link).or_default() += 1;
        }
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Advice that names the busiest links.
    pub(super) fn choices(&self) -> String {
        let mut links: Vec<(&Link, &u64)> = self.0.iter().collect();
        links.sort_by_key(|link| std::cmp::Reverse(link.1));
        let busiest: Vec<String> =
            links.iter().take(6).map(|(link, count)| format!("{link} ({count} packets)")).collect();
        format!("to take one alone, give `link`: the busiest are {}", busiest.join(", "))
    }
}
