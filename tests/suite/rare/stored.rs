//! Rare-event runs of format 1, which the released binary wrote. Beside each, `merged.csv` has the rows
//! to which that binary merged it.

use std::process::Command;

use slotq::results::Results;
use tempfile::TempDir;

use super::*;

fn copy_of(fixture: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    let mut copy = Command::new("cp");
    copy.arg("-R")
        .arg(path("tests/fixtures/format-1").join(fixture))
        .arg(folder.path().join("out"));
    assert!(copy.status().unwrap().success());
    folder
}

fn results(folder: &TempDir, arguments: &str) -> Results {
    crate::support::run(folder.path(), &format!("{arguments} --threads 1 --json")).results()
}

fn rare_rows(results: &Results) -> Vec<&Row> {
    results.points.iter().flat_map(|point| &point.rows).filter(|row| is_rare(row)).collect()
}

#[test]
fn each_method_merges_to_the_same_rows() {
    for name in ["importance", "routes", "splitting", "lcfs", "shards"] {
        let folder = copy_of(&format!("rare-{name}"));
        let merged = results(&folder, "merge out --partial");
        let table = std::fs::read_to_string(folder.path().join("out/merged.csv")).unwrap();
        let stored: Vec<Vec<&str>> =
            table.lines().skip(1).map(|line| line.split(',').collect()).collect();
        assert!(stored.len() > 20 && stored.len() == rare_rows(&merged).len(), "{name}");
        for fields in stored {
            let [point, method, metric, class, statistic, at, value, low, high, ""] = fields[..]
            else {
                panic!("{fields:?}")
            };
            let is_same = |row: &&Row| {
                let Quantity { metric: own, class: label, at: x, statistic: kind, .. } =
                    &row.quantity;
                (&*row.method, own.name(), label.as_deref().unwrap_or(""), kind.name(), *x)
                    == (method, metric, class, statistic, at.parse().ok())
            };
            let row =
                merged.points[point.parse::<usize>().unwrap()].rows.iter().find(is_same).unwrap();
            for (found, stored) in [(Some(row.value), value), (row.low, low), (row.high, high)] {
                let stored: f64 = stored.parse().unwrap();
                assert!(
                    (found.unwrap() - stored).abs() <= 1e-12 * stored,
                    "{row:?} against {fields:?}"
                );
            }
        }
    }
}

/// One more slot in each replication leaves the stored estimates nearly as they were, and many more
/// improve on them, also when the run is taken up a second time.
#[test]
fn a_run_goes_on_with_what_it_had_measured() {
    for (name, slots, least) in [("importance", 400_000, 10), ("splitting", 8_000_000, 1)] {
        let folder = copy_of(&format!("rare-{name}"));
        let go_on = |slots: u64| {
            let run = "simulate out/run/scenario.toml --rare --replications 2 --out out";
            results(&folder, &format!("{run} --slots {slots}"))
        };
        let (before, next) = (results(&folder, "merge out"), go_on(slots + 2));
        go_on(slots + 200_000);
        let after = go_on(slots + 2_000_000);
        let tails = rare_rows(&before).into_iter().filter(|row| row.standard_error.is_some());
        let mut narrower = 0;
        for old in tails {
            let error = old.standard_error.unwrap();
            let [next, after] =
                [&next, &after].map(|own| find(&own.points[0], &old.quantity).unwrap());
            assert!(
                (next.value - old.value).abs() <= 3.0 * error && next.low.is_some(),
                "{next:?}"
            );
            assert!((after.value - old.value).abs() <= 5.0 * error, "{after:?} against {old:?}");
            narrower += usize::from(after.standard_error.unwrap() < 0.95 * error);
        }
        assert!(narrower >= least, "{name}: {narrower}");
    }
}

#[test]
fn a_half_finished_sharded_run_is_completed() {
    let folder = copy_of("rare-shards");
    let shard =
        "simulate out/run/scenario.toml --rare --slots 4e5 --replications 4 --shard 1/2 --out out";
    crate::support::run(folder.path(), shard).exits(0);
    // P(waiting_time > x) is 2^-(x + 1).
    let merged = results(&folder, "merge out");
    assert_near(
        &merged.points[0],
        &Quantity::ccdf(Metric::WaitingTime, 20),
        f64::exp2(-21.0),
        0.05,
    );
}
