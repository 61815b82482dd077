//! What no rule may change.

use slotq::results::{Kind, Metric, Point, Quantity};

use super::{assert_same, solve};
use crate::random_models::Laws;
use crate::support::{files, study};

/// Every work-conserving rule for one server, as keys of the buffer and the priority of the second class.
fn rules() -> impl Iterator<Item = (String, u8)> {
    let pairs = ["fcfs", "lcfs"].into_iter().flat_map(|a| ["none", "resume"].map(|b| (a, b)));
    pairs.flat_map(|(discipline, preemption)| {
        [0, 1, 2].map(|priority| {
            (format!("discipline = '{discipline}', preemption = '{preemption}'"), priority)
        })
    })
}

fn scenario(buffer: &str, priority: u8) -> String {
    format!(
        "buffer = {{ {buffer} }}\nmeasure = {{ metrics = ['unfinished_work'] }}\n\
         [[source]]\ntype = 'ibp'\nrate = 0.1\nburst_factor = 2\nservice = 2\npriority = 1\n\
         [[source]]\ntype = 'iid'\nbatch = {{ dist = 'binomial', n = 2, p = 0.05 }}\n\
         service = {{ dist = 'uniform', max = 3 }}\npriority = {priority}\n"
    )
}

const LINK: &str =
    ", available = { type = 'modulated', transitions = [[0.9, 0.1], [0.5, 0.5]], batch = [1, 0] }";

#[test]
fn the_exact_work_is_the_same_under_every_work_conserving_rule() {
    for link in ["", LINK] {
        let plain = solve(&scenario(&format!("servers = 1{link}"), 1));
        for (rule, priority) in rules() {
            let ruled = solve(&scenario(&(rule + link), priority));
            assert!(assert_same(&plain, &ruled, |_, value| value > 1e-29) > 50);
        }
    }
}

/// The chain that lists packets never sees the work as one number. Its buffer is large enough for a loss
/// ratio below 1e-9.
#[test]
fn the_chain_of_packets_has_that_work_too() {
    let light = |buffer: &str, priority| {
        scenario(buffer, priority)
            .replace("0.1\n", "0.01\n")
            .replace("0.05", "0.005")
            .replace("factor = 2", "factor = 1.01")
    };
    let plain = solve(&light("servers = 1", 1));
    for (rule, priority) in
        rules().filter(|(rule, _)| !rule.contains("lcfs', preemption = 'resume"))
    {
        let listed = solve(&light(&(rule + ", capacity = 9"), priority));
        assert!(assert_same(&plain, &listed, |_, value| value > 1e-4) >= 6);
    }
}

/// Each mean must lie within 5.5 standard errors, so over the 24 runs a false alarm has probability 1e-4.
#[test]
fn the_simulated_work_is_the_same_under_every_work_conserving_rule() {
    let mean = Quantity::mean(Metric::UnfinishedWork);
    for link in ["", LINK] {
        let truth = solve(&scenario(&format!("servers = 1{link}"), 1))
            .row(Kind::Exact, &mean)
            .unwrap()
            .value;
        for (rule, priority) in rules() {
            let results = study(&scenario(&(rule + link), priority))
                .seed(7)
                .slots(1_000_000)
                .simulate()
                .unwrap();
            let row = results.points[0].row(Kind::Estimate, &mean).unwrap();
            let error = row.standard_error.unwrap();
            assert!(
                (row.value - truth).abs() <= 5.5 * error && error < 0.02 * truth,
                "{row:?}, not {truth}"
            );
        }
    }
}

/// Little's law by class, and offered = served + lost + abandoned. Each law allows every mean in it five
/// standard errors, so a false alarm has a probability below 1e-3.
#[test]
fn the_reference_models_keep_their_packets_when_simulated() {
    let mut checked = 0;
    for file in files("tests/reference/service", "toml") {
        let scenario = slotq::scenario::Scenario::load(&file).unwrap();
        let model = scenario.case().unwrap().model;
        let results = slotq::Study::new(scenario).seed(3).slots(1_000_000).simulate().unwrap();
        let point: &Point = &results.points[0];
        let laws = Laws::of(&model, point, Kind::Estimate);
        assert!(laws.broken.is_empty(), "{file:?}: {:#?}", laws.broken);
        checked += laws.checked;
    }
    assert!(checked >= 80, "only {checked} laws were checked");
}
