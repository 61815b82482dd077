//! Each method keeps to the models for which it was derived.

use super::case;
use crate::analytic::approx::{applicable, approximate};
use crate::model::Metric;
use crate::results::Statistic;

const POISSON: &str = "source = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.4 } }]";
const IBP: &str = "source = [{ type = 'ibp', count = 8, rate = 0.1, burst_factor = 4 }]";

#[test]
fn methods_apply_where_their_assumptions_hold_and_nowhere_else() {
    let onoff = |on: &str| {
        format!(
            "source = [{{ type = 'onoff', count = 2, on = {on}, off = {{ dist = 'geometric', mean = 9 }} }}]"
        )
    };
    for (buffer, sources, expected) in [
        (
            "servers = 2",
            POISSON,
            "dominant_pole dominant_pole_m1 moments_m1 heavy_load moments_lower moments_upper \
             jitter_lower jitter_upper quantile_rule chernoff effective_bandwidth",
        ),
        ("capacity = 9", POISSON, "finite_loss chernoff"),
        ("capacity = 9", IBP, "chernoff bahadur_rao"),
        ("servers = 2, service = { dist = 'geometric', mean = 2 }", POISSON, "chernoff"),
        (
            "",
            IBP,
            "dominant_pole dominant_pole_m1 multiple_poles multiple_poles_m1 multiple_poles_auto \
             moments_m1 moments_auto heavy_load chernoff bahadur_rao effective_bandwidth many_sources",
        ),
        (
            "",
            &onoff("3"),
            "dominant_pole heavy_load onoff_residue onoff_heavy_z1 onoff_heavy_z2 sohraby chernoff \
             effective_bandwidth",
        ),
        // A heavy tail leaves no pole, and here no finite mean.
        ("", &onoff("{ dist = 'zeta', exponent = 2.5 }"), "chernoff"),
    ] {
        let case = case(&format!("buffer = {{ {buffer} }}\n{sources}"));
        assert_eq!(applicable(&case.model).join(" "), expected, "{buffer}\n{sources}");
    }
}

#[test]
fn under_lcfs_only_the_mean_of_the_waiting_time_is_given() {
    for sources in [POISSON, IBP] {
        let case = case(&format!("buffer = {{ servers = 2, discipline = 'lcfs' }}\n{sources}"));
        let exact = crate::analytic::exact::solve(&case.model, &case.measure);
        let mut rows = approximate(&case.model, &case.measure, &exact.rows).rows;
        rows.retain(|row| matches!(row.quantity.metric, Metric::WaitingTime | Metric::Delay));
        assert!(
            !rows.is_empty() && rows.iter().all(|row| row.quantity.statistic == Statistic::Mean)
        );
    }
}

#[test]
fn without_an_exact_solution_only_the_methods_that_build_on_it_are_left_out() {
    let case = case(IBP);
    let findings = approximate(&case.model, &case.measure, &[]);
    let missing: Vec<&str> = findings.omissions.iter().map(|omission| &*omission.what).collect();
    assert_eq!(missing, ["dominant_pole", "multiple_poles"]);
    assert!(findings.rows.iter().any(|row| row.method == "multiple_poles_auto"));
}
