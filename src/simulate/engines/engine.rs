//! What an engine must provide.

use rand_pcg::Pcg64Dxsm;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::model::{Features, Measure, Model};
use crate::simulate::arrivals::Block;
use crate::simulate::kernels::InstructionSet;
use crate::simulate::tally::Tally;

/// Takes blocks of arrivals, and tallies what happens to their packets.
///
/// The tally must be a function of the blocks and the generator alone: not of the instruction set, nor of when
/// [`flush`](Self::flush) is called or the scratch is replaced.
pub(crate) trait Engine: Sized + Send + Sync + 'static {
    /// Its name in results.
    const NAME: &'static str;
    /// A model with any other feature never reaches [`new`](Self::new).
    const SUPPORTS: Features;

    /// What lasts from one block to the next. Its form may change whenever `simulate::ENGINE` does.
    type State: Clone + Send + Sync + Serialize + DeserializeOwned + 'static;
    /// Working memory, which may hold counts until the next [`flush`](Self::flush).
    type Scratch: 'static;

    /// `None` if it does not tally a metric that is wanted, or cannot combine two of the features.
    fn new(model: &Model, measure: &Measure) -> Option<Self>;

    /// Rough nanoseconds a slot. It sizes default runs, so it is a function of the model, not a timing.
    fn cost(&self, model: &Model) -> f64;

    /// An empty system, which takes all its randomness from `random`.
    fn start(&self, random: Pcg64Dxsm) -> Self::State;

    fn scratch(&self) -> Self::Scratch;

    fn serve(
        &self,
        state: &mut Self::State,
        scratch: &mut Self::Scratch,
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error>;

    /// Moves the counts in `scratch` into the tally.
    fn flush(&self, _: &mut Self::Scratch, _: &mut Tally) {}

    /// Calls `visit` with the class of each packet inside whose delay is not yet in the tally, and with the slots
    /// before slot `now` that it has spent inside without service.
    fn untallied(&self, _: &Self::State, _now: u64, _visit: &mut dyn FnMut(usize, u64)) {}
}

/// The first `slots` slots of a block, the first of which is slot `now` of the replication.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub set: InstructionSet,
    pub now: u64,
    pub block: &'a Block,
    pub slots: usize,
}

/// The most packets that an engine which follows each one holds at once.
pub(crate) const MOST_PACKETS: usize = 1 << 22;

pub(crate) fn too_many_packets() -> Error {
    Error::refused(
        format!(
            "the buffer came to hold more than {MOST_PACKETS} packets, and this model needs each to be followed"
        ),
        "lower the load, the `capacity` or the batch size; one class with one-slot service has no such limit",
    )
}
