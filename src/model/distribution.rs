//! Distributions on the non-negative integers, for batch sizes and for durations.

use super::error::{ModelError, ROUNDING, check_range, probability_vector, shown, square_matrix};
use super::limits;
use crate::math::cumulants::Cumulants;
use crate::math::gth::{Elimination, solve_m_matrix};
use crate::math::special::hurwitz_zeta;
use crate::math::{Matrix, gcd, markov};

/// A distribution on the non-negative integers.
///
/// Every constructor that has no values of its own gives one that starts at 0. Use
/// [`shifted`](Self::shifted) for a duration.
///
/// ```
/// use slotq::model::Distribution;
///
/// let service = Distribution::geometric(3.0)?.shifted(1)?;
/// assert_eq!(service.mean(), 4.0);
/// # Ok::<(), slotq::model::ModelError>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Distribution {
    /// Added to a draw from `law`.
    pub(crate) shift: u64,
    pub(crate) law: Law,
}

/// Degenerate cases (a Poisson mean of 0, a binomial p of 1) are stored as `Finite`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Law {
    /// Ascending values, the first of them 0, each with its positive probability.
    Finite(Vec<(u64, f64)>),
    /// Uniform on 0 to `last`.
    Uniform {
        last: u64,
    },
    Binomial {
        n: u64,
        p: f64,
    },
    Poisson {
        mean: f64,
    },
    /// The pgf is (1 + (1 - z) mean / r)^-r, which is geometric for r = 1.
    NegativeBinomial {
        r: f64,
        mean: f64,
    },
    /// Positive weights.
    Mixture(Vec<(f64, Distribution)>),
    /// Steps before the one that exits. Every phase can be reached, and can reach the exit.
    PhaseType {
        initial: Vec<f64>,
        matrix: Matrix,
        exit: Vec<f64>,
    },
    /// P(k) is proportional to (k + 1)^-exponent.
    Zeta {
        exponent: f64,
    },
}

const LARGEST: f64 = limits::VALUE as f64;

impl Distribution {
    fn of(law: Law) -> Self {
        Self { shift: 0, law }
    }

    /// Always `value`.
    pub fn constant(value: u64) -> Self {
        Self { shift: value, law: Law::Finite(vec![(0, 1.0)]) }
    }

    /// 1 with probability `p`, else 0.
    pub fn bernoulli(p: f64) -> Result<Self, ModelError> {
        check_range("p", p, 0.0, 1.0)?;
        Self::pmf(&[0, 1], &[1.0 - p, p])
    }

    /// Successes in `n` trials that each succeed with probability `p`.
    pub fn binomial(n: u64, p: f64) -> Result<Self, ModelError> {
        check_range("p", p, 0.0, 1.0)?;
        check_range("n", n as f64, 0.0, (limits::TABULATED_MEAN / p).min(LARGEST))?;
        Ok(match (n, p) {
            (0, _) | (_, 0.0) => Self::constant(0),
            (_, 1.0) => Self::constant(n),
            _ => Self::of(Law::Binomial { n, p }),
        })
    }

    /// Poisson with the given mean.
    pub fn poisson(mean: f64) -> Result<Self, ModelError> {
        check_range("mean", mean, 0.0, limits::TABULATED_MEAN)?;
        Ok(if mean == 0.0 { Self::constant(0) } else { Self::of(Law::Poisson { mean }) })
    }

    /// Geometric on 0, 1, ... with the given mean.
    pub fn geometric(mean: f64) -> Result<Self, ModelError> {
        Self::negative_binomial(1.0, mean)
    }

    /// Negative binomial with shape `r`: for a whole `r`, the sum of so many geometric variables.
    pub fn negative_binomial(r: f64, mean: f64) -> Result<Self, ModelError> {
        check_range("r", r, 1e-3, 1e9)?;
        let is_short_sum = r.fract() == 0.0 && r <= 1000.0;
        check_range("mean", mean, 0.0, if is_short_sum { LARGEST } else { (r * 3e3).min(1e6) })?;
        Ok(if mean == 0.0 {
            Self::constant(0)
        } else {
            Self::of(Law::NegativeBinomial { r, mean })
        })
    }

    /// Uniform on `min` to `max`, both included.
    pub fn uniform(min: u64, max: u64) -> Result<Self, ModelError> {
        check_range("max", max as f64, min as f64, LARGEST)?;
        Ok(if min == max {
            Self::constant(min)
        } else {
            Self { shift: min, law: Law::Uniform { last: max - min } }
        })
    }

    /// `values[i]` with probability `p[i]`.
    pub fn pmf(values: &[u64], p: &[f64]) -> Result<Self, ModelError> {
        if values.len() != p.len() {
            let cause = format!("there are {} values for {} probabilities", values.len(), p.len());
            return Err(ModelError::new("values", cause, "give one value for each entry of `p`"));
        }
        let mut atoms = std::collections::BTreeMap::new();
        for (i, (&value, p)) in values.iter().zip(probability_vector("p", p)?).enumerate() {
            check_range("values", value as f64, 0.0, LARGEST).map_err(|error| error.within(i))?;
            if p > 0.0 {
                *atoms.entry(value).or_insert(0.0) += p;
            }
        }
        let shift = atoms.keys().next().copied().unwrap_or(0);
        if atoms.len() == 1 {
            return Ok(Self::constant(shift));
        }
        Ok(Self {
            shift,
            law: Law::Finite(atoms.into_iter().map(|(value, p)| (value - shift, p)).collect()),
        })
    }

    /// A draw from `of[i]` with probability `weights[i]`.
    pub fn mixture(weights: &[f64], of: Vec<Self>) -> Result<Self, ModelError> {
        if weights.len() != of.len() {
            let cause =
                format!("there are {} distributions for {} weights", of.len(), weights.len());
            return Err(ModelError::new("of", cause, "give one distribution for each weight"));
        }
        let mut parts: Vec<_> = probability_vector("weights", weights)?
            .into_iter()
            .zip(of)
            .filter(|(weight, _)| *weight > 0.0)
            .collect();
        Ok(if parts.iter().all(|(_, part)| *part == parts[0].1) {
            parts.swap_remove(0).1
        } else {
            Self::of(Law::Mixture(parts))
        })
    }

    /// Two Poisson laws mixed so that the variance is `factor` times the mean: Steyaert, *Analysis
    /// of Generic Discrete-Time Buffer Models with Irregular Packet Arrival Patterns*, (II.30).
    pub fn clumped(mean: f64, factor: f64) -> Result<Self, ModelError> {
        check_range("mean", mean, 0.0, limits::TABULATED_MEAN / 10.0)?;
        check_range("factor", factor, 1.0, limits::TABULATED_MEAN / 10.0)?;
        if mean == 0.0 || factor == 1.0 {
            return Self::poisson(mean);
        }
        let root = ((factor - 1.0) / (factor - 1.0 + mean)).sqrt();
        // (1 - root) / 2, without the cancellation.
        let p = mean / (factor - 1.0 + mean) / (2.0 * (1.0 + root));
        Self::mixture(
            &[p, 1.0 - p],
            vec![Self::poisson(mean / (2.0 * p))?, Self::poisson(mean / (2.0 * (1.0 - p)))?],
        )
    }

    /// The steps that a chain makes within `matrix`, from `initial`, before the step that leaves
    /// it. Shifted by 1, this is the usual discrete phase-type duration.
    pub fn phase_type(initial: &[f64], matrix: &[Vec<f64>]) -> Result<Self, ModelError> {
        let initial = probability_vector("initial", initial)?;
        let matrix = square_matrix("matrix", matrix)?;
        let n = matrix.rows();
        if initial.len() != n {
            let cause = format!("`initial` has {} entries for {n} phases", initial.len());
            return Err(ModelError::new(
                "initial",
                cause,
                "give one entry for each row of `matrix`",
            ));
        }
        let mut exit = Vec::new();
        for (i, total) in matrix.view().row_sums().into_iter().enumerate() {
            if total > 1.0 + ROUNDING {
                let cause =
                    format!("row {} of `matrix` sums to {}, more than 1", i + 1, shown(total));
                return Err(ModelError::new(
                    "matrix",
                    cause,
                    "what a row lacks of 1 is the chance to finish from that phase",
                )
                .within(i));
            }
            exit.push(if 1.0 - total < 1e-15 { 0.0 } else { 1.0 - total });
        }
        let closed = markov::closed_classes(&restarting(&initial, &matrix, &exit));
        if let Some(trap) = closed.iter().find(|class| class[0] != 0) {
            let cause = format!("phase {} never leads to the end", trap[0]);
            return Err(ModelError::new(
                "matrix",
                cause,
                "let the row of that phase, or of one that it leads to, sum to less than 1",
            )
            .within(trap[0] - 1));
        }
        let kept: Vec<usize> = closed[0][1..].iter().map(|state| state - 1).collect();
        let pick = |entries: &[f64]| kept.iter().map(|&i| entries[i]).collect();
        let law = Self::of(Law::PhaseType {
            initial: pick(&initial),
            matrix: Matrix::from_fn(kept.len(), kept.len(), |i, j| matrix[(kept[i], kept[j])]),
            exit: pick(&exit),
        });
        if law.mean() > LARGEST {
            return Err(ModelError::new(
                "matrix",
                format!("the mean is {}", shown(law.mean())),
                format!("keep it below {LARGEST:e}"),
            ));
        }
        Ok(law)
    }

    /// A heavy tail: P(k) is proportional to (k + 1)^-`exponent`. The mean is finite for an exponent
    /// above 2, the variance above 3.
    pub fn zeta(exponent: f64) -> Result<Self, ModelError> {
        if exponent <= 2.0 {
            let cause = format!(
                "with exponent {} the mean is infinite, so there is no steady state",
                shown(exponent)
            );
            return Err(ModelError::new("exponent", cause, "give an exponent above 2"));
        }
        check_range("exponent", exponent, 2.0, 100.0)?;
        Ok(Self::of(Law::Zeta { exponent }))
    }

    /// The same distribution with `by` added to every value.
    pub fn shifted(mut self, by: u64) -> Result<Self, ModelError> {
        self.shift = self.shift.saturating_add(by);
        check_range("min", self.shift as f64, 0.0, LARGEST)?;
        Ok(self)
    }

    /// The mean.
    pub fn mean(&self) -> f64 {
        self.cumulants().mean
    }

    /// The variance, which a heavy tail can make infinite.
    pub fn variance(&self) -> f64 {
        self.cumulants().variance
    }

    pub(crate) fn cumulants(&self) -> Cumulants {
        let three = |mean, variance, third| Cumulants { mean, variance, third };
        let unshifted = match &self.law {
            Law::Finite(atoms) => Cumulants::mixture(
                atoms.iter().map(|&(value, p)| (p, Cumulants::constant(value as f64))),
            ),
            &Law::Uniform { last } => {
                three(last as f64 / 2.0, last as f64 * (last + 2) as f64 / 12.0, 0.0)
            }
            &Law::Binomial { n, p } => {
                three(p, p * (1.0 - p), p * (1.0 - p) * (1.0 - 2.0 * p)) * n as f64
            }
            &Law::Poisson { mean } => three(mean, mean, mean),
            &Law::NegativeBinomial { r, mean } => three(
                mean,
                mean * (1.0 + mean / r),
                mean * (1.0 + mean / r) * (1.0 + 2.0 * mean / r),
            ),
            Law::Mixture(parts) => {
                let parts: Vec<_> =
                    parts.iter().map(|(weight, part)| (*weight, part.cumulants())).collect();
                Cumulants::mixture(parts.into_iter())
            }
            Law::PhaseType { initial, matrix, exit } => {
                phase_type_cumulants(initial, matrix, exit) + Cumulants::constant(-1.0)
            }
            &Law::Zeta { exponent } => {
                let [a, b, c] = [1.0, 2.0, 3.0]
                    .map(|order| hurwitz_zeta(exponent - order, 1.0) / hurwitz_zeta(exponent, 1.0));
                three(
                    a - 1.0,
                    b - a * a,
                    if c.is_finite() { c - 3.0 * a * b + 2.0 * a * a * a } else { c },
                )
            }
        };
        unshifted + Cumulants::constant(self.shift as f64)
    }

    /// The value, if there is only one.
    pub(crate) fn as_constant(&self) -> Option<u64> {
        (self.max() == Some(self.min())).then(|| self.min())
    }

    /// The least value that can occur.
    pub(crate) fn min(&self) -> u64 {
        self.shift
            + match &self.law {
                Law::Mixture(parts) => parts.iter().map(|(_, part)| part.min()).min().unwrap_or(0),
                Law::PhaseType { .. } => self.phase_type_support().0[0],
                _ => 0,
            }
    }

    /// The greatest value that can occur, if there is one.
    pub(crate) fn max(&self) -> Option<u64> {
        let last = match &self.law {
            Law::Finite(atoms) => atoms.last()?.0,
            Law::Uniform { last } | Law::Binomial { n: last, .. } => *last,
            Law::Mixture(parts) => {
                parts.iter().try_fold(0, |last, (_, part)| Some(part.max()?.max(last)))?
            }
            Law::PhaseType { .. } => match self.phase_type_support() {
                (values, true) => *values.last()?,
                _ => return None,
            },
            Law::Poisson { .. } | Law::NegativeBinomial { .. } | Law::Zeta { .. } => return None,
        };
        Some(self.shift + last)
    }

    /// The greatest common divisor of the differences between values; 0 for a constant.
    pub(crate) fn span(&self) -> u64 {
        match &self.law {
            Law::Finite(atoms) => atoms.iter().fold(0, |span, (value, _)| gcd(span, *value)),
            Law::Mixture(parts) => parts.iter().fold(0, |span, (_, part)| {
                gcd(gcd(span, part.span()), part.min().abs_diff(parts[0].1.min()))
            }),
            Law::PhaseType { .. } => {
                let (values, _) = self.phase_type_support();
                values.iter().fold(0, |span, value| gcd(span, value - values[0]))
            }
            _ => 1,
        }
    }

    /// The unshifted values of a phase-type law up to three times its phases, which is far enough to
    /// show every cycle, and whether there are no others.
    fn phase_type_support(&self) -> (Vec<u64>, bool) {
        let Law::PhaseType { initial, matrix, exit } = &self.law else { return (vec![0], true) };
        let n = exit.len();
        let mut is_live: Vec<bool> = initial.iter().map(|p| *p > 0.0).collect();
        let mut values = Vec::new();
        for steps in 0..3 * n as u64 {
            let live: Vec<usize> = (0..n).filter(|&i| is_live[i]).collect();
            if live.iter().any(|&i| exit[i] > 0.0) {
                values.push(steps);
            }
            is_live = (0..n).map(|j| live.iter().any(|&i| matrix[(i, j)] > 0.0)).collect();
        }
        (values, !is_live.contains(&true))
    }

    /// The exponent of the heaviest zeta part: moments exist below this less 1. Infinite without one.
    pub(crate) fn tail_exponent(&self) -> f64 {
        match &self.law {
            Law::Zeta { exponent } => *exponent,
            Law::Mixture(parts) => {
                parts.iter().map(|(_, part)| part.tail_exponent()).fold(f64::INFINITY, f64::min)
            }
            _ => f64::INFINITY,
        }
    }

    /// Whether the distribution is geometric on 1, 2, ..., so that a duration's age tells nothing.
    pub(crate) fn is_memoryless(&self) -> bool {
        self.shift == 1
            && (matches!(self.law, Law::NegativeBinomial { r: 1.0, .. }) || self.max() == Some(1))
    }

    /// The length of the long durations: what the slowest part of the distribution takes to run out.
    pub(crate) fn time_scale(&self) -> f64 {
        self.shift as f64
            + match &self.law {
                Law::Finite(_) | Law::Uniform { .. } => {
                    (self.max().unwrap_or(0) - self.shift) as f64
                }
                Law::Binomial { .. } | Law::Poisson { .. } => self.mean() - self.shift as f64,
                Law::NegativeBinomial { r, mean } => mean / r.min(1.0),
                Law::Mixture(parts) => {
                    parts.iter().map(|(_, part)| part.time_scale()).fold(0.0, f64::max)
                }
                Law::PhaseType { matrix, exit, .. } => {
                    solve_m_matrix(matrix.clone(), exit.clone()).into_iter().fold(0.0, f64::max)
                }
                // There is none; beyond this one, a hundredth of the time is spent.
                Law::Zeta { exponent } => libm::pow(100.0, 1.0 / (exponent - 2.0)).min(1e5),
            }
    }
}

/// The chain of a phase-type law that begins anew after a visit to an extra state 0.
fn restarting(initial: &[f64], matrix: &Matrix, exit: &[f64]) -> Matrix {
    Matrix::from_fn(exit.len() + 1, exit.len() + 1, |i, j| match (i, j) {
        (0, 0) => 0.0,
        (0, j) => initial[j - 1],
        (i, 0) => exit[i - 1],
        (i, j) => matrix[(i - 1, j - 1)],
    })
}

/// Of the number of steps until exit, from its rising factorial moments k! initial (I - matrix)^-k 1.
fn phase_type_cumulants(initial: &[f64], matrix: &Matrix, exit: &[f64]) -> Cumulants {
    // The potential is what accrues until state 0, whose own reward plays no part.
    let chain = Elimination::new(&restarting(initial, matrix, exit));
    let mut sums = vec![1.0; exit.len() + 1];
    let [a, b, c] = [1.0, 2.0, 6.0].map(|factorial| {
        sums = chain.potential(&sums);
        factorial * initial.iter().zip(&sums[1..]).map(|(p, sum)| p * sum).sum::<f64>()
    });
    let second = b - a;
    let third = c - 3.0 * second - 2.0 * a;
    Cumulants {
        mean: a,
        variance: (second - a * a).max(0.0),
        third: third - 3.0 * a * second + 2.0 * a * a * a,
    }
}
