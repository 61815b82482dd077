//! The effective bandwidths of the admission rule.

use super::case;
use crate::analytic::approx::effective_bandwidth::{AdmissionRule, admission_rule};
use crate::model::Metric;

const SOURCES: &str = "source = [
    { name = 'data', type = 'iid', count = 3, batch = { dist = 'poisson', mean = 0.1 } },
    { name = 'voice', type = 'modulated', count = 2, transitions = [[0.9, 0.1], [0.02, 0.98]], batch = [1, 0] }]";

fn rule(buffer: &str, metric: Metric, threshold: u64, tail: f64) -> Result<AdmissionRule, String> {
    admission_rule(
        &case(&format!("buffer = {{ {buffer} }}\n{SOURCES}")).model,
        metric,
        threshold,
        tail,
    )
}

#[test]
fn poisson_and_two_state_sources_have_their_closed_forms() {
    // 20 slots of two servers are 40 slots of work, or 20 packets of two slots.
    for (buffer, metric, threshold) in [
        ("servers = 2, service = 2", Metric::WaitingTime, 20),
        ("servers = 2, service = 2", Metric::UnfinishedWork, 40),
        ("servers = 2, service = 2", Metric::QueueContent, 20),
        ("servers = 2, service = 2, capacity = 20", Metric::LossRatio, 20),
    ] {
        let rule = rule(buffer, metric, threshold, (-4.0_f64).exp()).unwrap();
        let z = 0.2_f64.exp();
        let (trace, determinant) = (0.9 * z + 0.98, (0.9 * 0.98 - 0.1 * 0.02) * z);
        let root = trace / 2.0 + (trace * trace / 4.0 - determinant).sqrt();
        let expected = [("data", 0.1 * (z - 1.0) / 0.1), ("voice", root.ln() / 0.1)];
        assert_eq!((rule.capacity, rule.sources.len()), (2.0, 2));
        for (source, (name, bandwidth)) in rule.sources.iter().zip(expected) {
            assert_eq!(source.name, name);
            assert!((source.bandwidth / bandwidth - 1.0).abs() < 1e-12, "{rule:?}");
        }
    }
}

#[test]
fn the_rule_admits_exactly_the_tails_that_the_dominant_pole_gives() {
    let pole = case(SOURCES).model.dominant_pole().unwrap();
    let admits = |tail: f64| {
        let AdmissionRule { capacity, sources } = rule("", Metric::QueueContent, 50, tail).unwrap();
        3.0 * sources[0].bandwidth + 2.0 * sources[1].bandwidth <= capacity
    };
    assert!(admits(1.01 * pole.powi(-50)) && !admits(0.99 * pole.powi(-50)));
}

#[test]
fn the_rule_says_why_it_does_not_apply() {
    for (buffer, metric, reason) in [
        ("discipline = 'lcfs'", Metric::Delay, "LCFS"),
        ("capacity = 9", Metric::Delay, "finite queue"),
        ("", Metric::Arrivals, "nothing of arrivals"),
        ("servers = 2, service = { dist = 'geometric', mean = 2 }", Metric::Delay, "infinite"),
    ] {
        assert!(rule(buffer, metric, 2, 1e-9).unwrap_err().contains(reason), "{reason}");
    }
}
