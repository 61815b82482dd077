//! The fast engines and sources against the plain ones.

use std::collections::BTreeSet;

use slotq::compare::diff;
use slotq::results::{Metric, Results, Statistic};

use crate::random_models::draw;
use crate::support::study;

/// Returns the fast engine's name, and how many pairs of estimates were precise enough to be compared.
///
/// `diff` tells two runs of one model apart at most once in 100 times. A model fails when that happens
/// with three pairs of seeds, so the false-alarm rate is at most 1e-6 for each model.
fn check(name: &str, text: &str, slots: u64) -> (String, usize) {
    let study = study(text).slots(slots).replications(32);
    let mut differences = Vec::new();
    for seed in 1..=3 {
        let plain = study.clone().seed(2 * seed).plain_engine(true).simulate().unwrap();
        let fast = study.clone().seed(2 * seed + 1).simulate().unwrap();
        assert_eq!(means(&fast), means(&plain), "{name}:\n{text}");
        let diff = diff(&plain, &fast, 0.0).unwrap();
        // A curve ends where its run's observations do, so its last rows may be missing.
        match diff.differences.into_iter().find(|row| row.new.is_some()) {
            Some(difference) => differences.push(difference),
            None => {
                return (fast.points[0].run.as_ref().unwrap().engine.to_string(), diff.compared);
            }
        }
    }
    panic!("{name}:\n{text}\n{differences:#?}");
}

/// The means that a run gives, but for those that it has only if it happens to lose a packet.
fn means(results: &Results) -> Vec<String> {
    let needs_loss = [Metric::LossPeriod, Metric::LossFreePeriod, Metric::LossInLossSlot];
    let quantities = results.points[0].rows.iter().map(|row| &row.quantity);
    quantities
        .filter(|own| own.statistic == Statistic::Mean && !needs_loss.contains(&own.metric))
        .map(ToString::to_string)
        .collect()
}

fn check_random(seeds: std::ops::Range<u64>, slots: u64) {
    let compared: Vec<usize> =
        seeds.map(|seed| check(&format!("model {seed}"), &draw(seed).0, slots).1).collect();
    let well_checked = compared.iter().filter(|rows| **rows >= 20).count();
    assert!(10 * well_checked >= 8 * compared.len(), "{compared:?}");
}

#[test]
fn fast_engines_agree_with_the_plain_one_on_random_models() {
    check_random(10_000..10_040, 400_000);
}

#[test]
#[ignore = "long: simulates 1,000 random models with both engines"]
fn fast_engines_agree_with_the_plain_one_on_many_random_models() {
    check_random(10_040..11_040, 1_000_000);
}

/// The unit tests hold the engines to the same tallies where nothing is drawn. These models have random order,
/// service times and patience, and batches within and beyond the table of orders.
#[test]
fn fast_engines_agree_with_the_plain_one_under_each_rule() {
    let buffers = [
        "servers = 2",
        "servers = 2, discipline = 'lcfs', capacity = 9",
        "servers = 5, service = { dist = 'uniform', max = 4 }, capacity = 12",
        "servers = 5, service = { dist = 'uniform', max = 4 }, discipline = 'lcfs', system_capacity = 14",
        "servers = 6, service = { dist = 'uniform', max = 4 }, preemption = 'resume', available = { type = 'iid', batch = { dist = 'uniform', min = 3, max = 7 } }",
        "servers = 6, service = 2, available = { type = 'onoff', count = 6, on = { dist = 'geometric', mean = 9 }, off = 3 }",
    ];
    let rules = [
        ("", ""),
        ("priority = 1, capacity = 6", "priority = 1"),
        ("patience = { dist = 'geometric', mean = 6 }", "priority = -1"),
    ];
    let mut engines = BTreeSet::new();
    for (buffer, (bursty, marked)) in buffers.iter().flat_map(|own| rules.map(|rules| (own, rules)))
    {
        let text = format!(
            "buffer = {{ {buffer} }}
             [[source]]
             type = 'iid'
             batch = {{ dist = 'pmf', values = [0, 2, 17], p = [0.78, 0.2, 0.02] }}
             {}
             [[source]]
             type = 'marked'
             class = [{{ name = 'a' }}, {{ name = 'b', {marked} }}]
             batch = [{{ packets = [], matrix = [[0.5]] }}, {{ packets = ['b'], matrix = [[0.4]] }},
                      {{ packets = ['b', 'a', 'a'], matrix = [[0.1]] }}]",
            bursty.replace(", c", "\nc")
        );
        let (engine, compared) = check("a rule", &text.replace(",  }", " }"), 400_000);
        assert!(compared >= 50, "{compared} rows of\n{text}");
        engines.insert(engine);
    }
    assert_eq!(engines, ["events", "packets", "scans", "starts"].map(String::from).into());
}

/// Small random models reach neither the samplers for many copies nor the servers' heap.
#[test]
fn fast_engines_agree_with_the_plain_one_on_larger_models() {
    let models = [
        (
            "copies that switch rarely",
            "source = [{ type = 'modulated', count = 30, batch = [{ dist = 'bernoulli', p = 0.05 }, 0],
             transitions = [[0.999, 0.001], [0.0005, 0.9995]] }]",
        ),
        (
            "a batch for each switch",
            "source = [{ type = 'modulated', count = 12, transitions = [[0.998, 0.002], [0.001, 0.999]],
             batch = [[{ dist = 'poisson', mean = 0.1 }, 5], [{ dist = 'geometric', mean = 9 }, 0]] }]",
        ),
        (
            "many phases",
            "buffer = { servers = 8 }
             source = [{ type = 'modulated', count = 20, batch = [1, 0, { dist = 'poisson', mean = 0.3 }, 0],
             transitions = [[0.5, 0.2, 0.2, 0.1], [0.1, 0.7, 0.1, 0.1], [0.3, 0, 0.4, 0.3], [0.2, 0.2, 0, 0.6]] }]",
        ),
        (
            "many servers, general service",
            "buffer = { servers = 20, capacity = 10, service = { dist = 'uniform', min = 2, max = 30 } }
             source = [{ type = 'iid', batch = { dist = 'geometric', mean = 1.1 } }]",
        ),
        (
            "long periods and heavy tails",
            "buffer = { servers = 3, capacity = 40 }
             source = [
               { type = 'onoff', count = 5, on = { dist = 'zeta', exponent = 4.5 }, off = { dist = 'uniform', max = 6 } },
               { type = 'train', starts = { dist = 'poisson', mean = 0.01 }, length = { dist = 'uniform', max = 120 } },
             ]",
        ),
    ];
    for (name, text) in models {
        assert!(check(name, text, 600_000).1 >= 20, "{name}");
    }
}
