//! Many copies that seldom change state. The time to the next change is drawn at once, and until then
//! a slot is one lookup for each state that sends.
//!
//! A copy in state i stays with probability exp(-hazard(i)). So one exponential variable, from which
//! each copy in each slot takes its hazard, runs out at the next copy that moves.

use std::sync::{Arc, OnceLock};

use super::visits::Visits;
use super::walk::{Increment, Leg};
use crate::math::pmf::Pmf;
use crate::simulate::rare::chain::Cohort;
use crate::simulate::rare::draw::{Multinomial, Rng};
use crate::simulate::rare::kernel::{Kernel, Occupancy, Tilted};
use crate::simulate::rare::lookup::{LookupTable, NEGLIGIBLE};
use crate::simulate::sampling::exponential;

const MOST_STATES: usize = 12;
const MOST_COPIES: u32 = 10_000;
/// Of the packets of all copies in one state; it bounds the size of the tables.
const GREATEST_VARIANCE: f64 = 100.0;
const LARGEST_BATCH: u64 = 1000;
/// Moves a slot beyond which drawing them one by one is slower than [`Kernel::step`].
const MOST_MOVES: f64 = 2.0;

/// The packets of n copies that stay in one state, by n. The tables are built as they are needed.
struct StaySums(Vec<OnceLock<Box<(Pmf, LookupTable)>>>);

impl StaySums {
    fn new(batch: Pmf, copies: u32) -> Self {
        let sums = Self((0..=copies).map(|_| OnceLock::new()).collect());
        sums.0[1].get_or_init(|| Self::tabulate(batch));
        sums
    }

    fn tabulate(pmf: Pmf) -> Box<(Pmf, LookupTable)> {
        let table = LookupTable::new(pmf.iter().map(|(size, p)| (size as u32, p)));
        Box::new((pmf, table))
    }

    /// For at least one copy.
    #[inline]
    fn of(&self, copies: u32) -> &(Pmf, LookupTable) {
        self.0[copies as usize].get_or_init(|| {
            let (a, b) = (self.of(copies / 2), self.of(copies - copies / 2));
            Self::tabulate(a.0.convolve(&b.0).trimmed(NEGLIGIBLE))
        })
    }
}

/// For each state that sends while it stays, its sums. All kernels of one tilt share them.
pub(super) struct Stays(Vec<(usize, StaySums)>);

impl Stays {
    /// `None` unless the chains and batches are small.
    pub fn new(tilted: &Tilted, cohorts: &[Cohort]) -> Option<Arc<Self>> {
        let copies =
            cohorts.iter().flat_map(|own| std::iter::repeat_n(own.copies, own.chain.states));
        let mut sums = Vec::new();
        for (state, copies) in copies.enumerate() {
            let mut p = Vec::new();
            for (load, share) in tilted.stays(state) {
                for (size, q) in load.sizes() {
                    let size = (size <= LARGEST_BATCH).then_some(size as usize)?;
                    p.resize(p.len().max(size + 1), 0.0);
                    p[size] += share * q;
                }
            }
            let batch = Pmf { first: 0, p };
            let moment = |power| batch.iter().map(|(k, p)| (k as f64).powi(power) * p).sum::<f64>();
            let variance = f64::from(copies) * (moment(2) - moment(1) * moment(1));
            if state >= MOST_STATES || copies > MOST_COPIES || variance > GREATEST_VARIANCE {
                return None;
            }
            if batch.p.len() > 1 {
                sums.push((state, StaySums::new(batch, copies)));
            }
        }
        Some(Arc::new(Self(sums)))
    }
}

pub(super) struct Switching {
    stays: Arc<Stays>,
    /// For each state, its hazard and the law of the outcomes that leave it.
    states: Vec<(f64, Multinomial)>,
}

impl Switching {
    pub fn new(kernel: &Kernel, stays: &Arc<Stays>) -> Self {
        let state = |state: usize| {
            let leaves = || kernel.outcomes(state).filter(|own| own.1.to as usize != state);
            let leaving: f64 = leaves().map(|own| own.2).sum();
            // A state that is always left has an infinite hazard, which `suits` turns down.
            let hazard = -libm::log1p(-leaving.min(1.0));
            (hazard, Multinomial::new(leaves().map(|(index, _, p)| (index, p))))
        };
        Self { stays: stays.clone(), states: (0..kernel.ln_h.len()).map(state).collect() }
    }

    pub fn suits(&self, occupancy: &Occupancy) -> bool {
        self.states.iter().all(|state| state.0 < 5.0)
            && occupancy.total(|state| self.states[state].0) < MOST_MOVES
    }

    /// Runs a leg, and returns the moves.
    #[inline(never)]
    pub fn run<I: Increment>(
        &self,
        kernel: &Kernel,
        (occupancy, visits): (&mut Occupancy, &mut Visits),
        leg: &mut Leg<I>,
        rng: &mut Rng,
    ) -> usize {
        let (mut counts, mut visited) = ([0u32; MOST_STATES], [0u64; MOST_STATES]);
        occupancy.0.iter().for_each(|&(state, copies)| counts[state as usize] = copies);
        let (mut clock, mut moves, mut goes_on) = (exponential(rng), 0, true);
        let (end, states) = (leg.end, self.states.len().min(MOST_STATES));
        while goes_on {
            let hazard: f64 =
                self.states.iter().zip(&counts).map(|(own, n)| own.0 * f64::from(*n)).sum();
            let (quiet, first) = ((clock / hazard) as i64, leg.walk.slots);
            if quiet > 0 {
                leg.end = end.min(first.saturating_add(quiet));
                match &self.stays.0[..] {
                    [(state, sums)] if counts[*state] > 0 => {
                        leg.run_table::<0>(&sums.of(counts[*state]).1, rng)
                    }
                    _ => while leg.add_slot(self.packets_of(&counts, rng), rng) {},
                }
                leg.end = end;
                goes_on = leg.goes_on();
            }
            let slots = (leg.walk.slots - first) as u64 + u64::from(goes_on);
            (0..states).for_each(|state| visited[state] += slots * u64::from(counts[state]));
            if goes_on {
                clock = (clock - quiet as f64 * hazard).max(0.0);
                let packets =
                    self.slot_with_moves(kernel, &mut counts, (&mut clock, &mut moves), rng);
                goes_on = leg.add_slot(packets, rng);
            }
        }
        occupancy.0.clear();
        for state in 0..self.states.len() {
            occupancy.0.extend((counts[state] > 0).then_some((state as u32, counts[state])));
            visits.add(state, visited[state]);
        }
        moves
    }

    /// The packets of copies that all stay.
    #[inline(always)]
    fn packets_of(&self, counts: &[u32; MOST_STATES], rng: &mut Rng) -> u64 {
        let sending = self.stays.0.iter().filter(|(state, _)| counts[*state] > 0);
        sending.map(|(state, sums)| u64::from(sums.of(counts[*state]).1.draw(rng))).sum()
    }

    /// Runs the slot in which `clock` runs out, and returns its packets.
    #[inline(always)]
    fn slot_with_moves(
        &self,
        kernel: &Kernel,
        counts: &mut [u32; MOST_STATES],
        (clock, moves): (&mut f64, &mut usize),
        rng: &mut Rng,
    ) -> u64 {
        let (mut entered, mut packets) = ([0u32; MOST_STATES], 0);
        for ((hazard, leaving), count) in self.states.iter().zip(counts.iter_mut()) {
            let mut untried = *count;
            while *clock < f64::from(untried) * hazard {
                untried -= ((*clock / hazard) as u32 + 1).min(untried);
                let outcome = &kernel.tilted.outcomes[leaving.draw_one(rng)];
                outcome.load.emit(1, rng, &mut |_, size| packets += size);
                entered[outcome.to as usize] += 1;
                *count -= 1;
                *moves += 1;
                *clock = exponential(rng);
            }
            *clock -= f64::from(untried) * hazard;
        }
        packets += self.packets_of(counts, rng);
        counts.iter_mut().zip(entered).for_each(|(count, entered)| *count += entered);
        packets
    }
}
