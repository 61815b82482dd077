//! The data files that a scenario refers to: matrices, claim tables and traces.

mod cell;
mod dialect;
pub(crate) mod matrix;
mod npy;
mod table;
mod time;

pub(crate) use cell::DecimalMark;
pub(crate) use table::{Column, Hints, Table};
pub(crate) use time::Time;
