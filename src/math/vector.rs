//! Arithmetic on slices.

use super::View;

/// Adds the convolution of `a` and `b` to `sum`.
pub(crate) fn add_convolution(sum: &mut [f64], a: &[f64], b: &[f64]) {
    const BLOCK: usize = 32;
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    if short.len() < BLOCK / 2 {
        for (k, &factor) in short.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
            add_scaled(&mut sum[k..], factor, long);
        }
        return;
    }
    // A block of `short`, reversed, times the matrix whose rows are shifted copies of `long`.
    let padded = [&[0.0; BLOCK - 1], long, &[0.0; BLOCK - 1]].concat();
    for (first, block) in (0..).step_by(BLOCK).zip(short.chunks(BLOCK)) {
        let (rows, mut reversed) = (block.len(), [0.0; BLOCK]);
        reversed.iter_mut().zip(block.iter().rev()).for_each(|(to, from)| *to = *from);
        let shifts = View::strided(&padded[BLOCK - rows..], rows, long.len() + rows - 1, 1);
        shifts.add_left_product(&reversed[..rows], &mut sum[first..]);
    }
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `sum += factor * terms`, as far as both reach.
pub(crate) fn add_scaled(sum: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sum.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

pub(crate) fn scale(values: &mut [f64], factor: f64) {
    values.iter_mut().for_each(|value| *value *= factor);
}
