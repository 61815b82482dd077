//! On periods and trains: spans of slots, with work only where one begins or ends.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

use super::block::{BLOCK, Counts};
use super::markov::{Markov, MarkovState};
use crate::model::{Distribution, OnOff, Train};
use crate::simulate::kernels::InstructionSet;
use crate::simulate::kernels::prefix::{accumulate, nonzero};
use crate::simulate::sampling::{Draws, Sampler, Sums, exponential};

const SLOTS: u64 = BLOCK as u64;
/// The most trains under way, each of which takes memory.
pub(super) const MOST_TRAINS: usize = 1 << 24;

/// The spans that began before the present block and have not ended.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Spans {
    /// The first slot of the present block.
    now: u64,
    /// The slot after each span's last.
    ends: BinaryHeap<Reverse<u64>>,
}

impl Spans {
    /// Writes into `steps`, which is zero, how the number of earlier spans changes from slot to slot.
    fn open_block(&mut self, steps: &mut Counts) {
        steps[0] = self.ends.len() as u32;
        while let Some(&Reverse(end)) = self.ends.peek().filter(|end| end.0 < self.now + SLOTS) {
            let step = &mut steps[(end - self.now) as usize];
            *step = step.wrapping_sub(1);
            self.ends.pop();
        }
    }

    #[inline(always)]
    fn add(&mut self, steps: &mut Counts, slot: u64, length: u64) {
        steps[slot as usize] = steps[slot as usize].wrapping_add(1);
        match steps.get_mut((slot + length) as usize) {
            Some(step) => *step = step.wrapping_sub(1),
            None => self.ends.push(Reverse(self.now + slot + length)),
        }
    }

    /// Turns the steps into the number of spans that cover each slot.
    fn close_block(&mut self, set: InstructionSet, steps: &mut Counts) {
        accumulate(set, 0, steps);
        self.now += SLOTS;
    }
}

pub struct OnOffs {
    copies: u64,
    activity: f64,
    /// On, then off.
    periods: [Sampler; 2],
    residuals: [Sampler; 2],
    /// `None` for one packet in each on slot.
    batch: Option<Sums>,
    pub cost: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OnOffsState {
    spans: Spans,
    /// When each copy next turns on.
    onsets: BinaryHeap<Reverse<u64>>,
}

impl OnOffs {
    pub fn new(source: &OnOff, copies: u64) -> Self {
        let batch =
            (source.batch.as_constant() != Some(1)).then(|| Sums::new(&source.batch, copies, 1));
        Self {
            copies,
            activity: source.activity(),
            periods: [&source.on, &source.off].map(Sampler::new),
            residuals: [&source.on, &source.off].map(Sampler::residual),
            cost: if batch.is_some() { 3.0 } else { 0.4 }
                + 12.0 * copies as f64 / (source.on.mean() + source.off.mean()),
            batch,
        }
    }

    pub fn start(&self, random: &mut (impl Rng + Clone)) -> OnOffsState {
        let mut spans = Spans::default();
        let onset = |_| {
            if !random.random_bool(self.activity) {
                return Reverse(self.residuals[1].draw(random));
            }
            let end = self.residuals[0].draw(random);
            spans.ends.push(Reverse(end));
            Reverse(end + self.periods[1].draw(random))
        };
        OnOffsState { onsets: (0..self.copies).map(onset).collect(), spans }
    }

    pub fn fill(&self, state: &mut OnOffsState, draws: &mut Draws, counts: &mut Counts) {
        let OnOffsState { spans, onsets } = state;
        let mut random = draws.single().clone();
        spans.open_block(counts);
        while let Some(mut onset) = onsets.peek_mut().filter(|onset| onset.0 < spans.now + SLOTS) {
            let mut slot = onset.0 - spans.now;
            while slot < SLOTS {
                let on = self.periods[0].draw(&mut random);
                spans.add(counts, slot, on);
                slot += on + self.periods[1].draw(&mut random);
            }
            onset.0 = spans.now + slot;
        }
        spans.close_block(draws.set, counts);
        *draws.single() = random;
        if let Some(batch) = &self.batch {
            for count in counts {
                let packets = batch.draw(std::mem::take(count).into(), draws);
                draws.add(count, packets);
            }
        }
    }
}

/// How the trains that are under way at the start are found.
///
/// The source runs for `slots` beforehand. Trains older than that are placed as a Poisson process. For
/// all but very long trains there are none; for Poisson starts the placement is exact.
pub(super) struct Prehistory {
    pub slots: u64,
    /// The mean number of trains under way.
    under_way: f64,
    residual: Sampler,
}

impl Prehistory {
    pub fn new(train: &Train, copies: u64) -> Self {
        let length: &Distribution = &train.length;
        let longest =
            length.table(1e-18, 1 << 16).map_or(1 << 16, |table| table.end().min(1 << 16));
        Self {
            slots: longest.next_multiple_of(SLOTS),
            under_way: train.rate() * length.mean() * copies as f64,
            residual: Sampler::residual(length),
        }
    }

    /// The remaining lengths of the trains under way when the prehistory begins.
    pub fn older_trains(&self, random: &mut (impl Rng + Clone)) -> Vec<u64> {
        let mut lengths = Vec::new();
        let mut clock = exponential(random);
        while clock < self.under_way {
            // The residual counts the slot before the first.
            lengths.extend(Some(self.residual.draw(random) - 1).filter(|left| *left > 0));
            clock += exponential(random);
        }
        lengths
    }
}

pub struct Trains {
    starts: Markov,
    length: Sampler,
    prehistory: Prehistory,
    pub cost: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TrainsState {
    spans: Spans,
    starts: MarkovState,
}

impl Trains {
    pub fn new(train: &Train, copies: u64, takes_strides: bool) -> Option<Self> {
        let starts = Markov::new(&train.starts, copies, takes_strides)?;
        let cost = starts.cost() + 1.0 + 4.0 * train.rate() * copies as f64;
        Some(Self {
            starts,
            length: Sampler::new(&train.length),
            prehistory: Prehistory::new(train, copies),
            cost,
        })
    }

    pub fn start(&self, draws: &mut Draws) -> TrainsState {
        let ends = self.prehistory.older_trains(draws.single()).into_iter().map(Reverse).collect();
        let mut state =
            TrainsState { spans: Spans { now: 0, ends }, starts: self.starts.start(draws) };
        while state.spans.now < self.prehistory.slots {
            self.fill(&mut state, draws, &mut [0; BLOCK]);
        }
        state
    }

    pub fn fill(&self, state: &mut TrainsState, draws: &mut Draws, counts: &mut Counts) {
        let mut starts = [[0; BLOCK]];
        self.starts.fill(&mut state.starts, draws, &mut starts, &mut Vec::new());
        let mut busy = [0; BLOCK];
        let listed = nonzero(draws.set, &starts[0], &mut busy);
        let mut random = draws.single().clone();
        state.spans.open_block(counts);
        for &slot in &busy[..listed] {
            let starts = starts[0][usize::from(slot)] as usize;
            if state.spans.ends.len() + starts > MOST_TRAINS {
                draws.overflowed = true;
                break;
            }
            (0..starts)
                .for_each(|_| state.spans.add(counts, slot.into(), self.length.draw(&mut random)));
        }
        state.spans.close_block(draws.set, counts);
        *draws.single() = random;
    }
}
