//! The stay of one packet: the same chain with that packet tagged, until it leaves.

use super::super::super::limits::{self, Refusal};
use super::super::super::poly;
use super::super::packets::{Packet, Packets};
use super::super::passage_time::{self, ClassTimes, PassageTime, Survival};
use super::super::sparse::{self, Absorbing, StateSpace, Weights};
use super::listing::{Point, State, by_point, labelled};
use super::slot::Slot;
use super::stationary::SteadyState;
use crate::math::vector::dot;
use crate::model::Discipline;
use crate::progress::Monitor;

/// What the accepted packets of one class come to, per slot.
pub struct Stay {
    pub times: ClassTimes<'static>,
    /// Their slots inside and in the queue, which are the mean contents by Little's law.
    pub system: f64,
    pub queue: f64,
    pub abandoning: f64,
}

/// Drops from a state what can no longer affect the tagged packet.
struct Horizon<'a> {
    slot: &'a Slot<'a>,
    can_be_overtaken: bool,
    /// So many packets behind it shut out all those that could overtake it and have a limit.
    blocking: u32,
    /// What stands for any packet behind it that never gives up.
    patient: Option<Packet>,
}

impl<'a> Horizon<'a> {
    fn of(class: usize, slot: &'a Slot<'a>) -> Self {
        let (model, classes) = (slot.listing.model, slot.listing.model.classes());
        let (buffer, own) = (model.buffer(), classes[class].priority);
        let is_lcfs = buffer.discipline == Discipline::Lcfs;
        let overtaking = || {
            classes.iter().filter(|other| other.priority < own || is_lcfs && other.priority == own)
        };
        let limits = overtaking()
            .filter_map(|other| other.capacity.or(buffer.capacity).or(buffer.system_capacity));
        let patient = (0..classes.len()).filter(|&other| classes[other].patience.is_none());
        let last = patient.max_by_key(|&other| classes[other].priority);
        Self {
            slot,
            can_be_overtaken: overtaking().any(|other| other.rate > 0.0),
            blocking: limits.max().map_or(0, |places| places.try_into().unwrap_or(u32::MAX)),
            patient: last.map(|last| slot.listing.new_packets(last, false)[0].0),
        }
    }

    /// `None` if the tagged packet is gone.
    fn reduce(&self, mut state: State) -> Option<State> {
        let slot = self.slot;
        if let Some(tagged) = state.serving.tagged().filter(|_| !slot.listing.is_preemptive()) {
            let serving = Packets::from_iter([(tagged, 1)]);
            return Some(State { phase: None, serving, queue: Packets::default(), ..state });
        }
        let up_to_tagged = |list: &Packets| {
            list.split(
                list.runs().take_while(|run| !run.0.is_tagged).map(|run| run.1).sum::<u32>() + 1,
            )
        };
        state.serving.tagged().or(state.queue.tagged())?;
        if !self.can_be_overtaken || self.blocking == 0 {
            state.phase = state.phase.filter(|_| self.can_be_overtaken);
            (state.serving, state.queue) = match state.serving.tagged() {
                Some(_) => (up_to_tagged(&state.serving).0, Packets::default()),
                None => (state.serving, up_to_tagged(&state.queue).0),
            };
        } else if !slot.listing.is_preemptive() || slot.listing.model.buffer().servers == 1 {
            // None behind it is served before it has its own server for good, so only their number matters.
            let (ahead, behind) = match state.serving.tagged() {
                Some(_) => (Packets::default(), state.queue),
                None => up_to_tagged(&state.queue),
            };
            let is_patient =
                |packet: Packet| slot.listing.patience[usize::from(packet.class)].is_none();
            let patient =
                self.patient.map(|packet| (packet, behind.count(is_patient).min(self.blocking)));
            let behind: Packets =
                behind.runs().filter(|run| !is_patient(run.0)).chain(patient).collect();
            let behind = behind.sorted().sorted_by(&|packet| slot.listing.priority(packet));
            state.queue = ahead.followed_by(&behind);
        }
        Some(state)
    }

    /// The states in which the packets of `class` that are accepted in a slot end it.
    fn arrivals(&self, class: usize, steady: &SteadyState) -> Result<Weights<State>, Refusal> {
        let slot = self.slot;
        let relabelled = |list: &Packets| -> Packets {
            let label = |packet: Packet| slot.listing.labels[usize::from(packet.class)] as u16;
            list.runs()
                .map(|(packet, count)| (Packet { class: label(packet), ..packet }, count))
                .collect()
        };
        let mut found = Weights::default();
        for (state, p) in steady.states(Point::SERVED) {
            let mut serving = relabelled(&state.serving);
            if !slot.listing.is_preemptive() {
                serving = serving.sorted();
            }
            *found
                .entry(State { serving, queue: relabelled(&state.queue), ..*state })
                .or_default() += p;
        }
        let mut joined = Weights::default();
        for (state, p) in found {
            for (next, q) in slot.arrive(&state, Some(class))? {
                if let Some(next) = self.reduce(next) {
                    *joined.entry(next).or_default() += p * q;
                }
            }
            sparse::check_size(joined.len() as f64, 0.0)?;
        }
        Ok(joined)
    }
}

impl Stay {
    pub fn of(
        class: usize,
        steady: &SteadyState,
        slot: &Slot,
        monitor: &Monitor,
    ) -> Result<Self, Refusal> {
        let horizon = Horizon::of(class, slot);
        let moves = |state: &State| {
            Ok(slot.moves(state)?.into_iter().map(|(next, p)| (horizon.reduce(next), p)).collect())
        };
        let StateSpace { states, chain, start } =
            StateSpace::explore(horizon.arrivals(class, steady)?, monitor, moves)?;

        // 1 for the states at step 1 in which the tagged packet is inside, queued, and not yet started.
        let observed = |holds: &dyn Fn(&State) -> bool| -> Vec<f64> {
            let each =
                states.iter().map(|state| state.point.index() == Point::OBSERVED && holds(state));
            each.map(f64::from).collect()
        };
        let inside = observed(&|_| true);
        let queued = observed(&|state| state.queue.tagged().is_some());
        let waiting =
            observed(&|state| state.queue.tagged().is_some_and(|packet| !packet.is_started));
        let exits_at = |point: usize| -> Vec<f64> {
            let each = states.iter().zip(&chain.exit);
            each.map(|(state, &p)| if state.point.index() == point { p } else { 0.0 }).collect()
        };
        let times =
            |a: &[f64], b: &[f64]| -> Vec<f64> { a.iter().zip(b).map(|(a, b)| a * b).collect() };

        let [finishing, giving_up] = [Point::OBSERVED, Point::CLOSED].map(exits_at);
        let points = by_point(&states);
        drop(states);

        let mut absorbing = Absorbing::new(&chain, monitor);
        let (mut is_served, mut abandoning) = (vec![1.0; chain.len()], 0.0);
        if slot.listing.patience[class].is_some() {
            is_served = absorbing.expected(finishing)?;
            abandoning = dot(&start, &absorbing.expected(giving_up)?);
        }
        let served = dot(&start, &is_served);
        let system = dot(&start, &absorbing.expected(inside.clone())?);
        let queue = dot(&start, &absorbing.expected(queued)?);
        // For the number X of such slots of a served packet: E[X], and from it E[X (X + 1) / 2].
        let mut moments = |counts: &[f64]| -> Result<[f64; 2], Refusal> {
            let first = absorbing.expected(times(counts, &is_served))?;
            let second = absorbing.expected(times(counts, &first))?;
            let [mean, half] = [first, second].map(|sums| dot(&start, &sums) / served);
            Ok([mean, 2.0 * half - mean])
        };
        let (wait, delay) = (moments(&waiting)?, moments(&inside)?);

        let (weights, mut mass) =
            ([waiting, inside].map(|counts| times(&counts, &is_served)), start);
        let survival = Survival::new(move || {
            chain.advance(&mut mass, &points[Point::CLOSED]);
            let tail = |weights: &Vec<f64>| {
                points[Point::OBSERVED].iter().map(|&at| mass[at] * weights[at]).sum::<f64>()
                    / served
            };
            let tails = weights.each_ref().map(tail);
            chain.advance(&mut mass, &points[Point::OBSERVED]);
            chain.advance(&mut mass, &points[Point::SERVED]);
            passage_time::Slot { tails, work: 60.0 * (chain.moves() + 3 * chain.len() + 30) as f64 }
        });
        let (wait, delay) =
            (PassageTime::wait(&survival, wait), PassageTime::delay(&survival, delay));
        Ok(Self { times: ClassTimes { class, served, wait, delay }, system, queue, abandoning })
    }
}

/// The contents must be what the packets add up to over their stays.
pub fn check_littles_law(steady: &SteadyState, stays: &[Stay]) -> Result<(), Refusal> {
    for label in 0..steady.slot.listing.labels.len() {
        let own =
            || stays.iter().filter(|stay| steady.slot.listing.labels[stay.times.class] == label);
        let held =
            steady.law_of(Point::OBSERVED, |state| state.count(labelled(Some(label))), |_| 1.0);
        let (stayed, noise) = (own().map(|stay| stay.system).sum(), 1e6 * steady.negligible);
        let outcome = limits::agree("Little's law", poly::moment(&held), stayed, noise);
        let runs_out = |(state, _): (&State, f64)| state.queue.count(labelled(Some(label))) == 0;
        if outcome.is_err() && !steady.states(Point::OBSERVED).any(runs_out) {
            return Err(Refusal::no_method(
                "the queue never empties, so some packets wait for ever",
            ));
        }
        outcome?;
    }
    Ok(())
}
