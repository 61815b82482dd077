//! Trains as one Markov chain: the environment, and the trains under way in each phase of their length.
//!
//! The counts have no bound, so the chain is grown until what flows out of it is negligible.

use super::super::limits::{self, Refusal};
use super::super::phase_type::PhaseType;
use super::super::poly;
use super::occupancy::{Key, OccupancyLaw, Powers};
use super::source_chain::{SourceChain, Step};
use super::{Group, Traffic};
use crate::math::gth::visits;
use crate::math::pmf::Pmf;
use crate::math::{Matrix, MatrixPoly};
use crate::model::{Distribution, Emission, Train};
use crate::progress::Monitor;
use std::collections::btree_map::{BTreeMap, Entry};

const MOST_STATES: usize = limits::PHASES / 2;
/// Each phase of the length has its own bits of a key.
const MOST_PHASES: usize = 16;

/// The phase of the environment, and the counts of trains.
type State = (usize, Key);

struct Trains {
    /// The bits of a key for each count.
    bits: usize,
    phases: usize,
    /// For each move of the environment, the trains that start.
    starts: Vec<Vec<(usize, OccupancyLaw)>>,
    most_starts: u64,
    survivors: Powers,
}

fn too_many() -> Refusal {
    Refusal::too_large(format!("the trains under way need more than {MOST_STATES} phases"))
}

/// All `copies` of a source of trains as one chain.
pub fn source_chain(train: &Train, copies: u64, negligible: f64) -> Result<SourceChain, Refusal> {
    let floor = 1e-3 * negligible;
    let length = PhaseType::of(&train.length, floor, "the length of a train")?;
    if length.phases() > MOST_PHASES {
        return Err(too_many());
    }
    let group = Group { chain: SourceChain::markov(&train.starts), copies, classes: 0..1 };
    let environment =
        Traffic::of_groups(vec![group], negligible, &Monitor::default())?.connected()?;
    let mut trains = Trains::new(&length, &environment.steps(&[Pmf::constant(1)])?, floor)?;

    let mut states: Vec<State> =
        (0..environment.stationary.len()).map(|phase| (phase, 0)).collect();
    let mut masses = environment.stationary.clone();
    for round in 0.. {
        let known = states.len();
        let mut index: BTreeMap<State, usize> = states.iter().copied().zip(0..).collect();
        let mut outside = BTreeMap::<State, f64>::new();
        let mut rows = Vec::new();
        // A new state's inflow stands in for its mass until the chain is solved again.
        while let Some(&state) = states.get(rows.len()) {
            let mass = masses[rows.len()];
            let row = trains.row(state, (floor / mass).min(1e-24))?;
            for &(target, p) in &row {
                if let Entry::Vacant(number) = index.entry(target) {
                    let inflow = *outside
                        .entry(target)
                        .and_modify(|flow| *flow += mass * p)
                        .or_insert(mass * p);
                    if inflow > negligible {
                        number.insert(states.len());
                        states.push(target);
                        masses.push(inflow);
                    }
                }
            }
            rows.push(row);
            if states.len() > MOST_STATES {
                return Err(too_many());
            }
        }
        masses = occupancy(&states, &index, &rows, &environment.stationary, floor);
        if round > 0 && states.len() == known {
            let step = |(target, probability): &(State, f64)| {
                index.get(target).map(|&to| Step { to, probability: *probability, emission: to })
            };
            let emission = |state: &State| {
                Emission::Batch(Distribution::constant(trains.counts(state.1).sum()))
            };
            return Ok(SourceChain {
                stationary: masses,
                emissions: states.iter().map(emission).collect(),
                steps: rows.iter().map(|row| row.iter().filter_map(step).collect()).collect(),
            });
        }
    }
    Err(too_many())
}

/// The law of the states, when a chain that leaves them starts again without trains.
fn occupancy(
    states: &[State],
    index: &BTreeMap<State, usize>,
    rows: &[Vec<(State, f64)>],
    environment: &[f64],
    floor: f64,
) -> Vec<f64> {
    let mut stay = Matrix::zeros(states.len(), states.len());
    let mut escape = vec![1e-6 * floor; states.len()];
    for (i, row) in rows.iter().enumerate() {
        for (target, p) in row {
            *index.get(target).map_or(&mut escape[i], |&j| &mut stay[(i, j)]) += p;
        }
    }
    let mut masses =
        visits(stay.view(), &escape).0.view().rows(0, environment.len()).left_multiply(environment);
    // Periodic environments form several classes, whose weights are those of the environment.
    let mut totals = vec![0.0; environment.len()];
    states.iter().zip(&masses).for_each(|(state, mass)| totals[state.0] += mass);
    states
        .iter()
        .zip(&mut masses)
        .for_each(|(state, mass)| *mass *= environment[state.0] / totals[state.0]);
    masses
}

impl Trains {
    fn new(length: &PhaseType, starts: &MatrixPoly, floor: f64) -> Result<Self, Refusal> {
        let bits = (128 / length.phases()).min(32);
        let term =
            |(phase, p): (usize, f64)| (1 << (bits * phase), poly::scaled(Pmf::constant(0), p));
        let survivor = |(moves, &exit): (&Vec<(usize, f64)>, &f64)| {
            OccupancyLaw::collect(
                moves.iter().copied().map(term).chain([(0, poly::scaled(Pmf::constant(0), exit))]),
            )
        };
        let one = OccupancyLaw::collect(length.starts().map(term));
        let mut batches = vec![OccupancyLaw::empty()];
        while batches.len() < starts.terms() {
            batches.push(batches[batches.len() - 1].times(&one, floor));
            if batches[batches.len() - 1].0.len() > MOST_STATES {
                return Err(too_many());
            }
        }
        let entering = |i: usize, j: usize| {
            let terms = batches.iter().enumerate().flat_map(|(count, batch)| {
                let chance = starts.term(count).row(i)[j];
                let terms = batch.0.iter().filter(move |_| chance > 0.0);
                terms.map(move |(key, law)| (*key, poly::scaled(law.clone(), chance)))
            });
            (j, OccupancyLaw::collect(terms))
        };
        let phases = 0..starts.phases();
        Ok(Self {
            bits,
            phases: length.phases(),
            starts: phases
                .clone()
                .map(|i| phases.clone().map(|j| entering(i, j)).collect())
                .collect(),
            most_starts: starts.terms() as u64,
            survivors: Powers::new(
                length.moves.iter().zip(&length.exit).map(survivor).collect(),
                floor,
            ),
        })
    }

    fn counts(&self, key: Key) -> impl Iterator<Item = u64> + use<> {
        let bits = self.bits;
        (0..self.phases).map(move |phase| (key >> (bits * phase)) as u64 & ((1 << bits) - 1))
    }

    fn row(&mut self, (environment, key): State, floor: f64) -> Result<Vec<(State, f64)>, Refusal> {
        if (self.counts(key).sum::<u64>() + self.most_starts) >> self.bits > 0 {
            return Err(too_many());
        }
        let mut left = OccupancyLaw::empty();
        for (phase, count) in self.counts(key).enumerate().filter(|(_, count)| *count > 0) {
            left = left.times(self.survivors.of(phase, count), floor);
        }
        let targets = self.starts[environment].iter().flat_map(|(next, starts)| {
            starts.times(&left, floor).0.into_iter().map(|(key, law)| ((*next, key), law.p[0]))
        });
        Ok(targets.collect())
    }
}
