//! How large a model may be, and the reason given when there is no answer.

use crate::progress::Monitor;

/// Phases of all sources together, once those that are too rare to matter are cut.
pub const PHASES: usize = 2000;
/// The loops over the servers are quadratic, and take about a minute at this many.
pub const SERVERS: u64 = 50_000;
/// Numbers in any one table. A solution holds a few such tables, which keeps it under 1 GB.
pub const ENTRIES: usize = 20_000_000;
/// Arithmetic operations in any one stage: about a minute on one core.
pub const WORK: f64 = 4e12;
/// About what a matrix product does on one core.
pub const OPERATIONS_A_SECOND: f64 = 4e10;
/// Plain loops over tables run so many times slower than matrix products.
pub const LOOP_COST: f64 = 40.0;
/// Entries in the table of one distribution.
pub const TERMS: usize = 200_000;

pub const TRACE: &str = "a trace is one sample path, not a model; `slotq fit` makes a model of it";
const FAILED_CHECK: &str = "the solution failed its own check, so it is withheld";

/// Why a result is not given.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub reason: String,
    /// Whether a shallower tail might make the model small enough.
    pub is_size: bool,
}

impl Refusal {
    /// No exact method is known to us.
    pub fn no_method(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), is_size: false }
    }

    pub fn heavy_tail(what: &str) -> Self {
        Self {
            reason: format!("{what} has a heavy tail, which no finite chain can hold"),
            is_size: true,
        }
    }

    pub fn too_large(size: impl AsRef<str>) -> Self {
        let reason = format!(
            "the model is too large: {}; simulate it (with --rare for far tails), use the approximations, or make it smaller",
            size.as_ref()
        );
        Self { reason, is_size: true }
    }

    /// The solution failed one of its own checks.
    pub fn failed_check(finding: impl AsRef<str>) -> Self {
        Self::no_method(format!("{FAILED_CHECK}: {}", finding.as_ref()))
    }

    pub fn is_failed_check(&self) -> bool {
        self.reason.starts_with(FAILED_CHECK)
    }
}

/// Refuses to go on once the work is cancelled.
pub fn proceed(monitor: &Monitor) -> Result<(), Refusal> {
    if monitor.is_cancelled() { Err(Refusal::no_method("the work was cancelled")) } else { Ok(()) }
}

pub fn check_servers(servers: u64) -> Result<(), Refusal> {
    if servers <= SERVERS {
        return Ok(());
    }
    Err(Refusal::too_large(format!("it has {servers} servers, and the limit is {SERVERS}")))
}

/// A count with its noun.
pub fn many(count: f64, noun: &str) -> String {
    match count {
        1.0 => format!("1 {noun}"),
        ..1e10 => format!("{count:.0} {noun}s"),
        _ => format!("{:.1e} {noun}s", count.min(f64::MAX)),
    }
}

/// Refuses a stage that needs too many operations, or too large a table; `what` describes it.
pub fn check_cost(work: f64, entries: f64, what: impl Fn() -> String) -> Result<(), Refusal> {
    if entries > ENTRIES as f64 {
        let limit = ENTRIES as f64;
        return Err(Refusal::too_large(format!(
            "{} need a table of {entries:.1e} numbers, and the limit is {limit:.0e}",
            what()
        )));
    }
    if work > WORK {
        return Err(Refusal::too_large(format!(
            "{} need {work:.1e} operations, and the limit is {WORK:.0e}",
            what()
        )));
    }
    Ok(())
}

/// Refuses unless two ways to compute `what` agree, to a part in ten million or within `noise`.
pub fn agree(what: &str, one: f64, other: f64, noise: f64) -> Result<(), Refusal> {
    if (one - other).abs() <= 1e-7 * one.abs() + noise {
        return Ok(());
    }
    Err(Refusal::failed_check(format!("{what} gives {one:e} against {other:e}")))
}
