//! The packets in service, and what a slot does to them.
//!
//! Servers that always work and stop together form a bank. Within a bank it does not matter which
//! server has which packet.

use super::super::limits::Refusal;
use super::super::phase_type::PhaseType;
use super::super::route::Problem;
use super::availability::Availability;
use super::packets::{Fates, Packet, Packets, Ranking};
use crate::model::Feature;
use std::ops::Range;

pub struct Servers {
    pub availability: Availability,
    /// The numbers of the servers in each bank.
    pub banks: Vec<Range<u32>>,
    /// The service time of each class.
    pub services: Vec<PhaseType>,
    /// Under preemption the packets in service keep their rank.
    pub ranking: Ranking,
    pub floor: f64,
}

impl Servers {
    pub fn of(problem: &Problem) -> Result<Self, Refusal> {
        let (availability, floor) = (Availability::of(problem)?, 1e-3 * problem.negligible);
        let features = problem.model.features();
        let is_preemptive = features.contains(Feature::Preemption);
        let mut ends = vec![0];
        // Only a packet that stays on its server can be stopped with it.
        if features.contains(Feature::LongService) && !is_preemptive {
            ends.extend(&availability.counts);
        }
        ends.push(availability.most() as u32);
        ends.dedup();
        let classes = problem.model.classes().iter();
        let services = classes.map(|class| PhaseType::of(&class.service, floor, "a service time"));
        Ok(Self {
            availability,
            banks: ends.windows(2).map(|pair| pair[0]..pair[1]).collect(),
            services: services.collect::<Result<_, _>>()?,
            ranking: if is_preemptive { Ranking::Ranked } else { Ranking::Unranked },
            floor,
        })
    }

    /// The ways in which the servers can be idle or in one of so many `stages` of service.
    pub fn patterns(&self, stages: f64) -> f64 {
        self.banks.iter().map(|bank| super::combinations(bank.len() as f64, stages + 1.0)).product()
    }

    /// The free working servers in each bank.
    pub fn free(&self, serving: &Packets, working: u32) -> impl Iterator<Item = u32> {
        self.banks.iter().zip(0..).map(move |(servers, bank)| {
            let busy = serving.count(|packet| packet.bank == bank);
            servers.end.min(working).saturating_sub(servers.start + busy)
        })
    }

    /// The law of the packets in service once the free servers, the lowest first, have taken `starting`.
    pub fn start(
        &self,
        serving: &Packets,
        working: u32,
        mut starting: Packets,
    ) -> Result<Vec<(Packets, f64)>, Refusal> {
        let mut placed = serving.clone();
        for (free, bank) in self.free(serving, working).zip(0..).filter(|(free, _)| *free > 0) {
            let (own, later) = starting.split(free);
            own.runs().for_each(|(packet, count)| placed.push(Packet { bank, ..packet }, count));
            starting = later;
        }
        let fates = |packet: Packet| -> Fates {
            if packet.is_started {
                return vec![(Some(packet), 1.0)];
            }
            let started = |phase| Some(Packet { is_started: true, phase: phase as u16, ..packet });
            let phases = self.services[usize::from(packet.class)].starts();
            phases.map(|(phase, p)| (started(phase), p)).collect()
        };
        placed.after(fates, self.ranking, self.floor)
    }

    /// The law of the packets that are not finished after a slot in which so many servers work.
    pub fn serve(&self, serving: &Packets, working: u32) -> Result<Vec<(Packets, f64)>, Refusal> {
        let fates = |packet: Packet| {
            if self.banks[usize::from(packet.bank)].start < working {
                next_phases(packet, &self.services[usize::from(packet.class)])
            } else {
                vec![(Some(packet), 1.0)]
            }
        };
        serving.after(fates, self.ranking, self.floor)
    }
}

/// The fates of a packet after one slot of `duration`: another phase of it, or its end.
pub fn next_phases(packet: Packet, duration: &PhaseType) -> Fates {
    let phase = usize::from(packet.phase);
    let moves = duration.moves[phase].iter();
    moves
        .map(|&(next, p)| (Some(Packet { phase: next as u16, ..packet }), p))
        .chain([(None, duration.exit[phase])])
        .collect()
}
