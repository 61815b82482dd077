//! Nonlinear least squares by the method of Levenberg and Marquardt, with forward differences.

use crate::math::vector::dot;

/// The parameters are logarithms and tilts, so one step suits all of them.
const DIFFERENCE: f64 = 1e-3;
const LONGEST_STEP: f64 = 2.0;

/// Parameters with their sum of squared residuals.
#[derive(Clone, Debug)]
pub(super) struct Point {
    pub x: Vec<f64>,
    pub cost: f64,
}

/// Takes at most `steps` steps from `x`, and stops once a step gains under 0.5%. Residuals that are not
/// finite count as an infinite cost.
pub(super) fn minimise(residuals: impl Fn(&[f64]) -> Vec<f64>, x: Vec<f64>, steps: usize) -> Point {
    let evaluate = |x: Vec<f64>| {
        let values = residuals(&x);
        (Point { x, cost: dot(&values, &values).min(f64::INFINITY) }, values)
    };
    let ((mut point, mut values), mut damping) = (evaluate(x), 1.0);
    for _ in 0..steps {
        let slope = |index: usize| {
            let mut moved = point.x.clone();
            moved[index] += DIFFERENCE;
            residuals(&moved).iter().zip(&values).map(|(a, b)| (a - b) / DIFFERENCE).collect()
        };
        let jacobian: Vec<Vec<f64>> = (0..point.x.len()).map(slope).collect();
        let trial = |_| {
            let step = damped_step(&jacobian, &values, damping);
            let longest = step.iter().fold(LONGEST_STEP, |most, part| part.abs().max(most));
            let x = point.x.iter().zip(step).map(|(x, part)| x - part * LONGEST_STEP / longest);
            let (next, values) = evaluate(x.collect());
            damping *= if next.cost < point.cost { 0.3 } else { 5.0 };
            (next.cost < point.cost).then_some((next, values))
        };
        let Some((next, next_values)) = (0..8).find_map(trial) else { break };
        let has_settled = next.cost > 0.995 * point.cost;
        (point, values) = (next, next_values);
        if has_settled {
            break;
        }
    }
    point
}

/// Solves (J'J + damping I) s = J'r. The matrix is positive definite, so it needs no pivoting.
fn damped_step(columns: &[Vec<f64>], residuals: &[f64], damping: f64) -> Vec<f64> {
    let size = columns.len();
    let row = |i: usize| {
        let entry = |j: usize| dot(&columns[i], &columns[j]) + if i == j { damping } else { 0.0 };
        (0..size).map(entry).chain([dot(&columns[i], residuals)]).collect()
    };
    let mut system: Vec<Vec<f64>> = (0..size).map(row).collect();
    for k in 0..size {
        let pivot = system[k].clone();
        for (_, row) in system.iter_mut().enumerate().filter(|(i, _)| *i != k) {
            let factor = row[k] / pivot[k];
            row.iter_mut().zip(&pivot).for_each(|(entry, term)| *entry -= factor * term);
        }
    }
    system.iter().enumerate().map(|(i, row)| row[size] / row[i]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_minimum_of_rosenbrock_s_valley_is_found() {
        let residuals = |x: &[f64]| vec![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]];
        let found = minimise(residuals, vec![-1.2, 1.0], 100);
        assert!(found.x.iter().all(|x| (x - 1.0).abs() < 1e-4), "{found:?}");
    }
}
