//! `slotq dimension`.

use std::path::PathBuf;

use clap::Args;

use super::flags::{Input, Machine, Simulation};
use super::{Exit, console};
use crate::{Error, Question, Study, report};

const EXAMPLES: &str = "\
Examples:
  slotq dimension phones.toml --vary phones=100..600 --require 'P(waiting_time > 40) < 1e-4'
  slotq dimension buffer.toml --vary capacity=1..1000 --require 'loss_ratio < 1e-9'";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Dimension {
    #[command(flatten)]
    input: Input,
    /// The parameter to vary, and its range; also servers, capacity, system_capacity, CLASS.capacity or CLASS.patience
    #[arg(long, value_name = "NAME=LO..HI")]
    vary: String,
    /// What must hold; may be given several times
    ///
    /// One of 'P(METRIC > X) < LIMIT', 'mean(METRIC) < LIMIT', 'variance(METRIC) < LIMIT',
    /// 'quantile(METRIC, TAIL) <= LIMIT' and 'loss_ratio < LIMIT' or another ratio. For one class, write METRIC[NAME].
    #[arg(long, value_name = "CONDITION", required = true)]
    require: Vec<String>,
    /// Simulate too, even where a formula answers; any flag under Simulation implies it
    #[arg(long)]
    simulate: bool,
    /// Print the answers as JSON, and nothing else
    #[arg(long)]
    json: bool,
    /// Write the answers, and the figure of an admission region, into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    simulation: Option<Simulation>,
    #[command(flatten)]
    machine: Machine,
}

impl Dimension {
    pub fn run(self) -> Result<Exit, Error> {
        let scenario = self.input.scenario()?;
        let study = self.machine.start()?(match &self.simulation {
            Some(simulation) => simulation.study(scenario),
            None => Study::new(scenario),
        });
        // A folder that cannot be made should not cost the search.
        if let Some(folder) = &self.out {
            crate::storage::create_folder(folder)?;
        }
        let progress = console::Progress::new();
        let bar = progress.clone();
        let study = study.on_progress(move |share| bar.set(share));
        let question = Question::new(&self.vary, &self.require[0]);
        let question = self.require[1..].iter().fold(question, Question::and);
        let found = study.dimension(&question.simulate(self.simulate || self.simulation.is_some()));
        progress.clear();
        let found = found?;
        // Each is tried even if the other fails, so that the answers are not lost.
        let written =
            self.out.iter().try_for_each(|folder| report::dimension::write(&found, folder));
        if self.json {
            console::print_json(&found)?;
        } else {
            console::print(&report::dimension::terminal(&found, console::colour()))?;
        }
        found.warnings.iter().for_each(console::warn);
        written?;
        Ok(if found.is_answered() { Exit::Done } else { Exit::NoAnswer })
    }
}
