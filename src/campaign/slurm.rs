//! Hands a folder's unfinished shards to Slurm, as job arrays and a job that merges them.
//!
//! The folder records no job numbers: a job is known by its script, which lies in the folder.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use super::{Campaign, Standing, ranges};
use crate::results::Results;
use crate::{Error, storage};

/// Slurm's default for the first array index that is too large.
const MAX_ARRAY_SIZE: u64 = 1001;
/// A task is told this many seconds before its time limit, or up to a minute earlier.
const NOTICE: u32 = 20;
const LONGEST_POLL: Duration = Duration::from_secs(30);
/// Polls in a row that may fail, as they do while the controller restarts.
const PATIENCE: u32 = 10;

/// One call of `sbatch`.
pub(crate) struct Submission {
    pub script: PathBuf,
    pub text: String,
    pub arguments: Vec<OsString>,
}

/// What [`Slurm::submit`] did.
#[derive(Default)]
pub(crate) struct Receipt {
    pub submitted: Vec<u64>,
    pub already_queued: Vec<u64>,
    pub arrays: Vec<String>,
    pub merge: Option<String>,
}

/// A task or job of this folder that Slurm still knows.
struct Queued {
    job: String,
    /// `None` for the merge.
    shard: Option<u64>,
}

pub(crate) struct Slurm<'a> {
    campaign: &'a Campaign,
    /// The user's arguments for `sbatch`.
    extra: &'a [OsString],
    /// Absolute, since a job may start anywhere.
    folder: String,
    program: String,
}

impl<'a> Slurm<'a> {
    pub fn new(campaign: &'a Campaign, extra: &'a [OsString]) -> Result<Self, Error> {
        let text = |path: PathBuf| {
            path.to_str().filter(|text| !text.contains('\n')).map(str::to_owned).ok_or_else(|| {
                let cause = format!("Slurm cannot list the path {path:?}");
                Error::refused(cause, "use a path in UTF-8 without line breaks")
            })
        };
        let path = &campaign.folder.path;
        let folder = path
            .canonicalize()
            .or_else(|_| std::path::absolute(path))
            .map_err(Error::io("find", path))?;
        let program = std::env::current_exe().map_err(Error::io("find", Path::new("slotq")))?;
        Ok(Self { campaign, extra, folder: text(folder)?, program: text(program)? })
    }

    fn inner(&self, name: &str) -> String {
        format!("{}/run/slurm/{name}", self.folder)
    }

    /// What would be submitted if nothing were queued. It asks nothing of Slurm.
    pub fn rehearse(&self, restart: bool) -> Result<Vec<Submission>, Error> {
        let shards =
            if restart { (0..self.campaign.shards()).collect() } else { self.unfinished()? };
        let mut submissions = self.arrays(&shards, MAX_ARRAY_SIZE);
        let jobs: Vec<String> =
            (1..=submissions.len()).map(|array| format!("ARRAY{array}")).collect();
        submissions.push(self.merge(&jobs));
        Ok(submissions)
    }

    /// Whether any job of the folder is pending or running. Fails where there is no Slurm.
    pub fn is_busy(&self) -> Result<bool, Error> {
        Ok(!self.queued()?.is_empty())
    }

    /// Submits the shards that are neither finished nor queued, and a merge that waits for all.
    pub fn submit(&self) -> Result<Receipt, Error> {
        let _turn = self.campaign.folder.take_turn()?;
        // In this order, a task that ends in between is seen as queued or as finished.
        let queued = self.queued()?;
        let is_queued = |shard: &u64| queued.iter().any(|job| job.shard == Some(*shard));
        let (already_queued, submitted) = self.unfinished()?.into_iter().partition(is_queued);
        let mut receipt = Receipt { submitted, already_queued, ..Receipt::default() };
        for array in self.arrays(&receipt.submitted, array_size()) {
            receipt.arrays.push(sbatch(&array)?);
        }
        if !receipt.arrays.is_empty() || queued.iter().all(|job| job.shard.is_some()) {
            let earlier = queued.into_iter().filter(|job| job.shard.is_some()).map(|job| job.job);
            let mut jobs: Vec<String> = earlier.chain(receipt.arrays.clone()).collect();
            jobs.sort();
            jobs.dedup();
            receipt.merge = Some(sbatch(&self.merge(&jobs))?);
        }
        Ok(receipt)
    }

    /// Waits until Slurm has no job of the folder left, and gives the merged result.
    pub fn wait(&self) -> Result<Results, Error> {
        let (mut pause, mut failures) = (Duration::from_millis(250), 0);
        loop {
            match self.is_busy() {
                Ok(false) => break,
                Ok(true) => failures = 0,
                Err(_) if failures < PATIENCE => failures += 1,
                Err(error) => return Err(error),
            }
            std::thread::sleep(pause);
            pause = pause.mul_f64(1.1).min(LONGEST_POLL);
        }
        let (status, logs) = (self.campaign.survey()?, self.inner("logs"));
        let failed = |what: String| {
            Error::refused(
                what,
                format!("the logs are in {logs}; the same command submits what is left"),
            )
        };
        status
            .lack()
            .map_or(Ok(()), |lack| Err(failed(format!("the jobs have ended, but {lack}"))))?;
        self.campaign.insist_on_all(&status)?;
        let design = self.campaign.task()?.design;
        let expected = (status.slots, design.seed, design.replications, design.rare);
        let is_of_this_run = |results: &Results| {
            let mut runs = results.points.iter().filter_map(|point| point.run.as_ref()).peekable();
            results.incomplete.is_none()
                && runs.peek().is_some()
                && runs
                    .all(|run| (Some(run.slots), run.seed, run.replications, run.rare) == expected)
        };
        let merged = Results::load(&self.folder).ok().filter(is_of_this_run);
        merged.ok_or_else(|| {
            failed("all shards are finished, but the merge job gave no result".into())
        })
    }

    fn unfinished(&self) -> Result<Vec<u64>, Error> {
        let standings = (0..).zip(self.campaign.survey()?.shards);
        Ok(standings
            .filter(|(_, standing)| *standing != Standing::Finished)
            .map(|(index, _)| index)
            .collect())
    }

    /// An array's indices must stay below `size`, so each has a script that adds an offset.
    fn arrays(&self, shards: &[u64], size: u64) -> Vec<Submission> {
        let array = |shards: &[u64]| {
            let offset = shards[0] / size * size;
            let tasks: Vec<u64> = shards.iter().map(|shard| shard - offset).collect();
            let command = format!(
                "resume {} --shard \"$shard/{}\" --requeue \"${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID\"",
                quoted(&self.folder),
                self.campaign.shards()
            );
            let setup = format!("shard=$(({offset} + SLURM_ARRAY_TASK_ID))\n");
            let defaults = ["--job-name=slotq".into(), format!("--signal=B:USR1@{NOTICE}")];
            let script = self.script(&setup, &command, "\"shard-$shard.log\"");
            let needed = Some(format!("--array={}", ranges(&tasks)));
            self.submission(&format!("shards-from-{offset}.sh"), script, &defaults, needed)
        };
        shards.chunk_by(|a, b| a / size == b / size).map(array).collect()
    }

    /// It runs however the arrays end, so that its log names what is missing.
    fn merge(&self, after: &[String]) -> Submission {
        let script = self.script("", &format!("merge {}", quoted(&self.folder)), "merge.log");
        let dependency =
            (!after.is_empty()).then(|| format!("--dependency=afterany:{}", after.join(":")));
        self.submission("merge.sh", script, &["--job-name=slotq-merge".into()], dependency)
    }

    /// With `exec`, signals reach the program and not its shell. The script opens the log, as Slurm would
    /// read a `%` or a backslash in the path as a pattern.
    fn script(&self, setup: &str, command: &str, log: &str) -> String {
        format!(
            "#!/bin/sh\n{setup}exec >>{}/{log} 2>&1\nexec {} {command} \\\n    \
             --threads \"${{SLURM_CPUS_PER_TASK:-${{SLURM_CPUS_ON_NODE:-1}}}}\"\n",
            quoted(&self.inner("logs")),
            quoted(&self.program)
        )
    }

    /// Of two equal options the later counts, so the user's go between the defaults and what is needed.
    fn submission(
        &self,
        name: &str,
        text: String,
        defaults: &[String],
        needed: Option<String>,
    ) -> Submission {
        let script = self.inner(name);
        let common = ["--parsable", "--requeue", "--output=/dev/null"].map(OsString::from);
        let arguments = (common.into_iter().chain(defaults.iter().map(OsString::from)))
            .chain(self.extra.iter().cloned())
            .chain(needed.into_iter().chain([script.clone()]).map(OsString::from));
        Submission { arguments: arguments.collect(), script: script.into(), text }
    }

    /// `squeue -j` fails on a job that has been forgotten, and `sacct` without accounting; this does not.
    fn queued(&self) -> Result<Vec<Queued>, Error> {
        let listing = call(
            "squeue",
            &["--me", "--all", "--noheader", "--array", "--format=%F %K %o"].map(OsString::from),
        )?;
        let scripts = self.inner("");
        let parse = |line: &str| {
            let mut fields = line.splitn(3, ' ');
            let (job, task, script) = (fields.next()?, fields.next()?, fields.next()?);
            let shard = match script.strip_prefix(&scripts)?.trim_end() {
                "merge.sh" => None,
                name => {
                    let offset: u64 =
                        name.strip_prefix("shards-from-")?.strip_suffix(".sh")?.parse().ok()?;
                    Some(offset + task.parse::<u64>().ok()?)
                }
            };
            Some(Queued { job: job.to_owned(), shard })
        };
        Ok(listing.lines().filter_map(parse).collect())
    }
}

/// Puts a task back in the queue, so that it goes on with a new time limit.
pub(crate) fn requeue(task: &str) -> Result<(), Error> {
    call("scontrol", &["requeue", task].map(OsString::from)).map(drop)
}

fn array_size() -> u64 {
    let config = call("scontrol", &["show", "config"].map(OsString::from)).unwrap_or_default();
    let size =
        |line: &str| line.strip_prefix("MaxArraySize")?.split('=').nth(1)?.trim().parse().ok();
    config.lines().find_map(size).filter(|&size| size > 0).unwrap_or(MAX_ARRAY_SIZE)
}

/// Returns the job's number.
fn sbatch(submission: &Submission) -> Result<String, Error> {
    let logs = submission.script.with_file_name("logs");
    storage::create_folder(&logs)?;
    storage::write(&submission.script, |file| file.write_all(submission.text.as_bytes()))?;
    let answer = call("sbatch", &submission.arguments)?;
    // A number that is none would be accepted in a dependency, and the merge would start at once.
    let job = answer.lines().last().and_then(|line| line.split(';').next()).map(str::trim);
    job.filter(|job| job.parse::<u64>().is_ok()).map(str::to_owned).ok_or_else(|| {
        Error::refused(
            format!("sbatch gave no job number, but {answer:?}"),
            "check the arguments after `--`",
        )
    })
}

fn call(program: &str, arguments: &[OsString]) -> Result<String, Error> {
    let output = Command::new(program).args(arguments).stdin(Stdio::null()).output().map_err(|cause| {
        Error::refused(
            format!("cannot run {program}: {cause}"),
            "run this on a login node of a Slurm cluster; `--shard I/N` works with any other scheduler",
        )
    })?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(Error::refused(
            format!("{program} failed: {}", said.trim()),
            "mend that and give the same command again; only what is not queued is submitted",
        ));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// As one word for a POSIX shell.
pub(crate) fn quoted(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./=:,@".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
