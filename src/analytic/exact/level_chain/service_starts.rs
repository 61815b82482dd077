//! The contents of one server with any service time, from the chain at the slots in which it is idle
//! or starts a packet (Steyaert, *Analysis of Generic Discrete-Time Buffer Models with Irregular Packet
//! Arrival Patterns*, chapter IV). A service brings `T(A(z))`, where `T` is the pgf of its length.

use super::super::limits::{self, Refusal};
use super::super::poly;
use super::super::traffic::Traffic;
use super::super::wiener_hopf::{Factors, Readout, Walk};
use super::elimination::Top;
use super::stationary::{StationaryLaw, steady_state};
use super::{Levels, Row};
use crate::math::pmf::Pmf;
use crate::math::vector::dot;
use crate::math::{ColumnSparse, Matrix, MatrixPoly};
use std::borrow::Cow;
use std::ops::Range;

pub struct ServiceStarts<'a> {
    traffic: &'a Traffic,
    arrivals: MatrixPoly,
    /// The chance that a service is longer than 0, 1, ... slots.
    survival: Pmf,
    occupancy: StationaryLaw,
}

/// The level is the system content.
struct Epochs {
    idle: Row,
    serving: Row,
}

impl<'a> ServiceStarts<'a> {
    /// Refuses a chain that is too large for services of up to `longest` slots, or gives its operations.
    pub fn estimate_cost(phases: f64, terms: f64, longest: f64, rate: f64) -> Result<f64, Refusal> {
        let during = 2.0 * terms + rate * longest;
        let work = longest * during * terms * phases * phases * (phases + 8.0)
            + Walk::work(phases, during, 1.0, phases);
        limits::check_cost(work, during * phases * phases, || {
            format!("{} and services of up to {longest} slots", limits::many(phases, "phase"))
        })?;
        Ok(work)
    }

    pub fn solve(traffic: &'a Traffic, service: &Pmf) -> Result<Self, Refusal> {
        let arrivals = traffic.steps(&traffic.counting(|_| true))?;
        let (phases, floor) = (arrivals.phases(), 1e-3 * traffic.negligible);
        let survival = poly::beyond(service);
        let (mut during, mut power) =
            (MatrixPoly::zeros(phases, 2), MatrixPoly::from_wide(Matrix::identity(phases)));
        for (slots, reached) in (1u64..).zip(&survival.p) {
            limits::proceed(&traffic.monitor)?;
            power = power.times(&arrivals).trimmed(&traffic.stationary, floor / reached);
            if let Some(at) = slots.checked_sub(service.first) {
                during.add_scaled(service.p[at as usize], &power);
            }
        }
        let mut steps = MatrixPoly::zeros(phases, 2);
        steps.add_scaled(1.0, &during.trimmed(&traffic.stationary, floor));
        let epochs = Epochs {
            idle: Row {
                rise: arrivals.terms() - 1,
                moves: ColumnSparse::of(arrivals.wide().view()),
            },
            serving: Row { rise: steps.terms() - 2, moves: ColumnSparse::of(steps.wide().view()) },
        };
        let walk = traffic.walk(steps, 1);
        let occupancy = steady_state(
            &epochs,
            Top::Open(Factors::of(&walk)?),
            &traffic.stationary,
            traffic.negligible,
            &traffic.monitor,
        )?;
        Ok(Self { traffic, arrivals, survival, occupancy })
    }

    /// The weights of the system content over all slots, each weighted by its phase.
    pub fn content(&self, weights: &[f64]) -> Pmf {
        let Traffic { stationary, negligible, .. } = self.traffic;
        let now = Readout::weighing(weights);
        // What has arrived since the start, over the slots of one service, by Horner's rule.
        let mut since = Readout::weighing(&vec![0.0; weights.len()]);
        for &survival in
            self.survival.p.iter().rev().take_while(|_| !self.traffic.monitor.is_cancelled())
        {
            since = since.preceded_by(&self.arrivals, stationary, 1e-6 * negligible);
            since.add(survival, 0, &now);
        }
        let mut p = vec![0.0; self.occupancy.levels + since.0.rows()];
        let mut levels = self.occupancy.chances.chunks(weights.len()).enumerate();
        p[0] = levels.next().map_or(0.0, |(_, idle)| dot(idle, weights));
        for (level, chances) in levels {
            (0..since.0.rows()).for_each(|more| p[level + more] += dot(chances, since.0.row(more)));
        }
        Pmf { first: 0, p }
    }
}

impl Levels for Epochs {
    fn offset(&self, level: usize) -> usize {
        level * self.idle.moves.entries.rows()
    }

    fn down(&self) -> usize {
        1
    }

    fn up(&self) -> usize {
        self.idle.rise.max(self.serving.rise)
    }

    fn row(&self, level: usize) -> Cow<'_, Row> {
        Cow::Borrowed(if level == 0 { &self.idle } else { &self.serving })
    }

    fn regular(&self) -> Range<usize> {
        1..usize::MAX
    }
}
