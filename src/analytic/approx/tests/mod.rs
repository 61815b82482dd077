//! The formulas against the exact solver, and against the figures of the papers.

mod admission;
mod bounds;
mod figures;
mod limits;
mod poles;
mod random;
mod scope;

use std::collections::BTreeMap;

use super::{METHODS, Method};
use crate::results::{Kind, Quantity, Row};
use crate::scenario::{Case, Scenario};

fn method(name: &str) -> &'static Method {
    METHODS.iter().find(|method| method.name == name).expect(name)
}

fn case(text: &str) -> Case {
    Scenario::parse(text).unwrap().case().unwrap()
}

/// The value that the method `name` gives for `quantity`.
fn value(name: &str, case: &Case, exact: &[Row], quantity: &Quantity) -> f64 {
    let findings = method(name).approximate(&case.model, &case.measure, exact);
    let row = findings.rows.iter().find(|row| row.quantity == *quantity);
    row.unwrap_or_else(|| panic!("{name} has no {quantity}: {:?}", findings.omissions)).value
}

/// Each row of `formulas` that has an exact value, with that value.
fn beside_exact<'a>(formulas: &'a [Row], exact: &[Row]) -> Vec<(&'a Row, f64)> {
    let exact = exact.iter().filter(|row| row.kind == Kind::Exact);
    let values: BTreeMap<_, _> = exact.map(|row| (row.quantity.key(), row.value)).collect();
    formulas.iter().filter_map(|row| Some((row, *values.get(&row.quantity.key())?))).collect()
}
