//! The waiting packets under any priorities, discipline, capacities and patience.
//!
//! A packet that gives up stays in its queue until a server reaches it or the window ends. The ledger takes events
//! in any order, so it is entered then.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::listing::{WINDOW, class_of, slot_of};
use super::scheduler::Window;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Packet {
    pub arrived: u64,
    /// Counts the packets in the order in which they joined.
    pub number: u64,
    /// Slots of service in all, and still owed when it was last queued or stopped.
    pub service: u64,
    pub work: u64,
    /// The last slot in which it can start; it leaves then if it does not.
    pub deadline: u64,
    pub class: usize,
}

impl Packet {
    /// Slots before slot `now` that it has been inside without service, when it is owed `work`.
    pub fn time_lost(&self, now: u64, work: u64) -> u64 {
        now - self.arrived - 1 - (self.service - work)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Queues {
    /// For each priority, the most urgent first, its packets in the order in which they joined.
    levels: Vec<VecDeque<Packet>>,
    /// The packets in `levels`.
    pub stored: usize,
    accepted: u64,
    /// The offered packets of the window that were dealt with.
    offered: usize,
    #[serde(skip)]
    expiries: Option<Expiries>,
}

/// Counts the stored packets that have given up, for a queue that has both patience and a limit.
#[derive(Debug, Clone)]
struct Expiries {
    /// Packets whose deadline lies before this slot are in `past`.
    until: u64,
    past: u64,
    /// The others by their deadline's slot within the window, if it lies there.
    coming: Box<[u32; WINDOW]>,
}

impl Expiries {
    /// Adds 1 or -1 packets with this deadline.
    #[inline(always)]
    fn add(&mut self, origin: u64, deadline: u64, count: i32) {
        if deadline < self.until {
            self.past = self.past.wrapping_add_signed(count.into());
        } else if let Some(coming) = self.coming.get_mut((deadline - origin) as usize) {
            *coming = coming.wrapping_add_signed(count);
        }
    }
}

impl Queues {
    pub fn new(levels: usize) -> Self {
        Self {
            levels: vec![VecDeque::new(); levels],
            stored: 0,
            accepted: 0,
            offered: 0,
            expiries: None,
        }
    }

    pub fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.levels.iter().flatten()
    }

    pub fn open(&mut self, window: &Window) {
        let origin = window.ledger.origin;
        self.offered = 0;
        if window.rules.has_patience && window.rules.least_places < u64::MAX {
            let mut expiries = Expiries { until: origin, past: 0, coming: Box::new([0; WINDOW]) };
            self.packets().for_each(|packet| expiries.add(origin, packet.deadline, 1));
            self.expiries = Some(expiries);
        }
    }

    /// Removes the packets that have given up within the window.
    pub fn close(&mut self, window: &mut Window) {
        self.expiries = None;
        for level in self.levels.iter_mut().filter(|_| window.rules.has_patience) {
            level.retain(|packet| {
                let stays = packet.deadline >= window.ledger.end;
                if !stays {
                    abandon(packet, window);
                    self.stored -= 1;
                }
                stays
            });
        }
    }

    /// The slot after that of the next offered packet; `u64::MAX` if the window has no more.
    #[inline(always)]
    pub fn next_arrival(&self, window: &Window) -> u64 {
        let key = window.offered.get(self.offered);
        key.map_or(u64::MAX, |&key| window.ledger.origin + slot_of(key) as u64 + 1)
    }

    /// Accepts or loses the packets of the slots before `time`. No service may have started since the first of
    /// them. `busy_at` gives the packets that are still in service at the start of a slot.
    #[inline(always)]
    pub fn admit(&mut self, time: u64, window: &mut Window, busy_at: impl Fn(u64) -> u64) {
        let (rules, origin) = (window.rules, window.ledger.origin);
        while let Some(&key) = window.offered.get(self.offered)
            && let arrived = origin + slot_of(key) as u64
            && arrived < time
        {
            self.offered += 1;
            let (class, mut waiting) = (class_of(key), self.stored as u64);
            if let Some(Expiries { until, past, coming }) = &mut self.expiries {
                let passed = &coming[(*until - origin) as usize..=slot_of(key) as usize];
                *past += u64::from(passed.iter().sum::<u32>());
                (*until, waiting) = (arrived + 1, waiting - *past);
            }
            let own = &rules.classes[class];
            let may_be_full = waiting + rules.servers as u64 >= rules.system_capacity;
            if waiting >= own.capacity
                || (may_be_full && waiting + busy_at(arrived + 1) >= rules.system_capacity)
            {
                window.ledger.lose(key);
                continue;
            }
            let service = window.services[self.offered - 1];
            let deadline =
                own.patience.as_ref().map_or(u64::MAX, |own| arrived + 1 + own.draw(window.random));
            if let Some(expiries) = &mut self.expiries {
                expiries.add(origin, deadline, 1);
            }
            let number = self.accepted;
            self.levels[own.level].push_back(Packet {
                arrived,
                number,
                service,
                work: service,
                deadline,
                class,
            });
            (self.stored, self.accepted) = (self.stored + 1, number + 1);
            window.ledger.accept(arrived + 1, service);
        }
    }

    /// The packet that ranks first in slot `time`, by priority and then by discipline, and its level.
    #[inline(always)]
    pub fn first(&mut self, time: u64, window: &mut Window) -> Option<(usize, Packet)> {
        while self.stored > 0 {
            let level = self.levels.iter().position(|level| !level.is_empty())?;
            let queue = &self.levels[level];
            let packet = *if window.rules.is_lcfs { queue.back() } else { queue.front() }?;
            if packet.deadline >= time {
                return Some((level, packet));
            }
            self.remove_first(level, &packet, window);
            abandon(&packet, window);
        }
        None
    }

    /// Starts the packet that [`first`](Self::first) gave, in slot `time`.
    #[inline(always)]
    pub fn start(&mut self, (level, packet): &(usize, Packet), time: u64, window: &mut Window) {
        self.remove_first(*level, packet, window);
        window.ledger.start(packet.class, time);
        if packet.work == packet.service {
            window.classes[packet.class].wait.record(time - packet.arrived - 1);
        }
    }

    #[inline(always)]
    fn remove_first(&mut self, level: usize, packet: &Packet, window: &Window) {
        let queue = &mut self.levels[level];
        _ = if window.rules.is_lcfs { queue.pop_back() } else { queue.pop_front() };
        self.stored -= 1;
        if let Some(expiries) = &mut self.expiries {
            expiries.add(window.ledger.origin, packet.deadline, -1);
        }
    }

    /// Returns a packet that was preempted in slot `time` to its place. Having started, it never gives up.
    #[inline(always)]
    pub fn put_back(&mut self, packet: Packet, time: u64, window: &mut Window) {
        let queue = &mut self.levels[window.rules.classes[packet.class].level];
        let packet = Packet { deadline: u64::MAX, ..packet };
        if window.rules.is_lcfs {
            let later = queue.iter().rev().take_while(|other| other.number > packet.number).count();
            queue.insert(queue.len() - later, packet);
        } else {
            queue.push_front(packet);
        }
        self.stored += 1;
        window.ledger.preempt(packet.class, time);
    }
}

#[inline(always)]
fn abandon(packet: &Packet, window: &mut Window) {
    window.ledger.abandon(packet.class, packet.deadline, packet.work);
    window.classes[packet.class].abandoned.record(0);
}
