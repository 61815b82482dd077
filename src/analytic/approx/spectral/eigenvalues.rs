//! Real eigenvalues of small matrices, and their projectors.

use crate::math::Matrix;
use crate::math::eigenvalues::real_spectrum;

/// In descending order; `None` if some are complex. Up to three states, small ones keep their digits
/// beside large ones.
pub(super) fn real_eigenvalues(b: &Matrix) -> Option<Vec<f64>> {
    let minor = |i: usize, j: usize| b[(i, i)] * b[(j, j)] - b[(i, j)] * b[(j, i)];
    let mut values = match b.rows() {
        2 => quadratic(b.trace(), minor(0, 1))?.to_vec(),
        3 => cubic(b.trace(), minor(0, 1) + minor(0, 2) + minor(1, 2), determinant(b))?.to_vec(),
        _ => real_spectrum(b)?,
    };
    values.sort_by(|a, b| b.total_cmp(a));
    Some(values)
}

/// Of a 3 by 3 matrix.
fn determinant(b: &Matrix) -> f64 {
    let minor = |j: usize, k: usize| b[(1, j)] * b[(2, k)] - b[(2, j)] * b[(1, k)];
    b[(0, 0)] * minor(1, 2) - b[(0, 1)] * minor(0, 2) + b[(0, 2)] * minor(0, 1)
}

/// The two numbers with this sum and product.
fn quadratic(sum: f64, product: f64) -> Option<[f64; 2]> {
    let discriminant = sum * sum - 4.0 * product;
    if discriminant < -1e-10 * sum * sum {
        return None;
    }
    let larger = (sum + discriminant.max(0.0).sqrt().copysign(sum)) / 2.0;
    Some([larger, if larger == 0.0 { 0.0 } else { product / larger }])
}

/// The three numbers with this sum, sum of products of pairs, and product.
fn cubic(sum: f64, pairs: f64, product: f64) -> Option<[f64; 3]> {
    let centre = sum / 3.0;
    let radius = (centre * centre - pairs / 3.0).sqrt();
    let cosine = (centre * (centre * centre - pairs / 2.0) + product / 2.0) / radius.powi(3);
    if cosine.is_nan() || cosine.abs() > 1.0 + 1e-9 {
        return None;
    }
    let angle = cosine.clamp(-1.0, 1.0).acos() / 3.0;
    let [top, bottom] = [angle, angle + std::f64::consts::TAU / 3.0]
        .map(|angle| centre + 2.0 * radius * angle.cos());
    // Viète's formula is accurate only for the root of largest modulus, so that one is divided out.
    let largest = if top.abs() > bottom.abs() { top } else { bottom };
    let rest = product / largest;
    let [second, third] = quadratic((pairs - rest) / largest, rest)?;
    Some([largest, second, third])
}

/// Sylvester's formula for the projector on eigenvalue `index`. `None` if that one is not simple.
pub(super) fn projector(b: &Matrix, values: &[f64], index: usize) -> Option<Matrix> {
    let others = values.iter().enumerate().filter(|(other, _)| *other != index);
    let factors = others.map(|(_, &value)| {
        let mut factor = b.clone();
        (0..b.rows()).for_each(|i| factor[(i, i)] -= value);
        factor.scaled(1.0 / (values[index] - value))
    });
    let projector = factors.reduce(|product, factor| product.times(&factor))?;
    let is_apart = |other: usize| {
        other == index || (values[other] - values[index]).abs() > 1e-7 * values[index].abs()
    };
    ((projector.trace() - 1.0).abs() < 1e-5 && (0..values.len()).all(is_apart)).then_some(projector)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_eigenvalues_keep_their_digits() {
        let b = Matrix::from_row_slice(3, 3, &[50.0, 1.0, 2.0, 0.0, -1e-4, 3.0, 0.0, 0.0, -1e-7]);
        let values = real_eigenvalues(&b).unwrap();
        for (value, expected) in values.iter().zip([50.0, -1e-7, -1e-4]) {
            assert!((value / expected - 1.0).abs() < 1e-12, "{values:?}");
        }
    }

    #[test]
    fn a_rotation_has_no_real_spectrum() {
        let b = Matrix::from_fn(3, 3, |i, j| f64::from(j == (i + 1) % 3));
        assert_eq!(real_eigenvalues(&b), None);
    }
}
