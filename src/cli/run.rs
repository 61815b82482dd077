//! The commands that work on a scenario: `compare`, `simulate`, `solve`, `describe` and `resume`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;

use super::Exit;
use super::console::{self, Progress};
use super::flags::{Input, Machine, Output, Simulation};
use super::signals::Signals;
use crate::campaign::{Campaign, Job, Shard, slurm};
use crate::results::{Kind, Metric, Point, Results};
use crate::scenario::parse_duration;
use crate::{Error, Study, report};

pub(super) fn examples(command: &str) -> String {
    format!(
        "Examples:
  slotq {command} buffer.toml                          a useful answer within seconds
  slotq {command} buffer.toml --precision 1% --set rho=0.9
  slotq {command} buffer.toml --rare --time 30s        also the far tail
  slotq {command} buffer.toml --slots 1e12 --out long  resumes when it is given again"
    )
}

#[derive(Args)]
pub(super) struct Simulate {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    simulation: Simulation,
    #[command(flatten)]
    output: Output,
    /// Do only this share of the work, for `slotq merge`; I counts from 0
    #[arg(long, value_name = "I/N", requires = "out", conflicts_with = "restart")]
    shard: Option<Shard>,
    /// The time between checkpoints [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, requires = "out")]
    checkpoint_every: Option<Duration>,
    #[command(flatten)]
    machine: Machine,
}

impl Simulate {
    pub fn run(self, job: Job) -> Result<Exit, Error> {
        let Output { json, out, restart } = &self.output;
        let watch = Watch::start()?;
        let study =
            watch.over(self.machine.start()?(self.simulation.study(self.input.scenario()?)));
        let Some(folder) = out else {
            let results = if job == Job::Compare { study.compare() } else { study.simulate() };
            return watch.finish(results, *json, None);
        };
        let mut builder = Campaign::builder(folder, study, job).restart(*restart);
        if let Some(shard) = self.shard {
            builder = builder.shards(shard.count);
        }
        watch.run(builder.create()?, self.shard, self.checkpoint_every, *json)
    }
}

#[derive(Args)]
#[command(after_help = "Examples:\n  slotq resume long\n  slotq resume long --shard 3/8")]
pub(super) struct Resume {
    /// The folder that `--out` named
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The shard to continue
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Print the result as JSON, and nothing else
    #[arg(long)]
    json: bool,
    /// The time between checkpoints [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    checkpoint_every: Option<Duration>,
    /// After SIGUSR1, put this Slurm task back in the queue
    #[arg(long, value_name = "TASK", requires = "shard")]
    requeue: Option<String>,
    #[command(flatten)]
    machine: Machine,
}

impl Resume {
    pub fn run(self) -> Result<Exit, Error> {
        let watch = Watch::start()?;
        if self.requeue.is_some() {
            watch.signals.defer();
        }
        let on_machine = self.machine.start()?;
        let campaign = Campaign::open_with(&self.folder, |study| watch.over(on_machine(study)))?;
        let exit = watch.run(campaign, self.shard, self.checkpoint_every, self.json)?;
        if let (Exit::Stopped(_), Some(task), true) =
            (exit, &self.requeue, watch.signals.is_out_of_time())
        {
            slurm::requeue(task)?;
        }
        Ok(exit)
    }
}

/// The signal handlers and the progress bar of a run.
struct Watch {
    signals: Signals,
    progress: Progress,
}

impl Watch {
    fn start() -> Result<Self, Error> {
        Ok(Self { signals: Signals::watch()?, progress: Progress::new() })
    }

    fn over(&self, study: Study) -> Study {
        let (signals, progress) = (self.signals.clone(), self.progress.clone());
        let solver = progress.clone();
        let study = study.on_solver_progress(move |share| solver.set(share));
        study.interrupt_on(signals.interrupt.clone()).on_progress(move |share| {
            // Until now a signal ended the process at once; from here on there are estimates to lose.
            signals.defer();
            progress.set(share);
        })
    }

    fn stopped(&self) -> Exit {
        self.signals.received().map_or(Exit::Done, Exit::Stopped)
    }

    fn run(
        &self,
        mut campaign: Campaign,
        shard: Option<Shard>,
        checkpoint_every: Option<Duration>,
        json: bool,
    ) -> Result<Exit, Error> {
        let progress = self.progress.clone();
        campaign = campaign.on_warning(move |warning| progress.warn(warning));
        if let Some(period) = checkpoint_every {
            campaign = campaign.checkpoint_every(period);
        }
        let Some(shard) = shard else {
            return self.finish(campaign.run(), json, Some(campaign.folder()));
        };
        let is_finished = campaign.run_shard(shard);
        self.progress.clear();
        let is_finished = is_finished?;
        if json {
            let (index, count) = (shard.index, shard.count);
            console::print_json(
                &serde_json::json!({"shard": index, "shards": count, "finished": is_finished}),
            )?;
        }
        if !is_finished {
            console::note(&format!("Shard {shard} is saved; the same command continues it."));
            return Ok(self.stopped());
        }
        console::note(&format!(
            "Shard {shard} is finished; `slotq merge` puts the shards together."
        ));
        Ok(Exit::Done)
    }

    fn finish(
        &self,
        results: Result<Results, Error>,
        json: bool,
        out: Option<&Path>,
    ) -> Result<Exit, Error> {
        self.progress.clear();
        let results = results?;
        console::show(&results, json, out)?;
        if results.incomplete.is_none() || self.signals.received().is_none() {
            return Ok(Exit::of(&results));
        }
        console::note(match out {
            Some(_) => "Stopped, with the estimates so far; the same command continues the run.",
            None => "Stopped, with the estimates so far; a run with --out can be continued.",
        });
        Ok(self.stopped())
    }
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  slotq solve buffer.toml\n  slotq solve buffer.toml --set capacity=200 --json"
)]
pub(super) struct Solve {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    machine: Machine,
}

impl Solve {
    pub fn run(self) -> Result<Exit, Error> {
        let progress = Progress::new();
        let bar = progress.clone();
        let study = self.machine.start()?(Study::new(self.input.scenario()?));
        let study = study.on_progress(move |share| bar.set(share));
        let Output { out, restart, .. } = &self.output;
        let results = match out {
            Some(out) => {
                Campaign::builder(out, study, Job::Solve).restart(*restart).create()?.run()
            }
            None => study.solve(),
        };
        progress.clear();
        let results = results?;
        console::show(&results, self.output.json, self.output.out.as_deref())?;
        match results
            .points
            .iter()
            .filter(|point| point.error.is_none())
            .map(unsolved_reason)
            .collect::<Option<Vec<_>>>()
        {
            Some(reasons) if !results.failed() => {
                let cause = format!("the model cannot be solved: {}", reasons[0]);
                console::error(&Error::refused(cause, "`slotq simulate` handles every model"));
                Ok(Exit::NoAnswer)
            }
            _ => Ok(Exit::of(&results)),
        }
    }
}

/// Why a point has no value for the buffer, if it has none.
fn unsolved_reason(point: &Point) -> Option<&str> {
    let is_answered = point
        .rows
        .iter()
        .any(|row| row.kind != Kind::Claim && row.quantity.metric != Metric::Arrivals);
    let omission = point.omissions.iter().find(|omission| omission.kind == Kind::Exact);
    omission.filter(|_| !is_answered).map(|omission| omission.reason.as_str())
}

#[derive(Args)]
#[command(after_help = "Example:\n  slotq describe buffer.toml --set rho=0.95")]
pub(super) struct Describe {
    #[command(flatten)]
    input: Input,
    /// Print the description as JSON, and nothing else
    #[arg(long)]
    json: bool,
}

impl Describe {
    pub fn run(self) -> Result<Exit, Error> {
        let description = Study::new(self.input.scenario()?).describe()?;
        if self.json {
            console::print_json(&description)?;
        } else {
            console::print(&report::description::terminal(&description, console::colour()))?;
        }
        description.warnings.iter().for_each(console::warn);
        Ok(Exit::Done)
    }
}
