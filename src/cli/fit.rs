//! `slotq fit`.

use std::path::PathBuf;

use clap::Args;

use super::{Exit, console};
use crate::fit::{self, Method, Options};
use crate::scenario::{parse_count, seconds};
use crate::{Error, Monitor, report, storage};

const EXAMPLES: &str = "\
Examples:
  slotq fit counts.csv > fitted.toml         a row for each slot
  slotq fit link.csv --column time --slot 125us --servers 2 --out fit
  slotq fit link.pcap --slot 10us --link-rate 100e6 --out fit";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Fit {
    /// A table with a row for each slot; with --slot, a capture, log or table of packets
    trace: PathBuf,
    /// likelihood or multiscale [default: the one that gives the trace's queues better]
    #[arg(long, value_parser = method)]
    method: Option<Method>,
    /// The source's states: 1 to 8, by likelihood; 2, 4, 8, 16 or 32 with --method multiscale
    #[arg(long, value_name = "N", value_parser = parse_count, allow_negative_numbers = true)]
    states: Option<u64>,
    /// The buffer's servers [default: the fewest that keep the load below 0.95]
    #[arg(long, value_name = "N", value_parser = parse_count, allow_negative_numbers = true)]
    servers: Option<u64>,
    /// Print the fit as JSON, and nothing else
    #[arg(long)]
    json: bool,
    /// Write fitted.toml, fit.json and report.html into this folder [default: print the scenario]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

/// The keys of a `trace` source.
#[derive(Args)]
#[command(next_help_heading = "Reading the trace")]
struct Reading {
    /// The column to read, by name or by number from 1
    #[arg(long)]
    column: Option<String>,
    /// The length of a slot, such as 125us, or a number in the unit of the file's times
    #[arg(long, value_name = "LENGTH", value_parser = slot, allow_negative_numbers = true)]
    slot: Option<String>,
    /// Whether a time is a packet's arrival, or the gap before it [default: timestamps]
    #[arg(long, value_parser = ["timestamps", "gaps"], ignore_case = true, requires = "slot")]
    times: Option<String>,
    /// The unit of the file's times [default: s]
    #[arg(long, value_parser = ["s", "ms", "us", "ns"], ignore_case = true, requires = "slot")]
    unit: Option<String>,
    /// The column of packet sizes in bytes, which give the service times
    #[arg(long, value_name = "COLUMN", requires_all = ["slot", "link_rate"])]
    size: Option<String>,
    /// The bits that one server sends in a second, such as 100e6
    #[arg(long, value_name = "BITS", value_parser = link_rate, requires = "slot")]
    link_rate: Option<String>,
    /// The column of service times
    #[arg(long, value_name = "COLUMN", requires = "slot", conflicts_with = "link_rate")]
    service_column: Option<String>,
    /// The unit of those service times [default: that of the file's times]
    #[arg(long, value_name = "UNIT", value_parser = ["slots", "s", "ms", "us", "ns"], ignore_case = true, requires = "service_column")]
    service_unit: Option<String>,
    /// The only interface of a capture, or link of an ns trace such as 0-1, whose packets count
    #[arg(long, requires = "slot")]
    link: Option<String>,
    /// The file's decimal mark, where its numbers do not show it
    #[arg(long, value_name = "MARK", value_parser = [".", ","])]
    decimal: Option<String>,
}

fn positive(text: &str, value: Option<f64>) -> Option<String> {
    value.is_some_and(|value| value > 0.0 && value.is_finite()).then(|| text.to_owned())
}

fn method(text: &str) -> Result<Method, &'static str> {
    text.parse().map_err(|_| "give likelihood or multiscale")
}

fn slot(text: &str) -> Result<String, &'static str> {
    positive(text, seconds(text)).ok_or("give a time such as 125us, or a positive number")
}

fn link_rate(text: &str) -> Result<String, &'static str> {
    positive(text, text.parse().ok()).ok_or("give the bits a second as a number, such as 100e6")
}

impl Reading {
    fn keys(&self) -> [(&'static str, &Option<String>); 10] {
        [
            ("column", &self.column),
            ("slot", &self.slot),
            ("times", &self.times),
            ("unit", &self.unit),
            ("size", &self.size),
            ("link_rate", &self.link_rate),
            ("service_column", &self.service_column),
            ("service_unit", &self.service_unit),
            ("link", &self.link),
            ("decimal", &self.decimal),
        ]
    }

    /// Advice about the keys of a scenario, as advice about these flags.
    fn as_flags(&self, advice: &str) -> String {
        // Such a list quotes the file's own header.
        if advice.starts_with("its columns") {
            return advice.to_owned();
        }
        self.keys().iter().fold(advice.to_owned(), |advice, (key, _)| {
            advice.replace(&format!("`{key}`"), &format!("--{}", key.replace('_', "-")))
        })
    }
}

impl Fit {
    pub fn run(self) -> Result<Exit, Error> {
        if let Some(folder) = &self.out {
            storage::create_folder(folder)?;
        }
        let fit = self.fit()?;
        // Each is tried even if the other fails, so that the fit is not lost.
        let written = self.out.as_deref().map(|folder| report::write_fit(&fit, folder)).transpose();
        let printed = match written {
            _ if self.json => console::print_json(&fit),
            Ok(Some(_)) => console::print(&fit.to_string()),
            _ => console::print(&fit.annotated()),
        };
        fit.warnings.iter().for_each(console::warn);
        if let Some(folder) = written?.and(self.out) {
            let [scenario, page] = ["fitted.toml", "report.html"].map(|name| folder.join(name));
            console::note(&format!("The scenario is {}", scenario.display()));
            console::note(&format!("The report is {}", page.display()));
        }
        printed.map(|()| Exit::Done)
    }

    fn fit(&self) -> Result<fit::Fit, Error> {
        let keys = self.reading.keys().into_iter();
        let progress = console::Progress::new();
        let bar = progress.clone();
        let options = Options {
            keys: keys.filter_map(|(key, value)| Some((key, value.clone()?))).collect(),
            states: self.states.map(|states| states.try_into().unwrap_or(usize::MAX)),
            servers: self.servers,
            method: self.method,
            monitor: Monitor::default().on_progress(move |share| bar.set(share)),
        };
        let outcome = fit::fit(&self.trace, &options);
        progress.clear();
        let mut fit = outcome.map_err(|error| match error {
            Error::Input(error) => match error.remedy().map(|fix| self.reading.as_flags(fix)) {
                Some(fix) => error.fix(fix).into(),
                None => error.into(),
            },
            other => other,
        })?;
        for remedy in fit.warnings.iter_mut().filter_map(|warning| warning.remedy.as_mut()) {
            *remedy = self.reading.as_flags(remedy);
        }
        Ok(fit)
    }
}
