//! The reference engine: it follows every packet through the steps of every slot, as the model is defined. It has
//! every rule of service, and the fast engines are tested against it.

use std::collections::VecDeque;

use rand::seq::SliceRandom;
use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use super::engine::{Engine, Input, MOST_PACKETS, too_many_packets};
use super::rules::{FCFS_FEATURES, Rules};
use crate::Error;
use crate::model::{Feature, Features, Measure, Model};
use crate::simulate::tally::{Histograms, Tally};

pub(crate) struct Reference(Rules);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Packet {
    class: usize,
    arrived: u64,
    /// Counts the packets in the order in which they joined.
    number: u64,
    /// Slots of service received, and still owed.
    served: u64,
    work: u64,
    /// The longest waiting time that it accepts.
    patience: Option<u64>,
}

impl Packet {
    /// Slots from the end of its arrival slot to the start of slot `now`.
    fn age(&self, now: u64) -> u64 {
        now - self.arrived - 1
    }
}

/// Of the packets of one class, or of all.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Counters {
    waiting: u64,
    present: u64,
    /// In the present slot.
    arrived: u64,
    lost: u64,
    last_departure: Option<u64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct State {
    /// For each priority, the most urgent first, its waiting packets in the order in which they joined.
    queues: Vec<VecDeque<Packet>>,
    /// The packet on each server, up to the last busy one.
    servers: Vec<Option<Packet>>,
    accepted: u64,
    work: u64,
    classes: Vec<Counters>,
    all: Counters,
    random: Pcg64Dxsm,
}

impl Engine for Reference {
    const NAME: &'static str = "plain";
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
    type State = State;
    type Scratch = ();

    fn new(model: &Model, _: &Measure) -> Option<Self> {
        Some(Self(Rules::new(model)))
    }

    fn cost(&self, model: &Model) -> f64 {
        10.0 * model.classes().len() as f64
            + model.arrival_rate() * (20.0 + f64::from(self.0.servers.ilog2()))
    }

    fn start(&self, random: Pcg64Dxsm) -> State {
        State {
            queues: vec![VecDeque::new(); self.0.levels],
            servers: Vec::new(),
            accepted: 0,
            work: 0,
            classes: vec![Counters::default(); self.0.classes.len()],
            all: Counters::default(),
            random,
        }
    }

    fn scratch(&self) {}

    fn serve(
        &self,
        state: &mut State,
        (): &mut (),
        tally: &mut Tally,
        Input { now: first, block, slots, .. }: Input,
    ) -> Result<(), Error> {
        let rules = &self.0;
        let mut marks: Vec<_> = block.marks.iter().map(|marks| marks.iter()).collect();
        let mut recorded: Vec<_> = block.services.iter().map(|services| services.iter()).collect();
        let mut offered = Vec::new();
        for (index, now) in (0..slots).zip(first..) {
            offered.clear();
            for (classes, marks) in rules.sources.iter().zip(&mut marks) {
                let count: usize =
                    block.counts[classes.clone()].iter().map(|counts| counts[index] as usize).sum();
                if count + offered.len() + state.all.waiting as usize > MOST_PACKETS {
                    return Err(too_many_packets());
                }
                offered.extend((0..count).map(|_| {
                    let class = classes.start + marks.next().map_or(0, |&mark| usize::from(mark));
                    (class, recorded[class].next().copied())
                }));
            }
            if rules.has_random_order {
                offered.shuffle(&mut state.random);
            }
            // Step 0: the first so many servers work.
            let working = block.working.as_ref().map_or(rules.servers, |own| own[index] as usize);
            let mut slot = Slot { rules, state, tally, now, working };
            // Step 1.
            slot.preempt();
            slot.start_service();
            slot.abandon();
            slot.observe();
            // Step 2.
            slot.admit(&offered);
            // Step 3.
            slot.serve_and_depart();
        }
        Ok(())
    }

    fn untallied(&self, state: &State, now: u64, visit: &mut dyn FnMut(usize, u64)) {
        let in_service = state.servers.iter().flatten().filter(|_| self.0.can_interrupt);
        for packet in state.queues.iter().flatten().chain(in_service) {
            visit(packet.class, packet.age(now) - packet.served);
        }
    }
}

/// One slot, with a method for each rule.
struct Slot<'a> {
    rules: &'a Rules,
    state: &'a mut State,
    tally: &'a mut Tally,
    now: u64,
    working: usize,
}

impl Slot<'_> {
    /// Under preemption every packet in service returns to its place in its queue, so that all are ranked anew.
    fn preempt(&mut self) {
        while self.rules.is_preemptive
            && let Some(server) = self.state.servers.pop()
        {
            let Some(packet) = server else { continue };
            self.count(packet.class, |counters, _| counters.waiting += 1);
            let queue = &mut self.state.queues[self.rules.classes[packet.class].level];
            queue.insert(queue.partition_point(|other| other.number < packet.number), packet);
        }
    }

    /// The waiting packet that ranks first: by priority, and then by discipline.
    fn take_next(&mut self) -> Option<Packet> {
        let queue = self.state.queues.iter_mut().find(|queue| !queue.is_empty())?;
        if self.rules.is_lcfs { queue.pop_back() } else { queue.pop_front() }
    }

    /// Working free servers take waiting packets, in the order of their numbers.
    fn start_service(&mut self) {
        for server in 0..self.working {
            if self.state.servers.get(server).is_some_and(Option::is_some) {
                continue;
            }
            let Some(packet) = self.take_next() else { break };
            let (histograms, wait) = (&mut self.tally.classes[packet.class], packet.age(self.now));
            if packet.served == 0 {
                histograms.wait.record(wait);
            }
            if !self.rules.can_interrupt {
                histograms.delay.record(wait + packet.work);
            }
            self.count(packet.class, |counters, _| counters.waiting -= 1);
            match self.state.servers.get_mut(server) {
                Some(free) => *free = Some(packet),
                None => self.state.servers.push(Some(packet)),
            }
        }
    }

    /// Packets that have never started, and have now waited as long as they accept, leave.
    fn abandon(&mut self) {
        let (now, mut leaving) = (self.now, Vec::new());
        for queue in self.state.queues.iter_mut().filter(|_| self.rules.has_patience) {
            queue.retain(|packet| {
                let leaves = packet.served == 0 && packet.patience == Some(packet.age(now));
                leaving.extend(leaves.then_some((packet.class, packet.work)));
                !leaves
            });
        }
        for (class, work) in leaving {
            self.state.work = self.state.work.saturating_sub(work);
            self.tally.classes[class].abandoned.record(0);
            self.count(class, |counters, _| {
                counters.waiting -= 1;
                counters.present -= 1;
            });
        }
    }

    fn observe(&mut self) {
        self.count_each(|counters, histograms| {
            histograms.queue.record(counters.waiting);
            histograms.system.record(counters.present);
        });
        self.tally.overall().work.record(self.state.work);
    }

    /// Whether a packet of `class` is accepted, when `finishing` packets leave at the end of this slot.
    fn has_place(&self, class: usize, finishing: u64) -> bool {
        self.state.all.waiting < self.rules.classes[class].capacity
            && self.state.all.present - finishing < self.rules.system_capacity
    }

    /// Each packet comes as its class, and its service time if a trace recorded that.
    fn admit(&mut self, offered: &[(usize, Option<u64>)]) {
        let Counters { waiting, present, .. } = self.state.all;
        let working = self.state.servers.iter().take(self.working).flatten();
        let finishing = working.filter(|packet| packet.work == 1).count() as u64;
        for &(class, recorded) in offered {
            self.tally.classes[class].at_arrival.record(present);
            self.tally.classes[class].queue_at_arrival.record(waiting);
            self.count(class, |counters, _| counters.arrived += 1);
            if self.has_place(class, finishing) {
                self.accept(class, recorded);
            } else {
                self.count(class, |counters, _| counters.lost += 1);
            }
        }
        if self.state.classes.iter().any(|counters| counters.lost > 0) {
            self.tally.loss_runs.lose(self.now);
        }
        self.count_each(|counters, histograms| {
            histograms.arrivals.record(std::mem::take(&mut counters.arrived));
            histograms.loss.record(std::mem::take(&mut counters.lost));
        });
    }

    fn accept(&mut self, class: usize, recorded: Option<u64>) {
        let (own, state) = (&self.rules.classes[class], &mut *self.state);
        let work = recorded.unwrap_or_else(|| own.service.draw(&mut state.random));
        let patience = own.patience.as_ref().map(|patience| patience.draw(&mut state.random));
        let packet =
            Packet { class, arrived: self.now, number: state.accepted, served: 0, work, patience };
        state.queues[own.level].push_back(packet);
        (state.accepted, state.work) = (state.accepted + 1, state.work.saturating_add(work));
        self.count(class, |counters, _| {
            counters.waiting += 1;
            counters.present += 1;
        });
    }

    /// Each working server gives a slot of service, and the packets that finish leave.
    fn serve_and_depart(&mut self) {
        let now = self.now;
        for server in 0..self.working.min(self.state.servers.len()) {
            let server = &mut self.state.servers[server];
            let Some(packet) = server else { continue };
            (packet.served, packet.work) = (packet.served + 1, packet.work - 1);
            self.state.work = self.state.work.saturating_sub(1);
            let Some(packet) = server.take_if(|packet| packet.work == 0) else { continue };
            if self.rules.can_interrupt {
                self.tally.classes[packet.class].delay.record(now - packet.arrived);
            }
            self.count(packet.class, |counters, histograms| {
                counters.present -= 1;
                if let Some(last) = counters.last_departure.replace(now) {
                    histograms.gaps.record(now - last);
                }
            });
        }
        while self.state.servers.pop_if(|server| server.is_none()).is_some() {}
    }

    /// Applies `action` to a class, and to all classes together.
    fn count(&mut self, class: usize, action: impl Fn(&mut Counters, &mut Histograms)) {
        action(&mut self.state.classes[class], &mut self.tally.classes[class]);
        action(&mut self.state.all, &mut self.tally.all);
    }

    /// Applies `action` to each class, and to all classes together.
    fn count_each(&mut self, action: impl Fn(&mut Counters, &mut Histograms)) {
        let counters = self.state.classes.iter_mut().chain([&mut self.state.all]);
        counters.zip(self.tally.groups()).for_each(|(own, histograms)| action(own, histograms));
    }
}
