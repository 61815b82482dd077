//! The likelihood of a sample under a modulated source, and how often it then makes each move.
//!
//! This is the expectation step of Baum and Welch's algorithm. Each symbol is a matrix, and a run of
//! 2^j empty slots is the square of the run of 2^(j-1), so the work goes with the symbols, not the slots.

use super::sample::RUNS;

/// The most states that a fit can have.
pub(super) const MOST_STATES: usize = 8;

/// Keeps every sample possible, and every estimate free to grow again.
pub(super) const FLOOR: f64 = 1e-30;

/// A modulated source, or the expected counts that its probabilities are estimated from.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Chain {
    /// From each state to each.
    pub moves: Vec<Vec<f64>>,
    /// For each state just entered, of each bin.
    pub batches: Vec<Vec<f64>>,
}

impl Chain {
    pub(super) fn zeros(states: usize, bins: usize) -> Self {
        Self { moves: vec![vec![0.0; states]; states], batches: vec![vec![0.0; bins]; states] }
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = &Vec<f64>> {
        self.moves.iter().chain(&self.batches)
    }

    pub(super) fn rows_mut(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        self.moves.iter_mut().chain(&mut self.batches)
    }

    /// Turns counts into probabilities.
    pub(super) fn normalised(mut self) -> Self {
        for row in self.rows_mut() {
            let total = row.iter().sum::<f64>() + FLOOR * row.len() as f64;
            row.iter_mut().for_each(|entry| *entry = ((*entry + FLOOR) / total).max(FLOOR));
        }
        self
    }
}

/// A fitted source.
pub(super) struct Fitted {
    pub chain: Chain,
    /// The slots of the sample that were spent in each state.
    pub slots: Vec<f64>,
}

pub(super) struct Expectation {
    pub ln_likelihood: f64,
    pub counts: Chain,
    /// The law of the state before and after each window.
    pub ends: Vec<[Vec<f64>; 2]>,
}

/// Each window starts in any state with equal chance.
pub(super) fn expectation(chain: &Chain, windows: &[&[u16]]) -> Expectation {
    // Padding to a fixed size lets the compiler use vector registers.
    match chain.moves.len() {
        ..=2 => padded::<2>(chain, windows),
        3..=4 => padded::<4>(chain, windows),
        _ => padded::<MOST_STATES>(chain, windows),
    }
}

type Square<const N: usize> = [[f64; N]; N];

fn times<const N: usize>(vector: &[f64; N], matrix: &Square<N>) -> [f64; N] {
    let mut product = [0.0; N];
    for (weight, row) in vector.iter().zip(matrix) {
        product.iter_mut().zip(row).for_each(|(sum, entry)| *sum += weight * entry);
    }
    product
}

/// Each symbol's matrix, scaled to a largest entry of 1, and the logarithm of that scale.
fn symbol_matrices<const N: usize>(chain: &Chain) -> Vec<(Square<N>, f64)> {
    let states = chain.moves.len();
    let scaled = |matrix: Square<N>, ln_scale: f64| {
        let largest = matrix.iter().flatten().copied().fold(0.0, f64::max);
        // Without a floor, a long run could make the rest of the sample impossible.
        let entry = |i: usize, j: usize| {
            if i.max(j) < states { (matrix[i][j] / largest).max(1e-100) } else { 0.0 }
        };
        (
            std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j))),
            ln_scale + libm::log(largest),
        )
    };
    let of_bin = |bin: usize| {
        let entry = |i: usize, j: usize| {
            if i.max(j) < states { chain.moves[i][j] * chain.batches[j][bin] } else { 0.0 }
        };
        scaled(std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j))), 0.0)
    };
    let doubled = |(half, ln_scale): &(Square<N>, f64)| {
        Some(scaled(half.map(|row| times(&row, half)), 2.0 * ln_scale))
    };
    std::iter::successors(Some(of_bin(0)), doubled)
        .take(RUNS)
        .chain((0..chain.batches[0].len()).map(of_bin))
        .collect()
}

fn padded<const N: usize>(chain: &Chain, windows: &[&[u16]]) -> Expectation {
    let (states, matrices) = (chain.moves.len(), symbol_matrices::<N>(chain));
    let transposes: Vec<Square<N>> = matrices
        .iter()
        .map(|(matrix, _)| std::array::from_fn(|j| matrix.map(|row| row[j])))
        .collect();
    // The derivative of the log-likelihood by each entry of each symbol's matrix.
    let mut slopes = vec![[[0.0; N]; N]; matrices.len()];
    let (mut ln_likelihood, mut ends, mut forward) = (0.0, Vec::new(), Vec::new());
    let start: [f64; N] =
        std::array::from_fn(|i| if i < states { 1.0 / states as f64 } else { 0.0 });
    for window in windows {
        let (mut law, mut chance) = (start, 1.0);
        forward.clear();
        for &symbol in *window {
            let (matrix, ln_scale) = &matrices[usize::from(symbol)];
            let next = times(&law, matrix);
            let total: f64 = next.iter().sum();
            let inverse = total.recip();
            forward.push((law, inverse));
            law = next.map(|p| p * inverse);
            ln_likelihood += ln_scale;
            chance *= total;
            if !(1e-100..1e100).contains(&chance) {
                ln_likelihood += libm::log(std::mem::replace(&mut chance, 1.0));
            }
        }
        ln_likelihood += libm::log(chance);
        let mut later = [1.0; N];
        for (&symbol, (before, inverse)) in window.iter().zip(&forward).rev() {
            let after = later.map(|weight| weight * inverse);
            for (row, p) in slopes[usize::from(symbol)].iter_mut().zip(before) {
                row.iter_mut().zip(after).for_each(|(slope, weight)| *slope += p * weight);
            }
            later = times(&after, &transposes[usize::from(symbol)]);
        }
        ends.push([(0..states).map(|i| start[i] * later[i]).collect(), law[..states].to_vec()]);
    }
    Expectation { ln_likelihood, counts: count_moves(chain, &matrices, slopes), ends }
}

fn count_moves<const N: usize>(
    chain: &Chain,
    matrices: &[(Square<N>, f64)],
    slopes: Vec<Square<N>>,
) -> Chain {
    let states = chain.moves.len();
    let pairs = || (0..states).flat_map(|i| (0..states).map(move |j| (i, j)));
    // How often each symbol leads from state i to state j.
    let mut uses = slopes;
    for (uses, (matrix, _)) in uses.iter_mut().zip(matrices) {
        pairs().for_each(|(i, j)| uses[i][j] *= matrix[i][j]);
    }
    // A run from i to j is two half runs, which meet in some state k.
    for run in (1..RUNS).rev() {
        let (whole, half) = (uses[run], &matrices[run - 1].0);
        for (i, j) in pairs() {
            let total: f64 = (0..states).map(|k| half[i][k] * half[k][j]).sum();
            for k in 0..states {
                let through = whole[i][j] * (half[i][k] * half[k][j] / total);
                uses[run - 1][i][k] += through;
                uses[run - 1][k][j] += through;
            }
        }
    }
    let mut counts = Chain::zeros(states, chain.batches[0].len());
    for (bin, uses) in [(0, &uses[0])].into_iter().chain(uses[RUNS..].iter().enumerate()) {
        for (i, j) in pairs() {
            counts.moves[i][j] += uses[i][j];
            counts.batches[j][bin] += uses[i][j];
        }
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn likelihood_and_counts_equal_a_sum_over_all_paths() {
        let chain = Chain {
            moves: vec![vec![0.7, 0.2, 0.1], vec![0.1, 0.6, 0.3], vec![0.4, 0.1, 0.5]],
            batches: vec![vec![0.9, 0.1], vec![0.5, 0.5], vec![0.2, 0.8]],
        };
        let packet = RUNS as u16 + 1;
        let found = expectation(&chain, &[&[packet, 0, 2, packet, packet]]);

        let slots = [1, 0, 0, 0, 0, 0, 1, 1];
        let (mut total, mut counts) = (0.0, Chain::zeros(3, 2));
        for path in 0..3usize.pow(9) {
            let state = |slot: usize| path / 3usize.pow(slot as u32) % 3;
            let steps = || (0..8).map(|slot| (state(slot), state(slot + 1), slots[slot]));
            let chance = steps()
                .map(|(i, j, bin)| chain.moves[i][j] * chain.batches[j][bin])
                .product::<f64>()
                / 3.0;
            total += chance;
            for (i, j, bin) in steps() {
                counts.moves[i][j] += chance;
                counts.batches[j][bin] += chance;
            }
        }
        assert!((found.ln_likelihood - total.ln()).abs() < 1e-10);
        for (found, plain) in found.counts.rows().flatten().zip(counts.rows().flatten()) {
            assert!((found - plain / total).abs() < 1e-10);
        }
    }
}
