//! The buffer, as three engines that take blocks of arrivals and count what happens to them.

mod counts;
mod packets;
mod plain;

use serde::{Deserialize, Serialize};

use super::arrivals::Block;
use super::experiment::stream;
use super::kernels::InstructionSet;
use super::tally::Tally;
use crate::Error;
use crate::model::{Discipline, Measure, Metric, Model};

/// The most packets that an engine which follows each one holds at once.
const MOST_PACKETS: usize = 1 << 22;

fn too_many_packets() -> Error {
    Error::refused(
        format!(
            "the buffer came to hold more than {MOST_PACKETS} packets, and this model needs each to be followed"
        ),
        "lower the load, the `capacity` or the batch size; one class with one-slot service has no such limit",
    )
}

#[allow(clippy::large_enum_variant, reason = "there is one for each simulation")]
pub(crate) enum Queue {
    Counts(counts::Counts),
    Packets(packets::Packets),
    Plain(plain::Plain),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Contents {
    /// The packets waiting.
    Counts(u64),
    Packets(packets::State),
    Plain(plain::State),
}

/// The buffer of one replication.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct QueueState {
    /// Slots done.
    pub now: u64,
    /// Up to date after [`Queue::flush`].
    pub tally: Tally,
    contents: Contents,
}

/// Working memory, which holds counts between [`Queue::serve`] and [`Queue::flush`].
pub(crate) enum Scratch {
    Counts(counts::Scratch),
    Packets(packets::Scratch),
    Plain,
}

impl Queue {
    /// The fastest engine that fits, or with `plain` the one that is easiest to read.
    pub fn new(model: &Model, measure: &Measure, plain: bool) -> Self {
        let wants = |metrics: &[Metric]| metrics.iter().any(|metric| measure.wants(*metric, model));
        let is_uniform = model.classes().len() == 1;
        let order_matters = !is_uniform || wants(&[Metric::WaitingTime, Metric::Delay]);
        if plain || (model.buffer().discipline == Discipline::Lcfs && order_matters) {
            Self::Plain(plain::Plain::new(model))
        } else if is_uniform
            && model.constant_service() == Some(1)
            && !wants(&[Metric::ContentAtArrival, Metric::Interdeparture])
        {
            Self::Counts(counts::Counts::new(model))
        } else {
            Self::Packets(packets::Packets::new(model, measure))
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Counts(_) => "counts",
            Self::Packets(_) => "packets",
            Self::Plain(_) => "plain",
        }
    }

    /// Rough nanoseconds a slot, as a function of the model.
    pub fn cost(&self, model: &Model) -> f64 {
        let (classes, rate) = (model.classes().len() as f64, model.arrival_rate());
        match self {
            Self::Counts(engine) => engine.cost(model),
            Self::Packets(_) => 2.5 * classes + 5.0 * rate,
            Self::Plain(_) => {
                10.0 * classes + rate * (20.0 + model.buffer().servers.ilog2() as f64)
            }
        }
    }

    /// An empty buffer.
    pub fn start(&self, tally: Tally, seed: u64, replication: u64) -> QueueState {
        let random = stream(seed, replication, 0);
        let contents = match self {
            Self::Counts(_) => Contents::Counts(0),
            Self::Packets(engine) => Contents::Packets(engine.start(random)),
            Self::Plain(engine) => Contents::Plain(engine.start(random)),
        };
        QueueState { now: 0, tally, contents }
    }

    pub fn scratch(&self) -> Scratch {
        match self {
            Self::Counts(engine) => Scratch::Counts(engine.scratch()),
            Self::Packets(engine) => Scratch::Packets(engine.scratch()),
            Self::Plain(_) => Scratch::Plain,
        }
    }

    /// Runs the first `slots` slots of `block`.
    pub fn serve(
        &self,
        set: InstructionSet,
        state: &mut QueueState,
        scratch: &mut Scratch,
        block: &Block,
        slots: usize,
    ) -> Result<(), Error> {
        let QueueState { now, tally, contents } = state;
        match (self, contents, scratch) {
            (Self::Counts(engine), Contents::Counts(queue), Scratch::Counts(scratch)) => {
                engine.serve(set, queue, scratch, tally, *now, &block.counts[0][..slots])
            }
            (Self::Packets(engine), Contents::Packets(state), Scratch::Packets(scratch)) => set
                .vectorised(
                    #[inline(always)]
                    || engine.serve(state, scratch, tally, *now, block, slots),
                )?,
            (Self::Plain(engine), Contents::Plain(state), _) => {
                engine.serve(state, tally, *now, block, slots)?
            }
            _ => unreachable!("a state is only used with the model that started it"),
        }
        *now += slots as u64;
        Ok(())
    }

    /// Moves what `scratch` has counted into the tally.
    pub fn flush(&self, state: &mut QueueState, scratch: &mut Scratch) {
        match (self, scratch) {
            (Self::Counts(engine), Scratch::Counts(scratch)) => {
                engine.flush(scratch, &mut state.tally)
            }
            (Self::Packets(engine), Scratch::Packets(scratch)) => {
                engine.flush(scratch, &mut state.tally)
            }
            _ => {}
        }
    }
}

impl QueueState {
    /// Slots already waited by the packets whose wait is not yet in the tally. The fast engines know a
    /// packet's wait when it arrives, so they have none.
    pub fn uncounted_wait(&self) -> u128 {
        match &self.contents {
            Contents::Plain(state) => state.waited(self.now),
            _ => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::model::{Buffer, Distribution, Order, Source};
    use crate::simulate::arrivals::BLOCK;

    /// With fixed service times and a fixed order the engines draw nothing, so the same arrivals must give
    /// the same tallies. The last block is empty, for the packets to leave.
    #[test]
    fn fast_engines_tally_exactly_what_the_plain_one_does() {
        let set = InstructionSet::available().next().unwrap();
        let mut engines = std::collections::BTreeSet::new();
        for case in 0..300 {
            let mut random = stream(5, case, 0);
            let is_simple = case % 3 == 0;
            let mut pick = |most: u64| if is_simple { 1 } else { random.random_range(1..=most) };
            let services: Vec<u64> = (0..pick(3)).map(|_| pick(3)).collect();
            let servers = [1, 2, 5, 20][random.random_range(0..4)];
            let capacity = [None, Some(1), Some(7), Some(200)][random.random_range(0..4)];
            let load = if capacity.is_some() && random.random() { 1.3 } else { 0.9 };
            let rate = load * servers as f64 / services.iter().sum::<u64>() as f64;
            let source = |&slots: &u64| {
                Source::iid(Distribution::poisson(rate).unwrap())
                    .service(Distribution::constant(slots))
                    .unwrap()
            };
            let buffer = Buffer { servers, capacity, order: Order::Foc, ..Buffer::default() };
            let model = Model::new(buffer, services.iter().map(source).collect()).unwrap();
            let measure = Measure {
                metrics: (!is_simple).then(|| Metric::ALL.to_vec()),
                ..Measure::default()
            };

            let mut blocks: Vec<Block> = (0..4).map(|_| Block::new(&model)).collect();
            let batch = rand_distr::Poisson::new(rate).unwrap();
            for counts in blocks[..3].iter_mut().flat_map(|block| &mut block.counts) {
                counts.fill_with(|| random.sample::<f64, _>(batch) as u32);
                counts[random.random_range(0..BLOCK)] += 40;
            }
            let [fast, plain] = [false, true].map(|plain| {
                let queue = Queue::new(&model, &measure, plain);
                engines.insert(queue.name());
                let (mut state, mut scratch) =
                    (queue.start(Tally::new(&model, &measure), 1, 0), queue.scratch());
                for (block, slots) in blocks.iter().zip([BLOCK, 777, BLOCK, BLOCK]) {
                    queue.serve(set, &mut state, &mut scratch, block, slots).unwrap();
                }
                queue.flush(&mut state, &mut scratch);
                state.tally
            });
            for metric in measure.metrics_for(&model) {
                let classes =
                    (0..services.len()).filter(|_| metric != Metric::UnfinishedWork).map(Some);
                for class in classes.chain([None]) {
                    let [fast, plain] = [&fast, &plain].map(|tally| tally.histogram(metric, class));
                    assert_eq!(
                        (fast.count(), fast.tail()),
                        (plain.count(), plain.tail()),
                        "case {case}: {metric} of {class:?}"
                    );
                }
            }
        }
        assert_eq!(engines.len(), 3);
    }
}
