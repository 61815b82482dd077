//! A solved buffer, and what it holds.

use super::super::limits::{self, LOOP_COST, Refusal};
use super::super::poly;
use super::super::wiener_hopf::{Factors, Walk};
use super::elimination::Top;
use super::stationary::{StationaryLaw, steady_state};
use super::{BufferChain, Levels};
use crate::math::MatrixPoly;
use crate::math::pmf::Pmf;
use crate::math::vector::{add_scaled, dot};
use crate::progress::Monitor;

pub struct SteadyState {
    pub chain: BufferChain,
    pub(super) occupancy: StationaryLaw,
    pub(super) negligible: f64,
    pub(super) monitor: Monitor,
}

impl SteadyState {
    /// `phases` is the law of the sources' phase.
    pub fn of(
        chain: BufferChain,
        phases: &[f64],
        negligible: f64,
        monitor: &Monitor,
    ) -> Result<Self, Refusal> {
        let (count, regular) = (chain.servers.count, chain.regular().start);
        let top = match chain.capacity {
            Some(_) => Top::Level(chain.top()),
            None => {
                let (configurations, row) = (chain.servers.saturated(), chain.row(regular));
                Top::Open(Factors::of(&Walk {
                    steps: MatrixPoly::from_wide(
                        row.moves
                            .to_dense(chain.offset(regular + row.rise + 1) - chain.floor(regular)),
                    ),
                    down: count,
                    stationary: configurations
                        .iter()
                        .flat_map(|configuration| {
                            phases.iter().map(move |phase| configuration * phase)
                        })
                        .collect(),
                    negligible,
                    monitor: monitor.part(0.0..0.7),
                })?)
            }
        };
        let occupancy = steady_state(&chain, top, phases, negligible, monitor)?;
        Ok(Self { chain, occupancy, negligible, monitor: monitor.clone() })
    }

    /// Each level that has any weight, with the chances of its states.
    pub(super) fn levels(&self) -> impl DoubleEndedIterator<Item = (usize, &[f64])> + Clone {
        let of = |level| (level, &self.occupancy.chances[self.chain.states(level)]);
        (0..self.occupancy.levels)
            .map(of)
            .filter(|(_, chances)| chances.iter().any(|&p| p > 1e-6 * self.negligible))
    }

    /// The chances of the sources' phases on one level.
    pub(super) fn by_phase(&self, chances: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.chain.arrivals.phases()];
        chances
            .chunks(sum.len())
            .for_each(|configuration| add_scaled(&mut sum, 1.0, configuration));
        sum
    }

    /// The weights of the system content, when each slot is weighted by its phase.
    pub fn content(&self, weights: &[f64]) -> Pmf {
        let mut content = poly::zero();
        for (level, chances) in self.levels() {
            poly::window(&mut content, level as u64, 1)[0] = dot(&self.by_phase(chances), weights);
        }
        content
    }

    /// Whether the queue is ever empty, whatever offsets the sources keep.
    pub fn empties(&self) -> bool {
        let count = self.chain.servers.count;
        self.occupancy.highest_floor <= count && self.levels().any(|(level, _)| level <= count)
    }

    /// The sources do not feel the buffer, so their phases must have kept their own law.
    pub fn check_phases(&self, stationary: &[f64]) -> Result<(), Refusal> {
        let mut pairs = stationary.iter().zip(self.by_phase(&self.occupancy.chances));
        pairs.try_for_each(|(&own, found)| {
            limits::agree("the chance of a phase", own, found, 1e9 * self.negligible)
        })
    }

    /// The mean and the law of the unfinished work, when a packet brings `service`.
    pub fn work(&self, service: &Pmf) -> Result<(f64, Result<Pmf, Refusal>), Refusal> {
        let (chain, floor) = (&self.chain, 1e-3 * self.negligible);
        let count = chain.servers.count;
        let spread = |packets: f64| {
            service.p.len() as f64 + 30.0 * (packets * poly::variance(service)).sqrt()
        };
        let configurations =
            chain.servers.configurations.iter().map(Vec::len).sum::<usize>() as f64;
        let longest = spread(count as f64);
        limits::check_cost(
            LOOP_COST * configurations * longest * longest,
            configurations * longest,
            || format!("the services of {count} servers"),
        )?;
        let residuals = chain.servers.residual_work(floor)?;
        let in_service = |(level, chances): (usize, &[f64])| {
            let mut sum = poly::zero();
            for (law, configuration) in
                residuals[level.min(count)].iter().zip(chances.chunks(chain.arrivals.phases()))
            {
                poly::add(&mut sum, configuration.iter().sum(), law);
            }
            (chain.queued(level), sum)
        };
        let (each, levels) = (poly::moment(service), self.levels().count() as f64);
        let mean = self
            .levels()
            .map(in_service)
            .map(|(queued, law)| queued as f64 * each * poly::total(&law) + poly::moment(&law));
        let widest = spread(self.occupancy.levels as f64);
        let work =
            LOOP_COST * levels.max(widest / longest) * widest * (longest + service.p.len() as f64);
        let law = limits::check_cost(work, self.occupancy.levels as f64 * each, || {
            format!("the services of {levels} packets")
        })
        .and_then(|()| {
            let (mut sum, mut waiting, mut counted) = (poly::zero(), Pmf::constant(0), 0);
            for (queued, law) in self.levels().map(in_service) {
                limits::proceed(&self.monitor)?;
                waiting = poly::product(
                    &waiting,
                    &service.power((queued - counted) as u64, floor),
                    floor,
                );
                counted = queued;
                poly::add_product(&mut sum, &waiting, &law);
            }
            Ok(sum)
        });
        Ok((mean.sum(), law))
    }
}
