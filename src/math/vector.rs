//! Arithmetic on slices.

/// Below this length a loop is not worth a call of [`vectorised`], and sums run from left to right.
const SHORT: usize = 48;
/// Longer sums run in so many lanes, on every instruction set.
const LANES: usize = 16;

/// Runs `work` compiled for wide vectors, where the processor has them. No operation is fused or
/// reordered, so the result is the same. A long closure needs `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn wide<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: the processor has the instructions that the function is compiled for.
        return unsafe { wide(work) };
    }
    work()
}

/// As far as both reach.
#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let plain = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let length = a.len().min(b.len());
    if length < SHORT {
        return plain(a, b);
    }
    let ((a, a_rest), (b, b_rest)) =
        (a[..length].as_chunks::<LANES>(), b[..length].as_chunks::<LANES>());
    let lanes = vectorised(
        #[inline(always)]
        || {
            let mut lanes = [0.0; LANES];
            for (a, b) in a.iter().zip(b) {
                (0..LANES).for_each(|k| lanes[k] += a[k] * b[k]);
            }
            lanes
        },
    );
    lanes.iter().sum::<f64>() + plain(a_rest, b_rest)
}

pub(crate) fn total(values: &[f64]) -> f64 {
    if values.len() < SHORT {
        return values.iter().sum();
    }
    let ((chunks, rest), mut lanes) = (values.as_chunks::<LANES>(), [0.0; LANES]);
    chunks.iter().for_each(|chunk| (0..LANES).for_each(|k| lanes[k] += chunk[k]));
    lanes.iter().chain(rest).sum()
}

/// `sum += factor * terms`, as far as both reach.
#[inline]
pub(crate) fn add_scaled(sum: &mut [f64], factor: f64, terms: &[f64]) {
    #[inline(always)]
    fn plain(sum: &mut [f64], factor: f64, terms: &[f64]) {
        sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
    }
    match sum.len().min(terms.len()) {
        ..SHORT => plain(sum, factor, terms),
        _ => vectorised(|| plain(sum, factor, terms)),
    }
}

/// Sets to zero the values whose size is below `floor`.
#[inline]
pub(crate) fn flush(values: &mut [f64], floor: f64) {
    #[inline(always)]
    fn plain(values: &mut [f64], floor: f64) {
        values.iter_mut().for_each(|value| *value = if value.abs() < floor { 0.0 } else { *value });
    }
    match values.len() {
        ..SHORT => plain(values, floor),
        _ => vectorised(|| plain(values, floor)),
    }
}

pub(crate) fn scale(values: &mut [f64], factor: f64) {
    values.iter_mut().for_each(|value| *value *= factor);
}
