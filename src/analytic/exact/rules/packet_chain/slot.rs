//! One slot as three moves of the chain: service, arrivals, and the start of the next slot.

use super::super::super::limits::Refusal;
use super::super::super::phase_type::PhaseType;
use super::super::super::route::Problem;
use super::super::packets::{Fates, Packet, Packets, Ranking};
use super::super::servers::{Servers, next_phases};
use super::super::slot_arrivals::SlotArrivals;
use super::admission::Admissions;
use super::size;
use crate::model::{Discipline, Metric, Model};

/// Where in its slot the buffer is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Point {
    /// At step 1, when the contents are observed.
    Observed { working: u32 },
    /// The packets that finish in this slot are gone. They make room only under a `system_capacity`.
    Served,
    /// The arrivals have joined.
    Closed { has_loss: bool },
}

impl Point {
    pub const OBSERVED: usize = 0;
    pub const SERVED: usize = 1;
    pub const CLOSED: usize = 2;

    pub fn index(self) -> usize {
        match self {
            Self::Observed { .. } => Self::OBSERVED,
            Self::Served => Self::SERVED,
            Self::Closed { .. } => Self::CLOSED,
        }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct State {
    pub point: Point,
    /// The phase of the sources; `None` once their packets no longer matter.
    pub phase: Option<u32>,
    pub link: u32,
    pub serving: Packets,
    /// In the order of service.
    pub queue: Packets,
}

impl State {
    pub fn count(&self, counts: impl Fn(Packet) -> bool + Copy) -> u32 {
        self.serving.count(counts) + self.queue.count(counts)
    }
}

pub struct Slot<'a> {
    pub model: &'a Model,
    pub servers: &'a Servers,
    pub arrivals: &'a SlotArrivals,
    /// The class under which the packets of each class are listed.
    pub labels: Vec<usize>,
    /// For each class, the number of starts of a slot that its packets can wait for.
    pub patience: Vec<Option<PhaseType>>,
    /// Priorities, each with the most packets of it that the queue keeps.
    pub cuts: Vec<(i64, u32)>,
    /// Whether a state tells a slot with loss from one without.
    pub marks_loss: bool,
    pub admissions: Admissions,
}

/// Whether no other class has the label of this one.
pub fn is_labelled(labels: &[usize], class: usize) -> bool {
    labels.iter().filter(|&&label| label == labels[class]).count() == 1
}

/// A patience of x slots lasts for x + 1 starts of a slot.
pub fn patience(model: &Model, floor: f64) -> Result<Vec<Option<PhaseType>>, Refusal> {
    let each = model.classes().iter().map(|class| {
        let starts = class.patience.clone().map(|mut law| {
            law.shift += 1;
            PhaseType::of(&law, floor, "a patience")
        });
        starts.transpose()
    });
    each.collect()
}

impl<'a> Slot<'a> {
    pub fn new(
        problem: &Problem<'a>,
        servers: &'a Servers,
        arrivals: &'a SlotArrivals,
        labels: Vec<usize>,
    ) -> Result<Self, Refusal> {
        Ok(Self {
            model: problem.model,
            servers,
            arrivals,
            patience: patience(problem.model, servers.floor)?,
            cuts: size::cuts(problem, &labels)?,
            labels,
            marks_loss: problem.wants_any(&[Metric::LossPeriod, Metric::LossFreePeriod]),
            admissions: Admissions::default(),
        })
    }

    /// The same slot with other labels, and without marks of loss.
    pub fn relabelled(&self, labels: Vec<usize>) -> Self {
        let (patience, cuts, admissions) =
            (self.patience.clone(), self.cuts.clone(), Admissions::default());
        Self { labels, patience, cuts, marks_loss: false, admissions, ..*self }
    }

    pub fn is_labelled(&self, class: usize) -> bool {
        is_labelled(&self.labels, class)
    }

    pub fn is_preemptive(&self) -> bool {
        self.servers.ranking == Ranking::Ranked
    }

    pub fn priority(&self, packet: Packet) -> i64 {
        self.model.classes()[usize::from(packet.class)].priority
    }

    /// The law of a new packet of `class`.
    pub fn new_packets(&self, class: usize, is_tagged: bool) -> Vec<(Packet, f64)> {
        let label = if is_tagged { class } else { self.labels[class] };
        let packet = Packet { class: label as u16, is_tagged, ..Packet::default() };
        let in_phase = |(phase, p): (usize, f64)| (Packet { phase: phase as u16, ..packet }, p);
        let starts: Vec<_> = self.servers.services[class].starts().map(in_phase).collect();
        match (&self.patience[class], &starts[..]) {
            (Some(patience), _) => patience.starts().map(in_phase).collect(),
            // It is then no different from a packet that was preempted in its first phase.
            (None, &[(first, _)]) if !is_tagged => {
                vec![(Packet { is_started: true, ..first }, 1.0)]
            }
            (None, _) => vec![(packet, 1.0)],
        }
    }

    /// Two ranked lists as one, by priority and then by discipline.
    pub fn ranked(&self, earlier: &Packets, later: &Packets) -> Packets {
        let both = match self.model.buffer().discipline {
            Discipline::Fcfs => earlier.followed_by(later),
            Discipline::Lcfs => later.followed_by(earlier),
        };
        both.sorted_by(|packet| self.priority(packet))
    }

    /// The states that follow `state`, with their probabilities.
    pub fn moves(&self, state: &State) -> Result<Vec<(State, f64)>, Refusal> {
        match state.point {
            Point::Observed { working } => self.serve(state, working),
            Point::Served => self.arrive(state, None),
            Point::Closed { .. } => self.begin(state),
        }
    }

    fn serve(&self, state: &State, working: u32) -> Result<Vec<(State, f64)>, Refusal> {
        let served = |(serving, p)| {
            (State { point: Point::Served, serving, queue: state.queue.clone(), ..*state }, p)
        };
        Ok(self.servers.serve(&state.serving, working)?.into_iter().map(served).collect())
    }

    /// With a class to tag, the weights count its accepted packets, each tagged in turn.
    pub fn arrive(&self, state: &State, tag: Option<usize>) -> Result<Vec<(State, f64)>, Refusal> {
        // Under preemption all packets are ranked anew, so they wait in one list.
        let (serving, queue) = match self.is_preemptive() {
            true => (Packets::default(), state.serving.followed_by(&state.queue)),
            false => (state.serving.clone(), state.queue.clone()),
        };
        let Some(phase) = state.phase else {
            let point = Point::Closed { has_loss: false };
            return Ok(vec![(State { point, serving, queue, ..*state }, 1.0)]);
        };
        let admitted = self.admitted(phase, self.rooms(state), tag)?;
        let joined = admitted.iter().map(|(new, p)| {
            let (point, phase) = (Point::Closed { has_loss: new.has_loss }, Some(new.phase));
            let queue = self.cut(self.ranked(&queue, &new.packets));
            (State { point, phase, link: state.link, serving: serving.clone(), queue }, *p)
        });
        Ok(joined.collect())
    }

    fn cut(&self, mut queue: Packets) -> Packets {
        for &(priority, most) in &self.cuts {
            let own = queue.count(|packet| self.priority(packet) == priority);
            if own > most {
                let before = queue.count(|packet| self.priority(packet) < priority);
                queue = queue.split(before + most).0.followed_by(&queue.split(before + own).1);
            }
        }
        queue
    }

    /// Steps 0 and 1: the link moves, free servers take packets, and those out of patience leave.
    fn begin(&self, state: &State) -> Result<Vec<(State, f64)>, Refusal> {
        let endure = |packet: Packet| -> Fates {
            match self.patience[usize::from(packet.class)].as_ref().filter(|_| !packet.is_started) {
                Some(patience) => next_phases(packet, patience),
                None => vec![(Some(packet), 1.0)],
            }
        };
        let (mut moves, floor) = (Vec::new(), self.servers.floor);
        for step in &self.servers.availability.moves[state.link as usize] {
            let (point, link) = (Point::Observed { working: step.working }, step.to);
            let (taken, left) =
                state.queue.split(self.servers.free(&state.serving, step.working).sum());
            let queues = left.after(endure, Ranking::Ranked, floor)?;
            for (serving, p) in self.servers.start(&state.serving, step.working, taken)? {
                for (queue, q) in queues.iter().filter(|(_, q)| p * q >= floor) {
                    let (serving, queue) = (serving.clone(), queue.clone());
                    moves.push((
                        State { point, phase: state.phase, link, serving, queue },
                        step.probability * p * q,
                    ));
                }
            }
        }
        Ok(moves)
    }
}
