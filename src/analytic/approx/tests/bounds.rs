//! A broken bound fails the user's run, so each is tried on many random models.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{METHODS, beside_exact, case, method, random};
use crate::analytic::approx::approximate;
use crate::analytic::exact;
use crate::model::{Feature, Measure, Metric};
use crate::results::{Kind, Quantity, Row, Side, Statistic};

/// Allows for the rounding of the exact value, and for less of it than the verdict does.
fn is_broken(row: &Row, exact: f64) -> bool {
    let slack = 1e-9 * exact + if row.quantity.statistic == Statistic::Ccdf { 0.0 } else { 1e-13 };
    match row.side {
        Some(Side::Upper) => row.value < exact - slack,
        Some(Side::Lower) => row.value > exact + slack,
        None => false,
    }
}

/// On the way, the pole with the true residue must meet the exact tail, and every row must make sense.
fn try_models(numbers: Range<u64>) {
    let (mut compared, mut failures) = (BTreeMap::<String, usize>::new(), Vec::new());
    // Models with an exact mean of the system content, far tails held against their pole, and exact figures.
    let (mut solved, mut far_tails, mut coefficients) = (0, 0, 0);
    for number in numbers.clone() {
        let (model, mut measure) = (random::model(number), Measure::default());
        // Under LCFS no formula gives the tails of the waits, which are the slowest to solve.
        if model.features().contains(Feature::Lcfs) {
            (measure.curves, measure.quantiles) = (false, Vec::new());
        }
        let exact = exact::solve(&model, &measure);
        let findings = approximate(&model, &measure, &exact.rows);
        let has_exact = |rows: &[Row], metric| {
            rows.iter().any(|row| row.kind == Kind::Exact && row.quantity == Quantity::mean(metric))
        };
        solved += usize::from(has_exact(&exact.rows, Metric::SystemContent));
        coefficients += usize::from(has_exact(&findings.rows, Metric::PoleCoefficient));
        for row in &findings.rows {
            let most = if row.quantity.statistic == Statistic::Ccdf { 1.0 } else { f64::MAX };
            assert!((0.0..=most).contains(&row.value), "model {number}: {row:?}");
        }
        let pairs = beside_exact(&findings.rows, &exact.rows);
        for (row, exact) in pairs.iter().filter(|(row, _)| row.kind == Kind::Bound) {
            *compared.entry(row.method.clone()).or_default() += 1;
            if is_broken(row, *exact) {
                let (name, quantity, value) = (&row.method, &row.quantity, row.value);
                failures.push(format!("model {number}, {name}, {quantity}: {value:e}, {exact:e}"));
            }
        }
        let poles = pairs.iter().filter(|(row, _)| {
            row.method == "dominant_pole" && row.quantity.statistic == Statistic::Ccdf
        });
        // At light loads the tail ends before the other poles have died out.
        let farthest: BTreeMap<_, _> = (poles.filter(|(row, _)| row.quantity.at > Some(500.0)))
            .map(|(row, exact)| ((row.quantity.metric, &row.quantity.class), row.value / exact))
            .collect();
        far_tails += farthest.len();
        for (curve, ratio) in farthest.iter().filter(|(_, ratio)| (*ratio - 1.0).abs() > 1e-3) {
            failures.push(format!("model {number}, dominant_pole, {curve:?}: {ratio} times exact"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    let models = numbers.count();
    let counts = format!(
        "{solved} solved, {far_tails} far tails, {coefficients} coefficients, {compared:?}"
    );
    println!("{counts}");
    assert!(
        solved >= models * 95 / 100 && far_tails >= models && coefficients >= models / 5,
        "{counts}"
    );
    for bound in METHODS.iter().filter(|method| method.kind() == Kind::Bound) {
        assert!(compared[bound.name] > models / 2, "{counts}");
    }
}

#[test]
fn every_bound_holds_on_random_models() {
    try_models(0..100);
}

#[test]
#[ignore = "long: tries every bound on 1,000 random models"]
fn every_bound_holds_on_many_random_models() {
    try_models(100..1100);
}

/// Batches of c - 1 packets never queue, but make Psi wider than the uniform law of (II.26).
#[test]
fn the_upper_variance_covers_what_the_printed_bound_misses() {
    let case = case(
        "buffer.servers = 8
         source = [{ type = 'iid', batch = { dist = 'pmf', values = [0, 7], p = [0.25, 0.75] } }]",
    );
    let findings = method("moments_upper").approximate(&case.model, &case.measure, &[]);
    let quantity = Quantity::variance(Metric::SystemContent);
    let bound = findings.rows.iter().find(|row| row.quantity == quantity).unwrap().value;
    let (exact, printed) = (49.0 * 0.25 * 0.75, bound - 15.0 * 15.0 / 36.0 + 63.0 / 12.0);
    assert!(printed < exact - 0.9 && exact < bound, "{printed}, {exact}, {bound}");
}
