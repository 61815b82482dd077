//! The buffer under every rule of service, packet by packet.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::services::{DONE, ServicePhases};
use crate::model::{Discipline, Model, Preemption};
use crate::simulate::rare::Refusal;
use crate::simulate::rare::draw::{Atoms, Rng};
use crate::simulate::rare::kernel::Occupancy;

const NEVER: u64 = u64::MAX;

pub(super) struct ClassRules {
    /// The place of its priority among all, from 0 for the first.
    pub rank: usize,
    /// Its packets are accepted while the queue holds fewer.
    pub places: usize,
    patience: Option<Atoms>,
}

pub(super) struct Rules {
    pub servers: usize,
    pub is_lcfs: bool,
    pub is_preemptive: bool,
    system_capacity: usize,
    pub classes: Vec<ClassRules>,
}

impl Rules {
    pub fn new(model: &Model) -> Result<Self, Refusal> {
        let (buffer, priorities) = (model.buffer(), model.priorities());
        let limit = |places: Option<u64>| places.map_or(usize::MAX, |places| places as usize);
        let classes = model.classes().iter().map(|class| {
            Ok(ClassRules {
                rank: priorities.binary_search(&class.priority).unwrap_or(0),
                places: limit(class.capacity.or(buffer.capacity)),
                patience: class.patience.as_ref().map(|law| Atoms::tilted(law, 0.0)).transpose()?,
            })
        });
        Ok(Self {
            servers: buffer.servers as usize,
            is_lcfs: buffer.discipline == Discipline::Lcfs,
            is_preemptive: buffer.preemption == Preemption::Resume,
            system_capacity: limit(buffer.system_capacity),
            classes: classes.collect::<Result<_, Refusal>>()?,
        })
    }

    /// One FCFS server, for a buffer that is [lined up](Contents::line_up).
    pub const SINGLE_SERVER: Self = Self {
        servers: 1,
        is_lcfs: false,
        is_preemptive: false,
        system_capacity: usize::MAX,
        classes: Vec::new(),
    };
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Packet {
    /// [`DONE`] stands for no packet, in a free server.
    phase: u32,
    class: u16,
    /// Whether it is among [`Contents::counted`] while it is queued.
    is_counted: bool,
    is_tagged: bool,
    /// The slot in which it leaves unless it has begun.
    due: u64,
}

/// How far the tagged packet has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Progress {
    #[default]
    Waiting,
    Begun,
    Finished,
}

/// The packets inside. Under preemption those in service go back to their queues after each slot.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Contents {
    /// For each rank, in the order of joining.
    queues: Vec<VecDeque<Packet>>,
    /// By their numbers; those beyond the end are free.
    servers: Vec<Packet>,
    pub queued: usize,
    pub busy: usize,
    /// The phases of the queued packets; once one is tagged, of those that are served before it.
    pub counted: Occupancy,
    pub tagged: Progress,
    now: u64,
    /// No packet is due before.
    next_due: u64,
}

impl Contents {
    pub fn empty(ranks: usize) -> Self {
        Self { queues: vec![VecDeque::new(); ranks], next_due: NEVER, ..Self::default() }
    }

    /// As a derived `clone_from`, but without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        self.queues.clone_from(&other.queues);
        self.servers.clone_from(&other.servers);
        self.counted.clone_from(&other.counted);
        (self.queued, self.busy, self.tagged) = (other.queued, other.busy, other.tagged);
        (self.now, self.next_due) = (other.now, other.next_due);
    }

    /// The phases of the packets that are in a server.
    #[inline]
    pub fn serving(&self) -> impl Iterator<Item = usize> {
        self.servers.iter().filter(|own| own.phase != DONE).map(|own| own.phase as usize)
    }

    /// Step 1 of a slot: the free ones among the first `working` servers take packets, and those whose
    /// patience has run out leave. Their classes are added to `abandoned`.
    #[inline]
    pub fn assign(&mut self, rules: &Rules, working: usize, abandoned: &mut Vec<usize>) {
        let mut rank = 0;
        for number in 0..working {
            if self.queued == 0 {
                break;
            }
            if self.servers.get(number).is_some_and(|own| own.phase != DONE) {
                continue;
            }
            let mut packet = loop {
                let queue = &mut self.queues[rank];
                match if rules.is_lcfs { queue.pop_back() } else { queue.pop_front() } {
                    Some(packet) => break packet,
                    None => rank += 1,
                }
            };
            if packet.is_counted {
                self.counted.take_one(packet.phase);
            }
            if packet.is_tagged {
                self.tagged = Progress::Begun;
            }
            (self.queued, self.busy, packet.due) = (self.queued - 1, self.busy + 1, NEVER);
            match self.servers.get_mut(number) {
                Some(server) => *server = packet,
                None => self.servers.push(packet),
            }
        }
        self.now += 1;
        if self.now >= self.next_due {
            self.abandon(abandoned);
        }
    }

    fn abandon(&mut self, abandoned: &mut Vec<usize>) {
        self.next_due = NEVER;
        for queue in &mut self.queues {
            queue.retain(|packet| {
                if packet.due > self.now {
                    self.next_due = self.next_due.min(packet.due);
                    return true;
                }
                if packet.is_counted {
                    self.counted.take_one(packet.phase);
                }
                self.queued -= 1;
                abandoned.push(packet.class.into());
                false
            });
        }
    }

    /// The first `working` servers do a slot of work; `next` gives a packet's new phase. It comes
    /// before the arrivals here, as a packet that finishes takes up none of a `system_capacity`.
    /// Returns the packets that went back to their queues.
    #[inline]
    pub fn serve(
        &mut self,
        rules: &Rules,
        working: usize,
        mut next: impl FnMut(u32) -> u32,
    ) -> usize {
        for packet in self.servers.iter_mut().take(working).filter(|own| own.phase != DONE) {
            packet.phase = next(packet.phase);
            if packet.phase == DONE {
                self.busy -= 1;
                if packet.is_tagged {
                    self.tagged = Progress::Finished;
                }
            }
        }
        if !rules.is_preemptive {
            return 0;
        }
        for packet in self.servers.drain(..).rev().filter(|own| own.phase != DONE) {
            let queue = &mut self.queues[rules.classes[usize::from(packet.class)].rank];
            if rules.is_lcfs {
                queue.push_back(packet)
            } else {
                queue.push_front(packet)
            }
            if packet.is_counted {
                self.counted.add(packet.phase, 1);
            }
        }
        self.queued += self.busy;
        std::mem::take(&mut self.busy)
    }

    /// Tells whether a packet finds a place. `returned` of the queued packets are still in service.
    #[inline]
    pub fn admit(
        &mut self,
        (rules, phases): (&Rules, &ServicePhases),
        (class, is_counted): (usize, bool),
        returned: usize,
        rng: &mut Rng,
    ) -> bool {
        let own = &rules.classes[class];
        if self.queued - returned >= own.places || self.queued + self.busy >= rules.system_capacity
        {
            return false;
        }
        let due = own.patience.as_ref().map_or(NEVER, |law| self.now + 1 + law.draw(rng));
        let phase = phases.new[class];
        let packet = Packet { phase, class: class as u16, is_counted, is_tagged: false, due };
        self.queues[own.rank].push_back(packet);
        if is_counted {
            self.counted.add(phase, 1);
        }
        (self.queued, self.next_due) = (self.queued + 1, self.next_due.min(due));
        true
    }

    /// Tags the packet of this `rank` after which `later` have joined. It never gives up. From now on
    /// only the packets that are served before it are counted, and itself if `is_counted`.
    pub fn tag(&mut self, rules: &Rules, rank: usize, later: usize, is_counted: bool) {
        let place = self.queues[rank].len() - 1 - later;
        let behind = if rules.is_lcfs { 0..place } else { place + 1..place + 1 + later };
        let [own, lower @ ..] = &mut self.queues[rank..] else { return };
        (own[place].is_tagged, own[place].due) = (true, NEVER);
        let mut uncount = |packet: &mut Packet| {
            packet.is_counted = false;
            self.counted.take_one(packet.phase);
        };
        own.range_mut(behind).chain(lower.iter_mut().flatten()).for_each(&mut uncount);
        if !is_counted {
            uncount(&mut own[place]);
        }
    }

    /// Puts all packets into one queue, with a tagged one at its end. On a
    /// [single server](Rules::SINGLE_SERVER) that one waits for as long as there is work.
    pub fn line_up(&mut self) {
        let [first, others @ ..] = &mut self.queues[..] else { return };
        others.iter_mut().for_each(|queue| first.append(queue));
        for packet in self.servers.drain(..).filter(|own| own.phase != DONE) {
            self.counted.add(packet.phase, 1);
            first.push_back(packet);
        }
        first.push_back(Packet {
            phase: 0,
            class: 0,
            is_counted: false,
            is_tagged: true,
            due: NEVER,
        });
        (self.queued, self.busy, self.next_due) = (first.len(), 0, NEVER);
    }
}
