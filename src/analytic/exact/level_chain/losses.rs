//! What a finite buffer loses.

use super::super::limits::{self, Refusal};
use super::super::poly;
use super::super::wiener_hopf::Readout;
use super::{Levels, Row, SteadyState};
use crate::math::MatrixPoly;
use crate::math::pmf::Pmf;
use crate::math::vector::dot;
use std::collections::BTreeMap;

/// The chances of a slot with loss, of one without, and of the first being followed by the second.
pub struct Runs {
    pub lossy: f64,
    pub clear: f64,
    pub ends: f64,
}

impl SteadyState {
    /// The packets a slot that are accepted and that are lost, of those whose places in their slot
    /// are `positions`.
    pub fn accepted_and_lost(&self, positions: &Readout) -> (f64, f64) {
        let (mut accepted, mut lost, all) = (0.0, 0.0, positions.totals());
        for (level, chances) in self.levels() {
            let (phases, room) = (self.by_phase(chances), self.chain.room(level));
            if room >= positions.0.rows() {
                accepted += dot(&phases, &all);
            } else {
                let packets = positions.0.view().apply(&phases);
                accepted += packets[..room].iter().sum::<f64>();
                lost += packets[room..].iter().sum::<f64>();
            }
        }
        (accepted, lost)
    }

    /// For each number of packets, its chance in each phase.
    fn batches(&self) -> Vec<Vec<f64>> {
        (0..self.chain.arrivals.terms())
            .map(|count| self.chain.arrivals.term(count).row_sums())
            .collect()
    }

    /// The law of the packets lost in a slot.
    pub fn loss(&self) -> Pmf {
        let batches = self.batches();
        let mut p = vec![0.0; batches.len()];
        for (level, chances) in self.levels() {
            let (phases, room) = (self.by_phase(chances), self.chain.room(level));
            if room >= batches.len() {
                p[0] += phases.iter().sum::<f64>();
            } else {
                batches.iter().enumerate().for_each(|(count, batch)| {
                    p[count.saturating_sub(room)] += dot(&phases, batch)
                });
            }
        }
        Pmf { first: 0, p }
    }

    /// Whether runs of slots with loss come to an end in every closed class, and whether those without do.
    pub fn runs_end(&self) -> [bool; 2] {
        let (chain, batches) = (&self.chain, self.batches());
        // The chances of a slot without loss and of one with loss.
        let mut shares = BTreeMap::<u32, [f64; 2]>::new();
        for (level, chances) in self.levels() {
            let (phases, room) = (chain.arrivals.phases(), chain.room(level));
            let classes = &self.occupancy.classes[chain.offset(level)..];
            for (state, (chance, &class)) in
                chances.iter().zip(classes).enumerate().filter(|(_, (chance, _))| **chance > 0.0)
            {
                let shares = shares.entry(class).or_default();
                if room >= batches.len() {
                    shares[0] += chance;
                } else {
                    for (count, batch) in batches.iter().enumerate() {
                        shares[usize::from(count > room)] += chance * batch[state % phases];
                    }
                }
            }
        }
        [0, 1].map(|other| shares.len() == 1 || shares.values().all(|shares| shares[other] > 0.0))
    }

    /// The weights of the states after a slot with loss. It ends with a full queue, so they are those of
    /// the highest levels, from the capacity on.
    pub(super) fn after_loss(&self) -> Vec<f64> {
        let chain = &self.chain;
        let mut after =
            vec![0.0; chain.offset(chain.top() + 1) - chain.offset(chain.capacity.unwrap_or(0))];
        for (level, chances) in
            self.levels().filter(|(level, _)| chain.room(*level) < chain.arrivals.terms())
        {
            self.add_lossy(&self.overflow(level), level, chances, &mut after);
        }
        after
    }

    fn add_lossy(&self, row: &Row, level: usize, chances: &[f64], sum: &mut [f64]) {
        let skipped = self.chain.offset(self.chain.capacity.unwrap_or(0)) - self.chain.floor(level);
        row.moves.add_left_product(chances, skipped, sum);
    }

    /// The runs of slots with loss, and if need be the weights of their lengths.
    pub fn loss_runs(&self, needs_lengths: bool) -> (Runs, Result<Pmf, Refusal>) {
        let (chain, loss) = (&self.chain, self.loss());
        let mut runs = Runs { lossy: loss.p[1..].iter().sum(), clear: loss.p[0], ends: 0.0 };
        let places = chain.capacity.unwrap_or(0);
        let (full, base, mut after) =
            (places..=chain.top(), chain.offset(places), self.after_loss());
        let batches = self.batches();
        let fits = |level: usize| {
            let (room, phases) = (chain.room(level), chain.arrivals.phases());
            let batches = &batches;
            (0..chain.size(level)).map(move |state| {
                batches.iter().take(room + 1).map(|batch| batch[state % phases]).sum()
            })
        };
        let clear: Vec<f64> = full.clone().flat_map(fits).collect();
        runs.ends = dot(&after, &clear);

        let rows: Vec<_> = full.map(|level| (level, self.overflow(level))).collect();
        let work = 12.0
            * rows
                .iter()
                .map(|(_, row)| row.moves.entries.entries().len() as f64 + 300.0)
                .sum::<f64>();
        // Seen from its end, a run is longer than x when x + 1 slots with loss come before a clear one.
        let mut longer = Vec::new();
        while needs_lengths && after.iter().sum::<f64>() > self.negligible && runs.ends > 0.0 {
            let length = longer.len() as f64;
            if let Err(refusal) = limits::check_cost(100.0 * work * length, length, || {
                format!("runs of over {length} slots")
            })
            .and_then(|()| limits::proceed(&self.monitor))
            {
                return (runs, Err(refusal));
            }
            longer.push(dot(&after, &clear));
            let mut next = vec![0.0; after.len()];
            for (level, row) in &rows {
                self.add_lossy(
                    row,
                    *level,
                    &after[chain.offset(*level) - base..][..chain.size(*level)],
                    &mut next,
                );
            }
            after = next;
        }
        longer.push(0.0);
        let lengths = Pmf {
            first: 1,
            p: longer.windows(2).map(|pair| (pair[0] - pair[1]).max(0.0)).collect(),
        };
        (runs, Ok(if lengths.p.is_empty() { poly::zero() } else { lengths }))
    }

    /// The moves from `level` in which a packet is lost.
    fn overflow(&self, level: usize) -> Row {
        let (arrivals, room) = (&self.chain.arrivals, self.chain.room(level));
        let mut accepted = MatrixPoly::zeros(arrivals.phases(), room + 1);
        let excess = arrivals.weighted_sum(|count| f64::from(count > room));
        accepted.wide_mut().add_scaled(0, room * arrivals.phases(), 1.0, excess.view());
        self.chain.spread(level, &accepted)
    }
}
