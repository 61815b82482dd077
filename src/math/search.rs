//! Searches on functions that are dear to evaluate: thresholds, zeros and maxima.

/// The least x at which the monotone `is_beyond` holds, by doubling and bisection of x + 1. `None` if
/// `is_beyond` has no answer at some step, or holds nowhere.
pub(crate) fn least_integer(mut is_beyond: impl FnMut(u64) -> Option<bool>) -> Option<u64> {
    let (mut low, mut high) = (0, 1u64);
    while !is_beyond(high - 1)? {
        (low, high) = (high, high.checked_mul(2)?);
    }
    while high - low > 1 {
        let middle = low.midpoint(high);
        *(if is_beyond(middle - 1)? { &mut high } else { &mut low }) = middle;
    }
    Some(high - 1)
}

/// The zero between two points, each given with its value, the first negative and the second
/// positive. This is the Anderson-Björck form of regula falsi; it bisects while a value is infinite.
pub(crate) fn bracketed_zero(
    mut kept: (f64, f64),
    mut latest: (f64, f64),
    mut f: impl FnMut(f64) -> f64,
) -> (f64, f64) {
    for _ in 0..100 {
        let secant = latest.0 - latest.1 * (latest.0 - kept.0) / (latest.1 - kept.1);
        let is_inside = (secant - kept.0) * (secant - latest.0) <= 0.0 && kept.1.is_finite();
        let x = if is_inside { secant } else { (kept.0 + latest.0) / 2.0 };
        if (x - latest.0).abs() <= 1e-13 * x.abs() {
            break;
        }
        let value = f(x);
        if (value > 0.0) == (latest.1 > 0.0) {
            let shrink = 1.0 - value / latest.1;
            kept.1 *= if shrink > 1e-3 { shrink } else { 0.5 };
        } else {
            kept = latest;
        }
        latest = (x, value);
    }
    latest
}

/// Where on (0, `limit`] a unimodal function is greatest, and its value there. The search starts at
/// `guess` and ends within the relative `tolerance`. The function may be -inf from some point on.
pub(crate) fn maximum(
    guess: f64,
    limit: f64,
    tolerance: f64,
    mut f: impl FnMut(f64) -> f64,
) -> (f64, f64) {
    let mut at = |x: f64| (x, f(x));
    let mut step = 1.1;
    let mut middle = at(guess.min(limit / step));
    let (mut low, mut high) = (at(middle.0 / step), at(middle.0 * step));
    while low.1 > middle.1 || middle.1 == f64::NEG_INFINITY {
        if low.0 < 1e-18 {
            return low;
        }
        step = (step * step).min(16.0);
        (high, middle, low) = (middle, low, at(low.0 / step));
    }
    while high.1 > middle.1 {
        if middle.0 >= limit * (1.0 - tolerance) {
            return high;
        }
        step = (step * step).min(16.0);
        // The limit is neared by halves, since the maximum may lie just short of it.
        let next = (high.0 * step).min((high.0 + limit) / 2.0);
        (low, middle, high) = (middle, high, at(next));
    }
    const GOLDEN: f64 = 0.381_966_011_250_105;
    while high.0 - low.0 > tolerance * middle.0 {
        let is_upper = high.0 - middle.0 > middle.0 - low.0;
        let probe = at(middle.0 + GOLDEN * (if is_upper { high.0 } else { low.0 } - middle.0));
        match (probe.1 > middle.1, is_upper) {
            (true, true) => (low, middle) = (middle, probe),
            (true, false) => (high, middle) = (middle, probe),
            (false, true) => high = probe,
            (false, false) => low = probe,
        }
    }
    middle
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_least_integer_or_none() {
        for least in [0, 1, 2, 7, 8, 1000, 1 << 50] {
            assert_eq!(least_integer(|x| Some(x >= least)), Some(least));
        }
        assert_eq!(least_integer(|_| Some(false)), None);
        assert_eq!(least_integer(|x| (x < 100).then_some(x >= 200)), None);
    }

    #[test]
    fn finds_a_zero_next_to_a_singularity() {
        let f = |x: f64| if x < 2.0 { 1.0 / (2.0 - x) - 1e4 } else { f64::INFINITY };
        let (zero, _) = bracketed_zero((0.0, f(0.0)), (5.0, f(5.0)), f);
        assert!((zero - (2.0 - 1e-4)).abs() < 1e-11, "{zero}");
    }

    #[test]
    fn finds_a_maximum_from_far_on_either_side() {
        let f = |x: f64| if x < 1.0 { 3.0 * x + (1.0 - x).ln() } else { f64::NEG_INFINITY };
        for guess in [1e-9, 0.6, 40.0] {
            assert!((maximum(guess, 50.0, 1e-6, f).0 - 2.0 / 3.0).abs() < 1e-6);
        }
        assert!((maximum(1.0, 50.0, 1e-6, |x| x).0 - 50.0).abs() < 1e-3);
    }
}
