//! Replays measured traffic. A trace is one sample path, so its intervals come from consecutive batches
//! of that path, never from replications.

mod inputs;
mod path;

use self::path::Path;
use super::kernels::InstructionSet;
use super::summary::Summary;
use super::tally::{Sample, Tally};
use super::warmup::watched_content;
use crate::Error;
use crate::math::serial_correlation;
use crate::model::{Measure, Metric, Model, RunSettings};
use crate::results::{Findings, RunRecord, Status, Warning};

const BATCHES: u64 = 32;
/// Each batch is cut into parts, whose correlation shows whether the batches are long enough.
const PARTS: u64 = 4;
/// Where neighbouring parts have this correlation, neighbouring batches have about 0.1. Independent parts
/// reach it in about 1 trace of 1,000.
const MOST_CORRELATION: f64 = 0.35;
/// A shorter trace gets no intervals.
const LEAST_SLOTS: u64 = 2048;

/// Runs a model that has a trace, from an empty buffer, for as long as the shortest trace lasts or until
/// `stop` answers true.
pub(crate) fn replay(
    model: &Model,
    measure: &Measure,
    settings: &RunSettings,
    set: InstructionSet,
    stop: &dyn Fn() -> bool,
) -> Result<(Findings, RunRecord), Error> {
    let (length, warmup) = (model.trace_slots().unwrap_or(0), settings.warmup.unwrap_or(0));
    if warmup >= length {
        return Err(Error::refused(
            format!("a warm-up of {warmup} slots leaves nothing of a trace of {length}"),
            "give a shorter warm-up, or none",
        ));
    }
    let slots = (length - warmup).min(settings.slots.unwrap_or(u64::MAX));
    let seed = settings.seed.unwrap_or(1);
    let mut path = Path::new(model, measure, seed, set, warmup + slots)?;
    let empty = Tally::new(model, measure);
    path.run(warmup, stop)?;

    let (mut summary, mut part_means) = (Summary::default(), [Vec::new(), Vec::new()]);
    let end_of = |part: u64| warmup + slots * part / (BATCHES * PARTS);
    for batch in 0..BATCHES {
        path.tally.restart(&empty);
        let (start, mut sums) = (path.now, [0, 0]);
        for part in 1..=PARTS {
            let part_start = path.now;
            path.run(end_of(batch * PARTS + part), stop)?;
            for ((metric, sum), means) in [Metric::Arrivals, watched_content(model)]
                .into_iter()
                .zip(&mut sums)
                .zip(&mut part_means)
            {
                let earlier = std::mem::replace(sum, path.tally.histogram(metric, None).sum());
                means.extend(
                    (path.now > part_start)
                        .then(|| (*sum - earlier) as f64 / (path.now - part_start) as f64),
                );
            }
        }
        if path.now > start {
            let tally =
                if path.now == warmup + slots { path.drained(stop)? } else { path.tally.clone() };
            summary.add(
                model,
                measure,
                &Sample { tally, slots: path.now - start, ..Sample::new(model, measure) },
            );
        }
    }

    let mut findings = summary.findings(model, measure, "simulation", f64::INFINITY);
    let measured = summary.slots as u64;
    judge_batches(&mut findings, measured, &part_means);
    findings.warnings.extend(idle_settings(model, settings, length - warmup));
    let engine = format!("{}, replaying a trace", path.engine.name());
    Ok((
        findings,
        RunRecord {
            seed,
            slots: measured,
            replications: 1,
            warmup,
            engine,
            ..RunRecord::default()
        },
    ))
}

/// Says how the intervals came about, or withdraws them if the batches are not independent enough.
fn judge_batches(findings: &mut Findings, slots: u64, part_means: &[Vec<f64>; 2]) {
    let correlation = part_means.iter().map(|means| serial_correlation(means)).fold(0.0, f64::max);
    let reason = if slots < LEAST_SLOTS {
        format!("{slots} slots are too few for batches")
    } else if correlation > MOST_CORRELATION {
        format!(
            "its stretches are not independent (neighbours have a correlation of {correlation:.2})"
        )
    } else {
        let message = format!(
            "a trace is one sample path: the values are averages over it, and the intervals come from {BATCHES} consecutive batches of {} slots, \
             so they hold for more of the same traffic only if that is stationary",
            slots / BATCHES
        );
        return findings.warnings.push(Warning::new("trace_batches", message));
    };
    findings
        .rows
        .iter_mut()
        .filter(|row| row.standard_error != Some(0.0))
        .for_each(|row| row.withdraw(Status::Unreliable));
    let message =
        format!("the values are averages over this trace and have no intervals, since {reason}");
    findings.warnings.push(
        Warning::new("trace_without_intervals", message)
            .remedy("take a longer trace of steady traffic; `slotq fit` shows its time scales"),
    );
}

fn idle_settings(model: &Model, settings: &RunSettings, available: u64) -> Vec<Warning> {
    let given = [
        ("replications", settings.replications.is_some()),
        ("precision", settings.precision.is_some()),
        ("time", settings.time.is_some()),
        ("slots", settings.slots.is_some_and(|slots| slots > available)),
    ];
    let idle = given.into_iter().filter(|(_, is_given)| *is_given).map(|(name, _)| {
        Warning::new(
            "no_effect",
            format!(
                "`{name}` has no effect, since a trace is replayed once and has {available} slots"
            ),
        )
        .remedy("to simulate for longer, fit a source with `slotq fit`")
    });
    let is_cut = model.traces().any(|trace| Some(trace.slots) != model.trace_slots());
    idle.chain(is_cut.then(|| {
        Warning::new(
            "unequal_traces",
            "the traces differ in length, so the run ends with the shortest",
        )
    }))
    .collect()
}
