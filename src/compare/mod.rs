//! Judges results from their rows alone: the verdict, the scores, and differences between two results.

mod agreement;
mod diff;
mod limits;
mod score;
mod verdict;

use crate::results::{Exception, Results};
pub use diff::{Diff, Difference, diff};
use limits::Risk;

/// Sets the verdict of `results`, and the scores and exceptions of its points, from the rows.
///
/// The verdict allows for all comparisons at all points together: a correct model is rejected in
/// less than 1 run of 100.
pub fn judge(results: &mut Results) {
    let risk = Risk::shared_by(results.points.iter().flat_map(|point| &point.rows));
    for point in &mut results.points {
        point.scores = score::scores(&risk, point, &point.groups());
    }
    let pairs: Vec<_> = results
        .points
        .iter()
        .map(|point| agreement::pairs(&risk, point, &point.groups()))
        .collect();
    let exceptions = |pairs: &Vec<agreement::Pair<'_>>| -> Vec<Exception> {
        let unusual = pairs.iter().filter(|pair| pair.agreement != pair.estimate.usual_agreement());
        let exception = |pair: &agreement::Pair<'_>| Exception {
            quantity: pair.estimate.quantity.clone(),
            method: pair.estimate.method.clone(),
            agreement: pair.agreement,
        };
        unusual.map(exception).collect()
    };
    let exceptions: Vec<_> = pairs.iter().map(exceptions).collect();
    results.verdict = verdict::verdict(results, &pairs.concat());
    for (point, exceptions) in results.points.iter_mut().zip(exceptions) {
        point.exceptions = exceptions;
    }
}
