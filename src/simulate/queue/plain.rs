//! The plain engine: it follows every packet through every slot, as the model is defined. It handles
//! everything, and the fast engines are tested against it.

use std::collections::VecDeque;

use rand::seq::SliceRandom;
use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use super::{MOST_PACKETS, too_many_packets};
use crate::Error;
use crate::model::{Discipline, Model, Order};
use crate::simulate::arrivals::Block;
use crate::simulate::sampling::Sampler;
use crate::simulate::tally::{Histograms, Tally};

pub(crate) struct Plain {
    model: Model,
    services: Vec<Sampler>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Packet {
    class: usize,
    arrived: u64,
    /// Slots of service still owed.
    work: u64,
}

/// The packets of one class, or of all.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Census {
    waiting: u64,
    present: u64,
    /// In the present slot.
    arrived: u64,
    lost: u64,
    last_departure: Option<u64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct State {
    waiting: VecDeque<Packet>,
    in_service: Vec<Packet>,
    work: u64,
    classes: Vec<Census>,
    all: Census,
    random: Pcg64Dxsm,
}

impl State {
    /// Slots that the packets in the queue have waited so far.
    pub fn waited(&self, now: u64) -> u128 {
        self.waiting.iter().map(|packet| u128::from(now - packet.arrived - 1)).sum()
    }

    /// Does something to the census of a class, and to that of all classes if there are several.
    fn both(
        &mut self,
        class: usize,
        tally: &mut Tally,
        action: impl Fn(&mut Census, &mut Histograms),
    ) {
        action(&mut self.classes[class], &mut tally.classes[class]);
        if self.classes.len() > 1 {
            action(&mut self.all, &mut tally.all);
        }
    }

    fn each(&mut self, tally: &mut Tally, action: impl Fn(&mut Census, &mut Histograms)) {
        self.classes
            .iter_mut()
            .zip(&mut tally.classes)
            .for_each(|(census, histograms)| action(census, histograms));
        if self.classes.len() > 1 {
            action(&mut self.all, &mut tally.all);
        }
    }
}

impl Plain {
    pub fn new(model: &Model) -> Self {
        Self {
            model: model.clone(),
            services: model.classes().iter().map(|class| Sampler::new(&class.service)).collect(),
        }
    }

    pub fn start(&self, random: Pcg64Dxsm) -> State {
        State {
            waiting: VecDeque::new(),
            in_service: Vec::new(),
            work: 0,
            classes: vec![Census::default(); self.services.len()],
            all: Census::default(),
            random,
        }
    }

    pub fn serve(
        &self,
        state: &mut State,
        tally: &mut Tally,
        first: u64,
        block: &Block,
        slots: usize,
    ) -> Result<(), Error> {
        let mut marks: Vec<_> = block.marks.iter().map(|marks| marks.iter()).collect();
        let mut recorded: Vec<_> = block.services.iter().map(|services| services.iter()).collect();
        let mut offered = Vec::new();
        for (slot, now) in (0..slots).zip(first..) {
            self.start_service(state, tally, now);
            offered.clear();
            for ((_, classes), marks) in self.model.sources().zip(&mut marks) {
                let count: usize =
                    block.counts[classes.clone()].iter().map(|counts| counts[slot] as usize).sum();
                if count + offered.len() + state.waiting.len() > MOST_PACKETS {
                    return Err(too_many_packets());
                }
                offered.extend((0..count).map(|_| {
                    let class = classes.start + marks.next().map_or(0, |&mark| usize::from(mark));
                    (class, recorded[class].next().copied())
                }));
            }
            if self.model.buffer().order == Order::Ao {
                offered.shuffle(&mut state.random);
            }
            self.admit(state, tally, now, &offered);
            Self::finish_service(state, tally, now);
        }
        Ok(())
    }

    /// Step 1: free servers take waiting packets, and the contents are observed.
    fn start_service(&self, state: &mut State, tally: &mut Tally, now: u64) {
        while (state.in_service.len() as u64) < self.model.buffer().servers {
            let next = match self.model.buffer().discipline {
                Discipline::Fcfs => state.waiting.pop_front(),
                Discipline::Lcfs => state.waiting.pop_back(),
            };
            let Some(packet) = next else { break };
            let wait = now - packet.arrived - 1;
            tally.classes[packet.class].wait.record(wait);
            tally.classes[packet.class].delay.record(wait + packet.work);
            state.both(packet.class, tally, |census, _| census.waiting -= 1);
            state.in_service.push(packet);
        }
        state.each(tally, |census, histograms| {
            histograms.queue.record(census.waiting);
            histograms.system.record(census.present);
        });
        tally.overall().work.record(state.work);
    }

    /// Step 2: packets join the queue while it has a free place. Each comes as its class, and its service
    /// time if a trace recorded that.
    fn admit(
        &self,
        state: &mut State,
        tally: &mut Tally,
        now: u64,
        offered: &[(usize, Option<u64>)],
    ) {
        let content = (state.waiting.len() + state.in_service.len()) as u64;
        let mut has_loss = false;
        for &(class, recorded) in offered {
            tally.classes[class].at_arrival.record(content);
            state.both(class, tally, |census, _| census.arrived += 1);
            if self.model.buffer().capacity == Some(state.waiting.len() as u64) {
                state.both(class, tally, |census, _| census.lost += 1);
                has_loss = true;
                continue;
            }
            let work = recorded.unwrap_or_else(|| self.services[class].draw(&mut state.random));
            state.work = state.work.saturating_add(work);
            state.waiting.push_back(Packet { class, arrived: now, work });
            state.both(class, tally, |census, _| {
                census.waiting += 1;
                census.present += 1;
            });
        }
        if has_loss {
            tally.loss_runs.lose(now);
        }
        state.each(tally, |census, histograms| {
            histograms.arrivals.record(std::mem::take(&mut census.arrived));
            histograms.loss.record(std::mem::take(&mut census.lost));
        });
    }

    /// Step 3: packets that finish service leave.
    fn finish_service(state: &mut State, tally: &mut Tally, now: u64) {
        let mut in_service = std::mem::take(&mut state.in_service);
        in_service.retain_mut(|packet| {
            packet.work -= 1;
            state.work -= 1;
            if packet.work == 0 {
                state.both(packet.class, tally, |census, histograms| {
                    census.present -= 1;
                    if let Some(last) = census.last_departure.replace(now) {
                        histograms.gaps.record(now - last);
                    }
                });
            }
            packet.work > 0
        });
        state.in_service = in_service;
    }
}
