//! The probabilities and the generating function of a distribution, with relative accuracy.

use super::{Distribution, Law, limits};
use crate::math::gth::solve_m_matrix;
use crate::math::pmf::Pmf;
use crate::math::special::hurwitz_zeta;
use crate::math::vector::dot;
use crate::math::{Matrix, ln_sum_exp};

impl Distribution {
    /// The probabilities, leaving out ends that hold about `floor` or less. `None` if that takes more
    /// than `longest` entries.
    pub(crate) fn table(&self, floor: f64, longest: usize) -> Option<Pmf> {
        let fits = |length: u64| (length <= longest as u64).then_some(length as usize);
        let mut pmf = match &self.law {
            Law::Finite(atoms) => {
                let mut p = vec![0.0; fits(atoms.last()?.0 + 1)?];
                atoms.iter().for_each(|&(value, mass)| p[value as usize] = mass);
                Pmf { first: 0, p }
            }
            Law::Uniform { last } => {
                Pmf { first: 0, p: vec![1.0 / (last + 1) as f64; fits(last + 1)?] }
            }
            &Law::Binomial { n, p } => {
                let mode = (((n + 1) as f64 * p) as u64).min(n);
                unimodal(mode, floor, longest, |k| (n as f64 - k) / (k + 1.0) * p / (1.0 - p))?
            }
            &Law::Poisson { mean } => unimodal(mean as u64, floor, longest, |k| mean / (k + 1.0))?,
            &Law::NegativeBinomial { r, mean } => {
                // Fail before the work where the tail alone is too long.
                fits((-libm::log(floor.max(1e-300)) * mean / r / 2.0) as u64)?;
                unimodal((mean * (r - 1.0) / r) as u64, floor, longest, |k| {
                    (k + r) / (k + 1.0) * mean / (mean + r)
                })?
            }
            Law::Mixture(parts) => {
                let tables: Vec<Pmf> = parts
                    .iter()
                    .map(|(_, part)| part.table(floor, longest))
                    .collect::<Option<_>>()?;
                let first = tables.iter().map(|table| table.first).min()?;
                let mut p = vec![0.0; fits(tables.iter().map(Pmf::end).max()? - first)?];
                for ((weight, _), table) in parts.iter().zip(&tables) {
                    table
                        .iter()
                        .for_each(|(value, mass)| p[(value - first) as usize] += weight * mass);
                }
                Pmf { first, p }
            }
            Law::PhaseType { initial, matrix, exit } => {
                fits(self.time_scale() as u64 - self.shift)?;
                let mut p = Vec::new();
                for (mass, beyond) in phase_type_steps(initial, matrix, exit).take(longest) {
                    p.push(mass);
                    if beyond <= floor.max(1e-300) {
                        return Some(Pmf { first: self.shift, p }.trimmed(0.0));
                    }
                }
                return None;
            }
            Law::Zeta { exponent } => {
                let length =
                    fits((libm::pow(floor, 1.0 / (1.0 - exponent)) as u64).saturating_add(1))?;
                let total = hurwitz_zeta(*exponent, 1.0);
                Pmf {
                    first: 0,
                    p: (1..=length).map(|k| libm::pow(k as f64, -exponent) / total).collect(),
                }
            }
        };
        pmf.first += self.shift;
        Some(pmf)
    }

    /// P(X > k) for k from 0 to `length - 1`. The accuracy is relative, except for a negative binomial
    /// law too long to tabulate, where it is absolute.
    pub(crate) fn ccdf(&self, length: usize) -> Vec<f64> {
        let mut tail = vec![1.0; self.shift.min(length as u64) as usize];
        let rest = length - tail.len();
        let counted = (1..=rest).map(|k| k as f64);
        match &self.law {
            &Law::Uniform { last } => {
                tail.extend(counted.map(|k| (1.0 - k / (last + 1) as f64).max(0.0)))
            }
            Law::Finite(atoms) => {
                let mut beyond = vec![0.0; rest + 1];
                atoms.iter().for_each(|&(value, p)| beyond[value.min(rest as u64) as usize] += p);
                (0..rest).rev().for_each(|k| beyond[k] += beyond[k + 1]);
                tail.extend(&beyond[1..]);
            }
            &Law::NegativeBinomial { r: 1.0, mean } => {
                tail.extend(counted.map(|k| libm::exp(-k * libm::log1p(1.0 / mean))))
            }
            Law::Mixture(parts) => {
                tail.resize(length, 0.0);
                for (weight, part) in parts {
                    tail[length - rest..]
                        .iter_mut()
                        .zip(part.ccdf(rest))
                        .for_each(|(sum, p)| *sum += weight * p);
                }
            }
            Law::PhaseType { initial, matrix, exit } => tail.extend(
                phase_type_steps(initial, matrix, exit).take(rest).map(|(_, beyond)| beyond),
            ),
            &Law::Zeta { exponent } => {
                let total = hurwitz_zeta(exponent, 1.0);
                tail.extend(counted.map(|k| hurwitz_zeta(exponent, k + 1.0) / total));
            }
            law => match (self.table(1e-300, limits::TABLE), law) {
                (Some(table), _) => {
                    tail.resize(table.first.min(length as u64) as usize, 1.0);
                    let mut beyond = table.p;
                    (1..beyond.len()).rev().for_each(|k| beyond[k - 1] += beyond[k]);
                    tail.extend(&beyond[1..]);
                    tail.resize(length, 0.0);
                }
                (None, &Law::NegativeBinomial { r, mean }) => {
                    let (mut ln_p, mut beyond) = (-r * libm::log1p(mean / r), 1.0);
                    tail.extend(counted.map(|k| {
                        beyond = (beyond - libm::exp(ln_p)).max(0.0);
                        ln_p += libm::log((k - 1.0 + r) / k * mean / (mean + r));
                        beyond
                    }));
                }
                (None, _) => unreachable!(
                    "the limit on their mean lets Poisson and binomial laws fit a table"
                ),
            },
        }
        tail
    }

    /// ln E[exp(theta X)], the logarithm of the pgf at z = exp(theta); infinite where that diverges.
    pub(crate) fn ln_pgf(&self, theta: f64) -> f64 {
        if theta == 0.0 || (theta == f64::INFINITY && self.max() == Some(0)) {
            return 0.0;
        }
        if theta == f64::INFINITY {
            return theta;
        }
        let step = libm::expm1(theta);
        let unshifted = match &self.law {
            Law::Finite(atoms) => {
                ln_mean_exp(atoms.iter().map(|&(value, p)| (p, theta * value as f64)))
            }
            &Law::Uniform { last } => {
                let (count, fall) = ((last + 1) as f64, -theta.abs());
                theta.max(0.0) * last as f64
                    + libm::log(libm::expm1(fall * count) / (count * libm::expm1(fall)))
            }
            &Law::Binomial { n, p } => {
                n as f64 * ln_mean_exp([(1.0 - p, 0.0), (p, theta)].into_iter())
            }
            Law::Poisson { mean } => mean * step,
            Law::NegativeBinomial { r, mean } => -r * libm::log1p((-step * mean / r).max(-1.0)),
            Law::Mixture(parts) => {
                let parts: Vec<_> =
                    parts.iter().map(|(weight, part)| (*weight, part.ln_pgf(theta))).collect();
                ln_mean_exp(parts.into_iter())
            }
            Law::PhaseType { initial, matrix, exit } => {
                phase_type_ln_pgf(initial, matrix, exit, theta)
            }
            Law::Zeta { .. } if theta > 0.0 => f64::INFINITY,
            &Law::Zeta { exponent } => zeta_ln_pgf(exponent, theta),
        };
        unshifted + theta * self.shift as f64
    }
}

/// ln of the sum of p exp(x) over weights p that sum to 1, keeping its digits when every x is small.
fn ln_mean_exp(terms: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let excess: f64 = terms.clone().map(|(p, x)| p * libm::expm1(x)).sum();
    if excess.abs() < 0.5 {
        libm::log1p(excess)
    } else {
        ln_sum_exp(terms.map(|(p, x)| libm::log(p) + x))
    }
}

/// Walks out from the mode with `ratio(k)` = P(k + 1) / P(k), and normalises.
fn unimodal(mode: u64, floor: f64, longest: usize, ratio: impl Fn(f64) -> f64) -> Option<Pmf> {
    // The sum must be whole to the last bit even when the caller wants little of it.
    let floor = floor.clamp(1e-305, 1e-18);
    let mut p = vec![1.0];
    let mut first = mode;
    while first > 0 && p[p.len() - 1] > floor && p.len() <= longest {
        first -= 1;
        p.push(p[p.len() - 1] / ratio(first as f64));
    }
    p.reverse();
    while p[p.len() - 1] > floor && p.len() <= longest {
        p.push(p[p.len() - 1] * ratio((first + p.len() as u64 - 1) as f64));
    }
    let total: f64 = p.iter().sum();
    p.iter_mut().for_each(|p| *p /= total);
    (p.len() <= longest).then(|| Pmf { first, p }.trimmed(0.0))
}

/// P(X = k) and P(X > k) for k = 0, 1, ...
fn phase_type_steps<'a>(
    initial: &[f64],
    matrix: &'a Matrix,
    exit: &'a [f64],
) -> impl Iterator<Item = (f64, f64)> + 'a {
    let mut phase = initial.to_vec();
    std::iter::repeat_with(move || {
        let mass = phase.iter().zip(exit).map(|(p, exit)| p * exit).sum();
        phase = matrix.view().left_multiply(&phase);
        (mass, phase.iter().sum())
    })
}

/// From pgf(z) = 1 + (z - 1) initial matrix (I - z matrix)^-1 1.
fn phase_type_ln_pgf(initial: &[f64], matrix: &Matrix, exit: &[f64], theta: f64) -> f64 {
    let (z, step) = (libm::exp(theta), libm::expm1(theta));
    if theta < -0.1 {
        let terms = phase_type_steps(initial, matrix, exit).take(exit.len() + 500).enumerate();
        let terms: Vec<f64> =
            terms.map(|(k, (mass, _))| libm::log(mass) + theta * k as f64).collect();
        return ln_sum_exp(terms.into_iter());
    }
    let visits =
        solve_m_matrix(matrix.scaled(z), exit.iter().map(|exit| z * exit - step).collect());
    // Past the radius of convergence, I - z matrix is no M-matrix and the solution is not positive.
    if !visits.iter().all(|visits| *visits > 0.0) {
        return f64::INFINITY;
    }
    let later = dot(&matrix.view().left_multiply(initial), &visits);
    libm::log1p(step * later)
}

/// For theta < 0: a direct sum, with the terms past 4,096 taken in geometrically growing groups.
fn zeta_ln_pgf(exponent: f64, theta: f64) -> f64 {
    let (mut sum, mut k) = (0.0, 1.0f64);
    while theta * k > -40.0 && k < 1e12 {
        let width = (k / 4096.0).ceil();
        let middle = k + (width - 1.0) / 2.0;
        sum += width * libm::pow(middle, -exponent) * libm::expm1(theta * (middle - 1.0));
        k += width;
    }
    libm::log1p((sum - hurwitz_zeta(exponent, k.max(2.0))) / hurwitz_zeta(exponent, 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn laws() -> Vec<Distribution> {
        let geometric = Distribution::geometric(2.5).unwrap();
        [
            Distribution::pmf(&[7, 1, 3], &[0.2, 0.5, 0.3]),
            Distribution::uniform(2, 9),
            Distribution::binomial(12, 0.3),
            Distribution::poisson(243.2),
            Distribution::negative_binomial(2.5, 4.0),
            Distribution::clumped(12.8, 5.0),
            Distribution::mixture(&[0.9, 0.1], vec![Distribution::constant(2), geometric.clone()]),
            Distribution::phase_type(&[0.6, 0.4], &[vec![0.2, 0.3], vec![0.1, 0.4]]),
            Ok(geometric),
        ]
        .map(|law| law.unwrap().shifted(1).unwrap())
        .into()
    }

    fn assert_close(a: f64, b: f64, law: &Distribution) {
        assert!((a - b).abs() <= 1e-10 * a.abs() + 1e-200, "{a} against {b} for {law:?}");
    }

    #[test]
    fn tables_agree_with_moments_tails_and_generating_functions() {
        for law in laws() {
            let table = law.table(1e-300, 1 << 20).unwrap();
            let expect =
                |f: &dyn Fn(f64) -> f64| table.iter().map(|(k, p)| p * f(k as f64)).sum::<f64>();
            let cumulants = law.cumulants();
            assert_close(expect(&|k| k), cumulants.mean, &law);
            assert_close(expect(&|k| (k - cumulants.mean).powi(2)), cumulants.variance, &law);
            assert_close(
                1.0 + expect(&|k| (k - cumulants.mean).powi(3)),
                1.0 + cumulants.third,
                &law,
            );
            for (x, tail) in law.ccdf(300).into_iter().enumerate() {
                assert_close(expect(&|k| f64::from(k > x as f64)), tail, &law);
            }
            for theta in [-1.0, -0.01, 0.05] {
                assert_close(expect(&|k| (theta * k).exp()).ln(), law.ln_pgf(theta), &law);
            }
        }
    }

    #[test]
    fn generating_functions_diverge_past_their_radius() {
        let phases =
            Distribution::phase_type(&[0.6, 0.4], &[vec![0.2, 0.3], vec![0.1, 0.4]]).unwrap();
        for law in [phases, Distribution::geometric(1.0).unwrap()] {
            assert!(law.ln_pgf(0.69).is_finite());
            assert_eq!(law.ln_pgf(0.70), f64::INFINITY);
        }
    }

    #[test]
    fn zeta_tails_sum_to_its_mean_and_generating_function() {
        let law = Distribution::zeta(6.0).unwrap();
        let tail = law.ccdf(3000);
        assert_close(tail.iter().sum(), law.mean(), &law);
        let z = 0.9f64;
        let pgf = 1.0 + (z - 1.0) * tail.iter().zip(0..).map(|(p, k)| p * z.powi(k)).sum::<f64>();
        assert_close(pgf.ln(), law.ln_pgf(z.ln()), &law);
    }

    #[test]
    fn clumping_sets_the_variance() {
        let law = Distribution::clumped(12.8, 5.0).unwrap();
        assert_close(law.variance(), 64.0, &law);
    }
}
