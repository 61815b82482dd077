//! Trains of geometric length as one Markov chain, which can be reversed in time.
//!
//! Its state is that of the environment and the number of trains under way, which is also the number
//! of packets in the slot.

use crate::math::pmf::Pmf;
use crate::model::{Distribution, Emission, MarkovSource};
use crate::simulate::rare::chain::{Cohort, EmittingChain};

const MOST_STATES: usize = 260;

/// The cohort with its trains counted in its chain, up to a number whose probability is below `cut`.
pub(super) fn counted(cohort: &Cohort, length: &Distribution, cut: f64) -> Option<Cohort> {
    if !(length.is_memoryless() && length.min() == 1) {
        return None;
    }
    let limits = std::iter::successors(Some(16), |most| Some(most * 3 / 2));
    let chains = limits
        .take_while(|most| (most + 1) * cohort.chain.states <= MOST_STATES)
        .map_while(|most| truncated(&cohort.chain, 1.0 - 1.0 / length.mean(), most));
    let chain = chains.into_iter().find(|chain| chain.cut * f64::from(cohort.copies) <= cut)?;
    Some(Cohort { chain, train_length: None, ..cohort.clone() })
}

/// A train goes on with probability `survival`. Trains beyond `most` are dropped.
fn truncated(starts: &EmittingChain, survival: f64, most: usize) -> Option<EmittingChain> {
    let table = |emission: &Emission| match emission {
        Emission::Batch(batch) => batch.table(1e-200, 10_000),
        Emission::Packets(_) => None,
    };
    let new: Vec<Pmf> = starts.emissions.iter().map(table).collect::<Option<_>>()?;
    let states = starts.states * (most + 1);
    let mut transitions = vec![vec![0.0; states]; states];
    let (one, mut survivors) =
        (Pmf { first: 0, p: vec![1.0 - survival, survival] }, Pmf::constant(0));
    for trains in 0..=most {
        for link in &starts.links {
            let row = &mut transitions[link.from * (most + 1) + trains];
            for (next, p) in survivors.convolve(&new[link.emission]).iter() {
                row[link.to * (most + 1) + most.min(next as usize)] += link.probability * p;
            }
        }
        survivors = survivors.convolve(&one);
    }
    let batch = |state: usize| Distribution::constant((state % (most + 1)) as u64);
    let batches: Vec<Distribution> = (0..states).map(batch).collect();
    let source = MarkovSource::modulated(&transitions, "batch", &batches).ok()?;
    let full = source.moves.iter().filter(|step| step.emission == Emission::Batch(batch(most)));
    let cut = full.map(|step| source.stationary[step.from] * step.probability).sum();
    Some(EmittingChain { cut, is_aggregate: true, ..EmittingChain::markov(&source) })
}
