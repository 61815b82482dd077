//! Figures of Steyaert's thesis: the loss of II.5.5 and the packet phones of III.6.

use super::{case, method, value};
use crate::analytic::exact;
use crate::model::{Measure, Metric};
use crate::results::{Quantity, Row};
use crate::scenario::Scenario;

/// P(waiting_time > `slots`) by the method `name`, in the scenario `file` with these parameters.
fn late(name: &str, file: &str, params: &[(&str, f64)], slots: u64) -> f64 {
    let scenario = Scenario::load(format!("{}/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let model = scenario.case_with(params).unwrap().model;
    let metrics = Some(vec![Metric::WaitingTime]);
    let measure = Measure {
        slot_seconds: None,
        at: vec![slots],
        quantiles: Vec::new(),
        metrics,
        curves: false,
    };
    let findings = match name {
        "exact" => exact::solve(&model, &measure),
        _ => method(name).approximate(&model, &measure, &[]),
    };
    let is_late = |row: &&Row| row.quantity == Quantity::ccdf(Metric::WaitingTime, slots);
    findings.rows.iter().find(is_late).unwrap_or_else(|| panic!("{:?}", findings.omissions)).value
}

/// Figure II-20b, at load 1.6. The exact value is 0.969582 too.
#[test]
fn sixteen_overloaded_servers_need_the_true_boundary_term() {
    let case = case(
        "buffer = { servers = 16, capacity = 30 }
         source = [{ type = 'iid', batch = { dist = 'poisson', mean = 25.6 } }]",
    );
    let lossy = |name| value(name, &case, &[], &Quantity::ccdf(Metric::Loss, 0));
    assert_eq!(format!("{:.6}", lossy("finite_loss")), "0.969582");
    assert_eq!(format!("{:.4}", lossy("finite_loss_m1")), "0.0626");
}

#[test]
fn the_fluid_limit_is_close_to_the_exact_tail_of_349_phones() {
    let ratio = late("fluid", "scenarios/phones.toml", &[("phones", 349.0)], 40) / 4.99940e-6;
    assert!((ratio - 1.0).abs() < 1e-3, "{ratio}");
}

/// A link for four talkers, so that an exact solution exists. 80 slots are now 0.4 s.
#[test]
fn the_fluid_limit_is_close_to_the_exact_tail_of_a_few_phones_with_silence_suppression() {
    let params = [("phones", 12.0), ("link", 320e3), ("activity", 0.3)];
    for (slots, within) in [(3, 0.02), (10, 0.05), (80, 0.25), (320, 0.5)] {
        let [fluid, exact] = ["fluid", "exact"]
            .map(|name| late(name, "scenarios/phones-silence.toml", &params, slots));
        assert!((fluid / exact - 1.0).abs() < within, "{slots} slots: {fluid:e} for {exact:e}");
    }
}

#[test]
fn phones_of_64_kbit_cross_at_349_by_one_slot_of_memory() {
    for (name, phones, expected) in [
        ("multiple_poles_m1", 348.0, "9.29712e-5"),
        ("multiple_poles_m1", 349.0, "1.02188e-4"),
        // (III.22) chooses M = 2.
        ("multiple_poles_auto", 349.0, "6.43688e-5"),
        ("exact", 349.0, "4.99940e-6"),
    ] {
        for file in ["tests/reference/large/phones-n349.toml", "scenarios/phones.toml"] {
            let value = late(name, file, &[("phones", phones)], 40);
            assert_eq!(format!("{value:.5e}"), expected, "{name} on {file}");
        }
    }
}

#[test]
fn phones_of_16_kbit_cross_at_1908() {
    for (phones, expected) in [(1907.0, "9.77143e-5"), (1908.0, "1.01255e-4")] {
        let params = [("phones", phones), ("codec", 16e3)];
        let value = late("multiple_poles_m1", "scenarios/phones.toml", &params, 40);
        assert_eq!(format!("{value:.5e}"), expected);
    }
}

/// The thesis reads 2,217 from its Figure III-25b.
#[test]
fn phones_with_silence_suppression_cross_near_2217() {
    let late = |phones: f64| {
        late("multiple_poles_m1", "scenarios/phones-silence.toml", &[("phones", phones)], 80)
    };
    let (below, above) = (late(2216.0), late(2217.0));
    assert!(below < 1e-4 && 1e-4 < above, "{below:e} and {above:e}");
}
