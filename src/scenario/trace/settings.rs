//! Where a trace is, and how to read it.

use std::fmt::{self, Display, Write};
use std::io::Cursor;
use std::path::PathBuf;
use std::sync::Arc;

use crate::progress::Monitor;
use crate::scenario::data::{Column, DecimalMark, Input, Time};
use crate::scenario::diagnostic::InputError;
use crate::scenario::text::unreadable;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Origin {
    File(PathBuf),
    /// What a file would hold.
    Memory(Arc<[u8]>),
}

impl Origin {
    /// A table with one of `rows` on each line.
    pub(crate) fn of_rows(rows: impl IntoIterator<Item = impl Display>) -> Self {
        let mut text = String::new();
        for row in rows {
            // Writing to a string fails only if `row` cannot be displayed.
            let _ = writeln!(text, "{row}");
        }
        Self::Memory(text.into_bytes().into())
    }

    /// What messages call it.
    pub(crate) fn name(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Memory(_) => "`values`".to_owned(),
        }
    }

    pub(super) fn open(&self, monitor: &Monitor) -> Result<Input, InputError> {
        match self {
            Self::File(path) => Input::open(path, monitor.clone()),
            Self::Memory(bytes) => {
                Input::new(Cursor::new(Arc::clone(bytes)), bytes.len() as u64, monitor.clone())
            }
        }
        .map_err(|error| unreadable(&self.name(), &error))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Settings {
    pub column: Option<Column>,
    pub decimal: Option<DecimalMark>,
    /// The only link or interface whose packets count.
    pub link: Option<Link>,
    /// `None` if each row holds the packets of one slot.
    pub timing: Option<Timing>,
}

/// For a trace with a row for each packet.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Timing {
    /// The length of a slot, in the unit of the file's times.
    pub slot: Time,
    /// Whether a time is the gap since the packet before.
    pub are_gaps: bool,
    /// The unit of the file's times, where the result depends on it.
    pub unit: Option<&'static str>,
    pub service: Option<Service>,
}

/// Where the service times come from.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Service {
    /// From sizes in bytes, of which one server sends `bytes_a_slot`.
    Sizes { column: Option<Column>, bytes_a_slot: f64 },
    /// From a column, in whose `unit` a slot has the length `slot`.
    Column { column: Column, unit: &'static str, slot: Time },
}

impl Settings {
    pub(super) fn service(&self) -> Option<&Service> {
        self.timing.as_ref()?.service.as_ref()
    }
}

/// A capture's interface or a wireless node, by one number; ns-2's two nodes or ns-3's node and device, by two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link(pub u32, pub Option<u32>);

impl Link {
    /// Reads one number, or two with any marks between them.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut numbers = text.trim().split([' ', '-', '>', '/', ',']).filter(|n| !n.is_empty());
        let first = numbers.next()?.parse().ok()?;
        let second = numbers.next().map(str::parse).transpose().ok()?;
        numbers.next().is_none().then_some(Self(first, second))
    }
}

impl Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.1 {
            Some(second) => write!(f, "\"{}-{second}\"", self.0),
            None => write!(f, "\"{}\"", self.0),
        }
    }
}
