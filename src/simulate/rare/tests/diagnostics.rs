//! Bad runs must get no interval.

use super::*;
use crate::simulate::rare::draw::uniform;

/// The row for units whose terms are given by their place in the run, from 0 to 1.
fn judge(units: u32, mut term: impl FnMut(f64) -> f64) -> (Row, String) {
    let mut case = parse(&format!("{GEOMETRIC}[measure]\nat = [9]"));
    case.measure.curves = false;
    let metrics = [Metric::QueueContent];
    let layout = Layout::new(&case.model, &case.measure, &metrics, 0.0, |_, x| x as f64).unwrap();
    let (mut tally, mut pool) = (Tally::new(1), Pool::default());
    for unit in 0..units {
        tally.cells[0].add(1e-200 * term(f64::from(unit) / f64::from(units)));
        tally.close_unit();
    }
    pool.absorb(&tally);
    let evidence =
        Evidence { method: SPLITTING, layout: &layout, pool: &pool, is_independent: true };
    let mut findings = evidence.findings(&case.model, &case.measure);
    let message = findings.warnings.pop().map(|warning| warning.message);
    (findings.rows.remove(0), message.unwrap_or_default())
}

#[test]
fn each_diagnostic_catches_its_fault() {
    let mut rng = stream(1, 0, 0);
    let mut noise = || 2.0 * uniform(&mut rng);
    let (row, message) = judge(4096, |_| noise());
    let error = row.standard_error.unwrap() / 1e-200;
    assert!(message.is_empty() && (error * (3.0f64 * 4096.0).sqrt() - 1.0).abs() < 0.05);
    let faults = [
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
    case.measure.curves = false;
    let truth = truth("large/ibp-n200", &quantity);
    let mut rare = Rare::new(&case.model, &case.measure).unwrap();
    let Some(Method::Walk(walk)) = rare.methods.pop() else { panic!("a walk was expected") };
    let mut walk = walk.with_steady_tilt(&case.measure, &[Metric::QueueContent]);
    assert!(walk.layout.least_units.last().unwrap() > &1e5);
    walk.layout.least_units.fill(0.0);
    rare.methods = vec![Method::Walk(walk)];
    let mut far_off = 0;
    for seed in 0..10 {
        let findings = run(&rare, seed, 4, 1_000_000);
        let row = find(&findings, &quantity).unwrap();
        assert!(row.status.is_some() && row.low.is_none(), "{row:?}");
        far_off += u32::from((row.value / truth).ln().abs() > 0.7);
    }
    assert!(far_off >= 5, "only {far_off} runs were bad");
}
