//! Long runs: a folder that holds a frozen scenario and its checkpoints, filled by one process or by many
//! shards. `docs/clusters.md` has the layout.

mod checkpoint;
mod folder;
mod manifest;
mod merge;
mod shard;
pub(crate) mod slurm;
mod survey;

use std::path::Path;
use std::time::Duration;

pub(crate) use folder::Folder;
use manifest::{Manifest, Task};
pub(crate) use shard::{Shard, ranges};
pub(crate) use survey::{Standing, Status};

use self::checkpoint::CheckpointFile;
use crate::Error;
use crate::results::{Results, Warning};
use crate::scenario::Scenario;
use crate::study::Study;

/// What a command does with a study.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Job {
    Solve,
    Simulate,
    Compare,
}

/// How one process works on a campaign.
#[derive(Clone, Copy)]
pub(crate) struct Worker<'a> {
    /// `None` to save often enough that little is lost, and seldom enough that it costs little.
    pub checkpoint_every: Option<Duration>,
    /// Is told at once, since the run may take days.
    pub warn: &'a (dyn Fn(&Warning) + Sync),
}

/// A study with its folder.
pub(crate) struct Campaign {
    pub folder: Folder,
    manifest: Manifest,
    study: Study,
}

impl Campaign {
    /// What `study` would make of the folder. Nothing is written before [`commit`](Self::commit).
    pub fn propose(
        path: &Path,
        study: Study,
        job: Job,
        shards: Option<u64>,
    ) -> Result<Self, Error> {
        let manifest = Manifest::of(&study, job, shards)?;
        Ok(Self { folder: Folder::new(path), manifest, study })
    }

    /// Refuses a folder that holds another run, or this one further on than is asked for.
    pub fn check(&self) -> Result<(), Error> {
        let Some(saved) = self.folder.manifest()? else {
            return self.folder.check_result(self.study.scenario().map(Scenario::text));
        };
        let refuse = |what: String| {
            Error::refused(
                format!("{} holds a run with {what}", self.folder.path.display()),
                "repeat its settings, choose another folder, or add `--restart` to discard it",
            )
        };
        self.manifest.difference(&saved).map_or(Ok(()), |what| Err(refuse(what)))?;
        let slots = |manifest: &Manifest| manifest.task.as_ref().and_then(|task| task.slots);
        if let Some(wanted) = slots(&self.manifest).filter(|&wanted| Some(wanted) != slots(&saved))
        {
            let begun = self.survey()?.most_begun;
            if begun > wanted {
                return Err(refuse(format!("{begun} slots, more than the {wanted} asked for")));
            }
        }
        Ok(())
    }

    /// Makes the folder this run's, and shows that it can be written. `restart` discards the run in it.
    pub fn commit(&self, restart: bool) -> Result<(), Error> {
        self.folder.create()?;
        // Many shards may start at once.
        let _turn = self.folder.take_turn()?;
        if restart {
            self.folder.clear()?;
        } else {
            self.check()?;
        }
        let saved = self.folder.manifest()?;
        if let (None, Some(scenario)) = (&saved, self.study.scenario()) {
            self.folder.freeze(scenario, !self.manifest.has_trace)?;
        }
        let is_news = match &saved {
            Some(saved) => self.manifest.task.is_some() && saved.task != self.manifest.task,
            None => true,
        };
        if is_news { self.folder.save_manifest(&self.manifest) } else { Ok(()) }
    }

    /// The campaign in a folder. `tune` may set what does not change the rows, such as threads.
    pub fn open(path: &Path, tune: impl FnOnce(Study) -> Study) -> Result<Self, Error> {
        let folder = Folder::new(path);
        let manifest = folder.manifest()?.filter(|saved| saved.task.is_some() && !saved.has_trace);
        let Some(manifest) = manifest else {
            return Err(Error::refused(
                format!("{} holds no checkpoints of a simulation", path.display()),
                "give the folder that `--out` named in `compare`, `simulate` or `slurm`",
            ));
        };
        let study = tune(manifest.study(folder.frozen()?, path)?);
        Ok(Self { folder, manifest, study })
    }

    fn task(&self) -> Result<&Task, Error> {
        self.manifest.task.as_ref().ok_or_else(|| {
            Error::refused("`solve` has no checkpoints", "use `compare` or `simulate`")
        })
    }

    pub fn shards(&self) -> u64 {
        self.manifest.task.as_ref().map_or(1, |task| task.shards)
    }

    /// Does the whole job in this process, from where it was left.
    pub fn run(&self, worker: Worker<'_>) -> Result<Results, Error> {
        let Some(task) = &self.manifest.task else { return self.study.solve() };
        let (plan, shard) = (self.study.plan()?, Shard::WHOLE);
        let _lock = self.folder.lock(shard, worker.warn)?;
        let mut estimate = |point, case: &_| {
            let file = CheckpointFile { campaign: self, shard, point, worker };
            plan.estimate(point, case, Some(&file))
        };
        self.study.gather(task.solves, Some(&mut estimate))
    }

    /// Does one shard's part, from where it was left. Returns whether it is finished.
    pub fn work(&self, shard: Shard, worker: Worker<'_>) -> Result<bool, Error> {
        let (plan, task) = (self.study.plan()?, self.task()?);
        let _lock = self.folder.lock(shard, worker.warn)?;
        let points = task.layout().points(shard);
        self.study.on_threads(|| {
            for point in points.clone() {
                // A point without a model is reported by the merge.
                let Ok(case) = self.study.point(point).case else { continue };
                let share = |done: usize| done as f64 / points.len() as f64;
                let span = share(point - points.start)..share(point - points.start + 1);
                let file = CheckpointFile { campaign: self, shard, point, worker };
                if !plan.work(&case, task.layout().replications(shard, point), span, &file)? {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }
}
