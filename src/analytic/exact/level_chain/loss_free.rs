//! The length of a run of slots without loss: the time until the buffer's chain is absorbed by a loss
//! (Steyaert, *Analysis of Generic Discrete-Time Buffer Models with Irregular Packet Arrival Patterns*,
//! II.5.4, here for any sources and servers).

use super::super::absorption::{Absorption, AbsorptionTime, Cost};
use super::super::limits::Refusal;
use super::elimination::{Elimination, Step, Top};
use super::{BufferChain, Levels, Row, SteadyState};
use crate::math::laguerre::Recurrence;
use crate::math::vector::{flush, total};
use crate::math::{MatrixPoly, TINY};
use crate::progress::Monitor;
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

/// The buffer's chain without the moves that lose a packet.
pub struct WithoutLoss<'a> {
    chain: &'a BufferChain,
    top: usize,
    /// The moves of each level that is not regular, and each of its states' probability of loss.
    irregular: BTreeMap<usize, (Row, Vec<f64>)>,
    monitor: Monitor,
}

impl SteadyState {
    /// The cost of [`loss_free_periods`](Self::loss_free_periods).
    pub fn loss_free_cost(&self) -> Cost {
        let (chain, top) = (&self.chain, self.chain.top());
        let middle = chain.row(top / 2);
        let (entries, levels) = (middle.moves.entries.entries().len() as f64, top as f64 + 1.0);
        let landings =
            middle.moves.columns.rank(chain.offset(top / 2) - chain.floor(top / 2)) as f64;
        let resolvent = entries * (2.0 * landings + 60.0) + 6e3 * (middle.rise + 10) as f64;
        Cost { pass: levels * (12.0 * entries + 8e3), resolvent: levels * resolvent }
    }

    /// The law of their length, as far as it can be followed with `most_work` operations.
    pub fn loss_free_periods(
        &self,
        most_work: f64,
    ) -> Result<AbsorptionTime<WithoutLoss<'_>>, Refusal> {
        let (chain, top) = (&self.chain, self.chain.top());
        let own = |level: usize| {
            let (arrivals, room) = (&chain.arrivals, chain.room(level));
            let fitting = arrivals.span(0, arrivals.terms().min(room + 1)).to_matrix();
            let lossy = arrivals.weighted_sum(|count| f64::from(count > room)).view().row_sums();
            let absorption = lossy.repeat(chain.size(level) / lossy.len());
            (level, (chain.spread(level, &MatrixPoly::from_wide(fitting)), absorption))
        };
        let irregular =
            (0..=top).filter(|level| !chain.regular().contains(level)).map(own).collect();
        // Its eliminations are a small part of the work, and report no progress of their own.
        let system = WithoutLoss { chain, top, irregular, monitor: self.monitor.part(0.0..0.0) };
        let after_loss = self.after_loss();
        let mut start = vec![0.0; chain.offset(top + 1) - after_loss.len()];
        start.extend(after_loss);
        system.step(&mut start);
        let (runs, limit) = (total(&start), (self.loss_free_cost(), most_work));
        Ok(Absorption::new(system, start, self.negligible, limit, &self.monitor)?.law(0, runs))
    }
}

impl Levels for WithoutLoss<'_> {
    fn offset(&self, level: usize) -> usize {
        self.chain.offset(level)
    }

    fn down(&self) -> usize {
        self.chain.down()
    }

    fn up(&self) -> usize {
        self.chain.up()
    }

    fn row(&self, level: usize) -> Cow<'_, Row> {
        self.irregular
            .get(&level)
            .map_or_else(|| self.chain.row(level), |own| Cow::Borrowed(&own.0))
    }

    fn regular(&self) -> Range<usize> {
        self.chain.regular()
    }

    fn absorption(&self, level: usize) -> &[f64] {
        self.irregular.get(&level).map_or(&[], |own| &own.1)
    }
}

impl Recurrence for WithoutLoss<'_> {
    type Resolvent = Vec<Rc<Step>>;

    fn step(&self, x: &mut Vec<f64>) {
        let mut next = vec![0.0; x.len()];
        for level in 0..=self.top {
            self.row(level).moves.add_left_product(
                &x[self.states(level)],
                0,
                &mut next[self.floor(level)..],
            );
        }
        flush(&mut next, TINY);
        *x = next;
    }

    fn resolvent(&self, gap: f64) -> Option<Self::Resolvent> {
        Elimination::new(self, Top::Level(self.top), Some(gap), &self.monitor).ok()?.into_steps()
    }

    /// What starts higher falls to each level first. Then the levels are visited from the bottom up.
    fn solve(&self, steps: &Self::Resolvent, x: &[f64]) -> Vec<f64> {
        let mut flow = x.to_vec();
        for (level, step) in steps.iter().enumerate().rev() {
            let (lower, own) = flow.split_at_mut(self.offset(level));
            step.descent.add_left_product(
                &own[..self.size(level)],
                0,
                &mut lower[self.floor(level)..],
            );
        }
        for (level, step) in steps.iter().enumerate() {
            let (own, higher) = flow[self.offset(level)..].split_at_mut(self.size(level));
            own.copy_from_slice(&step.visits_after(own));
            flush(own, TINY);
            step.rises.iter().for_each(|rises| rises.add_left_product(own, 0, higher));
        }
        flow
    }

    fn observe(&self, x: &[f64]) -> Vec<f64> {
        vec![total(x)]
    }
}
