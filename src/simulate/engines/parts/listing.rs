//! From counts for each slot to the list of packets, in the order in which they join the queue. It also tallies
//! the arrivals.

use std::ops::Range;

use rand::Rng;

use super::orders::{LONGEST, Orders};
use crate::Error;
use crate::simulate::arrivals::{Block, Counts};
use crate::simulate::engines::engine::{Input, MOST_PACKETS, too_many_packets};
use crate::simulate::engines::rules::Rules;
use crate::simulate::kernels::prefix::nonzero;
use crate::simulate::kernels::xoshiro::Xoshiro;
use crate::simulate::sampling::Draws;
use crate::simulate::tally::Tally;
use crate::stats::Histogram;

/// A block is served in windows of at most so many slots, so that the arrays of a window stay in the cache.
pub const WINDOW: usize = 512;
/// A window also ends once it has this many packets.
const WINDOW_PACKETS: usize = 1 << 13;

/// A packet's key: its slot within the window, which is negative for an earlier one, and its class.
#[inline(always)]
pub fn key(slot: i32, class: usize) -> u32 {
    (slot << 8) as u32 | class as u32
}

#[inline(always)]
pub fn slot_of(key: u32) -> i32 {
    key as i32 >> 8
}

#[inline(always)]
pub fn class_of(key: u32) -> usize {
    usize::from(key as u8)
}

pub struct Listing {
    /// The window's slots within the block.
    pub slots: Range<usize>,
    /// The packets of all classes in each slot of the window.
    pub totals: [u32; WINDOW],
    /// The code of each slot's composition, and the slots that have packets.
    codes: [u32; WINDOW],
    busy: [u16; WINDOW],
    /// The keys of the window's packets, and spare room.
    keys: Vec<u32>,
    listed: usize,
    /// For each source, the marks of the block used so far.
    marks_used: Vec<usize>,
    /// The slots that had each composition, by its code.
    slots_by_code: Vec<u64>,
}

impl Listing {
    pub fn new(rules: &Rules, orders: &Orders) -> Self {
        Self {
            slots: 0..0,
            totals: [0; WINDOW],
            codes: [0; WINDOW],
            busy: [0; WINDOW],
            keys: Vec::new(),
            listed: 0,
            marks_used: vec![0; rules.sources.len()],
            slots_by_code: vec![0; orders.compositions.len()],
        }
    }

    #[inline(always)]
    pub fn keys(&self) -> &[u32] {
        &self.keys[..self.listed]
    }

    /// The keys and at least 8 more values, for copies of a fixed length.
    #[inline(always)]
    pub fn padded_keys(&self) -> &[u32] {
        &self.keys
    }

    /// Keeps the packets that `is_kept` chooses. It sees them in order.
    #[inline(always)]
    pub fn retain(&mut self, mut is_kept: impl FnMut(u32) -> bool) {
        let (keys, mut kept) = (&mut self.keys[..self.listed], 0);
        for at in 0..keys.len() {
            let key = keys[at];
            keys[kept] = key;
            kept += usize::from(is_kept(key));
        }
        self.listed = kept;
    }

    /// Lists the window that begins at slot `first` of the block, and returns its slots. The system holds `inside`
    /// packets.
    pub fn list(
        &mut self,
        tables: (&Rules, &Orders),
        input: Input,
        first: usize,
        inside: usize,
        draws: &mut Draws,
        tally: &mut Tally,
    ) -> Result<Range<usize>, Error> {
        input.set.vectorised(
            #[inline(always)]
            || self.list_window(tables, input, first, inside, draws, tally),
        )
    }

    #[inline(always)]
    fn list_window(
        &mut self,
        (rules, orders): (&Rules, &Orders),
        input: Input,
        first: usize,
        inside: usize,
        draws: &mut Draws,
        tally: &mut Tally,
    ) -> Result<Range<usize>, Error> {
        if first == 0 {
            self.marks_used.fill(0);
        }
        let most = first..input.slots.min(first + WINDOW);
        let (slots, packets) = self.add_classes(&input.block.counts, most, orders.bits);
        if packets + inside > MOST_PACKETS {
            return Err(too_many_packets());
        }
        self.keys.resize(self.keys.len().max(packets + LONGEST), 0);
        self.listed = packets;
        self.slots = first..first + slots;
        let busy_slots = nonzero(input.set, &self.totals[..slots], &mut self.busy);
        self.slots_by_code[0] += (slots - busy_slots) as u64;
        if let [only] = &mut tally.classes[..] {
            self.list_one_class(busy_slots, &mut only.arrivals);
            return Ok(self.slots.clone());
        }
        let (shorts, random) = match orders.is_random {
            true => draws.shorts(busy_slots),
            false => (&[0; WINDOW][..busy_slots], draws.single()),
        };
        let (mut done, mut at) = (0, 0);
        loop {
            (done, at) = self.list_from_table(orders, shorts, done, at);
            let Some(&slot) = self.busy[..busy_slots].get(done) else {
                return Ok(self.slots.clone());
            };
            let own = &mut self.keys[at..at + self.totals[usize::from(slot)] as usize];
            let batch = Batch {
                block: input.block,
                slot: first + usize::from(slot),
                base: key(slot.into(), 0),
            };
            batch.list(own, rules, &mut self.marks_used, random, tally);
            (done, at) = (done + 1, at + own.len());
        }
    }

    #[inline(always)]
    fn list_one_class(&mut self, busy_slots: usize, arrivals: &mut Histogram) {
        let mut keys = &mut self.keys[..];
        for &slot in &self.busy[..busy_slots] {
            let (packets, key) =
                (self.totals[usize::from(slot) % WINDOW] as usize, key(slot.into(), 0));
            arrivals.record(packets as u64);
            keys[..8].fill(key);
            if packets > 8 {
                keys[..packets].fill(key);
            }
            keys = &mut keys[packets..];
        }
    }

    /// Lists the busy slots from the `done`-th on, from key `at` on, up to the first whose order the table does not
    /// give. Returns where both got to. The loop calls nothing, so that its variables stay in registers.
    #[inline(always)]
    fn list_from_table(
        &mut self,
        orders: &Orders,
        shorts: &[u16],
        mut done: usize,
        mut at: usize,
    ) -> (usize, usize) {
        let (compositions, heads) = (&orders.compositions[..], &orders.heads[..]);
        let (keys, slots_by_code) =
            (&mut self.keys[..], &mut self.slots_by_code[..compositions.len()]);
        let busy = &self.busy[..shorts.len()];
        while done < shorts.len() {
            let slot = usize::from(busy[done]) % WINDOW;
            let code = self.codes[slot] as usize;
            let composition = &compositions[code];
            let scaled = u32::from(shorts[done]) * u32::from(composition.orders);
            if (scaled as u16) < composition.reject_below {
                break;
            }
            slots_by_code[code] += 1;
            // Writing a fixed number and overwriting the excess later costs less than a mispredicted length.
            let (order, base) =
                (usize::from(composition.first) + (scaled >> 16) as usize, key(slot as i32, 0));
            let own = &mut keys[at..at + LONGEST];
            own[..8].copy_from_slice(&heads[order].map(|class| base | class));
            if composition.packets > 8 {
                own[8..].copy_from_slice(&orders.tails[order].map(|class| base | class));
            }
            (done, at) = (done + 1, at + usize::from(composition.packets));
        }
        (done, at)
    }

    /// Finds each slot's total and code. Returns how many of `slots` make a window, and their packets.
    #[inline(always)]
    fn add_classes(&mut self, counts: &[Counts], slots: Range<usize>, bits: u32) -> (usize, usize) {
        let (totals, largest) = (&mut self.totals[..slots.len()], (1 << bits) - 1);
        let codes = &mut self.codes[..slots.len()];
        totals.fill(0);
        codes.fill(0);
        for (class, counts) in (0..).zip(counts) {
            let shift = bits * class;
            for ((total, code), &count) in
                totals.iter_mut().zip(&mut *codes).zip(&counts[slots.clone()])
            {
                // The cut lies above what an engine accepts, and keeps the sums from overflowing.
                *total = (*total).wrapping_add(count).min(MOST_PACKETS as u32 + 1);
                *code |= count.min(largest) << shift;
            }
        }
        let all = totals.iter().fold(0, |sum: u32, total| sum.wrapping_add(*total)) as usize;
        if all <= WINDOW_PACKETS {
            return (slots.len(), all);
        }
        let (mut length, mut packets) = (0, 0);
        while packets < WINDOW_PACKETS {
            (length, packets) = (length + 1, packets + totals[length] as usize);
        }
        (length, packets)
    }

    pub fn flush(&mut self, orders: &Orders, tally: &mut Tally) {
        for (code, slots) in self.slots_by_code.iter_mut().enumerate().filter(|own| *own.1 > 0) {
            let (slots, mut total) = (std::mem::take(slots), 0);
            for (class, histograms) in tally.classes.iter_mut().enumerate() {
                let count = orders.count(code, class) as u64;
                histograms.arrivals.add(count, slots);
                total += count;
            }
            tally.all.arrivals.add(total, slots);
        }
    }
}

/// The packets of a slot whose orders are not in the table.
struct Batch<'a> {
    block: &'a Block,
    slot: usize,
    /// The key of class 0.
    base: u32,
}

impl Batch<'_> {
    #[inline(never)]
    fn list(
        self,
        keys: &mut [u32],
        rules: &Rules,
        marks_used: &mut [usize],
        random: &mut Xoshiro,
        tally: &mut Tally,
    ) {
        tally.all.arrivals.record(keys.len() as u64);
        let mut at = 0;
        for ((classes, marks), used) in rules.sources.iter().zip(&self.block.marks).zip(marks_used)
        {
            let first = at;
            for class in classes.clone() {
                let count = self.block.counts[class][self.slot] as usize;
                tally.classes[class].arrivals.record(count as u64);
                keys[at..at + count].fill(self.base | class as u32);
                at += count;
            }
            if classes.len() > 1 && !rules.has_random_order {
                for (key, &mark) in keys[first..at].iter_mut().zip(&marks[*used..]) {
                    *key = self.base | (classes.start as u32 + u32::from(mark));
                }
                *used += at - first;
            }
        }
        if rules.has_random_order {
            // Fisher and Yates's shuffle. A local generator stays in registers.
            let mut own = random.clone();
            for at in 1..keys.len() {
                keys.swap(at, ((u128::from(own.next_u64()) * (at as u128 + 1)) >> 64) as usize);
            }
            *random = own;
        }
    }
}
