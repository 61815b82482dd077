//! From the packets' starts and departures to what is observed in each slot.
//!
//! Each such event changes a content at step 1 of some slot. The changes of a window are added up by slot, in any
//! order, and running sums then give the contents. All sums are modulo 2^32, or 2^64 for the work.

use serde::{Deserialize, Serialize};

use super::contents::ContentCounts;
use super::listing::{Listing, WINDOW, class_of, key, slot_of};
use super::losses;
use crate::model::{Measure, Metric, Model};
use crate::simulate::engines::engine::Input;
use crate::simulate::kernels::InstructionSet;
use crate::simulate::kernels::grid::Grid;
use crate::simulate::kernels::prefix::accumulate;
use crate::simulate::tally::Tally;
use crate::stats::Histogram;

/// A window's slots and the one after it.
const PLACES: usize = WINDOW + 1;

/// The metrics that cost a pass of their own.
#[derive(Clone, Copy)]
pub struct Wants {
    /// 1, or one for each class if their contents are wanted.
    accounts: usize,
    work: bool,
    at_arrival: bool,
    gaps: bool,
    loss: bool,
}

impl Wants {
    pub fn new(model: &Model, measure: &Measure) -> Self {
        use Metric::*;
        let any = |metrics: &[Metric]| metrics.iter().any(|metric| measure.wants(*metric, model));
        Self {
            accounts: if any(&[SystemContent, QueueContent]) { model.classes().len() } else { 1 },
            work: any(&[UnfinishedWork]),
            at_arrival: any(&[ContentAtArrival, QueueAtArrival]),
            gaps: any(&[Interdeparture]),
            loss: Loss.absence(model.features()).is_none(),
        }
    }
}

/// What lasts from one window to the next.
#[derive(Clone, Serialize, Deserialize)]
pub struct Balance {
    /// For each account, the packets waiting and those present.
    contents: Vec<[u32; 2]>,
    work: u64,
    /// Packets on servers that have stopped.
    stopped: u32,
    /// Departures after the last window: the slot after the packet's last, and its class.
    later: Vec<(u64, u8)>,
    /// For each class, then for all.
    last_departure: Vec<Option<u64>>,
}

impl Balance {
    pub fn new(wants: Wants, classes: usize) -> Self {
        Self {
            contents: vec![[0; 2]; wants.accounts],
            work: 0,
            stopped: 0,
            later: Vec::new(),
            last_departure: vec![None; classes + 1],
        }
    }
}

/// For each place, the packets that leave the queue and those that leave the system; later, those in each.
type Account = [[u32; PLACES]; 2];

/// The changes that are not by class.
struct Shared {
    /// Of the work, beside service.
    owed: [u64; PLACES],
    /// Of the packets on stopped servers, and whether there was any.
    stopped: [u32; PLACES],
    has_stops: bool,
    /// Keys of the window's departures, if their gaps are wanted, and of its lost packets.
    departures: Vec<u32>,
    lost: Vec<u32>,
}

pub struct Ledger {
    wants: Wants,
    accounts: Vec<Account>,
    /// The sum of several accounts.
    total: Account,
    shared: Shared,
    contents: ContentCounts,
    work: Grid,
    /// The work in each slot.
    work_by_slot: [u32; PLACES],
}

/// Enters the events of a window. A time is the slot at whose step 1 the event first shows; it is at most `end`,
/// except for a departure.
pub struct Entries<'a> {
    /// The window's first slot, and the one after its last.
    pub origin: u64,
    pub end: u64,
    wants_gaps: bool,
    accounts: &'a mut [Account],
    shared: &'a mut Shared,
    later: &'a mut Vec<(u64, u8)>,
}

const QUEUE: usize = 0;
const SYSTEM: usize = 1;

impl Entries<'_> {
    #[inline(always)]
    fn leave(&mut self, what: usize, class: usize, time: u64, packets: i32) {
        let account = class.min(self.accounts.len().wrapping_sub(1));
        let count = &mut self.accounts[account][what][(time - self.origin) as usize];
        *count = count.wrapping_add_signed(packets);
    }

    #[inline(always)]
    pub fn accept(&mut self, time: u64, work: u64) {
        let owed = &mut self.shared.owed[(time - self.origin) as usize];
        *owed = owed.wrapping_add(work);
    }

    /// Lost packets come in order.
    #[inline(always)]
    pub fn lose(&mut self, key: u32) {
        let time = self.origin + slot_of(key) as u64 + 1;
        self.leave(QUEUE, class_of(key), time, 1);
        self.leave(SYSTEM, class_of(key), time, 1);
        self.shared.lost.push(key);
    }

    #[inline(always)]
    pub fn abandon(&mut self, class: usize, time: u64, work: u64) {
        self.leave(QUEUE, class, time, 1);
        self.leave(SYSTEM, class, time, 1);
        self.accept(time, work.wrapping_neg());
    }

    #[inline(always)]
    pub fn start(&mut self, class: usize, time: u64) {
        self.leave(QUEUE, class, time, 1);
    }

    #[inline(always)]
    pub fn preempt(&mut self, class: usize, time: u64) {
        self.leave(QUEUE, class, time, -1);
    }

    /// A packet's server stops, or goes on.
    #[inline(always)]
    pub fn set_stopped(&mut self, time: u64, is_stopped: bool) {
        let stopped = &mut self.shared.stopped[(time - self.origin) as usize];
        *stopped = stopped.wrapping_add_signed(if is_stopped { 1 } else { -1 });
        self.shared.has_stops = true;
    }

    #[inline(always)]
    pub fn depart(&mut self, class: usize, time: u64) {
        if time > self.end {
            return postpone(self.later, time, class);
        }
        self.leave(SYSTEM, class, time, 1);
        if self.wants_gaps {
            self.shared.departures.push(key((time - self.origin) as i32, class));
        }
    }
}

#[cold]
fn postpone(later: &mut Vec<(u64, u8)>, time: u64, class: usize) {
    later.push((time, class as u8));
}

impl Ledger {
    pub fn new(wants: Wants, servers: usize) -> Self {
        Self {
            wants,
            accounts: vec![[[0; PLACES]; 2]; wants.accounts],
            total: [[0; PLACES]; 2],
            shared: Shared {
                owed: [0; PLACES],
                stopped: [0; PLACES],
                has_stops: false,
                departures: Vec::new(),
                lost: Vec::new(),
            },
            contents: ContentCounts::new(wants.accounts, servers, false),
            work: Grid::new(1),
            work_by_slot: [0; PLACES],
        }
    }

    /// Begins a window of `slots` slots from slot `origin` on.
    #[inline(always)]
    pub fn open<'a>(
        &'a mut self,
        balance: &'a mut Balance,
        origin: u64,
        slots: usize,
    ) -> Entries<'a> {
        let mut entries = Entries {
            origin,
            end: origin + slots as u64,
            wants_gaps: self.wants.gaps,
            accounts: &mut self.accounts,
            shared: &mut self.shared,
            later: &mut balance.later,
        };
        for at in (0..entries.later.len()).rev() {
            if entries.later[at].0 <= entries.end {
                let (time, class) = entries.later.swap_remove(at);
                entries.depart(class.into(), time);
            }
        }
        entries
    }

    /// Tallies the window that `listing` holds.
    #[inline(never)]
    pub fn close(
        &mut self,
        balance: &mut Balance,
        input: Input,
        listing: &Listing,
        tally: &mut Tally,
    ) {
        input.set.vectorised(
            #[inline(always)]
            || self.count_slots(balance, input, listing, tally),
        );
        let origin = input.now + listing.slots.start as u64;
        self.record_gaps(&mut balance.last_departure, origin, tally);
        if self.wants.loss {
            losses::record(&mut self.shared.lost, origin, listing.slots.len(), tally);
        }
    }

    #[inline(always)]
    fn count_slots(
        &mut self,
        balance: &mut Balance,
        input: Input,
        listing: &Listing,
        tally: &mut Tally,
    ) {
        let (slots, is_by_class) = (listing.slots.len(), self.accounts.len() > 1);
        for (class, (account, contents)) in
            self.accounts.iter_mut().zip(&mut balance.contents).enumerate()
        {
            let offered = match is_by_class {
                true => &input.block.counts[class][listing.slots.clone()],
                false => &listing.totals[..slots],
            };
            for (own, content) in account.iter_mut().zip(contents) {
                // A slot's arrivals first show in the next.
                own[0] = own[0].wrapping_neg();
                own[1..]
                    .iter_mut()
                    .zip(offered)
                    .for_each(|(own, offered)| *own = offered.wrapping_sub(*own));
                accumulate(input.set, *content, &mut own[..=slots]);
                *content = own[slots];
            }
            if is_by_class {
                self.contents.count(
                    Some(class),
                    [&account[QUEUE][..slots], &account[SYSTEM][..slots]],
                    tally,
                );
                for (total, own) in self.total.iter_mut().zip(account) {
                    for (total, own) in total.iter_mut().zip(&mut own[..=slots]) {
                        *total = total.wrapping_add(std::mem::take(own));
                    }
                }
            }
        }
        let total = if is_by_class { &mut self.total } else { &mut self.accounts[0] };
        let [waiting, present] = [&total[QUEUE][..slots], &total[SYSTEM][..slots]];
        self.contents.count(None, [waiting, present], tally);
        if self.wants.work {
            // The service given in a slot lowers the work from the next on.
            let served = &mut self.work_by_slot[..=slots];
            served[0] = 0;
            for (served, (present, waiting)) in
                served[1..].iter_mut().zip(present.iter().zip(waiting))
            {
                *served = present.wrapping_sub(*waiting);
            }
            self.shared.take_stops(input.set, &mut balance.stopped, &mut served[1..]);
            let owed = &mut self.shared.owed[..=slots];
            count_work(
                input.set,
                &mut balance.work,
                owed,
                served,
                &mut self.work,
                &mut tally.overall().work,
            );
        }
        for &key in listing.keys().iter().take_while(|_| self.wants.at_arrival) {
            let (slot, own) = (slot_of(key) as usize, &mut tally.classes[class_of(key)]);
            own.at_arrival.record(present[slot].into());
            own.queue_at_arrival.record(waiting[slot].into());
        }
        total.iter_mut().for_each(|own| own[..=slots].fill(0));
    }

    fn record_gaps(&mut self, last_departure: &mut [Option<u64>], origin: u64, tally: &mut Tally) {
        // They are nearly in order.
        self.shared.departures.sort_by_key(|key| slot_of(*key));
        let all = tally.classes.len();
        for key in self.shared.departures.drain(..) {
            let (class, time) = (class_of(key), origin + slot_of(key) as u64);
            if let Some(last) = last_departure[class].replace(time) {
                tally.classes[class].gaps.record(time - last);
            }
            if let Some(last) = last_departure[all].replace(time) {
                tally.all.gaps.record(time - last);
            }
        }
    }

    pub fn flush(&mut self, tally: &mut Tally) {
        self.contents.flush(tally);
        self.work.drain(|work, _, slots| tally.overall().work.add(work, slots));
    }
}

impl Shared {
    /// Takes the packets on stopped servers, of which there were `stopped` before, from those `in_service`.
    #[inline(always)]
    fn take_stops(&mut self, set: InstructionSet, stopped: &mut u32, in_service: &mut [u32]) {
        if std::mem::take(&mut self.has_stops) || *stopped > 0 {
            let by_slot = &mut self.stopped[..in_service.len()];
            accumulate(set, *stopped, by_slot);
            *stopped = by_slot[by_slot.len() - 1];
            for (busy, stopped) in in_service.iter_mut().zip(by_slot) {
                *busy = busy.wrapping_sub(std::mem::take(stopped));
            }
        }
    }
}

/// Counts the work, which changes by `owed` less `served` at each place, in all places but the last. Clears `owed`.
#[inline(always)]
fn count_work(
    set: InstructionSet,
    work: &mut u64,
    owed: &mut [u64],
    served: &mut [u32],
    grid: &mut Grid,
    histogram: &mut Histogram,
) {
    let slots = owed.len() - 1;
    // With changes below 2^21 in size, the work of a window stays below 2^32.
    let widest = owed.iter().fold(0, |bits, owed| bits | owed.wrapping_add(1 << 21));
    if *work < 1 << 30 && widest < 1 << 22 {
        for (change, owed) in served.iter_mut().zip(owed) {
            *change = (std::mem::take(owed) as u32).wrapping_sub(*change);
        }
        accumulate(set, *work as u32, served);
        *work = served[slots].into();
        return grid.count(
            [&served[..slots]; 2],
            |work, _| (work, 0),
            |work, _| histogram.record(work.into()),
        );
    }
    for (place, (owed, served)) in owed.iter_mut().zip(served).enumerate() {
        *work = work.wrapping_add(std::mem::take(owed)).wrapping_sub((*served).into());
        histogram.add(*work, u64::from(place < slots));
    }
}
