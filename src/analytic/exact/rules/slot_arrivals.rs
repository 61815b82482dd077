//! The packets of a slot, offered one by one in their order, as a walk through a graph without cycles.
//!
//! A node is a phase of the sources with the packets offered so far. Under AO only their numbers by
//! class matter for what follows, so all their orders share one node.

use super::super::limits::{self, Refusal};
use super::super::route::Problem;
use super::super::traffic::{Group, Traffic};
use super::sparse::{self, Weights};
use crate::math::MatrixPoly;
use crate::model::{Emission, Model, Order};
use std::collections::BTreeMap;

/// Classes in order of arrival; sorted under AO.
type Sequence = Vec<u16>;

/// The next packet of a slot.
pub struct Offer {
    pub class: usize,
    pub node: u32,
    pub probability: f64,
}

#[derive(Default)]
pub struct Node {
    pub offers: Vec<Offer>,
    /// The probability that no packet follows, by the next phase of the sources.
    pub ends: Vec<(u32, f64)>,
    /// The probability that one or more follow, by the same.
    pub later_ends: Vec<(u32, f64)>,
}

pub struct SlotArrivals {
    /// The law of the phase of the sources.
    pub stationary: Vec<f64>,
    /// The node at which a slot begins, for each phase.
    pub roots: Vec<u32>,
    pub nodes: Vec<Node>,
    /// The most packets in a slot.
    pub longest: u32,
}

/// The sources, with each copy of a marked one on its own: the order of its packets depends on which
/// copy is in which state.
pub fn listed_traffic(problem: &Problem) -> Result<Traffic, Refusal> {
    let mut groups = Vec::new();
    for (source, classes) in problem.model.sources() {
        let group = Group::of(source, classes, problem.negligible)?;
        if group.classes.len() == 1 {
            groups.push(group);
        } else if group.copies <= 64 {
            let copy =
                |_| Group { chain: group.chain.clone(), copies: 1, classes: group.classes.clone() };
            groups.extend((0..group.copies).map(copy));
        } else {
            return Err(Refusal::too_large("a marked source has more than 64 copies"));
        }
    }
    let traffic = Traffic::of_groups(groups, problem.negligible, &problem.monitor)?;
    traffic.check_batches()?;
    Ok(traffic)
}

/// How many numbers of packets of the chosen classes a slot can bring.
pub fn terms(model: &Model, traffic: &Traffic, is_chosen: impl Fn(usize) -> bool) -> f64 {
    let chosen: Vec<bool> = (0..model.classes().len()).map(is_chosen).collect();
    let peaks = model.sources().map(|(source, classes)| source.packets(&chosen[classes]).max);
    let peak: f64 = peaks.map(|peak| peak.map_or(f64::INFINITY, |peak| peak as f64)).sum();
    traffic.terms(|class, theta| if chosen[class] { theta } else { 0.0 }).min(peak + 1.0)
}

/// Roughly the nodes of one phase.
pub fn nodes_per_phase(model: &Model, traffic: &Traffic) -> f64 {
    let classes = 0..model.classes().len();
    let each: f64 =
        classes.clone().map(|own| terms(model, traffic, |class| class == own)).product();
    let all = terms(model, traffic, |_| true);
    each.min(super::combinations(all - 1.0, classes.len() as f64 + 1.0))
}

impl SlotArrivals {
    pub fn of(problem: &Problem) -> Result<Self, Refusal> {
        let traffic = listed_traffic(problem)?.connected()?;
        let sequences = Sequences::of(&traffic, problem.model.buffer().order)?;
        let stationary = traffic.stationary.clone();
        let mut arrivals = Self { stationary, roots: Vec::new(), nodes: Vec::new(), longest: 0 };
        let mut moves = 0;
        for phase in 0..traffic.phases.len() {
            let mut pending = BTreeMap::<(usize, Sequence), Node>::new();
            for to in 0..traffic.phases.len() {
                for (sequence, p) in sequences.between(phase, to)? {
                    pending
                        .entry((sequence.len(), sequence))
                        .or_default()
                        .ends
                        .push((to as u32, p));
                    moves += 2;
                }
                sparse::check_size((arrivals.nodes.len() + pending.len()) as f64, moves as f64)?;
            }
            limits::proceed(&problem.monitor)?;
            arrivals.add_phase(pending, sequences.order);
        }
        Ok(arrivals)
    }

    /// Adds the nodes of one phase, given the probability of each whole sequence. It works back from
    /// the longest, since the probability of a beginning is the sum over what can follow it.
    fn add_phase(&mut self, mut pending: BTreeMap<(usize, Sequence), Node>, order: Order) {
        pending.entry((0, Vec::new())).or_default();
        while let Some(((length, sequence), mut node)) = pending.pop_last() {
            let ending: f64 = node.ends.iter().map(|end| end.1).sum();
            let reached = ending + node.offers.iter().map(|offer| offer.probability).sum::<f64>();
            node.ends.iter_mut().for_each(|end| end.1 /= reached);
            let mut later = Weights::default();
            for offer in &mut node.offers {
                offer.probability /= reached;
                let next = &self.nodes[offer.node as usize];
                for &(to, p) in next.ends.iter().chain(&next.later_ends) {
                    *later.entry(to).or_default() += offer.probability * p;
                }
            }
            node.later_ends = later.into_iter().collect();
            // Under AO each of the packets is the last with the same probability.
            let last = if order == Order::Ao { 0 } else { length.saturating_sub(1) };
            let mut place = last;
            for same in sequence[last..].chunk_by(|a, b| a == b) {
                let shorter = [&sequence[..place], &sequence[place + 1..]].concat();
                pending.entry((length - 1, shorter)).or_default().offers.push(Offer {
                    class: same[0].into(),
                    node: self.nodes.len() as u32,
                    probability: reached * same.len() as f64 / (length - last) as f64,
                });
                place += same.len();
            }
            self.longest = self.longest.max(length as u32);
            self.nodes.push(node);
        }
        self.roots.push(self.nodes.len() as u32 - 1);
    }

    /// The mean packets of `class`, or of all, in the slot after each phase.
    pub fn rates(&self, class: Option<usize>) -> Vec<f64> {
        let mut rates: Vec<f64> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let each = node.offers.iter().map(|offer| {
                let own = f64::from(class.is_none_or(|class| class == offer.class));
                offer.probability * (own + rates[offer.node as usize])
            });
            rates.push(each.sum());
        }
        self.roots.iter().map(|&root| rates[root as usize]).collect()
    }
}

/// The law of a slot's packets. Given the phases before and after it, the groups emit independently.
struct Sequences<'a> {
    traffic: &'a Traffic,
    order: Order,
    moves: MatrixPoly,
    /// For each group with one class, the moves by the number of its packets.
    counts: Vec<Option<MatrixPoly>>,
}

impl<'a> Sequences<'a> {
    fn of(traffic: &'a Traffic, order: Order) -> Result<Self, Refusal> {
        let count = |group: &Group| {
            let weights = traffic.counting(|class| class == group.classes.start);
            (group.classes.len() == 1).then(|| traffic.steps(&weights)).transpose()
        };
        let counts = traffic.groups.iter().map(count).collect::<Result<_, _>>()?;
        Ok(Self { traffic, order, moves: traffic.steps(&traffic.counting(|_| false))?, counts })
    }

    /// The probability of each sequence together with this move.
    fn between(&self, from: usize, to: usize) -> Result<Weights<Sequence>, Refusal> {
        let floor = (1e-3 * self.traffic.negligible / self.traffic.stationary[from]).min(1e-24);
        let mut sequences = Weights::from_iter([(Vec::new(), self.moves.wide()[(from, to)])]);
        for group in 0..self.counts.len() {
            let emitted = self.emitted(group, from, to);
            sparse::check_size(0.0, (sequences.len() * emitted.len()) as f64)?;
            let total: f64 = emitted.iter().map(|(_, p)| p).sum();
            let mut longer = Weights::default();
            for (earlier, p) in &sequences {
                for (own, q) in emitted.iter().filter(|(_, q)| p * q / total >= floor) {
                    let mut sequence = [&earlier[..], own].concat();
                    if self.order == Order::Ao {
                        sequence.sort_unstable();
                    }
                    *longer.entry(sequence).or_default() += p * q / total;
                }
            }
            sequences = longer;
        }
        Ok(sequences)
    }

    /// Up to a factor, the law of what one group emits in this move.
    fn emitted(&self, index: usize, from: usize, to: usize) -> Vec<(Sequence, f64)> {
        let Traffic { groups, phases, .. } = self.traffic;
        let (group, first) = (&groups[index], groups[index].classes.start as u16);
        if let Some(counts) = &self.counts[index] {
            let law = (0..counts.terms()).map(|count| (count, counts.term(count).row(from)[to]));
            return law
                .filter(|(_, p)| *p > 0.0)
                .map(|(count, p)| (vec![first; count], p))
                .collect();
        }
        let cells: usize = groups[..index].iter().map(|group| group.chain.steps.len()).sum();
        let state = |phase: usize| {
            phases[phase].iter().find_map(|part| part.cell.checked_sub(cells)).unwrap_or(0)
        };
        let steps = group.chain.steps[state(from)].iter().filter(|step| step.to == state(to));
        steps
            .map(|step| match &group.chain.emissions[step.emission] {
                Emission::Packets(classes) => {
                    (classes.iter().map(|&class| first + class as u16).collect(), step.probability)
                }
                Emission::Batch(_) => {
                    unreachable!("a source with several classes lists its packets")
                }
            })
            .collect()
    }
}
