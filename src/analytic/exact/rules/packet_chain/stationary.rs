//! The steady state of the chain, and what is measured on its slots.

use super::super::super::law::Table;
use super::super::super::limits::{self, Refusal};
use super::super::super::poly;
use super::super::super::route::{Detail, Problem, losses};
use super::super::super::row_builder::{About, RowBuilder};
use super::super::packets::{Packet, Packets};
use super::super::sparse::StateSpace;
use super::super::{offered, truncation};
use super::admission::Rooms;
use super::slot::{Point, Slot, State};
use super::tagged::Stay;
use super::work;
use crate::math::pmf::Pmf;
use crate::math::vector::scale;
use crate::model::Metric;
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
    negligible: f64,
}

/// The numbers of the states at each point of a slot.
pub fn by_point(states: &[State]) -> [Vec<usize>; 3] {
    [0, 1, 2]
        .map(|point| (0..states.len()).filter(|&at| states[at].point.index() == point).collect())
}

/// Accepts the packets with the label of `class`, or all.
fn of_class(class: Option<usize>) -> impl Fn(Packet) -> bool + Copy {
    move |packet| class.is_none_or(|class| class == usize::from(packet.class))
}

impl<'a> SteadyState<'a> {
    /// From an empty buffer, with the cuts raised until they do not matter.
    pub fn of(mut slot: Slot<'a>, problem: &Problem) -> Result<Self, Refusal> {
        loop {
            let steady = Self::with_cuts(slot, problem)?;
            let raised = |&(priority, cut): &(i64, u32)| {
                let length = |state: &State| {
                    state.queue.count(|packet| steady.slot.priority(packet) == priority)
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
        let empty = |phase, link| {
            let (point, none) = (Point::Closed { has_loss: false }, Packets::default());
            State { point, phase: Some(phase), link, serving: none.clone(), queue: none }
        };
        let links = &slot.servers.availability.stationary;
        let start = slot.arrivals.stationary.iter().zip(0..).flat_map(|(p, phase)| {
            links.iter().zip(0..).map(move |(q, link)| (empty(phase, link), p * q))
        });
        let moves = |state: &State| {
            Ok(slot.moves(state)?.into_iter().map(|(to, p)| (Some(to), p)).collect())
        };
        let space = StateSpace::explore(start.collect(), &problem.monitor, moves)?;
        let group =
            |state: &State| (state.point.index(), state.phase, state.link, state.count(|_| true));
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

    fn law_of(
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
    fn flow(&self, point: usize, value: impl Fn(&State, &State) -> u32) -> f64 {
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
    fn leaving(&self, point: usize, label: Option<usize>) -> f64 {
        self.flow(point, |from, to| from.count(of_class(label)) - to.count(of_class(label)))
    }

    /// The law of the packets of a class, or of all, that are lost in a slot.
    fn loss(&self, class: Option<usize>) -> Pmf {
        let mut phases = BTreeMap::<Rooms, Vec<f64>>::new();
        for (state, p) in self.states(Point::SERVED) {
            let own = phases.entry(self.slot.rooms(state));
            own.or_insert_with(|| vec![0.0; self.slot.arrivals.roots.len()])
                [state.phase.unwrap_or(0) as usize] += p;
        }
        let mut law = poly::zero();
        phases.iter().for_each(|(rooms, phases)| {
            poly::add(&mut law, 1.0, &self.slot.lost(phases, rooms, class))
        });
        law
    }

    /// The classes with this label.
    fn members(&self, label: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.slot.labels.len()).filter(move |&class| self.slot.labels[class] == label)
    }

    /// The packets offered, as the model has them, must be those served, lost and given up.
    fn check_packets(&self) -> Result<(), Refusal> {
        for label in 0..self.slot.labels.len() {
            let offered =
                self.members(label).map(|class| offered(self.slot.model, Some(class))).sum();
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

    /// The contents must be what the packets add up to over their stays.
    pub fn check_littles_law(&self, stays: &[Stay]) -> Result<(), Refusal> {
        for label in 0..self.slot.labels.len() {
            let own = || stays.iter().filter(|stay| self.slot.labels[stay.times.class] == label);
            let held =
                self.law_of(Point::OBSERVED, |state| state.count(of_class(Some(label))), |_| 1.0);
            let (stayed, noise) = (own().map(|stay| stay.system).sum(), 1e6 * self.negligible);
            let outcome = limits::agree("Little's law", poly::moment(&held), stayed, noise);
            let runs_out =
                |(state, _): (&State, f64)| state.queue.count(of_class(Some(label))) == 0;
            if outcome.is_err() && !self.states(Point::OBSERVED).any(runs_out) {
                return Err(Refusal::no_method(
                    "the queue never empties, so some packets wait for ever",
                ));
            }
            outcome?;
        }
        Ok(())
    }

    pub fn report(&self, rows: &mut RowBuilder) {
        for class in rows.classes() {
            self.report_at_arrival(class, rows);
            if class.is_none_or(|class| self.slot.is_labelled(class)) {
                self.report_contents(class, rows);
                self.report_departures(class, rows);
            }
            if rows.wants_any(&[Metric::Loss, Metric::LossRatio, Metric::LossInLossSlot]) {
                self.report_loss(class, rows);
            }
        }
        if rows.wants(Metric::UnfinishedWork) {
            work::report(self, rows);
        }
        if self.slot.marks_loss {
            self.report_loss_periods(rows);
        }
    }

    fn report_contents(&self, class: Option<usize>, rows: &mut RowBuilder) {
        let system = self.law_of(Point::OBSERVED, |state| state.count(of_class(class)), |_| 1.0);
        let queue =
            self.law_of(Point::OBSERVED, |state| state.queue.count(of_class(class)), |_| 1.0);
        rows.law(About::new(Metric::SystemContent, class), &Table::new(&system));
        rows.law(About::new(Metric::QueueContent, class), &Table::new(&queue));
        if rows.wants(Metric::AbandonmentRatio) {
            let ratio = self.leaving(Point::CLOSED, class) / offered(self.slot.model, class);
            rows.mean(About::new(Metric::AbandonmentRatio, class), ratio);
        }
    }

    fn report_at_arrival(&self, class: Option<usize>, rows: &mut RowBuilder) {
        let rates = self.slot.arrivals.rates(class);
        let rate = |state: &State| state.phase.map_or(0.0, |phase| rates[phase as usize]);
        let system = self.law_of(Point::OBSERVED, |state| state.count(|_| true), rate);
        let queue = self.law_of(Point::OBSERVED, |state| state.queue.len(), rate);
        rows.law(About::new(Metric::ContentAtArrival, class), &Table::new(&system));
        rows.law(About::new(Metric::QueueAtArrival, class), &Table::new(&queue));
    }

    fn report_loss(&self, class: Option<usize>, rows: &mut RowBuilder) {
        let (model, loss) = (self.slot.model, self.loss(class));
        rows.mean(
            About::new(Metric::LossRatio, class),
            poly::moment(&loss) / offered(model, class),
        );
        match class {
            Some(_) => rows.law(About::new(Metric::Loss, class), &Table::new(&loss)),
            None => losses::report_loss(&loss, None, rows),
        }
    }

    fn report_loss_periods(&self, rows: &mut RowBuilder) {
        let is_clear = |_: &State, to: &State| to.point == Point::Closed { has_loss: false };
        let Some(mut runs) =
            rows.or_omit("loss_period and loss_free_period", self.gaps(Point::SERVED, is_clear))
        else {
            return;
        };
        let clear = poly::total(&runs);
        runs.p[0] = 0.0;
        let lossy = self.flow(Point::SERVED, |from, to| (!is_clear(from, to)).into());
        // Otherwise the buffer has a closed class in which every slot has loss, or none has.
        let has_both = self.slot.model.keeps_offsets();
        if has_both || limits::agree("", lossy, poly::moment(&runs), 1e6 * self.negligible).is_err()
        {
            let reason = "with periodic sources or constant overload such a period may never end";
            return rows.omit("loss_period and loss_free_period", reason);
        }
        let ends = poly::total(&runs);
        rows.law(About::new(Metric::LossPeriod, None).given(ends), &Table::new(&runs));
        rows.mean(About::new(Metric::LossFreePeriod, None).given(ends), clear / ends);
    }

    fn report_departures(&self, class: Option<usize>, rows: &mut RowBuilder) {
        if !rows.wants_of(Metric::Interdeparture, class) {
            return;
        }
        let departing =
            |from: &State, to: &State| from.count(of_class(class)) - to.count(of_class(class));
        let served = self.flow(Point::OBSERVED, departing);
        let about = About::new(Metric::Interdeparture, class)
            .given(served / offered(self.slot.model, class));
        let gaps = rows
            .asks(about, Detail::Law)
            .then(|| self.gaps(Point::OBSERVED, |from, to| departing(from, to) > 0));
        let Some(mut gaps) =
            gaps.and_then(|gaps| rows.or_omit("the distribution of interdeparture", gaps))
        else {
            return rows.mean(about, 1.0 / served);
        };
        gaps.p.insert(
            0,
            self.flow(Point::OBSERVED, |from, to| departing(from, to).saturating_sub(1)),
        );
        rows.law(about, &Table::new(&gaps));
    }

    /// For an event in the move from `point`: the probability in a slot that it happens, and then not for
    /// exactly 0, 1, ... slots.
    fn gaps(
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
