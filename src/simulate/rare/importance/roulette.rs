//! Russian roulette on the observed slot. Metrics of packets gain nothing from an empty slot and much
//! from a full one, so a path is followed with a chance that suits them and the rest alike.

use super::chernoff::ChernoffGrid;
use crate::model::{Class, Model};
use crate::simulate::rare::layout::CellLayout;

/// For each class, the packets in an observed slot, between the true rate and that under the tilt.
pub(super) fn observed_rates(model: &Model, grid: &ChernoffGrid) -> Vec<f64> {
    let tilted_rate = |class: usize| {
        let theta = &grid.steady.as_ref()?.0.theta;
        let (mut lower, step) = (theta.clone(), 1e-3 * theta[class]);
        lower[class] -= step;
        Some((model.ln_growth(theta) - model.ln_growth(&lower)) / step)
    };
    // Packets that abound under the tilt still have to be seen without it.
    let rate = |(k, class): (usize, &Class)| {
        tilted_rate(k).unwrap_or(0.0).min(0.5).max(class.rate).max(0.002)
    };
    model.classes().iter().enumerate().map(rate).collect()
}

pub(super) struct Roulette {
    /// The worth of a slot as such, and of a packet of each class.
    slot: f64,
    packets: Vec<f64>,
    /// The worth of a slot that is always followed.
    enough: f64,
}

impl Roulette {
    pub fn new(rates: &[f64], layout: &CellLayout) -> Self {
        let has = |of_packets: bool| {
            f64::from(layout.series.iter().any(|own| own.metric.is_of_packets() == of_packets))
        };
        let packets: Vec<f64> = rates.iter().map(|rate| has(true) / rate).collect();
        let full = |(rate, worth): (&f64, &f64)| worth * (rate + 1.5 * rate.sqrt()).max(1.0);
        let enough = rates.iter().zip(&packets).map(full).fold(1.0, f64::max);
        Self { slot: has(false), packets, enough }
    }

    /// The chance to follow a path whose observed slot has packets of these `classes`.
    pub fn survival(&self, classes: &[usize]) -> f64 {
        let worth = classes.iter().map(|class| self.packets[*class]).sum::<f64>();
        ((self.slot + worth * worth).sqrt() / self.enough).min(1.0)
    }
}
