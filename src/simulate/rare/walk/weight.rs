//! The weight of a path: its true probability over that under the whole mixture, which is the
//! balance heuristic of Veach and Guibas. Only the components that last as long as the path count.
//!
//! Within a block, the logarithm of each component's likelihood ratio is linear in a few counts, so
//! a path keeps those counts and all ratios are brought up to date together, now and then.

use super::Route;
use super::mixture::{Component, Mixture};
use crate::simulate::rare::chain::Cohort;
use crate::simulate::rare::kernel::{Crowd, Kernel};

/// A record's weight is taken once the walk has moved far enough to change it by this, in logarithm.
const STALENESS: f64 = 0.4;

/// For each cohort, a number for each state and component, with those of one state adjacent.
type Table = Vec<Vec<f64>>;

fn table(
    cohorts: &[Cohort],
    components: &[Component],
    entry: impl Fn(&Component, usize, usize) -> f64,
) -> Table {
    let entry = &entry;
    let of_state =
        |cohort, state| components.iter().map(move |component| entry(component, cohort, state));
    let of_cohort =
        |k: usize| (0..cohorts[k].chain.states).flat_map(|state| of_state(k, state)).collect();
    (0..cohorts.len()).map(of_cohort).collect()
}

pub(super) struct Block {
    /// The components that last through it.
    pub alive: usize,
    /// How far the walk may move from a record before its weight is taken.
    pub patience: i64,
    ln_h: Table,
    ln_growth: Table,
}

/// The coefficients of the counts.
pub(super) struct Ratios {
    ln_shares: Vec<f64>,
    eta: Vec<f64>,
    theta: Vec<f64>,
    starts: Table,
    /// The last stands for all the time after the finite horizons.
    blocks: Vec<Block>,
}

impl Ratios {
    pub fn new(mixture: &Mixture, cohorts: &[Cohort], route: Route) -> Self {
        let all = &mixture.components;
        let block = |block| {
            let alive = &all[..all.partition_point(|component| component.lifetime > block)];
            let slope = |own: &Component| if route == Route::Renewal { own.theta } else { own.eta };
            let of_kernels = |part: fn(&Kernel) -> &[f64]| {
                table(cohorts, alive, |own, cohort, state| part(&own.kernels(block)[cohort])[state])
            };
            Block {
                alive: alive.len(),
                patience: (STALENESS / alive.iter().map(slope).fold(0.0, f64::max)) as i64,
                ln_h: of_kernels(|kernel| &kernel.ln_h),
                ln_growth: of_kernels(|kernel| &kernel.ln_growth),
            }
        };
        Self {
            ln_shares: all.iter().map(|component| component.ln_share).collect(),
            eta: all.iter().map(|component| component.eta).collect(),
            theta: all.iter().map(|component| component.theta).collect(),
            starts: table(cohorts, all, |own, cohort, state| own.starts[cohort].ln_ratio[state]),
            blocks: (0..=mixture.ends.len()).map(block).collect(),
        }
    }

    pub fn block(&self, block: usize) -> &Block {
        &self.blocks[block.min(self.blocks.len() - 1)]
    }
}

/// What a cohort did since the ratios were last brought up to date.
struct Visits {
    /// For each state, the slots that copies began in it, and the change in their number.
    states: Vec<(i64, i64)>,
    touched: Vec<usize>,
}

impl Visits {
    #[inline]
    fn of(&mut self, state: u32) -> &mut (i64, i64) {
        let counts = &mut self.states[state as usize];
        if counts.0 == 0 {
            self.touched.push(state as usize);
        }
        counts
    }
}

pub(super) struct Ledger<'a> {
    ratios: &'a Ratios,
    /// For each component, ln of its share times its likelihood ratio.
    ln_terms: Vec<f64>,
    visits: Vec<Visits>,
    /// Slots of work drawn since the last update; each multiplies a ratio by exp(eta).
    pub work: i64,
    /// Packets that arrived less service times drawn; each multiplies a ratio by exp(theta).
    pub packets: i64,
}

/// Adds `times` one state's row of a table to `sums`.
#[inline]
fn add_row(sums: &mut [f64], times: i64, table: &[f64], state: usize) {
    if times != 0 {
        let row = &table[state * sums.len()..];
        sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += times as f64 * entry);
    }
}

impl<'a> Ledger<'a> {
    pub fn new(ratios: &'a Ratios) -> Self {
        let visits = |table: &Vec<f64>| Visits {
            states: vec![(0, 0); table.len() / ratios.eta.len()],
            touched: Vec::new(),
        };
        let visits = ratios.starts.iter().map(visits).collect();
        Self { ratios, ln_terms: Vec::new(), visits, work: 0, packets: 0 }
    }

    /// Begins a path whose copies were `first` at the end of the observed slot.
    pub fn open(&mut self, first: &[Crowd]) {
        self.ln_terms.clone_from(&self.ratios.ln_shares);
        for (table, crowd) in self.ratios.starts.iter().zip(first) {
            for &(state, copies) in &crowd.0 {
                add_row(&mut self.ln_terms, copies.into(), table, state as usize);
            }
        }
    }

    /// Notes the states in which a slot begins. `is_first` tells that an update came just before.
    #[inline]
    pub fn begin_slot(&mut self, crowds: &[Crowd], is_first: bool) {
        for (visits, crowd) in self.visits.iter_mut().zip(crowds) {
            for &(state, copies) in &crowd.0 {
                let (slots, change) = visits.of(state);
                *slots += i64::from(copies);
                *change -= if is_first { i64::from(copies) } else { 0 };
            }
        }
    }

    /// Adds the slots since the last update, which all lie in `block` and have led to `crowds`.
    pub fn update(&mut self, block: usize, crowds: &[Crowd]) {
        let (block, sums) = (self.ratios.block(block), &mut self.ln_terms);
        sums.truncate(block.alive);
        add_row(sums, std::mem::take(&mut self.work), &self.ratios.eta, 0);
        add_row(sums, std::mem::take(&mut self.packets), &self.ratios.theta, 0);
        for (cohort, (visits, crowd)) in self.visits.iter_mut().zip(crowds).enumerate() {
            crowd.0.iter().for_each(|&(state, copies)| visits.of(state).1 += i64::from(copies));
            for state in visits.touched.drain(..) {
                let (slots, change) = std::mem::take(&mut visits.states[state]);
                add_row(sums, change, &block.ln_h[cohort], state);
                add_row(sums, -slots, &block.ln_growth[cohort], state);
            }
        }
    }

    /// The endless component, which is the first, has had an even chance to stop.
    pub fn halve_endless(&mut self) {
        self.ln_terms[0] -= std::f64::consts::LN_2;
    }

    pub fn weight(&self) -> f64 {
        let larger = |a: f64, b: f64| if b > a { b } else { a };
        let top = in_lanes(&self.ln_terms, f64::NEG_INFINITY, larger, |term| term);
        libm::exp(-top)
            / in_lanes(
                &self.ln_terms,
                0.0,
                |a, b| a + b,
                |term| small_exp(larger(-32.0, term - top)),
            )
    }
}

/// A fold in eight fixed lanes, which the compiler can keep in vectors without changing a bit.
#[inline]
fn in_lanes(
    terms: &[f64],
    start: f64,
    join: impl Fn(f64, f64) -> f64,
    of: impl Fn(f64) -> f64,
) -> f64 {
    let (chunks, rest) = terms.as_chunks::<8>();
    let mut lanes = [start; 8];
    for chunk in chunks {
        lanes = std::array::from_fn(|k| join(lanes[k], of(chunk[k])));
    }
    lanes.into_iter().chain(rest.iter().map(|term| of(*term))).fold(start, join)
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
