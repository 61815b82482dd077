//! The buffer run forwards, slot by slot, with the score by which paths are split.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use serde::{Deserialize, Serialize};

use super::View;
use super::traffic::{Draw, Feed, Population, Slot};
use crate::model::{Discipline, Model, Order};
use crate::simulate::rare::Refusal;
use crate::simulate::rare::chain::{Cohort, GONE, NEW};
use crate::simulate::rare::draw::{Rng, Sampler};
use crate::simulate::rare::kernel::{Crowd, shuffle};

/// Sources and buffer once the free servers have taken their packets. Each view uses its own part.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct State {
    sources: Vec<[Crowd; 2]>,
    pub busy: u64,
    /// The contents view has each waiting packet's class, and the work view the slot it starts in.
    queue: VecDeque<u64>,
    /// Contents view: for each class, its packets in the queue and the phases of those in service.
    waiting: Vec<u64>,
    serving: Vec<Crowd>,
    /// Work view: the slot, the work owed, and when each busy server will have done all of its own.
    now: u64,
    pub work: u64,
    free_at: BinaryHeap<Reverse<u64>>,
}

impl State {
    /// As `clone_from`, which when derived would allocate.
    pub fn copy_from(&mut self, other: &Self) {
        self.sources.clone_from(&other.sources);
        self.queue.clone_from(&other.queue);
        self.waiting.clone_from(&other.waiting);
        self.serving.clone_from(&other.serving);
        self.free_at.clone_from(&other.free_at);
        (self.busy, self.now, self.work) = (other.busy, other.now, other.work);
    }

    pub fn queue_length(&self) -> usize {
        self.queue.len()
    }

    /// In the contents view, from the head of the queue.
    pub fn queued_classes(&self) -> impl Iterator<Item = usize> {
        self.queue.iter().map(|class| *class as usize)
    }

    pub fn serving(&self) -> &[Crowd] {
        &self.serving
    }

    pub fn content(&self) -> u64 {
        self.busy + self.queue.len() as u64
    }
}

/// What became of the packets of the last slot.
#[derive(Debug, Default)]
pub(super) struct Fates {
    /// Their classes in order; all after the first `accepted` were lost.
    pub packets: Vec<usize>,
    pub accepted: usize,
    /// In the work view, the waiting time of each accepted one.
    pub waits: Vec<u64>,
    movers: Vec<(u32, u32)>,
}

enum Service {
    /// For each class. A service's length is drawn bit by bit as it runs, so that the copies of a
    /// path share no future.
    Phases(Vec<Population>),
    /// For each class, plain and tilted. Drawn on arrival, which under FCFS settles the wait.
    Lengths(Vec<[Sampler; 2]>),
}

pub(super) struct Dynamics {
    pub servers: u64,
    capacity: u64,
    order: Order,
    discipline: Discipline,
    /// The tilt for each slot of work, and for each packet of a class.
    pub eta: f64,
    pub theta: Vec<f64>,
    pub feeds: Vec<Feed>,
    service: Service,
}

impl Dynamics {
    /// With the work tilted by `eta`.
    pub fn new(model: &Model, cohorts: &[Cohort], view: View, eta: f64) -> Result<Self, Refusal> {
        let buffer = model.buffer();
        let services = model.classes().iter().map(|class| &class.service);

        let theta: Vec<f64> = services.clone().map(|law| law.ln_pgf(eta)).collect();

        let feeds = cohorts
            .iter()
            .map(|cohort| Feed::new(cohort, &theta))
            .collect::<Result<Vec<_>, _>>()?;

        let lengths = |law| Ok([Sampler::tilted(law, 0.0)?, Sampler::tilted(law, eta)?]);
        let service = match view {
            View::Contents | View::Stack => Service::Phases(
                services.map(|law| Population::lifetimes(law, eta)).collect::<Result<_, _>>()?,
            ),
            View::Work => Service::Lengths(services.map(lengths).collect::<Result<_, Refusal>>()?),
        };
        let (servers, capacity) = (buffer.servers, buffer.capacity.unwrap_or(u64::MAX));
        Ok(Self {
            servers,
            capacity,
            order: buffer.order,
            discipline: buffer.discipline,
            eta,
            theta,
            feeds,
            service,
        })
    }

    /// The probability of the longest durations, which the chains leave out.
    pub fn cut(&self) -> f64 {
        let services =
            if let Service::Phases(classes) = &self.service { &classes[..] } else { &[] };
        self.feeds
            .iter()
            .map(Feed::cut)
            .chain(services.iter().map(|class| class.cut))
            .fold(0.0, f64::max)
    }

    pub fn empty(&self, rng: &mut Rng) -> State {
        let classes = if let Service::Phases(classes) = &self.service { classes.len() } else { 0 };
        State {
            sources: self.feeds.iter().map(|feed| feed.start(rng)).collect(),
            waiting: vec![0; classes],
            serving: vec![Crowd::default(); classes],
            ..State::default()
        }
    }

    /// ln of the state's chance to lead to a far longer queue, up to a constant. While every server
    /// is busy and nothing is lost, it changes by just the likelihood ratio of the tilt.
    pub fn score(&self, state: &State) -> f64 {
        let sources: f64 =
            self.feeds.iter().zip(&state.sources).map(|(feed, crowds)| feed.score(crowds)).sum();
        let Service::Phases(classes) = &self.service else {
            return sources + self.eta * state.work as i64 as f64;
        };
        let serving = classes.iter().zip(&state.serving).map(|(class, crowd)| class.score(crowd));
        sources + self.queue_score(state) + serving.sum::<f64>()
    }

    /// The part of the score that is due to waiting packets, where their classes are known.
    pub fn queue_score(&self, state: &State) -> f64 {
        self.theta
            .iter()
            .zip(&state.waiting)
            .map(|(theta, count)| theta * *count as i64 as f64)
            .sum()
    }

    /// Runs a slot and returns ln of its likelihood ratio, tilted over plain.
    pub fn step(&self, state: &mut State, draw: Draw, fates: &mut Fates, rng: &mut Rng) -> f64 {
        let Fates { packets, accepted, waits, movers } = fates;
        let mut slot = Slot { draw, rng, movers, ln_ratio: 0.0 };
        packets.clear();
        for (feed, crowds) in self.feeds.iter().zip(&mut state.sources) {
            feed.step(crowds, &mut slot, packets);
        }
        if self.order == Order::Ao && self.theta.len() > 1 {
            shuffle(packets, slot.rng);
        }
        *accepted = (self.capacity - state.queue.len() as u64).min(packets.len() as u64) as usize;
        match &self.service {
            Service::Phases(classes) => {
                self.serve_in_phases(state, classes, &packets[..*accepted], &mut slot)
            }
            Service::Lengths(classes) => {
                self.book(state, classes, &packets[..*accepted], waits, &mut slot)
            }
        }
        slot.ln_ratio
    }

    fn serve_in_phases(
        &self,
        state: &mut State,
        classes: &[Population],
        accepted: &[usize],
        slot: &mut Slot,
    ) {
        for &class in accepted {
            state.queue.push_back(class as u64);
            state.waiting[class] += 1;
        }
        for (population, crowd) in classes.iter().zip(&mut state.serving) {
            population.step(crowd, slot, |_, _| {});
            state.busy -= u64::from(crowd.remove(GONE));
        }
        while state.busy < self.servers {
            let is_fcfs = self.discipline == Discipline::Fcfs;
            let Some(class) =
                (if is_fcfs { state.queue.pop_front() } else { state.queue.pop_back() })
            else {
                break;
            };
            state.waiting[class as usize] -= 1;
            state.serving[class as usize].add(NEW, 1);
            state.busy += 1;
        }
    }

    /// Gives each packet to the server that will be free first: the Kiefer-Wolfowitz recursion.
    fn book(
        &self,
        state: &mut State,
        classes: &[[Sampler; 2]],
        accepted: &[usize],
        waits: &mut Vec<u64>,
        slot: &mut Slot,
    ) {
        state.work -= state.busy;
        state.now += 1;
        waits.clear();
        for &class in accepted {
            let service = classes[class][usize::from(slot.draw == Draw::Tilted)].draw(slot.rng);
            slot.ln_ratio += self.eta * service as i64 as f64 - self.theta[class];
            let is_full = state.free_at.len() as u64 == self.servers;
            let start =
                is_full.then(|| state.free_at.pop()).flatten().map_or(state.now, |free| free.0);
            state.free_at.push(Reverse(start + service));
            if start > state.now {
                state.queue.push_back(start);
            }
            state.work += service;
            waits.push(start - state.now);
        }
        while state.free_at.peek().is_some_and(|free| free.0 <= state.now) {
            state.free_at.pop();
        }
        while state.queue.pop_front_if(|start| *start <= state.now).is_some() {}
        state.busy = state.free_at.len() as u64;
    }
}
