//! High powers of a small non-negative matrix.

use super::Matrix;

/// `row` times the power `exponent` of `matrix`, as the logarithm of a scale and a row to be
/// multiplied by it. Neither overflows; a product that is zero has the scale -inf.
pub(crate) fn row_times_power(row: &[f64], matrix: &Matrix, mut exponent: u64) -> (f64, Vec<f64>) {
    let n = row.len();
    // Both are kept by rows, with largest entry about 1.
    let (mut row, mut square) = (row.to_vec(), matrix.entries().to_vec());
    let (mut ln_row, mut ln_square) = (0.0, 0.0);
    let mut scratch = vec![0.0; n * n];
    while exponent > 0 {
        if exponent & 1 == 1 {
            ln_row += ln_square + multiply(&row, &square, &mut scratch[..n], n);
            row.copy_from_slice(&scratch[..n]);
        }
        exponent >>= 1;
        if exponent > 0 {
            ln_square = 2.0 * ln_square + multiply(&square, &square, &mut scratch, n);
            std::mem::swap(&mut square, &mut scratch);
        }
    }
    (ln_row, row)
}

/// Returns the logarithm of the scale that was taken out of the product.
fn multiply(left: &[f64], right: &[f64], product: &mut [f64], n: usize) -> f64 {
    // Most sources have two or three states, and there the loops cost more than the arithmetic.
    match n {
        2 => multiply_fixed::<2>(left, right, product),
        3 => multiply_fixed::<3>(left, right, product),
        _ => {
            product.fill(0.0);
            for (out, row) in product.chunks_exact_mut(n).zip(left.chunks_exact(n)) {
                for (a, other) in row.iter().zip(right.chunks_exact(n)) {
                    out.iter_mut().zip(other).for_each(|(sum, b)| *sum += a * b);
                }
            }
        }
    }
    let top: f64 = product.iter().copied().fold(0.0, |top, x| if x > top { x } else { top });
    if (1e-20..1e20).contains(&top) {
        return 0.0;
    }
    product.iter_mut().filter(|x| **x > 0.0).for_each(|x| *x /= top);
    top.ln()
}

fn multiply_fixed<const N: usize>(left: &[f64], right: &[f64], product: &mut [f64]) {
    let right = &right.as_chunks::<N>().0[..N];
    for (out, row) in product.as_chunks_mut::<N>().0.iter_mut().zip(left.as_chunks::<N>().0) {
        *out = std::array::from_fn(|j| (0..N).map(|k| row[k] * right[k][j]).sum());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fibonacci_numbers_grow_by_the_golden_ratio_without_overflow() {
        let matrix = Matrix::from_row_slice(2, 2, &[1.0, 1.0, 1.0, 0.0]);
        assert_eq!(row_times_power(&[1.0, 0.0], &matrix, 10), (0.0, vec![89.0, 55.0]));
        let (ln_scale, row) = row_times_power(&[1.0, 0.0], &matrix, 1_000_000);
        let expected = 1e6 * ((1.0 + 5f64.sqrt()) / 2.0).ln() - 5f64.sqrt().ln();
        assert!((ln_scale + row[1].ln() - expected).abs() < 1e-7);
    }

    #[test]
    fn every_size_agrees_with_repeated_products() {
        for n in 1..=4 {
            let matrix = Matrix::from_fn(n, n, |i, j| (1 + 2 * i + j * j) as f64);
            let row: Vec<f64> = (1..=n).map(|i| i as f64).collect();
            let expected =
                (0..5).fold(Matrix::from_row_slice(1, n, &row), |row, _| row.times(&matrix));
            assert_eq!(row_times_power(&row, &matrix, 5), (0.0, expected.entries().to_vec()));
        }
    }
}
