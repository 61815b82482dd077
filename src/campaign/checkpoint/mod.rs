//! One shard's replications of one point, in a file.
//!
//! The file is the magic, the format as 4 bytes, the header and the body in `postcard`, and a CRC-32 of all
//! that. Fixed-width numbers are little-endian. All formats have the same header.

mod format_1;
mod format_2;
mod rare;

use std::fs;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::folder::later_format;
use super::{Campaign, Shard, Worker};
use crate::Error;
use crate::results::Warning;
use crate::simulate::{CheckpointStore, Pool, Position, Sample, SavedRun, Simulation, Snapshot};

const MAGIC: &[u8; 8] = b"slotq\0ck";
/// The format that is written.
const FORMAT: u32 = 2;
const PERIOD: Duration = Duration::from_secs(30);
/// A slow disk gets fewer checkpoints, so that they take under half a percent of the time.
const WORK_PER_SAVE: u32 = 250;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Header {
    /// See [`Manifest::identity`](super::manifest::Manifest::identity).
    identity: u32,
    pub shard: u64,
    point: usize,
    #[serde(with = "StoredPosition")]
    pub position: Position,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Position")]
struct StoredPosition {
    stage: u64,
    begun: u64,
    reached: u64,
    seconds: f64,
    is_final: bool,
}

/// A file whose checksum is right.
pub(super) struct Checkpoint {
    pub header: Header,
    format: u32,
    bytes: Vec<u8>,
    /// Where the replications begin.
    body: usize,
}

/// What stands where a checkpoint should.
pub(super) enum Found {
    Sound(Checkpoint),
    Missing,
    Damaged(&'static str),
    /// A checkpoint of this other shard, or of another of its points.
    Misplaced(u64),
    Foreign,
}

impl Checkpoint {
    pub fn read(path: &Path) -> Result<Found, Error> {
        let bytes = match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Found::Missing),
            other => other.map_err(Error::io("read", path))?,
        };
        let Some((content, checksum)) = bytes.split_last_chunk::<4>() else {
            return Ok(Found::Damaged("it is cut short"));
        };
        if crc32fast::hash(content) != u32::from_le_bytes(*checksum) {
            return Ok(Found::Damaged("its checksum is wrong, so it was cut short or altered"));
        }
        let Some((format, rest)) =
            content.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk::<4>)
        else {
            return Ok(Found::Damaged("it is not a checkpoint"));
        };
        if u32::from_le_bytes(*format) > FORMAT {
            return Err(later_format(path, u32::from_le_bytes(*format).into(), FORMAT));
        }
        let Ok((header, body)) = postcard::take_from_bytes(rest) else {
            return Ok(Found::Damaged("its header cannot be read"));
        };
        let body = content.len() - body.len();
        let format = u32::from_le_bytes(*format);
        Ok(Found::Sound(Self { header, format, bytes, body }))
    }

    /// Adds its replications, which have these `indices`, to `pool`.
    pub fn absorb(
        &self,
        path: &Path,
        simulation: &Simulation,
        pool: &mut Pool,
        indices: Range<u64>,
    ) -> Result<(), Error> {
        let snapshots = self.snapshots(path, simulation, indices)?;
        snapshots.iter().try_for_each(|snapshot| simulation.absorb(pool, snapshot))
    }

    fn snapshots(
        &self,
        path: &Path,
        simulation: &Simulation,
        indices: Range<u64>,
    ) -> Result<Vec<Snapshot>, Error> {
        let unreadable = |cause| {
            Error::refused(
                format!(
                    "{} is not a checkpoint of format {}: {cause}",
                    path.display(),
                    self.format
                ),
                "use the build that wrote it, or remove it to have its work done again",
            )
        };
        let (body, empty) =
            (&self.bytes[self.body..], Sample::new(simulation.model(), simulation.measure()));
        if self.format > 1 {
            let body: format_2::Body = postcard::from_bytes(body).map_err(unreadable)?;
            return Ok(body.snapshots(&empty));
        }
        let stored: Vec<format_1::Replication> = postcard::from_bytes(body).map_err(unreadable)?;
        let snapshot = |(index, stored): (u64, format_1::Replication)| {
            let (direct, rare) = stored.split(empty.tally.clone()).map_err(unreadable)?;
            let direct = simulation.complete(direct, index, self.header.position.begun)?;
            Ok(Snapshot { direct, rare, state: None })
        };
        indices.zip(stored).map(snapshot).collect()
    }
}

impl Campaign {
    pub(super) fn find(&self, shard: Shard, point: usize) -> Result<Found, Error> {
        Ok(match Checkpoint::read(&self.folder.checkpoint(shard, point))? {
            Found::Sound(Checkpoint { header, .. }) if !self.owns(&header) => Found::Foreign,
            Found::Sound(Checkpoint { header, .. })
                if (header.shard, header.point) != (shard.index, point) =>
            {
                Found::Misplaced(header.shard)
            }
            other => other,
        })
    }

    pub(super) fn owns(&self, header: &Header) -> bool {
        header.identity == self.manifest.identity()
    }
}

/// Where a process keeps one point of its shard.
pub(super) struct CheckpointFile<'a> {
    pub campaign: &'a Campaign,
    pub shard: Shard,
    pub point: usize,
    pub worker: Worker<'a>,
}

impl CheckpointStore for CheckpointFile<'_> {
    fn load(
        &self,
        simulation: &Simulation,
        indices: Range<u64>,
    ) -> Result<Option<SavedRun>, Error> {
        let path = self.campaign.folder.checkpoint(self.shard, self.point);
        let fault = match self.campaign.find(self.shard, self.point)? {
            Found::Sound(checkpoint) => {
                let replications = checkpoint.snapshots(&path, simulation, indices)?;
                return Ok(Some(SavedRun { position: checkpoint.header.position, replications }));
            }
            Found::Missing => return Ok(None),
            Found::Damaged(cause) => format!("is damaged: {cause}"),
            Found::Misplaced(shard) => format!("is a copy of another checkpoint, of shard {shard}"),
            Found::Foreign => {
                let cause = format!("{} belongs to another run", path.display());
                return Err(Error::refused(cause, "move it out of this folder"));
            }
        };
        let message = format!("{} {fault}; its work is done again", path.display());
        (self.worker.warn)(&Warning::new("damaged_checkpoint", message));
        Ok(None)
    }

    fn save(&self, run: SavedRun) -> Result<(), Error> {
        let identity = self.campaign.manifest.identity();
        let header =
            Header { identity, shard: self.shard.index, point: self.point, position: run.position };
        let body = format_2::Body::new(run.replications);
        let path = self.campaign.folder.checkpoint(self.shard, self.point);
        crate::storage::write(&path, |file| {
            let start = [&MAGIC[..], &FORMAT.to_le_bytes()].concat();
            let mut bytes =
                postcard::to_extend(&(header, &body), start).map_err(std::io::Error::other)?;
            bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
            file.write_all(&bytes)
        })
    }

    fn period(&self, last_save: Duration) -> Duration {
        // Even the shortest period must leave time for work.
        let least = last_save.max(Duration::from_millis(1));
        self.worker
            .checkpoint_every
            .map_or(PERIOD.max(last_save * WORK_PER_SAVE), |period| period.max(least))
    }
}
