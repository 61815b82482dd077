//! One slot of many copies of a chain, under a change of measure.
//!
//! A kernel takes a link from i to j that emits k packets with a probability proportional to
//! p exp(theta k) h(j), where p is the true one. With r(i) the sum of these from i, the likelihood
//! ratio of the move is exp(theta k) h(j) / r(i). That is exact for any theta and any positive h, so
//! a poor choice of them can cost precision but cannot bias an estimate.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Refusal;
use super::chain::EmittingChain;
use super::draw::{Atoms, Multinomial, Rng, below, tilted_atoms};
use crate::math::ln_sum_exp;
use crate::model::Emission;

/// Packets are handled one by one.
const LARGEST_BATCH: u64 = 10_000_000;

/// How many copies are in each occupied state.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Occupancy(pub Vec<(u32, u32)>);

impl Clone for Occupancy {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        // For so few entries a loop is faster than a call of `memcpy`.
        self.0.clear();
        source.0.iter().for_each(|group| self.0.push(*group));
    }
}

impl Occupancy {
    /// Replaces it by so many independent draws from each law. The states come out in order.
    pub fn draw<'a>(
        &mut self,
        laws: impl IntoIterator<Item = (&'a Multinomial, u32)>,
        rng: &mut Rng,
    ) {
        self.0.clear();
        for (law, copies) in laws {
            law.draw(copies, rng, |state, count, _| self.0.push((state as u32, count)));
        }
        self.merge_equal_states();
    }

    #[inline]
    pub fn add(&mut self, state: u32, copies: u32) {
        match self.0.iter_mut().find(|group| group.0 == state) {
            Some(group) => group.1 += copies,
            None => self.0.push((state, copies)),
        }
    }

    /// Takes out one copy in `state`, which there must be.
    #[inline]
    pub fn take_one(&mut self, state: u32) {
        if let Some(place) = self.0.iter().position(|group| group.0 == state) {
            self.0[place].1 -= 1;
            if self.0[place].1 == 0 {
                self.0.swap_remove(place);
            }
        }
    }

    /// Takes out the copies in `state` and counts them.
    pub fn remove(&mut self, state: u32) -> u32 {
        let place = self.0.iter().position(|group| group.0 == state);
        place.map_or(0, |place| self.0.swap_remove(place).1)
    }

    /// The sum over the copies of a function of their state.
    #[inline]
    pub fn total(&self, of: impl Fn(usize) -> f64) -> f64 {
        let mut total = 0.0;
        for &(state, copies) in &self.0 {
            total += f64::from(copies) * of(state as usize);
        }
        total
    }

    fn merge_equal_states(&mut self) {
        self.0.sort_unstable();
        self.0.dedup_by(|later, kept| {
            kept.1 += if later.0 == kept.0 { later.1 } else { 0 };
            later.0 == kept.0
        });
    }

    fn admit(&mut self, movers: &mut Vec<(u32, u32)>) {
        self.0.retain(|group| group.1 > 0);
        if self.0.len() + movers.len() <= 16 {
            movers.drain(..).for_each(|(state, copies)| self.add(state, copies));
        } else {
            self.0.append(movers);
            self.merge_equal_states();
        }
    }
}

/// The packets of an outcome, with their classes in the model.
#[derive(Debug, Clone)]
pub(super) enum Load {
    Fixed(usize, u64),
    Drawn(usize, Arc<Atoms>),
    Marked(Arc<[usize]>),
}

impl Load {
    /// The law of the number of packets.
    pub fn sizes(&self) -> Vec<(u64, f64)> {
        match self {
            Self::Fixed(_, size) => vec![(*size, 1.0)],
            Self::Drawn(_, sizes) => sizes.atoms.clone(),
            Self::Marked(classes) => vec![(classes.len() as u64, 1.0)],
        }
    }

    #[inline(always)]
    pub fn emit(&self, copies: u32, rng: &mut Rng, emit: &mut impl FnMut(usize, u64)) {
        match self {
            Self::Fixed(class, size) => emit(*class, size * u64::from(copies)),
            Self::Drawn(class, sizes) => emit(*class, (0..copies).map(|_| sizes.draw(rng)).sum()),
            Self::Marked(classes) => classes.iter().for_each(|class| emit(*class, copies.into())),
        }
    }
}

#[derive(Debug)]
pub(super) struct Outcome {
    pub to: u32,
    pub load: Load,
    /// ln of the probability times exp(theta k), summed over the k that the load can be.
    ln_weight: f64,
}

/// The links of some chains with their emissions tilted: the part of a kernel that does not depend
/// on h. The states of the chains are numbered one after another.
#[derive(Debug)]
pub(super) struct Tilted {
    pub outcomes: Vec<Outcome>,
    /// For each state, its outcomes.
    pub rows: Vec<Range<usize>>,
}

impl Tilted {
    /// Each chain comes with its first class, and with the tilts of its classes.
    pub fn new<'a>(
        chains: impl IntoIterator<Item = (&'a EmittingChain, usize, &'a [f64])>,
    ) -> Result<Arc<Self>, Refusal> {
        let (mut outcomes, mut rows) = (Vec::new(), Vec::new());
        for (chain, class, theta) in chains {
            let loads = chain.emissions.iter().map(|emission| loads(emission, class, theta));
            let (loads, first_state) = (loads.collect::<Result<Vec<_>, _>>()?, rows.len());
            for row in chain.rows() {
                let first = outcomes.len();
                for link in row {
                    outcomes.extend(loads[link.emission].iter().map(|(load, ln_weight)| Outcome {
                        to: (first_state + link.to) as u32,
                        load: load.clone(),
                        ln_weight: ln_weight + libm::log(link.probability),
                    }));
                }
                rows.push(first..outcomes.len());
            }
        }
        Ok(Arc::new(Self { outcomes, rows }))
    }

    /// The outcomes of `state` that stay in it, with their probabilities given that it does.
    pub fn stays(&self, state: usize) -> impl Iterator<Item = (&Load, f64)> {
        let row = self.outcomes[self.rows[state].clone()].iter();
        let stays = row.filter(move |outcome| outcome.to as usize == state);
        let ln_total = ln_sum_exp(stays.clone().map(|outcome| outcome.ln_weight));
        stays.map(move |outcome| (&outcome.load, libm::exp(outcome.ln_weight - ln_total)))
    }
}

/// An emission's cases, each with the logarithm of its part of the pgf. The batches of 0 and 1 are
/// cases of their own, so that many copies with the same one need a single draw.
fn loads(emission: &Emission, class: usize, theta: &[f64]) -> Result<Vec<(Load, f64)>, Refusal> {
    let ln_pgf = emission.ln_pgf(theta);
    let atoms = match emission {
        Emission::Packets(classes) => {
            return Ok(vec![(
                Load::Marked(classes.iter().map(|own| class + own).collect()),
                ln_pgf,
            )]);
        }
        Emission::Batch(batch) => tilted_atoms(batch, theta[0])?,
    };
    if atoms.iter().any(|atom| atom.0 > LARGEST_BATCH) {
        return Err(format!("a tilted batch can exceed {LARGEST_BATCH} packets"));
    }
    let case = |size: u64| {
        let part: Vec<_> = atoms.iter().copied().filter(|atom| atom.0.min(2) == size).collect();
        let mass: f64 = part.iter().map(|atom| atom.1).sum();
        let load = || match part.iter().all(|atom| atom.0 == part[0].0) {
            true => Load::Fixed(class, part[0].0),
            false => Load::Drawn(class, Arc::new(Atoms::new(part.clone()))),
        };
        (mass > 0.0).then(|| (load(), ln_pgf + libm::log(mass)))
    };
    Ok((0..=2).filter_map(case).collect())
}

#[derive(Debug)]
pub(super) struct Kernel {
    pub tilted: Arc<Tilted>,
    /// For each state, the law of its outcomes.
    rows: Vec<Multinomial>,
    pub ln_h: Vec<f64>,
    /// ln(r / h), which for the Perron vector is the logarithm of the Perron root in every state.
    pub ln_growth: Vec<f64>,
}

impl Kernel {
    pub fn new(tilted: Arc<Tilted>, ln_h: Vec<f64>) -> Self {
        let (mut rows, mut ln_growth) = (Vec::new(), Vec::new());
        for (range, own) in tilted.rows.iter().zip(&ln_h) {
            let ln_weight =
                |outcome: &Outcome| outcome.ln_weight + (ln_h[outcome.to as usize] - own);
            let ln_weights = tilted.outcomes[range.clone()].iter().map(ln_weight);
            let ln_total = ln_sum_exp(ln_weights.clone());
            let p = ln_weights.map(|ln_weight| libm::exp(ln_weight - ln_total));
            rows.push(Multinomial::new(range.clone().zip(p)));
            ln_growth.push(ln_total);
        }
        Self { tilted, rows, ln_h, ln_growth }
    }

    /// The outcomes of `state`, by their index, with their probabilities.
    pub fn outcomes(&self, state: usize) -> impl Iterator<Item = (usize, &Outcome, f64)> {
        let ln_total = self.ln_h[state] + self.ln_growth[state];
        self.tilted.rows[state].clone().map(move |index| {
            let outcome = &self.tilted.outcomes[index];
            let ln_p = outcome.ln_weight + self.ln_h[outcome.to as usize] - ln_total;
            (index, outcome, libm::exp(ln_p))
        })
    }

    /// Moves every copy. `emit` is told of packets by their class and their number,
    /// in order for a single copy. `movers` is empty working space.
    #[inline]
    pub fn step(
        &self,
        occupancy: &mut Occupancy,
        movers: &mut Vec<(u32, u32)>,
        rng: &mut Rng,
        mut emit: impl FnMut(usize, u64),
    ) {
        for (state, copies) in &mut occupancy.0 {
            self.rows[*state as usize].draw(*copies, rng, |outcome, count, rng| {
                let Outcome { to, load, .. } = &self.tilted.outcomes[outcome];
                if to != state {
                    *copies -= count;
                    movers.push((*to, count));
                }
                load.emit(count, rng, &mut emit);
            });
        }
        if !movers.is_empty() {
            occupancy.admit(movers);
        }
    }
}

/// Refuses a steady tilt under which the copies do not grow by `wanted` a slot in all, as the model
/// says they must: a path under it might never reach its goal.
///
/// Each cohort comes with [`Kernel::ln_growth`] of its states, and its copies.
pub(super) fn check_growth<'a>(
    cohorts: impl Iterator<Item = (&'a [f64], u32)>,
    wanted: f64,
) -> Result<(), Refusal> {
    let (mut least, mut most) = (0.0, 0.0);
    for (ln_growth, copies) in cohorts {
        least += f64::from(copies) * ln_growth.iter().copied().fold(f64::INFINITY, f64::min);
        most += f64::from(copies) * ln_growth.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    }
    if (least - wanted).abs().max((most - wanted).abs()) <= 1e-4 * wanted.abs() + 1e-13 {
        Ok(())
    } else {
        Err("the tilt of a source with long periods could not be computed accurately".into())
    }
}

/// Puts the packets of a slot in a random order.
pub(super) fn shuffle(packets: &mut [usize], rng: &mut Rng) {
    if packets.iter().any(|class| *class != packets[0]) {
        (1..packets.len()).for_each(|last| packets.swap(last, below(last + 1, rng)));
    }
}
