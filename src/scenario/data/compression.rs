//! The bytes of a trace, decompressed if they start as gzip or zstd do.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use flate2::bufread::MultiGzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::progress::Monitor;

/// A compressed file may expand to this many bytes, or to `EXPANSION_RATIO` times its size.
const EXPANDED_BYTES: u64 = 1 << 30;
const EXPANSION_RATIO: u64 = 200;
/// Up to this size, [`Input::check_expansion`] decompresses a whole file.
const SMALL_FILE_BYTES: u64 = 8 << 20;
/// The history that zstd's decoder keeps in memory. Level 19 needs 8 MB.
const ZSTD_WINDOW_BYTES: u64 = 32 << 20;

/// Set once compressed data have ended early. What was read up to there is valid.
#[derive(Clone, Default)]
pub(crate) struct Truncation(Arc<AtomicBool>);

impl Truncation {
    pub(crate) fn occurred(&self) -> bool {
        self.0.load(Relaxed)
    }

    fn record(&self) {
        self.0.store(true, Relaxed);
    }
}

pub(crate) struct Input {
    bytes: Box<dyn Read + Send>,
    is_compressed: bool,
    /// The size of the file, and how much of it was read.
    stored: u64,
    consumed: Arc<AtomicU64>,
    expanded: u64,
    truncation: Truncation,
    monitor: Monitor,
}

impl Input {
    pub(crate) fn open(path: &Path, monitor: Monitor) -> io::Result<Self> {
        let file = File::open(path)?;
        let stored = file.metadata()?.len();
        Self::new(file, stored, monitor)
    }

    pub(crate) fn new(
        mut file: impl Read + Send + 'static,
        stored: u64,
        monitor: Monitor,
    ) -> io::Result<Self> {
        let mut magic = Vec::new();
        file.by_ref().take(4).read_to_end(&mut magic)?;
        let (consumed, truncation) = (Arc::<AtomicU64>::default(), Truncation::default());
        let file = Counted(Cursor::new(magic.clone()).chain(file), Arc::clone(&consumed));
        let (bytes, is_compressed): (Box<dyn Read + Send>, _) = match magic[..] {
            [0x1f, 0x8b, ..] => (Box::new(MultiGzDecoder::new(BufReader::new(file))), true),
            // The second is a skippable frame, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
                (Box::new(Zstd::new(BufReader::new(file), truncation.clone())), true)
            }
            _ => (Box::new(file), false),
        };
        Ok(Self { bytes, is_compressed, stored, consumed, expanded: 0, truncation, monitor })
    }

    pub(crate) fn truncation(&self) -> Truncation {
        self.truncation.clone()
    }

    /// Refuses a small file that expands past the limit, many times sooner than parsing it would.
    pub(crate) fn check_expansion(self) -> io::Result<()> {
        if self.is_compressed && self.stored <= SMALL_FILE_BYTES {
            io::copy(&mut BufReader::with_capacity(1 << 18, self), &mut io::sink())?;
        }
        Ok(())
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.monitor.is_cancelled() {
            return Err(io::Error::other("reading was cancelled"));
        }
        let length = match self.bytes.read(buffer) {
            Err(error) if self.is_compressed && error.kind() == ErrorKind::UnexpectedEof => {
                self.truncation.record();
                0
            }
            other => other?,
        };
        self.expanded += length as u64;
        let limit = EXPANDED_BYTES.max(self.stored.saturating_mul(EXPANSION_RATIO));
        if self.is_compressed && self.expanded > limit {
            return Err(io::Error::other(format!(
                "it expands past the limit of {} GB or {EXPANSION_RATIO} times its size; if that is intended, unpack it first",
                EXPANDED_BYTES >> 30
            )));
        }
        self.monitor
            .report((self.consumed.load(Relaxed) as f64 / self.stored.max(1) as f64).min(1.0));
        Ok(length)
    }
}

/// Adds up the bytes that are read.
struct Counted<R>(R, Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.fetch_add(length as u64, Relaxed);
        Ok(length)
    }
}

/// ruzstd's own reader stops after one frame, ignores checksums, and withholds the last window of a
/// truncated file.
struct Zstd<R> {
    file: R,
    decoder: FrameDecoder,
    truncation: Truncation,
}

impl<R: BufRead> Zstd<R> {
    fn new(file: R, truncation: Truncation) -> Self {
        let mut decoder = FrameDecoder::new();
        decoder.set_max_window_size(ZSTD_WINDOW_BYTES);
        Self { file, decoder, truncation }
    }

    /// Starts the next frame. Returns false at the end of the file.
    fn start_frame(&mut self) -> io::Result<bool> {
        let stated = self.decoder.get_checksum_from_data();
        if stated.is_some() && stated != self.decoder.get_calculated_checksum() {
            return Err(io::Error::other("its zstd checksum is wrong"));
        }
        while !self.file.fill_buf()?.is_empty() {
            match self.decoder.reset(&mut self.file) {
                Ok(()) => return Ok(true),
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => io::copy(&mut self.file.by_ref().take(length.into()), &mut io::sink())?,
                Err(FrameDecoderError::WindowSizeTooBig { .. }) => {
                    return Err(io::Error::other(format!(
                        "its zstd window is larger than the limit of {} MB; compress it without --long or --ultra",
                        ZSTD_WINDOW_BYTES >> 20
                    )));
                }
                Err(error) if is_end_of_file(&error) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(error) => return Err(damaged(&error)),
            };
        }
        Ok(false)
    }

    fn decode_block(&mut self) -> io::Result<()> {
        /// The header of an empty last block, and room for a checksum.
        const END_OF_FRAME: &[u8] = &[1, 0, 0, 0, 0, 0, 0];
        let one = || BlockDecodingStrategy::UptoBlocks(1);
        match self.decoder.decode_blocks(&mut self.file, one()) {
            Err(error) if is_end_of_file(&error) => {
                self.truncation.record();
                self.decoder.decode_blocks(END_OF_FRAME, one())
            }
            other => other,
        }
        .map(drop)
        .map_err(|error| damaged(&error))
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoder.can_collect() == 0 {
            if !self.decoder.is_finished() {
                self.decode_block()?;
            } else if self.truncation.occurred() || !self.start_frame()? {
                return Ok(0);
            }
        }
        self.decoder.read(buffer)
    }
}

fn is_end_of_file(error: &(dyn std::error::Error + 'static)) -> bool {
    std::iter::successors(Some(error), |error| error.source())
        .filter_map(|error| error.downcast_ref::<io::Error>())
        .any(|error| error.kind() == ErrorKind::UnexpectedEof)
}

fn damaged(error: &FrameDecoderError) -> io::Error {
    io::Error::other(format!("its zstd data are damaged ({error})"))
}
