//! The steady state of the chain, and the laws and flows that follow from it.

use super::super::super::limits::{self, Refusal};
use super::super::super::poly;
use super::super::super::route::Problem;
use super::super::sparse::{Group, StateSpace};
use super::super::{offered, truncation};
use super::admission::Rooms;
use super::listing::{Point, State, by_point, labelled};
use super::slot::Slot;
use crate::math::pmf::Pmf;
use crate::math::vector::scale;
use std::collections::BTreeMap;

/// The moves that may be followed for the law of the time between two events: about two seconds.
const GAP_WORK: f64 = 1e9;

pub struct SteadyState<'a> {
    pub slot: Slot<'a>,
    space: StateSpace<State>,
    /// It adds up to 1 at each point of a slot.
    law: Vec<f64>,
    /// The states at each point.
    points: [Vec<usize>; 3],
    pub negligible: f64,
}

impl<'a> SteadyState<'a> {
    /// From an empty buffer, with the cuts raised until they do not matter.
    pub fn of(mut slot: Slot<'a>, problem: &Problem) -> Result<Self, Refusal> {
        loop {
            let steady = Self::with_cuts(slot, problem)?;
            let raised = |&(priority, cut): &(i64, u32)| {
                let length = |state: &State| {
                    state.queue.count(|packet| steady.slot.listing.priority(packet) == priority)
                };
                let law = steady.law_of(Point::CLOSED, length, |_| 1.0);
                (priority, truncation::raised(cut, &law, problem.negligible).unwrap_or(cut))
            };
            let cuts: Vec<_> = steady.slot.cuts.iter().map(raised).collect();
            if cuts == steady.slot.cuts {
                return steady.check_packets().map(|()| steady);
            }
            slot = Slot { cuts, ..steady.slot };
        }
    }

    fn with_cuts(slot: Slot<'a>, problem: &Problem) -> Result<Self, Refusal> {
        let moves = |state: &State| {
            Ok(slot.moves(state)?.into_iter().map(|(to, p)| (Some(to), p)).collect())
        };
        let space = StateSpace::explore(slot.empty(), &problem.monitor, moves)?;
        let group = |state: &State| Group {
            level: state.count(|_| true),
            phases: [state.point.index() as u32, state.phase.unwrap_or(0), state.link],
        };
        let mut law = space.steady_state(group, problem.negligible, &problem.monitor)?;
        scale(&mut law, 3.0);
        Ok(Self {
            slot,
            points: by_point(&space.states),
            space,
            law,
            negligible: problem.negligible,
        })
    }

    /// The states at a point, with their probabilities.
    pub fn states(&self, point: usize) -> impl Iterator<Item = (&State, f64)> {
        let each = self.points[point].iter().map(|&at| (&self.space.states[at], self.law[at]));
        each.filter(|(_, p)| *p > 0.0)
    }

    pub fn law_of(
        &self,
        point: usize,
        value: impl Fn(&State) -> u32,
        weight: impl Fn(&State) -> f64,
    ) -> Pmf {
        let mut law = poly::zero();
        for (state, p) in self.states(point) {
            poly::window(&mut law, value(state).into(), 1)[0] += p * weight(state);
        }
        law
    }

    /// The mean of `value` over the moves from a point.
    pub fn flow(&self, point: usize, value: impl Fn(&State, &State) -> u32) -> f64 {
        let from = |&at: &usize| -> f64 {
            let states = &self.space.states;
            let each = self
                .space
                .chain
                .row(at)
                .map(|(to, p)| p * f64::from(value(&states[at], &states[to])));
            self.law[at] * each.sum::<f64>()
        };
        self.points[point].iter().map(from).sum()
    }

    /// The packets with a label, or all, that leave in the move from a point.
    pub fn leaving(&self, point: usize, label: Option<usize>) -> f64 {
        self.flow(point, |from, to| from.count(labelled(label)) - to.count(labelled(label)))
    }

    /// The law of the packets of a class, or of all, that are lost in a slot.
    pub fn loss(&self, class: Option<usize>) -> Pmf {
        let mut phases = BTreeMap::<Rooms, Vec<f64>>::new();
        for (state, p) in self.states(Point::SERVED) {
            let own = phases.entry(self.slot.admission.rooms(state));
            own.or_insert_with(|| vec![0.0; self.slot.admission.arrivals.roots.len()])
                [state.phase.unwrap_or(0) as usize] += p;
        }
        let mut law = poly::zero();
        phases.iter().for_each(|(rooms, phases)| {
            poly::add(&mut law, 1.0, &self.slot.admission.lost(phases, rooms, class))
        });
        law
    }

    /// The classes with this label.
    fn members(&self, label: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.slot.listing.labels.len())
            .filter(move |&class| self.slot.listing.labels[class] == label)
    }

    /// The packets offered, as the model has them, must be those served, lost and given up.
    fn check_packets(&self) -> Result<(), Refusal> {
        for label in 0..self.slot.listing.labels.len() {
            let offered = self
                .members(label)
                .map(|class| offered(self.slot.listing.model, Some(class)))
                .sum();
            let lost: f64 =
                self.members(label).map(|class| poly::moment(&self.loss(Some(class)))).sum();
            let left =
                [Point::OBSERVED, Point::CLOSED].map(|point| self.leaving(point, Some(label)));
            limits::agree(
                "the balance of packets in and out",
                offered,
                lost + left[0] + left[1],
                0.0,
            )?;
        }
        Ok(())
    }

    /// For an event in the move from `point`: the probability in a slot that it happens, and then not for
    /// exactly 0, 1, ... slots.
    pub fn gaps(
        &self,
        point: usize,
        is_event: impl Fn(&State, &State) -> bool,
    ) -> Result<Pmf, Refusal> {
        let StateSpace { states, chain, .. } = &self.space;
        let moves = || {
            self.points[point]
                .iter()
                .flat_map(|&from| chain.row(from).map(move |(to, p)| (from, to, p)))
        };
        let (events, others): (Vec<_>, Vec<_>) =
            moves().partition(|&(from, to, _)| is_event(&states[from], &states[to]));
        let (mut mass, mut gaps) = (vec![0.0; chain.len()], Pmf { first: 0, p: Vec::new() });
        events.iter().for_each(|&(from, to, p)| mass[to] += self.law[from] * p);
        loop {
            (1..3).for_each(|later| chain.advance(&mut mass, &self.points[(point + later) % 3]));
            gaps.p.push(events.iter().map(|&(from, _, p)| mass[from] * p).sum());
            others.iter().for_each(|&(from, to, p)| mass[to] += mass[from] * p);
            self.points[point].iter().for_each(|&from| mass[from] = 0.0);
            if mass.iter().sum::<f64>() <= self.negligible {
                return Ok(gaps);
            }
            if (gaps.p.len() * (chain.moves() + 100)) as f64 > GAP_WORK {
                return Err(Refusal::too_large(format!("they last over {} slots", gaps.p.len())));
            }
        }
    }
}
