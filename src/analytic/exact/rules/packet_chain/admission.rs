//! Which packets of a slot are accepted.

use super::super::super::limits::Refusal;
use super::super::super::poly;
use super::super::packets::Packets;
use super::super::slot_arrivals::SlotArrivals;
use super::super::sparse::{self, Weights};
use super::listing::{Listing, State};
use crate::math::pmf::Pmf;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

/// For each class: its packets are accepted while the slot has accepted fewer than so many.
pub type Rooms = Vec<u32>;

/// What a slot's arrivals come to.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Admitted {
    /// The next phase of the sources.
    pub phase: u32,
    /// In their order of service.
    pub packets: Packets,
    pub has_loss: bool,
}

/// A phase, the rooms, and the class to tag.
type Condition = (u32, Rooms, Option<usize>);

pub struct Admission<'a> {
    listing: &'a Listing<'a>,
    pub arrivals: &'a SlotArrivals,
    pub marks_loss: bool,
    /// The laws found so far. Many states share one.
    known: RefCell<FxHashMap<Condition, Rc<Weights<Admitted>>>>,
}

impl<'a> Admission<'a> {
    pub fn new(listing: &'a Listing<'a>, arrivals: &'a SlotArrivals, marks_loss: bool) -> Self {
        Self { listing, arrivals, marks_loss, known: RefCell::default() }
    }

    /// The rooms of a state that awaits its arrivals.
    pub fn rooms(&self, state: &State) -> Rooms {
        let (buffer, queue) = (self.listing.model.buffer(), u64::from(state.queue.len()));
        let inside = queue + u64::from(state.serving.len());
        let left =
            |limit: Option<u64>, held| limit.map_or(u64::MAX, |limit| limit.saturating_sub(held));
        let shared = left(buffer.system_capacity, inside).min(self.arrivals.longest.into());
        let classes = self.listing.model.classes().iter();
        classes
            .map(|class| left(class.capacity.or(buffer.capacity), queue).min(shared) as u32)
            .collect()
    }

    /// The law of what is accepted. With a class to tag, it counts its accepted packets instead.
    pub fn law(
        &self,
        phase: u32,
        rooms: Rooms,
        tag: Option<usize>,
    ) -> Result<Rc<Weights<Admitted>>, Refusal> {
        let (condition, mut known) = ((phase, rooms, tag), self.known.borrow_mut());
        if !known.contains_key(&condition) {
            let law = self.admit(phase, &condition.1, tag)?;
            sparse::check_size(
                0.0,
                known.values().fold(law.len(), |sum, law| sum + law.len()) as f64,
            )?;
            known.insert(condition.clone(), Rc::new(law));
        }
        Ok(known[&condition].clone())
    }

    fn admit(
        &self,
        phase: u32,
        rooms: &[u32],
        tag: Option<usize>,
    ) -> Result<Weights<Admitted>, Refusal> {
        let mut law = Weights::default();
        // The node, what has been accepted, and whether a packet was lost, after 0, 1, ... offers.
        let root = self.arrivals.roots[phase as usize];
        let mut reached = Weights::from_iter([((root, Packets::default(), false), 1.0)]);
        while !reached.is_empty() {
            sparse::check_size((reached.len() + law.len()) as f64, 0.0)?;
            for ((node, packets, has_loss), p) in std::mem::take(&mut reached) {
                let (node, accepted) = (&self.arrivals.nodes[node as usize], packets.len());
                let untagged = tag.filter(|_| packets.tagged().is_none());
                let mut end = |ends: &[(u32, f64)], has_loss: bool| {
                    for &(phase, q) in ends.iter().filter(|_| untagged.is_none()) {
                        let admitted = Admitted { phase, packets: packets.clone(), has_loss };
                        *law.entry(admitted).or_default() += p * q;
                    }
                };
                end(&node.ends, has_loss);
                if rooms.iter().all(|&room| room <= accepted) {
                    end(&node.later_ends, self.marks_loss);
                    continue;
                }
                for offer in &node.offers {
                    let mut add = |packets, has_loss, q: f64| {
                        *reached.entry((offer.node, packets, has_loss)).or_default() +=
                            p * offer.probability * q;
                    };
                    if rooms[offer.class] <= accepted {
                        add(packets.clone(), self.marks_loss, 1.0);
                        continue;
                    }
                    let tagged = untagged.filter(|&class| class == offer.class);
                    let tagged =
                        tagged.into_iter().flat_map(|class| self.listing.new_packets(class, true));
                    for (packet, q) in
                        self.listing.new_packets(offer.class, false).into_iter().chain(tagged)
                    {
                        add(
                            self.listing.ranked(&packets, &Packets::from_iter([(packet, 1)])),
                            has_loss,
                            q,
                        );
                    }
                }
            }
        }
        Ok(law)
    }

    /// The law of the packets of `class`, or of all, that are lost in a slot with these rooms, when the
    /// phases have these weights.
    pub fn lost(&self, phases: &[f64], rooms: &[u32], class: Option<usize>) -> Pmf {
        let mut law = poly::zero();
        // By node and packets accepted. An offer leads to a lower node, so the last entry is complete.
        let roots = self.arrivals.roots.iter().zip(phases).filter(|(_, weight)| **weight > 0.0);
        let mut reached: BTreeMap<(u32, u32), Pmf> =
            roots.map(|(&root, &weight)| ((root, 0), Pmf { first: 0, p: vec![weight] })).collect();
        while let Some(((node, accepted), mut lost)) = reached.pop_last() {
            let (node, first) = (&self.arrivals.nodes[node as usize], lost.first);
            poly::add(&mut law, node.ends.iter().map(|end| end.1).sum(), &lost);
            for offer in &node.offers {
                let fits = accepted < rooms[offer.class];
                lost.first =
                    first + u64::from(!fits && class.is_none_or(|class| class == offer.class));
                let next = reached.entry((offer.node, accepted + u32::from(fits)));
                poly::add(next.or_insert_with(poly::zero), offer.probability, &lost);
            }
        }
        law
    }
}
