//! Long runs: a folder that holds a copy of the scenario and its checkpoints, filled by one process or by
//! many shards. `docs/clusters.md` has the layout.
//!
//! Progress and cancelling are those of the [`Study`]: a cancelled run is saved, and can be continued.
//!
//! ```
//! use slotq::Study;
//! use slotq::campaign::{Campaign, Job, Shard};
//! use slotq::scenario::Scenario;
//!
//! # let temporary = tempfile::tempdir().unwrap();
//! # let folder = temporary.path();
//! let scenario = Scenario::parse("source = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.8 } }]")?;
//! let study = Study::new(scenario).slots(1_000_000);
//!
//! let campaign = Campaign::builder(folder, study.clone(), Job::Simulate).shards(2).create()?;
//! for index in 0..2 {
//!     campaign.run_shard(Shard { index, count: 2 })?;
//! }
//!
//! let merged = Campaign::open(folder)?.merge()?;
//! assert_eq!(merged.points[0].rows, study.simulate()?.points[0].rows);
//! slotq::report::write(&merged, folder)?;
//! # Ok::<(), slotq::Error>(())
//! ```

mod builder;
mod checkpoint;
mod folder;
mod manifest;
mod merge;
mod shard;
pub mod slurm;
mod status;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use builder::CampaignBuilder;
pub use shard::Shard;
pub(crate) use shard::ranges;
pub use status::{ShardState, Status};

use self::checkpoint::CheckpointFile;
use self::folder::Folder;
use self::manifest::{Manifest, Task};
use crate::Error;
use crate::results::words::count;
use crate::results::{Results, Warning};
use crate::study::Study;

/// What a run does with its study.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Job {
    /// [`Study::solve`], which has no checkpoints.
    Solve,
    /// [`Study::simulate`].
    Simulate,
    /// [`Study::compare`].
    Compare,
}

/// The settings of the process that writes a checkpoint.
#[derive(Clone, Copy)]
struct Worker<'a> {
    /// `None` for a period that follows the time that a save takes.
    checkpoint_every: Option<Duration>,
    warn: &'a (dyn Fn(&Warning) + Sync),
}

/// A study with its run folder. Its rows are those of the study alone, however the work is divided.
#[must_use]
pub struct Campaign {
    folder: Folder,
    manifest: Manifest,
    study: Study,
    checkpoint_every: Option<Duration>,
    warn: Arc<dyn Fn(&Warning) + Send + Sync>,
}

impl fmt::Debug for Campaign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Campaign")
            .field("folder", &self.folder.path)
            .field("manifest", &self.manifest)
            .finish_non_exhaustive()
    }
}

impl Campaign {
    /// Begins a run in `folder`, or continues or extends the same run there.
    pub fn builder(folder: impl AsRef<Path>, study: Study, job: Job) -> CampaignBuilder {
        CampaignBuilder::new(folder.as_ref(), study, job)
    }

    /// The run in a folder, with the scenario and the settings that are stored there.
    ///
    /// # Errors
    ///
    /// When the folder holds no simulation, its files were edited, or a later release wrote it.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_with(folder, |study| study)
    }

    /// As [`open`](Self::open). `configure` may set what leaves the rows as they are: the threads, the
    /// instruction set, progress and cancelling.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open), and when `configure` changes the run.
    pub fn open_with(
        folder: impl AsRef<Path>,
        configure: impl FnOnce(Study) -> Study,
    ) -> Result<Self, Error> {
        let folder = Folder::new(folder.as_ref());
        let manifest = folder.manifest()?.filter(|saved| saved.task.is_some() && !saved.has_trace);
        let Some(manifest) = manifest else {
            return Err(Error::refused(
                format!("{} holds no checkpoints of a simulation", folder.path.display()),
                "give the folder that `--out` named in `compare`, `simulate` or `slurm`",
            ));
        };
        let study = configure(manifest.study(folder.stored_scenario()?));
        manifest.check_describes(&study, &folder.path)?;
        Ok(Self::new(folder, manifest, study))
    }

    fn new(folder: Folder, manifest: Manifest, study: Study) -> Self {
        Self { folder, manifest, study, checkpoint_every: None, warn: Arc::new(|_| ()) }
    }

    /// The time between checkpoints. By default 30 s, or more on a disk so slow that saving would take
    /// over half a percent of the time.
    pub fn checkpoint_every(mut self, period: Duration) -> Self {
        self.checkpoint_every = Some(period);
        self
    }

    /// Calls `warn` as soon as a checkpoint is found damaged or the file system has no locks. Neither
    /// affects the rows, so the result does not repeat these warnings.
    pub fn on_warning(mut self, warn: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        self.warn = Arc::new(warn);
        self
    }

    /// The run's folder.
    pub fn folder(&self) -> &Path {
        &self.folder.path
    }

    /// The number of shards; 1 for a run of one process.
    pub fn shards(&self) -> u64 {
        self.manifest.task.as_ref().map_or(1, |task| task.shards)
    }

    /// Does the whole job in this process, from its checkpoints. [`report::write`](crate::report::write)
    /// saves the result. A cancelled run gives the estimates so far, marked
    /// [`incomplete`](Results::incomplete).
    ///
    /// # Errors
    ///
    /// When the run has shards, another process is working on it, or a checkpoint cannot be written; and as
    /// for [`Study::simulate`].
    pub fn run(&self) -> Result<Results, Error> {
        let Some(task) = &self.manifest.task else { return self.study.solve() };
        let (plan, shard, worker) = (self.study.plan()?, Shard::WHOLE, self.worker());
        let _lock = self.lock(shard)?;
        let mut estimate = |point, case: &_| {
            let file = CheckpointFile { campaign: self, shard, point, worker };
            plan.estimate(point, case, Some(&file))
        };
        self.study.gather(task.solves, Some(&mut estimate))
    }

    /// Does one shard's part, from its checkpoints. Returns false if it was cancelled before its end. If
    /// another process extends the run meanwhile, the shard goes on to the new number of slots.
    ///
    /// # Errors
    ///
    /// When the run has no such shard, another process is working on it, or a checkpoint cannot be written.
    pub fn run_shard(&self, shard: Shard) -> Result<bool, Error> {
        let mut slots = self.task()?.shard_slots()?;
        let _lock = self.lock(shard)?;
        while self.advance(shard, slots)? {
            // The manifest is read after the last checkpoint is written; `slurm::Queue` relies on that order.
            match self.stored_slots()?.filter(|&stored| stored > slots) {
                Some(extended) => slots = extended,
                None => return Ok(true),
            }
        }
        Ok(false)
    }

    /// Brings each point of a shard to its share of `slots`. False if it was cancelled.
    fn advance(&self, shard: Shard, slots: u64) -> Result<bool, Error> {
        let (study, worker) = (self.study.clone().slots(slots), self.worker());
        let (plan, partition) = (study.plan()?, self.task()?.partition());
        let points = partition.points(shard);
        study.on_threads(|| {
            for point in points.clone() {
                // A point without a model is reported by the merge.
                let Ok(case) = study.point(point).case else { continue };
                let share = |done: usize| done as f64 / points.len() as f64;
                let span = share(point - points.start)..share(point - points.start + 1);
                let file = CheckpointFile { campaign: self, shard, point, worker };
                if !plan.work(&case, partition.replications(shard, point), span, &file)? {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }

    /// The slots that the folder's manifest asks for now, if it is still of this run.
    fn stored_slots(&self) -> Result<Option<u64>, Error> {
        let stored = self.folder.manifest()?;
        let same = stored.filter(|stored| stored.identity() == self.manifest.identity());
        Ok(same.and_then(|stored| stored.task?.fixed_slots()))
    }

    fn lock(&self, shard: Shard) -> Result<std::fs::File, Error> {
        let shards = self.shards();
        if shard.count != shards || shard.index >= shards {
            let has = count(shards as usize, "shard");
            return Err(Error::refused(
                format!("the run in {} has {has}", self.folder.path.display()),
                format!("give `--shard I/{shards}`, with I from 0 to {}", shards - 1),
            ));
        }
        self.folder.lock_shard(shard, &*self.warn)
    }

    fn worker(&self) -> Worker<'_> {
        Worker { checkpoint_every: self.checkpoint_every, warn: &*self.warn }
    }

    fn task(&self) -> Result<&Task, Error> {
        self.manifest.task.as_ref().ok_or_else(|| {
            Error::refused("`solve` has no checkpoints", "use `compare` or `simulate`")
        })
    }
}

/// Checks that writing `results` into `folder` would not replace the result of another scenario.
///
/// # Errors
///
/// When it would.
pub fn check_same_scenario(results: &Results, folder: impl AsRef<Path>) -> Result<(), Error> {
    Folder::new(folder.as_ref()).check_result(results.scenario.as_deref())
}
