//! Times loops, studies and whole processes.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use slotq::Study;

/// Contenders take turns, and the best timing of each counts, as other work on the machine only adds time.
const TURNS: usize = 9;
const SECONDS: f64 = 0.15;

/// Is given a number of slots, and says how many it did.
pub type Contender = Box<dyn Fn(u64) -> u64>;

/// Nanoseconds a slot of each contender.
pub fn per_slot(contenders: &[Contender]) -> Vec<f64> {
    let time = |run: &Contender, slots| {
        let clock = Instant::now();
        let done = run(slots);
        let seconds = clock.elapsed().as_secs_f64();
        (seconds, 1e9 * seconds / done as f64)
    };
    // The tables take some milliseconds to build, whatever the slots.
    let length = |run: &Contender| {
        let (setup, mut slots) = (time(run, 64).0, 100_000);
        let wanted = SECONDS.max(20.0 * setup).min(1.0);
        loop {
            let spent = time(run, slots).0 - setup;
            if spent > wanted / 5.0 {
                return (slots as f64 * wanted / spent) as u64;
            }
            slots *= 4;
        }
    };
    let (lengths, mut best) =
        (contenders.iter().map(length).collect::<Vec<_>>(), vec![f64::INFINITY; contenders.len()]);
    for k in (0..TURNS).flat_map(|_| 0..contenders.len()) {
        best[k] = best[k].min(time(&contenders[k], lengths[k]).1);
    }
    best
}

/// A whole simulation on one thread: tables, sampling, tallies and estimates.
pub fn simulation(study: Study) -> Contender {
    let study = study.threads(1).replications(2).warmup(0);
    Box::new(move |slots| {
        let results = study.clone().slots(slots).simulate().unwrap();
        results.points.iter().flat_map(|point| &point.run).map(|run| run.slots).sum()
    })
}

pub fn bare_loop<T: 'static>(run: fn(u64) -> T) -> Contender {
    Box::new(move |slots| {
        std::hint::black_box(run(slots));
        slots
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
        std::thread::sleep(clock.elapsed().div_f64(200.0).max(Duration::from_millis(1)));
    }
}

/// The quickest of several runs of each command.
pub fn best<const N: usize>(folder: &Path, commands: [String; N]) -> [Usage; N] {
    let mut best = commands.each_ref().map(|command| process(folder, command));
    for k in (0..4).flat_map(|_| 0..N) {
        let usage = process(folder, &commands[k]);
        if usage.seconds < best[k].seconds {
            best[k] = usage;
        }
    }
    best
}
