//! A source that is the Kronecker product of two-state chains, one for each time scale (as in Casale, Zhang
//! and Smirni, "Trace data characterization and fitting for Markov modeling").
//!
//! A state's batch is an exponential tilt of one common law: P(k | i) is proportional to
//! h(k) exp(θ_i sqrt(k)), where θ_i adds up the tilts of the chains that are high in state i. Sinkhorn's
//! iteration finds the h for which the mixture over the states is the trace's own law of a slot.

use crate::fit::likelihood::{Chain, Fitted};
use crate::fit::moments::Moments;
use crate::fit::sample::Bin;
use crate::math::Matrix;
use crate::math::vector::dot;

/// One two-state chain, in coordinates without bounds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Factor {
    /// ln τ, where the chain's correlation at lag k is exp(-k / τ).
    pub ln_time: f64,
    /// The log-odds of its high state.
    pub log_odds: f64,
    pub tilt: f64,
}

impl Factor {
    pub(super) const PARAMETERS: usize = 3;

    pub(super) fn list(parameters: &[f64]) -> Vec<Self> {
        let factor = |&[ln_time, log_odds, tilt]: &[f64; 3]| Self { ln_time, log_odds, tilt };
        parameters.as_chunks().0.iter().map(factor).collect()
    }

    pub(super) fn parameters(self) -> [f64; Self::PARAMETERS] {
        [self.ln_time, self.log_odds, self.tilt]
    }

    /// The stationary probabilities of its low and its high state.
    pub(super) fn shares(self) -> [f64; 2] {
        [self.log_odds, -self.log_odds].map(|exponent| 1.0 / (1.0 + libm::exp(exponent)))
    }

    /// The chain with each of its two states split into `stages` that it passes in turn, the low ones
    /// first. With one stage, it draws its state afresh with probability 1 - exp(-1 / τ) in each slot.
    fn transitions(self, stages: usize) -> Matrix {
        let (redraw, [low, high]) = (-libm::expm1(-libm::exp(-self.ln_time)), self.shares());
        // The factor keeps the mean length of a period, and is limited so that this is a probability.
        let speed = (redraw * stages as f64).min(1.0);
        Matrix::from_fn(2 * stages, 2 * stages, |i, j| {
            let advance = speed * if i < stages { high } else { low };
            match (j + 2 * stages - i) % (2 * stages) {
                0 => 1.0 - advance,
                1 => advance,
                _ => 0.0,
            }
        })
    }
}

pub(super) struct Product {
    transitions: Matrix,
    stationary: Vec<f64>,
    /// For each state, the probability of each bin.
    batches: Matrix,
}

impl Product {
    /// The periods of the first factor have so many `stages`: more make them more regular. `steps` limits
    /// Sinkhorn's iteration.
    pub(super) fn new(factors: &[Factor], stages: usize, bins: &[Bin], steps: usize) -> Self {
        let (mut transitions, mut stationary, mut tilts) =
            (Matrix::identity(1), vec![1.0], vec![0.0]);
        for (index, factor) in factors.iter().enumerate() {
            let stages = if index == 0 { stages } else { 1 };
            let (moves, shares, size) = (factor.transitions(stages), factor.shares(), 2 * stages);
            let states = size * stationary.len();
            transitions = Matrix::from_fn(states, states, |i, j| {
                transitions[(i / size, j / size)] * moves[(i % size, j % size)]
            });
            let level = |state: usize| state % size / stages;
            let share =
                |state: usize| stationary[state / size] * shares[level(state)] / stages as f64;
            let tilt = |state: usize| {
                tilts[state / size] + factor.tilt * (level(state) as f64 - shares[1])
            };
            (stationary, tilts) =
                ((0..states).map(share).collect(), (0..states).map(tilt).collect());
        }
        Self { batches: couple(&tilts, &stationary, bins, steps), transitions, stationary }
    }

    pub(super) fn moments(&self, bins: &[Bin]) -> Moments {
        let counts: Vec<f64> = bins.iter().map(|bin| bin.mean).collect();
        let mut means = self.batches.view().apply(&counts);
        let variance = |(state, mean): (usize, &f64)| {
            self.batches.row(state).iter().zip(&counts).map(|(p, k)| p * (k - mean).powi(2)).sum()
        };
        let variances = means.iter().enumerate().map(variance).collect();
        // An iteration that was cut short misses the rate a little, to which a high load is sensitive.
        let rate: f64 = bins.iter().map(|bin| bin.share * bin.mean).sum();
        let correction = rate / dot(&self.stationary, &means);
        means.iter_mut().for_each(|mean| *mean *= correction);
        Moments {
            transitions: self.transitions.clone(),
            stationary: self.stationary.clone(),
            means,
            variances,
        }
    }

    /// As fitted to a trace of so many slots.
    pub(super) fn fitted(&self, slots: u64) -> Fitted {
        let rows = |matrix: &Matrix| (0..matrix.rows()).map(|i| matrix.row(i).to_vec()).collect();
        Fitted {
            chain: Chain { moves: rows(&self.transitions), batches: rows(&self.batches) },
            slots: self.stationary.iter().map(|share| share * slots as f64).collect(),
        }
    }
}

/// Each state's law of the bins. The square root keeps the largest counts from taking over the tilt, and
/// is scaled to the spread that it has for Poisson counts.
fn couple(tilts: &[f64], stationary: &[f64], bins: &[Bin], steps: usize) -> Matrix {
    let shares: Vec<f64> = bins.iter().map(|bin| bin.share).collect();
    let roots: Vec<f64> = bins.iter().map(|bin| bin.mean.sqrt()).collect();
    let centre = dot(&shares, &roots);
    let variance: f64 =
        shares.iter().zip(&roots).map(|(p, root)| p * (root - centre).powi(2)).sum();
    let scale = (2.0 * variance.sqrt()).max(1.0);
    let [least, most] = [f64::min, f64::max].map(|pick| tilts.iter().copied().fold(0.0, pick));
    // Each column is scaled to a largest entry of 1, and kept from underflow.
    let kernel = Matrix::from_fn(tilts.len(), bins.len(), |i, k| {
        let score = (roots[k] - centre) / scale;
        libm::exp((score * (tilts[i] - if score > 0.0 { most } else { least })).max(-200.0))
    });
    let (mut rows, mut columns) = (stationary.to_vec(), shares.clone());
    for _ in 0..steps {
        let sums = kernel.view().left_multiply(&rows);
        columns = shares.iter().zip(sums).map(|(share, sum)| share / sum).collect();
        let mut change = 0.0f64;
        for ((row, share), sum) in
            rows.iter_mut().zip(stationary).zip(kernel.view().apply(&columns))
        {
            change = change.max((*row * sum / share - 1.0).abs());
            *row = share / sum;
        }
        if change < 1e-9 {
            break;
        }
    }
    Matrix::from_fn(tilts.len(), bins.len(), |i, k| {
        rows[i] * kernel[(i, k)] * columns[k] / stationary[i]
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_factors_keep_the_law_of_a_slot_and_one_gives_a_geometric_correlation() {
        let shares = [0.5, 0.2, 0.15, 0.1, 0.05];
        let bins: Vec<Bin> =
            (0..).zip(shares).map(|(k, share)| Bin { mean: f64::from(k), share }).collect();
        let factors = Factor::list(&[3.0, -1.0, 2.0, 6.0, 0.5, -1.5, 9.0, -3.0, 4.0]);
        let product = Product::new(&factors, 3, &bins, 10_000);
        let moved = product.transitions.view().left_multiply(&product.stationary);
        assert!(moved.iter().zip(&product.stationary).all(|(a, b)| (a / b - 1.0).abs() < 1e-12));
        let mixture = product.batches.view().left_multiply(&product.stationary);
        assert!(mixture.iter().zip(shares).all(|(found, share)| (found - share).abs() < 1e-8));

        let one = Product::new(&factors[..1], 1, &bins, 10_000).moments(&bins);
        let between = one.stationary[0] * one.stationary[1] * (one.means[1] - one.means[0]).powi(2);
        let covariance =
            |lag: f64| if lag == 0.0 { 1.5 } else { between * (-lag / 3f64.exp()).exp() };
        let pairs = (0..64).flat_map(|s| (0..64).map(move |t| f64::from(s - t).abs()));
        let expected: f64 = pairs.map(covariance).sum();
        assert!((one.block_variances().nth(6).unwrap() / expected - 1.0).abs() < 1e-7);
    }
}
