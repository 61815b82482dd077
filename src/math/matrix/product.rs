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

#[inline(always)]
fn is_used(entries: &[f64]) -> bool {
    entries.iter().fold(0, |bits, entry| bits | entry.to_bits()) != 0
}

/// From the first to the last line that is not zero.
#[inline(always)]
fn support<const N: usize>(lines: &[[f64; N]]) -> Range<usize> {
    let Some(first) = lines.iter().position(|line| is_used(line)) else { return 0..0 };
    first..lines.iter().rposition(|line| is_used(line)).map_or(0, |last| last + 1)
}

/// The columns outside which all rows are zero, to within a few.
#[inline(always)]
fn used_columns(rows: View) -> Range<usize> {
    let (mut start, mut end) = (rows.cols, 0);
    for i in 0..rows.rows {
        let (lines, rest) = rows.row(i).as_chunks::<4>();
        let own = support(lines);
        if !own.is_empty() {
            (start, end) = (start.min(4 * own.start), end.max(4 * own.end));
        }
        if is_used(rest) {
            (start, end) = (start.min(4 * lines.len()), rows.cols);
        }
    }
    start..end
}

/// The product by tiles of `H` rows and `W` columns, which `tile(c, stride, rows, strip)` keeps in
/// registers. The zeros around a band cost nothing; sources that switch slowly give such matrices.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
fn by_tiles<const H: usize, const W: usize>(
    c: &mut [f64],
    stride: usize,
    a: View,
    b: View,
    tile: impl Fn(&mut [f64], usize, [&[f64]; H], &[[f64; W]]),
) {
    /// So many terms of a strip of `b` fit the first-level cache.
    const DEPTH: usize = 256;
    /// So many rows of `a` fit the second-level cache.
    const HEIGHT: usize = 192;
    if a.rows < H - 1 || b.cols < W / 2 {
        return by_rows(c, stride, a, b);
    }
    let mut strip = vec![[0.0; W]; DEPTH.min(a.cols)];
    let blocks = (0..a.rows)
        .step_by(HEIGHT)
        .flat_map(|top| (0..a.cols).step_by(DEPTH).map(move |start| (top, start)));
    for (top, start) in blocks {
        let a = a.rows(top, HEIGHT.min(a.rows - top)).columns(start, DEPTH.min(a.cols - start));
        let mut panels = Vec::with_capacity(a.rows.div_ceil(H));
        let (mut first, mut end) = (a.cols, 0);
        for row in (0..a.rows).step_by(H) {
            let used = used_columns(a.rows(row, H.min(a.rows - row)));
            if !used.is_empty() {
                (first, end) = (first.min(used.start), end.max(used.end));
                panels.push((row, used));
            }
        }
        for column in (0..b.cols).step_by(W).take_while(|_| first < end) {
            let width = W.min(b.cols - column);
            let lines = strip[first..end].iter_mut().zip(start + first..);
            if width == W {
                for (line, k) in lines {
                    *line = *b.data[k * b.stride + column..].first_chunk().expect("a whole line");
                }
            } else {
                for (line, k) in lines {
                    let entries = &b.row(k)[column..];
                    *line = std::array::from_fn(|j| entries.get(j).copied().unwrap_or(0.0));
                }
            }
            let filled = support(&strip[first..end]);
            for (row, used) in &panels {
                let terms = used.start.max(first + filled.start)..used.end.min(first + filled.end);
                if terms.is_empty() {
                    continue;
                }
                let (height, corner) =
                    (H.min(a.rows - row), &mut c[(top + row) * stride + column..]);
                let rows = std::array::from_fn(|i| {
                    &a.data[(row + i.min(height - 1)) * a.stride + terms.start..][..terms.len()]
                });
                if height == H && width == W {
                    tile(corner, stride, rows, &strip[terms]);
                    continue;
                }
                let mut padded = [[0.0; W]; H];
                for (i, line) in padded[..height].iter_mut().enumerate() {
                    let entries = &corner[i * stride..][..width];
                    *line = std::array::from_fn(|j| entries.get(j).copied().unwrap_or(0.0));
                }
                tile(padded.as_flattened_mut(), W, rows, &strip[terms]);
                for (i, line) in padded[..height].iter().enumerate() {
                    corner[i * stride..][..width].copy_from_slice(&line[..width]);
                }
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::{View, by_tiles};
    use std::arch::x86_64::*;

    macro_rules! kernel {
        ($name:ident, $tile:ident, $features:literal, $lanes:literal, $height:literal,
         $load:ident, $store:ident, $splat:ident, $fma:ident) => {
            #[target_feature(enable = $features)]
            pub(super) fn $name(c: &mut [f64], stride: usize, a: View, b: View) {
                by_tiles(c, stride, a, b, |c, stride, rows, strip| $tile(c, stride, rows, strip));
            }

            #[inline]
            #[target_feature(enable = $features)]
            fn $tile(
                c: &mut [f64],
                stride: usize,
                rows: [&[f64]; $height],
                strip: &[[f64; 2 * $lanes]],
            ) {
                assert!(c.len() >= ($height - 1) * stride + 2 * $lanes);
                assert!(rows.iter().all(|row| row.len() == strip.len()));
                let c = c.as_mut_ptr();
                // SAFETY: the assertions keep every access within `c` and `rows`.
                unsafe {
                    let mut sums = [[$splat(0.0); 2]; $height];
                    for i in 0..$height {
                        sums[i] = [$load(c.add(i * stride)), $load(c.add(i * stride + $lanes))];
                    }
                    for (k, line) in strip.iter().enumerate() {
                        let terms = [$load(line.as_ptr()), $load(line.as_ptr().add($lanes))];
                        for i in 0..$height {
                            let factor = $splat(*rows[i].get_unchecked(k));
                            sums[i][0] = $fma(factor, terms[0], sums[i][0]);
                            sums[i][1] = $fma(factor, terms[1], sums[i][1]);
                        }
                    }
                    for i in 0..$height {
                        $store(c.add(i * stride), sums[i][0]);
                        $store(c.add(i * stride + $lanes), sums[i][1]);
                    }
                }
            }
        };
    }

    #[rustfmt::skip]
    kernel!(avx512, avx512_tile, "avx512f,fma", 8, 8,
            _mm512_loadu_pd, _mm512_storeu_pd, _mm512_set1_pd, _mm512_fmadd_pd);
    #[rustfmt::skip]
    kernel!(avx2, avx2_tile, "avx2,fma", 4, 6,
            _mm256_loadu_pd, _mm256_storeu_pd, _mm256_set1_pd, _mm256_fmadd_pd);
}

#[cfg(test)]
mod tests {
    use super::super::Matrix;
    use super::*;

    #[test]
    fn every_path_gives_the_same_bits() {
        for (rows, inner, cols) in
            [(1, 5, 40), (9, 3, 17), (37, 200, 51), (16, 16, 16), (290, 301, 21)]
        {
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
