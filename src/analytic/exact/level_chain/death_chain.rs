//! Waits, delays and work as the time that a chain takes to serve out a queue. A phase-type service time
//! then costs its phases, however many slots it lasts.

use super::super::absorption::{Absorption, AbsorptionTime, Cost};
use super::super::limits::{self, LOOP_COST, Refusal};
use super::super::poly;
use super::super::wiener_hopf::Readout;
use super::{Servers, SteadyState};
use crate::math::gth::visits;
use crate::math::laguerre::Recurrence;
use crate::math::vector::{dot, flush, total};
use crate::math::{Matrix, TINY};
use std::collections::BTreeMap;
use std::rc::Rc;

/// Probabilities by the packets that leave the queue, the state before and the state after.
type Moves = BTreeMap<(usize, usize, usize), f64>;

fn add(moves: &mut Moves, fall: usize, from: usize, to: usize, chance: f64) {
    *moves.entry((fall, from, to)).or_default() += chance;
}

/// A chain whose level, the packets that are queued, only falls. On each level the state is a
/// configuration of all servers. A fall below level 0 leads to the last states, which follow the levels
/// in a vector, and from those the chain is absorbed.
pub struct DeathChain {
    levels: usize,
    queued: Block,
    /// Where a fall leads if it is too deep for its level.
    underflow: Vec<((usize, usize, usize), f64)>,
    last: Block,
}

struct Block {
    moves: Vec<((usize, usize, usize), f64)>,
    /// The probability that each state's slot is the last on its level.
    leaving: Vec<f64>,
}

impl Block {
    fn size(&self) -> usize {
        self.leaving.len()
    }

    /// The visits before leaving, when each slot is discounted by `1 - gap`.
    fn visits(&self, gap: f64) -> Matrix {
        let mut stay = Matrix::zeros(self.size(), self.size());
        for &((_, from, to), chance) in self.moves.iter().take_while(|((fall, ..), _)| *fall == 0) {
            stay[(from, to)] = (1.0 - gap) * chance;
        }
        let escape: Vec<f64> =
            self.leaving.iter().map(|leaving| gap + (1.0 - gap) * leaving).collect();
        visits(stay.view(), &escape).0
    }
}

impl DeathChain {
    /// For `servers` with so many `phases` of service, and so many `levels`.
    pub fn cost(servers: u64, phases: usize, levels: f64) -> Cost {
        let size = Servers::full_configurations(servers, phases);
        let moves = size * size.min(20.0 * phases as f64) * (servers + 1) as f64;
        Cost {
            pass: LOOP_COST * levels * (moves + size * size / 4.0 + 6.0),
            resolvent: 2.0 * size.powi(3),
        }
    }

    fn new(
        levels: usize,
        queued: (Moves, Vec<f64>),
        underflow: Moves,
        last: (Moves, Vec<f64>),
    ) -> Self {
        let block =
            |(moves, leaving): (Moves, _)| Block { moves: moves.into_iter().collect(), leaving };
        Self {
            levels,
            queued: block(queued),
            underflow: underflow.into_iter().collect(),
            last: block(last),
        }
    }

    /// The place in a vector of the first of the last states.
    fn end(&self) -> usize {
        self.levels * self.queued.size()
    }

    fn add_underflow(&self, x: &[f64], factor: f64, last: &mut [f64]) {
        for &((fall, from, to), chance) in &self.underflow {
            let own = x[from..self.end()].iter().step_by(self.queued.size());
            last[to] += factor * chance * own.take(fall).sum::<f64>();
        }
    }
}

impl Recurrence for DeathChain {
    /// The discount, and the visits on a level and in the last states.
    type Resolvent = (f64, Matrix, Matrix);

    fn step(&self, x: &mut Vec<f64>) {
        let (size, end, mut next) = (self.queued.size(), self.end(), vec![0.0; x.len()]);
        for &((fall, from, to), chance) in &self.queued.moves {
            for at in (fall * size..end).step_by(size) {
                next[at - fall * size + to] += chance * x[at + from];
            }
        }
        self.add_underflow(x, 1.0, &mut next[end..]);
        for &((_, from, to), chance) in &self.last.moves {
            next[end + to] += chance * x[end + from];
        }
        flush(&mut next, TINY);
        *x = next;
    }

    fn resolvent(&self, gap: f64) -> Option<Self::Resolvent> {
        Some((1.0 - gap, self.queued.visits(gap).transposed(), self.last.visits(gap)))
    }

    fn solve(&self, (discount, by_target, last): &Self::Resolvent, x: &[f64]) -> Vec<f64> {
        let (size, mut flow) = (self.queued.size(), x.to_vec());
        let falls =
            &self.queued.moves[self.queued.moves.partition_point(|((fall, ..), _)| *fall == 0)..];
        let mut own = vec![0.0; size];
        for level in (0..self.levels).rev() {
            let at = level * size;
            (0..size).for_each(|to| own[to] = dot(by_target.row(to), &flow[at..]));
            flush(&mut own, TINY);
            flow[at..].iter_mut().zip(&own).for_each(|(flow, own)| *flow = *own);
            for &((fall, from, to), chance) in
                falls.iter().take_while(|((fall, ..), _)| *fall <= level)
            {
                flow[at - fall * size + to] += discount * chance * own[from];
            }
        }
        let mut entering = flow.split_off(self.end());
        self.add_underflow(&flow, *discount, &mut entering);
        flow.extend(last.view().left_multiply(&entering));
        flow
    }

    /// The weight on the levels, and that of all states.
    fn observe(&self, x: &[f64]) -> Vec<f64> {
        let queued = total(&x[..self.end()]);
        vec![queued, queued + total(&x[self.end()..])]
    }
}

impl SteadyState {
    /// The laws of the wait and of the delay of the packets whose places in their slot are `positions`.
    /// The level is the number ahead of a packet, and the last states are the phases of its own service.
    pub fn wait_and_delay(
        &self,
        positions: &Readout,
    ) -> Result<[AbsorptionTime<DeathChain>; 2], Refusal> {
        let servers = &self.chain.servers;
        let (count, service) = (servers.count, &servers.service);
        let (mut moves, mut underflow, mut last) = (Moves::new(), Moves::new(), Moves::new());
        let mut leaving = vec![0.0; servers.configurations[count].len()];
        for (from, outcomes) in servers.after_slot[count].iter().enumerate() {
            for &(set, chance) in outcomes {
                let free = count - servers.survivors[set].busy;
                for &(to, p) in &servers.survivors[set].joined[free] {
                    add(&mut moves, free, from, to, chance * p);
                }
                if free > 0 {
                    leaving[from] += chance;
                    service
                        .starts()
                        .for_each(|(phase, p)| add(&mut underflow, free, from, phase, chance * p));
                }
            }
        }
        for (from, row) in service.moves.iter().enumerate() {
            row.iter().for_each(|&(to, p)| add(&mut last, 0, from, to, p));
        }
        let ahead = self.queued_ahead(positions)?;
        let (levels, size) =
            (ahead.iter().map(|ahead| ahead.end()).max().unwrap_or(1) as usize, leaving.len());
        let chain =
            DeathChain::new(levels, (moves, leaving), underflow, (last, service.exit.clone()));
        let mut start = vec![0.0; chain.end() + service.phases()];
        for (set, ahead) in servers.survivors.iter().zip(&ahead) {
            let free = count - set.busy;
            for (ahead, packets) in ahead.iter() {
                match (ahead as usize).checked_sub(free) {
                    Some(level) => set.joined[free]
                        .iter()
                        .for_each(|&(to, p)| start[level * size + to] += packets * p),
                    None => service
                        .starts()
                        .for_each(|(phase, p)| start[chain.end() + phase] += packets * p),
                }
            }
        }
        let (absorption, accepted) =
            (self.absorption(chain, start)?, ahead.iter().map(poly::total).sum());
        Ok([0, 1].map(|index| absorption.law(index, accepted)))
    }

    /// The law of the unfinished work: the slots that it takes when one server works at a time. The last
    /// states are the configurations with idle servers.
    pub fn work_by_phases(&self) -> Result<AbsorptionTime<DeathChain>, Refusal> {
        let (buffer, servers) = (&self.chain, &self.chain.servers);
        let (count, service) = (servers.count, &servers.service);
        let first =
            |busy: usize| servers.configurations[1..busy].iter().map(Vec::len).sum::<usize>();
        let (partial, size) = (first(count), servers.configurations[count].len());
        let inverses = 40.0 * (partial as f64).powi(3);
        limits::check_cost(inverses, (partial * partial) as f64, || {
            format!("the services of {count} servers")
        })?;
        let (mut moves, mut underflow, mut last) = (Moves::new(), Moves::new(), Moves::new());
        let (mut leaving, mut ending) = (Vec::new(), Vec::new());
        for busy in 1..=count {
            let (own, below) = (first(busy), (busy > 1).then(|| first(busy - 1)));
            for (from, &(others, phase)) in servers.parents[busy - 1].iter().enumerate() {
                let (with, exit) = (&servers.plus[busy - 1][others], service.exit[phase]);
                let onward = service.moves[phase].iter().map(|&(next, p)| (with[next], p));
                if busy == count {
                    onward.for_each(|(to, p)| add(&mut moves, 0, from, to, p));
                    service
                        .starts()
                        .for_each(|(next, p)| add(&mut moves, 1, from, with[next], exit * p));
                    below
                        .into_iter()
                        .for_each(|below| add(&mut underflow, 1, from, below + others, exit));
                    leaving.push(exit);
                } else {
                    onward.for_each(|(to, p)| add(&mut last, 0, own + from, own + to, p));
                    below
                        .into_iter()
                        .for_each(|below| add(&mut last, 0, own + from, below + others, exit));
                    ending.push(if busy == 1 { exit } else { 0.0 });
                }
            }
        }
        let levels = buffer.queued(self.occupancy.levels) + 1;
        let chain = DeathChain::new(levels, (moves, leaving), underflow, (last, ending));
        let mut start = vec![0.0; chain.end() + partial];
        for (level, chances) in self.levels().filter(|(level, _)| *level > 0) {
            let at =
                if level < count { chain.end() + first(level) } else { (level - count) * size };
            let configurations = chances.chunks(buffer.arrivals.phases());
            start[at..]
                .iter_mut()
                .zip(configurations)
                .for_each(|(own, phases)| *own = total(phases));
        }
        Ok(self.absorption(chain, start)?.law(1, 1.0))
    }

    fn absorption(
        &self,
        chain: DeathChain,
        start: Vec<f64>,
    ) -> Result<Rc<Absorption<DeathChain>>, Refusal> {
        let servers = &self.chain.servers;
        let cost =
            DeathChain::cost(servers.count as u64, servers.service.phases(), chain.levels as f64);
        Absorption::new(chain, start, self.negligible, (cost, limits::WORK), &self.monitor)
    }
}
