//! `slotq dimension`.

use std::path::PathBuf;

use clap::Args;

use super::flags::{Input, Machine, Simulation};
use super::{Exit, console};
use crate::compare::dimension::{Question, Standing, dimension};
use crate::model::{Measure, Model};
use crate::{Error, Study, report};

const EXAMPLES: &str = "\
Examples:
  slotq dimension phones.toml --vary phones=100..600 --require 'P(waiting_time > 40) < 1e-4'
  slotq dimension buffer.toml --vary capacity=1..1000 --require 'loss_ratio < 1e-9'";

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
            std::fs::create_dir_all(folder).map_err(Error::io("create", folder))?;
        }
        let simulator = |model: &Model, measure: &Measure| {
            let study = study.with_model(model, measure);
            Ok(study.plan()?.estimate(0, &study.first_case()?, None)?.findings)
        };
        let question = Question {
            vary: &self.vary,
            require: &self.require,
            always_simulate: self.simulate || self.simulation.is_some(),
            simulator: &simulator,
        };
        let mut found = dimension(&scenario, &question)?;
        found.set = scenario.overrides.clone();
        if self.json {
            console::print_json(&found)?;
        } else {
            console::print(&report::dimension::terminal(&found, console::colour()))?;
        }
        found.warnings.iter().for_each(console::warn);
        self.out.iter().try_for_each(|folder| report::dimension::write(&found, folder))?;
        let is_answered = found.answers.iter().any(|answer| answer.standing != Standing::Undecided);
        Ok(if is_answered { Exit::Done } else { Exit::NoAnswer })
    }
}
