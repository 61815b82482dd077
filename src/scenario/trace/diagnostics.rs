//! Signs, once a trace is read, that it holds something other than what its keys say.

use super::formats::{Packets, doubt};
use super::pass::{CountPass, PacketPass};
use crate::math::cumulants::Cumulants;
use crate::results::Warning;
use crate::scenario::data::{Notation, Time};
use crate::scenario::diagnostic::InputError;

/// As seconds since 1970, this is past the year 5000. As milliseconds it is in 1973.
const EPOCH_MILLISECONDS: Time = Time::whole(100_000_000_000);

/// The years 1982 to 2091, as a spreadsheet counts days.
const SERIAL_DATES: std::ops::Range<Time> = Time::whole(30_000)..Time::whole(70_000);

/// Of a whole trace.
pub(super) struct Totals {
    pub slots: u64,
    pub packets: f64,
    /// The slots of service, where the trace gives them.
    pub work: f64,
    pub cumulants: Cumulants,
    /// Whether any slot has fewer packets than the one before.
    pub has_fallen: bool,
}

pub(super) fn of_counts(
    name: &str,
    pass: &CountPass,
    totals: &Totals,
) -> Result<Vec<Warning>, InputError> {
    if totals.packets == 0.0 {
        return Err(pass.rows.no_packets(name));
    }
    let mut warnings = pass.rows.warnings();
    if !totals.has_fallen && totals.cumulants.variance > 0.0 && totals.slots >= 20 {
        warnings.push(doubt(
            format!("{name}: the counts never fall"),
            "if they are times, give the length of a `slot`, and if running totals, take their differences",
        ));
    }
    Ok(warnings)
}

pub(super) fn of_packets(
    name: &str,
    pass: &PacketPass,
    totals: &Totals,
) -> Result<Vec<Warning>, InputError> {
    if totals.packets == 0.0 {
        return Err(pass.rows.no_packets(name));
    }
    let mut warnings = pass.rows.warnings();
    warnings.extend(disorder(name, pass)?);
    if pass.summary.midnights != 0 {
        let message = format!(
            "{name}: its times have no date, so a step back of over 12 hours was read as the next day ({} times)",
            pass.summary.midnights.abs()
        );
        warnings.push(Warning::new("midnight", message));
    }
    let excess = totals.work / pass.summary.exact_work - 1.0;
    if excess > 0.05 {
        let message = format!(
            "{name}: rounding service times up to whole slots adds {:.0}% to the load",
            100.0 * excess
        );
        warnings.push(doubt(message, "take a shorter `slot`"));
    }
    let Cumulants { mean, variance, .. } = totals.cumulants;
    if let Some(warning) = other_unit(name, pass) {
        warnings.push(warning);
    } else if totals.slots == 1 || !(1e-5..1e4).contains(&mean) {
        warnings.push(doubt(
            format!("{name} has {} packets in {} slots", totals.packets, totals.slots),
            "check that `slot` is in the unit of its times",
        ));
    } else if pass.rows.kind().has_columns {
        let sign = match pass.rows.column_of_counts() {
            Some(column) => Some(format!("its column `{column}` is not read")),
            None => (mean == 1.0 && variance == 0.0).then(|| "every slot has exactly one".into()),
        };
        warnings.extend(sign.map(|sign| {
            doubt(
                format!("{name}: each row is taken as one packet, and {sign}"),
                "if each row is a slot, leave out `slot` and name the `column` of counts",
            )
        }));
    }
    Ok(warnings)
}

/// A note on rows that were put in order, or an error if they look like gaps.
fn disorder(name: &str, pass: &PacketPass) -> Result<Option<Warning>, InputError> {
    let (disorder, summary) = (pass.sorter.disorder, &pass.summary);
    let (rows, span) = (summary.packets as f64, Time(summary.latest.0 - summary.earliest.0));
    // Independent gaps step back in half of the rows, and lie on average far below the greatest so far.
    let could_be_gaps =
        pass.rows.kind().may_hold_gaps && (Time(0)..span).contains(&summary.earliest);
    let are_gaps = could_be_gaps
        && rows >= 16.0
        && (0.1..0.9).contains(&(disorder.steps_back as f64 / rows))
        && disorder.total / rows > span.to_f64() / 4.0;
    let advice = "if it holds the gaps between packets, give `times` as \"gaps\"";
    if are_gaps {
        let error = InputError::new(format!("the times in {name} are in no order"));
        return Err(error.fix(format!("{advice}; if not, sort it by time")));
    }
    let message = format!(
        "{name}: {} of {rows} packets were out of order, by up to {}{}, and were put in order",
        disorder.late,
        disorder.greatest,
        pass.unit()
    );
    let note = Warning::new("reordered", message);
    let is_far = could_be_gaps && disorder.greatest.0 > span.0 / 4;
    Ok((disorder.late > 0).then(|| if is_far { note.remedy(advice) } else { note }))
}

/// Signs that the times are in another unit than the one in force, or too coarse for the slot.
fn other_unit(name: &str, pass: &PacketPass) -> Option<Warning> {
    let (summary, unit) = (&pass.summary, pass.unit());
    let is_coarse = summary.are_whole && summary.packets > 1 && pass.timing.slot < Time::whole(1);
    let is_number = summary.notation == Some(Notation::Number);
    let advice = "if they are in another unit, give `unit` as \"ms\", \"us\" or \"ns\"";
    if is_number && unit == " s" && summary.earliest >= EPOCH_MILLISECONDS {
        let message = format!("{name}: as seconds since 1970, its times lie beyond the year 5000");
        Some(doubt(message, advice))
    } else if is_number
        && summary.are_days == Some(true)
        && SERIAL_DATES.contains(&summary.earliest)
    {
        let message =
            format!("{name}: its times look like a spreadsheet's dates, which count days");
        Some(doubt(message, "save that column in the format 2024-03-01 12:30:05"))
    } else if is_coarse && is_number && unit == " s" {
        let message = format!(
            "{name}: its times are all whole numbers, which suggests another unit than the seconds that they are read in"
        );
        Some(doubt(message, &format!("{advice}; if not, take a `slot` of at least 1s")))
    } else {
        let message = format!(
            "{name}: its times are given only to 1{unit}, so with a shorter slot its packets come in false bursts"
        );
        is_coarse.then(|| doubt(message, &format!("take a `slot` of at least 1{unit}")))
    }
}
