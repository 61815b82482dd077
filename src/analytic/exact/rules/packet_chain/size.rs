//! How large the chain will be, from the model alone.

use super::super::super::limits::Refusal;
use super::super::super::phase_type::PhaseType;
use super::super::super::route::Problem;
use super::super::super::traffic::Traffic;
use super::super::packets::Ranking;
use super::super::servers::Servers;
use super::super::{combinations, slot_arrivals, sparse, truncation};
use super::slot;
use crate::model::{Class, Discipline, Feature, Metric, Model};

/// The operations that a move of the chain takes in all, as measured.
const MOVE_COST: f64 = 2e4;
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

/// Whether a queue of any length can hold packets of one priority that differ, in any order.
pub fn is_endless(model: &Model, labels: &[usize]) -> bool {
    let restacks = model.features().contains(Feature::Preemption)
        && model.buffer().discipline == Discipline::Lcfs;
    let is_unbounded = |class: &Class| {
        limit_of(model, class).is_none()
            && class.patience.as_ref().is_none_or(|law| law.max().is_none())
    };
    model.support(Metric::QueueContent, None).max.is_none()
        && by_priority(model, labels).iter().any(|(_, classes)| {
            let unbounded: Vec<_> =
                classes.iter().filter(|&&class| is_unbounded(&model.classes()[class])).collect();
            unbounded.iter().any(|&&class| {
                let service = &model.classes()[class].service;
                labels[class] != labels[*unbounded[0]] || restacks && !service.is_memoryless()
            })
        })
}

fn sections(problem: &Problem, labels: &[usize], traffic: &Traffic) -> Vec<Section> {
    let (model, negligible) = (problem.model, problem.negligible);
    let section = |(priority, classes): (i64, Vec<usize>)| {
        let own = || classes.iter().map(|&class| &model.classes()[class]);
        let batch = slot_arrivals::terms(model, traffic, |class| classes.contains(&class)) - 1.0;
        let most = |class: &Class| {
            let by_patience = class.patience.as_ref().and_then(|law| law.max());
            let by_patience = by_patience.map_or(f64::INFINITY, |slots| (slots + 1) as f64 * batch);
            limit_of(model, class).map_or(f64::INFINITY, |limit| limit as f64).min(by_patience)
        };
        let bound = model.support(Metric::QueueContent, None).max;
        let limit = own()
            .map(most)
            .fold(0.0, f64::max)
            .min(bound.map_or(f64::INFINITY, |most| most as f64 + batch));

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
        Section {
            priority,
            classes,
            limit,
            reach: if limit <= SHORT { limit } else { reach.min(limit) },
            batch,
        }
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
    fn lists(
        &self,
        model: &Model,
        labels: &[usize],
        servers: &Servers,
        patience: &[Option<PhaseType>],
    ) -> Vec<f64> {
        let restacks =
            servers.ranking == Ranking::Ranked && model.buffer().discipline == Discipline::Lcfs;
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
            kinds += if restacks { stages - f64::from(own.is_none()) } else { 0.0 };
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

/// Refuses a chain that will be too large, and otherwise gives the operations that it needs.
pub fn cost(problem: &Problem, labels: &[usize], follows_packets: bool) -> Result<f64, Refusal> {
    let (model, traffic) = (problem.model, slot_arrivals::listed_traffic(problem)?);
    let (servers, sections) = (Servers::of(problem)?, sections(problem, labels, &traffic));
    let patience = slot::patience(model, servers.floor)?;
    let longest = sections.iter().map(|section| section.reach).fold(0.0, f64::max);
    sparse::check_size(longest, 0.0)?;

    // The lists by their whole length, which is at most that of the longest section if they share places.
    let shared =
        model.buffer().capacity.or(model.buffer().system_capacity).filter(|&places| places <= 2000);
    let mut lists = vec![1.0];
    for section in &sections {
        let own = section.lists(model, labels, &servers, &patience);
        lists = match shared {
            Some(places) => (0..=places as usize)
                .map(|n| (0..=n).filter_map(|k| Some(lists.get(k)? * own.get(n - k)?)).sum())
                .collect(),
            None => vec![lists[0] * own.iter().sum::<f64>()],
        };
    }
    let lists: f64 = lists.iter().sum();

    let own_labels = || sections.iter().flat_map(|section| section.labels(labels));
    let stages: f64 = own_labels().map(|label| servers.services[label].phases() as f64).sum();
    let (most, links) = (servers.availability.most() as f64, servers.availability.links() as f64);
    // The ways to fill all servers, and those to fill any number of them.
    let (full, any) = match servers.ranking {
        Ranking::Ranked => (
            libm::pow(stages, most),
            libm::pow(stages, most) * if stages > 1.0 { 2.0 } else { most + 1.0 },
        ),
        Ranking::Unranked if servers.banks.len() > 1 => {
            (servers.patterns(stages), servers.patterns(stages))
        }
        Ranking::Unranked => (combinations(most, stages), servers.patterns(stages)),
    };
    let unfinished = if model.features().contains(Feature::LongService) { any } else { 1.0 };
    let phases = traffic.phases.len() as f64;
    let observed = phases * servers.availability.pairs() as f64 * (lists * full + any);
    let served = phases * links * lists * unfinished;

    let batches = sections.iter().map(|section| section.batch.min(section.reach / 2.0) + 1.0);
    let batches = batches.product::<f64>().min(lists);
    let gives_up = |section: &Section| {
        let is_random = |&class: &usize| {
            model.classes()[class].patience.as_ref().is_some_and(|law| law.as_constant().is_none())
        };
        if section.classes.iter().any(is_random) { section.reach / 2.0 + 1.0 } else { 1.0 }
    };
    let link_moves = servers.availability.moves.iter().map(Vec::len).sum::<usize>() as f64 / links;
    let begins = link_moves * sections.iter().map(gives_up).product::<f64>();
    let offers = phases * slot_arrivals::nodes_per_phase(model, &traffic);
    let states = observed + 2.0 * served;
    let moves = observed * unfinished.min(libm::exp2(most)) + served * (phases * batches + begins);
    sparse::check_size(states.max(offers), moves.max(offers * phases))?;

    let is_lcfs = model.buffer().discipline == Discipline::Lcfs;
    let positions = match shared.is_some() && (is_lcfs || sections.len() > 1) {
        true => longest / 2.0,
        false => sections
            .iter()
            .map(|section| section.batch.min(section.reach) / 2.0)
            .fold(1.0, f64::max),
    };
    let stays = f64::from(follows_packets) * model.classes().len() as f64 * positions.min(8.0);
    Ok(MOVE_COST * (moves * (1.0 + stays) + offers * phases))
}
