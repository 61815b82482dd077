//! The dominant pole and its coefficient as rows, and what the further poles add.

use super::{case, value};
use crate::analytic::approx::approximate;
use crate::analytic::exact;
use crate::model::Metric;
use crate::results::{Kind, Quantity};

/// The kind and the value of the pole and of its coefficient.
fn figures(text: &str) -> [Option<(Kind, f64)>; 2] {
    let case = case(text);
    let exact = exact::solve(&case.model, &case.measure).rows;
    let rows = approximate(&case.model, &case.measure, &exact).rows;
    [Metric::DominantPole, Metric::PoleCoefficient].map(|metric| {
        let mut own = rows.iter().filter(|row| row.method == "dominant_pole");
        own.find(|row| row.quantity == Quantity::mean(metric)).map(|row| (row.kind, row.value))
    })
}

/// With geometric batches of mean r on one server, P(queue content > x) = r^(x + 2).
#[test]
fn geometric_batches_have_their_closed_form_whatever_else_is_measured() {
    let source = "source = [{ type = 'iid', batch = { dist = 'geometric', mean = 0.8 } }]";
    for measure in ["", "measure.metrics = ['dominant_pole', 'pole_coefficient']"] {
        for (figure, expected) in
            figures(&format!("{measure}\n{source}")).into_iter().zip([1.25, 0.64])
        {
            let (kind, value) = figure.unwrap();
            assert!(kind == Kind::Exact && (value / expected - 1.0).abs() < 1e-9, "{figure:?}");
        }
    }
}

#[test]
fn a_coefficient_that_no_second_method_confirms_is_not_called_exact() {
    // The queue is always even, so its tail has the pole -z too.
    let even = "buffer.servers = 3
        source = [{ type = 'iid', batch = { dist = 'pmf', values = [1, 5], p = [0.6, 0.4] } }]";
    let onoff =
        "source = [{ type = 'onoff', count = 2, on = 3, off = { dist = 'geometric', mean = 9 } }]";
    for text in [even, onoff] {
        let kinds = figures(text).map(|figure| figure.map(|(kind, _)| kind));
        assert_eq!(kinds, [Some(Kind::Exact), Some(Kind::Approximation)], "{text}");
    }
    assert_eq!(
        figures("source = [{ type = 'iid', batch = { dist = 'bernoulli', p = 0.5 } }]"),
        [None; 2]
    );
}

/// Steyaert III.3.6.3: with bursty sources one pole misses the tail at the thresholds that matter.
#[test]
fn multiple_poles_beat_one_pole_on_bursty_sources() {
    let case = case(
        "measure = { at = [2, 5, 10], metrics = ['queue_content'] }
         source = [{ type = 'ibp', count = 16, rate = 0.05, burst_factor = 20 }]",
    );
    let exact = exact::solve(&case.model, &case.measure).rows;
    for &x in &case.measure.at {
        let quantity = Quantity::ccdf(Metric::QueueContent, x);
        let truth = exact.iter().find(|row| row.quantity == quantity).unwrap().value;
        let [one, many] = ["dominant_pole", "multiple_poles"]
            .map(|name| (value(name, &case, &exact, &quantity) / truth - 1.0).abs());
        assert!(one > 0.02 && many < one / 100.0, "at {x}: errors of {one} and {many}");
    }
}
