//! What the tests share: the project's files, the binary, and readers of its output.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use slotq::Study;
use slotq::results::{Results, Row};
use slotq::scenario::Scenario;

pub const BINARY: &str = env!("CARGO_BIN_EXE_slotq");

/// A path from the project's root.
pub fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

/// The files of a folder that have this extension, in order.
pub fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(path(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        entries.filter(|file| file.extension() == Some(OsStr::new(extension))).collect();
    files.sort();
    assert!(!files.is_empty(), "{folder} has no {extension} files");
    files
}

pub fn reference(name: &str) -> Study {
    Study::new(Scenario::load(path(&format!("tests/reference/{name}.toml"))).unwrap())
}

pub fn study(text: &str) -> Study {
    Study::new(Scenario::parse(text).unwrap())
}

/// The rows of each point.
pub fn rows(results: &Results) -> Vec<&[Row]> {
    results.points.iter().map(|point| &point.rows[..]).collect()
}

/// The binary with arguments that hold no spaces, to be run in `folder`.
pub fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(BINARY);
    command.current_dir(folder).args(arguments.split_whitespace());
    command
}

/// What a finished command printed.
#[derive(Debug)]
pub struct Printed {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Printed {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }
}

impl Printed {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{:.2000}", self.err, self.out);
        self
    }

    /// On standard error.
    #[track_caller]
    pub fn says(self, phrase: &str) -> Self {
        assert!(self.err.contains(phrase), "{phrase:?} is not in:\n{}", self.err);
        self
    }

    #[track_caller]
    pub fn results(&self) -> Results {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}\n{}", self.err))
    }
}

pub fn run(folder: &Path, arguments: &str) -> Printed {
    command(folder, arguments).output().unwrap().into()
}
