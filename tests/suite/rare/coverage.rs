//! How often the 95% intervals hold the true value.

use super::*;

/// Five unlike models: the steady tilt, a finite buffer, a mixture of horizons, splitting with tagged
/// packets, and splitting of the contents. Each comes with its slots.
fn cases() -> [(&'static str, Quantity, u64); 5] {
    let urgent = Quantity::ccdf(Metric::WaitingTime, 20).of(Some("urgent"));
    [
        ("ibp-n16-c1", Quantity::ccdf(Metric::QueueContent, 600), 200_000),
        ("ibp-finite-rare", Quantity::mean(Metric::LossRatio), 40_000),
        ("large/ibp-n80", Quantity::ccdf(Metric::QueueContent, 400), 400_000),
        ("service/priority-none", urgent, 1_500_000),
        ("service/shared-channel-priority", Quantity::ccdf(Metric::SystemContent, 100), 600_000),
    ]
}

/// Of so many seeds, the intervals that cover and the intervals that are given.
fn count(
    study: &Study,
    (quantity, truth): (&Quantity, f64),
    slots: u64,
    seeds: u64,
) -> (usize, usize) {
    let interval = |seed| {
        let point = run(study.clone().seed(seed).threads(1), slots);
        find(&point, quantity).and_then(|row| row.low.zip(row.high))
    };
    let intervals: Vec<(f64, f64)> = (1..=seeds).filter_map(interval).collect();
    (
        intervals.iter().filter(|(low, high)| (*low..=*high).contains(&truth)).count(),
        intervals.len(),
    )
}

fn count_reference((name, quantity, slots): &(&str, Quantity, u64), seeds: u64) -> (usize, usize) {
    let truth = truths(name).into_iter().find(|truth| truth.0 == *quantity).unwrap().1;
    let study = reference(name, |measure| {
        measure.metrics = Some(vec![quantity.metric]);
        measure.at.retain(|x| quantity.at == Some(*x as f64));
    });
    let (covered, given) = count(&study, (quantity, truth), *slots, seeds);
    println!("{name}, {slots} slots: {covered} of {seeds} cover {quantity}, and {given} are given");
    (covered, given)
}

/// A run without an interval counts as a miss. True coverage of 95% fails this with a chance of 0.3%,
/// and one of 88% passes with a chance of 1.5% for importance sampling and 15% for splitting.
#[test]
fn intervals_cover_on_cheap_models() {
    let mut case = Scenario::parse(&format!(
        "[buffer.available]\ntype = 'iid'\nbatch = {{ dist = 'bernoulli', p = 0.5 }}\n[[source]]\n\
         type = 'iid'\nbatch = {{ dist = 'bernoulli', p = 0.25 }}\n[measure]\nat = [30]\nmetrics = ['{}']",
        Metric::Delay
    ))
    .and_then(|scenario| scenario.case())
    .unwrap();
    case.measure.curves = false;
    let study = rare(Study::of_model(case.model, case.measure));
    let truth = (&Quantity::ccdf(Metric::Delay, 30), (2.0f64 / 3.0).powi(30));
    let (importance, splitting) =
        (count_reference(&cases()[1], 400).0, count(&study, truth, 250_000, 160).0);
    assert!(importance >= 366 && splitting >= 143, "{importance} of 400, {splitting} of 160");
}

/// A run without an interval counts as a miss. True coverage of 95% fails this with a chance of 1.2%.
#[test]
#[ignore = "long: five models over 1,000 seeds"]
fn intervals_cover_93_times_in_100() {
    let counts = cases().map(|case| count_reference(&case, 1000).0);
    assert!(counts.iter().all(|count| *count >= 930), "{counts:?}");
}

/// The slots are such that only some runs pass the diagnostics. Those that do must not be the ones
/// that missed their large weights, so few intervals may be wrong: 5% of the seeds fail this with a
/// chance of 0.1%.
#[test]
#[ignore = "long: short runs over 400 seeds"]
fn short_runs_give_few_wrong_intervals() {
    for (name, quantity, slots) in cases() {
        for part in [3, 8] {
            let (covered, given) = count_reference(&(name, quantity.clone(), slots / part), 400);
            assert!(given - covered <= 37, "{name}");
        }
    }
}
