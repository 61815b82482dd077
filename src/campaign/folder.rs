//! The files of a run's folder, and the locks on them.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Shard;
use super::manifest::{FORMAT, Manifest};
use crate::results::{Results, Warning};
use crate::scenario::Scenario;
use crate::simulate::ENGINE;
use crate::{Error, storage};

/// `status` holds a lock for an instant to see whether a shard is running, so a busy one is tried again.
const LOCK_ATTEMPTS: u32 = 10;
const LOCK_PAUSE: Duration = Duration::from_millis(30);

pub(super) struct Folder {
    pub path: PathBuf,
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned() }
    }

    /// A file or folder of the run; the results lie beside `run`.
    pub(super) fn inner(&self, name: &str) -> PathBuf {
        self.path.join("run").join(name)
    }

    pub(super) fn checkpoint(&self, shard: Shard, point: usize) -> PathBuf {
        self.inner("checkpoints").join(format!("shard-{}-point-{point}.ckpt", shard.index))
    }

    /// Creates the folders, and shows that the results and the checkpoints can be written.
    pub(super) fn create(&self) -> Result<(), Error> {
        for folder in [self.path.clone(), self.inner("locks"), self.inner("checkpoints")] {
            storage::create_folder(&folder)?;
            let probe =
                tempfile::tempfile_in(&folder).and_then(|mut file| file.write_all(&[0; 4096]));
            probe.map_err(Error::io("write in", &folder))?;
        }
        Ok(())
    }

    /// Refuses to write over the result of another scenario.
    pub fn check_result(&self, scenario: Option<&str>) -> Result<(), Error> {
        match Results::load(self.path.join("result.json")) {
            Ok(saved) if saved.scenario.as_deref() != scenario => Err(Error::refused(
                format!("{} holds the result of another scenario", self.path.display()),
                "choose another folder, or remove its `result.json`",
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn manifest(&self) -> Result<Option<Manifest>, Error> {
        let path = self.inner("manifest.json");
        let text = match fs::read(&path) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Ok(None);
            }
            other => other.map_err(Error::io("read", &path))?,
        };
        let damaged = |cause: serde_json::Error| {
            Error::refused(
                format!("{} is damaged: {cause}", path.display()),
                "restore it, or start again with `--restart`",
            )
        };
        let json: serde_json::Value = serde_json::from_slice(&text).map_err(damaged)?;
        if json["task"]["engine"].as_u64().is_some_and(|engine| engine > ENGINE.into()) {
            return Err(Error::refused(
                format!("{} was begun by a later engine", self.path.display()),
                "install a later slotq",
            ));
        }
        match json["format"].as_u64() {
            Some(format) if format > FORMAT.into() => Err(later_format(&path, format, FORMAT)),
            _ => serde_json::from_value(json).map(Some).map_err(damaged),
        }
    }

    pub(super) fn save_manifest(&self, manifest: &Manifest) -> Result<(), Error> {
        storage::write(&self.inner("manifest.json"), |file| {
            file.write_all((serde_json::to_string_pretty(manifest)? + "\n").as_bytes())
        })
    }

    /// Copies the scenario in, so that the run no longer depends on the user's files.
    pub(super) fn store_scenario(&self, scenario: &Scenario, with_data: bool) -> Result<(), Error> {
        let data = self.inner("data");
        for file in scenario.data_files().iter().filter(|_| with_data) {
            storage::create_folder(&data)?;
            let mut source = File::open(&file.path).map_err(Error::io("read", &file.path))?;
            storage::write(&data.join(&file.copy_name), |copy| {
                io::copy(&mut source, copy).map(drop)
            })?;
        }
        storage::write(&self.inner("scenario.toml"), |file| {
            file.write_all(scenario.text().as_bytes())
        })
    }

    pub(super) fn stored_scenario(&self) -> Result<Scenario, Error> {
        Ok(Scenario::load(self.inner("scenario.toml"))?.with_data_in(&self.inner("data")))
    }

    /// Discards the run and its result, unless a process is working on it.
    pub(super) fn clear(&self) -> Result<(), Error> {
        let locks = self.inner("locks");
        for entry in fs::read_dir(&locks).map_err(Error::io("read", &locks))?.flatten() {
            if entry.file_name() != "folder" && is_held(&entry.path()) {
                return Err(self.busy("the run"));
            }
        }
        // The manifest goes last, so that what a kill leaves behind is still known to be the old run's.
        let results = ["result.json", "result.csv", "report.html"].map(|name| self.path.join(name));
        for path in results
            .into_iter()
            .chain(["checkpoints", "data", "manifest.json"].map(|name| self.inner(name)))
        {
            let removed =
                if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
            removed
                .or_else(
                    |error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) },
                )
                .map_err(Error::io("remove", &path))?;
        }
        self.create()
    }

    fn lock_file(&self, name: &str) -> Result<File, Error> {
        let path = self.inner("locks").join(name);
        File::options()
            .append(true)
            .read(true)
            .create(true)
            .open(&path)
            .map_err(Error::io("write", &path))
    }

    /// Waits until no other process changes the manifest, and keeps them waiting while the file is open.
    pub(super) fn lock_manifest(&self) -> Result<File, Error> {
        let file = self.lock_file("folder")?;
        // A file system without locks is reported when the shard's lock is taken.
        let _ = file.lock();
        Ok(file)
    }

    /// Keeps other processes from a shard while the file is open. The system frees the lock when a process
    /// dies, so none is ever stale.
    pub(super) fn lock_shard(&self, shard: Shard, warn: &dyn Fn(&Warning)) -> Result<File, Error> {
        self.create()?;
        let file = self.try_lock_shard(shard, warn)?;
        self.remove_temporary_files(shard);
        Ok(file)
    }

    /// A kill during a write leaves one. One that cannot be removed does no harm.
    fn remove_temporary_files(&self, shard: Shard) {
        let prefix = format!("shard-{}-", shard.index);
        for entry in fs::read_dir(self.inner("checkpoints")).into_iter().flatten().flatten() {
            let name = entry.file_name();
            if storage::is_temporary(&name) && name.to_string_lossy().starts_with(&prefix) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    fn try_lock_shard(&self, shard: Shard, warn: &dyn Fn(&Warning)) -> Result<File, Error> {
        let file = self.lock_file(&format!("shard-{}", shard.index))?;
        for _ in 0..LOCK_ATTEMPTS {
            match file.try_lock() {
                Ok(()) => return Ok(file),
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
                Err(TryLockError::Error(cause)) => {
                    let message = format!("{} cannot be locked: {cause}", self.path.display());
                    warn(
                        &Warning::new("no_locks", message)
                            .remedy("see to it that each shard runs only once"),
                    );
                    return Ok(file);
                }
            }
        }
        Err(self.busy(&if shard.count == 1 { "the run".into() } else { format!("shard {shard}") }))
    }

    pub(super) fn is_running(&self, shard: Shard) -> bool {
        is_held(&self.inner("locks").join(format!("shard-{}", shard.index)))
    }

    fn busy(&self, what: &str) -> Error {
        Error::refused(
            format!("another process is working on {what} in {}", self.path.display()),
            "wait for it, or stop it; `slotq status` shows its progress",
        )
    }
}

fn is_held(lock: &Path) -> bool {
    File::open(lock)
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

pub(super) fn later_format(path: &Path, found: u64, newest: u32) -> Error {
    Error::refused(
        format!("{} has format {found}, and this release reads up to {newest}", path.display()),
        "install a later slotq",
    )
}
