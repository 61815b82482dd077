//! The stack algorithm as it is defined: each packet keeps a counter. The fast engine is tested against it.

use rand::RngExt;
use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use super::{SUPPORTS, check_size, tally_arrivals};
use crate::Error;
use crate::model::{Access, Channel, Features, Measure, Model};
use crate::simulate::engines::{Engine, Input};
use crate::simulate::tally::Tally;

pub(crate) struct Counters(Channel);

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Packet {
    class: usize,
    arrived: u64,
    /// `None` until it may contend.
    counter: Option<u64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct State {
    packets: Vec<Packet>,
    /// The branches of the tree in progress that have not had their turn, empty ones included.
    open_branches: u64,
    random: Pcg64Dxsm,
}

impl Engine for Counters {
    const NAME: &'static str = "counters";
    const SUPPORTS: Features = SUPPORTS;
    type State = State;
    type Scratch = ();

    fn new(model: &Model, _: &Measure) -> Option<Self> {
        model.channel().cloned().map(Self)
    }

    fn cost(&self, model: &Model) -> f64 {
        10.0 * model.classes().len() as f64 + 100.0 * model.arrival_rate()
    }

    fn start(&self, random: Pcg64Dxsm) -> State {
        State { packets: Vec::new(), open_branches: 0, random }
    }

    fn scratch(&self) {}

    fn serve(
        &self,
        state: &mut State,
        _: &mut (),
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error> {
        tally_arrivals(tally, input.block, input.slots);
        for (slot, now) in (0..input.slots).zip(input.now..) {
            for (class, histograms) in tally.classes.iter_mut().enumerate() {
                let own = state.packets.iter().filter(|packet| packet.class == class);
                histograms.system.record(own.count() as u64);
            }
            if tally.classes.len() > 1 {
                tally.all.system.record(state.packets.len() as u64);
            }
            self.send(state, tally, now);
            for (class, counts) in input.block.counts.iter().enumerate() {
                let (packet, count) = (Packet { class, arrived: now, counter: None }, counts[slot]);
                check_size(state.packets.len() + count as usize)?;
                state.packets.extend((0..count).map(|_| packet));
            }
        }
        Ok(())
    }

    fn untallied(&self, state: &State, now: u64, visit: &mut dyn FnMut(usize, u64)) {
        state.packets.iter().for_each(|packet| visit(packet.class, now - packet.arrived - 1));
    }
}

impl Counters {
    fn send(&self, state: &mut State, tally: &mut Tally, now: u64) {
        let State { packets, open_branches, random } = state;
        if self.0.access() == Access::Free || *open_branches == 0 {
            packets.iter_mut().for_each(|packet| packet.counter = packet.counter.or(Some(0)));
        }
        *open_branches = open_branches.saturating_sub(1);
        let senders = packets.iter().filter(|packet| packet.counter == Some(0)).count();
        tally.overall().senders.record(senders.min(2) as u64);
        if senders <= 1 {
            for packet in packets.extract_if(.., |packet| packet.counter == Some(0)) {
                tally.classes[packet.class].delay.record(now - packet.arrived);
            }
            packets
                .iter_mut()
                .flat_map(|packet| &mut packet.counter)
                .for_each(|counter| *counter -= 1);
            return;
        }
        let branches = self.0.split().len() as u64;
        *open_branches += branches;
        for counter in packets.iter_mut().flat_map(|packet| &mut packet.counter) {
            *counter = if *counter == 0 { self.branch(random) } else { *counter + branches - 1 };
        }
    }

    fn branch(&self, random: &mut Pcg64Dxsm) -> u64 {
        let (split, mut uniform) = (self.0.split(), random.random::<f64>());
        let drawn = split.iter().position(|p| {
            uniform -= p;
            uniform < 0.0
        });
        drawn.unwrap_or(split.len() - 1) as u64
    }
}
