//! The stack algorithm at a cost a slot that does not grow with the backlog or the branches.
//!
//! The packets lie on one stack, the next to send on top. Those of a collision are in uniformly random
//! order, so a branch is the next so many of them, and only its size is drawn, when its turn comes.

use rand::RngExt;
use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use super::binomial::Binomial;
use super::{SUPPORTS, check_size, tally_arrivals};
use crate::Error;
use crate::model::{Access, Features, Measure, Model};
use crate::simulate::engines::{Engine, Input};
use crate::simulate::tally::Tally;

pub(crate) struct Stack {
    /// For each branch but the last, its share of the packets that the earlier ones left.
    branches: Vec<Binomial>,
    is_free: bool,
    classes: usize,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Packet {
    arrived: u64,
    class: usize,
}

/// A collision with branches that have not had their turn.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Collision {
    /// The packets of those branches.
    left: u32,
    next_branch: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct State {
    packets: Vec<Packet>,
    /// So many of the topmost packets have not yet sent.
    new: usize,
    collisions: Vec<Collision>,
    /// The backlog of each class, if there are several.
    by_class: Vec<u64>,
    random: Pcg64Dxsm,
}

impl Engine for Stack {
    const NAME: &'static str = "stack";
    const SUPPORTS: Features = SUPPORTS;
    type State = State;
    type Scratch = ();

    fn new(model: &Model, _: &Measure) -> Option<Self> {
        let channel = model.channel()?;
        let split = channel.split();
        let branch = |j: usize| Binomial::new(split[j] / split[j..].iter().sum::<f64>());
        Some(Self {
            branches: (0..split.len() - 1).map(branch).collect(),
            is_free: channel.access() == Access::Free,
            classes: model.classes().len(),
        })
    }

    fn cost(&self, model: &Model) -> f64 {
        2.0 + 2.0 * self.classes as f64 + 30.0 * model.arrival_rate()
    }

    fn start(&self, random: Pcg64Dxsm) -> State {
        let by_class = vec![0; self.classes];
        State { packets: Vec::new(), new: 0, collisions: Vec::new(), by_class, random }
    }

    fn scratch(&self) {}

    fn serve(
        &self,
        state: &mut State,
        _: &mut (),
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error> {
        check_size(tally_arrivals(tally, input.block, input.slots))?;
        check_size(state.collisions.len())?;
        match self.classes {
            1 => self.run::<false>(state, tally, input),
            _ => self.run::<true>(state, tally, input),
        }
    }

    fn untallied(&self, state: &State, now: u64, visit: &mut dyn FnMut(usize, u64)) {
        state.packets.iter().for_each(|packet| visit(packet.class, now - packet.arrived - 1));
    }
}

impl Stack {
    fn run<const HAS_CLASSES: bool>(
        &self,
        state: &mut State,
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error> {
        let counts = if HAS_CLASSES { &input.block.counts[..] } else { &input.block.counts[..1] };
        // Idle, successful and collided slots.
        let mut outcomes = [0; 3];
        for (slot, now) in (0..input.slots).zip(input.now..) {
            let backlog = state.packets.len();
            if HAS_CLASSES {
                tally.all.system.record(backlog as u64);
                for (class, &backlog) in tally.classes.iter_mut().zip(&state.by_class) {
                    class.system.record(backlog);
                }
            } else {
                tally.classes[0].system.record(backlog as u64);
            }

            let new = if self.is_free || state.collisions.is_empty() { state.new } else { 0 };
            state.new -= new;
            let old = self.next_branch(state) as usize;
            let senders = old + new;
            outcomes[senders.min(2)] += 1;
            if senders == 1 {
                // Under blocked access a waiting packet fills the gap; their order does not matter.
                let Packet { arrived, class } = state.packets.swap_remove(backlog - state.new - 1);
                tally.classes[class].delay.record(now - arrived);
                state.by_class[class] -= u64::from(HAS_CLASSES);
            } else if senders > 1 {
                // Fisher and Yates's shuffle, continued for the new packets.
                let colliding = &mut state.packets[backlog - state.new - senders..];
                for place in old.max(1)..senders {
                    colliding.swap(place, state.random.random_range(0..=place as u32) as usize);
                }
                state.collisions.push(Collision { left: senders as u32, next_branch: 0 });
            }

            for (class, counts) in counts.iter().enumerate() {
                let count = counts[slot] as usize;
                if count > 0 {
                    check_size(state.packets.len() + count)?;
                    state
                        .packets
                        .extend(std::iter::repeat_n(Packet { arrived: now, class }, count));
                    state.new += count;
                    state.by_class[class] += if HAS_CLASSES { count as u64 } else { 0 };
                }
            }
        }
        (0..)
            .zip(outcomes)
            .for_each(|(senders, slots)| tally.overall().senders.add(senders, slots));
        Ok(())
    }

    /// The packets of the branch whose turn it is; none between trees.
    #[inline(always)]
    fn next_branch(&self, state: &mut State) -> u32 {
        let Some(collision) = state.collisions.last_mut() else { return 0 };
        let Some(branch) = self.branches.get(collision.next_branch as usize) else {
            return state.collisions.pop().map_or(0, |last| last.left);
        };
        let taken = branch.draw(collision.left, &mut state.random);
        collision.left -= taken;
        collision.next_branch += 1;
        taken
    }
}
