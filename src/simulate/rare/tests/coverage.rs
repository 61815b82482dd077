//! How often the 95% intervals hold the true value.

use super::*;

/// The seeds whose interval covers the reference value. A run without an interval is a miss.
fn covered(name: &str, quantity: Quantity, slots: u64, seeds: u64) -> usize {
    let (mut case, truth) = (load(name), truth(name, &quantity));
    case.measure.curves = false;
    case.measure.metrics = Some(vec![quantity.metric]);
    case.measure.at.retain(|x| quantity.at == Some(*x as f64));
    let rare = Rare::new(&case.model, &case.measure).unwrap();
    let covers = |seed: &u64| {
        let findings = run(&rare, *seed, 16, slots);
        let interval = find(&findings, &quantity).and_then(Row::interval);
        interval.is_some_and(|(low, high)| (low..=high).contains(&truth))
    };
    let covered = (1..=seeds).filter(covers).count();
    println!("{name}: {covered} of {seeds} intervals cover {quantity}");
    covered
}

fn assert_coverage(seeds: u64, least: usize) {
    let cases = [
        ("ibp-n16-c1", Quantity::ccdf(Metric::QueueContent, 600), 1_000_000),
        ("ibp-finite-rare", Quantity::mean(Metric::LossRatio), 1_000_000),
        ("large/ibp-n80", Quantity::ccdf(Metric::QueueContent, 400), 5_000_000),
    ];
    let counts = cases.map(|(name, quantity, slots)| covered(name, quantity, slots, seeds));
    assert!(counts.iter().all(|count| *count >= least), "{counts:?} of {seeds}");
}

/// True coverage of 95% fails this with a chance of 0.7%.
#[test]
fn intervals_cover_over_a_few_seeds() {
    assert_coverage(6, 4);
}

/// True coverage of 95% fails this with a chance of 0.4%.
#[test]
#[ignore = "long: three models over 200 seeds"]
fn intervals_cover_nine_times_in_ten() {
    assert_coverage(200, 180);
}

/// The units of splitting are not independent, so its intervals are made differently. True coverage
/// of 95% fails this with a chance of 0.1%.
#[test]
#[ignore = "long: splitting over 200 seeds"]
fn intervals_of_splitting_cover_nine_times_in_ten() {
    assert!(covered("train-c2", Quantity::ccdf(Metric::WaitingTime, 100), 3_000_000, 200) >= 180);
}
