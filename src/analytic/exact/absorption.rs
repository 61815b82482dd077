//! The law of the time until a Markov chain is absorbed, at a cost that grows with its logarithm.

use super::law::{Law, Moments};
use super::limits::{self, Refusal};
use crate::math::laguerre::{Orbit, Recurrence};
use crate::math::vector::total;
use crate::progress::Monitor;
use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

/// About so many steps and linear systems, and so many resolvents, reach the end of a curve.
const TYPICAL: Cost = Cost { pass: 800.0, resolvent: 16.0 };
/// A row's threshold is an `f64`, which holds the integers up to here.
const LAST_TIME: u64 = 1 << 53;

/// In operations.
#[derive(Clone, Copy)]
pub struct Cost {
    /// Of a step or a linear system.
    pub pass: f64,
    pub resolvent: f64,
}

impl Cost {
    /// Of a whole law.
    pub fn typical(self) -> f64 {
        TYPICAL.pass * self.pass + TYPICAL.resolvent * self.resolvent
    }
}

/// The chain's moves are those of `system`. Each value that it observes is a survival function.
pub struct Absorption<S: Recurrence> {
    system: S,
    /// `(I - M)^-1`.
    fundamental: S::Resolvent,
    /// The sums over t of what is observed, and of that times t + 1.
    sums: [Vec<f64>; 2],
    orbit: RefCell<Orbit<S>>,
    /// From the orbit's end on, the logarithm of what is left after a step.
    geometric: OnceCell<f64>,
    negligible: f64,
    cost: Cost,
    most_work: f64,
    monitor: Monitor,
}

impl<S: Recurrence> Absorption<S> {
    /// `start` has the weights of the states at time 0.
    pub fn new(
        system: S,
        start: Vec<f64>,
        negligible: f64,
        (cost, most_work): (Cost, f64),
        monitor: &Monitor,
    ) -> Result<Rc<Self>, Refusal> {
        let fundamental = system.resolvent(0.0);
        limits::proceed(monitor)?;
        let fundamental =
            fundamental.ok_or_else(|| Refusal::too_large("its chain does not fit the memory"))?;
        let visits = system.solve(&fundamental, &start);
        let sums = [system.observe(&visits), system.observe(&system.solve(&fundamental, &visits))];
        let orbit = Orbit::new(&system, start, 1e-2 * negligible, 32).into();
        let (geometric, monitor) = (OnceCell::new(), monitor.clone());
        Ok(Rc::new(Self {
            system,
            fundamental,
            sums,
            orbit,
            geometric,
            negligible,
            cost,
            most_work,
            monitor,
        }))
    }

    /// The law whose survival function is the `index`-th observed value over `weight`.
    pub fn law(self: &Rc<Self>, index: usize, weight: f64) -> AbsorptionTime<S> {
        AbsorptionTime { chain: self.clone(), index, weight }
    }

    fn at(&self, time: u64, index: usize) -> Option<f64> {
        let mut orbit = self.orbit.borrow_mut();
        while orbit.end() <= time {
            if let Some(ln_left) = self.geometric.get() {
                let value = self.system.observe(orbit.state())[index];
                return Some(value * libm::exp((time - orbit.end()) as f64 * ln_left));
            }
            let work = orbit.passes as f64 * self.cost.pass
                + orbit.resolvents as f64 * self.cost.resolvent;
            if work > self.most_work
                || orbit.passes > limits::ENTRIES as u64 / 4
                || self.monitor.is_cancelled()
            {
                return None;
            }
            let before = orbit.end();
            orbit.extend(&self.system, u64::MAX);
            if orbit.end() > before
                && let Some(ln_left) = self.quasi_stationary(orbit.state())
            {
                self.geometric.get_or_init(|| ln_left);
            }
        }
        Some(orbit.at(time)[index])
    }

    /// If `x` is an eigenvector in every entry, the logarithm of its eigenvalue. The test is on
    /// `x (I - M)^-1`, which keeps the digits of an absorption that is too rare to show beside 1.
    fn quasi_stationary(&self, x: &[f64]) -> Option<f64> {
        if x.iter().all(|entry| entry.abs() <= self.negligible) {
            return Some(-f64::MAX.sqrt());
        }
        let visits = self.system.solve(&self.fundamental, x);
        let rate = total(x) / total(&visits);
        let is_close = |(x, visits): (&f64, &f64)| {
            (visits * rate - x).abs() <= 2e-10 * x.abs() + self.negligible
        };
        (rate > 0.0 && rate < 0.5 && x.iter().zip(&visits).all(is_close))
            .then(|| libm::log1p(-rate))
    }
}

pub struct AbsorptionTime<S: Recurrence> {
    chain: Rc<Absorption<S>>,
    index: usize,
    weight: f64,
}

impl<S: Recurrence> Law for AbsorptionTime<S> {
    fn beyond(&self, x: u64) -> Option<f64> {
        (x < LAST_TIME).then_some(())?;
        Some((self.chain.at(x, self.index)? / self.weight).clamp(0.0, 1.0))
    }

    fn moments(&self) -> Moments {
        let [plain, weighted] =
            self.chain.sums.each_ref().map(|sums| sums[self.index] / self.weight);
        Moments::from_raw(plain, 2.0 * weighted - plain)
    }
}
