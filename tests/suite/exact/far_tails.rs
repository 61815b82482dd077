//! Tails that lie thousands to millions of slots out.

use slotq::results::{Kind, Metric, Quantity};

use super::Solved;

/// With arrivals at the rate p and services that end at the rate q, the delay is geometric with the ratio
/// (1 - q) / (1 - p).
#[test]
fn a_geometric_service_costs_one_phase_however_long() {
    for mean in [1e3, 1e6] {
        let (p, q): (f64, f64) = (0.5 / mean, 1.0 / mean);
        let solved = Solved::new(format!(
            "buffer = {{ service = {{ dist = 'geometric', mean = {mean} }} }}
             source = [{{ type = 'iid', batch = {{ dist = 'bernoulli', p = {p} }} }}]"
        ));
        let delay = |x: u64| (x as f64 * (-(q - p) / (1.0 - p)).ln_1p()).exp();
        solved.assert(&Quantity::mean(Metric::Delay), 2.0 * mean - 1.0);
        solved.assert_curve(Metric::Delay, None, delay);
        solved.assert_curve(Metric::UnfinishedWork, None, |x| p / q * delay(x));
        solved.assert_curve(Metric::WaitingTime, None, |x| p / q * delay(x + 1));
    }
}

/// The same service time, as two geometric stages and as a table of all but 1e-13 of its values.
#[test]
fn phases_and_tables_give_the_same_waits_and_work() {
    let solve = |service: &str| {
        Solved::new(format!(
            "buffer = {{ servers = 2, capacity = 4, service = {service} }}
             measure = {{ metrics = ['waiting_time', 'delay', 'unfinished_work'] }}
             source = [{{ type = 'iid', batch = {{ dist = 'poisson', mean = 0.8 }} }}]"
        ))
    };
    let phases =
        solve("{ dist = 'phase_type', initial = [1, 0], matrix = [[0.25, 0.75], [0, 0.25]] }");
    let values: Vec<i32> = (2..=27).collect();
    let p: Vec<f64> =
        values.iter().map(|&k| f64::from(k - 1) * 0.5625 * 0.25f64.powi(k - 2)).collect();
    let tables = solve(&format!("{{ dist = 'pmf', values = {values:?}, p = {p:?} }}"));
    let rows = tables.point.rows.iter().filter(|row| row.kind == Kind::Exact && row.value > 1e-6);
    assert!(rows.inspect(|row| phases.assert(&row.quantity, row.value)).count() > 50);
}

/// Twice the batches on twice the servers give twice the queue. That queue keeps its parity, so its far
/// levels are reached by doubling, and those of the other by Laguerre expansions.
#[test]
fn expansions_and_doubling_give_the_same_tail() {
    let solve = |size: u64| {
        Solved::new(format!(
            "buffer = {{ servers = {size} }}\nmeasure = {{ metrics = ['queue_content'] }}
             [[source]]\ntype = 'modulated'\ncount = 3\ntransitions = [[0.9997, 0.0003], [0.0001, 0.9999]]
             batch = [{{ dist = 'pmf', values = [0, {size}], p = [0.3, 0.7] }}, 0]"
        ))
    };
    let (single, double) = (solve(1), solve(2));
    let tail = |x| Quantity::ccdf(Metric::QueueContent, x);
    let far: Vec<u64> = single.curve(Metric::QueueContent, None).filter(|x| *x > 510).collect();
    assert!(far.len() > 400, "{}", far.len());
    far.into_iter().for_each(|x| double.assert(&tail(2 * x + 1), single.get(&tail(x)).unwrap()));
}
