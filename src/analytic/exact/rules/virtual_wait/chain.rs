//! The chain of the virtual waiting time, which moves with each packet and each slot of service.

use super::super::super::limits::Refusal;
use super::super::super::phase_type::table;
use super::super::super::poly;
use super::super::super::route::Problem;
use super::super::packets::{Packet, Packets};
use super::super::servers::Servers;
use super::super::slot_arrivals::SlotArrivals;
use super::super::sparse::{Group, StateSpace};
use super::super::truncation;
use crate::math::pmf::Pmf;
use crate::math::vector::scale;
use crate::model::{Class, Model};

/// For each class, the first with the same service time.
pub fn service_kinds(model: &Model) -> Vec<usize> {
    let classes = model.classes();
    let first = |own: &Class| classes.iter().position(|other| other.service == own.service);
    classes.iter().filter_map(first).collect()
}

/// Within a slot's arrivals. While no working server is free, the wait still has to grow.
#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    node: u32,
    wait: u32,
    /// These three are as at step 1 of the slot in which the wait ends.
    link: u32,
    working: u32,
    serving: Packets,
}

/// A class's patience against each wait from 0. Neither is taken as 1 less the other.
pub struct Patience {
    pub stays: Vec<f64>,
    pub leaves: Vec<f64>,
}

impl Patience {
    fn of(class: &Class, cut: u32, floor: f64) -> Result<Self, Refusal> {
        let mut leaves = vec![0.0; cut as usize + 1];
        let Some(law) = &class.patience else {
            return Ok(Self { stays: vec![1.0; leaves.len()], leaves });
        };
        let ends = table(law, floor, "a patience")?;
        ends.iter()
            .take_while(|(x, _)| *x < cut.into())
            .for_each(|(x, p)| leaves[x as usize + 1] = p);
        (1..leaves.len()).for_each(|wait| leaves[wait] += leaves[wait - 1]);
        Ok(Self { stays: [vec![1.0], law.ccdf(cut as usize)].concat(), leaves })
    }
}

struct WaitChain<'a> {
    arrivals: &'a SlotArrivals,
    servers: &'a Servers,
    kinds: Vec<usize>,
    patience: Vec<Patience>,
    /// The wait grows no further.
    cut: u32,
}

impl WaitChain<'_> {
    /// The bank of the server that takes the next packet.
    fn free_bank(&self, state: &State) -> Option<usize> {
        self.servers.free(&state.serving, state.working).position(|free| free > 0)
    }

    fn moves(&self, state: &State) -> Result<Vec<(Option<State>, f64)>, Refusal> {
        if self.free_bank(state).is_none() {
            return self.next_slot(state, state.node, self.cut.min(state.wait + 1), 1.0);
        }
        let (node, mut moves) = (&self.arrivals.nodes[state.node as usize], Vec::new());
        for offer in &node.offers {
            let Patience { stays, leaves } = &self.patience[offer.class];
            let passed = State { node: offer.node, ..state.clone() };
            let packet = Packet { class: self.kinds[offer.class] as u16, ..Packet::default() };
            let one = Packets::from_iter([(packet, 1)]);
            for (serving, p) in self.servers.start(&state.serving, state.working, one)? {
                let joins = offer.probability * stays[state.wait as usize] * p;
                moves.push((Some(State { serving, ..passed }), joins));
            }
            moves.push((Some(passed), offer.probability * leaves[state.wait as usize]));
        }
        for &(phase, p) in &node.ends {
            let node = self.arrivals.roots[phase as usize];
            match state.wait.checked_sub(1) {
                Some(wait) => moves.push((Some(State { node, wait, ..state.clone() }), p)),
                None => moves.extend(self.next_slot(state, node, 0, p)?),
            }
        }
        Ok(moves)
    }

    /// The moves that take the servers one slot further, with the probability `share` in all.
    fn next_slot(
        &self,
        state: &State,
        node: u32,
        wait: u32,
        share: f64,
    ) -> Result<Vec<(Option<State>, f64)>, Refusal> {
        let mut moves = Vec::new();
        for (serving, p) in self.servers.serve(&state.serving, state.working)? {
            for step in &self.servers.availability.moves[state.link as usize] {
                let (link, working, serving) = (step.to, step.working, serving.clone());
                moves.push((
                    Some(State { node, wait, link, working, serving }),
                    share * p * step.probability,
                ));
            }
        }
        Ok(moves)
    }
}

/// The packets of one class in a slot, by the wait that they are offered.
#[derive(Clone)]
pub struct Offered {
    /// By the bank and then the link in which they would start.
    pub waits: Vec<Pmf>,
}

pub struct SteadyState {
    pub offered: Vec<Offered>,
    pub patience: Vec<Patience>,
    /// The mean number of working servers without a packet.
    pub idle: f64,
}

/// The `cut` on the wait is raised until it does not matter.
pub fn steady_state(
    problem: &Problem,
    servers: &Servers,
    mut cut: u32,
) -> Result<SteadyState, Refusal> {
    let (model, arrivals, links) =
        (problem.model, SlotArrivals::of(problem)?, servers.availability.links());
    loop {
        let patience = model.classes().iter().map(|class| Patience::of(class, cut, servers.floor));
        let patience = patience.collect::<Result<_, _>>()?;
        let chain =
            WaitChain { arrivals: &arrivals, servers, kinds: service_kinds(model), patience, cut };
        let start = arrivals.roots.iter().zip(&arrivals.stationary).flat_map(|(&node, p)| {
            let empty =
                move |link| State { node, wait: 0, link, working: 0, serving: Packets::default() };
            servers
                .availability
                .stationary
                .iter()
                .zip(0..)
                .map(move |(q, link)| (empty(link), p * q))
        });
        let space =
            StateSpace::explore(start.collect(), &problem.monitor, |state| chain.moves(state))?;
        let phase = |state: &State| arrivals.roots.partition_point(|&root| root < state.node);
        let group = |state: &State| Group {
            level: state.wait,
            phases: [0, phase(state) as u32, state.link],
        };
        let law = space.steady_state(group, problem.negligible, &problem.monitor)?;

        let none = Offered { waits: vec![poly::zero(); servers.banks.len() * links] };
        let (mut offered, mut waits, mut slots) =
            (vec![none; model.classes().len()], poly::zero(), 0.0);
        let mut idle = 0.0;
        for (state, &held) in space.states.iter().zip(&law) {
            poly::window(&mut waits, state.wait.into(), 1)[0] += held;
            let Some(bank) = chain.free_bank(state) else { continue };
            slots += if arrivals.roots[phase(state)] == state.node { held } else { 0.0 };
            let node = &arrivals.nodes[state.node as usize];
            if state.wait == 0 {
                let free = f64::from(servers.free(&state.serving, state.working).sum::<u32>());
                idle += held * free * node.ends.iter().map(|end| end.1).sum::<f64>();
            }
            for offer in &node.offers {
                let own = &mut offered[offer.class].waits[bank * links + state.link as usize];
                poly::window(own, state.wait.into(), 1)[0] += held * offer.probability;
            }
        }
        match truncation::raised(cut, &poly::scaled(waits, 1.0 / slots), problem.negligible) {
            Some(higher) => cut = higher,
            None => {
                let laws = offered.iter_mut().flat_map(|class| &mut class.waits);
                laws.for_each(|law| scale(&mut law.p, 1.0 / slots));
                return Ok(SteadyState { offered, patience: chain.patience, idle: idle / slots });
            }
        }
    }
}
