//! The packets of one priority that a window serves, in the order of service.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::simulate::engines::parts::listing::key;

/// The slot in the key of a packet that arrived too long ago for a key to tell.
pub const LONG_AGO: i32 = -(1 << 23);
/// Copies are of this many keys whatever their true number, so that few of them mispredict.
const BURST: usize = 8;

/// The packets that wait between two windows, in the order in which they joined: each one's arrival slot times 256,
/// plus its class.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Backlog(VecDeque<u64>);

impl Backlog {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Each one's arrival slot and class.
    pub fn packets(&self) -> impl Iterator<Item = (u64, usize)> {
        self.0.iter().map(|packet| (packet >> 8, usize::from(*packet as u8)))
    }

    /// Adds packets that arrived in the window from slot `origin` on.
    #[inline(always)]
    fn extend(&mut self, origin: u64, keys: &[u32]) {
        self.0.extend(keys.iter().map(|&key| (origin << 8) + u64::from(key)));
    }
}

#[derive(Default)]
pub struct ServiceOrder {
    keys: Vec<u32>,
    length: usize,
    stack: Vec<u32>,
    /// The arrival slot and class of each served packet whose key says `LONG_AGO`, in the order of service.
    ancient: VecDeque<(u64, usize)>,
    /// For each served packet, the slot of its service within the window.
    starts: Vec<u32>,
}

/// Copies `count` keys, and perhaps more.
#[inline(always)]
fn copy(from: &[u32], to: &mut [u32], count: usize) {
    to[..BURST].copy_from_slice(&from[..BURST]);
    if count > BURST {
        to[..count].copy_from_slice(&from[..count]);
    }
}

#[inline(always)]
fn reserve(keys: &mut Vec<u32>, length: usize) {
    keys.resize(keys.len().max(length + BURST), 0);
}

impl ServiceOrder {
    #[inline(always)]
    pub fn keys(&self) -> &[u32] {
        &self.keys[..self.length]
    }

    #[inline(always)]
    fn open(&mut self, served: &[u32]) {
        self.length = served.iter().fold(0, |sum: u32, count| sum.wrapping_add(*count)) as usize;
        reserve(&mut self.keys, self.length);
        self.ancient.clear();
    }

    /// The key, in the window from slot `origin` on, of a packet of the backlog.
    #[inline(always)]
    fn key_of(packet: u64, origin: u64, ancient: &mut VecDeque<(u64, usize)>) -> u32 {
        let (arrived, class) = (packet >> 8, usize::from(packet as u8));
        if origin - arrived >= LONG_AGO.unsigned_abs().into() {
            ancient.push_back((arrived, class));
            return key(LONG_AGO, class);
        }
        key(-((origin - arrived) as i32), class)
    }

    /// `joined` holds the keys of the window's accepted packets, and says how many they are.
    #[inline(always)]
    pub fn find_fcfs(
        &mut self,
        backlog: &mut Backlog,
        origin: u64,
        joined: (&[u32], usize),
        served: &[u32],
    ) {
        self.open(served);
        let earlier = backlog.len().min(self.length);
        for (key, packet) in self.keys.iter_mut().zip(backlog.0.drain(..earlier)) {
            *key = Self::key_of(packet, origin, &mut self.ancient);
        }
        let (taken, left) = joined.0[..joined.1].split_at(self.length - earlier);
        self.keys[earlier..self.length].copy_from_slice(taken);
        backlog.extend(origin, left);
    }

    /// The same under LCFS, where `joined` must have spare room. The slices hold a count for each slot.
    #[inline(always)]
    pub fn find_lcfs(
        &mut self,
        backlog: &mut Backlog,
        origin: u64,
        joined: (&[u32], usize),
        arrivals: &[u32],
        [waiting, served]: [&[u32]; 2],
    ) {
        self.open(served);
        // The packets below the queue's lowest point are not served.
        let untouched = waiting.iter().fold(u32::MAX, |least, own| least.min(*own)) as usize;
        let mut top = backlog.len() - untouched;
        reserve(&mut self.stack, top + joined.1);
        let (stack, keys) = (&mut self.stack[..], &mut self.keys[..]);
        for (key, packet) in stack[..top].iter_mut().zip(backlog.0.drain(untouched..)).rev() {
            *key = Self::key_of(packet, origin, &mut self.ancient);
        }
        let (mut pushed, mut popped) = (0, 0);
        for (&served, &arrivals) in served.iter().zip(arrivals) {
            let (served, arrivals) = (served as usize, arrivals as usize);
            top -= served;
            copy(&stack[top..], &mut keys[popped..], served);
            copy(&joined.0[pushed..], &mut stack[top..], arrivals);
            (top, pushed, popped) = (top + arrivals, pushed + arrivals, popped + served);
        }
        backlog.extend(origin, &stack[..top]);
    }

    /// The slot of each packet's service and its key, where so many are `served` in each slot; and the packets from
    /// long ago.
    #[inline(always)]
    pub fn starts(&mut self, served: &[u32]) -> ([&[u32]; 2], &mut VecDeque<(u64, usize)>) {
        reserve(&mut self.starts, self.length);
        let (starts, mut at) = (&mut self.starts[..], 0);
        let (last, mut slots) = (starts.len() - BURST, [0; BURST]);
        for &served in served {
            let first = at.min(last);
            starts[first..first + BURST].copy_from_slice(&slots);
            if served as usize > BURST {
                starts[at..at + served as usize].fill(slots[0]);
            }
            (at, slots) = (at + served as usize, slots.map(|slot: u32| slot.wrapping_add(1)));
        }
        ([&starts[..at], &self.keys[..at]], &mut self.ancient)
    }
}
