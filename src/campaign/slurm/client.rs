//! Calls Slurm's commands, without the environment variables that would change what they do for us.

use std::ffi::OsStr;
use std::process::{Command, Stdio};

use super::BatchJob;
use crate::{Error, storage};

/// The default of `MaxArraySize`: the first array index that is too large.
pub(super) const DEFAULT_ARRAY_SIZE: u64 = 1001;

/// These filter the jobs that a command sees.
const REMOVED_PREFIXES: [&str; 3] = ["SQUEUE_", "SCANCEL_", "SCONTROL_"];
/// Other `SBATCH_*` variables choose resources, such as the account, or yield to our arguments.
const REMOVED_VARIABLES: [&str; 5] = [
    // It would make an array of the merge.
    "SBATCH_ARRAY_INX",
    // It would keep `sbatch` from returning.
    "SBATCH_WAIT",
    // It would take Slurm's messages out of the logs.
    "SBATCH_ERROR",
    // It reaches `sbatch` alone, so it is passed as `SLURM_CLUSTERS`, which all commands read.
    "SBATCH_CLUSTERS",
    // Within an allocation it is that job's, and our tasks would inherit it.
    "SLURM_CPUS_PER_TASK",
];

#[derive(Debug, Default)]
pub(super) struct Client {
    cluster: Option<String>,
}

impl Client {
    /// `cluster` is the value of the user's `--clusters`.
    pub fn new(cluster: Option<String>) -> Result<Self, Error> {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let cluster =
            cluster.or_else(|| variable("SBATCH_CLUSTERS")).or_else(|| variable("SLURM_CLUSTERS"));
        match cluster {
            Some(list) if list.contains(',') || list.eq_ignore_ascii_case("all") => {
                Err(Error::refused(
                    format!(
                        "the jobs depend on each other, and cannot be spread over the clusters `{list}`"
                    ),
                    "name one cluster in `--clusters`, `SBATCH_CLUSTERS` or `SLURM_CLUSTERS`",
                ))
            }
            cluster => Ok(Self { cluster }),
        }
    }

    /// Writes the script and submits it. Returns the job's number.
    pub fn submit(&self, job: &BatchJob) -> Result<u64, Error> {
        storage::create_folder(&job.script.with_file_name("logs"))?;
        storage::write(&job.script, |file| file.write_all(job.text.as_bytes()))?;
        let answer = self.call("sbatch", &job.arguments)?;
        // Slurm accepts a dependency on what is no job number, and the merge would start at once.
        let number = answer.lines().last().and_then(|line| line.split(';').next());
        number.and_then(|number| number.trim().parse().ok()).ok_or_else(|| {
            Error::refused(
                format!("sbatch gave no job number, but {answer:?}"),
                "check the arguments after `--`",
            )
        })
    }

    /// A failure is ignored: the job may have ended.
    pub fn cancel(&self, jobs: &[String]) {
        if !jobs.is_empty() {
            let _ = self.call("scancel", jobs);
        }
    }

    /// A bound on both the indices and the number of an array's tasks.
    pub fn array_size(&self) -> Result<u64, Error> {
        // If the site hides its configuration, `sbatch` reports an array that is too large.
        match array_size(&self.call("scontrol", ["show", "config"]).unwrap_or_default()) {
            0 => Err(Error::refused(
                "this cluster allows no job arrays",
                "submit `slotq resume DIR --shard I/N` as one job for each shard, and then `slotq merge DIR`",
            )),
            size => Ok(size),
        }
    }

    pub fn call(
        &self,
        program: &str,
        arguments: impl IntoIterator<Item: AsRef<OsStr>>,
    ) -> Result<String, Error> {
        let mut command = Command::new(program);
        command.args(arguments).stdin(Stdio::null());
        for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
            if REMOVED_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
                || REMOVED_VARIABLES.contains(&name.as_str())
            {
                command.env_remove(name);
            }
        }
        command.envs(self.cluster.iter().map(|cluster| ("SLURM_CLUSTERS", cluster)));
        let output = command.output().map_err(|cause| {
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
}

/// Puts a task, given as `JOB_INDEX`, back in the queue, so that it goes on with a new time limit.
///
/// # Errors
///
/// When `scontrol` is missing or fails.
pub fn requeue(task: &str) -> Result<(), Error> {
    Client::default().call("scontrol", ["requeue", task]).map(drop)
}

/// The lesser of `MaxArraySize` and `max_array_tasks` in the output of `scontrol show config`.
fn array_size(config: &str) -> u64 {
    let setting = |name: &str| {
        let mut pairs = config.lines().filter_map(|line| line.split_once('='));
        pairs.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
    };
    let most_tasks = |parameter: &str| {
        let tasks = parameter.trim().to_lowercase().strip_prefix("max_array_tasks=")?.parse();
        tasks.ok().filter(|&tasks: &u64| tasks > 0)
    };
    let size = setting("MaxArraySize").and_then(|size| size.parse().ok());
    let tasks =
        setting("SchedulerParameters").and_then(|list| list.split(',').find_map(most_tasks));
    size.unwrap_or(DEFAULT_ARRAY_SIZE).min(tasks.unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lesser_limit_on_arrays_counts() {
        let config = |size, parameters| {
            format!(
                "MaxArraySize    = {size}\nMaxJobCount = 9\nSchedulerParameters = {parameters}\n"
            )
        };
        assert_eq!(array_size(&config(100_001, "defer,Max_Array_Tasks=1000,bf_interval=1")), 1000);
        assert_eq!(array_size(&config(50, "max_array_tasks=1000")), 50);
        assert_eq!(array_size(&config(4001, "(null)")), 4001);
        assert_eq!(array_size(&config(0, "(null)")), 0);
        assert_eq!(array_size(""), 1001);
    }
}
