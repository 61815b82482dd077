//! The fast engines and sources against the plain ones.

use slotq::compare::diff;

use crate::random_models::draw;
use crate::support::study;

/// `diff` tells two runs of one model apart at most once in 100 times. A model fails when that happens
/// with three pairs of seeds, so the false-alarm rate is at most 1e-6 for each model.
fn check(name: &str, text: &str, slots: u64) {
    let study = study(text).slots(slots).replications(32);
    let attempt = |seed: u64| {
        let plain = study.clone().seed(2 * seed).plain_engine(true).simulate().unwrap();
        let fast = study.clone().seed(2 * seed + 1).simulate().unwrap();
        diff(&plain, &fast, 0.0).unwrap().differences.into_iter().find(|row| row.new.is_some())
    };
    let differences: Option<Vec<_>> = (1..=3).map(attempt).collect();
    assert!(differences.is_none(), "{name}:\n{text}\n{differences:#?}");
}

#[test]
fn fast_engines_agree_with_the_plain_one_on_random_models() {
    (10_000..10_040).for_each(|seed| check(&format!("model {seed}"), &draw(seed).0, 400_000));
}

#[test]
#[ignore = "long: simulates 1,000 random models with both engines"]
fn fast_engines_agree_with_the_plain_one_on_many_random_models() {
    (10_040..11_040).for_each(|seed| check(&format!("model {seed}"), &draw(seed).0, 1_000_000));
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
    models.iter().for_each(|(name, text)| check(name, text, 600_000));
}
