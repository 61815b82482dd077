//! The flags that several commands share.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;

use super::console::Progress;
use crate::model::RunSettings;
use crate::scenario::{Scenario, parse_count, parse_duration, parse_fraction};
use crate::{Error, Monitor, Simd, Study};

/// More than any scenario may have, so that the reader reports an endless stream as too long.
const MOST_INPUT: u64 = 8 << 20;

#[derive(Args)]
pub(super) struct Input {
    /// The scenario, or - for standard input
    file: PathBuf,
    /// Give a parameter another number or expression
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE, such as rho=0.9")?;
    Ok((name.to_owned(), value.to_owned()))
}

impl Input {
    pub fn scenario(&self) -> Result<Scenario, Error> {
        let mut scenario = if self.file == Path::new("-") {
            let mut bytes = Vec::new();
            let read = std::io::stdin().take(MOST_INPUT).read_to_end(&mut bytes);
            read.map_err(Error::io("read", Path::new("standard input")))?;
            Scenario::from_bytes("standard input", bytes)?
        } else {
            Scenario::load(&self.file)?
        };
        self.set.iter().try_for_each(|(name, value)| scenario.set(name, value))?;
        let bar = Progress::new();
        let show = move |share| if share < 1.0 { bar.set(share) } else { bar.clear() };
        Ok(scenario.monitor(Monitor::default().on_progress(show)))
    }
}

/// What decides the rows of a simulation.
#[derive(Args)]
#[command(next_help_heading = "Simulation")]
pub(super) struct Simulation {
    /// Stop after so many measured slots, over all replications, such as 1e9
    #[arg(long, value_name = "N", value_parser = parse_count, allow_negative_numbers = true)]
    slots: Option<u64>,
    /// Stop when the means and the requested tails are within this share, such as 1%
    #[arg(long, value_name = "SHARE", value_parser = parse_fraction, allow_negative_numbers = true)]
    precision: Option<f64>,
    /// Stop after about this long, such as 10s or 2h
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    time: Option<Duration>,
    /// Also estimate rare tails and loss ratios, by importance sampling or splitting
    #[arg(long)]
    rare: bool,
    /// The seed of all random streams [default: 1]
    #[arg(long, value_name = "N", value_parser = seed, allow_negative_numbers = true)]
    seed: Option<u64>,
    /// Independent replications [default: 64, or 1024 for periodic copies]
    #[arg(long, value_name = "N", value_parser = parse_count, allow_negative_numbers = true)]
    replications: Option<u64>,
    /// Slots that each replication runs before it measures [default: from the model]
    #[arg(long, value_name = "N", value_parser = parse_count, allow_negative_numbers = true)]
    warmup: Option<u64>,
    /// Use the slow packet-by-packet engine, against which the others are tested
    #[arg(long)]
    plain_engine: bool,
}

fn seed(text: &str) -> Result<u64, String> {
    text.parse().or_else(|_| parse_count(text))
}

impl Simulation {
    pub fn study(&self, scenario: Scenario) -> Study {
        let Self { slots, precision, time, seed, replications, warmup, .. } = *self;
        let settings = RunSettings { seed, slots, replications, precision, time, warmup };
        Study::new(scenario).with_settings(settings).rare(self.rare).plain_engine(self.plain_engine)
    }
}

/// What changes the speed, never the rows.
#[derive(Args)]
#[command(next_help_heading = "Speed")]
pub(super) struct Machine {
    /// Threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// The instruction set of the kernels
    #[arg(long, value_enum, default_value_t)]
    simd: Simd,
}

impl Machine {
    /// Sets up the threads of the process, and gives what sets the instruction set of a study.
    pub fn start(&self) -> Result<impl Fn(Study) -> Study, Error> {
        crate::study::thread_pool(self.threads, rayon::ThreadPoolBuilder::build_global)?;
        let simd = self.simd;
        Ok(move |study: Study| study.simd(simd))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Output {
    /// Print the result as JSON, and nothing else
    #[arg(long)]
    pub json: bool,
    /// Write the result, the figures and a report into this folder; a simulation keeps its checkpoints there
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Discard the run that the folder holds, and do not continue it
    #[arg(long, requires = "out")]
    pub restart: bool,
}
