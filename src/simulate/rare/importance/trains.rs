//! Trains as one Markov chain, which can be reversed in time.
//!
//! Its state is that of the environment and the number of trains in each phase of their length. Together
//! these are the packets of the slot.

use std::collections::BTreeMap;

use indexmap::IndexSet;

use crate::math::pmf::Pmf;
use crate::model::{Distribution, Emission, MarkovSource};
use crate::simulate::rare::chain::{Cohort, EmittingChain};
use crate::simulate::rare::phases::Phases;

const MOST_STATES: usize = 260;
const MOST_PHASES: usize = 16;

/// The trains in each phase.
type Trains = [u8; MOST_PHASES];
type Law = BTreeMap<Trains, f64>;

/// The cohort with its trains counted in its chain, up to a number whose probability is below `cut`.
pub(super) fn counted(cohort: &Cohort, length: &Distribution, cut: f64) -> Option<Cohort> {
    let phases = Phases::new(length, MOST_PHASES).ok().filter(|phases| phases.cut == 0.0)?;
    let limits = std::iter::successors(Some(12u8), |most| most.checked_add(most / 3));
    let mut chains = limits.map_while(|most| truncated(&cohort.chain, &phases, most));
    let chain = chains.find(|chain| chain.cut * f64::from(cohort.copies) <= cut)?;
    Some(Cohort { chain, train_length: None, ..cohort.clone() })
}

/// Trains beyond `most` are dropped. `None` if the states are too many.
fn truncated(starts: &EmittingChain, phases: &Phases, most: u8) -> Option<EmittingChain> {
    let table = |emission: &Emission| match emission {
        Emission::Batch(batch) => batch.table(1e-200, 10_000),
        Emission::Packets(_) => None,
    };
    let new: Vec<Pmf> = starts.emissions.iter().map(table).collect::<Option<_>>()?;
    let mut states = IndexSet::from([(0, Trains::default())]);
    let mut transitions: Vec<Vec<f64>> = Vec::new();
    // For some survivors and an emission, the law of the trains once its starts have joined them.
    let mut joined: BTreeMap<(Trains, usize), Option<Law>> = BTreeMap::new();
    while let Some(&(from, trains)) = states.get_index(transitions.len()) {
        let mut row = vec![0.0; MOST_STATES];
        for (kept, p) in survivors(&trains, phases)? {
            for link in starts.links.iter().filter(|link| link.from == from) {
                let law = joined.entry((kept, link.emission));
                let law =
                    law.or_insert_with(|| with_starts(kept, &new[link.emission], phases, most));
                for (&next, q) in law.as_ref()? {
                    *row.get_mut(states.insert_full((link.to, next)).0)? +=
                        link.probability * p * q;
                }
            }
        }
        transitions.push(row);
    }
    transitions.iter_mut().for_each(|row| row.truncate(states.len()));
    let batch = |packets: u8| Distribution::constant(packets.into());
    let batches: Vec<Distribution> =
        states.iter().map(|(_, own)| batch(own.iter().sum())).collect();
    let source = MarkovSource::modulated(&transitions, "batch", &batches).ok()?;
    let full = source.moves.iter().filter(|step| step.emission == Emission::Batch(batch(most)));
    let cut = full.map(|step| source.stationary[step.from] * step.probability).sum();
    Some(EmittingChain { cut, is_aggregate: true, ..EmittingChain::markov(&source) })
}

/// The law of those among `trains` that go on into the next slot.
fn survivors(trains: &Trains, phases: &Phases) -> Option<Law> {
    let mut each =
        phases.rows.iter().zip(trains).flat_map(|(row, &count)| (0..count).map(move |_| row));
    each.try_fold(Law::from([(Trains::default(), 1.0)]), |law, row| {
        with_one(&law, &row.next, row.exit)
    })
}

/// The law of `kept` with a batch of `starts`, up to `most` trains in all.
fn with_starts(kept: Trains, starts: &Pmf, phases: &Phases, most: u8) -> Option<Law> {
    let room = u64::from(most - kept.iter().sum::<u8>());
    let (mut sum, mut law, mut added) = (Law::new(), Law::from([(kept, 1.0)]), 0);
    for (count, p) in starts.iter().filter(|(_, p)| *p > 0.0) {
        while added < count.min(room) {
            (law, added) = (with_one(&law, &phases.first, 0.0)?, added + 1);
        }
        law.iter().for_each(|(trains, q)| *sum.entry(*trains).or_default() += p * q);
    }
    Some(sum)
}

/// Adds a train that enters one of the phases in `next`, or ends with the probability `exit`.
fn with_one(law: &Law, next: &[(usize, f64)], exit: f64) -> Option<Law> {
    let mut sum = Law::new();
    for (&trains, p) in law {
        if exit > 0.0 {
            *sum.entry(trains).or_default() += p * exit;
        }
        for &(phase, q) in next.iter().filter(|(_, q)| *q > 0.0) {
            let mut more = trains;
            more[phase] += 1;
            *sum.entry(more).or_default() += p * q;
        }
    }
    (sum.len() <= MOST_STATES).then_some(sum)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Buffer, Model, Source};
    use crate::simulate::rare::chain::cohorts;

    /// Over a long time each start brings a whole train, so the growth rate is that of the starts at the
    /// tilt ln E[exp(theta length)].
    #[test]
    fn the_chain_grows_as_the_trains_do() {
        let geometric = Distribution::geometric(1.0).and_then(|law| law.shifted(1)).unwrap();
        let (one, any) =
            (Distribution::bernoulli(0.1).unwrap(), Distribution::poisson(0.1).unwrap());
        for (starts, length) in [
            (&any, geometric),
            (&one, Distribution::constant(4)),
            (&one, Distribution::pmf(&[1, 5], &[0.8, 0.2]).unwrap()),
        ] {
            let source = Source::train(starts.clone(), length.clone()).unwrap();
            let cohort =
                cohorts(&Model::new(Buffer::default(), vec![source]).unwrap()).unwrap().remove(0);
            let growth = counted(&cohort, &length, 1e-30).unwrap().chain.ln_growth(&[0.2]);
            assert!((growth / starts.ln_pgf(length.ln_pgf(0.2)) - 1.0).abs() < 1e-9, "{length:?}");
        }
    }
}
