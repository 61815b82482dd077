//! How far each shard of a folder has come.

use std::fs;
use std::path::Path;

use serde::Serialize;

use super::checkpoint::{Checkpoint, Found};
use super::{Campaign, ranges};
use crate::Error;

/// Faults that are named in full; the rest are counted.
const MOST_NAMED: usize = 10;

/// Of a shard: that of its worst checkpoint.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Standing {
    Finished,
    Unfinished,
    Missing,
    Doubled,
    Damaged,
}

impl Standing {
    pub const ALL: [Self; 5] =
        [Self::Finished, Self::Unfinished, Self::Missing, Self::Doubled, Self::Damaged];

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

#[derive(Debug, Default, Serialize)]
pub(crate) struct Status {
    /// The standing of each shard.
    pub shards: Vec<Standing>,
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
    #[serde(skip)]
    pub(super) most_begun: u64,
}

impl Status {
    pub fn with(&self, standing: Standing) -> Vec<u64> {
        (0..)
            .zip(&self.shards)
            .filter(|(_, own)| **own == standing)
            .map(|(index, _)| index)
            .collect()
    }

    /// The shards that are not finished, in words; `None` if all are.
    pub fn lack(&self) -> Option<String> {
        let phrase = |standing: Standing| match &self.with(standing)[..] {
            [] => None,
            [only] => Some(format!("shard {only} is {}", standing.name())),
            several => Some(format!("shards {} are {}", ranges(several), standing.name())),
        };
        let phrases: Vec<String> = Standing::ALL.into_iter().skip(1).filter_map(phrase).collect();
        (!phrases.is_empty()).then(|| format!("of {}, {}", self.shards.len(), phrases.join(", ")))
    }

    pub fn named_faults(&self) -> impl Iterator<Item = String> {
        let rest = self.faults.len().checked_sub(MOST_NAMED).filter(|&rest| rest > 0);
        self.faults
            .iter()
            .take(MOST_NAMED)
            .cloned()
            .chain(rest.map(|rest| format!("and {rest} more files")))
    }
}

impl Campaign {
    /// Reads every checkpoint, one at a time.
    pub fn survey(&self) -> Result<Status, Error> {
        let task = self.task()?;
        let (layout, slots) = (task.layout(), task.fixed_slots());
        let is_valid: Vec<bool> =
            (0..task.points).map(|point| self.study.point(point).case.is_ok()).collect();
        let mut status = Status { slots, ..Status::default() };
        let mut saved = 0.0;
        for shard in (0..task.shards).map(|index| layout.shard(index)) {
            let mut standings = Vec::new();
            for point in layout.points(shard).filter(|&point| is_valid[point]) {
                let path = self.folder.checkpoint(shard, point);
                let (standing, fault) = match self.find(shard, point)? {
                    Found::Sound(Checkpoint { header, .. }) => {
                        let position = header.position;
                        status.seconds += position.seconds;
                        status.most_begun = status.most_begun.max(position.begun);
                        saved += position.reached as f64
                            * layout.replications(shard, point).count() as f64;
                        let is_finished = slots.map_or(position.is_final, |slots| {
                            (position.reached, position.begun) == (slots, slots)
                        });
                        (if is_finished { Standing::Finished } else { Standing::Unfinished }, None)
                    }
                    Found::Missing => (Standing::Missing, None),
                    Found::Damaged(cause) => {
                        (Standing::Damaged, Some(format!("is damaged: {cause}")))
                    }
                    Found::Foreign => (Standing::Damaged, Some("belongs to another run".into())),
                    Found::Misplaced(other) => (Standing::Doubled, Some(doubles(other))),
                };
                status.faults.extend(fault.map(|fault| format!("{} {fault}", path.display())));
                standings.push(standing);
            }
            let is_begun = standings.iter().any(|standing| *standing < Standing::Missing);
            status.shards.push(match standings.into_iter().max() {
                Some(Standing::Missing) if is_begun => Standing::Unfinished,
                worst => worst.unwrap_or(Standing::Finished),
            });
            status.running.extend(self.folder.is_running(shard).then_some(shard.index));
        }
        let units =
            is_valid.iter().filter(|&&is_valid| is_valid).count() as u64 * layout.replications;
        status.done = slots.map(|slots| saved / (slots as f64 * units as f64));
        self.find_strays(&mut status)?;
        Ok(status)
    }

    /// Checkpoints under other names, as copying folders together leaves them.
    fn find_strays(&self, status: &mut Status) -> Result<(), Error> {
        let layout = self.task()?.layout();
        let is_in_place = |path: &Path| {
            let name = path.file_stem()?.to_str()?.strip_prefix("shard-")?;
            let (shard, point) = name.split_once("-point-")?;
            let (shard, point) =
                (shard.parse().ok().filter(|&index| index < layout.shards)?, point.parse().ok()?);
            let shard = layout.shard(shard);
            Some(
                layout.points(shard).contains(&point)
                    && self.folder.checkpoint(shard, point) == path,
            )
        };
        let entries =
            fs::read_dir(self.folder.inner("checkpoints")).into_iter().flatten().flatten();
        for path in entries.map(|entry| entry.path()) {
            if is_in_place(&path) == Some(true)
                || !path.is_file()
                || crate::storage::is_temporary(path.as_os_str())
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
