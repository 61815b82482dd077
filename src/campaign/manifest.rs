//! The record of a folder's scenario and settings, by which another run is refused.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Job;
use super::shard::Partition;
use crate::Error;
use crate::model::RunSettings;
use crate::scenario::Scenario;
use crate::simulate::{Design, ENGINE};
use crate::study::Study;

/// The version of the manifest and of the checkpoints.
pub(super) const FORMAT: u32 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub format: u32,
    /// The release that wrote it.
    pub version: String,
    /// Fingerprints of the scenario's text and of its data files.
    scenario: String,
    data: Vec<String>,
    set: BTreeMap<String, String>,
    /// A replay has no checkpoints, so its large files are not copied.
    pub has_trace: bool,
    /// `None` while the scenario has only been solved.
    pub task: Option<Task>,
}

/// The simulation. Its stopping rule and `solves` may change from one command to the next.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Task {
    /// The engine that began the run. It never changes, as it is part of the [identity](Manifest::identity).
    pub engine: u32,
    #[serde(flatten)]
    pub design: Design,
    pub points: usize,
    pub shards: u64,
    pub slots: Option<u64>,
    pub precision: Option<f64>,
    pub seconds: Option<f64>,
    pub solves: bool,
}

impl Task {
    pub fn partition(&self) -> Partition {
        Partition {
            points: self.points,
            replications: self.design.replications,
            shards: self.shards,
        }
    }

    /// The slots, if nothing else can end the run.
    pub fn fixed_slots(&self) -> Option<u64> {
        self.slots.filter(|_| self.precision.is_none() && self.seconds.is_none())
    }

    pub fn has_older_engine(&self) -> bool {
        self.engine < ENGINE
    }

    /// The slots that shards run to.
    pub fn shard_slots(&self) -> Result<u64, Error> {
        self.fixed_slots().ok_or_else(|| {
            Error::refused(
                "a shard cannot know when the whole run is precise enough or has had its time",
                "give `--slots` alone; `slotq status` shows the precision, and more slots extend the run",
            )
        })
    }

    fn check_shards(&self, has_trace: bool) -> Result<(), Error> {
        if has_trace {
            let cause = "a trace is one sample path, which shards cannot share";
            return Err(Error::refused(cause, "run it in one process"));
        }
        self.shard_slots()?;
        let (shards, units) = (self.shards, self.partition().units());
        if (1..=units).contains(&shards) {
            return Ok(());
        }
        Err(Error::refused(
            format!("{shards} shards cannot share {units} replications"),
            format!("give from 1 to {units} shards, or more `--replications`"),
        ))
    }
}

impl Manifest {
    /// `shards` is `None` for one process that does it all.
    pub fn of(study: &Study, job: Job, shards: Option<u64>) -> Result<Self, Error> {
        let Some(scenario) = study.scenario() else {
            return Err(Error::refused(
                "a run folder stores a scenario, and a model that was built in code has none",
                "make the study from a `Scenario`",
            ));
        };
        let has_trace = study.first_case()?.model.trace_slots().is_some();
        let task = match job {
            Job::Solve => None,
            Job::Simulate | Job::Compare => {
                let RunSettings { slots, precision, time, .. } = study.settings();
                Some(Task {
                    engine: ENGINE,
                    design: study.plan()?.design,
                    points: study.points(),
                    shards: shards.unwrap_or(1),
                    slots,
                    precision,
                    seconds: time.map(|time| time.as_secs_f64()),
                    solves: job == Job::Compare,
                })
            }
        };
        if let (Some(task), Some(_)) = (&task, shards) {
            task.check_shards(has_trace)?;
        }
        let set = scenario.overrides.clone();
        let (scenario, data) = fingerprints(scenario)?;
        let version = env!("CARGO_PKG_VERSION").into();
        Ok(Self { format: FORMAT, version, scenario, data, set, has_trace, task })
    }

    /// What `saved` has that keeps this run from continuing it.
    pub fn difference(&self, saved: &Self) -> Option<String> {
        if self.scenario != saved.scenario {
            return Some("another scenario".into());
        } else if self.data != saved.data {
            return Some("other data files".into());
        } else if self.set != saved.set {
            let flags: Vec<_> =
                saved.set.iter().map(|(name, value)| format!("`--set {name}={value}`")).collect();
            return Some(if flags.is_empty() { "no `--set`".into() } else { flags.join(" ") });
        }
        let (own, theirs) = (self.task.as_ref()?, saved.task.as_ref()?);
        let (ours, design) = (own.design, theirs.design);
        let switch = |is_on, flag| format!("{}`{flag}`", if is_on { "" } else { "no " });
        let warmup =
            design.warmup.map_or("no `--warmup`".into(), |slots| format!("`--warmup {slots}`"));
        let shards = match theirs.shards {
            1 => "no shards".into(),
            shards => format!("{shards} shards, which `slotq merge` puts together"),
        };
        [
            (ours.seed != design.seed, format!("seed {}", design.seed)),
            (
                ours.replications != design.replications,
                format!("{} replications", design.replications),
            ),
            (ours.warmup != design.warmup, warmup),
            (ours.rare != design.rare, switch(design.rare, "--rare")),
            (
                ours.plain_engine != design.plain_engine,
                switch(design.plain_engine, "--plain-engine"),
            ),
            (own.shards != theirs.shards, shards),
        ]
        .into_iter()
        .find_map(|(differs, what)| differs.then_some(what))
    }

    /// A checksum of what [`difference`](Self::difference) compares, stored in every checkpoint. Its
    /// inputs and their encoding are fixed, or stored checkpoints would seem to be of another run.
    pub fn identity(&self) -> u32 {
        let task = self.task.as_ref().map(|task| (task.engine, task.design, task.shards));
        let parts = postcard::to_allocvec(&(&self.scenario, &self.data, &self.set, task));
        crc32fast::hash(&parts.unwrap_or_default())
    }

    /// The study that it describes, from the scenario that is stored in the folder.
    pub fn study(&self, mut scenario: Scenario) -> Study {
        // One value may refer to another only after that one was set.
        let mut pending: Vec<_> = self.set.iter().collect();
        for _ in 0..self.set.len() {
            pending.retain(|(name, value)| scenario.set(name, value).is_err());
        }
        let mut study = Study::new(scenario);
        if let Some(task) = &self.task {
            let Design { seed, replications, warmup, rare, plain_engine } = task.design;
            let settings = RunSettings {
                seed: Some(seed),
                replications: Some(replications),
                warmup,
                slots: task.slots,
                precision: task.precision,
                time: task.seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
            };
            study = study.with_settings(settings).rare(rare).plain_engine(plain_engine);
        }
        study
    }

    /// Checks that `study` is the run that this manifest, of the folder at `path`, describes.
    pub fn check_describes(&self, study: &Study, path: &Path) -> Result<(), Error> {
        let shards = self.task.as_ref().map(|task| task.shards).filter(|&shards| shards != 1);
        let found = Self::of(study, Job::Simulate, shards)?;
        let extent = |manifest: &Self| {
            let task = manifest.task.as_ref()?;
            Some((task.points, task.slots, task.precision, task.seconds.is_some()))
        };
        let other_extent = || "other points or another stopping rule".into();
        match found.difference(self).or((extent(&found) != extent(self)).then(other_extent)) {
            None => Ok(()),
            Some(what) => Err(Error::refused(
                format!("{} was made with {what}", path.display()),
                "keep its settings, and leave the files under `run` as they were",
            )),
        }
    }
}

fn fingerprints(scenario: &Scenario) -> Result<(String, Vec<String>), Error> {
    let of_file = |path: &Path| {
        File::open(path).map(BufReader::new).and_then(fingerprint).map_err(Error::io("read", path))
    };
    let data =
        scenario.data_files().iter().map(|file| of_file(&file.path)).collect::<Result<_, _>>()?;
    Ok((fingerprint(scenario.text().as_bytes()).unwrap_or_default(), data))
}

/// A checksum and a length. They guard against mistakes, not against forgery.
fn fingerprint(mut input: impl BufRead) -> std::io::Result<String> {
    let (mut hasher, mut length) = (crc32fast::Hasher::new(), 0u64);
    loop {
        let chunk = input.fill_buf()?;
        if chunk.is_empty() {
            return Ok(format!("{:08x}-{length}", hasher.finalize()));
        }
        hasher.update(chunk);
        let read = chunk.len();
        length += read as u64;
        input.consume(read);
    }
}
