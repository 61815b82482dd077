//! `slotq dimension`.

use std::path::PathBuf;

use clap::Args;

use super::flags::{Input, Machine, Simulation};
use super::{Exit, console};
use crate::compare::dimension::{Question, Simulator, Standing, dimension};
use crate::model::{Measure, Model, RunSettings};
use crate::{Error, Study, report};

const EXAMPLES: &str = "\
Examples:
  slotq dimension phones.toml --vary phones=100..600 --require 'P(waiting_time > 40) < 1e-4'
  slotq dimension buffer.toml --vary capacity=1..1000 --require 'loss_ratio < 1e-9'";

/// About so many runs of a search lie close enough to its answer to take their full share of `--time`.
const FULL_RUNS: f64 = 10.0;

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Dimension {
    #[command(flatten)]
    input: Input,
    /// The parameter to vary, and its range
    #[arg(long, value_name = "NAME=LO..HI")]
    vary: String,
    /// What must hold; may be given several times
    ///
    /// One of 'P(METRIC > X) < LIMIT', 'mean(METRIC) < LIMIT', 'variance(METRIC) < LIMIT',
    /// 'quantile(METRIC, TAIL) <= LIMIT' and 'loss_ratio < LIMIT'. For one class, write METRIC[NAME].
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
            Some(simulation) => simulation.study(scenario.clone()),
            None => Study::new(scenario.clone()),
        });
        // A folder that cannot be made should not cost the search.
        if let Some(folder) = &self.out {
            crate::storage::create_folder(folder)?;
        }
        let progress = console::Progress::new();
        let bar = progress.clone();
        let study = study.on_progress(move |share| bar.set(share));
        // Faulty settings are an error now, and not a reason that the simulation is undecided.
        study.plan()?;
        let mut full = study.settings();
        full.time = full.time.map(|time| time.div_f64(FULL_RUNS * study.points() as f64));
        let run = |model: &Model, measure: &Measure, slots: Option<u64>| {
            let settings = match slots {
                Some(_) => RunSettings { slots, precision: None, time: None, ..full.clone() },
                None => full.clone(),
            };
            let study = study.with_model(model, measure).with_settings(settings);
            Ok(study.plan()?.estimate(0, &study.first_case()?, None)?.findings)
        };
        let question = Question {
            vary: &self.vary,
            require: &self.require,
            always_simulate: self.simulate || self.simulation.is_some(),
            simulator: Simulator { run: &run, slots: full.slots },
        };
        let found = dimension(&scenario, &question);
        progress.clear();
        let mut found = found?;
        found.set = scenario.overrides.clone();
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
        let is_answered = found.answers.iter().any(|answer| answer.standing != Standing::Undecided);
        Ok(if is_answered { Exit::Done } else { Exit::NoAnswer })
    }
}
