//! The sources, as generators of blocks of arrivals. Each starts in its stationary state.

mod chain;
mod copies;
mod joint;
mod markov;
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
use copies::{Copies, CopiesState};
use markov::{Markov, MarkovState};
use spans::{OnOffs, OnOffsState, Trains, TrainsState};

/// Slots that are generated at once. Replications are saved and resumed only between blocks.
pub(crate) const BLOCK: usize = 2048;

/// The packets of one class in each slot of a block.
pub(crate) type Counts = [u32; BLOCK];

/// Lists those of `slots` that have packets, and returns how many they are. It does not branch, and spares
/// the loops over sparse arrivals most of their wrong guesses.
pub(crate) fn list_busy(counts: &Counts, slots: Range<usize>, busy: &mut [u16; BLOCK]) -> usize {
    let mut listed = 0;
    for (slot, &count) in (slots.start as u16..).zip(&counts[slots]) {
        busy[listed % BLOCK] = slot;
        listed += usize::from(count > 0);
    }
    listed
}

/// The arrivals of a block of slots.
pub(crate) struct Block {
    /// For each class.
    pub counts: Vec<Counts>,
    /// For each source of several classes, the class of each of its packets in order, counted from its first.
    pub marks: Vec<Vec<u8>>,
    /// For each class that is a trace with sizes, the service time of each of its packets in order.
    pub services: Vec<Vec<u64>>,
    pool: Box<Pool>,
}

impl Block {
    pub fn new(model: &Model) -> Self {
        Self {
            counts: vec![[0; BLOCK]; model.classes().len()],
            marks: vec![Vec::new(); model.sources().count()],
            services: vec![Vec::new(); model.classes().len()],
            pool: Box::default(),
        }
    }
}

enum Feed {
    Markov(Markov),
    OnOffs(OnOffs),
    Trains(Trains),
    Copies(Copies),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum FeedState {
    Markov(MarkovState),
    OnOffs(OnOffsState),
    Trains(TrainsState),
    Copies(CopiesState),
}

/// The tables of all sources.
pub(crate) struct Arrivals(Vec<(Feed, Range<usize>)>);

/// Where the sources of one replication are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ArrivalsState(Vec<(FeedState, Random)>);

impl Feed {
    fn fastest(source: &Source) -> Option<Self> {
        match &source.process {
            Process::Markov(chain) => Markov::new(chain, source.count).map(Self::Markov),
            Process::OnOff(onoff) => Some(Self::OnOffs(OnOffs::new(onoff, source.count))),
            Process::Train(train) => Trains::new(train, source.count).map(Self::Trains),
            Process::Trace(_) => None,
        }
    }
}

impl Arrivals {
    /// With `plain`, every copy of every source is followed slot by slot.
    pub fn new(model: &Model, plain: bool) -> Self {
        let feed = |source| {
            (!plain)
                .then(|| Feed::fastest(source))
                .flatten()
                .unwrap_or_else(|| Feed::Copies(Copies::new(source)))
        };
        Self(model.sources().map(|(source, classes)| (feed(source), classes)).collect())
    }

    /// Rough nanoseconds a slot. It sizes default runs, so it is a function of the model, not a timing.
    pub fn cost(&self) -> f64 {
        let cost = |feed: &Feed| match feed {
            Feed::Markov(feed) => feed.cost(),
            Feed::OnOffs(feed) => feed.cost,
            Feed::Trains(feed) => feed.cost,
            Feed::Copies(feed) => feed.cost(),
        };
        self.0.iter().map(|(feed, _)| cost(feed)).sum()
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
            };
            (state, random)
        };
        // Purpose 0 is the queue's.
        ArrivalsState((1..).zip(&self.0).map(start).collect())
    }

    /// Overwrites `block` with the next slots.
    pub fn fill(
        &self,
        set: InstructionSet,
        state: &mut ArrivalsState,
        block: &mut Block,
    ) -> Result<(), Error> {
        for (((feed, classes), (state, random)), marks) in
            self.0.iter().zip(&mut state.0).zip(&mut block.marks)
        {
            let draws = &mut Draws::new(set, random, &mut block.pool);
            let counts = &mut block.counts[classes.clone()];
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
                _ => unreachable!("a state is only used with the model that started it"),
            }
            if draws.overflowed {
                return Err(Error::refused(
                    "a source sent more packets in one slot than the simulator can hold (1e9, or 1.6e7 trains)",
                    "bound the batch size, or count packets in larger units",
                ));
            }
        }
        Ok(())
    }
}
