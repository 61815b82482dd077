//! The bounds against a plain simulation that favours extreme values.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::model::{Buffer, ClassRules, Preemption, Source};

fn uniform(rng: &mut Pcg64, least: u64, most: u64) -> Distribution {
    let min = rng.random_range(least..=most);
    Distribution::uniform(min, rng.random_range(min..=most)).unwrap()
}

fn draw(rng: &mut Pcg64, law: &Distribution) -> u64 {
    if rng.random_bool(0.7) { law.max().unwrap() } else { law.min() }
}

/// A cycle of states, in the last of which it may linger.
fn source(rng: &mut Pcg64, is_marked: bool) -> Source {
    let (states, stay) = (rng.random_range(1..7), *[0.0, 0.5].choose(rng).unwrap());
    let matrix = |from: std::ops::Range<usize>| -> Vec<Vec<f64>> {
        let entry = |i: usize, j: usize| {
            let stay = if i == states - 1 { stay } else { 0.0 };
            f64::from(from.contains(&i))
                * (f64::from(j == (i + 1) % states) * (1.0 - stay) + f64::from(i == j) * stay)
        };
        (0..states).map(|i| (0..states).map(|j| entry(i, j)).collect()).collect()
    };
    if is_marked {
        let packets = (0..rng.random_range(1..4)).map(|_| rng.random_range(0..2)).collect();
        let classes = vec![("a".into(), None), ("b".into(), None)];
        return Source::marked(classes, &[(packets, matrix(0..1)), (vec![], matrix(1..states))])
            .unwrap();
    }
    let batch = |state| if state == 0 { uniform(rng, 0, 3) } else { Distribution::constant(0) };
    Source::modulated(&matrix(0..states), &(0..states).map(batch).collect::<Vec<_>>()).unwrap()
}

fn model(rng: &mut Pcg64) -> Option<Model> {
    let mut buffer = Buffer { servers: rng.random_range(1..4), ..Buffer::default() };
    let longest = *[1, 1, 2, 3].choose(rng).unwrap();
    match rng.random_range(0..3) {
        0 => buffer.capacity = Some(rng.random_range(1..7)),
        1 => buffer.system_capacity = Some(rng.random_range(1..7)),
        _ => {}
    }
    buffer.order = *[Order::Ao, Order::Foc].choose(rng).unwrap();
    buffer.discipline =
        *[Discipline::Fcfs, Discipline::Fcfs, Discipline::Lcfs].choose(rng).unwrap();
    buffer.preemption = *[Preemption::None, Preemption::Resume].choose(rng).unwrap();
    buffer.available = rng.random_bool(0.2).then(|| Source::iid(uniform(rng, 0, 3)));
    let is_ranked = rng.random_bool(0.5);
    let sources = (0..rng.random_range(1..4)).map(|index| {
        let is_marked = index == 0 && rng.random_bool(0.3);
        let mut source = source(rng, is_marked).service(uniform(rng, 1, longest)).unwrap();
        for class in 0..source.classes.len() {
            let rules = ClassRules {
                priority: is_ranked.then(|| rng.random_range(0..3)),
                capacity: rng.random_bool(0.2).then(|| rng.random_range(1..5)),
                patience: rng.random_bool(0.2).then(|| uniform(rng, 0, 4)),
            };
            source = source.class_rules(class, rules).unwrap();
        }
        source
    });
    Model::new(buffer, sources.collect()).ok()
}

struct Packet {
    class: usize,
    number: i64,
    arrival: u64,
    patience: u64,
    work: u64,
    is_started: bool,
    server: Option<u64>,
}

/// Runs `slots` slots from an empty buffer, and hands every value that occurs to `see`.
fn simulate(
    model: &Model,
    slots: u64,
    rng: &mut Pcg64,
    mut see: impl FnMut(Metric, Option<usize>, u64),
) {
    let (buffer, classes) = (model.buffer(), model.classes());
    let chain = |source: &Source| match &source.process {
        Process::Markov(chain) => chain.clone(),
        _ => unreachable!(),
    };
    let mut chains: Vec<_> = (model.sources())
        .map(|(source, own)| {
            (chain(source), own.start, rng.random_range(0..chain(source).states()))
        })
        .collect();
    let stops =
        buffer.available.as_ref().map(|source| chain(source).batch_by_state().unwrap()[0].clone());
    let (mut inside, mut number) = (Vec::<Packet>::new(), 0);
    for now in 0..slots {
        let working = stops
            .as_ref()
            .map_or(buffer.servers, |law| law.min() + law.max().unwrap() - draw(rng, law));
        let working = working.min(buffer.servers);
        let sign = if buffer.discipline == Discipline::Lcfs { -1 } else { 1 };
        inside.sort_by_key(|packet| (classes[packet.class].priority, sign * packet.number));
        if buffer.preemption == Preemption::Resume {
            inside.iter_mut().for_each(|packet| packet.server = None);
        }
        for server in 0..working {
            let is_free = inside.iter().all(|packet| packet.server != Some(server));
            if let Some(packet) =
                inside.iter_mut().find(|packet| is_free && packet.server.is_none())
            {
                packet.server = Some(server);
                if !std::mem::replace(&mut packet.is_started, true) {
                    see(Metric::WaitingTime, Some(packet.class), now - packet.arrival - 1);
                }
            }
        }
        for packet in inside
            .extract_if(.., |packet| !packet.is_started && now - packet.arrival > packet.patience)
        {
            see(Metric::AbandonmentRatio, Some(packet.class), 1);
        }
        let count = |inside: &[Packet], is: &dyn Fn(&Packet) -> bool| {
            inside.iter().filter(|p| is(p)).count() as u64
        };
        for class in (0..classes.len()).map(Some).chain([None]) {
            let is_own = |packet: &Packet| class.is_none_or(|class| packet.class == class);
            see(Metric::SystemContent, class, count(&inside, &is_own));
            see(
                Metric::QueueContent,
                class,
                count(&inside, &|packet| is_own(packet) && packet.server.is_none()),
            );
        }
        see(Metric::UnfinishedWork, None, inside.iter().map(|packet| packet.work).sum());
        inside
            .iter_mut()
            .filter(|packet| packet.server.is_some_and(|server| server < working))
            .for_each(|packet| packet.work -= 1);
        for packet in inside.extract_if(.., |packet| packet.work == 0) {
            see(Metric::Delay, Some(packet.class), now - packet.arrival);
        }
        let mut arrivals = Vec::new();
        for (chain, first, state) in &mut chains {
            let moves: Vec<_> = chain.moves.iter().filter(|step| step.from == *state).collect();
            let step = moves.choose(rng).unwrap();
            *state = step.to;
            match &step.emission {
                Emission::Batch(batch) => arrivals.extend((0..draw(rng, batch)).map(|_| *first)),
                Emission::Packets(packets) => {
                    arrivals.extend(packets.iter().map(|class| *first + class))
                }
            }
        }
        if buffer.order == Order::Ao {
            arrivals.shuffle(rng);
        }
        for class in arrivals {
            let queue = count(&inside, &|packet| packet.server.is_none());
            let limits = [
                (classes[class].capacity, queue),
                (buffer.capacity, queue),
                (buffer.system_capacity, inside.len() as u64),
            ];
            if limits.iter().any(|(limit, content)| limit.is_some_and(|limit| *content >= limit)) {
                see(Metric::Loss, Some(class), 1);
                continue;
            }
            number += 1;
            let patience = classes[class].patience.as_ref().map_or(u64::MAX, |law| draw(rng, law));
            let work = draw(rng, &classes[class].service);
            inside.push(Packet {
                class,
                number,
                arrival: now,
                patience,
                work,
                is_started: false,
                server: None,
            });
        }
        if inside.len() > 40 {
            return;
        }
    }
}

#[test]
fn no_value_lies_outside_its_support() {
    let mut rng = Pcg64::seed_from_u64(1);
    let (mut models, mut bounded, mut attained) = (0, 0, 0);
    while models < 1500 {
        let Some(model) = model(&mut rng) else { continue };
        let mut largest = std::collections::BTreeMap::new();
        for _ in 0..4 {
            simulate(&model, 80, &mut rng, |metric, class, value| {
                let most = largest.entry((metric, class)).or_insert(0);
                *most = value.max(*most);
            });
        }
        for ((metric, class), value) in largest {
            let Some(max) = model.support(metric, class).max else { continue };
            assert!(value <= max, "{metric} of {class:?} is {value}, above {max}: {model:?}");
            (bounded, attained) = (bounded + 1, attained + usize::from(value == max));
        }
        models += 1;
    }
    assert!(
        bounded > 10_000 && 3 * attained > bounded,
        "{attained} of {bounded} bounds were attained"
    );
}

#[test]
fn a_cycle_of_batches_bounds_the_queue() {
    let cycle: Vec<Vec<f64>> =
        (0..4).map(|i| (0..4).map(|j| f64::from(j == (i + 1) % 4)).collect()).collect();
    let source = Source::modulated(&cycle, &[5, 0, 0, 0].map(Distribution::constant)).unwrap();
    let model = Model::new(Buffer { servers: 2, ..Buffer::default() }, vec![source]).unwrap();
    let metrics = [Metric::SystemContent, Metric::QueueContent, Metric::WaitingTime, Metric::Delay];
    assert_eq!(metrics.map(|metric| model.support(metric, None).max), [5, 3, 2, 3].map(Some));
}

#[test]
fn the_first_class_finds_the_place_that_the_server_freed() {
    let batches = [Distribution::bernoulli(0.2).unwrap(), Distribution::geometric(0.5).unwrap()];
    let loses = |order| {
        let buffer = Buffer { capacity: Some(8), order, ..Buffer::default() };
        let model = Model::new(buffer, batches.clone().map(Source::iid).to_vec()).unwrap();
        [0, 1].map(|class| !model.support(Metric::LossRatio, Some(class)).is_zero())
    };
    assert_eq!((loses(Order::Foc), loses(Order::Ao)), ([false, true], [true, true]));
}
