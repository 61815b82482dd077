//! The search for the terms that matter.
//!
//! 2,217 sources of three states have 2.46 million terms, but the weights fall off like a multinomial
//! law. So a coarse grid finds their local maxima, and a best-first search from there ends where they are
//! negligible.

use std::collections::{BinaryHeap, HashSet};

use super::pole::{Boundary, Pole, Spectrum};
use super::tails::PoleSum;
use crate::analytic::approx::Refusal;
use crate::model::Order;

/// The most states of a source whose eigenvalues are all used.
pub(in crate::analytic::approx) const MODES: usize = 6;

/// Up to so many terms, all are taken; beyond, this is the size of the coarse grid.
const GRID: f64 = 3000.0;

/// Weights below this are left out.
const NEGLIGIBLE: f64 = 1e-42;

/// An upper estimate of the sum of what is left out.
const LEFT_OUT: f64 = 1e-38;

/// Microseconds for the whole search, roughly. Work is counted, not timed, so results repeat.
const BUDGET: f64 = 3e6;

/// Every pole on the positive axis that adds to a tail above about 1e-34.
pub(in crate::analytic::approx) fn all_poles(
    spectrum: &Spectrum,
    boundary: &dyn Boundary,
) -> Result<PoleSum, Refusal> {
    let terms = |stride: u64| -> f64 {
        spectrum
            .chains
            .iter()
            .map(|chain| compositions(chain.copies / stride, chain.states()))
            .product()
    };
    let mut stride = 1;
    while terms(stride) > GRID {
        stride += 1 + stride / 8;
    }
    let most = (BUDGET / cost(spectrum, boundary)) as usize;
    let too_many = || format!("more than {most} of its {:.2e} poles matter", terms(1));
    let mut search = Search {
        spectrum,
        boundary,
        seen: HashSet::from([spectrum.dominant_term()]),
        frontier: BinaryHeap::new(),
        poles: Vec::new(),
    };
    search.keep(spectrum.dominant_term(), spectrum.dominant_pole(boundary)?)?;
    if terms(stride) > most as f64 {
        return Err(too_many());
    }
    let mut guess = spectrum.decay;
    for term in grid(spectrum, stride as u32) {
        guess = search.visit(term, guess)?.unwrap_or(guess);
    }
    let mut highest = 0.0;
    while let Some((bits, theta, term)) = search.frontier.pop().filter(|_| stride > 1) {
        let size = f64::from_bits(bits);
        // Always expand the largest term: the grid may miss its local maximum.
        if size < NEGLIGIBLE && size < highest {
            break;
        }
        highest = size.max(highest);
        for neighbour in neighbours(spectrum, &term) {
            search.visit(neighbour, f64::from_bits(theta))?;
        }
        if search.seen.len() > most {
            return Err(too_many());
        }
    }
    let mut poles = search.poles;
    if stride > 1 {
        poles.retain(|pole| pole.weight.value.abs() >= NEGLIGIBLE);
    }
    Ok(PoleSum { poles, left_out: if stride > 1 { LEFT_OUT } else { 0.0 } })
}

/// The ways to spread copies over states or modes.
pub(super) fn compositions(copies: u64, modes: usize) -> f64 {
    (1..modes as u64).map(|k| (copies + k) as f64 / k as f64).product()
}

/// Microseconds for one term, roughly.
fn cost(spectrum: &Spectrum, boundary: &dyn Boundary) -> f64 {
    let is_integrated = spectrum.by_class && spectrum.setting.model.buffer().order == Order::Ao;
    let sources = spectrum.chains.iter().map(|chain| {
        let eigenvalues =
            if chain.states() <= 3 { 2 * chain.states() } else { chain.states().pow(3) };
        eigenvalues + chain.emissions.len() * if is_integrated { 5 } else { 1 }
    });
    sources.sum::<usize>() as f64 + boundary.cost()
}

struct Search<'a> {
    spectrum: &'a Spectrum<'a>,
    boundary: &'a dyn Boundary,
    seen: HashSet<Vec<u32>>,
    /// The size of the weight, theta and the term. Positive floats sort as their bits do.
    frontier: BinaryHeap<(u64, u64, Vec<u32>)>,
    poles: Vec<Pole>,
}

impl Search<'_> {
    /// Returns theta, if the term is new and has a pole.
    fn visit(&mut self, term: Vec<u32>, guess: f64) -> Result<Option<f64>, Refusal> {
        if self.seen.contains(&term) {
            return Ok(None);
        }
        self.seen.insert(term.clone());
        let Some(theta) = self.spectrum.locate(&term, guess)? else { return Ok(None) };
        let pole = self.spectrum.pole(&term, theta, self.boundary)?;
        self.keep(term, pole).map(|()| Some(theta))
    }

    fn keep(&mut self, term: Vec<u32>, pole: Pole) -> Result<(), Refusal> {
        let size = pole.weight.value.abs();
        if !size.is_finite() {
            return Err("a residue is beyond the range of floating-point numbers".into());
        }
        self.frontier.push((size.to_bits(), pole.theta.to_bits(), term));
        // A mode that the sources never excite has no left vector, and adds nothing.
        if size > 0.0 {
            self.poles.push(pole);
        }
        Ok(())
    }
}

/// The terms in which every mode but each source's first has a multiple of `stride` copies.
fn grid(spectrum: &Spectrum, stride: u32) -> Vec<Vec<u32>> {
    let mut terms = vec![spectrum.dominant_term()];
    let mut first = 0;
    for chain in &spectrum.chains {
        for mode in first + 1..first + chain.states() {
            let shift = |term: &Vec<u32>| {
                let mut next = term.clone();
                next[first] = next[first].checked_sub(stride)?;
                next[mode] += stride;
                Some(next)
            };
            terms = terms
                .into_iter()
                .flat_map(|term| std::iter::successors(Some(term), shift))
                .collect();
        }
        first += chain.states();
    }
    terms
}

/// The terms that differ in the mode of one copy.
fn neighbours(spectrum: &Spectrum, term: &[u32]) -> Vec<Vec<u32>> {
    let mut neighbours = Vec::new();
    let mut first = 0;
    for chain in &spectrum.chains {
        let modes = first..first + chain.states();
        for from in modes.clone().filter(|&mode| term[mode] > 0) {
            for to in modes.clone().filter(|&mode| mode != from) {
                let mut next = term.to_vec();
                next[from] -= 1;
                next[to] += 1;
                neighbours.push(next);
            }
        }
        first = modes.end;
    }
    neighbours
}
