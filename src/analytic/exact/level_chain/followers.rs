//! The packets that join behind one of a class, up to and including the next of that class.
//!
//! Later packets cannot delay that next one. So once it has joined, the sources move to an extra
//! phase, the *closed* one, in which they send nothing.

use super::super::limits::{self, Refusal};
use super::super::traffic::{Run, Traffic};
use crate::math::{Matrix, MatrixPoly};
use crate::model::Order;

/// The rest of a slot, from some place in it. Both tables have a coefficient for each number of packets.
pub struct Followers {
    /// So many join, with room to spare.
    spare: MatrixPoly,
    /// So many join, and fill the queue.
    full: MatrixPoly,
    /// The greatest chance, in any phase, that so many or more join.
    tails: Vec<f64>,
}

impl Followers {
    fn new(phases: usize, terms: usize) -> Self {
        Self {
            spare: MatrixPoly::zeros(phases + 1, terms),
            full: MatrixPoly::zeros(phases + 1, terms),
            tails: Vec::new(),
        }
    }

    /// Of a whole slot, when no packet closes it.
    pub fn of_all(arrivals: &MatrixPoly) -> Self {
        let (phases, mut followers) =
            (arrivals.phases(), Self::new(arrivals.phases(), arrivals.terms() + 1));
        for length in 0..arrivals.terms() {
            for (from, to) in (0..phases).flat_map(|from| (0..phases).map(move |to| (from, to))) {
                followers.add(from, to, length, false, arrivals.term(length).row(from)[to]);
            }
        }
        followers.summed()
    }

    /// Of a whole slot, and then after a packet of `class` in the first, second, ... place of a slot.
    /// No more than `most` packets join in one slot.
    pub fn of_class(
        traffic: &Traffic,
        class: usize,
        order: Order,
        most: usize,
    ) -> Result<Vec<Self>, Refusal> {
        let phases = traffic.phases.len();
        limits::check_cost(0.0, ((most + 2) as f64 * (phases + 1) as f64).powi(2), || {
            format!(
                "the orders of up to {most} packets between {}",
                limits::many(phases as f64, "phase")
            )
        })?;
        let mut tables: Vec<_> =
            (0..=most).map(|after| Self::new(phases, most - after + 2)).collect();
        traffic.each_run(class, order, |from, to, Run { after, length, is_closed }, chance| {
            if let Some(table) = tables.get_mut(after) {
                table.add(
                    from,
                    to,
                    length.min(most - after),
                    is_closed && length < most - after,
                    chance,
                );
            }
        })?;
        tables[0].add(phases, phases, 0, false, 1.0);
        Ok(tables.into_iter().map(Self::summed).collect())
    }

    fn add(&mut self, from: usize, to: usize, length: usize, is_closed: bool, chance: f64) {
        let width = self.spare.phases();
        let column = if is_closed { (length + 2) * width - 1 } else { length * width + to };
        self.spare.wide_mut()[(from, column)] += chance;
        self.full.wide_mut()[(from, length * width + to)] += chance;
    }

    /// A queue with `k` free places is filled by any run of `k` or more, and by a closed one of `k - 1`.
    fn summed(mut self) -> Self {
        let (width, terms) = (self.spare.phases(), self.spare.terms());
        let full: &mut Matrix = self.full.wide_mut();
        for from in 0..width {
            let row = full.row_mut(from);
            (0..row.len() - width).rev().for_each(|column| row[column] += row[column + width]);
            if from + 1 < width {
                (1..=terms)
                    .for_each(|k| row[k * width - 1] = self.spare.wide()[(from, k * width - 1)]);
            }
        }
        self.spare.wide_mut().flush();
        self.full.wide_mut().flush();
        let greatest = |k| self.full.term(k).row_sums().into_iter().fold(0.0, f64::max);
        self.tails = (0..terms).map(greatest).collect();
        self
    }

    /// Adds to `sum`, by `first` plus the number that join and by the next phase, what follows from `phases` with `room`
    /// free places. Numbers that are less likely than `floor` are left out. Returns the operations.
    pub fn add_left_product(
        &self,
        phases: &[f64],
        room: usize,
        floor: f64,
        sum: &mut Vec<f64>,
        first: usize,
    ) -> usize {
        let width = self.spare.phases();
        let least = floor / phases.iter().sum::<f64>();
        let terms = self.tails.partition_point(|&tail| tail > least);
        if terms == 0 {
            return width;
        }
        let count = terms.min(room.saturating_add(1));
        sum.resize(sum.len().max((first + count) * width), 0.0);
        self.spare.span(0, terms.min(room)).add_left_product(phases, &mut sum[first * width..]);
        if room < terms {
            self.full.term(room).add_left_product(phases, &mut sum[(first + room) * width..]);
        }
        count * width * width
    }
}
