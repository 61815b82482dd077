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
use super::chain::Chain;
use super::draw::{Lottery, Rng, Sampler, below, tilted_atoms};
use crate::math::ln_sum_exp;
use crate::model::Emission;

/// Packets are handled one by one.
const LARGEST_BATCH: u64 = 10_000_000;

/// How many copies are in each occupied state.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Crowd(pub Vec<(u32, u32)>);

impl Clone for Crowd {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }

    fn clone_from(&mut self, source: &Self) {
        self.0.clone_from(&source.0);
    }
}

impl Crowd {
    /// Replaces the crowd by `copies` independent draws from a law.
    pub fn draw(&mut self, law: &Lottery, copies: u32, rng: &mut Rng) {
        self.0.clear();
        law.draw(copies, rng, |state, count, _| self.0.push((state as u32, count)));
        self.merge_equal_states();
    }

    pub fn add(&mut self, state: u32, copies: u32) {
        match self.0.iter_mut().find(|group| group.0 == state) {
            Some(group) => group.1 += copies,
            None => self.0.push((state, copies)),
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
        self.0.iter().map(|&(state, copies)| f64::from(copies) * of(state as usize)).sum()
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

#[derive(Debug, Clone)]
enum Load {
    Fixed(u64),
    Drawn(Arc<Sampler>),
    Marked(Arc<[usize]>),
}

#[derive(Debug)]
struct Outcome {
    to: u32,
    load: Load,
    /// ln of the probability times exp(theta k), summed over the k that the load can be.
    ln_weight: f64,
}

/// A chain's links with their emissions tilted: the part of a kernel that does not depend on h.
#[derive(Debug)]
pub(super) struct Tilted {
    outcomes: Vec<Outcome>,
    rows: Vec<Range<usize>>,
}

impl Tilted {
    /// `theta` has one entry for each of the chain's classes.
    pub fn new(chain: &Chain, theta: &[f64]) -> Result<Arc<Self>, Refusal> {
        let loads = chain.emissions.iter().map(|emission| loads(emission, theta));
        let loads = loads.collect::<Result<Vec<_>, _>>()?;
        let (mut outcomes, mut rows) = (Vec::new(), Vec::new());
        for row in chain.rows() {
            let first = outcomes.len();
            for link in row {
                outcomes.extend(loads[link.emission].iter().map(|(load, ln_weight)| Outcome {
                    to: link.to as u32,
                    load: load.clone(),
                    ln_weight: ln_weight + libm::log(link.probability),
                }));
            }
            rows.push(first..outcomes.len());
        }
        Ok(Arc::new(Self { outcomes, rows }))
    }
}

/// An emission's cases, each with the logarithm of its part of the pgf. The batches of 0 and 1 are
/// cases of their own, so that many copies with the same one need a single draw.
fn loads(emission: &Emission, theta: &[f64]) -> Result<Vec<(Load, f64)>, Refusal> {
    let ln_pgf = emission.ln_pgf(theta);
    let atoms = match emission {
        Emission::Packets(classes) => return Ok(vec![(Load::Marked(classes[..].into()), ln_pgf)]),
        Emission::Batch(batch) => tilted_atoms(batch, theta[0])?,
    };
    if atoms.iter().any(|atom| atom.0 > LARGEST_BATCH) {
        return Err(format!("a tilted batch can exceed {LARGEST_BATCH} packets"));
    }
    let case = |size: u64| {
        let part: Vec<_> = atoms.iter().copied().filter(|atom| atom.0.min(2) == size).collect();
        let mass: f64 = part.iter().map(|atom| atom.1).sum();
        let load = if part.iter().all(|atom| atom.0 == part[0].0) {
            Load::Fixed(part.first()?.0)
        } else {
            Load::Drawn(Arc::new(Sampler::new(&part)))
        };
        (mass > 0.0).then(|| (load, ln_pgf + libm::log(mass)))
    };
    Ok((0..=2).filter_map(case).collect())
}

#[derive(Debug)]
pub(super) struct Kernel {
    tilted: Arc<Tilted>,
    /// For each state, the law of its outcomes.
    rows: Vec<Lottery>,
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
            rows.push(Lottery::new(range.clone().zip(p)));
            ln_growth.push(ln_total);
        }
        Self { tilted, rows, ln_h, ln_growth }
    }

    /// The chain as it is.
    pub fn plain(chain: &Chain, classes: usize) -> Result<Self, Refusal> {
        Ok(Self::new(Tilted::new(chain, &vec![0.0; classes])?, vec![0.0; chain.states]))
    }

    /// Moves every copy. `emit` is told of packets by their class within the chain and their number,
    /// in order for a single copy. `movers` is empty working space.
    #[inline]
    pub fn step(
        &self,
        crowd: &mut Crowd,
        movers: &mut Vec<(u32, u32)>,
        rng: &mut Rng,
        mut emit: impl FnMut(usize, u64),
    ) {
        for (state, copies) in &mut crowd.0 {
            self.rows[*state as usize].draw(*copies, rng, |outcome, count, rng| {
                let Outcome { to, load, .. } = &self.tilted.outcomes[outcome];
                if to != state {
                    *copies -= count;
                    movers.push((*to, count));
                }
                match load {
                    Load::Fixed(size) => emit(0, size * u64::from(count)),
                    Load::Drawn(sampler) => emit(0, (0..count).map(|_| sampler.draw(rng)).sum()),
                    Load::Marked(classes) => {
                        classes.iter().for_each(|class| emit(*class, count.into()))
                    }
                }
            });
        }
        if !movers.is_empty() {
            crowd.admit(movers);
        }
    }
}

/// Refuses a steady tilt under which the copies do not grow by `wanted` a slot in all, as the model
/// says they must: a path under it might never reach its goal.
pub(super) fn check_growth<'a>(
    kernels: impl Iterator<Item = (&'a Kernel, u32)>,
    wanted: f64,
) -> Result<(), Refusal> {
    let (mut least, mut most) = (0.0, 0.0);
    for (kernel, copies) in kernels {
        least += f64::from(copies) * kernel.ln_growth.iter().copied().fold(f64::INFINITY, f64::min);
        most += f64::from(copies) * kernel.ln_growth.iter().copied().fold(0.0, f64::max);
    }
    if (least - wanted).abs().max((most - wanted).abs()) <= 1e-4 * wanted {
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
