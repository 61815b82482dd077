//! The samplers and kernels, as pieces of work for `benches/simulator.rs`. No part of the interface.

use std::hint::black_box;

use rand::RngExt;

use super::arrivals::{Arrivals, BLOCK, Block, Generators};
use super::experiment::stream;
use super::kernels::lindley::{PairCounts, PairLayout, RUN};
use super::kernels::xoshiro::{Lanes, Xoshiro};
use super::kernels::{InstructionSet, lookup, prefix};
use super::sampling::Sampler;
use crate::model::{Buffer, Distribution, Model, ModelError, Source};

/// A piece of work to be timed.
pub struct Part {
    /// What kind of part it is.
    pub group: &'static str,
    /// Its name within the group.
    pub name: String,
    /// The draws or slots in one call of `work`.
    pub elements: u64,
    /// Does the work once.
    pub work: Box<dyn FnMut()>,
}

fn part(group: &'static str, name: impl ToString, work: impl FnMut() + 'static) -> Part {
    Part { group, name: name.to_string(), elements: BLOCK as u64, work: Box::new(work) }
}

/// The kernels at each instruction set that this processor has, the samplers and the sources.
pub fn parts() -> Vec<Part> {
    let samplers = samplers().expect("the laws are valid");
    InstructionSet::available().flat_map(kernels).chain(samplers).collect()
}

fn kernels(set: InstructionSet) -> [Part; 5] {
    let mut random = stream(1, 0, 0);
    let (mut lanes, mut words) = (Lanes::new(&mut random), [0; BLOCK]);
    let entries: [u16; 64] = std::array::from_fn(|_| random.random());
    let (draws, mut sums): ([u16; BLOCK], _) =
        (std::array::from_fn(|_| random.random()), [0; BLOCK]);
    let arrivals: [u32; BLOCK] = std::array::from_fn(|_| random.random_range(0..4));
    let layout = PairLayout {
        servers: 2,
        fewest: 0,
        columns: 5,
        rows: 1024,
        way_bits: 2,
        capacity: u32::MAX,
    };
    let (mut pairs, mut places) = (PairCounts::new(layout), [0; RUN]);
    let (mut running, mut busy) = (arrivals, [0; BLOCK]);
    [
        part("kernel/running sum", set, move || {
            prefix::accumulate(set, 0, black_box(&mut running))
        }),
        part("kernel/nonzero", set, move || {
            _ = black_box(prefix::nonzero(set, &arrivals, &mut busy))
        }),
        part("kernel/generator", set, move || lanes.fill(set, black_box(&mut words))),
        part("kernel/lookup", set, move || {
            lookup::add_outcomes(set, &entries, 0, &draws, black_box(&mut sums), &mut || 0);
        }),
        part("kernel/recursion", set, move || {
            for run in arrivals.as_chunks().0 {
                black_box(pairs.count_run(set, 0, run, &mut places));
            }
        }),
    ]
}

fn samplers() -> Result<Vec<Part>, ModelError> {
    let set = InstructionSet::available().next().expect("the portable set is always there");
    let laws = [
        ("table", Distribution::uniform(1, 9)?),
        ("long geometric", Distribution::geometric(1e5)?),
        ("zeta", Distribution::zeta(2.5)?),
    ];
    let of_law = |(name, law): (&str, Distribution)| {
        let (sampler, mut random) = (Sampler::new(&law), Xoshiro::new(&mut stream(1, 0, 0)));
        part("sampler", name, move || {
            (0..BLOCK).for_each(|_| _ = black_box(sampler.draw(&mut random)))
        })
    };
    let switching = |leaves: f64, copies: u64| {
        let batches = [Distribution::bernoulli(1.0 / copies as f64)?, Distribution::constant(0)];
        Source::modulated(&[vec![1.0 - leaves, leaves], vec![leaves, 1.0 - leaves]], &batches)?
            .count(copies)
    };
    let (short, long) = (Distribution::uniform(1, 9)?, Distribution::uniform(1, 200)?);
    let sources = [
        ("independent", Source::iid(Distribution::poisson(0.9)?)),
        ("joint chain", switching(0.05, 16)?),
        ("rare switches", switching(1e-6, 1000)?),
        ("occupancies", switching(0.05, 5000)?),
        ("on/off", Source::onoff(short.clone(), long, Distribution::constant(1))?.count(16)?),
        ("trains", Source::train(Distribution::poisson(0.1)?, short)?),
    ];
    let of_source = |(name, source)| {
        let model = Model::new(Buffer::default(), vec![source])?;
        let (arrivals, mut block) =
            (Arrivals::new(&model, Generators::Fastest), Block::new(&model));
        let mut state = arrivals.start(set, 1, 0);
        Ok(part("source", name, move || _ = black_box(arrivals.fill(set, &mut state, &mut block))))
    };
    laws.into_iter().map(of_law).map(Ok).chain(sources.into_iter().map(of_source)).collect()
}
