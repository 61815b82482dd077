//! Identical servers with phase-type service, counted by phase.

use super::super::limits::Refusal;
use super::super::phase_type::PhaseType;
use super::super::poly;
use crate::math::pmf::Pmf;
use std::collections::BTreeMap;

/// Indices with their chances.
type Choices = Vec<(usize, f64)>;

/// The busy servers in each phase that has any, by ascending phase.
type Configuration = Vec<(usize, usize)>;

/// The servers that are still busy at the end of a slot.
pub struct Survivors {
    pub busy: usize,
    pub configuration: usize,
    /// The configurations after 0, 1, ... more have started.
    pub joined: Vec<Choices>,
}

pub struct Servers {
    pub count: usize,
    pub service: PhaseType,
    /// The configurations of each number of busy servers.
    pub configurations: Vec<Vec<Configuration>>,
    /// For each of those, who is left after a slot.
    pub after_slot: Vec<Vec<Choices>>,
    pub survivors: Vec<Survivors>,
    /// `plus[busy][configuration][phase]` is the configuration with one more server in that phase.
    pub plus: Vec<Vec<Vec<usize>>>,
    /// `parents[busy]` has, for each configuration with one more server, a pair that `plus` takes to it.
    pub parents: Vec<Vec<(usize, usize)>>,
}

impl Servers {
    /// The configurations of `count` busy servers.
    pub fn full_configurations(count: u64, phases: usize) -> f64 {
        (1..phases).map(|k| (count as f64 + k as f64) / k as f64).product()
    }

    pub fn new(count: usize, service: PhaseType) -> Self {
        let mut configurations: Vec<Vec<Configuration>> = vec![vec![Vec::new()]];
        let mut all_parents = Vec::new();
        let mut plus: Vec<Vec<Vec<usize>>> = Vec::new();
        let mut outcomes = vec![vec![BTreeMap::from([((0, 0), 1.0)])]];
        for busy in 0..count {
            let (mut index, mut larger, mut parents) = (BTreeMap::new(), Vec::new(), Vec::new());
            let mut add = |parent: usize, phase: usize| {
                let mut configuration = configurations[busy][parent].clone();
                match configuration.binary_search_by_key(&phase, |part| part.0) {
                    Ok(at) => configuration[at].1 += 1,
                    Err(at) => configuration.insert(at, (phase, 1)),
                }
                *index.entry(configuration.clone()).or_insert_with(|| {
                    larger.push(configuration);
                    parents.push((parent, phase));
                    larger.len() - 1
                })
            };
            let each = (0..configurations[busy].len()).map(|configuration| {
                (0..service.phases()).map(|phase| add(configuration, phase)).collect()
            });
            plus.push(each.collect());
            configurations.push(larger);
            let outcome = |&(parent, phase): &(usize, usize)| {
                let mut sum = BTreeMap::new();
                for (&(left, configuration), p) in &outcomes[busy][parent] {
                    let stays = service.moves[phase].iter().map(|&(next, chance)| {
                        ((left + 1, plus[left][configuration][next]), chance)
                    });
                    for (key, chance) in stays
                        .chain([((left, configuration), service.exit[phase])])
                        .filter(|step| step.1 > 0.0)
                    {
                        *sum.entry(key).or_insert(0.0) += p * chance;
                    }
                }
                sum
            };
            outcomes.push(parents.iter().map(outcome).collect());
            all_parents.push(parents);
        }

        let (mut index, mut survivors) = (BTreeMap::new(), Vec::new());
        let mut number = |(busy, configuration): (usize, usize)| {
            *index.entry((busy, configuration)).or_insert_with(|| {
                let mut joined = vec![vec![(configuration, 1.0)]];
                for (started, plus) in plus[busy..].iter().enumerate() {
                    let mut sum = BTreeMap::new();
                    for &(configuration, p) in &joined[started] {
                        service.starts().for_each(|(phase, chance)| {
                            *sum.entry(plus[configuration][phase]).or_insert(0.0) += p * chance
                        });
                    }
                    joined.push(sum.into_iter().collect());
                }
                survivors.push(Survivors { busy, configuration, joined });
                survivors.len() - 1
            })
        };
        let mut choices = |outcome: BTreeMap<_, f64>| {
            outcome.into_iter().map(|(key, p)| (number(key), p)).collect()
        };
        let after_slot = outcomes
            .into_iter()
            .map(|configurations| configurations.into_iter().map(&mut choices).collect())
            .collect();
        Self { count, service, configurations, after_slot, survivors, plus, parents: all_parents }
    }

    /// The most of `busy` servers that can still be busy after a slot.
    pub fn most_survivors(&self, busy: usize) -> usize {
        if self.service.moves.iter().all(Vec::is_empty) { 0 } else { busy }
    }

    /// The law of the configuration when the servers never rest: they are then independent.
    pub fn saturated(&self) -> Vec<f64> {
        let occupancy = self.service.occupancy();
        let mean: f64 = occupancy.iter().sum();
        let ln_factorial = |n: usize| libm::lgamma(n as f64 + 1.0);
        let chance = |configuration: &Configuration| {
            let terms = configuration
                .iter()
                .map(|&(phase, n)| n as f64 * libm::log(occupancy[phase] / mean) - ln_factorial(n));
            libm::exp(ln_factorial(self.count) + terms.sum::<f64>()).max(1e-100)
        };
        self.configurations[self.count].iter().map(chance).collect()
    }

    /// Who is left after the next slot, when so many more packets start in it.
    pub fn after_starting(&self, survivors: &Survivors, started: usize) -> Choices {
        let mut sum = BTreeMap::new();
        for &(configuration, p) in &survivors.joined[started] {
            self.after_slot[survivors.busy + started][configuration]
                .iter()
                .for_each(|&(next, chance)| *sum.entry(next).or_insert(0.0) += p * chance);
        }
        sum.into_iter().collect()
    }

    /// For each configuration, the law of the work that it has left.
    pub fn residual_work(&self, floor: f64) -> Result<Vec<Vec<Pmf>>, Refusal> {
        let residuals = self.service.residuals(floor)?;
        let of_configuration = |configuration: &Configuration| {
            let parts = configuration
                .iter()
                .map(|&(phase, count)| residuals[phase].power(count as u64, floor));
            parts.fold(Pmf::constant(0), |sum, part| poly::product(&sum, &part, floor))
        };
        Ok(self
            .configurations
            .iter()
            .map(|configurations| configurations.iter().map(of_configuration).collect())
            .collect())
    }
}
