//! `slotq slurm`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;

use super::flags::{Input, Simulation};
use super::{Exit, console};
use crate::Error;
use crate::campaign::slurm::{Slurm, Submission, quoted};
use crate::campaign::{Campaign, Job, ranges};
use crate::scenario::parse_count;

const EXAMPLES: &str = "\
Examples:
  slotq slurm buffer.toml --slots 1e14 --out long --shards 64 --dry-run
  slotq slurm buffer.toml --slots 1e14 --out long --shards 64 -- --partition short --time 4:00:00";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Submit {
    #[command(flatten)]
    input: Input,
    /// The run's folder, which every node must see
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The tasks of the array
    #[arg(long, value_name = "N", value_parser = parse_count)]
    shards: u64,
    /// Let at most so many tasks run at once
    #[arg(long, value_name = "N", value_parser = parse_count)]
    max_running: Option<u64>,
    /// Wait for the merge, and print its result
    #[arg(long, conflicts_with = "dry_run")]
    wait: bool,
    /// Print the scripts and the sbatch commands, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Merge as `simulate` would, without the exact solution
    #[arg(long)]
    no_solve: bool,
    /// Discard the run that the folder holds, and do not continue it
    #[arg(long)]
    restart: bool,
    /// With --wait, print the result as JSON, and nothing else
    #[arg(long, requires = "wait")]
    json: bool,
    /// Further arguments for sbatch
    #[arg(last = true)]
    sbatch_args: Vec<OsString>,
    #[command(flatten)]
    simulation: Simulation,
}

impl Submit {
    /// `program` is the command by which a job starts slotq.
    pub fn run(self, program: Vec<OsString>) -> Result<Exit, Error> {
        let scenario = self.input.scenario()?;
        scenario.warnings().iter().for_each(console::warn);
        let job = if self.no_solve { Job::Simulate } else { Job::Compare };
        let progress = console::Progress::new();
        let bar = progress.clone();
        let study = self.simulation.study(scenario).on_progress(move |share| bar.set(share));
        let run =
            Campaign::builder(&self.out, study, job).shards(self.shards).restart(self.restart);
        let mut slurm = Slurm::new(program).sbatch_arguments(self.sbatch_args);
        if let Some(tasks) = self.max_running {
            slurm = slurm.max_running(tasks);
        }
        if self.dry_run {
            let texts: Vec<String> = slurm.dry_run(run)?.iter().map(ToString::to_string).collect();
            return console::print(&texts.join("\n")).map(|()| Exit::Done);
        }
        let submission = slurm.submit(run)?;
        print_submission(&submission);
        if !self.wait {
            console::note(&format!(
                "`slotq status {}` shows the progress.",
                quoted(&self.out.to_string_lossy())
            ));
            return Ok(Exit::Done);
        }
        let results = submission.wait();
        progress.clear();
        let results = results?;
        console::show(&results, self.json, None)?;
        Ok(Exit::of(&results))
    }
}

fn print_submission(submission: &Submission) {
    let Submission { submitted, already_queued, arrays, merge, .. } = submission;
    if !already_queued.is_empty() {
        console::note(&format!("Already in the queue: shards {}.", ranges(already_queued)));
    }
    if !submitted.is_empty() {
        let jobs: Vec<String> = arrays.iter().map(u64::to_string).collect();
        console::note(&format!(
            "Submitted shards {} as job {}.",
            ranges(submitted),
            jobs.join(", ")
        ));
    } else if already_queued.is_empty() {
        console::note("All shards are finished.");
    }
    if let Some(job) = merge {
        console::note(&format!("Submitted the merge as job {job}."));
    }
}
