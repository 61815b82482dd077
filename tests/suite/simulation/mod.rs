//! The direct simulator, through the library.

mod coverage;
mod diagnostics;
mod engines;
mod metrics;
mod repeatable;
mod stopping;

use slotq::results::{Kind, Quantity, Results, Row};

#[track_caller]
fn estimate<'a>(results: &'a Results, quantity: &Quantity) -> &'a Row {
    results.points[0].row(Kind::Estimate, quantity).unwrap()
}

/// The remedy of the first point's warning with this code.
fn remedy<'a>(results: &'a Results, code: &str) -> Option<&'a str> {
    let warning = results.points[0].warnings.iter().find(|warning| warning.code == code)?;
    warning.remedy.as_deref()
}
