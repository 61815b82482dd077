//! The matrix product. Each entry is one chain of fused multiply-adds in the order of the inner
//! index, on every path; the paths differ only in speed.

use super::View;
use std::ops::Range;

/// Adds `a * b` to the matrix whose rows start every `stride` entries of `c`.
pub(super) fn accumulate(c: &mut [f64], stride: usize, a: View, b: View) {
    assert_eq!(a.cols, b.rows);
    #[cfg(target_arch = "x86_64")]
    {
        if is_x86_feature_detected!("avx512f") {
            // SAFETY: the processor has the instructions that the function is compiled for.
            return unsafe { x86::avx512(c, stride, a, b) };
        }
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            // SAFETY: as above.
            return unsafe { x86::avx2(c, stride, a, b) };
        }
    }
    by_rows(c, stride, a, b);
}

/// The plain product, which is also the fastest for a few rows.
#[inline(always)]
fn by_rows(c: &mut [f64], stride: usize, a: View, b: View) {
    for i in 0..a.rows {
        let sums = &mut c[i * stride..][..b.cols];
        let (fours, rest) = a.row(i).as_chunks::<4>();
        // Four terms at a time spare three of four loads and stores of the sums.
        for (at, f) in fours.iter().enumerate().filter(|(_, f)| **f != [0.0; 4]) {
            let [w, x, y, z] = [0, 1, 2, 3].map(|k| b.row(4 * at + k));
            for ((((sum, w), x), y), z) in sums.iter_mut().zip(w).zip(x).zip(y).zip(z) {
                *sum = f[3].mul_add(*z, f[2].mul_add(*y, f[1].mul_add(*x, f[0].mul_add(*w, *sum))));
            }
        }
        for (k, &factor) in (4 * fours.len()..).zip(rest).filter(|(_, factor)| **factor != 0.0) {
            for (sum, &term) in sums.iter_mut().zip(b.row(k)) {
                *sum = factor.mul_add(term, *sum);
            }
        }
    }
}

/// From the first to the last entry that is not zero.
#[inline(always)]
fn support<const N: usize>(lines: &[[f64; N]]) -> Range<usize> {
    let used = |line: &[f64; N]| line.iter().fold(0, |bits, entry| bits | entry.to_bits()) != 0;
    let first = lines.iter().position(used).unwrap_or(0);
    first..lines.iter().rposition(used).map_or(0, |last| last + 1)
}

/// The product by tiles of `H` rows and `W` columns, which `tile` keeps in registers. Bands and
/// empty rows, which sources that switch slowly are full of, cost nothing.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
fn by_tiles<const H: usize, const W: usize>(
    c: &mut [f64],
    stride: usize,
    a: View,
    b: View,
    tile: impl Fn(&mut [[f64; W]; H], &[[f64; H]], &[[f64; W]]),
) {
    /// So many terms of a strip of `b` fit the first-level cache.
    const DEPTH: usize = 160;
    /// So many strips are copied at once, so that memory is read along its rows.
    const STRIPS: usize = 16;
    if a.rows < H || b.cols < W / 2 {
        return by_rows(c, stride, a, b);
    }
    let panels = a.rows.div_ceil(H);
    for start in (0..a.cols).step_by(DEPTH) {
        let depth = DEPTH.min(a.cols - start);
        let mut left = vec![[0.0; H]; panels * depth];
        for i in 0..a.rows {
            for (line, &entry) in left[i / H * depth..].iter_mut().zip(&a.row(i)[start..][..depth])
            {
                line[i % H] = entry;
            }
        }
        let used: Vec<_> = left.chunks(depth).map(support).collect();
        let mut strips = vec![[0.0; W]; depth * STRIPS.min(b.cols.div_ceil(W))];
        for column in (0..b.cols).step_by(W) {
            let (width, place) = (W.min(b.cols - column), column / W % STRIPS);
            if place == 0 {
                let block = b.columns(column, (W * STRIPS).min(b.cols - column));
                for k in 0..depth {
                    for (place, entries) in block.row(start + k).chunks(W).enumerate() {
                        load(&mut strips[place * depth + k], entries);
                    }
                }
            }
            let strip = &strips[place * depth..][..depth];
            let filled = support(strip);
            for (panel, used) in used.iter().enumerate() {
                let terms = used.start.max(filled.start)..used.end.min(filled.end);
                if terms.is_empty() {
                    continue;
                }
                let height = H.min(a.rows - panel * H);
                let corner = &mut c[panel * H * stride + column..];
                let mut sums = [[0.0; W]; H];
                for (i, line) in sums.iter_mut().enumerate().take(height) {
                    load(line, &corner[i * stride..][..width]);
                }
                tile(&mut sums, &left[panel * depth..][terms.clone()], &strip[terms]);
                for (i, line) in sums.iter().enumerate().take(height) {
                    match <&mut [f64; W]>::try_from(&mut corner[i * stride..][..width]) {
                        Ok(whole) => *whole = *line,
                        Err(_) => corner[i * stride..][..width].copy_from_slice(&line[..width]),
                    }
                }
            }
        }
    }
}

/// Copies `entries` and pads them with zeros; a whole line moves without a call.
#[inline(always)]
fn load<const W: usize>(line: &mut [f64; W], entries: &[f64]) {
    if let Ok(whole) = entries.try_into() {
        *line = whole;
    } else {
        *line = [0.0; W];
        line[..entries.len()].copy_from_slice(entries);
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::{View, by_tiles};
    use std::arch::x86_64::*;
    use std::mem::transmute;

    macro_rules! kernel {
        ($name:ident, $features:literal, $vector:ty, $lanes:literal, $height:literal, $across:literal,
         $splat:ident, $fma:ident) => {
            #[target_feature(enable = $features)]
            pub(super) fn $name(c: &mut [f64], stride: usize, a: View, b: View) {
                type Line = [f64; $lanes * $across];
                type Vectors = [$vector; $across];
                by_tiles(c, stride, a, b, |tile: &mut [Line; $height], left, right| {
                    // SAFETY: an array of vectors is an array of their lanes, and any bits are valid.
                    let mut sums =
                        unsafe { transmute::<[Line; $height], [Vectors; $height]>(*tile) };
                    for (factors, terms) in left.iter().zip(right) {
                        // SAFETY: as above.
                        let terms = unsafe { transmute::<Line, Vectors>(*terms) };
                        for i in 0..$height {
                            let factor = $splat(factors[i]);
                            for j in 0..$across {
                                sums[i][j] = $fma(factor, terms[j], sums[i][j]);
                            }
                        }
                    }
                    // SAFETY: as above.
                    *tile = unsafe { transmute::<[Vectors; $height], [Line; $height]>(sums) };
                });
            }
        };
    }

    kernel!(avx512, "avx512f,fma", __m512d, 8, 8, 2, _mm512_set1_pd, _mm512_fmadd_pd);
    kernel!(avx2, "avx2,fma", __m256d, 4, 6, 2, _mm256_set1_pd, _mm256_fmadd_pd);
}

#[cfg(test)]
mod tests {
    use super::super::Matrix;
    use super::*;

    #[test]
    fn every_path_gives_the_same_bits() {
        for (rows, inner, cols) in [(1, 5, 40), (9, 3, 17), (37, 200, 51), (16, 16, 16)] {
            let entry = |i: usize, j: usize| {
                if i.abs_diff(j) > 20 { 0.0 } else { 1.0 / ((3 + 7 * i + j * j) % 101 + 1) as f64 }
            };
            let (a, b) = (Matrix::from_fn(rows, inner, entry), Matrix::from_fn(inner, cols, entry));
            let start = Matrix::from_fn(rows, cols, entry).data;
            let (mut plain, mut fast) = (start.clone(), start.clone());
            by_rows(&mut plain, cols, a.view(), b.view());
            accumulate(&mut fast, cols, a.view(), b.view());
            assert_ne!(plain, start);
            assert_eq!(plain, fast);
            #[cfg(target_arch = "x86_64")]
            if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
                let mut narrow = start;
                // SAFETY: the processor has these instructions.
                unsafe { x86::avx2(&mut narrow, cols, a.view(), b.view()) };
                assert_eq!(plain, narrow);
            }
        }
    }
}
