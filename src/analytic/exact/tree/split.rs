//! The multinomial split of a collision, as one binomial draw for each branch but the last.

use crate::math::TINY;

/// A branch takes each packet that the earlier branches left with probability `takes`.
pub struct Branch {
    pub takes: f64,
    pub leaves: f64,
    binomials: Vec<Vec<f64>>,
}

impl Branch {
    /// All branches but the last, which takes what is left, for collisions of up to `largest` packets.
    pub fn all(split: &[f64], largest: usize) -> Vec<Self> {
        let branch = |j: usize| {
            let later: f64 = split[j + 1..].iter().sum();
            let (takes, leaves) = (split[j] / (split[j] + later), later / (split[j] + later));
            let next = |row: &Vec<f64>| {
                let padded = [&[0.0], &row[..], &[0.0]].concat();
                let entries = padded.windows(2).map(|pair| takes * pair[0] + leaves * pair[1]);
                Some(entries.map(|p| if p < TINY { 0.0 } else { p }).collect())
            };
            let binomials = std::iter::successors(Some(vec![1.0]), next).take(largest + 1);
            Self { takes, leaves, binomials: binomials.collect() }
        };
        (0..split.len() - 1).map(branch).collect()
    }

    /// The probabilities that it takes 0 to `packets` of so many packets.
    pub fn binomial(&self, packets: usize) -> &[f64] {
        &self.binomials[packets]
    }
}
