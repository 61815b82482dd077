//! How often the 95% intervals hold the true value.

use std::ops::RangeInclusive;

use slotq::results::{Kind, Metric, Quantity};

use super::estimate;
use crate::support::reference;

/// The delays in the tails are exceeded with probabilities of 1.1e-3.
fn check(seeds: u64, slots: [u64; 2], allowed: RangeInclusive<f64>) {
    for ((name, tail), slots) in
        [("iid-poisson-c1", 33), ("ibp-n16-c1", 100)].into_iter().zip(slots)
    {
        let (study, exact) = (reference(name).slots(slots), reference(name).solve().unwrap());
        let quantities = [
            Quantity::mean(Metric::SystemContent),
            Quantity::mean(Metric::Delay),
            Quantity::ccdf(Metric::Delay, tail),
        ];
        let mut covered = [0; 3];
        for seed in 1..=seeds {
            let results = study.clone().seed(seed).simulate().unwrap();
            for (quantity, covered) in quantities.iter().zip(&mut covered) {
                let (row, truth) = (
                    estimate(&results, quantity),
                    exact.points[0].row(Kind::Exact, quantity).unwrap().value,
                );
                // An estimate without an ordinary interval counts as a miss.
                *covered += u32::from(
                    row.status.is_none() && (row.low.unwrap()..=row.high.unwrap()).contains(&truth),
                );
            }
        }
        let shares = covered.map(|covered| f64::from(covered) / seeds as f64);
        println!("{name}, {slots} slots, {seeds} seeds: {shares:?}");
        assert!(shares.iter().all(|share| allowed.contains(share)), "{name}: {shares:?}");
    }
}

/// At a true 95%, each of the six shares falls outside with probability 6e-4.
#[test]
fn intervals_cover_in_two_hundred_runs() {
    check(200, [2_000_000, 6_000_000], 0.895..=0.995);
}

/// At a true 95%, each of the six shares falls outside with probability 3e-3.
#[test]
#[ignore = "long: simulates two models with 1,000 seeds each"]
fn intervals_cover_in_a_thousand_runs() {
    check(1000, [10_000_000, 20_000_000], 0.93..=0.97);
}
