//! The values in `tests/reference`, which come from other methods than ours; see its README.

use std::path::Path;

use serde::Deserialize;
use slotq::Study;
use slotq::results::{Kind, Metric, Quantity, Statistic};
use slotq::scenario::Scenario;

use crate::support::files;

/// The true values for a scenario, from the table beside it.
pub fn true_values(scenario: &Path) -> Vec<(Quantity, f64)> {
    #[derive(Deserialize)]
    struct Line {
        metric: Metric,
        class: Option<String>,
        statistic: Statistic,
        at: Option<f64>,
        value: f64,
    }

    let entry = |line: csv::Result<Line>| {
        let line = line.unwrap();
        let mut quantity = Quantity::mean(line.metric).of(line.class.as_deref());
        (quantity.statistic, quantity.at) = (line.statistic, line.at);
        (quantity, line.value)
    };
    csv::Reader::from_path(scenario.with_extension("csv"))
        .unwrap()
        .deserialize()
        .map(entry)
        .collect()
}

fn check_exact(folder: &str) {
    for file in files(folder, "toml") {
        let results = Study::new(Scenario::load(&file).unwrap()).solve().unwrap();
        assert!(!results.failed(), "a bound is broken in {file:?}");
        for (quantity, truth) in true_values(&file) {
            let row = results.points[0].row(Kind::Exact, &quantity);
            let allowed = if truth == 0.0 { 1e-12 } else { 1e-7 * truth };
            assert!(
                row.is_some_and(|row| (row.value - truth).abs() <= allowed),
                "{quantity} of {file:?} is {truth}, not {row:?}"
            );
        }
    }
}

#[test]
fn the_solver_gives_every_reference_value() {
    check_exact("tests/reference");
}

#[test]
fn the_solver_gives_the_values_of_large_models() {
    check_exact("tests/reference/large");
}

/// Each value of 1e-3 or more must lie within 2.75 half-widths, or 5.5 standard errors, of its estimate.
/// Over the 1,000 values a false alarm has probability 1e-3.
fn check_simulation(slots: u64, widest: f64) {
    for file in files("tests/reference", "toml") {
        let results = Study::new(Scenario::load(&file).unwrap()).slots(slots).simulate().unwrap();
        let values = true_values(&file);
        let loses = values
            .iter()
            .any(|(quantity, truth)| quantity.metric == Metric::LossRatio && *truth >= 1e-3);
        let is_visible = |(quantity, truth): &(Quantity, f64)| {
            *truth >= 1e-3 && (loses || !quantity.metric.name().starts_with("loss"))
        };
        for (quantity, truth) in values.into_iter().filter(is_visible) {
            let row = results.points[0].row(Kind::Estimate, &quantity);
            let holds = row.and_then(|row| {
                let half = (row.high? - row.low?) / 2.0;
                Some(
                    (row.value - truth).abs() <= 2.75 * half + 1e-9 * truth
                        && half <= widest * truth,
                )
            });
            assert_eq!(holds, Some(true), "{quantity} of {file:?} is {truth}, not {row:?}");
        }
    }
}

#[test]
fn the_simulator_finds_every_reference_value_that_it_can_see() {
    check_simulation(20_000_000, 0.45);
}

#[test]
#[ignore = "long: simulates 1e9 slots of each reference model"]
fn the_simulator_finds_the_reference_values_to_a_few_percent() {
    check_simulation(1_000_000_000, 0.07);
}
