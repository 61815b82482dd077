//! The rules of service: priorities, preemption, LCFS, varying servers and patience.

mod closed_forms;
mod invariants;
mod reference;
mod refusals;
mod routes;

use slotq::results::{Kind, Point, Quantity};

use crate::support::study;

fn solve(text: &str) -> Point {
    study(text).solve().unwrap_or_else(|error| panic!("{error}\n{text}")).points.remove(0)
}

#[track_caller]
fn assert_exact(point: &Point, quantity: &Quantity, truth: f64) {
    let value = point.row(Kind::Exact, quantity).map(|row| row.value);
    let allowed = if truth == 0.0 { 1e-12 } else { 1e-7 * truth };
    assert!(
        value.is_some_and(|value| (value - truth).abs() <= allowed),
        "{quantity} is {value:?}, not {truth:e}\n{:#?}",
        point.omissions
    );
}

/// Holds each exact value of `one` that `chosen` accepts against that of `other`, and counts them.
#[track_caller]
fn assert_same(one: &Point, other: &Point, chosen: impl Fn(&Quantity, f64) -> bool) -> usize {
    let rows =
        one.rows.iter().filter(|row| row.kind == Kind::Exact && chosen(&row.quantity, row.value));
    rows.inspect(|row| assert_exact(other, &row.quantity, row.value)).count()
}
