//! What is not solved is left out, with the reason.

use slotq::results::{Kind, Metric, Quantity};

use super::Solved;

fn assert_refused(text: &str, reason: &str) {
    let solved = Solved::new(text);
    solved.assert_omits("delay", reason);
    assert_eq!(solved.get(&Quantity::mean(Metric::Delay)), None);
    assert!(solved.get(&Quantity::mean(Metric::Arrivals)).is_some());
}

#[test]
fn a_model_past_the_limits_is_refused_with_its_size_and_the_alternatives() {
    let phases = "buffer = { servers = 400 }\n[[source]]\ntype = 'onoff'\ncount = 1000\n\
                  on = { dist = 'uniform', max = 3 }\noff = { dist = 'geometric', mean = 5 }";
    assert_refused(phases, "1.68e8 phases");
    assert_refused(phases, "simulate it");
    assert_refused(
        "buffer = { capacity = 1e9 }\nsource = [{ type = 'iid', batch = { dist = 'poisson', mean = 1 } }]",
        "1000000000 places",
    );
    assert_refused(
        "buffer = { servers = 1e6 }\nsource = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.5 } }]",
        "1000000 servers",
    );
}

#[test]
fn models_without_a_method_say_so() {
    assert_refused(
        "buffer = { servers = 9, discipline = 'lcfs' }\nsource = [{ type = 'iid', batch = { dist = 'poisson', mean = 1 }, service = 2 }, { type = 'iid', batch = 1 }]",
        "unlimited queue",
    );
    assert_refused(
        "buffer = { service = { dist = 'zeta', exponent = 2.5 } }\nsource = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.1 } }]",
        "heavy tail",
    );
}

#[test]
fn a_stack_that_never_empties_has_no_mean_wait() {
    assert_refused(
        "buffer = { capacity = 5, discipline = 'lcfs' }\nsource = [{ type = 'iid', batch = 2 }]",
        "never empties",
    );
}

#[test]
fn a_value_too_small_to_resolve_is_bounded_and_not_called_exact() {
    let solved = Solved::new(
        "measure = { at = [299, 999] }\nsource = [{ type = 'iid', batch = { dist = 'geometric', mean = 0.5 } }]",
    );
    solved.assert(&Quantity::ccdf(Metric::SystemContent, 299), 0.5f64.powi(300));
    let far = Quantity::ccdf(Metric::SystemContent, 999);
    assert_eq!(solved.get(&far), None);
    assert!(
        solved
            .point
            .rows
            .iter()
            .any(|row| row.quantity == far && row.kind == Kind::Bound && row.value == 1e-120)
    );
}

/// Two copies in step lose a packet in every other slot, and two out of step never do.
#[test]
fn a_period_that_some_offsets_make_endless_has_no_mean() {
    let solved = Solved::new(
        "buffer = { capacity = 1 }\nsource = [{ type = 'onoff', count = 2, on = 1, off = 1 }]",
    );
    solved.assert(&Quantity::mean(Metric::LossRatio), 0.25);
    solved.assert(&Quantity::mean(Metric::LossPeriod), 1.0);
    assert_eq!(solved.get(&Quantity::mean(Metric::LossFreePeriod)), None);
    solved.assert_omits("loss_free_period", "never ends");
}
