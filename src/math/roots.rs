//! Zeros of real functions.

/// The point between `low` and `high` at which `is_beyond` turns true, to the last bit.
pub(crate) fn bisect(mut low: f64, mut high: f64, mut is_beyond: impl FnMut(f64) -> bool) -> f64 {
    loop {
        let middle = low + (high - low) / 2.0;
        if !(low < middle && middle < high) {
            return high;
        }
        if is_beyond(middle) { high = middle } else { low = middle }
    }
}

/// The positive zero of a convex function that leaves the origin downwards, if there is one below
/// `limit`. The function may be infinite from some point on; a jump there is not a zero.
pub(crate) fn positive_zero(limit: f64, f: impl Fn(f64) -> f64) -> Option<f64> {
    let is_beyond = |x: f64| f(x) > 0.0;
    let mut high = limit.min(1.0);
    while !is_beyond(high) {
        if high >= limit {
            return None;
        }
        high = limit.min(2.0 * high);
    }
    while is_beyond(high / 2.0) {
        high /= 2.0;
        if high < 1e-15 {
            return None;
        }
    }
    let zero = bisect(high / 2.0, high, is_beyond);
    f(zero).is_finite().then_some(zero)
}
