//! Reads measured traffic as a stream, so that a trace of any length needs little memory.
//!
//! One of the [`formats`] gives rows. A [`pass`] puts them in [`order`] and into slots. The first pass is
//! the [`scan`], which checks the whole trace and builds its source; each replay makes another.

mod diagnostics;
mod formats;
mod keys;
mod order;
mod pass;
mod scan;
mod settings;
#[cfg(test)]
mod tests;

pub(crate) use keys::read_alone;
pub(super) use keys::{KEYS, read};
pub(crate) use settings::Origin;
