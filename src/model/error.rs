//! What is wrong with a model, and the checks that its constructors share.

use super::{Distribution, limits};
use crate::math::Matrix;

/// A value that no model can have.
#[derive(Debug, Clone, PartialEq, thiserror::Error, miette::Diagnostic)]
#[error("{cause}")]
#[non_exhaustive]
pub struct ModelError {
    /// The scenario key that holds the value.
    pub key: &'static str,
    /// The place within that key's nested lists, counted from 0; empty for the whole value.
    pub index: Vec<usize>,
    /// What is wrong, with the value.
    pub cause: String,
    /// What to change.
    #[help]
    pub fix: String,
    /// The load, when the only fault is that an unlimited buffer cannot carry it.
    pub overload: Option<f64>,
}

impl ModelError {
    pub(crate) fn new(key: &'static str, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { key, index: Vec::new(), cause: cause.into(), fix: fix.into(), overload: None }
    }

    /// Places the fault inside entry `index` of a list.
    pub(crate) fn within(mut self, index: usize) -> Self {
        self.index.insert(0, index);
        self
    }
}

/// How far from 1 a sum of probabilities may be. What is left is divided out.
pub(super) const ROUNDING: f64 = 1e-9;

/// A number for a message, without the noise of binary rounding.
pub(super) fn shown(value: f64) -> String {
    let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    if rounded != 0.0 && !(1e-4..1e9).contains(&rounded.abs()) {
        format!("{rounded:e}")
    } else {
        rounded.to_string()
    }
}

pub(super) fn check_range(
    key: &'static str,
    value: f64,
    low: f64,
    high: f64,
) -> Result<(), ModelError> {
    if (low..=high).contains(&value) {
        return Ok(());
    }
    Err(ModelError::new(
        key,
        format!("`{key}` is {}, which is out of range", shown(value)),
        format!("give a value from {} to {}", shown(low), shown(high)),
    ))
}

fn check_probabilities(key: &'static str, p: &[f64]) -> Result<(), ModelError> {
    match p.iter().position(|p| !(0.0..=1.0 + ROUNDING).contains(p)) {
        Some(i) => Err(ModelError::new(
            key,
            format!("{} in `{key}` is not a probability", shown(p[i])),
            "give a value from 0 to 1",
        )
        .within(i)),
        None => Ok(()),
    }
}

/// Checks that `total` is 1; `what` names the things summed, with their verb.
pub(super) fn check_total(key: &'static str, what: &str, total: f64) -> Result<(), ModelError> {
    if (total - 1.0).abs() <= ROUNDING {
        return Ok(());
    }
    let change = if total < 1.0 { "add" } else { "take away" };
    Err(ModelError::new(
        key,
        format!("{what} to {}, not 1", shown(total)),
        format!(
            "{change} {}; an entry can be an expression, such as \"1/3\"",
            shown((total - 1.0).abs())
        ),
    ))
}

/// Checks a list of probabilities and divides out its rounding.
pub(super) fn probability_vector(key: &'static str, p: &[f64]) -> Result<Vec<f64>, ModelError> {
    check_probabilities(key, p)?;
    let total = p.iter().sum();
    check_total(key, &format!("the entries of `{key}` sum"), total)?;
    Ok(p.iter().map(|p| p / total).collect())
}

/// Checks that `rows` form a square matrix of probabilities.
pub(super) fn square_matrix(key: &'static str, rows: &[Vec<f64>]) -> Result<Matrix, ModelError> {
    let size = rows.len();
    if !(1..=limits::STATES).contains(&size) {
        return Err(ModelError::new(
            key,
            format!("`{key}` has {size} rows"),
            format!("give one row for each state, from 1 to {} of them", limits::STATES),
        ));
    }
    for (i, row) in rows.iter().enumerate() {
        if row.len() != size {
            let cause = format!(
                "row {} of `{key}` has {} entries, but the matrix has {size} rows",
                i + 1,
                row.len()
            );
            return Err(ModelError::new(
                key,
                cause,
                "the matrix must be square: one row and one column for each state",
            )
            .within(i));
        }
        check_probabilities(key, row).map_err(|error| error.within(i))?;
    }
    Ok(Matrix::from_fn(size, size, |i, j| rows[i][j]))
}

pub(super) fn check_duration(key: &'static str, duration: &Distribution) -> Result<(), ModelError> {
    if duration.min() == 0 {
        return Err(ModelError::new(
            key,
            format!("`{key}` can be 0 slots"),
            "a duration is at least 1 slot: leave out the value 0, or set `min = 1`",
        ));
    }
    check_range(key, duration.min() as f64, 1.0, limits::VALUE as f64)
}

pub(super) fn check_capacity(key: &'static str, places: u64) -> Result<(), ModelError> {
    check_range(key, places as f64, 1.0, limits::CAPACITY as f64).map_err(|error| ModelError {
        fix: format!("{}: every packet spends the end of its arrival slot in the queue", error.fix),
        ..error
    })
}
