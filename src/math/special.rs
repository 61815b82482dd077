//! Special functions.

use std::f64::consts::{PI, SQRT_2};

use super::roots::bisect;

/// P(Z > z) for a standard normal Z.
pub(crate) fn normal_tail(z: f64) -> f64 {
    libm::erfc(z / SQRT_2) / 2.0
}

/// P(T > t) for Student's T with whole degrees of freedom, to about 1e-14 up to 1,000 degrees absolutely.
///
/// Up to 1,000 degrees this is the finite trigonometric sum; beyond, Wallace's normal deviate.
pub(crate) fn student_tail(t: f64, degrees: u64) -> f64 {
    if t < 0.0 {
        return 1.0 - student_tail(-t, degrees);
    }
    let nu = degrees as f64;
    if degrees > 1000 {
        return normal_tail(
            (8.0 * nu + 1.0) / (8.0 * nu + 3.0) * (nu * libm::log1p(t * t / nu)).sqrt(),
        );
    }
    let angle = libm::atan(t / nu.sqrt());
    let (sin, cos) = (libm::sin(angle), libm::cos(angle));
    let odd = degrees % 2;
    let (mut term, mut sum) = (if odd == 1 { cos } else { 1.0 }, 0.0);
    for power in (odd..degrees.saturating_sub(1)).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    let inside = if odd == 1 { (angle + sin * sum) * 2.0 / PI } else { sin * sum };
    ((1.0 - inside) / 2.0).max(0.0)
}

/// The t with P(T > t) = `tail`, for a tail between 1e-12 and one half.
pub(crate) fn student_quantile(tail: f64, degrees: u64) -> f64 {
    bisect(0.0, 1e13, |t| student_tail(t, degrees) <= tail)
}

/// Hurwitz's zeta function, the sum of (a + k)^-s over k >= 0, by the Euler-Maclaurin formula.
pub(crate) fn hurwitz_zeta(s: f64, a: f64) -> f64 {
    if s <= 1.0 {
        return f64::INFINITY;
    }
    let direct = (30.0 + 2.0 * s - a).clamp(0.0, 500.0) as u32;
    let x = a + f64::from(direct);
    let last = libm::pow(x, -s);
    let mut sum = last * (x / (s - 1.0) + 0.5);
    let mut derivative = last * s / x;
    for (k, weight) in (1..).zip([
        1.0 / 12.0,
        -1.0 / 720.0,
        1.0 / 30_240.0,
        -1.0 / 1_209_600.0,
        1.0 / 47_900_160.0,
    ]) {
        sum += weight * derivative;
        derivative *= (s + f64::from(2 * k - 1)) * (s + f64::from(2 * k)) / (x * x);
    }
    (0..direct).rev().fold(sum, |sum, k| sum + libm::pow(a + f64::from(k), -s))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn student_quantiles_match_the_tables() {
        for (degrees, t) in [
            (1, 12.706205),
            (2, 4.302653),
            (5, 2.570582),
            (30, 2.042272),
            (1000, 1.962339),
            (1_000_000, 1.959966),
        ] {
            assert!((student_quantile(0.025, degrees) - t).abs() < 2e-6, "{degrees}");
        }
        assert!((student_quantile(0.025, 1001) - 1.962337).abs() < 1e-5);
    }

    #[test]
    fn zeta_has_eulers_values() {
        assert!((hurwitz_zeta(2.0, 1.0) - PI * PI / 6.0).abs() < 1e-15);
        assert!((hurwitz_zeta(4.0, 2.0) - (PI.powi(4) / 90.0 - 1.0)).abs() < 1e-15);
    }
}
