//! The wait and the delay of a tagged packet, as times of passage. Their moments come from linear
//! equations, and their tails from following the packet slot by slot, as far as rows are wanted.

use super::super::law::{Law, Moments};
use super::super::limits::{self, Refusal};
use super::super::route::Problem;
use super::super::row_builder::{About, RowBuilder};
use crate::model::Metric;
use std::cell::RefCell;
use std::rc::Rc;

/// The operations for one class's tail: about a second for a curve, and ten for a threshold or a quantile
/// that was asked for.
pub const CURVE_WORK: f64 = 4e10;
const MOST_WORK: f64 = 4e11;

/// What one more slot tells.
pub struct Slot {
    /// `P(waiting_time > t)` and `P(delay > t)`.
    pub tails: [f64; 2],
    pub work: f64,
}

/// The tails of one class, as far as they are known.
pub struct Survival<'a> {
    next: Box<dyn FnMut() -> Slot + 'a>,
    tails: Vec<[f64; 2]>,
    work: f64,
    /// That of the last slot.
    latest_work: f64,
}

impl<'a> Survival<'a> {
    /// `next` gives the slots from 0 on.
    pub fn new(next: impl FnMut() -> Slot + 'a) -> Rc<RefCell<Self>> {
        let next = Box::new(next);
        Rc::new(RefCell::new(Self { next, tails: Vec::new(), work: 0.0, latest_work: 0.0 }))
    }

    /// `None` if that takes more than `work` in all.
    fn at(&mut self, x: u64, work: f64, problem: &Problem) -> Option<[f64; 2]> {
        while self.tails.len() as u64 <= x {
            if self.tails.last().is_some_and(|[_, delay]| *delay < problem.negligible) {
                return Some([0.0; 2]);
            }
            let ahead = (x - self.tails.len() as u64).min(self.tails.len() as u64) as f64;
            if self.work + ahead * self.latest_work > work
                || self.tails.len() > limits::ENTRIES / 4
                || problem.monitor.is_cancelled()
            {
                return None;
            }
            let slot = (self.next)();
            self.tails.push(slot.tails);
            (self.work, self.latest_work) = (self.work + slot.work, slot.work);
        }
        Some(self.tails[x as usize])
    }
}

/// The wait or the delay of the served packets of one class.
pub struct PassageTime<'a> {
    survival: Rc<RefCell<Survival<'a>>>,
    /// Its place in [`Slot::tails`].
    index: usize,
    pub mean: f64,
    square: f64,
}

impl<'a> PassageTime<'a> {
    /// With the means of the time and of its square.
    pub fn wait(survival: &Rc<RefCell<Survival<'a>>>, [mean, square]: [f64; 2]) -> Self {
        Self { survival: survival.clone(), index: 0, mean, square }
    }

    pub fn delay(survival: &Rc<RefCell<Survival<'a>>>, moments: [f64; 2]) -> Self {
        Self { index: 1, ..Self::wait(survival, moments) }
    }

    /// The tail, as far as it was followed, must not sum to more than the mean. If `has_short_tail`,
    /// no rare and endless wait adds to the mean, and a tail that has died out must sum to all of it.
    pub fn check(&self, has_short_tail: bool, negligible: f64) -> Result<(), Refusal> {
        let survival = self.survival.borrow();
        let sum: f64 = survival.tails.iter().map(|tails| tails[self.index]).sum();
        let has_ended = survival.tails.last().is_some_and(|last| last[self.index] <= 1e-20 * sum);
        let expected = if has_short_tail && has_ended { self.mean } else { self.mean.min(sum) };
        limits::agree("the sum of the tail", expected, sum, 1e6 * negligible)
    }
}

/// The times of one class.
pub struct ClassTimes<'a> {
    pub class: usize,
    /// Its packets served in a slot.
    pub served: f64,
    pub wait: PassageTime<'a>,
    pub delay: PassageTime<'a>,
}

/// The rows of `waiting_time` and `delay`, by class and for all packets. The latter need every class.
pub fn report(classes: &[ClassTimes], problem: &Problem, rows: &mut RowBuilder) {
    for class in rows.classes() {
        let own = || classes.iter().filter(|times| class.is_none_or(|class| class == times.class));
        let served: f64 = own().map(|times| times.served).sum();
        let offered = super::offered(problem.model, class);
        for metric in [Metric::WaitingTime, Metric::Delay] {
            let parts = own().filter(|times| times.served > 0.0).map(|times| {
                let time = if metric == Metric::Delay { &times.delay } else { &times.wait };
                (times.served / served, time)
            });
            let least = problem.model.support(metric, class).min;
            let law = Mixture { parts: parts.collect(), least, problem };
            if rows.wants_of(metric, class) {
                rows.law(About::new(metric, class).given(served / offered), &law);
            }
        }
    }
}

struct Mixture<'a, 'b> {
    parts: Vec<(f64, &'a PassageTime<'b>)>,
    /// The least value that the model allows.
    least: u64,
    problem: &'a Problem<'a>,
}

impl Mixture<'_, '_> {
    fn within(&self, x: u64, work: f64) -> Option<f64> {
        let part = |(share, time): &(f64, &PassageTime)| {
            Some(share * time.survival.borrow_mut().at(x, work, self.problem)?[time.index])
        };
        self.parts.iter().map(part).sum::<Option<f64>>().map(|tail| tail.min(1.0))
    }

    /// Whether `x` is on the way to a threshold or a quantile. The search for a quantile doubles `x`.
    fn is_asked_for(&self, x: u64) -> bool {
        let measure = self.problem.measure;
        let is_before = |tail: f64| measure.quantiles.iter().any(|&level| tail >= level);
        x == 0 || measure.at.iter().any(|&at| at >= x) || self.beyond(x / 2).is_some_and(is_before)
    }
}

impl Law for Mixture<'_, '_> {
    fn beyond(&self, x: u64) -> Option<f64> {
        self.within(x, CURVE_WORK)
            .or_else(|| self.is_asked_for(x).then(|| self.within(x, MOST_WORK))?)
    }

    fn moments(&self) -> Moments {
        if self.within(self.least, CURVE_WORK) == Some(0.0) {
            return Moments { mean: self.least as f64, variance: Some(0.0) };
        }
        let mean = self.parts.iter().map(|(share, time)| share * time.mean).sum();
        Moments::from_raw(mean, self.parts.iter().map(|(share, time)| share * time.square).sum())
    }
}
