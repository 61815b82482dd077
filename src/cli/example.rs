//! `slotq example`: the scenarios that are built into the program.

use clap::Args;

use super::{Exit, console};
use crate::Error;
use crate::scenario::Scenario;

macro_rules! scenarios {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../scenarios/", $name, ".toml")))),*]
    };
}

const SCENARIOS: &[(&str, &str)] = scenarios![
    "multiserver",
    "admission-region",
    "claim",
    "clumped-arrivals",
    "constant-service-1",
    "constant-service-2",
    "constant-service-3",
    "correlated-trains",
    "deadline",
    "fading-link",
    "fcfs-against-lcfs",
    "finite-buffer",
    "general-service",
    "ibp-burstiness",
    "onoff-mixed-off",
    "onoff-spaced",
    "order-ao",
    "order-foc",
    "phones-silence",
    "phones",
    "random-access",
    "slot-length",
    "tagged-stream",
    "voice-before-data",
];

#[derive(Args)]
#[command(after_help = "Examples:\n  slotq example\n  slotq example multiserver > buffer.toml")]
pub(super) struct Example {
    /// The scenario to print
    name: Option<String>,
}

impl Example {
    pub fn run(self) -> Result<Exit, Error> {
        let Some(name) = self.name else {
            let line = |(name, text): &(&str, &str)| {
                Ok(format!("{name:<22}{}\n", Scenario::parse(text)?.title().unwrap_or_default()))
            };
            console::print(&SCENARIOS.iter().map(line).collect::<Result<String, Error>>()?)?;
            return Ok(Exit::Done);
        };
        let wanted = name.trim_end_matches(".toml").to_lowercase();
        let Some((_, text)) = SCENARIOS.iter().find(|(own, _)| *own == wanted) else {
            let nearest = SCENARIOS
                .iter()
                .map(|(own, _)| own)
                .min_by_key(|own| strsim::levenshtein(own, &wanted));
            return Err(Error::refused(
                format!("there is no built-in scenario {name:?}"),
                format!("the nearest is `{}`; `slotq example` lists all", nearest.unwrap_or(&"")),
            ));
        };
        console::print(text).map(|()| Exit::Done)
    }
}
