//! The weight of a path: its true probability over that under the whole mixture, which is the
//! balance heuristic of Veach and Guibas. Only the components that last as long as the path count.
//!
//! Within a block, the logarithm of each component's likelihood ratio is linear in a few counts, so
//! a path keeps those counts and all ratios are brought up to date together, when a weight is needed.

use super::family::Component;
use super::mixture::Mixture;
use super::visits::Visits;
use crate::simulate::rare::kernel::{Kernel, Occupancy};

/// A number for each state and component, with those of one state adjacent.
fn table(components: &[Component], entries: impl Fn(&Component) -> &[f64]) -> Vec<f64> {
    let (states, entries) = (entries(&components[0]).len(), &entries);
    (0..states).flat_map(|state| components.iter().map(move |own| entries(own)[state])).collect()
}

struct Block {
    /// The components that last through it.
    alive: usize,
    ln_h: Vec<f64>,
    ln_growth: Vec<f64>,
}

/// The coefficients of the counts.
pub(super) struct Coefficients {
    ln_shares: Vec<f64>,
    eta: Vec<f64>,
    theta: Vec<f64>,
    starts: Vec<f64>,
    /// The last stands for all the time after the finite horizons.
    blocks: Vec<Block>,
}

impl Coefficients {
    pub fn new(mixture: &Mixture) -> Self {
        let all = &mixture.components;
        let block = |block| {
            let alive = &all[..all.partition_point(|component| component.lifetime > block)];
            let of_kernels =
                |part: fn(&Kernel) -> &[f64]| table(alive, |own| part(&own.sampler(block).kernel));
            Block {
                alive: alive.len(),
                ln_h: of_kernels(|kernel| &kernel.ln_h),
                ln_growth: of_kernels(|kernel| &kernel.ln_growth),
            }
        };
        Self {
            ln_shares: all.iter().map(|component| component.ln_share).collect(),
            eta: all.iter().map(|component| component.eta).collect(),
            theta: all.iter().map(|component| component.theta).collect(),
            starts: table(all, |own| &own.ln_start_ratio),
            blocks: (0..=mixture.ends.len()).map(block).collect(),
        }
    }

    fn block(&self, block: usize) -> &Block {
        &self.blocks[block.min(self.blocks.len() - 1)]
    }

    /// The components that last through `block`.
    pub fn alive(&self, block: usize) -> usize {
        self.block(block).alive
    }
}

/// What a path has drawn under the tilt.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Drawn {
    /// Slots of work; each multiplies a ratio by exp(eta).
    pub work: i64,
    /// Packets less service times; each multiplies a ratio by exp(theta).
    pub packets: i64,
}

/// The likelihood ratios of one path under all components.
pub(super) struct Likelihoods<'a> {
    coefficients: &'a Coefficients,
    /// For each component, ln of its share times its likelihood ratio.
    ln_terms: Vec<f64>,
    pub visits: Visits,
    /// As they were at the last update.
    occupancy: Occupancy,
    drawn: Drawn,
}

/// Adds `times` one state's row of a table to `sums`.
#[inline]
fn add_row(sums: &mut [f64], times: f64, table: &[f64], state: usize) {
    let row = &table[state * sums.len()..];
    sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += times * entry);
}

#[inline]
fn add_rows(sums: &mut [f64], sign: f64, table: &[f64], occupancy: &Occupancy) {
    for &(state, copies) in &occupancy.0 {
        add_row(sums, sign * f64::from(copies), table, state as usize);
    }
}

impl<'a> Likelihoods<'a> {
    pub fn new(coefficients: &'a Coefficients) -> Self {
        let states = coefficients.starts.len() / coefficients.eta.len();
        Self {
            coefficients,
            ln_terms: Vec::new(),
            visits: Visits::new(states),
            occupancy: Occupancy::default(),
            drawn: Drawn::default(),
        }
    }

    /// Begins a path whose copies were `first` at the end of the observed slot.
    pub fn open(&mut self, first: &Occupancy) {
        self.ln_terms.clone_from(&self.coefficients.ln_shares);
        add_rows(&mut self.ln_terms, 1.0, &self.coefficients.starts, first);
        self.occupancy.clone_from(first);
        self.drawn = Drawn::default();
    }

    /// Adds the slots since the last update, which all lie in `block` and have led to `occupancy`.
    pub fn update(&mut self, block: usize, occupancy: &Occupancy, drawn: Drawn) {
        let (block, sums) = (self.coefficients.block(block), &mut self.ln_terms);
        sums.truncate(block.alive);
        add_row(sums, (drawn.work - self.drawn.work) as f64, &self.coefficients.eta, 0);
        add_row(sums, (drawn.packets - self.drawn.packets) as f64, &self.coefficients.theta, 0);
        add_rows(sums, 1.0, &block.ln_h, occupancy);
        add_rows(sums, -1.0, &block.ln_h, &self.occupancy);
        for (state, slots) in self.visits.drain() {
            add_row(sums, -(slots as f64), &block.ln_growth, state);
        }
        self.occupancy.clone_from(occupancy);
        self.drawn = drawn;
    }

    /// Divides the ratio of the endless component, which is the first, by exp(`ln_factor`).
    pub fn divide_endless(&mut self, ln_factor: f64) {
        self.ln_terms[0] -= ln_factor;
    }

    pub fn weight(&self) -> f64 {
        let top = self.ln_terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if self.ln_terms.len() == 1 {
            return libm::exp(-top);
        }
        let terms = self.ln_terms.iter().map(|term| small_exp((term - top).max(-32.0)));
        libm::exp(-top) / terms.sum::<f64>()
    }
}

/// exp(x) for x from -32 to 0, within 1e-10 absolutely, and without a branch.
#[inline]
fn small_exp(x: f64) -> f64 {
    let y = x / 128.0;
    let root = 1.0 + y * (1.0 + y * (0.5 + y * (1.0 / 6.0 + y * (1.0 / 24.0 + y * (1.0 / 120.0)))));
    (0..7).fold(root, |power, _| power * power)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_quick_exponential_is_as_close_as_it_says() {
        for x in (0..=3200).map(|k| -f64::from(k) / 100.0) {
            assert!((super::small_exp(x) - x.exp()).abs() < 1e-10, "{x}");
        }
    }
}
