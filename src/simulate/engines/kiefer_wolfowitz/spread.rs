//! Counters for small values.

/// Each value has four counters, used in turn, so that a value that repeats need not wait for itself.
#[derive(Clone)]
pub struct Spread<const VALUES: usize>([[u64; 4]; VALUES]);

impl<const VALUES: usize> Spread<VALUES> {
    pub const fn new() -> Self {
        Self([[0; 4]; VALUES])
    }

    /// Counts `value`, or hands it to `large`.
    #[inline(always)]
    pub fn record(&mut self, turn: usize, value: u64, large: impl FnOnce(u64)) {
        match self.0.get_mut(value as usize) {
            Some(ways) => ways[turn % 4] += 1,
            None => large(value),
        }
    }

    /// Hands out each value that occurred with its count, and clears the counters.
    pub fn drain(&mut self, mut each: impl FnMut(u64, u64)) {
        for (value, ways) in (0..).zip(&mut self.0).filter(|(_, ways)| **ways != [0; 4]) {
            each(value, std::mem::take(ways).iter().sum());
        }
    }
}
