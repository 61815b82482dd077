//! A fit as tables for the terminal.

use std::fmt;

use super::{Fit, Measured};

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

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural =
            |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        writeln!(
            f,
            "{} slots; the fitted source has {}.",
            self.slots,
            plural(self.states as u64, "state")
        )?;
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
        writeln!(f, "  with {} at load {}", plural(self.servers, "server"), number(self.load))
    }
}
