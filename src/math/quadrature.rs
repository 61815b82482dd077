//! Gaussian quadrature.

/// The nodes on (0, 1), each with its weight, of the rule that is exact for polynomials of degree
/// below twice `points`.
pub(crate) fn gauss_legendre(points: usize) -> Vec<(f64, f64)> {
    let n = points as f64;
    // The Legendre polynomial of degree `points`, and its derivative.
    let legendre = |x: f64| {
        let (below, value) = (2..=points).map(|k| k as f64).fold((1.0, x), |(below, value), k| {
            (value, ((2.0 * k - 1.0) * x * value - (k - 1.0) * below) / k)
        });
        (value, n * (below - x * value) / ((1.0 - x) * (1.0 + x)))
    };
    let node = |index: usize| {
        let guess = libm::cos(std::f64::consts::PI * (index as f64 + 0.75) / (n + 0.5));
        let x = (0..8).fold(guess, |x, _| {
            let (value, slope) = legendre(x);
            x - value / slope
        });
        ((1.0 - x) / 2.0, 1.0 / ((1.0 - x) * (1.0 + x) * legendre(x).1.powi(2)))
    };
    (0..points).map(node).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integrates_the_highest_power_exactly() {
        for points in [1, 2, 8, 33, 200] {
            let degree = 2 * points as i32 - 1;
            let sum: f64 =
                gauss_legendre(points).iter().map(|(x, weight)| weight * x.powi(degree)).sum();
            assert!((sum * f64::from(degree + 1) - 1.0).abs() < 1e-11, "{points} points");
        }
    }
}
