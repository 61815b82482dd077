//! The traces, and the random sources beside them, as blocks.

use std::iter::Peekable;
use std::ops::Range;

use crate::Error;
use crate::model::{Model, Process, Record, Records, Source};
use crate::simulate::arrivals::{Arrivals, ArrivalsState, BLOCK, Block, Generators};
use crate::simulate::kernels::InstructionSet;

pub(super) struct Inputs {
    /// Each with its class, and the longest service of a packet that does not bring its own.
    traces: Vec<(Reader, usize, u64)>,
    /// The trace of the working servers.
    working: Option<Reader>,
    servers: u32,
    random: Option<RandomSources>,
    /// From this slot on, even one server has sent all that the traces have brought so far.
    pub empty_from: u64,
}

struct Reader(Peekable<Records>);

/// These come in whole blocks, which are handed on in pieces.
struct RandomSources {
    arrivals: Arrivals,
    state: ArrivalsState,
    set: InstructionSet,
    block: Block,
    /// The classes of each source.
    sources: Vec<Range<usize>>,
}

impl Reader {
    /// `None` for a source that is not a trace.
    fn of(source: &Source) -> Result<Option<Self>, Error> {
        let Process::Trace(trace) = &source.process else { return Ok(None) };
        Ok(Some(Self(trace.recording.replay()?.peekable())))
    }

    /// Hands out the records of the slots before `end`.
    fn read(&mut self, end: u64, mut each: impl FnMut(Record)) -> Result<(), Error> {
        let mut last = None;
        while let Some(record) =
            self.0.next_if(|record| !record.as_ref().is_ok_and(|record| record.slot >= end))
        {
            let record = record?;
            last = Some(record.slot);
            each(record);
        }
        if self.0.peek().is_none() && last != Some(end - 1) {
            return Err(Error::refused(
                "a trace changed while it was being read",
                "work on a copy of a file that is still being written",
            ));
        }
        Ok(())
    }
}

impl Inputs {
    pub fn new(model: &Model, seed: u64, set: InstructionSet) -> Result<Self, Error> {
        let mut traces = Vec::new();
        for (source, classes) in model.sources() {
            let longest = model.classes()[classes.start].service.max().unwrap_or(u64::MAX);
            traces.extend(Reader::of(source)?.map(|reader| (reader, classes.start, longest)));
        }
        let random = (model.processes().count() > model.traces().count()).then(|| {
            let arrivals = Arrivals::new(model, Generators::Fastest);
            RandomSources {
                state: arrivals.start(set, seed, 0),
                arrivals,
                set,
                block: Block::new(model),
                sources: model.sources().map(|(_, classes)| classes).collect(),
            }
        });
        let working = model.buffer().available.as_ref().map(Reader::of).transpose()?.flatten();
        Ok(Self { traces, working, servers: model.buffer().servers as u32, random, empty_from: 0 })
    }

    pub fn has_random_sources(&self) -> bool {
        self.random.is_some()
    }

    /// The slot of the next record. At a fault it is 0, so that [`fill`](Self::fill) gets to report that.
    pub fn next_slot(&mut self) -> u64 {
        let next = |(reader, ..): &mut (Reader, _, _)| match reader.0.peek() {
            Some(Ok(record)) => record.slot,
            _ => 0,
        };
        self.traces.iter_mut().map(next).min().unwrap_or(0)
    }

    /// Puts the slots from `first` on at the start of `block`. They do not cross a multiple of `BLOCK`.
    pub fn fill(&mut self, block: &mut Block, first: u64, slots: usize) -> Result<(), Error> {
        if let Some(random) = &mut self.random {
            random.fill(block, (first % BLOCK as u64) as usize, slots)?;
        }
        let end = first + slots as u64;
        for (reader, class, longest_service) in &mut self.traces {
            let (counts, services) = (&mut block.counts[*class], &mut block.services[*class]);
            counts[..slots].fill(0);
            services.clear();
            reader.read(end, |Record { slot, packets, service }| {
                counts[(slot - first) as usize] += packets as u32;
                services.extend(service);
                let work = packets.saturating_mul(service.unwrap_or(*longest_service));
                self.empty_from = self.empty_from.max(slot + 1).saturating_add(work);
            })?;
        }
        if let Some((reader, working)) = self.working.as_mut().zip(block.working.as_mut()) {
            working[..slots].fill(0);
            reader.read(end, |Record { slot, packets, .. }| {
                let count = &mut working[(slot - first) as usize];
                *count = packets.saturating_add((*count).into()).min(self.servers.into()) as u32;
            })?;
        }
        Ok(())
    }

    /// A block without arrivals. Random servers go on as before; those of a trace all work once it has ended.
    pub fn fill_after_the_end(&mut self, block: &mut Block) -> Result<(), Error> {
        match (&mut self.random, &mut block.working) {
            (_, Some(working)) if self.working.is_some() => working.fill(self.servers),
            (Some(random), Some(_)) => random.fill(block, 0, BLOCK)?,
            _ => {}
        }
        block.counts.as_flattened_mut().fill(0);
        Ok(())
    }
}

impl RandomSources {
    /// Puts the slots from `offset` on of the present block at the start of `block`.
    fn fill(&mut self, block: &mut Block, offset: usize, slots: usize) -> Result<(), Error> {
        if offset == 0 {
            self.arrivals.fill(self.set, &mut self.state, &mut self.block)?;
        }
        let own = block.counts.iter_mut().chain(block.working.as_deref_mut());
        for (counts, drawn) in
            own.zip(self.block.counts.iter().chain(self.block.working.as_deref()))
        {
            counts[..slots].copy_from_slice(&drawn[offset..][..slots]);
        }
        let marks = block.marks.iter_mut().zip(&mut self.block.marks);
        for (classes, (marks, drawn)) in self.sources.iter().zip(marks) {
            let counts = block.counts[classes.clone()].iter().flat_map(|counts| &counts[..slots]);
            let packets: usize = counts.map(|&count| count as usize).sum();
            *marks = drawn.drain(..packets.min(drawn.len())).collect();
        }
        Ok(())
    }
}
