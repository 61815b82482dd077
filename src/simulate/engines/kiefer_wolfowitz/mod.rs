//! FCFS with any classes, servers and service times, in passes that hardly branch.
//!
//! Under FCFS a packet's start is known when it arrives: it is the time at which the first server comes
//! free (Kiefer and Wolfowitz). So a stretch of slots is done in three passes: list its packets in
//! order, give each its start and end, and add those up to the contents of each slot.

mod contents;
mod listing;
mod servers;
mod spread;

use std::ops::Range;

use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use super::engine::{Engine, Input, MOST_PACKETS, too_many_packets};
use crate::Error;
use crate::model::{Feature, Features, Measure, Metric, Model, Order};
use crate::simulate::arrivals::{BLOCK, Block};
use crate::simulate::kernels::xoshiro::Xoshiro;
use crate::simulate::sampling::Sampler;
use crate::simulate::tally::Tally;
use contents::Ledger;
use listing::Listing;
use servers::Servers;

pub(crate) struct KieferWolfowitz {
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
    leaving: Vec<Stay>,
}

impl KieferWolfowitz {
    fn of(model: &Model, measure: &Measure) -> Self {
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
}

impl Engine for KieferWolfowitz {
    const NAME: &'static str = "packets";
    const SUPPORTS: Features = {
        use Feature::*;
        Features::TRAFFIC
            .with(&[Trace, Periodic, HeavyTail, Overload, SeveralServers, Capacity])
            .with(&[LongService, RandomService, ServiceByClass])
    };
    type State = State;
    type Scratch = Scratch;

    fn new(model: &Model, measure: &Measure) -> Option<Self> {
        (!measure.wants(Metric::QueueAtArrival, model)).then(|| Self::of(model, measure))
    }

    fn cost(&self, model: &Model) -> f64 {
        2.5 * model.classes().len() as f64 + 5.0 * model.arrival_rate()
    }

    fn start(&self, mut seeds: Pcg64Dxsm) -> State {
        State {
            inside: Vec::new(),
            servers: Servers::new(self.servers as usize, self.constant.is_some()),
            last_departure: vec![None; self.services.len() + 1],
            random: Xoshiro::new(&mut seeds),
        }
    }

    fn scratch(&self) -> Scratch {
        Scratch {
            listing: Listing::new(self.sources.len()),
            ledger: Ledger::new(self),
            leaving: Vec::new(),
        }
    }

    fn serve(
        &self,
        state: &mut State,
        scratch: &mut Scratch,
        tally: &mut Tally,
        Input { set, now, block, slots }: Input,
    ) -> Result<(), Error> {
        set.vectorised(
            #[inline(always)]
            || self.serve_block(state, scratch, tally, now, block, slots),
        )
    }

    fn flush(&self, scratch: &mut Scratch, tally: &mut Tally) {
        scratch.ledger.flush(self.constant, tally);
    }
}

impl KieferWolfowitz {
    #[inline(always)]
    fn serve_block(
        &self,
        state: &mut State,
        scratch: &mut Scratch,
        tally: &mut Tally,
        now: u64,
        block: &Block,
        slots: usize,
    ) -> Result<(), Error> {
        let Scratch { listing, ledger, leaving } = scratch;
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
            let State { inside, servers, random, .. } = state;
            let entrance =
                Entrance { engine: self, inside, random, ledger, tally, window: &window };
            match servers {
                Servers::One(free) => entrance.admit(free, listing),
                Servers::InTurn(ring) => entrance.admit(ring, listing),
                Servers::Few(sorted) => entrance.admit(sorted, listing),
                Servers::Many(heap) => entrance.admit(heap, listing),
            }
            ledger.close(&self.wants, &window, block, listing, tally);
            let end = now + stretch.end as u64;
            self.record_departures(state, end, leaving, tally);
            first = stretch.end;
        }
        Ok(())
    }

    /// Removes the packets that have left before slot `end`, and records the gaps between them.
    fn record_departures(
        &self,
        state: &mut State,
        end: u64,
        leaving: &mut Vec<Stay>,
        tally: &mut Tally,
    ) {
        let State { inside, last_departure, .. } = state;
        let has_left = |stay: &Stay| stay.end <= end;
        leaving.clear();
        if self.servers == 1 || self.constant.is_some() {
            // They leave in the order in which they came.
            let staying = inside.partition_point(has_left);
            leaving.extend_from_slice(&inside[staying..]);
            std::mem::swap(inside, leaving);
            leaving.truncate(staying);
        } else if self.wants.gaps {
            leaving.extend(inside.extract_if(.., |stay| has_left(stay)));
            leaving.sort_unstable_by_key(|stay| stay.end);
        } else {
            inside.retain(|stay| !has_left(stay));
        }
        let all = tally.classes.len();
        for stay in leaving.iter().take_while(|_| self.wants.gaps) {
            let class = usize::from(stay.class);
            if let Some(last) = last_departure[class].replace(stay.end) {
                tally.classes[class].gaps.record(stay.end - last);
            }
            if let Some(last) = last_departure[all].replace(stay.end).filter(|_| all > 1) {
                tally.all.gaps.record(stay.end - last);
            }
        }
    }
}

/// What the packets of a window pass on their way in.
struct Entrance<'a> {
    engine: &'a KieferWolfowitz,
    inside: &'a mut Vec<Stay>,
    random: &'a mut Xoshiro,
    ledger: &'a mut Ledger,
    tally: &'a mut Tally,
    window: &'a Window,
}

impl Entrance<'_> {
    #[inline(always)]
    fn admit(self, servers: &mut impl servers::FirstFree, listing: &Listing) {
        let Self { engine, ledger, tally, .. } = self;
        // Local copies stay in registers.
        let (mut random, mut inside) = (self.random.clone(), std::mem::take(self.inside));
        let (window, capacity, constant) = (self.window.clone(), engine.capacity, engine.constant);
        for (turn, packet) in listing.packets().iter().enumerate() {
            let (slot, class) = (packet.slot(), packet.class());
            let now = window.origin + slot as u64;
            // Starts never decrease, so the queue is full when the packet `capacity` places back still waits.
            if inside.len().checked_sub(capacity).is_some_and(|ahead| inside[ahead].start > now) {
                ledger.lose(slot, class);
                continue;
            }
            let service = constant.unwrap_or_else(|| engine.services[class].draw(&mut random));
            let start = servers.take(now + 1, service);
            let stay = Stay { start, end: start.saturating_add(service), class: class as u8 };
            ledger.wait(turn, class, start - now - 1, service, constant.is_some(), tally);
            ledger.enter(&window, slot + 1, &stay, service);
            inside.push(stay);
        }
        (*self.random, *self.inside) = (random, inside);
    }
}

/// Some slots of a block.
#[derive(Clone)]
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
