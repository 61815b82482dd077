//! FCFS with any classes, servers and service times, in passes that hardly branch.
//!
//! Under FCFS a packet's start is known when it arrives: it is the time at which the first server comes
//! free (Kiefer and Wolfowitz). So a stretch of slots is done in three passes: list its packets in
//! order, give each its start and end, and add those up to the contents of each slot.

mod contents;
mod listing;
mod servers;

use std::ops::Range;

use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use super::{MOST_PACKETS, too_many_packets};
use crate::Error;
use crate::model::{Measure, Metric, Model, Order};
use crate::simulate::arrivals::{BLOCK, Block};
use crate::simulate::kernels::xoshiro::Xoshiro;
use crate::simulate::sampling::Sampler;
use crate::simulate::tally::Tally;
use contents::Ledger;
use listing::Listing;
use servers::Servers;

pub(crate) struct Packets {
    servers: u64,
    capacity: usize,
    /// The classes of each source.
    sources: Vec<Range<usize>>,
    is_shuffled: bool,
    services: Vec<Sampler>,
    /// The service time, if it is the same for every packet.
    constant: Option<u64>,
    wants: Wants,
}

/// The metrics that cost a pass of their own.
struct Wants {
    work: bool,
    class_contents: bool,
    at_arrival: bool,
    gaps: bool,
}

/// An accepted packet, in service from slot `start` to the slot before `end`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Stay {
    start: u64,
    end: u64,
    class: u8,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct State {
    /// The packets that have not left, in the order in which they came.
    inside: Vec<Stay>,
    servers: Servers,
    /// For each class, then for all.
    last_departure: Vec<Option<u64>>,
    random: Xoshiro,
}

pub(crate) struct Scratch {
    listing: Listing,
    ledger: Ledger,
}

impl Packets {
    pub fn new(model: &Model, measure: &Measure) -> Self {
        let wants = |metric| measure.wants(metric, model);
        Self {
            servers: model.buffer().servers,
            capacity: model
                .buffer()
                .capacity
                .and_then(|capacity| capacity.try_into().ok())
                .unwrap_or(usize::MAX),
            sources: model.sources().map(|(_, classes)| classes).collect(),
            is_shuffled: model.buffer().order == Order::Ao && model.classes().len() > 1,
            services: model.classes().iter().map(|class| Sampler::new(&class.service)).collect(),
            constant: model.constant_service(),
            wants: Wants {
                work: wants(Metric::UnfinishedWork),
                class_contents: model.classes().len() > 1
                    && (wants(Metric::SystemContent) || wants(Metric::QueueContent)),
                at_arrival: wants(Metric::ContentAtArrival),
                gaps: wants(Metric::Interdeparture),
            },
        }
    }

    pub fn start(&self, mut seeds: Pcg64Dxsm) -> State {
        State {
            inside: Vec::new(),
            servers: Servers::new(self.servers as usize, self.constant.is_some()),
            last_departure: vec![None; self.services.len() + 1],
            random: Xoshiro::new(&mut seeds),
        }
    }

    pub fn scratch(&self) -> Scratch {
        Scratch {
            listing: Listing::new(self.sources.len()),
            ledger: Ledger::new(self.services.len()),
        }
    }

    pub fn serve(
        &self,
        state: &mut State,
        scratch: &mut Scratch,
        tally: &mut Tally,
        now: u64,
        block: &Block,
        slots: usize,
    ) -> Result<(), Error> {
        let Scratch { listing, ledger } = scratch;
        listing.open(block);
        let mut first = 0;
        while first < slots {
            let (stretch, packets) = listing.stretch(first..slots);
            if packets + state.inside.len() > MOST_PACKETS {
                return Err(too_many_packets());
            }
            listing.list(block, &self.sources, stretch.clone(), packets);
            if self.is_shuffled {
                listing.shuffle(&mut state.random);
            }
            let window = Window { origin: now, slots: stretch.clone() };
            ledger.open(&window, &state.inside);
            match &mut state.servers {
                Servers::One(free) => self.admit(
                    free,
                    &mut state.inside,
                    &mut state.random,
                    listing,
                    ledger,
                    tally,
                    &window,
                ),
                Servers::InTurn(ring) => self.admit(
                    ring,
                    &mut state.inside,
                    &mut state.random,
                    listing,
                    ledger,
                    tally,
                    &window,
                ),
                Servers::Few(sorted) => self.admit(
                    sorted,
                    &mut state.inside,
                    &mut state.random,
                    listing,
                    ledger,
                    tally,
                    &window,
                ),
                Servers::Many(heap) => self.admit(
                    heap,
                    &mut state.inside,
                    &mut state.random,
                    listing,
                    ledger,
                    tally,
                    &window,
                ),
            }
            ledger.close(self, &window, block, listing, &mut state.last_departure, tally);
            let end = now + stretch.end as u64;
            state.inside.retain(|stay| stay.end > end);
            first = stretch.end;
        }
        Ok(())
    }

    pub fn flush(&self, scratch: &mut Scratch, tally: &mut Tally) {
        scratch.ledger.flush(tally);
    }

    #[expect(clippy::too_many_arguments, reason = "the parts of the state must be borrowed apart")]
    fn admit(
        &self,
        servers: &mut impl servers::FirstFree,
        inside: &mut Vec<Stay>,
        random: &mut Xoshiro,
        listing: &Listing,
        ledger: &mut Ledger,
        tally: &mut Tally,
        window: &Window,
    ) {
        let mut own = random.clone();
        inside.reserve(listing.packets().len());
        for packet in listing.packets() {
            let (slot, class) = (packet.slot(), packet.class());
            let now = window.origin + slot as u64;
            // Starts never decrease, so the queue is full when the packet `capacity` places back still waits.
            if inside
                .get(inside.len().wrapping_sub(self.capacity))
                .is_some_and(|ahead| ahead.start > now)
                && inside.len() >= self.capacity
            {
                ledger.lose(slot, class);
                continue;
            }
            let service = self.constant.unwrap_or_else(|| self.services[class].draw(&mut own));
            let start = servers.take(now + 1, service);
            let stay = Stay { start, end: start.saturating_add(service), class: class as u8 };
            let histograms = &mut tally.classes[class];
            histograms.wait.record(stay.start - now - 1);
            histograms.delay.record(stay.end - now - 1);
            ledger.enter(window, slot + 1, &stay, service);
            inside.push(stay);
        }
        *random = own;
    }
}

/// Some slots of a block.
struct Window {
    /// The time of the block's first slot.
    origin: u64,
    slots: Range<usize>,
}

impl Window {
    /// The slot of the block at which `time` falls, with one spare slot for all that come after the window.
    #[inline(always)]
    fn place(&self, time: u64) -> usize {
        ((time - self.origin).min(self.slots.end as u64 + 1) as usize).min(BLOCK + 1)
    }
}
