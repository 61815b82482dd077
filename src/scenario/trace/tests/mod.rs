//! All files are made up here, and read through the keys that a user would give.

mod captures;
mod damage;
mod order;
mod tables;
mod text_formats;

use std::io::Write;

use super::{Origin, read_alone};
use crate::model::{Process, Record};
use crate::progress::Monitor;
use crate::results::Warning;
use crate::scenario::diagnostic::InputError;

#[derive(Debug)]
struct Read {
    records: Vec<Record>,
    warnings: Vec<Warning>,
}

/// Scans and replays a file. `keys` is as in `slot=1ms column=2`.
fn read(bytes: impl AsRef<[u8]>, keys: &str) -> Result<Read, InputError> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    let pairs = keys.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    let keys: Vec<(&str, String)> = pairs.map(|(key, value)| (key, value.to_owned())).collect();
    let origin = Origin::File(file.path().to_owned());
    let (source, warnings) = read_alone(&origin, &keys, &Monitor::default())?;
    let Process::Trace(trace) = source.process else { panic!("not a trace") };
    let records: Vec<Record> = trace.recording.replay().unwrap().map(Result::unwrap).collect();
    let packets: u64 = records.iter().map(|record| record.packets).sum();
    assert!(records.is_sorted_by_key(|record| record.slot));
    assert_eq!(records.last().unwrap().slot + 1, trace.slots);
    assert_eq!(packets as f64 / trace.slots as f64, trace.cumulants.mean);
    Ok(Read { records, warnings })
}

impl Read {
    fn counts(&self) -> Vec<u64> {
        let mut counts = vec![0; self.records.last().unwrap().slot as usize + 1];
        self.records.iter().for_each(|record| counts[record.slot as usize] += record.packets);
        counts
    }

    fn slots(&self) -> Vec<u64> {
        self.records.iter().map(|record| record.slot).collect()
    }

    fn services(&self) -> Vec<u64> {
        self.records.iter().map(|record| record.service.unwrap()).collect()
    }

    fn codes(&self) -> Vec<&str> {
        self.warnings.iter().map(|warning| warning.code.as_str()).collect()
    }

    #[track_caller]
    fn assert_says(&self, phrase: &str) {
        let says = |warning: &Warning| warning.to_string().contains(phrase);
        assert!(self.warnings.iter().any(says), "{phrase:?} is not in {:?}", self.warnings);
    }
}

/// The message of a refusal, with its remedy.
#[track_caller]
fn refusal(bytes: impl AsRef<[u8]>, keys: &str) -> String {
    let error = read(bytes, keys).unwrap_err();
    format!("{error}; {}", error.remedy().unwrap_or(""))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

/// With these keys, a byte takes one slot of a microsecond.
const BYTE_A_SLOT: &str = "slot=1us link_rate=8e6";
