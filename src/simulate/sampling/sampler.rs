//! Draws from any distribution, one at a time, with nothing cut from its tail that a run could see.

use rand::{Rng, RngExt};

use super::NEGLIGIBLE;
use super::alias::Alias;
use super::exponential::exponential;
use crate::math::Matrix;
use crate::math::markov::stationary;
use crate::model::{Distribution, Law, limits};

/// Longer tables take too long to build, where there is a method that needs none.
const SHORT_TABLE: usize = 1 << 16;
/// The values of a long table that are kept apart, so that most draws stay in the fastest cache.
const HEAD: usize = 1023;
/// In a head, stands for all the other values.
const REST: u64 = u64::MAX;

#[derive(Debug, Clone)]
pub enum Sampler {
    Table(Alias),
    /// The likeliest values, and the others.
    Tiered(Alias, Alias),
    Shifted(u64, Box<Sampler>),
    /// The alias picks the part.
    Mixture(Alias, Vec<Sampler>),
    /// Uniform on 0 to this.
    Uniform(u64),
    /// The larger of two different numbers from 0 to this: each with a weight equal to itself.
    Triangular(u64),
    /// The sum of `terms` geometric variables, each an exponential one of mean `scale` rounded down.
    Geometric {
        terms: u64,
        scale: f64,
    },
    /// For each phase, the `scale` of the stay in it and the next phase; one past the last is the end.
    PhaseType {
        initial: Alias,
        phases: Vec<(f64, Alias)>,
    },
    /// P(k) is proportional to (k + 1) to the minus this.
    Zeta(f64),
    /// Uniform on 1 to a draw.
    UpTo(Box<Sampler>),
    /// What is left of a zeta duration with this exponent.
    ZetaResidual(f64),
}

impl Sampler {
    pub fn new(distribution: &Distribution) -> Self {
        let tabulated = |longest| {
            distribution.table(NEGLIGIBLE, longest).map(|table| Self::table(table.iter().collect()))
        };
        if let Some(table) = tabulated(SHORT_TABLE) {
            return table;
        }
        let unshifted = match &distribution.law {
            Law::Finite(atoms) => Self::Table(Alias::new(atoms.iter().copied())),
            &Law::Uniform { last } => Self::Uniform(last),
            &Law::NegativeBinomial { r, mean } if is_short_sum(r) => {
                Self::Geometric { terms: r as u64, scale: 1.0 / libm::log1p(r / mean) }
            }
            Law::Mixture(parts) => {
                Self::mixture(parts.iter().map(|(weight, part)| (*weight, Self::new(part))))
            }
            Law::PhaseType { initial, matrix, exit } => Self::phase_type(initial, matrix, exit),
            &Law::Zeta { exponent } => Self::Zeta(exponent),
            _ => {
                return tabulated(limits::TABLE)
                    .expect("the limit on their mean lets the other laws fit a table");
            }
        };
        Self::Shifted(distribution.shift, Box::new(unshifted))
    }

    /// What is left of a duration, the present slot included, as seen from a slot chosen at random:
    /// k has probability P(X >= k) / E[X].
    pub fn residual(duration: &Distribution) -> Self {
        let unshifted = Distribution { shift: 0, law: duration.law.clone() };
        let mut parts = Vec::new();
        if duration.shift > 0 {
            parts.push((
                duration.shift as f64,
                Self::Shifted(1, Box::new(Self::Uniform(duration.shift - 1))),
            ));
        }
        if unshifted.max() != Some(0) {
            parts.push((
                unshifted.mean(),
                Self::Shifted(duration.shift, Box::new(Self::unshifted_residual(&unshifted))),
            ));
        }
        Self::mixture(parts.into_iter())
    }

    /// Mostly by choosing a duration in proportion to its length, and then a slot within it.
    fn unshifted_residual(duration: &Distribution) -> Self {
        let by_length = |outcomes: &mut dyn Iterator<Item = (u64, f64)>| {
            Self::Table(Alias::new(outcomes.map(|(value, p)| (value, value as f64 * p))))
        };
        let longer = match &duration.law {
            Law::Finite(atoms) => by_length(&mut atoms.iter().copied()),
            &Law::Uniform { last } => Self::Triangular(last),
            &Law::NegativeBinomial { r, mean } if is_short_sum(r) => Self::Shifted(
                1,
                Box::new(Self::Geometric {
                    terms: r as u64 + 1,
                    scale: 1.0 / libm::log1p(r / mean),
                }),
            ),
            Law::Mixture(parts) => {
                let parts = parts.iter().filter(|(_, part)| part.max() != Some(0));
                return Self::mixture(
                    parts.map(|(weight, part)| (weight * part.mean(), Self::residual(part))),
                );
            }
            Law::PhaseType { initial, matrix, exit } => {
                // Start in each phase in proportion to the visits that steps within the matrix pay it.
                let restarting = Matrix::from_fn(exit.len(), exit.len(), |i, j| {
                    matrix[(i, j)] + exit[i] * initial[j]
                });
                let visits = stationary(&restarting);
                let entered = matrix.view().left_multiply(&visits);
                return Self::Shifted(1, Box::new(Self::phase_type(&entered, matrix, exit)));
            }
            &Law::Zeta { exponent } => return Self::ZetaResidual(exponent),
            _ => by_length(
                &mut duration.table(NEGLIGIBLE, limits::TABLE).expect("as in `new`").iter(),
            ),
        };
        Self::UpTo(Box::new(longer))
    }

    fn table(mut outcomes: Vec<(u64, f64)>) -> Self {
        outcomes.retain(|(_, p)| *p > 0.0);
        if outcomes.len() > 2 * HEAD {
            outcomes.sort_by(|a, b| b.1.total_cmp(&a.1));
            let (head, rest) = outcomes.split_at(HEAD);
            let unlikely: f64 = rest.iter().rev().map(|(_, p)| p).sum();
            if unlikely < 0.1 {
                let head = head.iter().copied().chain([(REST, unlikely)]);
                return Self::Tiered(Alias::new(head), Alias::new(rest.iter().copied()));
            }
        }
        Self::Table(Alias::new(outcomes.into_iter()))
    }

    fn mixture(parts: impl Iterator<Item = (f64, Self)>) -> Self {
        let (weights, parts): (Vec<f64>, Vec<Self>) = parts.unzip();
        Self::Mixture(Alias::new((0..).zip(weights)), parts)
    }

    fn phase_type(initial: &[f64], matrix: &Matrix, exit: &[f64]) -> Self {
        let phase = |i: usize| {
            let onward = || {
                (0..exit.len())
                    .map(move |j| if i == j { 0.0 } else { matrix[(i, j)] })
                    .chain([exit[i]])
            };
            (-1.0 / libm::log1p(-onward().sum::<f64>().min(1.0)), Alias::new((0..).zip(onward())))
        };
        Self::PhaseType {
            initial: Alias::new((0..).zip(initial.iter().copied())),
            phases: (0..exit.len()).map(phase).collect(),
        }
    }

    #[inline(always)]
    pub fn draw(&self, random: &mut (impl Rng + Clone)) -> u64 {
        match self {
            Self::Table(alias) => alias.pick(random.next_u64()),
            Self::Tiered(head, rest) => match head.pick(random.next_u64()) {
                REST => rest.pick(random.next_u64()),
                value => value,
            },
            _ => {
                // Lending out the caller's generator would keep it from staying in registers.
                let mut copy = random.clone();
                let value = self.compose(&mut copy);
                *random = copy;
                value
            }
        }
    }

    /// Values beyond 2^62, which only a heavy tail gives, last longer than any run, and stand for that.
    fn compose(&self, random: &mut (impl Rng + Clone)) -> u64 {
        match self {
            Self::Table(_) | Self::Tiered(..) => self.draw(random),
            Self::Shifted(shift, inner) => shift + inner.draw(random),
            Self::Mixture(choice, parts) => {
                parts[choice.pick(random.next_u64()) as usize].draw(random)
            }
            &Self::Uniform(last) => random.random_range(0..=last),
            &Self::Triangular(last) => {
                let (one, other) = (random.random_range(0..=last), random.random_range(0..last));
                one.max(other + u64::from(other >= one))
            }
            &Self::Geometric { terms, scale } => {
                (0..terms).map(|_| (exponential(random) * scale) as u64).sum()
            }
            Self::PhaseType { initial, phases } => {
                let (mut phase, mut steps) = (initial.pick(random.next_u64()), 0);
                while let Some((scale, next)) = phases.get(phase as usize) {
                    steps += 1 + (exponential(random) * scale) as u64;
                    phase = next.pick(random.next_u64());
                }
                steps - 1
            }
            &Self::Zeta(exponent) => zeta(exponent, random) - 1,
            Self::UpTo(inner) => {
                let last = inner.draw(random);
                random.random_range(1..=last)
            }
            // Choosing by length lowers the exponent by 1, for a duration that is one slot longer.
            &Self::ZetaResidual(exponent) => loop {
                let longer = zeta(exponent - 1.0, random);
                if let value @ 1.. = random.random_range(0..longer) {
                    break value;
                }
            },
        }
    }
}

fn is_short_sum(r: f64) -> bool {
    r.fract() == 0.0 && r <= 1000.0
}

/// Rejection from a Pareto variable rounded down, on 1, 2, ...
fn zeta(exponent: f64, random: &mut impl Rng) -> u64 {
    // Beside a constant, the chance of proposing k over the chance that is wanted; least at k = 1.
    let excess = |k: f64| -k * libm::expm1((1.0 - exponent) * libm::log1p(1.0 / k));
    loop {
        let k = libm::exp(exponential(random) / (exponent - 1.0)).floor().min((1u64 << 62) as f64);
        if k == 1.0 || random.random::<f64>() * excess(k) <= excess(1.0) {
            return k as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::experiment::stream;

    const DRAWS: usize = 1_000_000;

    /// Short and long laws, so that every kind of sampler is built.
    fn durations() -> Vec<Distribution> {
        let slow = Distribution::geometric(900.0).unwrap();
        [
            Distribution::poisson(3.3),
            Distribution::uniform(0, 2),
            Distribution::uniform(0, 20_000),
            Distribution::pmf(&[0, 5, 30_000], &[0.5, 0.49, 0.01]),
            Distribution::negative_binomial(3.0, 2000.0),
            Distribution::negative_binomial(0.5, 300.0),
            Distribution::mixture(&[0.7, 0.3], vec![Distribution::constant(0), slow]),
            Distribution::phase_type(&[0.6, 0.4], &[vec![0.2, 0.3], vec![0.001, 0.998]]),
            Distribution::phase_type(&[0.6, 0.4], &[vec![0.0, 0.3], vec![0.1, 0.4]]),
            Distribution::zeta(2.3),
        ]
        .map(|law| law.unwrap().shifted(2).unwrap())
        .into()
    }

    fn assert_fits(sampler: &Sampler, ccdf: &[f64], law: &Distribution) {
        let mut random = stream(7, 0, 0);
        let mut draws: Vec<u64> = (0..DRAWS).map(|_| sampler.draw(&mut random)).collect();
        crate::simulate::sampling::assert_tail(&mut draws, ccdf, law);
    }

    /// No number of draws sees so far, so the tables themselves are read.
    #[test]
    fn tables_keep_probabilities_of_1e_minus_15() {
        for mean in [2.0f64, 100.0] {
            let probability = |value| match Sampler::new(&Distribution::geometric(mean).unwrap()) {
                Sampler::Table(table) if mean == 2.0 => table.probability(value),
                Sampler::Tiered(head, rest) => {
                    head.probability(value) + head.probability(REST) * rest.probability(value)
                }
                other => panic!("{other:?}"),
            };
            for p in [1e-3, 1e-9, 1e-15] {
                let ratio = mean / (1.0 + mean);
                let value = ((p * (1.0 + mean)).ln() / ratio.ln()).round();
                let truth = ratio.powf(value) / (1.0 + mean);
                assert!(
                    (probability(value as u64) / truth - 1.0).abs() < 1e-3,
                    "{value} at mean {mean}"
                );
            }
        }
    }

    #[test]
    fn draws_follow_their_distribution() {
        for law in durations() {
            assert_fits(&Sampler::new(&law), &law.ccdf(40_000), &law);
        }
    }

    #[test]
    fn residuals_follow_the_equilibrium_distribution() {
        for law in durations() {
            let mean = law.mean();
            let ccdf: Vec<f64> = law
                .ccdf(40_000)
                .iter()
                .scan(1.0, |beyond, p| Some(std::mem::replace(beyond, *beyond - p / mean)))
                .collect();
            assert_fits(&Sampler::residual(&law), &ccdf, &law);
        }
    }
}
