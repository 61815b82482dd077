//! The contents of one priority's queue at step 1 of each slot of a window, in all and by class.

use crate::simulate::engines::parts::listing::WINDOW;
use crate::simulate::kernels::InstructionSet;
use crate::simulate::kernels::prefix::{accumulate, reflect};

pub struct Flow {
    slots: usize,
    waiting: [u32; WINDOW],
    present: [u32; WINDOW],
    served: [u32; WINDOW],
}

/// Lindley's recursion: the packets that wait in each slot, in a queue that begins with `backlog`.
#[inline(always)]
pub fn find_waiting(
    set: InstructionSet,
    backlog: u32,
    arrivals: &[u32],
    servers: &[u32],
    waiting: &mut [u32],
) {
    // A slot's arrivals can be served from the next slot on.
    waiting[0] = servers[0];
    for ((surplus, servers), arrivals) in waiting[1..].iter_mut().zip(&servers[1..]).zip(arrivals) {
        *surplus = servers.wrapping_sub(*arrivals);
    }
    reflect(set, backlog, waiting);
}

impl Flow {
    pub fn new() -> Self {
        Self { slots: 0, waiting: [0; WINDOW], present: [0; WINDOW], served: [0; WINDOW] }
    }

    /// The packets waiting, and those present.
    #[inline(always)]
    pub fn contents(&self) -> [&[u32]; 2] {
        [&self.waiting[..self.slots], &self.present[..self.slots]]
    }

    #[inline(always)]
    pub fn served(&self) -> &[u32] {
        &self.served[..self.slots]
    }

    /// Runs a queue that begins with `backlog` packets, and takes the servers that it uses from `spare`.
    #[inline(always)]
    pub fn find(&mut self, set: InstructionSet, backlog: u32, arrivals: &[u32], spare: &mut [u32]) {
        let slots = spare.len();
        self.slots = slots;
        let (waiting, present, served) =
            (&mut self.waiting[..slots], &mut self.present[..slots], &mut self.served[..slots]);
        find_waiting(set, backlog, arrivals, spare, waiting);
        present[0] = backlog;
        for ((present, waiting), arrivals) in present[1..].iter_mut().zip(&*waiting).zip(arrivals) {
            *present = waiting.wrapping_add(*arrivals);
        }
        for slot in 0..slots {
            served[slot] = present[slot].wrapping_sub(waiting[slot]);
            spare[slot] = spare[slot].wrapping_sub(served[slot]);
        }
    }
}

/// Takes one class after another out of a [`Flow`].
pub struct ClassSplit {
    /// The packets served up to and in each slot; and those of the class before each slot.
    done: [u32; WINDOW],
    own_done: [u32; WINDOW + 1],
    /// The packets of the class among the first so many of the order of service.
    running: Vec<u32>,
    contents: [[u32; WINDOW]; 2],
}

impl ClassSplit {
    pub fn new() -> Self {
        Self {
            done: [0; WINDOW],
            own_done: [0; WINDOW + 1],
            running: Vec::new(),
            contents: [[0; WINDOW]; 2],
        }
    }

    #[inline(always)]
    pub fn open(&mut self, set: InstructionSet, flow: &Flow) {
        self.done[..flow.slots].copy_from_slice(flow.served());
        accumulate(set, 0, &mut self.done[..flow.slots]);
    }

    /// The packets of `class` that wait and that are present, which it takes from the contents of `flow`. `order`
    /// holds the keys in the order of service. `backlog` is the class's packets before the window, and then after it.
    #[inline(always)]
    pub fn take(
        &mut self,
        set: InstructionSet,
        flow: &mut Flow,
        class: usize,
        order: &[u32],
        arrivals: &[u32],
        backlog: &mut u32,
    ) -> [&[u32]; 2] {
        let slots = flow.slots;
        self.running.resize(self.running.len().max(order.len() + 1), 0);
        let counts = &mut self.running[1..=order.len()];
        for (count, key) in counts.iter_mut().zip(order) {
            *count = u32::from(key & 0xff == class as u32);
        }
        accumulate(set, 0, counts);
        let running = &self.running[..];
        for (own, &done) in self.own_done[1..].iter_mut().zip(&self.done[..slots]) {
            *own = running[done as usize];
        }
        let [waiting, present] = &mut self.contents;
        let (waiting, present) = (&mut waiting[..slots], &mut present[..slots]);
        present[0] = *backlog;
        present[1..].copy_from_slice(&arrivals[..slots - 1]);
        accumulate(set, 0, present);
        let (before, after) = (&self.own_done[..slots], &self.own_done[1..=slots]);
        let (all_waiting, all_present) = (&mut flow.waiting[..slots], &mut flow.present[..slots]);
        for slot in 0..slots {
            waiting[slot] = present[slot].wrapping_sub(after[slot]);
            present[slot] = present[slot].wrapping_sub(before[slot]);
            all_waiting[slot] = all_waiting[slot].wrapping_sub(waiting[slot]);
            all_present[slot] = all_present[slot].wrapping_sub(present[slot]);
        }
        *backlog = waiting[slots - 1] + arrivals[slots - 1];
        [waiting, present]
    }
}
