//! Submits a folder's unfinished shards to Slurm, as job arrays and a job that merges them.
//!
//! ```no_run
//! use slotq::Study;
//! use slotq::campaign::slurm::Slurm;
//! use slotq::campaign::{Campaign, Job};
//! use slotq::scenario::Scenario;
//!
//! let study = Study::new(Scenario::load("buffer.toml")?).slots(100_000_000_000_000);
//! let run = Campaign::builder("big", study, Job::Compare).shards(64);
//! let slurm = Slurm::new(["/shared/bin/slotq"]).sbatch_arguments(["--time", "4:00:00"]).max_running(8);
//! let results = slurm.submit(run)?.wait()?;
//! # Ok::<(), slotq::Error>(())
//! ```

mod arguments;
mod client;
mod jobs;
mod queue;

use std::ffi::OsString;
use std::path::Path;
use std::time::{Duration, Instant};

pub use client::requeue;
pub use jobs::{BatchJob, quoted};

use self::arguments::UserArguments;
use self::client::{Client, DEFAULT_ARRAY_SIZE};
use self::jobs::Jobs;
use self::queue::{Coverage, Queue};
use super::{Campaign, CampaignBuilder};
use crate::Error;
use crate::results::Results;

const FIRST_POLL: Duration = Duration::from_millis(250);
const LONGEST_POLL: Duration = Duration::from_secs(30);
/// Polls in a row that may fail, as they do while the controller restarts.
const MOST_FAILED_POLLS: u32 = 10;
/// Reading the checkpoints for the progress takes at most one part in so many of the waiting time.
const WAIT_PER_STATUS: u32 = 100;
const CANCEL_CHECK: Duration = Duration::from_millis(100);

/// How jobs are submitted.
#[derive(Debug, Clone)]
#[must_use]
pub struct Slurm {
    program: Vec<OsString>,
    sbatch_arguments: Vec<OsString>,
    max_running: Option<u64>,
}

/// What [`Slurm::submit`] did.
#[derive(Debug)]
pub struct Submission {
    /// The shards that were submitted.
    pub submitted: Vec<u64>,
    /// The unfinished shards that a queued or running task will finish.
    pub already_queued: Vec<u64>,
    /// The job numbers of the new arrays.
    pub arrays: Vec<u64>,
    /// The job number of the merge, unless one was queued already.
    pub merge: Option<u64>,
    campaign: Campaign,
    client: Client,
    /// See [`Jobs::folder`].
    scripts: String,
}

impl Slurm {
    /// `program` is the command that starts `slotq` on every node: its absolute path, or several words such
    /// as `/opt/venv/bin/python -m slotq`.
    pub fn new(program: impl IntoIterator<Item: Into<OsString>>) -> Self {
        let program = program.into_iter().map(Into::into).collect();
        Self { program, sbatch_arguments: Vec::new(), max_running: None }
    }

    /// Further arguments for every call of `sbatch`, such as the partition and the time limit.
    pub fn sbatch_arguments(mut self, arguments: impl IntoIterator<Item: Into<OsString>>) -> Self {
        self.sbatch_arguments = arguments.into_iter().map(Into::into).collect();
        self
    }

    /// Lets at most so many of the submitted tasks run at once. Each array then also waits for the
    /// folder's earlier arrays.
    pub fn max_running(mut self, tasks: u64) -> Self {
        self.max_running = Some(tasks);
        self
    }

    /// The jobs that [`submit`](Self::submit) would give to an empty cluster with the default limit on
    /// arrays. It writes nothing, and calls no program.
    ///
    /// # Errors
    ///
    /// As for [`CampaignBuilder::create`], and for an `sbatch` argument that cannot be honoured.
    pub fn dry_run(&self, run: CampaignBuilder) -> Result<Vec<BatchJob>, Error> {
        let restart = run.restart;
        let (campaign, user) = self.check(run)?;
        let jobs = Jobs::new(&campaign, self, &user)?;
        let shards: Vec<u64> = match restart {
            true => (0..campaign.shards()).collect(),
            false => campaign.status()?.unfinished(),
        };
        let mut planned = Vec::new();
        let arrays = jobs.arrays(&shards, DEFAULT_ARRAY_SIZE, &[], &[], |array| {
            planned.push(array);
            Ok(format!("ARRAY{}", planned.len()))
        })?;
        planned.push(jobs.merge(&arrays));
        Ok(planned)
    }

    /// Creates or extends the run, and submits the shards that are neither finished nor queued, and a merge
    /// that waits for all.
    ///
    /// # Errors
    ///
    /// As for [`dry_run`](Self::dry_run); when a Slurm command is missing or fails; and when jobs of the
    /// folder are queued and the run is to be restarted or shortened.
    pub fn submit(&self, run: CampaignBuilder) -> Result<Submission, Error> {
        let restart = run.restart;
        let (campaign, user) = self.check(run)?;
        let client = Client::new(user.cluster.clone())?;
        if !Queue::read(&client, &Jobs::new(&campaign, self, &user)?.folder)?.is_empty() {
            check_while_queued(&campaign, restart)?;
        }
        campaign.write_folder(restart)?;
        // The folder's canonical path is known only now that it exists.
        let jobs = Jobs::new(&campaign, self, &user)?;
        let _lock = campaign.folder.lock_manifest()?;
        // In this order, a task that ends in between is seen as queued or as finished.
        let queue = Queue::read_settled(&client, &jobs.folder)?;
        let status = campaign.status()?;
        let (mut absent, mut ending, mut already_queued) = (Vec::new(), Vec::new(), Vec::new());
        for shard in status.unfinished() {
            match queue.coverage(shard, jobs.slots, &status) {
                Coverage::Absent => absent.push(shard),
                Coverage::Ending => ending.push(shard),
                Coverage::Covered => already_queued.push(shard),
            }
        }

        let mut submitted = [&absent[..], &ending[..]].concat();
        submitted.sort_unstable();
        let size = if submitted.is_empty() { DEFAULT_ARRAY_SIZE } else { client.array_size()? };
        let (mut all_arrays, mut arrays) = (queue.arrays(), Vec::new());
        // A shard has one process at a time, so a task that follows another waits for its end.
        for (shards, after) in [(&absent, Vec::new()), (&ending, queue.tasks_of(&ending))] {
            let new = jobs.arrays(shards, size, &after, &all_arrays, |array| {
                let job = client.submit(&array)?;
                arrays.push(job);
                Ok(job.to_string())
            })?;
            all_arrays.extend(new);
        }
        let mut merge = None;
        if !arrays.is_empty() || queue.merges().is_empty() {
            // An earlier merge does not wait for the new arrays, and would fail.
            client.cancel(queue.merges());
            merge = Some(client.submit(&jobs.merge(&all_arrays))?);
        }
        let scripts = jobs.folder;
        Ok(Submission { submitted, already_queued, arrays, merge, campaign, client, scripts })
    }

    /// All that can be checked without Slurm and without writing.
    fn check(&self, mut run: CampaignBuilder) -> Result<(Campaign, UserArguments), Error> {
        let user = UserArguments::parse(&self.sbatch_arguments)?;
        if self.max_running == Some(0) {
            return Err(Error::refused("no task could run", "give `--max-running` 1 or more"));
        }
        run.shards.get_or_insert(1);
        let restart = run.restart;
        let campaign = run.unwritten()?;
        if !restart {
            campaign.check_continues()?;
        }
        Ok((campaign, user))
    }
}

/// Running tasks follow a higher number of slots, but would pass a lower one.
fn check_while_queued(campaign: &Campaign, restart: bool) -> Result<(), Error> {
    let change = if restart {
        "`--restart`"
    } else if campaign.stored_slots()? > campaign.task()?.slots {
        "asking for fewer `--slots`"
    } else {
        return Ok(());
    };
    Err(Error::refused(
        format!("{} still has jobs in the queue", campaign.folder().display()),
        format!("cancel them with `scancel` before {change}"),
    ))
}

impl Submission {
    /// Waits until Slurm has no job of the folder left, and gives the merged result. The study is told the
    /// share of the slots that is saved.
    ///
    /// # Errors
    ///
    /// When the jobs end without a result, `squeue` keeps failing, or the study is cancelled
    /// ([`Error::Cancelled`]), which leaves the jobs as they are.
    pub fn wait(&self) -> Result<Results, Error> {
        let (mut pause, mut failures, mut next_status) = (FIRST_POLL, 0, Instant::now());
        loop {
            match Queue::read(&self.client, &self.scripts) {
                Ok(queue) if queue.is_empty() => return self.merged_result(),
                Ok(_) => failures = 0,
                Err(_) if failures < MOST_FAILED_POLLS => failures += 1,
                Err(error) => return Err(error),
            }
            let clock = Instant::now();
            if clock >= next_status {
                let done = self.campaign.status().ok().and_then(|status| status.done);
                self.campaign.study.monitor().report(done.unwrap_or(0.0).min(1.0));
                next_status = clock + clock.elapsed() * WAIT_PER_STATUS;
            }
            while clock.elapsed() < pause {
                self.campaign.study.monitor().check()?;
                std::thread::sleep(CANCEL_CHECK);
            }
            pause = pause.mul_f64(1.1).min(LONGEST_POLL);
        }
    }

    fn merged_result(&self) -> Result<Results, Error> {
        // Another command may have extended the run during the wait.
        let campaign = Campaign::open(self.campaign.folder())?;
        let (status, logs) = (campaign.status()?, Path::new(&self.scripts).join("logs"));
        let failed = |what: String| {
            let logs = logs.display();
            Error::refused(
                what,
                format!("the logs are in {logs}; the same command submits what is left"),
            )
        };
        if let Some(shortfall) = status.shortfall() {
            return Err(failed(format!("the jobs have ended, but {shortfall}")));
        }
        campaign.check_complete(&status)?;
        let design = campaign.task()?.design;
        let expected = (status.slots, design.seed, design.replications, design.rare);
        let is_of_this_run = |results: &Results| {
            let mut runs = results.points.iter().filter_map(|point| point.run.as_ref()).peekable();
            results.incomplete.is_none()
                && runs.peek().is_some()
                && runs
                    .all(|run| (Some(run.slots), run.seed, run.replications, run.rare) == expected)
        };
        let merged = Results::load(campaign.folder()).ok().filter(is_of_this_run);
        merged.ok_or_else(|| {
            failed("all shards are finished, but the merge job gave no result".into())
        })
    }
}
