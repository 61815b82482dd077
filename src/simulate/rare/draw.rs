//! Random draws that give the same bits on every machine, and exponentially tilted distributions.

use rand::Rng as _;

use super::Refusal;
use crate::math::Matrix;
use crate::math::gth::solve_m_matrix;
use crate::model::{Distribution, Law};
use crate::simulate::sampling::alias::Alias;

pub(super) type Rng = crate::simulate::kernels::xoshiro::Xoshiro;

const LONGEST_TABLE: usize = 1 << 20;

/// Uniform on [0, 1).
#[inline]
pub(super) fn uniform(rng: &mut Rng) -> f64 {
    (rng.next_u64() >> 11) as i64 as f64 / (1u64 << 53) as f64
}

/// Uniform on 0 to `n - 1`.
pub(super) fn below(n: usize, rng: &mut Rng) -> usize {
    ((u128::from(rng.next_u64()) * n as u128) >> 64) as usize
}

/// A draw of an index, given the running sums of the indices' weights.
#[inline]
pub(super) fn pick(cumulative: &[f64], rng: &mut Rng) -> usize {
    let last = cumulative.len() - 1;
    let point = uniform(rng) * cumulative[last];
    cumulative[..last].partition_point(|sum| *sum <= point)
}

pub(super) fn running_sums(weights: impl Iterator<Item = f64>) -> Vec<f64> {
    let add = |sum: &mut f64, weight| {
        *sum += weight;
        Some(*sum)
    };
    weights.scan(0.0, add).collect()
}

/// The chance of success in one trial.
#[derive(Debug, Clone, Copy)]
struct Chance {
    p: f64,
    odds: f64,
    /// -ln(1 - p).
    hazard: f64,
}

impl Chance {
    fn new(p: f64) -> Self {
        Self { p, odds: p / (1.0 - p), hazard: -libm::log1p(-p) }
    }

    /// The successes in `trials`, by inversion.
    #[inline]
    fn successes(self, trials: u32, rng: &mut Rng) -> u32 {
        let (point, hazard) = (uniform(rng), f64::from(trials) * self.hazard);
        // The hazard bounds the chance of any success, which spares most draws the search.
        if point >= hazard {
            0
        } else if hazard < 30.0 {
            self.search_from_zero(trials, 1.0 - point)
        } else {
            self.search_from_mode(trials, point)
        }
    }

    #[inline]
    fn search_from_zero(self, trials: u32, mut point: f64) -> u32 {
        let (mut mass, mut square, mut exponent) = (1.0, 1.0 - self.p, trials);
        while exponent > 0 {
            mass *= if exponent & 1 == 1 { square } else { 1.0 };
            square *= square;
            exponent >>= 1;
        }
        // Point and mass are both times k!, which saves a division. With a mean below 30, only
        // rounding could take k to 120.
        let mut k = 0;
        while point > mass && k < trials.min(120) {
            point = (point - mass) * f64::from(k + 1);
            mass *= self.odds * f64::from(trials - k);
            k += 1;
        }
        k
    }

    fn search_from_mode(self, trials: u32, mut point: f64) -> u32 {
        let (n, odds) = (f64::from(trials), self.odds);
        let mode = ((n + 1.0) * self.p).floor().min(n);
        let ways = libm::lgamma(n + 1.0) - libm::lgamma(mode + 1.0) - libm::lgamma(n - mode + 1.0);
        let peak = libm::exp(ways + mode * libm::log(self.p) - (n - mode) * self.hazard);
        let (mut low, mut high, mut low_mass, mut high_mass) = (mode, mode, peak, peak);
        point -= peak;
        while point >= 0.0 && low_mass + high_mass > 1e-20 {
            high_mass *= odds * (n - high) / (high + 1.0);
            high += 1.0;
            point -= high_mass;
            if point < 0.0 {
                return high as u32;
            }
            low_mass *= low / (odds * (n - low + 1.0));
            low -= 1.0;
            point -= low_mass;
            if point < 0.0 {
                return low as u32;
            }
        }
        mode as u32
    }
}

/// A law on some indices, for many independent draws at once.
#[derive(Debug)]
pub(super) struct Multinomial {
    /// The least likely first, each with the chance of an earlier one given no later one.
    entries: Vec<(usize, Chance)>,
    cumulative: Vec<f64>,
}

impl Multinomial {
    pub fn new(weights: impl Iterator<Item = (usize, f64)>) -> Self {
        let mut weights: Vec<_> = weights.filter(|entry| entry.1 > 0.0).collect();
        weights.sort_by(|a, b| a.1.total_cmp(&b.1));
        let cumulative = running_sums(weights.iter().map(|entry| entry.1));
        let earlier =
            |rank: usize| rank.checked_sub(1).map_or(0.0, |k| cumulative[k] / cumulative[rank]);
        let entries = (0..weights.len()).map(|rank| (weights[rank].0, Chance::new(earlier(rank))));
        Self { entries: entries.collect(), cumulative }
    }

    #[inline]
    pub fn draw_one(&self, rng: &mut Rng) -> usize {
        match self.entries[..] {
            [(only, _)] => only,
            _ => self.entries[pick(&self.cumulative, rng)].0,
        }
    }

    /// Tells `take` of the indices drawn in `trials`, each with a count; an index may come again.
    #[inline(always)]
    pub fn draw(&self, mut trials: u32, rng: &mut Rng, mut take: impl FnMut(usize, u32, &mut Rng)) {
        if trials == 1 {
            return take(self.draw_one(rng), 1, rng);
        }
        let mut rank = self.entries.len() - 1;
        while trials > 0 {
            let (mut index, earlier) = self.entries[rank];
            let mut count = trials;
            if rank > 0 && trials as usize <= rank && earlier.p > 0.3 {
                (index, count) = (self.entries[pick(&self.cumulative[..=rank], rng)].0, 1);
            } else if rank > 0 {
                count -= earlier.successes(trials, rng);
                rank -= 1;
            }
            if count > 0 {
                take(index, count, rng);
                trials -= count;
            }
        }
    }
}

/// Values with their probabilities, to draw from.
#[derive(Debug, Clone)]
pub(super) struct Atoms {
    /// The probabilities sum to 1.
    pub atoms: Vec<(u64, f64)>,
    alias: Alias,
}

impl Atoms {
    pub fn new(mut atoms: Vec<(u64, f64)>) -> Self {
        let total: f64 = atoms.iter().map(|atom| atom.1).sum();
        atoms.iter_mut().for_each(|atom| atom.1 /= total);
        Self { alias: Alias::new(atoms.iter().copied()), atoms }
    }

    pub fn tilted(law: &Distribution, theta: f64) -> Result<Self, Refusal> {
        tilted_atoms(law, theta).map(Self::new)
    }

    #[inline(always)]
    pub fn draw(&self, rng: &mut Rng) -> u64 {
        self.alias.pick(rng.next_u64())
    }
}

/// The values k with the probabilities P(k) exp(`theta` k) / pgf(exp(`theta`)).
/// The ends that a uniform draw cannot reach are left out.
pub(super) fn tilted_atoms(law: &Distribution, theta: f64) -> Result<Vec<(u64, f64)>, Refusal> {
    let too_long = || format!("a tilted distribution needs over {LONGEST_TABLE} values");
    let (z, step, ln_pgf) = (libm::exp(theta), libm::expm1(theta), law.ln_pgf(theta));
    if !ln_pgf.is_finite() {
        return Err("a generating function diverges at the tilt".into());
    }
    let reweigh = |(value, p): (u64, f64)| {
        let value = value + law.shift;
        (value, libm::exp(libm::log(p) + theta * value as f64 - ln_pgf))
    };
    // Each family is closed under tilting, so no probability underflows before it is tilted.
    let tilted = match &law.law {
        Law::Finite(atoms) => return Ok(atoms.iter().copied().map(reweigh).collect()),
        &Law::Uniform { last } if last < LONGEST_TABLE as u64 => {
            return Ok((0..=last).map(|k| reweigh((k, 1.0 / (last + 1) as f64))).collect());
        }
        Law::Mixture(parts) => {
            let mut atoms = Vec::new();
            for (weight, part) in parts {
                let share =
                    weight * libm::exp(part.ln_pgf(theta) + theta * law.shift as f64 - ln_pgf);
                let shifted = |(value, p)| (value + law.shift, share * p);
                atoms.extend(tilted_atoms(part, theta)?.into_iter().map(shifted));
            }
            return Ok(atoms);
        }
        &Law::Binomial { n, p } => {
            Law::Binomial { n, p: (p * z / (1.0 + p * step)).min(1.0 - 1e-16) }
        }
        Law::Poisson { mean } => Law::Poisson { mean: mean * z },
        &Law::NegativeBinomial { r, mean } => {
            Law::NegativeBinomial { r, mean: mean * z / (1.0 - step * mean / r) }
        }
        Law::PhaseType { initial, matrix, exit } => tilted_phases(initial, matrix, exit, theta),
        Law::Uniform { .. } | Law::Zeta { .. } => return Err(too_long()),
    };
    let table = Distribution { shift: law.shift, law: tilted }.table(1e-18, LONGEST_TABLE);
    Ok(table.ok_or_else(too_long)?.iter().filter(|atom| atom.1 > 0.0).collect())
}

/// The h-transform by each phase's pgf at z, which is 1 + (z - 1) `matrix` (I - z `matrix`)^-1 1.
fn tilted_phases(initial: &[f64], matrix: &Matrix, exit: &[f64], theta: f64) -> Law {
    let (z, step, n) = (libm::exp(theta), libm::expm1(theta), exit.len());
    let visits =
        solve_m_matrix(matrix.scaled(z), exit.iter().map(|exit| z * exit - step).collect());
    let pgf_from = |i| 1.0 + step * (0..n).map(|j| matrix[(i, j)] * visits[j]).sum::<f64>();
    let pgf: Vec<f64> = (0..n).map(pgf_from).collect();
    let total: f64 = (0..n).map(|i| initial[i] * pgf[i]).sum();
    Law::PhaseType {
        initial: (0..n).map(|i| initial[i] * pgf[i] / total).collect(),
        matrix: Matrix::from_fn(n, n, |i, j| z * matrix[(i, j)] * pgf[j] / pgf[i]),
        exit: (0..n).map(|i| exit[i] / pgf[i]).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::experiment::stream;

    #[test]
    fn tilted_tables_are_the_plain_ones_reweighted() {
        let geometric = Distribution::geometric(2.5).unwrap();
        let laws = [
            Distribution::pmf(&[7, 1, 3], &[0.2, 0.5, 0.3]),
            Distribution::uniform(2, 9),
            Distribution::binomial(12, 0.3),
            Distribution::poisson(24.2),
            Distribution::negative_binomial(2.5, 4.0),
            Distribution::mixture(&[0.9, 0.1], vec![Distribution::constant(2), geometric]),
            Distribution::phase_type(&[0.6, 0.4], &[vec![0.2, 0.3], vec![0.1, 0.4]]),
        ];
        for law in laws.map(|law| law.unwrap().shifted(1).unwrap()) {
            let atoms = tilted_atoms(&law, 0.2).unwrap();
            for (k, p) in law.table(1e-100, 1 << 20).unwrap().iter() {
                let found: f64 = atoms.iter().filter(|atom| atom.0 == k).map(|atom| atom.1).sum();
                let wanted = p * (0.2 * k as f64 - law.ln_pgf(0.2)).exp();
                assert!((found - wanted).abs() < 1e-12 * wanted + 1e-17, "{k} of {law:?}");
            }
        }
    }

    /// By the Dvoretzky-Kiefer-Wolfowitz bound, a false alarm has a chance below 1e-6.
    #[test]
    fn binomial_draws_follow_their_law() {
        let (mut rng, draws) = (Rng::new(&mut stream(1, 0, 0)), 40_000);
        for (n, p) in [(3, 0.01), (200, 0.007), (40, 0.5), (50, 0.97), (100_000, 0.3)] {
            let mut counts = vec![0; n as usize + 1];
            (0..draws).for_each(|_| counts[Chance::new(p).successes(n, &mut rng) as usize] += 1);
            let tail = Distribution::binomial(n.into(), p).unwrap().ccdf(counts.len());
            let mut beyond = draws;
            for (count, tail) in counts.into_iter().zip(tail) {
                beyond -= count;
                assert!((f64::from(beyond) / f64::from(draws) - tail).abs() < 0.0143, "{n}, {p}");
            }
        }
    }
}
