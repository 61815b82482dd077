//! The system as it follows a trace.

use super::inputs::Inputs;
use crate::Error;
use crate::model::{Feature, Measure, Model};
use crate::simulate::arrivals::{BLOCK, Block};
use crate::simulate::engines::{self, AnyEngine, EngineState, Input, Scratch};
use crate::simulate::experiment::stream;
use crate::simulate::kernels::InstructionSet;
use crate::simulate::tally::{Histograms, Tally};

/// Up to so many slots and packets, the reference engine runs. The fast ones count some things a slot early,
/// which only a short trace would show.
const PLAIN_WORK: f64 = 1e6;
/// With fewer packets in a slot than this the reference engine runs too, because idle slots can then be skipped.
const SPARSE_RATE: f64 = 1e-3;
/// Between skips, at least so many slots are served at once.
const LEAST_PIECE: u64 = 64;
/// The packets that a trace leaves behind may take this many slots to clear, or as many as it has.
const DRAIN_SLOTS: u64 = 30_000_000;

pub(super) struct Path {
    pub engine: Box<dyn AnyEngine>,
    /// Slots done.
    pub now: u64,
    pub tally: Tally,
    state: EngineState,
    scratch: Scratch,
    set: InstructionSet,
    inputs: Inputs,
    block: Block,
    /// Whether idle slots can be counted without being served.
    skips_idle: bool,
}

impl Path {
    pub fn new(
        model: &Model,
        measure: &Measure,
        seed: u64,
        set: InstructionSet,
        slots: u64,
    ) -> Result<Self, Error> {
        let inputs = Inputs::new(model, seed, set)?;
        // The time by which the system is empty is known only if the servers always work.
        let can_skip = !inputs.has_random_sources()
            && !model.features().contains_any(&[Feature::VaryingServers, Feature::Channel]);
        let is_plain = model.traces().any(|trace| trace.has_sizes)
            || (can_skip && model.arrival_rate() < SPARSE_RATE)
            || slots as f64 * (1.0 + model.arrival_rate()) <= PLAIN_WORK;
        let engine = engines::choose(model, measure, is_plain)?;
        Ok(Self {
            now: 0,
            tally: Tally::new(model, measure),
            state: engine.start(stream(seed, 0, 0)),
            scratch: engine.scratch(),
            engine,
            set,
            inputs,
            block: Block::new(model),
            skips_idle: is_plain && can_skip,
        })
    }

    /// Runs until slot `end`, and brings the tally up to date.
    pub fn run(&mut self, end: u64, stop: &dyn Fn() -> bool) -> Result<(), Error> {
        while self.now < end && !stop() {
            let now = self.now;
            let mut until = end.min((now + 1).next_multiple_of(BLOCK as u64));
            if self.skips_idle {
                let next = self.inputs.next_slot().min(end);
                if self.inputs.empty_from <= now && now < next {
                    self.skip(next - now);
                    continue;
                }
                until = until.min(self.inputs.empty_from.max(now + LEAST_PIECE));
            }
            let slots = (until - now) as usize;
            self.inputs.fill(&mut self.block, now, slots)?;
            let input = Input { set: self.set, now, block: &self.block, slots };
            self.engine.serve(&mut self.state, &mut self.scratch, &mut self.tally, input)?;
            self.now = until;
        }
        self.engine.flush(&mut self.scratch, &mut self.tally);
        Ok(())
    }

    /// Counts slots in which the buffer is empty and nothing arrives.
    fn skip(&mut self, slots: u64) {
        for Histograms { arrivals, system, queue, loss, .. } in self.tally.groups() {
            [arrivals, system, queue, loss].into_iter().for_each(|metric| metric.add(0, slots));
        }
        self.tally.overall().work.add(0, slots);
        self.now += slots;
    }

    /// The tally, with the outcomes of the packets that are still inside at the end.
    pub fn drained(&mut self, stop: &dyn Fn() -> bool) -> Result<Tally, Error> {
        let (mut state, mut later, mut now) = (self.state.clone(), self.tally.clone(), self.now);
        let most = self.now.max(DRAIN_SLOTS);
        let has_untallied = |state: &EngineState, now| {
            let mut any = false;
            self.engine.untallied(state, now, &mut |_, _| any = true);
            any
        };
        while has_untallied(&state, now) && !stop() {
            if now - self.now > most {
                return Err(Error::refused(
                    format!(
                        "the queue that the trace leaves takes more than {most} slots to clear"
                    ),
                    "lower the load or the `capacity`, and check that `link_rate` is in bits a second",
                ));
            }
            self.inputs.fill_after_the_end(&mut self.block)?;
            let input = Input { set: self.set, now, block: &self.block, slots: BLOCK };
            self.engine.serve(&mut state, &mut self.scratch, &mut later, input)?;
            now += BLOCK as u64;
        }
        self.engine.flush(&mut self.scratch, &mut later);
        let mut tally = self.tally.clone();
        for (class, later) in tally.classes.iter_mut().zip(later.classes) {
            (class.wait, class.delay, class.abandoned) = (later.wait, later.delay, later.abandoned);
        }
        Ok(tally)
    }
}
