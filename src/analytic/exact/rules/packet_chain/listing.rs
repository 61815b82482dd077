//! How the state of the chain lists the packets.

use super::super::super::limits::Refusal;
use super::super::super::phase_type::PhaseType;
use super::super::packets::{Packet, Packets, Ranking};
use super::super::servers::Servers;
use crate::model::{Discipline, Model};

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

/// The numbers of the states at each point of a slot.
pub fn by_point(states: &[State]) -> [Vec<usize>; 3] {
    [0, 1, 2]
        .map(|point| (0..states.len()).filter(|&at| states[at].point.index() == point).collect())
}

/// Accepts the packets with this label, or all.
pub fn labelled(label: Option<usize>) -> impl Fn(Packet) -> bool + Copy {
    move |packet| label.is_none_or(|label| label == usize::from(packet.class))
}

/// Whether no other class has the label of this one.
pub fn has_own_label(labels: &[usize], class: usize) -> bool {
    labels.iter().filter(|&&label| label == labels[class]).count() == 1
}

#[derive(Clone)]
pub struct Listing<'a> {
    pub model: &'a Model,
    pub servers: &'a Servers,
    /// The class under which the packets of each class are listed.
    pub labels: Vec<usize>,
    /// For each class, the number of starts of a slot that its packets can wait for.
    pub patience: Vec<Option<PhaseType>>,
}

impl<'a> Listing<'a> {
    pub fn new(
        model: &'a Model,
        servers: &'a Servers,
        labels: Vec<usize>,
    ) -> Result<Self, Refusal> {
        let patience = model.classes().iter().map(|class| {
            let starts = class.patience.clone().map(|mut slots| {
                slots.shift += 1;
                PhaseType::of(&slots, servers.floor, "a patience")
            });
            starts.transpose()
        });
        Ok(Self { model, servers, labels, patience: patience.collect::<Result<_, _>>()? })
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
        both.sorted_by(&|packet| self.priority(packet))
    }
}
