//! Times loops, studies and whole processes.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use slotq::Study;

/// The best of so many timings counts, as other work on the machine only ever adds time.
const TRIES: usize = 3;
const SECONDS: f64 = 0.4;

/// Nanoseconds a slot, where `run` is given a number of slots and says how many it did.
pub fn per_slot(mut run: impl FnMut(u64) -> u64) -> f64 {
    let mut time = |slots| {
        let clock = Instant::now();
        let done = run(slots);
        clock.elapsed().as_secs_f64() / done as f64
    };
    let mut slots = 100_000;
    while time(slots) * (slots as f64) < SECONDS / 4.0 {
        slots *= 4;
    }
    let slots = (SECONDS / time(slots)) as u64;
    1e9 * (0..TRIES).map(|_| time(slots)).fold(f64::INFINITY, f64::min)
}

/// A whole simulation on one thread: tables, sampling, tallies and estimates.
pub fn simulation(study: &Study) -> f64 {
    let study = study.clone().threads(1).replications(2).warmup(0);
    per_slot(|slots| {
        let results = study.clone().slots(slots).simulate().unwrap();
        results.points.iter().flat_map(|point| &point.run).map(|run| run.slots).sum()
    })
}

pub struct Usage {
    pub seconds: f64,
    /// Peak resident memory; 0 where the system does not tell.
    pub megabytes: f64,
}

/// Runs the binary in `folder`.
pub fn process(folder: &Path, arguments: &str) -> Usage {
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotq"));
    command
        .current_dir(folder)
        .args(arguments.split(' '))
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let (clock, mut megabytes) = (Instant::now(), 0.0f64);
    let mut child = command.spawn().unwrap();
    loop {
        if let Some(status) = child.try_wait().unwrap() {
            assert!(status.success(), "slotq {arguments}: {status}");
            return Usage { seconds: clock.elapsed().as_secs_f64(), megabytes };
        }
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let peak = |line: &str| {
            line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse::<f64>().ok()
        };
        megabytes = megabytes.max(status.lines().find_map(peak).unwrap_or(0.0) / 1e3);
        std::thread::sleep(clock.elapsed().div_f64(200.0).max(Duration::from_micros(200)));
    }
}

/// The quickest of several runs.
pub fn best(mut run: impl FnMut() -> Usage) -> Usage {
    (0..TRIES).map(|_| run()).min_by(|a, b| a.seconds.total_cmp(&b.seconds)).unwrap()
}
