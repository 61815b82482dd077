//! All sources together as one Markov chain, whose phase counts the copies in each state.
//!
//! Phases and batches whose chance in a slot is `negligible` are cut. The cut and the whole model can
//! be run on the same random numbers, and differ only between such an event and the next time that
//! both buffers are empty. The error is therefore absolute, and the same at every level.

mod occupancy;
mod positions;
mod runs;
mod source_chain;
mod steps;
mod tagged;
mod train;

pub(super) use runs::Run;
pub(super) use source_chain::SourceChain;
pub(super) use tagged::Tagged;

use super::limits::{self, Refusal};
use super::phase_type::table;
use super::wiener_hopf::Walk;
use crate::math::MatrixPoly;
use crate::math::pmf::Pmf;
use crate::model::{Distribution, Emission, Model, Process, Source};
use crate::progress::Monitor;
use std::ops::{Range, RangeInclusive};

/// The copies of one source.
#[derive(Clone)]
pub(super) struct Group {
    pub chain: SourceChain,
    pub copies: u64,
    pub classes: Range<usize>,
}

/// So many copies in one cell. The cells number the states of all groups in turn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Part {
    pub cell: usize,
    pub copies: u64,
}

#[derive(Clone)]
pub(super) struct Traffic {
    pub groups: Vec<Group>,
    /// The occupied cells of each phase, ascending.
    pub phases: Vec<Vec<Part>>,
    pub stationary: Vec<f64>,
    pub negligible: f64,
    pub monitor: Monitor,
}

impl Group {
    pub fn of(source: &Source, classes: Range<usize>, negligible: f64) -> Result<Self, Refusal> {
        let floor = 1e-3 * negligible / source.count as f64;
        let (chain, copies) = match &source.process {
            Process::Markov(chain) => (SourceChain::markov(chain), source.count),
            Process::OnOff(on_off) => (SourceChain::on_off(on_off, floor)?, source.count),
            Process::Train(train) => (train::source_chain(train, source.count, negligible)?, 1),
            Process::Trace(_) => return Err(Refusal::no_method(limits::TRACE)),
        };
        Ok(Self { chain, copies, classes })
    }

    /// The ways to put the copies in the states.
    fn arrangements(&self) -> f64 {
        (1..self.chain.steps.len()).map(|k| (self.copies as f64 + k as f64) / k as f64).product()
    }
}

impl Traffic {
    /// Finds the phases, which is cheap. They are fit to be solved once they are [`connected`](Self::connected).
    pub fn of(model: &Model, negligible: f64, monitor: &Monitor) -> Result<Self, Refusal> {
        let groups =
            model.sources().map(|(source, classes)| Group::of(source, classes, negligible));
        Self::of_groups(groups.collect::<Result<_, _>>()?, negligible, monitor)
    }

    pub fn of_groups(
        groups: Vec<Group>,
        negligible: f64,
        monitor: &Monitor,
    ) -> Result<Self, Refusal> {
        let too_many = || {
            let all: f64 = groups.iter().map(Group::arrangements).product();
            let all =
                if all < 1e6 { format!("{all:.0}") } else { format!("{:.2e}", all.min(f64::MAX)) };
            Refusal::too_large(format!(
                "its sources have {all} phases, of which more than {} matter",
                limits::PHASES
            ))
        };
        // Each partial phase has its parts, the copies of the present group left to place, and its chance.
        let mut partial = vec![(Vec::new(), 0, 1.0)];
        let mut first_cell = 0;
        for group in &groups {
            partial.iter_mut().for_each(|(_, left, _)| *left = group.copies);
            let law = &group.chain.stationary;
            // From the rarest state on, each takes a binomial share of at most a half.
            let mut order: Vec<usize> = (0..law.len()).collect();
            order.sort_by(|&a, &b| law[a].total_cmp(&law[b]));
            for (rank, &state) in order.iter().enumerate() {
                let share = law[state] / order[rank..].iter().map(|&later| law[later]).sum::<f64>();
                let mut longer = Vec::new();
                for (parts, left, chance) in partial {
                    if left == 0 {
                        longer.push((parts, left, chance));
                        continue;
                    }
                    let binomial = Distribution::binomial(left, share).map_err(|_| too_many())?;
                    for (copies, p) in
                        table(&binomial, negligible, "a count").map_err(|_| too_many())?.iter()
                    {
                        if chance * p > negligible {
                            let mut parts: Vec<Part> = parts.clone();
                            parts.extend(
                                (copies > 0).then_some(Part { cell: first_cell + state, copies }),
                            );
                            longer.push((parts, left - copies, chance * p));
                        }
                    }
                    if longer.len() > 2 * limits::PHASES {
                        return Err(too_many());
                    }
                }
                partial = longer;
            }
            first_cell += law.len();
        }
        if partial.len() > limits::PHASES {
            return Err(too_many());
        }
        let (mut phases, stationary): (Vec<_>, _) =
            partial.into_iter().map(|(parts, _, chance)| (parts, chance)).unzip();
        phases.iter_mut().for_each(|parts| parts.sort_by_key(|part| part.cell));
        Ok(Self { groups, phases, stationary, negligible, monitor: monitor.clone() })
    }

    /// The walk that rises by `steps` and falls by `down` in each slot.
    pub fn walk(&self, steps: MatrixPoly, down: usize) -> Walk {
        let (stationary, monitor) = (self.stationary.clone(), self.monitor.clone());
        Walk { steps, down, stationary, negligible: self.negligible, monitor }
    }

    /// How many values the packets of a slot take.
    pub fn packet_terms(&self) -> Result<f64, Refusal> {
        Some(self.terms(|_, theta| theta))
            .filter(|terms| terms.is_finite())
            .ok_or_else(|| Refusal::heavy_tail("a batch"))
    }

    /// For each phase, the fewest and the most packets that come with a move into it.
    pub fn packets_on_entry(&self) -> Vec<RangeInclusive<u64>> {
        let mut cells = Vec::new();
        for Group { chain, .. } in &self.groups {
            let first = cells.len();
            cells.resize(first + chain.steps.len(), (u64::MAX, 0));
            let range = |emission: &Emission| match emission {
                Emission::Batch(batch) => (batch.min(), batch.max().unwrap_or(u64::MAX)),
                Emission::Packets(packets) => (packets.len() as u64, packets.len() as u64),
            };
            let ranges: Vec<_> = chain.emissions.iter().map(range).collect();
            for step in chain.steps.iter().flatten() {
                let (cell, (least, most)) = (&mut cells[first + step.to], ranges[step.emission]);
                *cell = (cell.0.min(least), cell.1.max(most));
            }
        }
        let of_phase = |parts: &Vec<Part>| {
            let sum = |of: fn((u64, u64)) -> u64| {
                let each =
                    parts.iter().map(|part| of(cells[part.cell]).saturating_mul(part.copies));
                each.fold(0, u64::saturating_add)
            };
            sum(|(least, most)| least.min(most))..=sum(|(_, most)| most)
        };
        self.phases.iter().map(of_phase).collect()
    }

    pub fn classes(&self) -> usize {
        self.groups.last().map_or(0, |group| group.classes.end)
    }

    /// A weight of 1 for a packet of the classes that `counts` accepts, and of 0 for the others.
    pub fn counting(&self, counts: impl Fn(usize) -> bool) -> Vec<Pmf> {
        (0..self.classes()).map(|class| Pmf::constant(counts(class).into())).collect()
    }

    /// What may be dropped from the table of one copy.
    pub fn floor(&self) -> f64 {
        1e-3 * self.negligible / self.groups.iter().map(|group| group.copies as f64).sum::<f64>()
    }

    /// How many values the weight of a slot takes before the rest is negligible, by Chernoff's bound.
    /// `ln_weight(class, theta)` is `ln E[exp(theta w)]` for the weight `w` of one packet.
    pub fn terms(&self, ln_weight: impl Fn(usize, f64) -> f64) -> f64 {
        let flows: Vec<Vec<f64>> = self
            .groups
            .iter()
            .map(|group| {
                let mut flows = vec![0.0; group.chain.emissions.len()];
                for (steps, p) in group.chain.steps.iter().zip(&group.chain.stationary) {
                    steps.iter().for_each(|step| flows[step.emission] += p * step.probability);
                }
                flows
            })
            .collect();
        let bound = |theta: f64| {
            let ln_pgf = |(group, flows): (&Group, &Vec<f64>)| {
                let thetas: Vec<f64> =
                    group.classes.clone().map(|class| ln_weight(class, theta)).collect();
                let used = group.chain.emissions.iter().zip(flows).filter(|(_, flow)| **flow > 0.0);
                let terms: Vec<f64> = used
                    .map(|(emission, flow)| libm::log(*flow) + emission.ln_pgf(&thetas))
                    .collect();
                group.copies as f64 * crate::math::ln_sum_exp(terms.into_iter())
            };
            (self.groups.iter().zip(&flows).map(ln_pgf).sum::<f64>()
                - libm::log(1e-3 * self.negligible))
                / theta
        };
        // The bound has one minimum, so the search ends once it rises.
        let mut least = f64::INFINITY;
        for step in 0..64 {
            let terms = bound(libm::exp2(7.0 - f64::from(step) / 2.0));
            if terms > least {
                break;
            }
            least = least.min(terms);
        }
        least.floor() + 1.0
    }

    /// Refuses batches that no table can hold.
    pub fn check_batches(&self) -> Result<(), Refusal> {
        self.groups.iter().flat_map(|group| &group.chain.emissions).try_for_each(|emission| {
            match emission {
                Emission::Batch(batch) => table(batch, self.floor(), "a batch").map(drop),
                Emission::Packets(_) => Ok(()),
            }
        })
    }
}
