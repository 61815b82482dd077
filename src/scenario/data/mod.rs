//! The data files that a scenario refers to: matrices, claim tables and traces.

mod cell;
mod clock;
mod compression;
mod dialect;
mod json;
mod keys;
mod layout;
pub(crate) mod matrix;
mod row_lines;
mod table;
mod time;

pub(crate) use cell::DecimalMark;
pub(crate) use clock::{Notation, Stamp};
pub(crate) use compression::{Input, Truncation};
pub(crate) use dialect::Hints;
pub(super) use keys::{DECIMAL, decimal_mark};
pub(crate) use table::{Column, Table};
pub(crate) use time::Time;
