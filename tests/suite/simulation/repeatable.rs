//! The rows depend on the scenario, the seed, the slots and the replications, and on nothing else.

use slotq::results::{Metric, Quantity};
use slotq::scenario::Scenario;
use slotq::{Simd, Study};

use super::estimate;
use crate::support::{files, reference, rows};

#[test]
fn threads_and_instruction_sets_change_no_bit() {
    let folders = ["tests/reference", "tests/reference/service", "benches/workloads"];
    for file in folders.into_iter().flat_map(|folder| files(folder, "toml")) {
        let study =
            Study::new(Scenario::load(&file).unwrap()).slots(100_003).replications(5).warmup(3000);
        let expected = study.clone().threads(1).simd(Simd::Scalar).simulate().unwrap();
        for (threads, simd) in [(2, Simd::Auto), (3, Simd::Avx2)] {
            match study.clone().threads(threads).simd(simd).simulate() {
                Ok(results) => assert!(rows(&results) == rows(&expected), "{file:?} with {simd:?}"),
                Err(error) => assert!(error.to_string().contains("this processor has no Avx2")),
            }
        }
    }
}

#[test]
fn a_run_that_stopped_by_itself_is_repeated_by_its_slots() {
    // A pool of its own, so that no other test's work counts against its time.
    let study = reference("dbmap-3state-c2").threads(2);
    for stopped in [
        study.clone().precision(0.05).slots(50_000_000),
        study.clone().time(std::time::Duration::from_millis(50)),
    ] {
        let first = stopped.simulate().unwrap();
        let again =
            study.clone().slots(first.points[0].run.as_ref().unwrap().slots).simulate().unwrap();
        assert!(rows(&first) == rows(&again));
    }
}

/// One model for each sampler and engine. When these change, so must `simulate::ENGINE`.
#[test]
fn seeded_output_is_pinned() {
    let pinned = [
        ("iid-poisson-c1", 5.857399720304557),
        ("iid-finite-overload", 27.69373),
        ("ibp-n16-c1", 7.827408629568522),
        ("large/phones-n349", 1.7392589427202962),
        ("large/two-state-n200", 2.2066463275547443),
        ("onoff-two-types", 2.6575196503852867),
        ("train-environment", 10.167791459467992),
        ("classes-ao-c2", 3.4044447349499967),
        ("class-service-ao", 10.626696988491489),
        ("geometric-service-c3", 14.109623500206869),
        ("marked-phase-type", 8.017670769452241),
        ("tagged-stream-finite", 19.328244274809162),
        ("service/shared-channel-priority", 2.5894681209735473),
        ("service/lcfs-c2", 1.6223774695495075),
        ("service/impatient-c5", 12.852670308338224),
        ("service/priority-resume", 3.825349165188117),
    ];
    let delay = |study: Study| {
        let results = study.seed(7).slots(100_000).replications(4).warmup(2048).simulate().unwrap();
        estimate(&results, &Quantity::mean(Metric::Delay)).value
    };
    assert_eq!(pinned.map(|(name, _)| (name, delay(reference(name)))), pinned);
    assert_eq!(delay(reference("class-service-ao").plain_engine(true)), 10.337553458692554);
}
