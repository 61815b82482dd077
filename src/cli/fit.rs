//! `slotq fit`.

use std::path::PathBuf;

use clap::Args;

use super::{Exit, console};
use crate::Error;
use crate::fit::{Options, fit};

#[derive(Args)]
pub(super) struct Fit {
    /// The trace
    trace: PathBuf,
    /// Print the fit as JSON, and nothing else
    #[arg(long)]
    json: bool,
}

impl Fit {
    pub fn run(self) -> Result<Exit, Error> {
        let fit = fit(&self.trace, &Options::default())?;
        if self.json {
            console::print_json(&fit)?
        } else {
            console::print(&fit.to_string())?
        }
        fit.warnings.iter().for_each(console::warn);
        Ok(Exit::Done)
    }
}
