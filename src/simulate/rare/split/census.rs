//! Weighted histograms of what the paths of one unit see.

use super::buffer::{Fates, State};
use crate::model::{Metric, Model};
use crate::simulate::rare::series::{Layout, Series};
use crate::simulate::rare::tally::Tally;

/// The last bin holds all larger values too.
#[derive(Clone)]
struct Histogram(Vec<f64>);

impl Histogram {
    fn beyond(last: Option<u64>) -> Self {
        Self(vec![0.0; last.map_or(1, |last| last as usize + 2)])
    }

    #[inline]
    fn add(&mut self, value: u64, weight: f64) {
        let last = self.0.len() - 1;
        self.0[last.min(value as usize)] += weight;
    }

    /// The weight of each value and all above it.
    fn tails(&self) -> Vec<f64> {
        let mut tails = self.0.clone();
        (1..tails.len()).rev().for_each(|k| tails[k - 1] += tails[k]);
        tails
    }
}

pub(super) struct Census {
    content: Histogram,
    work: Histogram,
    /// For each class.
    waits: Vec<Histogram>,
    lost: Vec<f64>,
}

impl Census {
    pub fn new(model: &Model, layout: &Layout) -> Self {
        let queue = layout.last(Metric::QueueContent).map(|x| x + model.buffer().servers);
        let wait = layout.last(Metric::WaitingTime).max(layout.last(Metric::Delay));
        Self {
            content: Histogram::beyond(layout.last(Metric::SystemContent).max(queue)),
            work: Histogram::beyond(layout.last(Metric::UnfinishedWork)),
            waits: vec![Histogram::beyond(wait); model.classes().len()],
            lost: vec![0.0; model.classes().len()],
        }
    }

    #[inline]
    pub fn record(&mut self, state: &State, fates: &Fates, weight: f64) {
        self.content.add(state.content(), weight);
        self.work.add(state.work, weight);
        for (class, wait) in fates.packets.iter().zip(&fates.waits) {
            self.waits[*class].add(*wait, weight);
        }
        fates.packets[fates.accepted..].iter().for_each(|class| self.lost[*class] += weight);
    }

    pub fn record_work(&mut self, work: u64, ln_weight: f64) {
        self.work.add(work, libm::exp(ln_weight));
    }

    /// Packets of these classes begin service after `wait` slots.
    pub fn record_waits(&mut self, classes: &[usize], wait: u64, ln_weight: f64) {
        classes.iter().for_each(|class| self.waits[*class].add(wait, libm::exp(ln_weight)));
    }

    /// `service_tails` has each class's P(service time > k), for as long as it is positive.
    pub fn tally(
        &self,
        servers: u64,
        layout: &Layout,
        service_tails: &[Vec<f64>],
        tally: &mut Tally,
    ) {
        let (content, work) = (self.content.tails(), self.work.tails());
        let waits: Vec<Vec<f64>> = self.waits.iter().map(Histogram::tails).collect();
        // A packet's own service time is independent of its wait, so it is summed over, not drawn.
        let delay = |class: usize, x: usize| {
            let shorter = self.waits[class].0[..=x].iter().rev().zip(&service_tails[class]);
            waits[class][x + 1] + shorter.map(|(weight, tail)| weight * tail).sum::<f64>()
        };
        for Series { metric, class, thresholds, cells, .. } in &layout.series {
            let classes = class.map_or(0..self.lost.len(), |class| class..class + 1);
            for (cell, x) in
                tally.cells[cells.clone()].iter_mut().zip(thresholds.iter().map(|x| *x as usize))
            {
                cell.add(match metric {
                    Metric::SystemContent => content[x + 1],
                    Metric::QueueContent => content[x + 1 + servers as usize],
                    Metric::UnfinishedWork => work[x + 1],
                    Metric::WaitingTime => classes.clone().map(|class| waits[class][x + 1]).sum(),
                    Metric::Delay => classes.clone().map(|class| delay(class, x)).sum(),
                    _ => self.lost[classes.clone()].iter().sum(),
                });
            }
        }
        tally.close_unit();
    }
}
