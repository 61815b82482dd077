//! Run folders, through the binary: shards, kills, damage and Slurm must all give the rows of one process.

#[cfg(target_os = "linux")]
mod file_system;
mod fixtures;
mod folders;
mod library;
mod resuming;
mod shards;
mod slurm;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use slotq::results::Results;
use tempfile::TempDir;

use crate::support::{Printed, command, rows, run};

const SCENARIO: &str = "
params = { rho = 0.8 }
buffer = { servers = 2 }
measure = { at = [10, 150], metrics = ['queue_content', 'delay'] }
source = [
  { name = 'bursty', type = 'modulated', count = 3, transitions = 'moves.csv', batch = [{ dist = 'poisson', mean = 'rho' }, 0] },
  { name = 'smooth', type = 'onoff', on = { dist = 'uniform', max = 3 }, off = { dist = 'geometric', mean = 2 } },
]";

/// A plain run, a rare one, and a sweep with an unstable point. Each takes a few tenths of a second.
const RUNS: [&str; 3] = [
    "compare s.toml --slots 12000001 --replications 9",
    "compare s.toml --slots 2000001 --replications 9 --rare",
    "compare sweep.toml --slots 4000001 --replications 5",
];

/// A folder with the scenarios, in which the binary is run.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("s.toml", SCENARIO);
        desk.write("sweep.toml", &format!("sweep = {{ rho = [0.4, 3, 0.6, 0.8] }}{SCENARIO}"));
        desk.write("moves.csv", "0.8,0.2\n0.1,0.9\n");
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    fn run(&self, arguments: &str) -> Printed {
        run(self.0.path(), arguments)
    }

    #[track_caller]
    fn results(&self, arguments: &str) -> Results {
        self.run(&format!("{arguments} --json")).exits(0).results()
    }

    fn spawn(&self, arguments: &str) -> Running {
        let mut command = command(self.0.path(), arguments);
        Running(Some(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()))
    }

    /// The checkpoint of a shard of the run in `out`.
    fn checkpoint(&self, shard: u64) -> PathBuf {
        self.path(&format!("out/run/checkpoints/shard-{shard}-point-0.ckpt"))
    }
}

/// A process that a failing test does not leave behind.
struct Running(Option<Child>);

impl Running {
    fn stop(mut self, signal: &str) -> Printed {
        let child = self.0.take().unwrap();
        let kill = format!("kill -s {signal} {}", child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        child.wait_with_output().unwrap().into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            child.kill().and_then(|()| child.wait()).unwrap();
        }
    }
}

/// The limit only keeps a broken test from hanging.
#[track_caller]
fn wait_until(mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < Duration::from_secs(300), "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn modified(path: &Path) -> Option<std::time::SystemTime> {
    fs::metadata(path).and_then(|file| file.modified()).ok()
}

#[track_caller]
fn assert_same(found: &Results, expected: &Results) {
    assert!(rows(found) == rows(expected), "the rows differ");
    let timeless = |results: &Results| {
        let mut results = results.clone();
        results.seconds = None;
        // An error names the scenario's file, which a folder has a copy of.
        results.points.iter_mut().for_each(|point| point.error.iter_mut().for_each(String::clear));
        results
    };
    assert!(timeless(found) == timeless(expected), "the results differ beyond their rows");
}
