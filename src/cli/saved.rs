//! The commands that read what was saved: `report`, `merge` and `status`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::flags::Machine;
use super::{Exit, console};
use crate::Error;
use crate::campaign::{self, Campaign};
use crate::report::status;
use crate::results::Results;

#[derive(Args)]
#[command(after_help = "Examples:\n  slotq report study\n  slotq report result.json --out figures")]
pub(super) struct Report {
    /// A result in JSON, or the folder that holds it
    result: PathBuf,
    /// Write the page and the figures into this folder [default: that of a result.json, or the file's name
    /// with -report]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the result as JSON, and nothing else
    #[arg(long)]
    json: bool,
}

impl Report {
    pub fn run(self) -> Result<Exit, Error> {
        let results = Results::load(&self.result)?;
        let folder = self.out.unwrap_or_else(|| default_folder(&self.result));
        campaign::check_same_scenario(&results, &folder)?;
        console::show(&results, self.json, Some(&folder))?;
        Ok(Exit::of(&results))
    }
}

fn default_folder(result: &Path) -> PathBuf {
    if result.is_dir() {
        return result.to_owned();
    } else if result.ends_with("result.json") {
        return result.with_file_name(".").components().collect();
    }
    let mut name = result.file_stem().unwrap_or_default().to_owned();
    name.push("-report");
    result.with_file_name(name)
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  slotq merge long\n  slotq merge long --partial    while shards are still running"
)]
pub(super) struct Merge {
    /// The folder of the shards, which also gets the result and the report
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Merge an incomplete set too, and mark the result
    #[arg(long)]
    partial: bool,
    /// Print the result as JSON, and nothing else
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    machine: Machine,
}

impl Merge {
    pub fn run(self) -> Result<Exit, Error> {
        let campaign = Campaign::open_with(&self.folder, self.machine.start()?)?;
        let results = if self.partial { campaign.merge_partial() } else { campaign.merge() }?;
        console::show(&results, self.json, Some(&self.folder))?;
        Ok(Exit::of(&results))
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  slotq status long")]
pub(super) struct Status {
    /// The folder that `--out` named
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Print the status as JSON, and nothing else
    #[arg(long)]
    json: bool,
}

impl Status {
    pub fn run(self) -> Result<Exit, Error> {
        let campaign = Campaign::open(&self.folder)?;
        let status = campaign.status()?;
        let results = campaign.interim(&status)?;
        if self.json {
            console::print_json(&status::json(&status, &results))?;
        } else {
            console::print(&status::terminal(&status, &results, console::colour()))?;
        }
        Ok(Exit::Done)
    }
}
