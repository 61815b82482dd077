//! Periodic sources, the nD/D/1 queue: `n` sources each send a fixed batch once in `d` slots, with
//! independent, uniform offsets. Their chain has too many phases, but one period tells all: below load 1
//! the queue is empty at some time in every period.

mod ballot;
mod one_period;

use super::flow;
use super::{Coverage, Item, Route};
use crate::model::{Emission, Feature, Features, Metric, Model, Order, Process, Source};

pub const ROUTES: &[Route] = &[ballot::ROUTE, one_period::ROUTE];

const METHOD: &str = "periodic sources";

const SUPPORTS: Features = Features::of(&[
    Feature::Periodic,
    Feature::OnOffSource,
    Feature::MarkovSource,
    Feature::SeveralClasses,
    Feature::FixedOrder,
    Feature::Lcfs,
]);

#[derive(Clone, Copy)]
struct Streams {
    count: u64,
    period: u64,
    batch: u64,
}

impl Streams {
    /// If all sources have the same period and the same batch.
    fn of(model: &Model) -> Option<Self> {
        let (period, batch) = period_and_batch(model.sources().next()?.0)?;
        let count = model.sources().try_fold(0, |count, (source, _)| {
            (period_and_batch(source)? == (period, batch)).then_some(count + source.count)
        })?;
        Some(Self { count, period, batch })
    }
}

fn period_and_batch(source: &Source) -> Option<(u64, u64)> {
    match &source.process {
        Process::OnOff(on_off) if on_off.on.as_constant() == Some(1) => {
            Some((1 + on_off.off.as_constant()?, on_off.batch.as_constant()?))
        }
        // A cycle of states, one of which sends.
        Process::Markov(chain) if chain.period > 1 && chain.moves.len() as u64 == chain.period => {
            let batches = chain.moves.iter().map(|step| match &step.emission {
                Emission::Batch(batch) => batch.as_constant(),
                Emission::Packets(_) => None,
            });
            match batches.filter(|batch| *batch != Some(0)).collect::<Vec<_>>()[..] {
                [batch] => Some((chain.period, batch?)),
                _ => None,
            }
        }
        _ => None,
    }
}

/// In arbitrary order every packet fares alike, whatever its class.
fn gives(model: &Model, item: Item) -> Coverage {
    let is_alike = item.class.is_none()
        || model.buffer().order == Order::Ao
        || matches!(item.metric, Metric::ContentAtArrival | Metric::QueueAtArrival);
    if is_alike { flow::gives(model, item) } else { Coverage::Unrelated }
}
