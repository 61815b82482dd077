//! The sources, as generators of blocks of arrivals. Each starts in its stationary state.

mod block;
mod copies;
mod emissions;
mod joint_chain;
mod joint_law;
mod markov;
mod multinomial;
mod occupancy;
mod spans;
mod switching;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::experiment::stream;
use super::kernels::InstructionSet;
use super::sampling::{Draws, Pool, Random};
use crate::Error;
use crate::model::{Model, Process, Source};
pub(crate) use block::{BLOCK, Block, Counts};
use copies::{Copies, CopiesState};
use markov::{Markov, MarkovState};
use spans::{OnOffs, OnOffsState, Trains, TrainsState};

/// How the arrivals are generated. All give the same law.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Generators {
    Fastest,
    /// The same, but a joint chain takes one slot at a time, as in engine 1.
    SlotBySlot,
    /// Every copy of every source is followed through every slot.
    Reference,
}

enum Feed {
    Markov(Markov),
    OnOffs(OnOffs),
    Trains(Trains),
    Copies(Copies),
    /// A trace draws nothing: whoever reads it writes its counts into the block.
    Recorded,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum FeedState {
    Markov(MarkovState),
    OnOffs(OnOffsState),
    Trains(TrainsState),
    Copies(CopiesState),
    Recorded,
}

/// The tables of all sources.
pub(crate) struct Arrivals {
    /// Each with its classes. The process of the working servers comes last, and has none.
    feeds: Vec<(Feed, Range<usize>)>,
    servers: u32,
}

/// Where the sources of one replication are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ArrivalsState(Vec<(FeedState, Random)>);

impl Feed {
    fn fastest(source: &Source, takes_strides: bool) -> Option<Self> {
        match &source.process {
            Process::Markov(chain) => {
                Markov::new(chain, source.count, takes_strides).map(Self::Markov)
            }
            Process::OnOff(onoff) => Some(Self::OnOffs(OnOffs::new(onoff, source.count))),
            Process::Train(train) => {
                Trains::new(train, source.count, takes_strides).map(Self::Trains)
            }
            Process::Trace(_) => Some(Self::Recorded),
        }
    }
}

impl Arrivals {
    pub fn new(model: &Model, generators: Generators) -> Self {
        let feed = |source: &Source| {
            (generators != Generators::Reference || matches!(source.process, Process::Trace(_)))
                .then(|| Feed::fastest(source, generators == Generators::Fastest))
                .flatten()
                .unwrap_or_else(|| Feed::Copies(Copies::new(source)))
        };
        let sources = model.sources().chain(model.buffer().available.iter().map(|own| (own, 0..0)));
        Self {
            feeds: sources.map(|(source, classes)| (feed(source), classes)).collect(),
            servers: model.buffer().servers as u32,
        }
    }

    /// Rough nanoseconds a slot. It sizes default runs, so it is a function of the model, not a timing.
    pub fn cost(&self) -> f64 {
        let cost = |feed: &Feed| match feed {
            Feed::Markov(feed) => feed.cost(),
            Feed::OnOffs(feed) => feed.cost,
            Feed::Trains(feed) => feed.cost,
            Feed::Copies(feed) => feed.cost(),
            Feed::Recorded => 0.0,
        };
        self.feeds.iter().map(|(feed, _)| cost(feed)).sum()
    }

    pub fn start(&self, set: InstructionSet, seed: u64, replication: u64) -> ArrivalsState {
        let start = |(purpose, (feed, _)): (u64, &(Feed, _))| {
            let mut seeds = stream(seed, replication, purpose);
            let (mut random, mut pool) = (Random::new(&mut seeds), Pool::default());
            let draws = &mut Draws::new(set, &mut random, &mut pool);
            let state = match feed {
                Feed::Markov(feed) => FeedState::Markov(feed.start(draws)),
                Feed::OnOffs(feed) => FeedState::OnOffs(feed.start(draws.single())),
                Feed::Trains(feed) => FeedState::Trains(feed.start(draws)),
                Feed::Copies(feed) => FeedState::Copies(feed.start(seeds)),
                Feed::Recorded => FeedState::Recorded,
            };
            (state, random)
        };
        // Purpose 0 is the engine's.
        ArrivalsState((1..).zip(&self.feeds).map(start).collect())
    }

    /// The next block of sources that engine 1 stored. The fixtures of format 1 hold the generators to this.
    pub fn block_of_engine_1(
        &self,
        set: InstructionSet,
        model: &Model,
        stored: &[u8],
    ) -> Result<Block, Error> {
        let mut state = postcard::from_bytes(stored).expect("format 1 has this form");
        let mut block = Block::new(model);
        self.fill(set, &mut state, &mut block)?;
        Ok(block)
    }

    /// Overwrites `block` with the next slots.
    pub fn fill(
        &self,
        set: InstructionSet,
        state: &mut ArrivalsState,
        block: &mut Block,
    ) -> Result<(), Error> {
        let mut no_marks = Vec::new();
        let marks = block.marks.iter_mut().chain([&mut no_marks]);
        for (((feed, classes), (state, random)), marks) in
            self.feeds.iter().zip(&mut state.0).zip(marks)
        {
            let draws = &mut Draws::new(set, random, &mut block.pool);
            let counts = match &mut block.working {
                Some(working) if classes.is_empty() => std::slice::from_mut(&mut **working),
                _ => &mut block.counts[classes.clone()],
            };
            counts.as_flattened_mut().fill(0);
            marks.clear();
            match (feed, state) {
                (Feed::Markov(feed), FeedState::Markov(state)) => {
                    feed.fill(state, draws, counts, marks)
                }
                (Feed::OnOffs(feed), FeedState::OnOffs(state)) => {
                    feed.fill(state, draws, &mut counts[0])
                }
                (Feed::Trains(feed), FeedState::Trains(state)) => {
                    feed.fill(state, draws, &mut counts[0])
                }
                (Feed::Copies(feed), FeedState::Copies(state)) => {
                    feed.fill(state, draws, counts, marks)
                }
                (Feed::Recorded, _) => {}
                _ => unreachable!("a state is only used with the model that started it"),
            }
            if classes.is_empty() {
                let servers = self.servers;
                set.vectorised(|| {
                    counts[0].iter_mut().for_each(|batch| *batch = servers.min(*batch))
                });
            } else if draws.overflowed {
                return Err(Error::refused(
                    "a source sent more packets in one slot than the simulator can hold (1e9, or 1.6e7 trains)",
                    "bound the batch size, or count packets in larger units",
                ));
            }
        }
        Ok(())
    }
}
