//! How rare a threshold is, roughly, as the score of splitting sees it.

use super::buffer::Dynamics;
use super::redraw::Ladder;
use crate::math::roots::bisect;
use crate::model::{Metric, Model};

/// How the score grows with each metric.
pub(super) struct Slopes {
    servers: f64,
    eta: f64,
    /// The mean and variance of a waiting packet's score, over the tilted mix of classes.
    packet: (f64, f64),
    /// About the score of the packets in service.
    pub reserve: f64,
    /// The rate at which the tail of the waiting time falls.
    wait: f64,
    /// The same for the delay: that of the wait, or of a slower service time.
    delay: f64,
    longest_service: f64,
    /// Where the capacity leaves long services as the only way to much work.
    pub ladder: Option<Ladder>,
}

impl Slopes {
    /// `wait` is given under LCFS.
    pub fn new(
        model: &Model,
        dynamics: &Dynamics,
        wait: Option<f64>,
        ladder: Option<Ladder>,
    ) -> Self {
        let (servers, eta) = (dynamics.servers as f64, dynamics.eta);
        let mix = model
            .classes()
            .iter()
            .zip(&dynamics.theta)
            .map(|(class, theta)| (class.rate * libm::exp(*theta), *theta));
        let moment =
            |power| mix.clone().map(|(rate, theta)| rate * libm::pow(theta, power)).sum::<f64>();
        let mean = moment(1.0) / moment(0.0);
        let services = model.classes().iter().map(|class| &class.service);
        let wait = wait.unwrap_or(servers * eta);
        let diverges = |eta| services.clone().any(|law| !law.ln_pgf(eta).is_finite());
        Self {
            ladder,
            servers,
            eta,
            packet: (mean, (moment(2.0) / moment(0.0) - mean * mean).max(0.0)),
            reserve: servers * mean,
            wait,
            delay: bisect(eta.min(wait), wait, diverges),
            longest_service: services.clone().map(|law| law.time_scale()).fold(0.0, f64::max),
        }
    }

    /// Minus the logarithm of a rough probability that a metric exceeds `x`.
    pub fn depth(&self, metric: Metric, x: u64) -> f64 {
        let x = x as f64;
        let depth = match metric {
            Metric::SystemContent => self.packet.0 * (x - self.servers),
            Metric::UnfinishedWork => self.eta * x - self.reserve,
            Metric::WaitingTime => self.wait * x,
            Metric::Delay => self.delay * (x - self.longest_service),
            _ => self.packet.0 * x,
        };
        let when_full = |ladder: &Ladder| match metric {
            Metric::UnfinishedWork => ladder.depth(x) - self.reserve,
            Metric::WaitingTime => ladder.depth(self.servers * x),
            Metric::Delay => ladder
                .depth(self.servers * (x - self.longest_service))
                .min(ladder.depth_of_service(x)),
            _ => 0.0,
        };
        depth.max(self.ladder.as_ref().map_or(0.0, when_full)).max(0.0)
    }

    /// What a count of packets adds to the spread, where the score weighs their classes unequally.
    pub fn class_spread(&self, metric: Metric, x: u64) -> f64 {
        let counts =
            matches!(metric, Metric::SystemContent | Metric::QueueContent | Metric::LossRatio);
        if counts { self.packet.1 * x as f64 } else { 0.0 }
    }
}
