//! From counts for each slot to the list of packets, in the order in which they join the queue.

use std::ops::Range;

use rand::Rng;

use crate::simulate::arrivals::{BLOCK, Block, Counts, list_busy};
use crate::simulate::kernels::xoshiro::Xoshiro;

/// A stretch of slots ends once it has this many packets, so that its list stays in the cache.
const STRETCH: usize = 1 << 14;
/// Places that are written for each batch, whatever its size.
const BURST: usize = 8;

/// A packet's slot within the block, and its class.
#[derive(Clone, Copy, Default)]
pub struct Packet(u32);

impl Packet {
    fn new(slot: usize, class: usize) -> Self {
        Self((slot << 8 | class) as u32)
    }

    #[inline(always)]
    pub fn slot(self) -> usize {
        (self.0 >> 8) as usize % BLOCK
    }

    #[inline(always)]
    pub fn class(self) -> usize {
        usize::from(self.0 as u8)
    }
}

pub struct Listing {
    /// Packets of all classes in each slot. It saturates only far above what the engine accepts.
    pub totals: Box<Counts>,
    /// For each source, the marks used so far.
    marks_used: Vec<usize>,
    packets: Vec<Packet>,
    listed: usize,
    /// The slots of the stretch that have packets.
    busy: Box<[u16; BLOCK]>,
    busy_slots: usize,
}

impl Listing {
    pub fn new(sources: usize) -> Self {
        Self {
            totals: Box::new([0; BLOCK]),
            marks_used: vec![0; sources],
            packets: Vec::new(),
            listed: 0,
            busy: Box::new([0; BLOCK]),
            busy_slots: 0,
        }
    }

    #[inline(always)]
    pub fn open(&mut self, block: &Block) {
        self.marks_used.fill(0);
        *self.totals = block.counts[0];
        for counts in &block.counts[1..] {
            self.totals
                .iter_mut()
                .zip(counts)
                .for_each(|(total, count)| *total = total.saturating_add(*count));
        }
    }

    /// The first stretch of `slots`, and the number of its packets.
    #[inline(always)]
    pub fn stretch(&self, slots: Range<usize>) -> (Range<usize>, usize) {
        let totals = self.totals[slots.clone()].iter().map(|&total| total as usize);
        let all: usize = totals.clone().sum();
        if all <= STRETCH {
            return (slots, all);
        }
        let (mut end, mut packets) = (slots.start, 0);
        for total in totals {
            (end, packets) = (end + 1, packets + total);
            if packets >= STRETCH {
                break;
            }
        }
        (slots.start..end, packets)
    }

    pub fn packets(&self) -> &[Packet] {
        &self.packets[..self.listed]
    }

    /// The slots in which the listed packets come.
    pub fn busy(&self) -> impl ExactSizeIterator<Item = usize> {
        self.busy[..self.busy_slots].iter().map(|&slot| usize::from(slot) % BLOCK)
    }

    /// Lists the `packets` packets of `slots` source by source within each slot.
    #[inline(always)]
    pub fn list(
        &mut self,
        block: &Block,
        sources: &[Range<usize>],
        slots: Range<usize>,
        packets: usize,
    ) {
        self.packets.resize(self.packets.len().max(packets + BURST), Packet::default());
        self.listed = packets;
        self.busy_slots = list_busy(&self.totals, slots, &mut self.busy);
        let slots = self.busy[..self.busy_slots].iter().map(|&slot| usize::from(slot) % BLOCK);
        let list = &mut self.packets[..];
        let mut at = 0;
        let mut append = |packet: Packet, count: u32| {
            // Writing a fixed number and overwriting the excess later costs less than a wrong guess at the count.
            list[at..at + BURST].fill(packet);
            if count as usize > BURST {
                list[at..at + count as usize].fill(packet);
            }
            at += count as usize;
        };
        match &block.counts[..] {
            [only] => slots.for_each(|slot| append(Packet::new(slot, 0), only[slot])),
            all => slots.for_each(|slot| {
                all.iter()
                    .enumerate()
                    .for_each(|(class, counts)| append(Packet::new(slot, class), counts[slot]))
            }),
        }
        for ((classes, marks), used) in sources
            .iter()
            .zip(&block.marks)
            .zip(&mut self.marks_used)
            .filter(|((classes, _), _)| classes.len() > 1)
        {
            for packet in self.packets[..packets]
                .iter_mut()
                .filter(|packet| classes.contains(&packet.class()))
            {
                *packet = Packet::new(packet.slot(), classes.start + usize::from(marks[*used]));
                *used += 1;
            }
        }
    }

    /// Fisher and Yates's shuffle within each slot.
    pub fn shuffle(&mut self, random: &mut Xoshiro) {
        let list = &mut self.packets[..self.listed];
        let mut own = random.clone();
        let (mut slot, mut earlier) = (usize::MAX, 0);
        for at in 0..list.len() {
            earlier = std::hint::select_unpredictable(list[at].slot() == slot, earlier + 1, 0);
            slot = list[at].slot();
            let back = (u128::from(own.next_u64()) * u128::from(earlier + 1u64)) >> 64;
            list.swap(at, at - back as usize);
        }
        *random = own;
    }
}
