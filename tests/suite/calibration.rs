//! How often the verdict and `diff` raise a false alarm, and miss a real fault, with the real simulator.
//!
//! The long tests print the figures of docs/results.md: `cargo test calibration -- --ignored --nocapture`.

use slotq::Study;
use slotq::compare::{diff, judge};
use slotq::results::{Kind, Metric, Outcome, Quantity, Results, Row};

use crate::support::reference;

/// One of each sort: independent, bursty, finite, several classes, general service, on/off.
const MODELS: [&str; 6] = [
    "iid-poisson-c1",
    "ibp-n16-c1",
    "iid-finite-c16",
    "classes-ao-c2",
    "general-service",
    "onoff-mixed-off",
];

fn exact_rows(study: &Study) -> Vec<Row> {
    let rows = study.solve().unwrap().points.remove(0).rows;
    rows.into_iter().filter(|row| row.kind == Kind::Exact).collect()
}

/// What `compare` would conclude if `exact` were the solution.
fn outcome(run: &Results, exact: &[Row]) -> Outcome {
    let mut results = run.clone();
    results.points[0].rows.extend_from_slice(exact);
    judge(&mut results);
    results.verdict.unwrap().outcome.unwrap()
}

/// Each seed's run, beside that of the seed before.
fn for_each_run(study: &Study, seeds: u64, mut visit: impl FnMut(u64, &Results, &Results)) {
    let run = |seed| study.clone().seed(seed).simulate().unwrap();
    let mut last = run(0);
    for seed in 1..=seeds {
        let this = run(seed);
        visit(seed, &last, &this);
        last = this;
    }
}

/// The seeds at which a correct model fared otherwise than it should.
#[derive(Debug, Default)]
struct Alarms {
    rejected: Vec<u64>,
    inconclusive: Vec<u64>,
    differing: Vec<u64>,
}

fn alarms(name: &str, slots: u64, seeds: u64) -> Alarms {
    let study = reference(name).slots(slots);
    let (exact, mut alarms) = (exact_rows(&study), Alarms::default());
    for_each_run(&study, seeds, |seed, last, run| {
        match outcome(run, &exact) {
            Outcome::Agree => {}
            Outcome::Disagree => alarms.rejected.push(seed),
            _ => alarms.inconclusive.push(seed),
        }
        if diff(last, run, 1e-6).unwrap().differs() {
            alarms.differing.push(seed);
        }
    });
    alarms
}

/// In how many of `seeds` runs an error of 2% in the mean delay, and in nothing else, is caught: by the
/// verdict when the exact value is too low, when it is too high, and by `diff`.
fn catches(name: &str, seeds: u64) -> [u64; 3] {
    let scaled = |rows: &mut [Row], factor: f64| {
        let mean = Quantity::mean(Metric::Delay);
        rows.iter_mut().find(|row| row.quantity == mean).unwrap().value *= factor;
    };
    // The length at which the mean's 95% interval reaches 0.4% to either side. The second pilot is of about that
    // length, which may be too short for the control variate that the first one had.
    let slots = (0..2).fold(2e7, |slots: f64, _| {
        let pilot =
            reference(name).seed(u64::from(u32::MAX)).slots(slots as u64).simulate().unwrap();
        let mean = pilot.points[0].row(Kind::Estimate, &Quantity::mean(Metric::Delay)).unwrap();
        slots * (mean.standard_error.unwrap() / mean.value / 0.002).powi(2)
    });
    let study = reference(name).slots(slots as u64);
    let (exact, mut caught) = (exact_rows(&study), [0; 3]);
    for_each_run(&study, seeds, |_, last, run| {
        for (count, factor) in caught.iter_mut().zip([0.98, 1.02]) {
            let mut wrong = exact.clone();
            scaled(&mut wrong, factor);
            *count += u64::from(outcome(run, &wrong) == Outcome::Disagree);
        }
        let mut changed = run.clone();
        scaled(&mut changed.points[0].rows, 1.02);
        caught[2] += u64::from(diff(last, &changed, 1e-6).unwrap().differs());
    });
    caught
}

/// At the promised 1%, more than 19 alarms in 900 runs have a chance of 0.1%. A true rate of 3% fails with a chance
/// of 93%, and one of 4% with 99.9%.
#[test]
fn a_correct_model_is_seldom_rejected() {
    let all = MODELS.map(|name| alarms(name, 300_000, 150));
    let total = |of: fn(&Alarms) -> usize| all.iter().map(of).sum::<usize>();
    assert!(total(|alarms| alarms.rejected.len()) <= 19, "{all:?}");
    assert!(total(|alarms| alarms.differing.len()) <= 19, "{all:?}");
    assert!(total(|alarms| alarms.inconclusive.len()) <= 19, "{all:?}");
}

/// The error is 10 standard errors and the limit about 4, so a miss has a chance below 1e-3.
#[test]
fn a_two_percent_error_in_a_well_measured_mean_is_caught() {
    assert_eq!(catches("iid-finite-c16", 5), [5; 3]);
}

/// The risk is shared out to 0.5%, at which more than 10 alarms in 1,000 runs have a chance of 1.4%.
#[test]
#[ignore = "long: 1,000 runs of each of six models, of three lengths"]
fn a_correct_model_is_rejected_in_at_most_one_run_of_a_hundred() {
    let mut worst = 0;
    for name in MODELS {
        let (mut rejected, mut differing) = (0, 0);
        for (slots, seeds) in [(30_000, 450), (1_000_000, 450), (10_000_000, 100)] {
            let found = alarms(name, slots, seeds);
            println!(
                "{name}, {seeds} runs of {slots:e} slots: {} inconclusive, rejected {:?}, differing {:?}",
                found.inconclusive.len(),
                found.rejected,
                found.differing
            );
            rejected += found.rejected.len();
            differing += found.differing.len();
        }
        worst = worst.max(rejected).max(differing);
    }
    assert!(worst <= 10, "{worst} alarms in 1,000 runs of one model");
}

#[test]
#[ignore = "long: 50 precise runs of each of three models"]
fn a_two_percent_error_is_caught_nearly_always() {
    for name in ["iid-poisson-c1", "iid-finite-c16", "classes-ao-c2"] {
        let caught = catches(name, 50);
        println!("{name}: of 50, caught when too low, when too high, and by diff: {caught:?}");
        assert!(caught.iter().all(|&count| count >= 48));
    }
}
