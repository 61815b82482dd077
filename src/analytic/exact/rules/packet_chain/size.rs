//! How large the chain will be, from the model alone.

use super::super::super::limits::Refusal;
use super::super::super::phase_type::PhaseType;
use super::super::super::route::Problem;
use super::super::super::traffic::Traffic;
use super::super::packets::Ranking;
use super::super::{combinations, slot_arrivals, sparse, truncation};
use super::listing::Listing;
use crate::model::{Class, Discipline, Distribution, Feature, Metric, Model};

/// A queue that can hold no more than this is never cut.
const SHORT: f64 = 40.0;

/// The packets of one priority in the queue.
struct Section {
    priority: i64,
    /// The classes whose labels have it.
    classes: Vec<usize>,
    /// The most packets that the rules allow, and the most that are likely to matter.
    limit: f64,
    reach: f64,
    /// The most that a slot brings.
    batch: f64,
}

/// The classes that send, by the priority of their labels.
fn by_priority(model: &Model, labels: &[usize]) -> Vec<(i64, Vec<usize>)> {
    let mut sections = std::collections::BTreeMap::<i64, Vec<usize>>::new();
    for class in (0..labels.len()).filter(|&class| model.classes()[class].rate > 0.0) {
        sections.entry(model.classes()[labels[class]].priority).or_default().push(class);
    }
    sections.into_iter().collect()
}

fn limit_of(model: &Model, class: &Class) -> Option<u64> {
    class.capacity.or(model.buffer().capacity).or(model.buffer().system_capacity)
}

/// Whether each new packet can push a started one back into the queue, where patience no longer limits it.
fn restacks(model: &Model) -> bool {
    model.features().contains(Feature::Preemption) && model.buffer().discipline == Discipline::Lcfs
}

/// The most slots that a packet of `class` can be in the queue, if its patience limits them.
fn longest_queued(model: &Model, class: &Class) -> Option<u64> {
    class.patience.as_ref().and_then(|law| law.max()).filter(|_| !restacks(model))
}

/// Whether a waiting packet gives up with the same probability in every slot.
fn is_geometric(patience: &Distribution) -> bool {
    patience.clone().shifted(1).is_ok_and(|starts| starts.is_memoryless())
}

/// Whether a queue of any length can hold packets of one priority that differ, in any order.
pub fn is_endless(model: &Model, labels: &[usize]) -> bool {
    let is_unbounded = |&class: &usize| {
        let class = &model.classes()[class];
        limit_of(model, class).or(longest_queued(model, class)).is_none()
    };
    let can_differ = |(_, mut classes): (i64, Vec<usize>)| {
        classes.retain(is_unbounded);
        let progresses = |class: usize| {
            let Class { service, patience, .. } = &model.classes()[class];
            let ages =
                patience.as_ref().is_some_and(|law| law.max().is_none() && !is_geometric(law));
            ages || restacks(model) && !service.is_memoryless()
        };
        classes.iter().any(|&class| labels[class] != labels[classes[0]] || progresses(class))
    };
    model.support(Metric::QueueContent, None).max.is_none()
        && by_priority(model, labels).into_iter().any(can_differ)
}

/// Whether the rules keep the whole queue so short that it is never cut.
pub fn is_small(model: &Model) -> bool {
    let places = model.buffer().capacity.or(model.buffer().system_capacity);
    places.is_some_and(|places| places as f64 <= SHORT)
}

fn sections(problem: &Problem, labels: &[usize], traffic: &Traffic) -> Vec<Section> {
    let (model, negligible) = (problem.model, problem.negligible);
    let section = |(priority, classes): (i64, Vec<usize>)| {
        let own = || classes.iter().map(|&class| &model.classes()[class]);
        let batch = slot_arrivals::terms(model, traffic, |class| classes.contains(&class)) - 1.0;
        let most = |class: &Class| {
            let by_patience = longest_queued(model, class)
                .map_or(f64::INFINITY, |slots| (slots + 1) as f64 * batch);
            limit_of(model, class).map_or(f64::INFINITY, |limit| limit as f64).min(by_patience)
        };
        let bound = model.support(Metric::QueueContent, None).max;
        let limit = own()
            .map(most)
            .fold(0.0, f64::max)
            .min(bound.map_or(f64::INFINITY, |most| most as f64 + batch));
        if limit <= SHORT {
            return Section { priority, classes, limit, reach: limit, batch };
        }

        let last = own().map(|class| class.priority).max().unwrap_or(priority);
        let drained = |is_chosen: &dyn Fn(&Class) -> bool| {
            let rate =
                truncation::decay_rate(model, |class| class.priority <= last && is_chosen(class));
            let rates = own().map(|class| class.service.ln_pgf(rate));
            truncation::reach(rates.fold(f64::INFINITY, f64::min), negligible) + batch
        };
        // The impatient are at most those of a queue that serves nobody, which are nearly Poisson.
        let staying =
            own().filter_map(|class| Some(class.rate * (class.patience.as_ref()?.mean() + 1.0)));
        let (staying, depth) = (staying.sum::<f64>(), -libm::log(negligible));
        let impatient = staying + (2.0 * staying * depth).sqrt() + batch;
        let patient = match own().any(|class| class.patience.is_none()) {
            true => drained(&|class| class.patience.is_none() && class.capacity.is_none()),
            false => 0.0,
        };
        let shared = own().filter_map(|class| class.capacity).max().unwrap_or(0) as f64;
        let reach = drained(&|_| true).min(impatient + patient + shared);
        Section { priority, classes, limit, reach: reach.min(limit), batch }
    };
    by_priority(model, labels).into_iter().map(section).collect()
}

/// The first cuts to try, for the priorities that need one.
pub fn cuts(problem: &Problem, labels: &[usize]) -> Result<Vec<(i64, u32)>, Refusal> {
    let sections = sections(problem, labels, problem.traffic()?);
    let resumes = problem.model.features().contains(Feature::Preemption);
    let served = if resumes { problem.model.buffer().servers as f64 } else { 0.0 };
    let long = sections.iter().filter(|section| section.reach < section.limit);
    Ok(long.map(|section| (section.priority, (section.reach + served) as u32)).collect())
}

impl Section {
    fn labels(&self, labels: &[usize]) -> Vec<usize> {
        let mut own: Vec<usize> = self.classes.iter().map(|&class| labels[class]).collect();
        own.sort_unstable();
        own.dedup();
        own
    }

    /// The lists of each length from 0.
    fn lists(&self, listing: &Listing) -> Vec<f64> {
        let Listing { model, servers, labels, patience } = listing;
        // Phases that only count the slots waited fall along the list. Others can stand in any order.
        let (mut kinds, mut ages, mut all_age) = (0.0, 1.0f64, true);
        for label in self.labels(labels) {
            let counts_slots = |patience: &&PhaseType| {
                patience
                    .moves
                    .iter()
                    .enumerate()
                    .all(|(phase, moves)| moves.iter().all(|step| step.0 != phase))
            };
            let phases = |duration: &PhaseType| duration.phases() as f64;
            let (own, stages) = (patience[label].as_ref(), phases(&servers.services[label]));
            ages = own.filter(counts_slots).map_or(ages, |own| ages.max(phases(own)));
            all_age &= own.filter(counts_slots).is_some();
            kinds += own.filter(|own| !counts_slots(own)).map_or(1.0, phases);
            kinds += if restacks(model) { stages - f64::from(own.is_none()) } else { 0.0 };
        }
        let lists = (0..=self.reach as usize)
            .map(|n| libm::pow(kinds, n as f64) * combinations(n as f64, ages));
        let mut lists: Vec<f64> = lists.collect();
        if all_age {
            // Each slot of age holds at most one batch.
            let each: f64 = (0..=self.batch as usize).map(|n| libm::pow(kinds, n as f64)).sum();
            let (most, total) = (libm::pow(each, ages), lists.iter().sum::<f64>());
            if most < total {
                lists = vec![most / lists.len() as f64; lists.len()];
            }
        }
        lists
    }
}

/// The size of the chain of the steady state, and what else goes with it.
pub struct Size {
    pub states: f64,
    pub moves: f64,
    /// The moves of the graph of a slot's arrivals.
    pub offers: f64,
    /// The size of the chain with one tagged packet, as a multiple.
    pub tagged: f64,
    /// How many priorities have a queue that is cut.
    pub long: usize,
}

/// Mostly too high, and in a small buffer by far.
pub fn estimate(problem: &Problem, listing: &Listing) -> Result<Size, Refusal> {
    let (Listing { model, servers, labels, .. }, traffic) =
        (listing, slot_arrivals::listed_traffic(problem)?);
    let phases = traffic.phases.len() as f64;
    let nodes = phases * slot_arrivals::nodes_per_phase(model, &traffic);
    sparse::check_size(nodes, nodes * phases)?;
    let sections = sections(problem, labels, &traffic);
    let longest = sections.iter().map(|section| section.reach).fold(0.0, f64::max);
    sparse::check_size(longest, 0.0)?;

    // The lists by their whole length, if the sections share their places.
    let buffer = model.buffer();
    let shared = buffer.capacity.or(buffer.system_capacity).filter(|&places| places <= 2000);
    let mut lengths = vec![1.0];
    for section in &sections {
        let own = section.lists(listing);
        lengths = match shared {
            Some(places) => (0..=places as usize)
                .map(|n| (0..=n).filter_map(|k| Some(lengths.get(k)? * own.get(n - k)?)).sum())
                .collect(),
            None => vec![lengths[0] * own.iter().sum::<f64>()],
        };
    }
    // Under a `system_capacity` the packets in service take places from the queue.
    let taken =
        shared.and(buffer.system_capacity).map_or(0, |_| servers.availability.counts[0] as usize);
    let lists: f64 = lengths[..lengths.len().saturating_sub(taken).max(1)].iter().sum();

    let own_labels = sections.iter().flat_map(|section| section.labels(labels));
    let stages: f64 = own_labels.map(|label| servers.services[label].phases() as f64).sum();
    let (most, links) = (servers.availability.most() as f64, servers.availability.links() as f64);
    // The ways to fill all servers, and those to fill any number of them.
    let (full, any) = match servers.ranking {
        Ranking::Ranked if stages > 1.0 => (libm::pow(stages, most), 2.0 * libm::pow(stages, most)),
        Ranking::Unranked if servers.banks.len() > 1 => {
            (servers.patterns(stages), servers.patterns(stages))
        }
        _ => (combinations(most, stages), servers.patterns(stages)),
    };
    let unfinished = if model.features().contains(Feature::LongService) { any } else { 1.0 };
    let observed = phases * servers.availability.pairs() as f64 * (lists * full + any);
    let served = phases * links * lists * unfinished;
    let closed = served
        + phases * links * lengths.iter().sum::<f64>() * (1.0 + taken as f64).min(unfinished);

    let batches = sections.iter().map(|section| section.batch.min(section.reach / 2.0) + 1.0);
    let batches = batches.product::<f64>().min(lengths.iter().sum());
    let gives_up = |section: &Section| {
        let is_random = |&class: &usize| {
            model.classes()[class].patience.as_ref().is_some_and(|law| law.as_constant().is_none())
        };
        if section.classes.iter().any(is_random) { section.reach / 2.0 + 1.0 } else { 1.0 }
    };
    let link_moves = servers.availability.moves.iter().map(Vec::len).sum::<usize>() as f64 / links;
    let begins = link_moves * sections.iter().map(gives_up).product::<f64>();
    let is_overtaken = buffer.discipline == Discipline::Lcfs || sections.len() > 1;
    let places =
        sections.iter().map(|section| section.batch.min(section.reach)).fold(2.0, f64::max);
    Ok(Size {
        states: observed + served + closed,
        moves: observed * unfinished.min(libm::exp2(most))
            + served * phases * batches
            + closed * begins,
        offers: nodes * phases,
        tagged: if shared.is_some() && is_overtaken { longest / 2.0 } else { places / 2.0 }
            .min(8.0),
        long: sections.iter().filter(|section| section.reach > SHORT).count(),
    })
}
