//! Single metrics against closed forms and sums done by hand.

use slotq::results::{Metric, Quantity, Results};

use super::estimate;
use crate::support::study;

/// Five standard errors: a false alarm has probability 5e-6 with 64 replications.
#[track_caller]
fn assert_near(results: &Results, quantity: &Quantity, truth: f64) {
    let row = estimate(results, quantity);
    let error = row.standard_error.unwrap();
    assert!(error < 0.02 * truth && (row.value - truth).abs() < 5.0 * error, "{row:?} for {truth}");
}

/// What a geometric batch has beyond the free places is geometric again.
#[test]
fn the_loss_in_a_slot_with_loss_of_geometric_batches_is_geometric() {
    let text = "buffer = { servers = 2, capacity = 5 }
                source = [{ type = 'iid', batch = { dist = 'geometric', mean = 1.5 } }]";
    let results = study(text).slots(400_000).simulate().unwrap();
    assert_near(&results, &Quantity::mean(Metric::LossInLossSlot), 2.5);
    assert_near(&results, &Quantity::ccdf(Metric::LossInLossSlot, 3), 0.6f64.powi(3));
}

/// Independent batches see time averages, and the mean queue is rho^2 / (2 (1 - rho)).
#[test]
fn poisson_arrivals_see_the_queue_of_a_random_slot() {
    let text = "measure = { metrics = ['queue_at_arrival', 'content_at_arrival'] }
                source = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.6 } }]";
    let results = study(text).slots(1_000_000).simulate().unwrap();
    assert_near(&results, &Quantity::mean(Metric::QueueAtArrival), 0.45);
    assert_near(&results, &Quantity::mean(Metric::ContentAtArrival), 1.05);
}

/// The first packet of a slot always finds the place that the server has just freed.
#[test]
fn a_class_that_cannot_lose_has_an_exact_zero_and_asks_for_no_more_slots() {
    let text = "buffer = { capacity = 8, order = 'foc' }
                measure = { metrics = ['loss_ratio'] }
                source = [{ name = 'first', type = 'iid', batch = { dist = 'bernoulli', p = 0.2 } },
                          { name = 'other', type = 'iid', batch = { dist = 'geometric', mean = 0.5 } }]";
    let results = study(text).precision(0.05).simulate().unwrap();
    let row = estimate(&results, &Quantity::mean(Metric::LossRatio).of(Some("first")));
    assert_eq!((row.value, row.low, row.high, row.status), (0.0, Some(0.0), Some(0.0), None));
    assert!(results.points[0].warnings.is_empty(), "{:?}", results.points[0].warnings);
    assert!(results.points[0].run.as_ref().unwrap().slots < 10_000_000);
}

/// The three packets of slot 0 start in slots 2, 3 and 3, unless they give up after slot 2. Of the two of slot 4, one
/// starts in slot 5 and the other once the trace has ended.
#[test]
fn a_trace_of_working_servers_is_replayed_with_the_arrivals() {
    let folder = tempfile::tempdir().unwrap();
    let [working, arrivals] =
        [("working", "1\n0\n1\n9\n0\n1\n"), ("arrivals", "3\n0\n0\n0\n2\n0\n")].map(
            |(name, counts)| {
                std::fs::write(folder.path().join(name), counts).unwrap();
                folder.path().join(name)
            },
        );
    let mean = |patience: &str, metric| {
        let text = format!(
            "buffer = {{ servers = 2, capacity = 9, available = {{ type = 'trace', file = {working:?} }} }}
             source = [{{ type = 'trace', file = {arrivals:?}{patience} }}]"
        );
        estimate(&study(&text).simulate().unwrap(), &Quantity::mean(metric)).value
    };
    assert_eq!(mean("", Metric::WaitingTime), 6.0 / 5.0);
    assert_eq!(mean("", Metric::QueueContent), 6.0 / 6.0);
    assert_eq!(mean(", patience = 1", Metric::AbandonmentRatio), 2.0 / 5.0);
    assert_eq!(mean(", patience = 1", Metric::Delay), 5.0 / 3.0);
}
