//! One shard's replications of one point, in a file.
//!
//! The file is the magic, the format as 4 bytes, the header and the replications in `postcard`, and a
//! CRC-32 of all that. Fixed-width numbers are little-endian.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::folder::later_format;
use super::manifest::FORMAT;
use super::{Campaign, Shard, Worker};
use crate::Error;
use crate::results::Warning;
use crate::simulate::{Keeper, Position, Run};

const MAGIC: &[u8; 8] = b"slotq\0ck";
const PERIOD: Duration = Duration::from_secs(30);
/// A slow disk gets fewer checkpoints, so that they take under half a percent of the time.
const WORK_PER_SAVE: u32 = 250;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Header {
    /// See [`Manifest::identity`](super::manifest::Manifest::identity).
    identity: u32,
    pub shard: u64,
    point: usize,
    pub position: Position,
}

/// A file whose checksum is right.
pub(super) struct Checkpoint {
    pub header: Header,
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
            return Err(later_format(path, u32::from_le_bytes(*format).into()));
        }
        let Ok((header, body)) = postcard::take_from_bytes(rest) else {
            return Ok(Found::Damaged("its header cannot be read"));
        };
        let body = content.len() - body.len();
        Ok(Found::Sound(Self { header, bytes, body }))
    }

    pub fn run(&self, path: &Path) -> Result<Run, Error> {
        let replications = postcard::from_bytes(&self.bytes[self.body..]).map_err(|cause| {
            Error::refused(
                format!("{} was written by an incompatible engine: {cause}", path.display()),
                "use the release that wrote it",
            )
        })?;
        Ok(Run { position: self.header.position, replications })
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
pub(super) struct Shelf<'a> {
    pub campaign: &'a Campaign,
    pub shard: Shard,
    pub point: usize,
    pub worker: Worker<'a>,
}

impl Keeper for Shelf<'_> {
    fn load(&self) -> Result<Option<Run>, Error> {
        let path = self.campaign.folder.checkpoint(self.shard, self.point);
        let fault = match self.campaign.find(self.shard, self.point)? {
            Found::Sound(checkpoint) => return checkpoint.run(&path).map(Some),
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

    fn save(&self, run: &Run) -> Result<(), Error> {
        let identity = self.campaign.manifest.identity();
        let header =
            Header { identity, shard: self.shard.index, point: self.point, position: run.position };
        let path = self.campaign.folder.checkpoint(self.shard, self.point);
        crate::storage::write(&path, |file| {
            let start = [&MAGIC[..], &FORMAT.to_le_bytes()].concat();
            let mut bytes = postcard::to_extend(&(header, &run.replications), start)
                .map_err(std::io::Error::other)?;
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
