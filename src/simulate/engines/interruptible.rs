//! Preemption, and servers that stop in the middle of a service, simulated from one event to the next. An event is
//! an arrival, the end of a service, or a change in the number of working servers.

use serde::{Deserialize, Serialize};

use super::parts::queues::{Packet, Queues};
use super::parts::scheduler::{Scheduler, Window};
use super::rules::{FCFS_FEATURES, Rules};
use crate::model::{Feature, Features};

/// In place of the end of a service.
const FREE: u64 = u64::MAX;
const STOPPED: u64 = u64::MAX - 1;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Interruptible {
    queues: Queues,
    /// Without preemption, the servers by their numbers, as far as they were ever used. With it, the busy ones by
    /// the rank of their packets.
    servers: Vec<Server>,
    busy: u64,
    working: usize,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Server {
    /// The slot after the last of the service, unless it is interrupted; or `FREE` or `STOPPED`.
    end: u64,
    packet: Packet,
}

impl Server {
    fn starting(packet: Packet, now: u64) -> Self {
        Self { end: now + packet.work, packet }
    }
}

impl Scheduler for Interruptible {
    const NAME: &'static str = "events";
    const SUPPORTS: Features = {
        use Feature::*;
        FCFS_FEATURES.with(&[
            Lcfs,
            Priorities,
            Preemption,
            VaryingServers,
            Patience,
            SystemCapacity,
        ])
    };
    const COST: f64 = 35.0;

    /// The delays are tallied at the departures, as the reference engine does only for such rules.
    fn applies(rules: &Rules) -> bool {
        rules.can_interrupt
    }

    fn empty(rules: &Rules) -> Self {
        Self {
            queues: Queues::new(rules.levels),
            servers: Vec::new(),
            busy: 0,
            working: rules.servers,
        }
    }

    fn stored(&self) -> usize {
        self.queues.stored
    }

    fn schedule(&mut self, mut window: Window) {
        let (origin, end, window) = (window.ledger.origin, window.ledger.end, &mut window);
        let (mut now, mut next_change) =
            (origin, if window.working.is_some() { origin } else { end });
        self.queues.open(window);
        while now < end {
            if let Some(working) = window.working.filter(|_| now == next_change) {
                let rest = &working[(now - origin) as usize..];
                next_change =
                    now + rest.iter().take_while(|count| **count == rest[0]).count() as u64;
                self.set_working(rest[0] as usize, now, window);
            }
            match window.rules.is_preemptive {
                true => self.serve_first_ranked(now, window),
                false => self.fill_free_servers(now, window),
            }
            let next_end = self.servers.iter().fold(FREE, |first, server| first.min(server.end));
            now = next_end.min(next_change).min(self.queues.next_arrival(window));
            if now == next_end {
                self.release(now, window);
            }
            self.queues.admit(now, window, |_| self.busy);
        }
        self.queues.close(window);
    }

    fn untallied(&self, now: u64, visit: &mut dyn FnMut(usize, u64)) {
        self.queues
            .packets()
            .for_each(|packet| visit(packet.class, packet.time_lost(now, packet.work)));
        for Server { end, packet } in self.servers.iter().filter(|server| server.end != FREE) {
            visit(
                packet.class,
                packet.time_lost(now, if *end == STOPPED { packet.work } else { end - now }),
            );
        }
    }
}

impl Interruptible {
    #[inline(always)]
    fn set_working(&mut self, working: usize, now: u64, window: &mut Window) {
        let before = std::mem::replace(&mut self.working, working);
        if window.rules.is_preemptive {
            while self.servers.len() > working {
                self.preempt_last(now, window);
            }
            return;
        }
        let changed = self.servers.iter_mut().take(before.max(working)).skip(before.min(working));
        for Server { end, packet } in changed.filter(|server| server.end != FREE) {
            if working < before {
                (packet.work, *end) = (*end - now, STOPPED);
            } else {
                *end = now + packet.work;
            }
            window.ledger.set_stopped(now, working < before);
        }
    }

    /// Working free servers take waiting packets, in the order of their numbers.
    #[inline(always)]
    fn fill_free_servers(&mut self, now: u64, window: &mut Window) {
        for number in 0..self.working {
            if self.servers.get(number).is_some_and(|server| server.end != FREE) {
                continue;
            }
            let Some(first) = self.queues.first(now, window) else { return };
            self.queues.start(&first, now, window);
            self.busy += 1;
            match self.servers.get_mut(number) {
                Some(server) => *server = Server::starting(first.1, now),
                None => self.servers.push(Server::starting(first.1, now)),
            }
        }
    }

    /// Waiting packets take the free servers, and those of packets that rank after them.
    #[inline(always)]
    fn serve_first_ranked(&mut self, now: u64, window: &mut Window) {
        let rules = window.rules;
        let rank = |packet: &Packet| {
            (
                rules.classes[packet.class].level,
                if rules.is_lcfs { !packet.number } else { packet.number },
            )
        };
        while let Some(first @ (_, packet)) = self.queues.first(now, window) {
            let behind =
                self.servers.iter().rev().take_while(|own| rank(&own.packet) > rank(&packet));
            let place = self.servers.len() - behind.count();
            if place >= self.working {
                return;
            }
            self.queues.start(&first, now, window);
            if self.servers.len() == self.working {
                self.preempt_last(now, window);
            }
            self.servers.insert(place, Server::starting(packet, now));
            self.busy += 1;
        }
    }

    #[inline(always)]
    fn preempt_last(&mut self, now: u64, window: &mut Window) {
        if let Some(Server { end, packet }) = self.servers.pop() {
            self.queues.put_back(Packet { work: end - now, ..packet }, now, window);
            self.busy -= 1;
        }
    }

    /// The packets whose service ended in the slot before `now` leave.
    #[inline(always)]
    fn release(&mut self, now: u64, window: &mut Window) {
        for Server { end, packet } in self.servers.iter_mut().filter(|server| server.end == now) {
            window.classes[packet.class].delay.record(now - packet.arrived - 1);
            window.ledger.depart(packet.class, now);
            (*end, self.busy) = (FREE, self.busy - 1);
        }
        if window.rules.is_preemptive {
            self.servers.retain(|server| server.end != FREE);
        }
    }
}
