//! Results written by hand, so that a test controls every row.

use serde_json::{Value, json};
use slotq::results::Results;

/// A row about the delay: a mean without `at`, and a ccdf with it.
pub fn row(kind: &str, method: &str, at: Option<u64>, value: f64) -> Value {
    let statistic = if at.is_some() { "ccdf" } else { "mean" };
    json!({"metric": "delay", "class": null, "statistic": statistic, "at": at, "kind": kind, "method": method, "value": value})
}

pub fn with(mut row: Value, fields: Value) -> Value {
    row.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    row
}

pub fn exact(at: Option<u64>, value: f64) -> Value {
    row("exact", "pgf", at, value)
}

/// An estimate from 64 replications.
pub fn estimate(at: Option<u64>, value: f64, error: f64) -> Value {
    let interval = json!({"low": value - 2.0 * error, "high": value + 2.0 * error, "standard_error": error, "degrees_of_freedom": 63});
    with(row("estimate", "simulation", at, value), interval)
}

/// An event that the run never saw.
pub fn unseen(at: u64, bound: f64) -> Value {
    with(
        row("estimate", "simulation", Some(at), 0.0),
        json!({"low": 0.0, "high": bound, "status": "unresolved"}),
    )
}

/// P(X > x) of the geometric law that the invented curves follow.
pub fn tail(x: u64) -> f64 {
    0.5f64.powi(x as i32 + 1)
}

pub fn exact_curve(last: u64) -> impl Iterator<Item = Value> {
    (0..=last).map(|x| exact(Some(x), tail(x)))
}

/// What a lucky run of 1e8 independent packets would see of that curve.
pub fn estimated_curve() -> impl Iterator<Item = Value> {
    (0..=26).map(|x| {
        if x < 23 { estimate(Some(x), tail(x), (tail(x) / 1e8).sqrt()) } else { unseen(x, 2e-7) }
    })
}

/// A sweep over `rho` = 0, 1, ..., or a single point; judged.
pub fn sweep(points: impl IntoIterator<Item = Vec<Value>>) -> Results {
    let run = json!({"seed": 1, "slots": 100_000_000, "replications": 64, "warmup": 100, "engine": "none", "rare": false});
    let point = |(rho, rows)| json!({"params": {"rho": rho}, "at": [5], "run": run, "rows": rows});
    let points: Vec<Value> = points.into_iter().enumerate().map(point).collect();
    let swept = if points.len() > 1 { vec!["rho"] } else { Vec::new() };
    let mut results =
        serde_json::from_value(json!({"format": 1, "swept": swept, "points": points})).unwrap();
    slotq::compare::judge(&mut results);
    results
}

pub fn point(rows: impl IntoIterator<Item = Value>) -> Results {
    sweep([rows.into_iter().collect()])
}
