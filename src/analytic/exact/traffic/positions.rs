//! Where in its slot a packet of each class stands.
//!
//! Given the phase, the copies act independently in the next slot, so all of this is products of
//! scalar generating functions. A random order is made by giving each packet (or each copy) a uniform
//! mark: when the tagged one has the mark `u`, each other is ahead with the chance `u`, independently.
//! The result is a polynomial in `u`, which Gauss-Legendre quadrature integrates exactly.

use super::super::limits::{self, Refusal};
use super::super::phase_type::table;
use super::super::poly;
use super::source_chain::weight_of;
use super::{Group, Traffic};
use crate::math::pmf::Pmf;
use crate::math::quadrature::gauss_legendre;
use crate::model::{Emission, Order};
use std::collections::HashMap;

/// What one copy in a cell contributes.
struct Cell {
    /// The weight that it puts ahead of another copy's packet.
    ahead: Pmf,
    /// For each of its classes, the expected packets by the weight that it puts ahead of them itself.
    own: Vec<(usize, Pmf)>,
}

impl Traffic {
    /// For each phase, the law of the sum over its copies of a draw from `laws[cell]`.
    pub fn products(&self, laws: &[Pmf]) -> Vec<Pmf> {
        let cells: Vec<_> =
            laws.iter().map(|law| Cell { ahead: law.clone(), own: Vec::new() }).collect();
        self.combine(&cells, 0.0, &mut [])
    }

    /// For each phase, the law of the weight of the next slot.
    pub fn totals(&self, weights: &[Pmf]) -> Result<Vec<Pmf>, Refusal> {
        let mut laws = Vec::new();
        for Group { chain, classes, .. } in &self.groups {
            laws.extend(chain.by_state(&chain.laws(&weights[classes.clone()], self.floor())?));
        }
        Ok(self.products(&laws))
    }

    /// For each class and phase, the expected packets of the next slot, by the weight ahead of them
    /// in that slot.
    pub fn positions(&self, order: Order, weights: &[Pmf]) -> Result<Vec<Vec<Pmf>>, Refusal> {
        let mut positions = vec![vec![poly::zero(); self.phases.len()]; self.classes()];
        if order == Order::Foc || self.classes() == 1 {
            self.groups
                .iter()
                .try_for_each(|group| self.in_turn(group, weights, &mut positions))?;
        } else if weights.iter().all(|weight| *weight == weights[0]) {
            // Of n packets, each has 0 to n - 1 ahead of it with equal chances.
            self.combine(&self.shuffled_cells(&self.counting(|_| true))?, 1.0, &mut positions);
            for others in positions.iter_mut().flatten() {
                let p =
                    others.iter().map(|(count, packets)| packets / (count + 1) as f64).collect();
                let places = poly::beyond(&Pmf { first: others.first + 1, p });
                *others = poly::compound(&places, &weights[0], self.floor());
            }
        } else {
            for (mark, share) in gauss_legendre(self.most_packets()? / 2 + 1) {
                limits::proceed(&self.monitor)?;
                let thinned: Vec<Pmf> =
                    weights.iter().map(|weight| thinned(weight, mark)).collect();
                self.combine(&self.shuffled_cells(&thinned)?, share, &mut positions);
            }
        }
        Ok(positions)
    }

    pub(super) fn most_packets(&self) -> Result<usize, Refusal> {
        Ok(self.totals(&self.counting(|_| true))?.iter().map(Pmf::end).max().unwrap_or(1) as usize)
    }

    /// The positions of a group's packets when the groups take their turns.
    fn in_turn(
        &self,
        group: &Group,
        weights: &[Pmf],
        positions: &mut [Vec<Pmf>],
    ) -> Result<(), Refusal> {
        let (floor, first) = (self.floor(), group.classes.start);
        let mut earlier = self.counting(|_| false);
        earlier[..first].clone_from_slice(&weights[..first]);
        if group.classes.len() == 1 {
            let counts = self.totals(&self.counting(|class| class == first))?;
            let each = counts.iter().zip(self.totals(&earlier)?).map(|(count, before)| {
                poly::product(
                    &poly::compound(&poly::beyond(count), &weights[first], floor),
                    &before,
                    floor,
                )
            });
            positions[first] = each.collect();
            return Ok(());
        }
        // The copies of a marked source are exchangeable, so their fixed order is a random one.
        let own = &weights[group.classes.clone()];
        let nodes = self.most_packets()?.min(group.copies as usize) / 2 + 1;
        for (mark, share) in gauss_legendre(nodes) {
            limits::proceed(&self.monitor)?;
            let mut cells = Vec::new();
            for other in &self.groups {
                if other.classes.start == first {
                    let laws: Vec<_> = group
                        .chain
                        .laws(own, floor)?
                        .iter()
                        .map(|law| thinned(law, mark))
                        .collect();
                    cells.extend(group.cells(&laws, |emission, class| {
                        Ok(of_each_packet(emission, class, |list, place| {
                            weight_of(&list[..place], own, floor)
                        }))
                    })?);
                } else {
                    let laws = other.chain.laws(&earlier[other.classes.clone()], floor)?;
                    cells.extend(other.cells(&laws, |_, _| Ok(poly::zero()))?);
                }
            }
            self.combine(&cells, share, positions);
        }
        Ok(())
    }

    /// The cells when every other packet puts its draw from `weights` ahead of the tagged one.
    fn shuffled_cells(&self, weights: &[Pmf]) -> Result<Vec<Cell>, Refusal> {
        let (floor, mut cells) = (self.floor(), Vec::new());
        for group in &self.groups {
            let weights = &weights[group.classes.clone()];
            cells.extend(group.cells(&group.chain.laws(weights, floor)?, |emission, class| {
                let Emission::Batch(batch) = emission else {
                    return Ok(of_each_packet(emission, class, |list, place| {
                        weight_of(&[&list[..place], &list[place + 1..]].concat(), weights, floor)
                    }));
                };
                let mut others = poly::zero();
                for (count, p) in
                    table(batch, floor, "a batch")?.iter().filter(|(count, _)| *count > 0)
                {
                    poly::window(&mut others, count - 1, 1)[0] = count as f64 * p;
                }
                Ok(poly::compound(&others, &weights[0], floor))
            })?);
        }
        Ok(cells)
    }

    /// Adds `share` of the tagged packets of every copy to `positions`, by the product rule, and
    /// returns each phase's whole weight ahead.
    fn combine(&self, cells: &[Cell], share: f64, positions: &mut [Vec<Pmf>]) -> Vec<Pmf> {
        let floor = self.floor();
        let mut powers = HashMap::new();
        let each = self.phases.iter().enumerate().map(|(phase, parts)| {
            let (mut all, mut tagged) = (Pmf::constant(0), vec![poly::zero(); positions.len()]);
            for part in parts {
                let cell = &cells[part.cell];
                let (others, whole) =
                    &*powers.entry((part.cell, part.copies)).or_insert_with(|| {
                        let others = cell.ahead.power(part.copies - 1, floor);
                        let whole = poly::product(&others, &cell.ahead, floor);
                        (others, whole)
                    });
                tagged.iter_mut().for_each(|tagged| *tagged = poly::product(tagged, whole, floor));
                for (class, own) in &cell.own {
                    let own = poly::scaled(poly::product(own, others, floor), part.copies as f64);
                    poly::add_product(&mut tagged[*class], &own, &all);
                }
                all = poly::product(&all, whole, floor);
            }
            for (positions, tagged) in positions.iter_mut().zip(tagged) {
                poly::add(&mut positions[phase], share, &tagged.trimmed(floor));
            }
            all
        });
        each.collect()
    }
}

impl Group {
    /// `ahead` has the weight of each emission, and `own(emission, class)` its tagged packets.
    fn cells(
        &self,
        ahead: &[Pmf],
        own: impl Fn(&Emission, usize) -> Result<Pmf, Refusal>,
    ) -> Result<Vec<Cell>, Refusal> {
        let mut cells: Vec<_> = self
            .chain
            .by_state(ahead)
            .into_iter()
            .map(|ahead| Cell { ahead, own: Vec::new() })
            .collect();
        for (within, class) in self.classes.clone().enumerate() {
            let laws = self.chain.emissions.iter().map(|emission| own(emission, within));
            let by_state = self.chain.by_state(&laws.collect::<Result<Vec<_>, _>>()?);
            cells.iter_mut().zip(by_state).for_each(|(cell, law)| cell.own.push((class, law)));
        }
        Ok(cells)
    }
}

/// The sum of `law(list, place)` over the places of `class` in a list of packets.
pub(super) fn of_each_packet(
    emission: &Emission,
    class: usize,
    law: impl Fn(&[usize], usize) -> Pmf,
) -> Pmf {
    let mut sum = poly::zero();
    if let Emission::Packets(list) = emission {
        (0..list.len())
            .filter(|&place| list[place] == class)
            .for_each(|place| poly::add(&mut sum, 1.0, &law(list, place)));
    }
    sum
}

/// A draw from `law` with the chance `kept`, else 0.
pub(super) fn thinned(law: &Pmf, kept: f64) -> Pmf {
    let mut sum = poly::scaled(Pmf::constant(0), 1.0 - kept);
    poly::add(&mut sum, kept, law);
    sum
}
