//! `slotq slurm`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;

use super::flags::{Input, Simulation};
use super::{Exit, console};
use crate::Error;
use crate::campaign::slurm::{Receipt, Slurm, Submission, quoted};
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
    pub fn run(self) -> Result<Exit, Error> {
        let scenario = self.input.scenario()?;
        scenario.warnings().iter().for_each(console::warn);
        let job = if self.no_solve { Job::Simulate } else { Job::Compare };
        let campaign =
            Campaign::propose(&self.out, self.simulation.study(scenario), job, Some(self.shards))?;
        if !self.restart {
            campaign.check()?;
        }
        let slurm = Slurm::new(&campaign, &self.sbatch_args)?;
        if self.dry_run {
            let texts: Vec<String> = slurm.rehearse(self.restart)?.iter().map(rehearsal).collect();
            return console::print(&texts.join("\n")).map(|()| Exit::Done);
        }
        if slurm.is_busy()? && self.restart {
            let cause = format!("{} still has jobs in the queue", self.out.display());
            return Err(Error::refused(cause, "cancel them with `scancel` before `--restart`"));
        }
        campaign.commit(self.restart)?;
        // The folder's true path is known only now that it exists.
        let slurm = Slurm::new(&campaign, &self.sbatch_args)?;
        tell(&slurm.submit()?);
        if !self.wait {
            console::note(&format!(
                "`slotq status {}` shows the progress.",
                quoted(&self.out.to_string_lossy())
            ));
            return Ok(Exit::Done);
        }
        let results = slurm.wait()?;
        console::show(&results, self.json, None)?;
        Ok(Exit::of(&results))
    }
}

fn rehearsal(submission: &Submission) -> String {
    let arguments: Vec<String> =
        submission.arguments.iter().map(|word| quoted(&word.to_string_lossy())).collect();
    format!(
        "# {}\n{}\nsbatch {}\n",
        submission.script.display(),
        submission.text,
        arguments.join(" ")
    )
}

fn tell(receipt: &Receipt) {
    if !receipt.already_queued.is_empty() {
        console::note(&format!(
            "Already in the queue: shards {}.",
            ranges(&receipt.already_queued)
        ));
    }
    if !receipt.submitted.is_empty() {
        let (shards, jobs) = (ranges(&receipt.submitted), receipt.arrays.join(", "));
        console::note(&format!("Submitted shards {shards} as job {jobs}."));
    } else if receipt.already_queued.is_empty() {
        console::note("All shards are finished.");
    }
    receipt
        .merge
        .iter()
        .for_each(|job| console::note(&format!("Submitted the merge as job {job}.")));
}
