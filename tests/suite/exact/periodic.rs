//! Periodic sources: the ballot theorem, the recursion over one period and the general chain.

use slotq::results::{Kind, Metric, Quantity};

use super::Solved;

const METRICS: &str = "measure = { metrics = ['system_content', 'queue_content', 'unfinished_work', \
    'waiting_time', 'delay', 'content_at_arrival', 'queue_at_arrival', 'loss', 'loss_ratio', 'loss_in_loss_slot'] }";

fn solve(buffer: &str, sources: &str) -> Solved {
    Solved::new(format!("buffer = {{ {buffer} }}\n{METRICS}\nsource = [{sources}]"))
}

fn streams(count: u64, period: u64) -> String {
    format!("{{ type = 'onoff', count = {count}, on = 1, off = {} }}", period - 1)
}

fn method(solved: &Solved) -> &str {
    &solved.point.row(Kind::Exact, &Quantity::mean(Metric::Delay)).unwrap().method
}

/// Every exact row of `truth` above `least` is also in `solved`, by another method.
fn assert_same(solved: &Solved, truth: &Solved, least: f64) {
    let rows = truth.point.rows.iter().filter(|row| row.kind == Kind::Exact && row.value > least);
    let count = rows.inspect(|row| solved.assert(&row.quantity, row.value)).count();
    assert!(count > 30, "only {count} rows of {}", truth.text);
}

/// The values are those of Roberts and Virtamo's formula.
#[test]
fn the_classic_queue_has_its_published_tail() {
    let tail = |x| Quantity::ccdf(Metric::SystemContent, x);
    solve("", &streams(6, 8)).assert(&tail(2), 0.0747986);
    solve("", &streams(6, 8)).assert(&tail(6), 0.0);
    solve("", &streams(160, 200)).assert(&tail(20), 1.794964e-6);
}

#[test]
fn a_buffer_with_room_for_all_sources_is_an_unlimited_one() {
    let sources = streams(100, 120);
    assert_same(&solve("capacity = 100", &sources), &solve("", &sources), 2e-30);
}

/// A batch that differs with the probability 1e-13 takes the same sources to the general routes.
#[test]
fn the_general_chain_gives_the_same() {
    let cases = [("service = 2", 1, 7), ("servers = 2", 2, 4), ("servers = 2, capacity = 4", 2, 4)];
    for (buffer, batch, period) in cases {
        let sources = |batch: &str| {
            let off = period - 1;
            let source = |count| {
                format!(
                    "{{ type = 'onoff', count = {count}, on = 1, off = {off}, batch = {batch} }}"
                )
            };
            format!("{}, {}", source(2), source(1))
        };
        let periodic = solve(buffer, &sources(&batch.to_string()));
        let nearly = format!("{{ dist = 'pmf', values = [0, {batch}], p = [1e-13, 1] }}");
        let general = solve(buffer, &sources(&nearly));
        assert!(method(&periodic) == "periodic sources" && method(&general) != "periodic sources");
        assert_same(&periodic, &general, 1e-5);
    }
}
