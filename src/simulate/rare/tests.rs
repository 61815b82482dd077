//! Tests that need the methods' insides. The statistical ones are in `tests/suite/rare`.

use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use super::*;
use crate::results::{Quantity, Row, Status};
use crate::scenario::{Case, Scenario};

const GEOMETRIC: &str = "[[source]]\ntype = 'iid'\nbatch = { dist = 'geometric', mean = 0.5 }\n";

fn load(name: &str) -> Case {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/reference/{name}.toml"));
    Scenario::load(file).unwrap().case().unwrap()
}

fn geometric(at: u64) -> Case {
    let mut case =
        Scenario::parse(&format!("{GEOMETRIC}[measure]\nat = [{at}]")).unwrap().case().unwrap();
    case.measure.curves = false;
    case
}

/// The row for units whose terms are given by their place in the run, from 0 to 1.
fn judge(units: u32, mut term: impl FnMut(f64) -> f64) -> (Row, String) {
    let Case { model, measure, .. } = &geometric(9);
    let series = CellSeries {
        metric: Metric::QueueContent,
        class: None,
        role: Role::Result,
        thresholds: vec![9],
    };
    let estimator = Estimator::ImportanceSampling;
    let layout =
        &CellLayout { estimator, series: vec![series], least_units: 1000.0, least_size: 50.0 };
    let (mut tally, mut pool, mut tails) =
        (Tally::new(1), PooledTally::default(), Tails::default());
    for unit in 0..units {
        tally.cells[0].add(1e-200 * term(f64::from(unit) / f64::from(units)));
        tally.close_unit();
    }
    pool.absorb(&tally);
    tails.add(&Evidence { model, layout, pool: &pool });
    let mut findings = tails.findings(model, measure);
    let message = findings.warnings.pop().map(|warning| warning.message);
    (findings.rows.remove(0), message.unwrap_or_default())
}

#[test]
fn each_diagnostic_catches_its_fault() {
    let mut rng = Rng::new(&mut stream(1, 0, 0));
    let mut noise = || 2.0 * uniform(&mut rng);
    let (row, message) = judge(4096, |_| noise());
    let error = row.standard_error.unwrap() / 1e-200;
    assert!(message.is_empty() && (error * (3.0f64 * 4096.0).sqrt() - 1.0).abs() < 0.05);
    let faults = [
        (judge(999, |_| noise()), "too seldom drawn"),
        (judge(4096, |place| f64::from(place < 0.01)), "effective sample size"),
        (judge(4096, |place| if place == 0.75 { 550.0 } else { noise() }), "one weight"),
        (judge(4096, |place| noise() + 0.3 * place), "as the run grew"),
    ];
    for ((row, message), words) in faults {
        assert!(message.contains(words), "{message}");
        assert_eq!((row.status, row.low, row.high), (Some(Status::Unreliable), None, None));
    }
    assert_eq!(judge(4096, |_| 0.0).0.status, Some(Status::Unresolved));
}

/// The steady tilt is far off for 200 slow sources. Both the prediction from the model and the
/// run's own weights must show that, each without the other.
#[test]
fn the_steady_tilt_on_many_slow_sources_gets_no_interval() {
    let (mut case, quantity) = (load("large/ibp-n200"), Quantity::ccdf(Metric::QueueContent, 400));
    (case.measure.curves, case.measure.at) = (false, vec![400]);
    let mut rare = Rare::new(&case.model, &case.measure).unwrap();
    let (method, least_units) =
        rare.importance.remove(0).with_steady_tilt(&case.measure, &[quantity.metric]);
    assert!(least_units > 1e5);
    rare.importance = vec![method];
    let mut far_off = 0;
    for seed in 0..10 {
        let (mut replication, mut summary) = (rare.start(seed, 0), Summary::default());
        rare.advance(&mut replication, 100_000, &|| false).unwrap();
        rare.absorb(&mut summary, &rare.tallies(&replication, 0).unwrap()).unwrap();
        let row = rare.conclude(&summary).rows.remove(0);
        assert!(row.quantity == quantity && row.status.is_some() && row.low.is_none(), "{row:?}");
        far_off += u32::from((row.value / 4.234_333e-22).ln().abs() > 0.7);
    }
    assert!(far_off >= 5, "only {far_off} runs were bad");
}

#[test]
fn pauses_and_checkpoints_leave_a_replication_unchanged() {
    let case = load("class-service-ao");
    let rare = Rare::new(&case.model, &case.measure).unwrap();
    assert!(!rare.importance.is_empty() && rare.splitting.is_some());
    let mut whole = rare.start(7, 3);
    rare.advance(&mut whole, 200_000, &|| false).unwrap();
    let (mut cut, asked) = (rare.start(7, 3), AtomicU32::new(0));
    for target in [1, 50_001, 200_000] {
        while !rare
            .advance(&mut cut, target, &|| asked.fetch_add(1, Ordering::Relaxed) % 3 == 2)
            .unwrap()
        {
            cut = postcard::from_bytes(&postcard::to_stdvec(&cut).unwrap()).unwrap();
        }
    }
    assert!(postcard::to_stdvec(&whole).unwrap() == postcard::to_stdvec(&cut).unwrap());
}

#[test]
fn a_state_for_other_thresholds_is_refused() {
    let [own, other] =
        [20, 21].map(geometric).map(|case| Rare::new(&case.model, &case.measure).unwrap());
    let mut stored = own.start(1, 0);
    assert!(other.advance(&mut stored, 1000, &|| false).is_err());
    assert!(other.tallies(&stored, 1000).is_err() && own.tallies(&stored, 1000).is_ok());
}

#[test]
fn the_cells_of_format_1_are_recovered_from_noisy_sums() {
    let mut case = geometric(3000);
    case.measure.curves = true;
    let lengths = [700, 0, 680, 512, 40];
    let series =
        METRICS.into_iter().zip(lengths).filter(|own| own.1 > 0).map(|(metric, length)| {
            let thresholds = case.measure.thresholds(1 << 20)[..length].to_vec();
            CellSeries { metric, class: None, role: Role::Result, thresholds }
        });
    let (series, mut rng): (Vec<_>, _) = (series.collect(), Rng::new(&mut stream(1, 0, 0)));
    let thresholds = series.iter().flat_map(|own| &own.thresholds);
    let sum =
        |x: &u64| if *x > 2500 { 0.0 } else { (1.0 + uniform(&mut rng)) * 0.9f64.powi(*x as i32) };
    let (sums, checksum): (Vec<f64>, _) =
        (thresholds.map(sum).collect(), format_1::checksum(&series));
    let recover =
        |checksum| format_1::recover((&case.model, &case.measure), checksum, &sums, || 0.0);
    assert_eq!(recover(checksum).unwrap().series, series);
    assert!(recover(checksum + 1).is_none());
}
