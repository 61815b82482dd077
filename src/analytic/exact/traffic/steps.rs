//! The matrix generating function `A(z)` of a slot, between the phases of all sources.

use super::super::limits::{self, Refusal};
use super::super::poly;
use super::occupancy::{Key, KeyMap, OccupancyLaw, Powers, key_of_state};
use super::{Part, Traffic};
use crate::math::pmf::Pmf;
use crate::math::vector::{flush, scale, total};
use crate::math::{Matrix, MatrixPoly, TINY};

impl Traffic {
    /// Coefficient `k` holds the moves that bring the weight `k`; `weights` has the law of the weight
    /// of one packet of each class.
    pub fn steps(&self, weights: &[Pmf]) -> Result<MatrixPoly, Refusal> {
        let floor = self.floor();
        // A group that emits by the state entered moves first, and its weight is added afterwards.
        let (mut single, mut on_entry) = (Vec::new(), Vec::new());
        for group in &self.groups {
            let laws = group.chain.laws(&weights[group.classes.clone()], floor)?;
            let (by_state, first, nothing) =
                (group.chain.emission_by_state(), single.len(), Pmf::constant(0));
            for (state, steps) in group.chain.steps.iter().enumerate() {
                on_entry.push(
                    by_state.as_ref().map_or(&nothing, |emissions| &laws[emissions[state]]).clone(),
                );
                single.push(OccupancyLaw::collect(steps.iter().map(|step| {
                    let law = if by_state.is_some() { &nothing } else { &laws[step.emission] };
                    (key_of_state(first + step.to), poly::scaled(law.clone(), step.probability))
                })));
            }
        }
        let on_entry = self.products(&on_entry);
        let key = |parts: &Vec<Part>| {
            let keys =
                parts.iter().map(|part| key_of_state(part.cell).wrapping_mul(part.copies.into()));
            keys.fold(0, Key::wrapping_add)
        };
        let index: KeyMap<usize> = self.phases.iter().map(key).zip(0..).collect();

        // The amounts that occur too rarely in a row are moved down to the last that does not.
        let last_of = |(law, p): (&Pmf, &f64)| {
            let is_kept = |&chance: &f64| p * chance > 1e-3 * self.negligible;
            poly::beyond(law).p.iter().rposition(is_kept).map_or(0, |below| below + 1)
        };
        let last: Vec<usize> =
            self.totals(weights)?.iter().zip(&self.stationary).map(last_of).collect();
        let (phases, terms) = (self.phases.len(), last.iter().max().map_or(1, |last| last + 1));
        limits::check_cost(0.0, (phases * phases) as f64 * terms as f64, || {
            format!("{phases} phases and {terms} amounts in a slot")
        })?;
        let mut wide = Matrix::zeros(phases, phases * terms);
        let pending = self.phases.iter().cloned().enumerate().collect();
        self.each_row(
            &mut Powers::new(single, floor),
            &OccupancyLaw::empty(),
            pending,
            &mut |i, occupancy| {
                let (row, floor) =
                    (&mut wide.row_mut(i)[..(last[i] + 1) * phases], self.row_floor(i));
                for (key, law) in &occupancy.0 {
                    let Some(&j) = index.get(key) else { continue };
                    let mut add = |law: &Pmf, first: u64, factor: f64| {
                        for (k, p) in law.iter().filter(|(_, p)| factor * p >= floor) {
                            row[((first + k) as usize).min(last[i]) * phases + j] += factor * p;
                        }
                    };
                    match law.p[..] {
                        [chance] => add(&on_entry[j], law.first, chance),
                        _ => add(&poly::product(law, &on_entry[j], floor), 0, 1.0),
                    }
                }
                let total = total(row);
                scale(row, 1.0 / total.max(f64::MIN_POSITIVE));
                flush(row, TINY);
                Ok(())
            },
        )?;
        Ok(MatrixPoly::from_wide(wide))
    }

    /// What may be dropped from the moves out of a phase.
    pub(super) fn row_floor(&self, phase: usize) -> f64 {
        (1e-3 * self.negligible / self.stationary[phase]).min(1e-24)
    }

    /// Gives `each` the occupancy law after a slot for every phase in `pending`, of which `shared` has the
    /// copies that are no longer listed. Neighbouring phases share most of their copies, so halving
    /// the list makes a row cost a few small products.
    pub(super) fn each_row(
        &self,
        powers: &mut Powers,
        shared: &OccupancyLaw,
        mut pending: Vec<(usize, Vec<Part>)>,
        each: &mut impl FnMut(usize, &OccupancyLaw) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let floor = pending.iter().map(|(phase, _)| self.row_floor(*phase)).fold(1.0, f64::min);
        let mut occupancy = std::borrow::Cow::Borrowed(shared);
        for Part { cell, .. } in pending[0].1.clone() {
            let held = |parts: &[Part]| {
                parts.iter().find(|part| part.cell == cell).map_or(0, |part| part.copies)
            };
            let common = pending.iter().map(|(_, parts)| held(parts)).min().unwrap_or(0);
            if common > 0 {
                occupancy =
                    std::borrow::Cow::Owned(occupancy.times(powers.of(cell, common), floor));
                for (_, parts) in &mut pending {
                    parts
                        .iter_mut()
                        .filter(|part| part.cell == cell)
                        .for_each(|part| part.copies -= common);
                    parts.retain(|part| part.copies > 0);
                }
            }
        }
        if let [(phase, _)] = pending[..] {
            limits::proceed(&self.monitor)?;
            return each(phase, &occupancy);
        }
        let second = pending.split_off(pending.len() / 2);
        self.each_row(powers, &occupancy, pending, each)?;
        self.each_row(powers, &occupancy, second, each)
    }

    /// Without the rare phases that the cut has left with no way back to the likely ones.
    pub fn connected(mut self) -> Result<Self, Refusal> {
        let count = self.phases.len();
        let moves = self.steps(&self.counting(|_| false))?;
        let is_move = |i: usize, j: usize| moves.wide()[(i, j)] > 1e4 * self.row_floor(i);
        let reached = |start: usize, is_move: &dyn Fn(usize, usize) -> bool| {
            let (mut seen, mut frontier) = (vec![false; count], vec![start]);
            while let Some(i) = frontier.pop() {
                for (j, seen) in seen.iter_mut().enumerate() {
                    if !*seen && is_move(i, j) {
                        *seen = true;
                        frontier.push(j);
                    }
                }
            }
            seen
        };
        let mut kept = vec![false; count];
        for start in 0..count {
            if !kept[start] && self.stationary[start] > 1e6 * self.negligible {
                let (ahead, behind) =
                    (reached(start, &is_move), reached(start, &|i, j| is_move(j, i)));
                if !ahead[start] {
                    return Err(Refusal::failed_check(
                        "cutting the rare phases leaves a likely one with no way back",
                    ));
                }
                (0..count).for_each(|j| kept[j] |= ahead[j] && behind[j]);
            }
        }
        let all =
            std::mem::take(&mut self.phases).into_iter().zip(std::mem::take(&mut self.stationary));
        (self.phases, self.stationary) =
            all.zip(kept).filter(|(_, kept)| *kept).map(|(phase, _)| phase).unzip();
        let total: f64 = self.stationary.iter().sum();
        limits::agree("the total chance of the phases", 1.0, total, 0.0)?;
        scale(&mut self.stationary, 1.0 / total);
        Ok(self)
    }
}
