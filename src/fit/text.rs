//! A fit as tables for the terminal.

use std::fmt;

use super::outcome::{Candidate, Fit, Method};
use super::scales::Measured;

fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size @ 1e-3..1e6 => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}

fn optional(value: Option<f64>) -> String {
    value.map_or("-".to_owned(), number)
}

fn measured(figure: Option<Measured>) -> String {
    figure.map_or("not resolved".to_owned(), |figure| {
        format!("{} +- {}", number(figure.value), number(figure.half_width))
    })
}

fn plural(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Fit {
    /// The report's first line: which source was chosen, and why.
    pub(crate) fn summary(&self) -> String {
        let method = match self.method {
            Method::Likelihood => "maximum likelihood",
            Method::Multiscale => "the multiscale method",
        };
        let reason = match self.candidates.len() {
            1 => String::new(),
            _ => format!(
                ", which came closest to the trace's queues at {} loads",
                self.buffers.len()
            ),
        };
        let states = plural(self.states as u64, "state");
        format!("{} slots; the fitted source has {states}, by {method}{reason}.", self.slots)
    }

    /// The scenario, below the report and its warnings as comments.
    pub fn annotated(&self) -> String {
        let warnings = self.warnings.iter().map(|warning| {
            format!("\nWarning: {}", warning.message.replace(char::is_control, " "))
        });
        let report = self.to_string() + &warnings.collect::<String>();
        let comment = |line: &str| format!("# {line}").trim_end().to_owned() + "\n";
        report.lines().map(comment).collect::<String>() + "\n" + &self.scenario
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.summary())?;
        let mut line =
            |label: &str, trace: &str, fitted: &str| writeln!(f, "{label:<32}{trace:<36}{fitted}");
        line("\nPackets in a slot", " trace", " fitted")?;
        line("  rate", &number(self.rate.trace), &number(self.rate.fitted))?;
        line("  variance", &number(self.variance.trace), &number(self.variance.fitted))?;
        line(
            "  burst factor",
            &measured(self.burst_factor.trace),
            &optional(self.burst_factor.fitted),
        )?;
        line(
            "  skew factor",
            &measured(self.skew_factor.trace),
            &optional(self.skew_factor.fitted),
        )?;
        line("\nIndex of dispersion over", " trace", " fitted")?;
        for scale in self.dispersion.iter().step_by(self.dispersion.len().div_ceil(10)) {
            line(
                &format!("  {}", plural(scale.slots, "slot")),
                &number(scale.trace),
                &number(scale.fitted),
            )?;
        }
        line("\nP(queue content > x)", " trace (95% interval)", " fitted, exact")?;
        for point in &self.tail {
            let interval = point.interval.map_or(String::new(), |[low, high]| {
                format!(" ({} to {})", number(low), number(high))
            });
            line(
                &format!("  x = {}", point.at),
                &(number(point.trace) + &interval),
                &optional(point.fitted),
            )?;
        }
        writeln!(f, "  with {} at load {}", plural(self.servers, "server"), number(self.load))?;
        let row = |label: &str, trace: &str, cell: &dyn Fn(&Candidate) -> String| {
            let cells: String =
                self.candidates.iter().map(|c| format!("{:<26}", cell(c))).collect();
            format!("{label:<44}{trace:<12}{cells}").trim_end().to_owned()
        };
        let name = |candidate: &Candidate| {
            format!("{}, {}", candidate.method.name(), plural(candidate.states as u64, "state"))
        };
        writeln!(f, "\n{}", row("Mean system content", "trace", &name))?;
        for (index, buffer) in self.buffers.iter().enumerate() {
            let (load, servers) = (buffer.load, plural(buffer.servers, "server"));
            let service = if buffer.service.fract() == 0.0 { 0 } else { 1 };
            let label =
                format!("  load {load:.3}: {servers}, service {:.service$}", buffer.service);
            let content = |candidate: &Candidate| {
                let content = candidate.contents[index];
                format!("{}{}", if content.is_exact { "" } else { "about " }, number(content.value))
            };
            writeln!(f, "{}", row(&label, &number(buffer.content), &content))?;
        }
        Ok(())
    }
}
