//! The eigenvalues of a small matrix whose spectrum is real.

use super::Matrix;

/// By the QR algorithm with Wilkinson's shift, in no particular order. `None` if some eigenvalues are
/// complex: a 2 by 2 block then shows it, or the real shifts never converge.
pub(crate) fn real_spectrum(matrix: &Matrix) -> Option<Vec<f64>> {
    let mut h = hessenberg(matrix);
    let norm = h.entries().iter().fold(0.0, |top: f64, entry| top.max(entry.abs()));
    let (mut values, mut end, mut steps) = (Vec::new(), h.rows(), 0);
    while end > 0 {
        let is_split = |&k: &usize| h[(k, k - 1)].abs() <= f64::EPSILON * norm;
        let (start, last) = ((1..end).rev().find(is_split).unwrap_or(0), end - 1);
        if start == last {
            values.push(h[(last, last)]);
            (end, steps) = (start, 0);
            continue;
        }
        let (above, corner) = (h[(last - 1, last - 1)], h[(last, last)]);
        let (centre, half) = ((above + corner) / 2.0, (corner - above) / 2.0);
        let discriminant = half * half + h[(last - 1, last)] * h[(last, last - 1)];
        let radius = discriminant.max(0.0).sqrt().copysign(half);
        if start + 1 == last {
            // Rounding can turn a double eigenvalue into a pair that is barely complex.
            (discriminant >= -16.0 * f64::EPSILON * norm * norm).then_some(())?;
            values.extend([centre - radius, centre + radius]);
            (end, steps) = (start, 0);
            continue;
        }
        steps += 1;
        (steps <= 100).then_some(())?;
        // An odd shift now and then breaks the cycles that symmetric spectra cause.
        let odd = if steps % 12 == 0 { 0.7 * h[(last, last - 1)] } else { 0.0 };
        let mut pair = (h[(start, start)] - (centre + radius + odd), h[(start + 1, start)]);
        for k in start..last {
            rotate(&mut h, k, pair);
            if k + 1 < last {
                pair = (h[(k + 1, k)], h[(k + 2, k)]);
            }
        }
    }
    Some(values)
}

/// A similar matrix that is zero below its first subdiagonal.
fn hessenberg(matrix: &Matrix) -> Matrix {
    let mut h = matrix.clone();
    for j in 0..h.rows() {
        for k in (j + 1..h.rows() - 1).rev() {
            let pair = (h[(k, j)], h[(k + 1, j)]);
            rotate(&mut h, k, pair);
        }
    }
    h
}

/// The similarity by the Givens rotation of the axes k and k + 1 that takes (x, y) to (r, 0).
fn rotate(h: &mut Matrix, k: usize, (x, y): (f64, f64)) {
    if y == 0.0 {
        return;
    }
    let length = libm::hypot(x, y);
    let (cos, sin) = (x / length, y / length);
    let turned = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
    for j in 0..h.rows() {
        (h[(k, j)], h[(k + 1, j)]) = turned(h[(k, j)], h[(k + 1, j)]);
    }
    for i in 0..h.rows() {
        (h[(i, k)], h[(i, k + 1)]) = turned(h[(i, k)], h[(i, k + 1)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ehrenfest's urn with n balls has the eigenvalues 1 - 2 k / n. Its states are shuffled here.
    #[test]
    fn the_ehrenfest_chain_has_its_spectrum() {
        for n in [3, 4, 9, 11] {
            let p =
                Matrix::from_fn(n + 1, n + 1, |i, j| match (7 * i % (n + 1), 7 * j % (n + 1)) {
                    (i, j) if j + 1 == i => i as f64 / n as f64,
                    (i, j) if i + 1 == j => (n - i) as f64 / n as f64,
                    _ => 0.0,
                });
            let mut values = real_spectrum(&p).unwrap();
            values.sort_by(|a, b| b.total_cmp(a));
            assert_eq!(values.len(), n + 1);
            for (k, value) in values.iter().enumerate() {
                assert!((value - 1.0 + 2.0 * k as f64 / n as f64).abs() < 1e-12, "{values:?}");
            }
        }
    }

    #[test]
    fn a_cycle_has_no_real_spectrum() {
        for n in [4, 5, 8] {
            let cycle = Matrix::from_fn(n, n, |i, j| f64::from(j == (i + 1) % n));
            assert_eq!(real_spectrum(&cycle), None);
        }
    }
}
