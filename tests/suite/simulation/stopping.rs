//! The rules that end a run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use slotq::results::{Metric, Quantity, Results, Row};

use super::{estimate, remedy};
use crate::support::{reference, study};

const POISSON: &str = "source = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.8 } }]\n";

fn half_width(row: &Row) -> f64 {
    (row.high.unwrap() - row.low.unwrap()) / (2.0 * row.value)
}

fn slots(results: &Results) -> u64 {
    results.points[0].run.as_ref().unwrap().slots
}

#[test]
fn exactly_the_slots_that_were_asked_for_are_measured() {
    for wanted in [7, 2048, 100_003] {
        assert_eq!(
            slots(&study(POISSON).replications(7).slots(wanted).simulate().unwrap()),
            wanted
        );
    }
}

#[test]
fn a_precision_is_met_for_means_and_requested_tails_and_not_far_exceeded() {
    let results =
        study(&format!("{POISSON}measure = {{ at = [10] }}")).precision(0.01).simulate().unwrap();
    assert!(half_width(estimate(&results, &Quantity::mean(Metric::QueueContent))) <= 0.01);
    let tail = half_width(estimate(&results, &Quantity::ccdf(Metric::QueueContent, 10)));
    assert!((0.005..=0.01).contains(&tail), "{tail}");
}

#[test]
fn a_threshold_out_of_reach_ends_the_run_and_suggests_rare_events() {
    let results =
        study(&format!("{POISSON}measure = {{ at = [100] }}")).precision(0.02).simulate().unwrap();
    assert!(slots(&results) < 100_000_000);
    assert!(remedy(&results, "unresolved").unwrap().contains("--rare"));
    assert!(remedy(&results, "precision_missed").is_some());
}

#[test]
fn the_first_rule_that_is_met_ends_the_run() {
    let results = study(POISSON).precision(1e-5).slots(1_000_000).simulate().unwrap();
    assert_eq!(slots(&results), 1_000_000);
    assert!(remedy(&results, "precision_missed").unwrap().contains("--slots"));
}

#[test]
fn a_rule_that_is_given_replaces_those_of_the_file() {
    let study = study(&format!("{POISSON}run = {{ slots = 1000, seed = 5 }}"));
    assert_eq!(slots(&study.simulate().unwrap()), 1000);
    let results = study.precision(0.05).simulate().unwrap();
    assert!(slots(&results) > 1000);
    assert_eq!(results.points[0].run.as_ref().unwrap().seed, 5);
}

#[test]
fn an_interrupted_run_gives_its_estimates_so_far() {
    let flag = Arc::new(AtomicBool::new(false));
    let study = reference("iid-poisson-c1").slots(1 << 50).interrupt_on(flag.clone());
    let results =
        study.on_progress(move |share| _ = flag.fetch_or(share > 1e-8, SeqCst)).simulate().unwrap();
    assert!(results.incomplete.is_some());
    assert!((1 << 23..1 << 40).contains(&slots(&results)));
    assert!((estimate(&results, &Quantity::mean(Metric::Delay)).value - 5.5).abs() < 0.5);
}

#[test]
fn impossible_settings_are_refused() {
    let study = study(POISSON);
    for (study, cause) in [
        (study.clone().replications(1), "replications is 1"),
        (study.clone().slots(10), "10 slots cannot be shared by 64"),
        (study.clone().precision(f64::NAN), "a precision of NaN"),
        (study.clone().threads(0), "0 threads"),
    ] {
        let error = study.simulate().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
