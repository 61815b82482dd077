//! Each fast engine against the reference engine, on the same arrivals.

use std::collections::BTreeMap;

use rand::RngExt;
use rand_pcg::Pcg64Dxsm;

use super::*;
use crate::model::{Buffer, Discipline, Distribution, Metric, Order, Preemption, Source};
use crate::simulate::arrivals::{Arrivals, BLOCK, Block, Generators};
use crate::simulate::experiment::stream;
use crate::simulate::kernels::InstructionSet;
use crate::simulate::tally::Tally;

fn one_of<T: Copy>(options: &[T], random: &mut Pcg64Dxsm) -> T {
    options[random.random_range(0..options.len())]
}

/// A model in which no engine draws anything: service times and patience are constant, and the order is fixed.
/// `None` if it is unstable or contradictory.
fn random_model(random: &mut Pcg64Dxsm) -> Option<(Model, Measure)> {
    let rule_chance = one_of(&[0.0, 0.15, 0.5], random);
    let [lcfs, preempts, varies, ranks, expires, shares, counts_all] =
        [(); 7].map(|()| random.random_bool(rule_chance));
    let (classes, longest) = (one_of(&[1, 1, 2, 3], random), one_of(&[1, 1, 3, 7], random));
    let servers = one_of(&[1, 1, 2, 5, 20, 70], random);
    let places = one_of(&[None, None, Some(1), Some(7), Some(200)], random);
    let mut buffer = Buffer { servers, order: Order::Foc, ..Buffer::default() };
    match places {
        Some(places) if counts_all => buffer.system_capacity = Some(places + servers - 1),
        _ => buffer.capacity = places,
    }
    buffer.discipline = if lcfs { Discipline::Lcfs } else { Discipline::Fcfs };
    buffer.preemption = if preempts { Preemption::Resume } else { Preemption::None };
    if varies {
        let batches =
            [Distribution::constant(servers + 1), Distribution::uniform(0, servers).ok()?];
        buffer.available = Source::modulated(&[vec![0.9, 0.1], vec![0.3, 0.7]], &batches).ok();
    }
    let load = if (places.is_some() || expires) && random.random() { 1.3 } else { 0.8 };
    let services: Vec<u64> = (0..classes).map(|_| random.random_range(1..=longest)).collect();
    let rate = load * servers as f64 / services.iter().sum::<u64>() as f64;
    let mut sources = Vec::new();
    for slots in services {
        let batch = Distribution::poisson(rate).ok()?;
        let mut source = Source::iid(batch).service(Distribution::constant(slots)).ok()?;
        if ranks {
            source = source.priority(random.random_range(0..3));
        }
        if expires && random.random_bool(0.8) {
            source = source.patience(Distribution::constant(one_of(&[0, 1, 9, 300], random)));
        }
        if shares && random.random() {
            source = source.capacity(one_of(&[1, 4, 30], random)).ok()?;
        }
        sources.push(source);
    }
    let metrics = match random.random_range(0..4) {
        0 => Some(Metric::ALL.to_vec()),
        1 => Some(Metric::ALL.iter().copied().filter(|_| random.random()).collect()),
        _ => None,
    };
    Some((Model::new(buffer, sources).ok()?, Measure { metrics, ..Measure::default() }))
}

/// Three blocks of arrivals with a burst in each, and empty ones for the packets to leave in.
fn blocks(model: &Model, random: &mut Pcg64Dxsm) -> Vec<(Block, usize)> {
    let (arrivals, set) =
        (Arrivals::new(model, Generators::Fastest), InstructionSet::available().next().unwrap());
    let mut state = arrivals.start(set, random.random(), 0);
    let block = |(index, slots)| {
        let mut block = Block::new(model);
        arrivals.fill(set, &mut state, &mut block).unwrap();
        for counts in &mut block.counts {
            counts[random.random_range(0..BLOCK)] += 40;
            counts.iter_mut().filter(|_| index >= 3).for_each(|count| *count = 0);
        }
        (block, slots)
    };
    [BLOCK, 777, BLOCK, BLOCK, 1, BLOCK].into_iter().enumerate().map(block).collect()
}

/// The state is stored and read back after every block, and the scratch is replaced after every second.
fn run(
    engine: &dyn AnyEngine,
    set: InstructionSet,
    mut tally: Tally,
    blocks: &[(Block, usize)],
) -> Tally {
    let (mut state, mut now) = (engine.start(stream(1, 0, 0)), 0);
    for two in blocks.chunks(2) {
        let mut scratch = engine.scratch();
        for (block, slots) in two {
            let input = Input { set, now, block, slots: *slots };
            engine.serve(&mut state, &mut scratch, &mut tally, input).unwrap();
            state = engine.decode(&state.encode().unwrap()).unwrap();
            now += *slots as u64;
        }
        engine.flush(&mut scratch, &mut tally);
    }
    engine.untallied(&state, now, &mut |_, _| panic!("every packet must have left"));
    tally
}

#[test]
fn every_engine_that_applies_tallies_exactly_what_the_reference_does() {
    let sets: Vec<_> = InstructionSet::available().collect();
    // For each engine, the models and the histograms with content that were compared.
    let mut checked = BTreeMap::<&str, (usize, usize)>::new();
    for case in 0..700 {
        let mut random = stream(5, case, 0);
        let Some((model, measure)) = random_model(&mut random) else { continue };
        let (blocks, set) = (blocks(&model, &mut random), one_of(&sets, &mut random));
        let tally =
            |engine: &dyn AnyEngine| run(engine, set, Tally::new(&model, &measure), &blocks);
        let mut engines: Vec<_> = ENGINES.iter().filter_map(|new| new(&model, &measure)).collect();
        let reference = engines.pop().unwrap();
        assert_eq!(reference.name(), "plain");
        let expected = tally(&*reference);
        for engine in engines {
            let (found, counts) = (tally(&*engine), checked.entry(engine.name()).or_default());
            counts.0 += 1;
            for metric in measure.metrics_for(&model) {
                let classes =
                    (0..model.classes().len()).filter(|_| metric != Metric::UnfinishedWork);
                for class in classes.map(Some).chain([None]) {
                    let [found, expected] = [&found, &expected].map(|tally| {
                        let histogram = tally.histogram(metric, class);
                        let mut tail = histogram.tail();
                        tail.retain(|above| *above > 0);
                        (histogram.count(), histogram.sum(), tail, tally.share(metric, class))
                    });
                    let name = engine.name();
                    assert_eq!(
                        found, expected,
                        "case {case}, {name}: {metric} of {class:?} in {model:?}"
                    );
                    counts.1 += usize::from(found.1 > 0);
                }
            }
        }
    }
    let is_enough =
        |&(models, histograms): &(usize, usize)| models >= 40 && histograms >= 8 * models;
    assert!(checked.len() == 5 && checked.values().all(is_enough), "{checked:?}");
}

/// One-slot service keeps no clock of its own, so time can jump while the packets wait.
#[test]
fn waits_too_long_for_a_key_are_exact() {
    let set = InstructionSet::available().next().unwrap();
    for discipline in [Discipline::Fcfs, Discipline::Lcfs] {
        let buffer = Buffer { servers: 3, order: Order::Foc, discipline, ..Buffer::default() };
        let model =
            Model::new(buffer, vec![Source::iid(Distribution::poisson(1.0).unwrap()); 2]).unwrap();
        let (mut block, measure) = (Block::new(&model), Measure::default());
        block.counts.iter_mut().for_each(|counts| counts[..3].fill(4));
        let [fast, reference] = [false, true].map(|plain| {
            let (engine, mut tally) =
                (choose(&model, &measure, plain).unwrap(), Tally::new(&model, &measure));
            let (mut state, mut scratch) = (engine.start(stream(1, 0, 0)), engine.scratch());
            for (now, slots) in [(0, 3), (1 << 40, 2), ((1 << 40) + (1 << 23), BLOCK)] {
                let input = Input { set, now, block: &block, slots };
                engine.serve(&mut state, &mut scratch, &mut tally, input).unwrap();
            }
            engine.flush(&mut scratch, &mut tally);
            [0, 1].map(|class| tally.histogram(Metric::WaitingTime, Some(class)).sum_of_squares())
        });
        assert!(fast == reference && fast[0] > Some(1 << 80), "{fast:?}, {reference:?}");
    }
}
