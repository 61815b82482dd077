//! The engines, which take blocks of arrivals and tally what happens to their packets.

mod channel;
mod engine;
mod erased;
mod interruptible;
mod kiefer_wolfowitz;
mod lindley;
mod multiclass_lindley;
mod non_preemptive;
mod parts;
mod reference;
mod rules;
#[cfg(test)]
mod tests;

pub(crate) use engine::{Engine, Input, MOST_PACKETS};
pub(crate) use erased::{AnyEngine, EngineState, Scratch};
use erased::{Constructor, construct};
pub(super) use lindley::Lindley;
use parts::scheduler::Scheduled;

use crate::Error;
use crate::model::{Measure, Model};

/// Every engine, the fastest first.
const ENGINES: &[Constructor] = &[
    construct::<Lindley>,
    construct::<multiclass_lindley::MulticlassLindley>,
    construct::<Scheduled<kiefer_wolfowitz::KieferWolfowitz>>,
    construct::<Scheduled<non_preemptive::NonPreemptive>>,
    construct::<Scheduled<interruptible::Interruptible>>,
    construct::<reference::Reference>,
    construct::<channel::Stack>,
    construct::<channel::Counters>,
];

/// The first engine that applies, or with `plain` the last.
pub(crate) fn choose(
    model: &Model,
    measure: &Measure,
    plain: bool,
) -> Result<Box<dyn AnyEngine>, Error> {
    let mut engines = ENGINES.iter().filter_map(|construct| construct(model, measure));
    if plain { engines.next_back() } else { engines.next() }.ok_or_else(|| {
        Error::refused(
            "no engine can simulate this model",
            "`slotq describe` says whether it can be solved",
        )
    })
}
