//! How far each shard of a folder has come.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde::Serialize;

use super::checkpoint::{Checkpoint, Found};
use super::{Campaign, ranges};
use crate::{Error, storage};

/// Faults that are named in full; the rest are counted.
const MOST_NAMED: usize = 10;

/// The state of a shard: the worst of those of its checkpoints.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ShardState {
    /// It has the slots that were last asked for.
    Finished,
    /// It has some of them.
    Unfinished,
    /// It has no checkpoint.
    Missing,
    /// A file of it is a copy of another checkpoint.
    Doubled,
    /// A file of it has a wrong checksum, or belongs to another run.
    Damaged,
}

impl ShardState {
    pub(crate) const ALL: [Self; 5] =
        [Self::Finished, Self::Unfinished, Self::Missing, Self::Doubled, Self::Damaged];

    /// Its name in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Finished => "finished",
            Self::Unfinished => "unfinished",
            Self::Missing => "missing",
            Self::Doubled => "doubled",
            Self::Damaged => "damaged",
        }
    }
}

/// How far a run has come, by its checkpoints.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The state of each shard.
    pub shards: Vec<ShardState>,
    /// The shards that a process is working on.
    pub running: Vec<u64>,
    /// The slots that were asked for at each point; `None` where the estimates or the clock decide.
    pub slots: Option<u64>,
    /// The share of them that is saved.
    pub done: Option<f64>,
    /// The time that all shards together have worked.
    pub seconds: f64,
    /// Each file that is damaged or doubled, with the cause.
    pub faults: Vec<String>,
    /// The most slots that any checkpoint has begun.
    #[serde(skip)]
    pub(super) most_begun: u64,
    /// The unfinished shards whose checkpoints had all met the stopping rule before the run was extended.
    #[serde(skip)]
    pub(super) at_earlier_end: BTreeSet<u64>,
}

impl Status {
    /// The shards in this state.
    pub fn with(&self, state: ShardState) -> Vec<u64> {
        self.select(|own| own == state)
    }

    /// The shards in any state but [`Finished`](ShardState::Finished).
    pub fn unfinished(&self) -> Vec<u64> {
        self.select(|own| own != ShardState::Finished)
    }

    fn select(&self, is_wanted: impl Fn(ShardState) -> bool) -> Vec<u64> {
        (0..)
            .zip(&self.shards)
            .filter(|(_, own)| is_wanted(**own))
            .map(|(index, _)| index)
            .collect()
    }

    /// The shards that are not finished, in words; `None` if all are.
    pub fn shortfall(&self) -> Option<String> {
        let phrase = |state: ShardState| match &self.with(state)[..] {
            [] => None,
            [only] => Some(format!("shard {only} is {}", state.name())),
            several => Some(format!("shards {} are {}", ranges(several), state.name())),
        };
        let phrases: Vec<String> = ShardState::ALL.into_iter().skip(1).filter_map(phrase).collect();
        (!phrases.is_empty()).then(|| format!("of {}, {}", self.shards.len(), phrases.join(", ")))
    }

    pub(crate) fn named_faults(&self) -> impl Iterator<Item = String> {
        let rest = self.faults.len().checked_sub(MOST_NAMED).filter(|&rest| rest > 0);
        self.faults
            .iter()
            .take(MOST_NAMED)
            .cloned()
            .chain(rest.map(|rest| format!("and {rest} more files")))
    }
}

impl Campaign {
    /// Reads every checkpoint, one at a time. Shards may be running meanwhile.
    ///
    /// # Errors
    ///
    /// When a file cannot be read or a later release wrote it, and for [`Job::Solve`](super::Job::Solve).
    pub fn status(&self) -> Result<Status, Error> {
        let task = self.task()?;
        let (partition, slots) = (task.partition(), task.fixed_slots());
        let is_valid: Vec<bool> =
            (0..task.points).map(|point| self.study.point(point).case.is_ok()).collect();
        let mut status = Status { slots, ..Status::default() };
        let mut saved = 0.0;
        for shard in (0..task.shards).map(|index| partition.shard(index)) {
            let (mut states, mut all_final) = (Vec::new(), true);
            for point in partition.points(shard).filter(|&point| is_valid[point]) {
                let path = self.folder.checkpoint(shard, point);
                let (state, fault) = match self.find(shard, point)? {
                    Found::Sound(Checkpoint { header, .. }) => {
                        let position = header.position;
                        all_final &= position.is_final;
                        status.seconds += position.seconds;
                        status.most_begun = status.most_begun.max(position.begun);
                        saved += position.reached as f64
                            * partition.replications(shard, point).count() as f64;
                        let is_finished = slots.map_or(position.is_final, |slots| {
                            (position.reached, position.begun) == (slots, slots)
                        });
                        (
                            if is_finished { ShardState::Finished } else { ShardState::Unfinished },
                            None,
                        )
                    }
                    Found::Missing => (ShardState::Missing, None),
                    Found::Damaged(cause) => {
                        (ShardState::Damaged, Some(format!("is damaged: {cause}")))
                    }
                    Found::Foreign => (ShardState::Damaged, Some("belongs to another run".into())),
                    Found::Misplaced(other) => (ShardState::Doubled, Some(doubles(other))),
                };
                status.faults.extend(fault.map(|fault| format!("{} {fault}", path.display())));
                states.push(state);
            }
            let is_begun = states.iter().any(|state| *state < ShardState::Missing);
            let worst = states.into_iter().max();
            if all_final && worst == Some(ShardState::Unfinished) {
                status.at_earlier_end.insert(shard.index);
            }
            status.shards.push(match worst {
                Some(ShardState::Missing) if is_begun => ShardState::Unfinished,
                worst => worst.unwrap_or(ShardState::Finished),
            });
            status.running.extend(self.folder.is_running(shard).then_some(shard.index));
        }
        let units =
            is_valid.iter().filter(|&&is_valid| is_valid).count() as u64 * partition.replications;
        status.done = slots.map(|slots| saved / (slots as f64 * units as f64));
        self.find_misnamed(&mut status)?;
        Ok(status)
    }

    /// Reports checkpoints under other names, which copying one folder into another can leave.
    fn find_misnamed(&self, status: &mut Status) -> Result<(), Error> {
        let partition = self.task()?.partition();
        let is_in_place = |path: &Path| {
            let name = path.file_stem()?.to_str()?.strip_prefix("shard-")?;
            let (shard, point) = name.split_once("-point-")?;
            let (shard, point) = (
                shard.parse().ok().filter(|&index| index < partition.shards)?,
                point.parse().ok()?,
            );
            let shard = partition.shard(shard);
            Some(
                partition.points(shard).contains(&point)
                    && self.folder.checkpoint(shard, point) == path,
            )
        };
        let entries =
            fs::read_dir(self.folder.inner("checkpoints")).into_iter().flatten().flatten();
        for path in entries.map(|entry| entry.path()) {
            if is_in_place(&path) == Some(true)
                || !path.is_file()
                || storage::is_temporary(path.as_os_str())
            {
                continue;
            }
            if let Found::Sound(Checkpoint { header, .. }) = Checkpoint::read(&path)? {
                let fault = if self.owns(&header) {
                    doubles(header.shard)
                } else {
                    "belongs to another run".into()
                };
                status.faults.push(format!("{} {fault}", path.display()));
            }
        }
        Ok(())
    }
}

fn doubles(shard: u64) -> String {
    format!("holds shard {shard}, which is thus doubled")
}
