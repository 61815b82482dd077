//! Files of format 1, which every later release must open whole. They are never written again.

use std::process::Command;

use slotq::results::{Kind, Results};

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
    let stored: serde_json::Value = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
    assert_holds(&serde_json::to_value(Results::load(&file).unwrap()).unwrap(), &stored);

    let desk = Desk::new();
    std::fs::copy(file, desk.path("old.json")).unwrap();
    desk.run("report old.json").exits(0);
    assert!(desk.path("old-report/report.html").exists());
}

/// Later formats may add keys.
fn assert_holds(found: &serde_json::Value, stored: &serde_json::Value) {
    use serde_json::Value::{Array, Object};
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

/// Between them the fixtures hold the state of every source, engine and rare-event method.
#[test]
fn checkpoints_of_format_one_merge_and_continue() {
    for fixture in ["counts", "packets", "plain"] {
        let desk = desk_with(fixture);
        let manifest: serde_json::Value =
            serde_json::from_slice(&std::fs::read(desk.path("out/run/manifest.json")).unwrap())
                .unwrap();
        let rare = if manifest["task"]["rare"] == true { "--rare" } else { "" };
        let plain = if manifest["task"]["plain_engine"] == true { "--plain-engine" } else { "" };
        let run = |slots| {
            format!(
                "simulate out/run/scenario.toml --replications 2 --slots {slots} {rare} {plain}"
            )
        };

        let merged = desk.results("merge out");
        assert!(
            merged.points[0].rows.iter().any(|row| row.kind == Kind::Estimate && row.value > 0.0)
        );
        assert!(rows(&merged) == rows(&desk.results(&run(10_000))), "{fixture}");
        let extended = desk.results(&format!("{} --out out", run(30_000)));
        assert!(rows(&extended) == rows(&desk.results(&run(30_000))), "{fixture}");
    }
}
