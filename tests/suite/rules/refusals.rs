//! What has no exact method is named beforehand, with the reason.

use slotq::results::{Kind, Metric, Omission, Quantity};

use super::solve;
use crate::support::study;

#[track_caller]
fn assert_refused(buffer: &str, keys: [&str; 2], reason: &str) {
    let source = "type = 'iid', batch = { dist = 'poisson', mean = 0.2 }";
    let text = format!(
        "buffer = {{ {buffer} }}\nsource = [{{ {source}, {} }}, {{ {source}, {} }}]",
        keys[0], keys[1]
    );
    let (described, solved) = (study(&text).describe().unwrap().points.remove(0), solve(&text));
    let says = |omission: &Omission| {
        omission.kind == Kind::Exact
            && omission.what.contains("delay")
            && omission.reason.contains(reason)
    };
    assert!(described.omissions.iter().any(says), "{:#?}", described.omissions);
    assert!(solved.omissions.iter().any(says), "{:#?}", solved.omissions);
    assert!(solved.row(Kind::Exact, &Quantity::ccdf(Metric::Delay, 3)).is_none());
}

#[test]
fn an_unlimited_list_of_unlike_packets_is_refused() {
    assert_refused(
        "servers = 2, discipline = 'lcfs'",
        ["service = 2", "service = 3"],
        "unlimited queue",
    );
}

#[test]
fn a_long_list_of_unlike_packets_is_refused_with_its_size() {
    assert_refused("capacity = 30, discipline = 'lcfs'", ["service = 1", "service = 3"], "states");
}

#[test]
fn a_heavy_tail_is_refused() {
    let heavy = "service = { dist = 'zeta', exponent = 3.5 }";
    assert_refused("servers = 1", [heavy, "priority = 1"], "heavy tail");
}

/// Where the two copies send in turn, the last class never finds the one place free.
#[test]
fn a_class_that_some_offsets_shut_out_has_no_interdeparture() {
    let text = "buffer = { capacity = 1, order = 'foc', discipline = 'lcfs' }
        measure = { metrics = ['interdeparture'] }
        source = [{ type = 'onoff', count = 2, on = 1, off = 1, patience = 3 },
                  { name = 'last', type = 'iid', batch = { dist = 'bernoulli', p = 0.2 } }]";
    let point = crate::support::study(text).solve().unwrap().points.remove(0);
    let has = |class| point.rows.iter().any(|row| row.quantity.class.as_deref() == class);
    assert!(has(None) && !has(Some("last")));
    assert!(point.omissions.iter().any(|omission| omission.reason.contains("shut a class out")));
}
