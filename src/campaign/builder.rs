//! Sets up a run folder, or checks that the run in it is the one that is asked for.

use std::path::{Path, PathBuf};

use super::folder::Folder;
use super::manifest::Manifest;
use super::{Campaign, Job};
use crate::Error;
use crate::scenario::Scenario;
use crate::study::Study;

/// A run that has not touched its folder yet. See [`Campaign::builder`].
#[derive(Debug, Clone)]
#[must_use]
pub struct CampaignBuilder {
    folder: PathBuf,
    study: Study,
    job: Job,
    pub(super) shards: Option<u64>,
    pub(super) restart: bool,
}

impl CampaignBuilder {
    pub(super) fn new(folder: &Path, study: Study, job: Job) -> Self {
        Self { folder: folder.to_owned(), study, job, shards: None, restart: false }
    }

    /// Divides the replications of all points into so many equal parts. The study must stop by
    /// [`slots`](Study::slots) alone.
    pub fn shards(mut self, shards: u64) -> Self {
        self.shards = Some(shards);
        self
    }

    /// Whether to discard the run that the folder holds, instead of continuing it.
    pub fn restart(mut self, restart: bool) -> Self {
        self.restart = restart;
        self
    }

    /// Creates the folder, and stores the scenario, its data files and the settings in it. Any number of
    /// processes may do so at once.
    ///
    /// # Errors
    ///
    /// When the study is not valid or has no scenario, the folder cannot be written, or it holds another
    /// run or more slots than are asked for. The stopping rule may differ from the stored one, and so may
    /// [`Job`].
    pub fn create(self) -> Result<Campaign, Error> {
        let restart = self.restart;
        let campaign = self.unwritten()?;
        campaign.write_folder(restart)?;
        Ok(campaign)
    }

    /// The campaign, before anything is written.
    pub(super) fn unwritten(self) -> Result<Campaign, Error> {
        let (folder, mut study) = (Folder::new(&self.folder), self.study);
        let stored = if self.restart { None } else { folder.manifest()? };
        let older = stored.and_then(|stored| stored.task).filter(|task| task.has_older_engine());
        if let Some(task) = older.as_ref().filter(|_| study.settings().replications.is_none()) {
            // The command that began the run must continue it, even if the default has changed.
            study = study.replications(task.design.replications);
        }
        let mut manifest = Manifest::of(&study, self.job, self.shards)?;
        if let (Some(task), Some(older)) = (&mut manifest.task, older) {
            task.engine = older.engine;
        }
        Ok(Campaign::new(folder, manifest, study))
    }
}

impl Campaign {
    /// Refuses a folder that holds another run, or more slots of this one than are asked for.
    pub(super) fn check_continues(&self) -> Result<(), Error> {
        let Some(stored) = self.folder.manifest()? else {
            return self.folder.check_result(self.study.scenario().map(Scenario::text));
        };
        let refuse = |what: String| {
            Error::refused(
                format!("{} holds a run with {what}", self.folder.path.display()),
                "repeat its settings, choose another folder, or add `--restart` to discard it",
            )
        };
        self.manifest.difference(&stored).map_or(Ok(()), |what| Err(refuse(what)))?;
        let slots = |manifest: &Manifest| manifest.task.as_ref().and_then(|task| task.slots);
        if let Some(wanted) = slots(&self.manifest).filter(|&wanted| Some(wanted) != slots(&stored))
        {
            let begun = self.status()?.most_begun;
            if begun > wanted {
                return Err(refuse(format!("{begun} slots, more than the {wanted} asked for")));
            }
        }
        Ok(())
    }

    pub(super) fn write_folder(&self, restart: bool) -> Result<(), Error> {
        self.folder.create()?;
        // Without locks, shards that start together each write the same files, and each write is atomic.
        let _lock = self.folder.lock_manifest()?;
        if restart {
            self.folder.clear()?;
        } else {
            self.check_continues()?;
        }
        let stored = self.folder.manifest()?;
        if let (None, Some(scenario)) = (&stored, self.study.scenario()) {
            self.folder.store_scenario(scenario, !self.manifest.has_trace)?;
        }
        if self.manifest.task.is_some() && !self.manifest.has_trace {
            self.check_stored_scenario()?;
        }
        let has_changed = stored
            .is_none_or(|stored| self.manifest.task.is_some() && stored.task != self.manifest.task);
        if has_changed { self.folder.save_manifest(&self.manifest) } else { Ok(()) }
    }

    /// The text of a scenario from memory lacks its functions and its longest arrays. Checkpoints are read
    /// with that text alone, so it must give a model, and measure the same.
    fn check_stored_scenario(&self) -> Result<(), Error> {
        let stored = self.folder.stored_scenario().map(|stored| self.manifest.study(stored));
        let (cause, fix) = match stored.and_then(|study| study.first_case()) {
            Ok(case) if case.measure == self.study.first_case()?.measure => return Ok(()),
            Ok(_) => (
                "a claim that is no part of its text changes what is measured".into(),
                "list the claim's metric in `metrics` of [measure]",
            ),
            Err(error) => (error.to_string(), "put large matrices into data files"),
        };
        let folder = self.folder.path.display();
        Err(Error::refused(format!("{folder} cannot store this scenario: {cause}"), fix))
    }
}
