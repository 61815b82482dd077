//! Against the values in `tests/reference`.

use super::*;
use crate::support::files;

/// Every value that is given must agree, and each below 1e-7 must be given within `width`. Returns how
/// many were compared.
fn check(name: &str, slots: u64, width: f64) -> usize {
    let point = run(reference(name, |_| {}), slots);
    let is_checked = |(quantity, truth): &(Quantity, f64)| {
        let is_checked =
            *truth < 1e-7 || find(&point, quantity).is_some_and(|row| row.low.is_some());
        if is_checked {
            assert_near(&point, quantity, *truth, if *truth < 1e-7 { width } else { 1.0 });
        }
        is_checked
    };
    truths(name).into_iter().filter(is_checked).count()
}

fn check_all(names: &[&str], slots: u64, least: usize) {
    let counts: Vec<usize> = names.iter().map(|name| check(name, slots, 0.4)).collect();
    assert!(counts.iter().all(|count| *count >= least), "{counts:?}");
}

#[test]
fn one_slot_service_matches_the_references() {
    let names = [
        "dbmap-3state-c2",
        "iid-poisson-c256",
        "iid-pairs-c4",
        "onoff-two-types",
        "classes-foc-c2",
    ];
    check_all(&names, 500_000, 10);
}

#[test]
fn longer_service_matches_the_references() {
    check_all(
        &["constant-service-c4", "general-service", "class-service-ao", "marked-phase-type"],
        1_000_000,
        10,
    );
}

#[test]
fn finite_buffers_match_the_references() {
    check_all(&["ibp-finite-rare", "iid-finite-c16", "tagged-stream-finite"], 1_000_000, 5);
}

#[test]
fn trains_and_several_random_servers_match_the_references() {
    check_all(&["train-c2", "train-environment", "geometric-service-c3"], 5_000_000, 3);
}

#[test]
fn many_slow_sources_match_the_reference() {
    check_all(&["large/ibp-n200"], 2_000_000, 8);
}

#[test]
fn priorities_and_lcfs_match_the_references() {
    let names = ["priority-none", "priority-three-c2", "lcfs-preemptive"];
    check_all(
        &names.map(|name| format!("service/{name}")).each_ref().map(String::as_str),
        12_000_000,
        6,
    );
}

#[test]
fn varying_servers_deadlines_and_limits_match_the_references() {
    let names = ["interrupted-server", "deadline", "class-service-c2-finite"];
    check_all(
        &names.map(|name| format!("service/{name}")).each_ref().map(String::as_str),
        12_000_000,
        3,
    );
}

fn check_mean_wait(name: &str, slots: u64, truth: f64) {
    let only_waits = |measure: &mut Measure| {
        (measure.metrics, measure.curves, measure.at) =
            (Some(vec![Metric::WaitingTime]), true, vec![20]);
    };
    assert_near(
        &run(reference(name, only_waits), slots),
        &Quantity::mean(Metric::WaitingTime),
        truth,
        0.1,
    );
}

#[test]
fn slow_sources_get_their_mean_from_the_tail() {
    let truth = |name: &str| {
        let table = std::fs::read_to_string(path(&format!("tests/reference/{name}.csv"))).unwrap();
        table
            .lines()
            .find_map(|line| line.strip_prefix("waiting_time,,mean,,")?.parse().ok())
            .unwrap()
    };
    check_mean_wait("large/ibp-n200", 8_000_000, truth("large/ibp-n200"));
}

#[test]
#[ignore = "long: 349 phones, whose overloads last for 4e4 slots"]
fn phones_get_their_mean_from_the_tail() {
    check_mean_wait("large/phones-n349", 100_000_000, 0.673_630_016_255);
}

#[test]
#[ignore = "long: every reference value below 1e-7, to 10%"]
fn every_rare_reference_value_is_found() {
    let mut compared = 0;
    for folder in ["", "large/", "service/"] {
        for file in files(&format!("tests/reference/{folder}"), "toml") {
            let name = format!("{folder}{}", file.file_stem().unwrap().to_str().unwrap());
            if truths(&name).iter().any(|truth| truth.1 < 1e-7) {
                compared +=
                    check(&name, if folder == "service/" { 100_000_000 } else { 20_000_000 }, 0.1);
            }
        }
    }
    assert!(compared > 500, "{compared}");
}
