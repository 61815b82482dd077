//! The weight that ranks before a tagged packet in its own slot, together with the next phase.
//!
//! A random order is made by uniform marks, as in [`positions`](super::positions). Here the move of the
//! sources is kept, since those who overtake the packet later depend on it.

use super::super::limits::{self, Refusal};
use super::super::phase_type::table;
use super::super::poly;
use super::occupancy::{Key, KeyMap, OccupancyLaw, Powers, key_of_state};
use super::positions::{of_each_packet, thinned};
use super::source_chain::weight_of;
use super::{Group, Part, Traffic};
use crate::math::MatrixPoly;
use crate::math::pmf::Pmf;
use crate::math::quadrature::gauss_legendre;
use crate::model::{Discipline, Emission, Order};
use std::cmp::Ordering;

/// A class, and how the packets of a slot rank against one of its own.
pub struct Tagged<'a> {
    pub class: usize,
    /// The priority of each class against its own. Equals rank by `order` and `discipline`.
    pub priorities: &'a [Ordering],
    pub order: Order,
    pub discipline: Discipline,
    /// The law of the weight of a packet of each class.
    pub weights: &'a [Pmf],
}

/// For each emission, the weight before the tagged packet.
struct Laws {
    /// By group, of a copy that does not hold it.
    others: Vec<Vec<Pmf>>,
    /// Of the copy that does, summed over the packets that can be the tagged one.
    own: Vec<Pmf>,
}

impl Tagged<'_> {
    /// The weights, when a packet of equal priority ranks first with the probability `share`.
    fn weights(&self, share: f64) -> Vec<Pmf> {
        let weight = |(priority, weight): (&Ordering, &Pmf)| match (priority, share) {
            (Ordering::Less, _) | (Ordering::Equal, 1.0) => weight.clone(),
            (Ordering::Greater, _) | (Ordering::Equal, 0.0) => Pmf::constant(0),
            (Ordering::Equal, _) => thinned(weight, share),
        };
        self.priorities.iter().zip(self.weights).map(weight).collect()
    }

    /// Under AO, when the tagged packet has this mark.
    fn shuffled(
        &self,
        groups: &[Group],
        own: &Group,
        mark: f64,
        floor: f64,
    ) -> Result<Laws, Refusal> {
        let all = self.weights(mark);
        let weights = &all[own.classes.clone()];
        let beside = |emission: &Emission| {
            let Emission::Batch(batch) = emission else {
                return Ok(of_each_packet(
                    emission,
                    self.class - own.classes.start,
                    |list, place| {
                        weight_of(&[&list[..place], &list[place + 1..]].concat(), weights, floor)
                    },
                ));
            };
            let mut others = poly::zero();
            for (count, p) in table(batch, floor, "a batch")?.iter().filter(|(count, _)| *count > 0)
            {
                poly::window(&mut others, count - 1, 1)[0] = count as f64 * p;
            }
            Ok(poly::compound(&others, &weights[0], floor))
        };
        let others =
            groups.iter().map(|group| group.chain.laws(&all[group.classes.clone()], floor));
        Ok(Laws {
            others: others.collect::<Result<_, _>>()?,
            own: own.chain.emissions.iter().map(beside).collect::<Result<_, _>>()?,
        })
    }

    /// Under FOC, when the copy with the tagged packet has this mark among those of its source.
    fn in_turn(
        &self,
        groups: &[Group],
        own: &Group,
        mark: f64,
        floor: f64,
    ) -> Result<Laws, Refusal> {
        let (first, last) = (self.weights(1.0), self.weights(0.0));
        let [earlier, later] =
            if self.discipline == Discipline::Fcfs { [&first, &last] } else { [&last, &first] };
        let other = |group: &Group| {
            let laws = |weights: &[Pmf]| group.chain.laws(&weights[group.classes.clone()], floor);
            match group.classes.start.cmp(&own.classes.start) {
                Ordering::Less => laws(earlier),
                Ordering::Greater => laws(later),
                Ordering::Equal => {
                    let mixed = |(before, after): (Pmf, Pmf)| {
                        let mut law = poly::scaled(before, mark);
                        poly::add(&mut law, 1.0 - mark, &after);
                        law
                    };
                    Ok(laws(earlier)?.into_iter().zip(laws(later)?).map(mixed).collect())
                }
            }
        };
        let beside = |emission: &Emission| match emission {
            Emission::Batch(batch) => {
                let places = poly::beyond(&table(batch, floor, "a batch")?);
                Ok(poly::compound(&places, &self.weights[self.class], floor))
            }
            Emission::Packets(_) => {
                Ok(of_each_packet(emission, self.class - own.classes.start, |list, place| {
                    let before = weight_of(&list[..place], &earlier[own.classes.clone()], floor);
                    let after = weight_of(&list[place + 1..], &later[own.classes.clone()], floor);
                    poly::product(&before, &after, floor)
                }))
            }
        };
        Ok(Laws {
            others: groups.iter().map(other).collect::<Result<_, _>>()?,
            own: own.chain.emissions.iter().map(beside).collect::<Result<_, _>>()?,
        })
    }
}

impl Traffic {
    /// Coefficient `a` holds, for each move, the mean packets of the class with the weight `a` before them.
    pub fn tagged_moves(&self, tagged: &Tagged) -> Result<MatrixPoly, Refusal> {
        let index = self.groups.partition_point(|group| group.classes.end <= tagged.class);
        let (own, floor) = (&self.groups[index], self.floor());
        let equals = self.totals(&self.counting(|class| tagged.priorities[class].is_eq()))?;
        let equals = equals.iter().map(Pmf::end).max().unwrap_or(1);
        // The order within one class does not show.
        let has_peers = tagged.priorities.iter().filter(|priority| priority.is_eq()).count() > 1;
        let is_shuffled = tagged.order == Order::Ao && has_peers;
        let marked = if is_shuffled { equals } else { equals.min(own.copies) };
        let mut sums = vec![poly::zero(); self.phases.len().pow(2)];
        for (mark, share) in gauss_legendre(marked as usize / 2 + 1) {
            let laws = if is_shuffled {
                tagged.shuffled(&self.groups, own, mark, floor)?
            } else {
                tagged.in_turn(&self.groups, own, mark, floor)?
            };
            self.add_tagged(index, &laws, share, &mut sums)?;
        }

        let (phases, terms) = (self.phases.len(), sums.iter().map(Pmf::end).max().unwrap_or(1));
        let mut moves = MatrixPoly::zeros(phases, terms as usize);
        for (at, law) in sums.iter().enumerate() {
            let row = moves.wide_mut().row_mut(at / phases);
            law.iter().for_each(|(weight, p)| row[weight as usize * phases + at % phases] = p);
        }
        Ok(moves.trimmed(&self.stationary, 1e-3 * self.negligible))
    }

    /// Adds `share` of the packets of each copy of group `own` to the `sums` of each move, by rows.
    fn add_tagged(
        &self,
        own: usize,
        laws: &Laws,
        share: f64,
        sums: &mut [Pmf],
    ) -> Result<(), Refusal> {
        let (mut single, mut tagged) = (Vec::new(), Vec::new());
        for (index, group) in self.groups.iter().enumerate() {
            let first = single.len();
            for steps in &group.chain.steps {
                let after = |laws: &[Pmf]| {
                    OccupancyLaw::collect(steps.iter().map(|step| {
                        let law = poly::scaled(laws[step.emission].clone(), step.probability);
                        (key_of_state(first + step.to), law)
                    }))
                };
                tagged.extend((index == own).then(|| (single.len(), after(&laws.own))));
                single.push(after(&laws.others[index]));
            }
        }
        let key = |parts: &Vec<Part>| {
            let keys =
                parts.iter().map(|part| key_of_state(part.cell).wrapping_mul(part.copies.into()));
            keys.fold(0, Key::wrapping_add)
        };
        let numbers: KeyMap<usize> = self.phases.iter().map(key).zip(0..).collect();
        let (phases, mut powers) = (self.phases.len(), Powers::new(single, self.floor()));
        for (cell, law) in tagged {
            let place = |parts: &[Part]| parts.iter().position(|part| part.cell == cell);
            let without = |(phase, parts): (usize, &Vec<Part>)| {
                let mut parts = parts.clone();
                let place = place(&parts)?;
                parts[place].copies -= 1;
                parts.retain(|part| part.copies > 0);
                Some((phase, parts))
            };
            let pending: Vec<_> = self.phases.iter().enumerate().filter_map(without).collect();
            if pending.is_empty() || law.0.iter().all(|(_, law)| poly::total(law) == 0.0) {
                continue;
            }
            self.each_row(&mut powers, &law, pending, &mut |from, after| {
                let parts = &self.phases[from];
                let copies = place(parts).map_or(0, |place| parts[place].copies);
                for (key, law) in &after.0 {
                    let Some(to) = numbers.get(key) else { continue };
                    limits::check_cost(0.0, law.end() as f64 * sums.len() as f64, || {
                        format!("{phases} phases and {} amounts in a slot", law.end())
                    })?;
                    poly::add(&mut sums[from * phases + to], share * copies as f64, law);
                }
                limits::proceed(&self.monitor)
            })?;
        }
        Ok(())
    }
}
