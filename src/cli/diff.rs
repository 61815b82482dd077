//! `slotq diff`.

use std::path::PathBuf;

use clap::Args;

use super::{Exit, console};
use crate::results::Results;
use crate::scenario::parse_fraction;
use crate::{Error, compare, report};

#[derive(Args)]
#[command(
    after_help = "Examples:\n  slotq diff before after\n  slotq diff before.json after.json --tolerance 1e-9"
)]
pub(super) struct Diff {
    /// The earlier result in JSON, or the folder that holds it
    old: PathBuf,
    /// The later one
    new: PathBuf,
    /// The relative change that is allowed in rows that are not estimates
    #[arg(long, value_name = "SHARE", value_parser = parse_fraction, default_value = "1e-6")]
    tolerance: f64,
    /// Print the differences as JSON, and nothing else
    #[arg(long)]
    json: bool,
}

impl Diff {
    pub fn run(self) -> Result<Exit, Error> {
        let diff =
            compare::diff(&Results::load(&self.old)?, &Results::load(&self.new)?, self.tolerance)?;
        if self.json {
            console::print_json(&diff)?;
        } else {
            console::print(&report::terminal_diff(&diff, console::colour()))?;
        }
        Ok(if diff.differs() { Exit::Disagreement } else { Exit::Done })
    }
}
