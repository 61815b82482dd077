//! One slot as three moves of the chain: service, arrivals, and the start of the next slot.

use super::super::super::limits::Refusal;
use super::super::packets::{Fates, Packet, Packets, Ranking};
use super::super::servers::next_phases;
use super::super::slot_arrivals::SlotArrivals;
use super::super::sparse::Weights;
use super::admission::Admission;
use super::listing::{Listing, Point, State};

pub struct Slot<'a> {
    pub listing: &'a Listing<'a>,
    pub admission: Admission<'a>,
    /// Priorities, each with the most packets of it that the queue keeps.
    pub cuts: Vec<(i64, u32)>,
}

impl<'a> Slot<'a> {
    /// With `marks_loss`, a state tells a slot with loss from one without.
    pub fn new(
        listing: &'a Listing<'a>,
        arrivals: &'a SlotArrivals,
        cuts: Vec<(i64, u32)>,
        marks_loss: bool,
    ) -> Self {
        Self { listing, admission: Admission::new(listing, arrivals, marks_loss), cuts }
    }

    /// The law of an empty buffer whose sources and link are in their steady state.
    pub fn empty(&self) -> Weights<State> {
        let empty = |phase, link| {
            let (point, none) = (Point::Closed { has_loss: false }, Packets::default());
            State { point, phase: Some(phase), link, serving: none.clone(), queue: none }
        };
        let (phases, links) =
            (&self.admission.arrivals.stationary, &self.listing.servers.availability.stationary);
        let pairs = phases.iter().zip(0..).flat_map(|(p, phase)| {
            links.iter().zip(0..).map(move |(q, link)| (empty(phase, link), p * q))
        });
        pairs.collect()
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
        Ok(self.listing.servers.serve(&state.serving, working)?.into_iter().map(served).collect())
    }

    /// With a class to tag, the weights count its accepted packets, each tagged in turn.
    pub fn arrive(&self, state: &State, tag: Option<usize>) -> Result<Vec<(State, f64)>, Refusal> {
        // Under preemption all packets are ranked anew, so they wait in one list.
        let (serving, queue) = match self.listing.is_preemptive() {
            true => (Packets::default(), state.serving.followed_by(&state.queue)),
            false => (state.serving.clone(), state.queue.clone()),
        };
        let Some(phase) = state.phase else {
            let point = Point::Closed { has_loss: false };
            return Ok(vec![(State { point, serving, queue, ..*state }, 1.0)]);
        };
        let admitted = self.admission.law(phase, self.admission.rooms(state), tag)?;
        let joined = admitted.iter().map(|(new, p)| {
            let (point, phase) = (Point::Closed { has_loss: new.has_loss }, Some(new.phase));
            let queue = self.cut(self.listing.ranked(&queue, &new.packets));
            (State { point, phase, link: state.link, serving: serving.clone(), queue }, *p)
        });
        Ok(joined.collect())
    }

    fn cut(&self, mut queue: Packets) -> Packets {
        for &(priority, most) in &self.cuts {
            let own = queue.count(|packet| self.listing.priority(packet) == priority);
            if own > most {
                let before = queue.count(|packet| self.listing.priority(packet) < priority);
                queue = queue.split(before + most).0.followed_by(&queue.split(before + own).1);
            }
        }
        queue
    }

    /// Steps 0 and 1: the link moves, free servers take packets, and those out of patience leave.
    fn begin(&self, state: &State) -> Result<Vec<(State, f64)>, Refusal> {
        let endure = |packet: Packet| -> Fates {
            match self.listing.patience[usize::from(packet.class)]
                .as_ref()
                .filter(|_| !packet.is_started)
            {
                Some(patience) => next_phases(packet, patience),
                None => vec![(Some(packet), 1.0)],
            }
        };
        let (mut moves, floor) = (Vec::new(), self.listing.servers.floor);
        for step in &self.listing.servers.availability.moves[state.link as usize] {
            let (point, link) = (Point::Observed { working: step.working }, step.to);
            let (taken, left) =
                state.queue.split(self.listing.servers.free(&state.serving, step.working).sum());
            let queues = left.after(endure, Ranking::Ranked, floor)?;
            for (serving, p) in self.listing.servers.start(&state.serving, step.working, taken)? {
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
