//! The reference generator: every copy of a source is followed through every slot. The faster ones are tested
//! against this one.

use rand::{Rng, RngExt};
use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use super::block::{BLOCK, Counts};
use super::spans::{MOST_TRAINS, Prehistory};
use crate::model::{Emission, MarkovSource, Process, Source};
use crate::simulate::sampling::{Draws, Sampler};

enum Packets {
    Batch(Sampler),
    Listed(Vec<usize>),
}

struct CopyChain {
    stationary: Vec<f64>,
    /// For each state, its moves as (probability, next state, packets).
    moves: Vec<Vec<(f64, usize, Packets)>>,
}

/// Inversion: the index at which the running sum of `p` passes a uniform draw.
fn choose(p: impl ExactSizeIterator<Item = f64>, random: &mut impl Rng) -> usize {
    let (last, mut left) = (p.len() - 1, random.random::<f64>());
    let passes = |p| {
        left -= p;
        left < 0.0
    };
    p.take(last).position(passes).unwrap_or(last)
}

impl CopyChain {
    fn new(source: &MarkovSource) -> Self {
        let packets = |emission: &Emission| match emission {
            Emission::Batch(batch) => Packets::Batch(Sampler::new(batch)),
            Emission::Packets(classes) => Packets::Listed(classes.clone()),
        };
        let from_state = source.moves.chunk_by(|a, b| a.from == b.from);
        let moves = from_state.map(|moves| {
            moves.iter().map(|step| (step.probability, step.to, packets(&step.emission))).collect()
        });
        Self { stationary: source.stationary.clone(), moves: moves.collect() }
    }

    fn step(&self, state: &mut usize, random: &mut impl Rng) -> &Packets {
        let moves = &self.moves[*state];
        let (_, next, packets) = &moves[choose(moves.iter().map(|step| step.0), random)];
        *state = *next;
        packets
    }
}

enum Kind {
    Markov(CopyChain),
    /// The arrays hold off, then on.
    OnOff {
        activity: f64,
        periods: [Sampler; 2],
        residuals: [Sampler; 2],
        batch: Sampler,
    },
    Train {
        starts: CopyChain,
        length: Sampler,
        prehistory: Prehistory,
    },
}

pub struct Copies {
    kind: Kind,
    copies: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CopiesState {
    /// Each copy's state; for on/off sources, 1 when on.
    states: Vec<usize>,
    /// Slots left of each copy's period, or of each train.
    remaining: Vec<u64>,
    random: Pcg64Dxsm,
}

impl Copies {
    pub fn new(source: &Source) -> Self {
        let kind = match &source.process {
            Process::Markov(chain) => Kind::Markov(CopyChain::new(chain)),
            Process::OnOff(onoff) => Kind::OnOff {
                activity: onoff.activity(),
                periods: [&onoff.off, &onoff.on].map(Sampler::new),
                residuals: [&onoff.off, &onoff.on].map(Sampler::residual),
                batch: Sampler::new(&onoff.batch),
            },
            Process::Train(train) => Kind::Train {
                starts: CopyChain::new(&train.starts),
                length: Sampler::new(&train.length),
                prehistory: Prehistory::new(train, source.count),
            },
            Process::Trace(_) => unreachable!("a trace is read, not generated"),
        };
        Self { kind, copies: source.count as usize }
    }

    pub fn cost(&self) -> f64 {
        6.0 * self.copies as f64
    }

    pub fn start(&self, mut random: Pcg64Dxsm) -> CopiesState {
        let state = |_| match &self.kind {
            Kind::Markov(chain) | Kind::Train { starts: chain, .. } => {
                choose(chain.stationary.iter().copied(), &mut random)
            }
            Kind::OnOff { activity, .. } => usize::from(random.random_bool(*activity)),
        };
        let mut state = CopiesState {
            states: (0..self.copies).map(state).collect(),
            remaining: Vec::new(),
            random,
        };
        match &self.kind {
            Kind::Markov(_) => {}
            Kind::OnOff { residuals, .. } => {
                state.remaining = state
                    .states
                    .iter()
                    .map(|&is_on| residuals[is_on].draw(&mut state.random))
                    .collect()
            }
            Kind::Train { prehistory, .. } => {
                state.remaining = prehistory.older_trains(&mut state.random);
                (0..prehistory.slots).for_each(|_| self.slot(&mut state, |_, _| {}));
            }
        }
        state
    }

    /// Hands out one slot's packets in order, as a class within the source and a number.
    fn slot(&self, state: &mut CopiesState, mut send: impl FnMut(usize, u64)) {
        let CopiesState { states, remaining, random } = state;
        match &self.kind {
            Kind::Markov(chain) => {
                for state in states {
                    match chain.step(state, random) {
                        Packets::Batch(batch) => send(0, batch.draw(random)),
                        Packets::Listed(classes) => {
                            classes.iter().for_each(|&class| send(class, 1))
                        }
                    }
                }
            }
            Kind::OnOff { periods, batch, .. } => {
                for (is_on, left) in states.iter_mut().zip(remaining) {
                    if *is_on == 1 {
                        send(0, batch.draw(random));
                    }
                    *left -= 1;
                    if *left == 0 {
                        *is_on = 1 - *is_on;
                        *left = periods[*is_on].draw(random);
                    }
                }
            }
            Kind::Train { starts, length, .. } => {
                for state in states {
                    if let Packets::Batch(batch) = starts.step(state, random) {
                        let trains = batch.draw(random);
                        if trains.saturating_add(remaining.len() as u64) > MOST_TRAINS as u64 {
                            return send(0, u64::MAX);
                        }
                        remaining.extend((0..trains).map(|_| length.draw(random)));
                    }
                }
                send(0, remaining.len() as u64);
                remaining.iter_mut().for_each(|left| *left -= 1);
                remaining.retain(|left| *left > 0);
            }
        }
    }

    pub fn fill(
        &self,
        state: &mut CopiesState,
        draws: &mut Draws,
        counts: &mut [Counts],
        marks: &mut Vec<u8>,
    ) {
        let is_marked = counts.len() > 1;
        (0..BLOCK).for_each(|slot| {
            self.slot(state, |class, packets| {
                draws.add(&mut counts[class][slot], packets);
                if is_marked {
                    marks.push(class as u8);
                }
            });
        });
    }
}
