//! The job scripts, and the `sbatch` arguments that go with them.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::PathBuf;

use super::Slurm;
use super::arguments::UserArguments;
use crate::Error;
use crate::campaign::{Campaign, ranges};

/// A task gets SIGUSR1 this many seconds before its time limit, or up to a minute earlier.
const SIGNAL_SECONDS: u32 = 20;

/// One call of `sbatch`. It displays as the script and the command.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BatchJob {
    /// Where the script is written.
    pub script: PathBuf,
    /// The script.
    pub text: String,
    /// The arguments of `sbatch`.
    pub arguments: Vec<OsString>,
}

impl fmt::Display for BatchJob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<String> =
            self.arguments.iter().map(|word| quoted(&word.to_string_lossy())).collect();
        writeln!(f, "# {}\n{}\nsbatch {}", self.script.display(), self.text, words.join(" "))
    }
}

/// What a script does, as its file name says. `squeue` lists that name, so the folder needs no record of
/// job numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Script {
    /// Task i does shard `offset` + i, to `slots` or more. Scripts of release 0.1 do not give the slots.
    Shards {
        offset: u64,
        slots: Option<u64>,
    },
    Merge,
}

impl Script {
    fn name(self) -> String {
        match self {
            Self::Shards { offset, slots } => {
                let slots = slots.map(|slots| format!("-slots-{slots}")).unwrap_or_default();
                format!("shards-from-{offset}{slots}.sh")
            }
            Self::Merge => "merge.sh".into(),
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        if name == "merge.sh" {
            return Some(Self::Merge);
        }
        let mut numbers = name.strip_prefix("shards-from-")?.strip_suffix(".sh")?.split("-slots-");
        let offset = numbers.next()?.parse().ok()?;
        Some(Self::Shards { offset, slots: numbers.next().and_then(|slots| slots.parse().ok()) })
    }
}

/// Makes the jobs of one run.
pub(super) struct Jobs<'a> {
    /// The folder of the scripts and of `logs`. Paths are absolute, since a job may start anywhere.
    pub folder: String,
    pub slots: u64,
    run_folder: String,
    shards: u64,
    /// Quoted for the shell.
    program: String,
    max_running: Option<u64>,
    user: &'a UserArguments,
}

impl<'a> Jobs<'a> {
    pub fn new(campaign: &Campaign, slurm: &Slurm, user: &'a UserArguments) -> Result<Self, Error> {
        let text = |path: &OsStr| {
            path.to_str().filter(|text| !text.contains('\n')).map(str::to_owned).ok_or_else(|| {
                let cause = format!("Slurm cannot list the path {path:?}");
                Error::refused(cause, "use a path in UTF-8 without line breaks")
            })
        };
        let path = campaign.folder();
        let absolute = path.canonicalize().or_else(|_| std::path::absolute(path));
        let run_folder = text(absolute.map_err(Error::io("find", path))?.as_os_str())?;
        if slurm.program.is_empty() {
            return Err(Error::refused("the jobs have no program", "give the path of `slotq`"));
        }
        let words = slurm.program.iter().map(|word| text(word).map(|word| quoted(&word)));
        Ok(Self {
            folder: format!("{run_folder}/run/slurm"),
            slots: campaign.task()?.shard_slots()?,
            run_folder,
            shards: campaign.shards(),
            program: words.collect::<Result<Vec<_>, _>>()?.join(" "),
            max_running: slurm.max_running,
            user,
        })
    }

    /// Gives `shards` to `submit` as arrays whose indices stay below `size`, and returns their job numbers.
    ///
    /// Each waits for the jobs in `after`. Slurm limits the running tasks of one array only, so under such
    /// a limit each also waits for the `earlier` arrays and for those before it.
    pub fn arrays(
        &self,
        shards: &[u64],
        size: u64,
        after: &[String],
        earlier: &[String],
        mut submit: impl FnMut(BatchJob) -> Result<String, Error>,
    ) -> Result<Vec<String>, Error> {
        let mut numbers = Vec::new();
        for shards in shards.chunk_by(|a, b| a / size == b / size) {
            let after = match self.max_running {
                Some(_) => [after, earlier, &numbers].concat(),
                None => after.to_vec(),
            };
            numbers.push(submit(self.array(shards, shards[0] / size * size, &after))?);
        }
        Ok(numbers)
    }

    fn array(&self, shards: &[u64], offset: u64, after: &[String]) -> BatchJob {
        let tasks: Vec<u64> = shards.iter().map(|shard| shard - offset).collect();
        let limit = self.max_running.map(|tasks| format!("%{tasks}")).unwrap_or_default();
        let command = format!(
            "resume {} --shard \"$shard/{}\" --requeue \"${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID\"",
            quoted(&self.run_folder),
            self.shards
        );
        let setup = format!("shard=$(({offset} + SLURM_ARRAY_TASK_ID))\n");
        // A file name pattern cannot add, so beyond the first array Slurm has a log of its own.
        let slurm_log =
            if offset == 0 { "shard-%a.log".into() } else { format!("shard-{offset}+%a.log") };
        let defaults = [
            self.output(&slurm_log),
            "--job-name=slotq".into(),
            format!("--signal=B:USR1@{SIGNAL_SECONDS}"),
        ];
        self.job(
            Script::Shards { offset, slots: Some(self.slots) },
            self.text(&setup, &command, "\"shard-$shard.log\""),
            &defaults,
            Some(format!("--array={}{limit}", ranges(&tasks))),
            after,
        )
    }

    /// It runs however the arrays end, so that its log names what is missing.
    pub fn merge(&self, after: &[String]) -> BatchJob {
        let text = self.text("", &format!("merge {}", quoted(&self.run_folder)), "merge.log");
        let defaults = [self.output("merge.log"), "--job-name=slotq-merge".into()];
        self.job(Script::Merge, text, &defaults, None, after)
    }

    /// Where Slurm writes its own messages: a time limit, a lack of memory, a script that cannot start.
    fn output(&self, pattern: &str) -> String {
        // By sbatch(1), a backslash turns all replacements off, so the jobs then share one file.
        if self.folder.contains('\\') {
            format!("--output={}/logs/slurm.log", self.folder.replace('\\', r"\\"))
        } else {
            format!("--output={}/logs/{pattern}", self.folder.replace('%', "%%"))
        }
    }

    /// With `exec`, signals reach the program and not its shell.
    fn text(&self, setup: &str, command: &str, log: &str) -> String {
        format!(
            "#!/bin/sh\n{setup}exec >>{}/{log} 2>&1\nexec {} {command} \\\n    \
             --threads \"${{SLURM_CPUS_PER_TASK:-${{SLURM_CPUS_ON_NODE:-1}}}}\"\n",
            quoted(&format!("{}/logs", self.folder)),
            self.program
        )
    }

    /// Of two equal options the later counts, so the user's follow the defaults.
    fn job(
        &self,
        script: Script,
        text: String,
        defaults: &[String],
        array: Option<String>,
        after: &[String],
    ) -> BatchJob {
        let script = format!("{}/{}", self.folder, script.name());
        let own = (!after.is_empty()).then(|| format!("afterany:{}", after.join(":")));
        let conditions: Vec<String> = self.user.dependency.iter().cloned().chain(own).collect();
        let dependency =
            (!conditions.is_empty()).then(|| format!("--dependency={}", conditions.join(",")));
        let cluster = self.user.cluster.as_ref().map(|cluster| format!("--clusters={cluster}"));
        let last = [cluster, array, dependency, Some(script.clone())].into_iter().flatten();
        let arguments = (["--parsable", "--requeue", "--open-mode=append"].into_iter())
            .chain(defaults.iter().map(String::as_str))
            .map(OsString::from)
            .chain(self.user.passed.iter().cloned())
            .chain(last.map(OsString::from));
        BatchJob { arguments: arguments.collect(), script: script.into(), text }
    }
}

/// `text` as one word for a POSIX shell.
pub fn quoted(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./=:,@%+".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
