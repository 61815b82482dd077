//! Each method keeps to the models for which it was derived.

use super::case;
use crate::analytic::approx::{applicable, approximate};
use crate::model::{
    Access, Buffer, Channel, Discipline, Distribution, Measure, Metric, Model, Preemption, Source,
};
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
        ("capacity = 9", POISSON, "finite_loss finite_loss_m1 chernoff"),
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
fn a_rule_of_service_or_a_channel_leaves_only_the_formulas_of_the_arrivals() {
    let mut checked = 0;
    let poisson = Source::iid(Distribution::poisson(0.02).unwrap()).count(4).unwrap();
    let bursty = Source::ibp(0.02, 4.0, 4.0);
    for source in [poisson, bursty.unwrap().count(4).unwrap()] {
        let (two, plain) = (Distribution::constant(2), Buffer::default);
        let pair = |first: Source| vec![first, source.clone()];
        let available = Some(Source::iid(Distribution::bernoulli(0.9).unwrap()));
        let preemptive = Buffer {
            discipline: Discipline::Lcfs,
            preemption: Preemption::Resume,
            service: two.clone(),
            ..plain()
        };
        let channel = Channel::stack(2, Access::Free).unwrap();
        for (model, words) in [
            (Model::new(plain(), pair(source.clone().priority(1))), "priorities"),
            (Model::new(preemptive, pair(source.clone())), "preemption"),
            (Model::new(Buffer { available, ..plain() }, pair(source.clone())), "come and go"),
            (Model::new(plain(), pair(source.clone().patience(two.clone()))), "give up"),
            (
                Model::new(
                    Buffer { capacity: Some(9), ..plain() },
                    pair(source.clone().capacity(3).unwrap()),
                ),
                "a capacity by class",
            ),
            (
                Model::new(
                    Buffer { system_capacity: Some(9), service: two, ..plain() },
                    pair(source.clone()),
                ),
                "system_capacity",
            ),
            (Model::of_channel(channel, pair(source.clone())), "channel"),
        ] {
            let model = model.unwrap();
            assert_eq!(applicable(&model), ["chernoff", "bahadur_rao"], "{words}");
            let findings = approximate(&model, &Measure::default(), &[]);
            let is_allowed = |metric| {
                metric == Metric::Arrivals
                    || (metric == Metric::DominantPole && words == "priorities")
            };
            assert!(findings.rows.iter().all(|row| is_allowed(row.quantity.metric)), "{words}");
            assert!(
                findings.omissions.iter().any(|omission| omission.reason.contains(words)),
                "{words}"
            );
            checked += 1;
        }
    }
    assert_eq!(checked, 14);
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
