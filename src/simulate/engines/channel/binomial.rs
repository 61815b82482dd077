//! Binomial draws with one probability and any number of trials, in integers.

use rand::Rng;

/// Fewer trials than this are drawn by inversion.
const TABULATED: usize = 8;

pub(super) struct Binomial {
    /// The probability, in units of 2^-64.
    threshold: u64,
    /// For each number of trials, P(at most k successes) in units of 2^-63.
    cumulative: [[u64; TABULATED]; TABULATED],
}

impl Binomial {
    pub fn new(p: f64) -> Self {
        let mut cumulative = [[1 << 63; TABULATED]; TABULATED];
        let mut law = [0.0; TABULATED];
        law[0] = 1.0;
        for (trials, row) in cumulative.iter_mut().enumerate().skip(1) {
            law = std::array::from_fn(|k| {
                law[k] * (1.0 - p) + if k > 0 { law[k - 1] * p } else { 0.0 }
            });
            for (k, entry) in row[..trials].iter_mut().enumerate() {
                *entry = (law[..=k].iter().sum::<f64>() * (1u64 << 63) as f64) as u64;
            }
        }
        Self { threshold: (p * (1u128 << 64) as f64) as u64, cumulative }
    }

    #[inline(always)]
    pub fn draw(&self, trials: u32, random: &mut impl Rng) -> u32 {
        match self.cumulative.get(trials as usize) {
            Some(row) => {
                let uniform = random.next_u64() >> 1;
                row.iter().map(|&edge| u32::from(uniform >= edge)).sum()
            }
            None => self.by_digits(trials, random),
        }
    }

    /// Compares the uniform numbers of all trials with the probability, one binary digit at a time. Each
    /// digit decides half of those that are left, so a draw takes about `trials` / 32 words.
    fn by_digits(&self, trials: u32, random: &mut impl Rng) -> u32 {
        let (mut undecided, mut successes, mut digits) = (trials, 0, self.threshold);
        while undecided > 0 && digits > 0 {
            let words = (0..undecided).step_by(64).map(|done| (undecided - done).min(64));
            let zeros: u32 =
                words.map(|bits| (random.next_u64() >> (64 - bits)).count_ones()).sum();
            if digits >> 63 == 1 {
                successes += zeros;
                undecided -= zeros;
            } else {
                undecided = zeros;
            }
            digits <<= 1;
        }
        successes
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::model::Distribution;

    /// By the Dvoretzky-Kiefer-Wolfowitz inequality, a right sampler fails for one seed in 1e5.
    #[test]
    fn draws_follow_the_binomial_law() {
        const DRAWS: usize = 20_000;
        let mut random = rand_pcg::Pcg64Dxsm::seed_from_u64(1);
        for p in [0.5, 1.0 / 3.0, 0.03, 0.9] {
            for trials in [0, 1, 2, 7, 8, 64, 65, 300] {
                let (binomial, mut counts) = (Binomial::new(p), vec![0; trials as usize + 1]);
                (0..DRAWS).for_each(|_| counts[binomial.draw(trials, &mut random) as usize] += 1);
                let mut above = DRAWS;
                let tail = Distribution::binomial(trials.into(), p).unwrap().ccdf(counts.len());
                for (count, expected) in counts.iter().zip(tail) {
                    above -= count;
                    let error = (above as f64 / DRAWS as f64 - expected).abs();
                    assert!(error < 0.02, "{trials} trials at {p}: {error}");
                }
            }
        }
    }
}
