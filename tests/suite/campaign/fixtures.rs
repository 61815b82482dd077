//! Files of format 1, which every later release must open whole. They are never written again.

use std::process::Command;

use serde_json::Value;
use slotq::results::{Kind, Metric, Quantity, Results, Row};

use super::Desk;
use crate::support::{path, rows};

fn desk_with(fixture: &str) -> Desk {
    let desk = Desk::new();
    let mut copy = Command::new("cp");
    copy.arg("-R").arg(path("tests/fixtures/format-1").join(fixture)).arg(desk.path("out"));
    assert!(copy.status().unwrap().success());
    desk
}

#[test]
fn a_result_of_format_one_opens_whole() {
    let file = path("tests/fixtures/format-1/result.json");
    let stored: Value = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
    assert_holds(&serde_json::to_value(Results::load(&file).unwrap()).unwrap(), &stored);

    let desk = Desk::new();
    std::fs::copy(file, desk.path("old.json")).unwrap();
    desk.run("report old.json").exits(0);
    assert!(desk.path("old-report/report.html").exists());
}

/// Later formats may add keys.
fn assert_holds(found: &Value, stored: &Value) {
    use Value::{Array, Object};
    match (found, stored) {
        (Object(found), Object(stored)) => {
            stored.iter().for_each(|(key, value)| assert_holds(&found[key], value))
        }
        (Array(found), Array(stored)) if found.len() == stored.len() => {
            found.iter().zip(stored).for_each(|(found, stored)| assert_holds(found, stored));
        }
        _ => assert_eq!(found, stored),
    }
}

/// Between them they hold the state of every source, engine and rare-event method of format 1. Beside each run,
/// `merged.json` has estimates that the release which wrote it merged from it.
const RUNS: [&str; 7] = [
    "counts",
    "counts-far",
    "packets",
    "packets-dense",
    "packets-finite",
    "plain",
    "plain-classes",
];

/// Holds the merge of a fixture to the estimates of its own release, to the bit where they come from tallies
/// of whole numbers.
fn assert_merges_as_it_did(desk: &Desk, fixture: &str, command: &str) -> Results {
    let merged = desk.results(command);
    let stored: Vec<Vec<Row>> =
        serde_json::from_slice(&std::fs::read(desk.path("out/merged.json")).unwrap()).unwrap();
    assert_eq!(merged.points.len(), stored.len());
    for (point, stored) in merged.points.iter().zip(&stored) {
        assert!(stored.len() >= 3, "{fixture}");
        assert!(point.warnings.iter().all(|warning| warning.code != "older_engine"));
        for old in stored {
            let is_same = |new: &&Row| (&new.quantity, &new.method) == (&old.quantity, &old.method);
            let new = point.rows.iter().find(is_same);
            let new = new.unwrap_or_else(|| panic!("{fixture} lacks {old:?}"));
            if old.method == "simulation" {
                assert_eq!(new.value, old.value, "{fixture}: {old:?}");
                assert!(old.status.is_some() || new == old, "{fixture}: {new:?} for {old:?}");
            } else {
                assert!(
                    (new.value - old.value).abs() <= 1e-9 * old.value,
                    "{fixture}: {new:?} for {old:?}"
                );
            }
        }
    }
    merged
}

/// The command that continues the fixture's run to so many times its slots, and those slots.
fn extension(desk: &Desk, factor: f64) -> (String, u64) {
    let manifest: Value =
        serde_json::from_slice(&std::fs::read(desk.path("out/run/manifest.json")).unwrap())
            .unwrap();
    let task = &manifest["task"];
    let slots = (task["slots"].as_f64().unwrap() * factor).ceil() as u64;
    let mut command = format!(
        "simulate out/run/scenario.toml --out out --slots {slots} --replications {}",
        task["replications"]
    );
    for (key, flag) in [("rare", " --rare"), ("plain_engine", " --plain-engine")] {
        command += if task[key] == true { flag } else { "" };
    }
    command += &task["warmup"].as_u64().map_or(String::new(), |slots| format!(" --warmup {slots}"));
    (command, slots)
}

fn mean_delay(results: &Results) -> &Row {
    let rows = results.points[0].rows.iter().filter(|row| row.kind == Kind::Estimate);
    let mut means = rows.filter(|row| row.quantity == Quantity::mean(Metric::Delay));
    means.find(|row| row.method == "simulation").unwrap()
}

#[test]
fn runs_of_an_older_engine_merge_to_the_same_estimates_and_go_on() {
    for fixture in RUNS {
        let desk = desk_with(fixture);
        let merged = assert_merges_as_it_did(&desk, fixture, "merge out");
        // A few more slots hardly move the estimate, so the old ones were kept.
        let (command, slots) = extension(&desk, 1.002);
        let extended = desk.results(&command);
        let (before, after) = (mean_delay(&merged).value, mean_delay(&extended).value);
        assert!(
            after != before && (after / before - 1.0).abs() < 0.01,
            "{fixture}: {before}, {after}"
        );
        for point in &extended.points {
            assert_eq!(point.run.as_ref().unwrap().slots, slots, "{fixture}");
            assert!(
                point.warnings.iter().any(|warning| warning.code == "older_engine"),
                "{fixture}"
            );
        }
        assert!(rows(&desk.results("merge out")) == rows(&extended), "{fixture}");

        // From there on it is a run of this engine, whose rows do not depend on where it was cut.
        let twin = desk_with(fixture);
        let (at_once, slots) = extension(&twin, 3.0);
        let in_steps = command.replace(
            &extended.points[0].run.as_ref().unwrap().slots.to_string(),
            &slots.to_string(),
        );
        assert!(rows(&desk.results(&in_steps)) == rows(&twin.results(&at_once)), "{fixture}");
    }
}

/// Of its three shards one is finished, one was interrupted and one never began. The mean delay is 5.5; five
/// standard errors make a false alarm at 2e-3 with six replications.
#[test]
fn a_half_finished_sharded_run_of_an_older_engine_is_finished() {
    let desk = desk_with("half-finished");
    let partial = assert_merges_as_it_did(&desk, "half-finished", "merge out --partial");
    desk.run("merge out").exits(2);
    let (command, slots) = extension(&desk, 1.0);
    (0..3).for_each(|shard| _ = desk.run(&format!("{command} --shard {shard}/3")).exits(0));
    let whole = desk.results("merge out");
    let slots_of = |results: &Results| results.points[0].run.as_ref().unwrap().slots;
    assert!(slots_of(&partial) > slots / 3 && slots_of(&partial) < 2 * slots / 3);
    assert_eq!(slots_of(&whole), slots);
    assert!(whole.points[0].warnings.iter().any(|warning| warning.code == "older_engine"));
    let delay = mean_delay(&whole);
    assert!((delay.value - 5.5).abs() < 5.0 * delay.standard_error.unwrap(), "{delay:?}");
}
