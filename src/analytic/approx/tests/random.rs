//! Small random models of every kind, from light loads to nearly 1.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;

use crate::model::{Buffer, Discipline, Distribution, Model, ModelError, Order, Source};

struct Dice(Pcg64Dxsm);

/// The model with this number. Half of them have independent arrivals and one slot a packet.
pub fn model(number: u64) -> Model {
    let mut dice = Dice(Pcg64Dxsm::seed_from_u64(number));
    // A draw that is overloaded, or otherwise no model, is made again.
    std::iter::repeat_with(|| dice.model(number.is_multiple_of(2))).find_map(Result::ok).unwrap()
}

impl Dice {
    fn below(&mut self, end: u64) -> u64 {
        self.0.random_range(0..end)
    }

    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    fn model(&mut self, is_plain: bool) -> Result<Model, ModelError> {
        let mut buffer = Buffer {
            servers: [1, 1, 2, 3, 4, 7, 16][self.below(if is_plain { 7 } else { 5 }) as usize],
            order: [Order::Ao, Order::Foc][self.below(2) as usize],
            discipline: if self.below(8) == 0 { Discipline::Lcfs } else { Discipline::Fcfs },
            capacity: (self.below(10) == 0).then(|| 1 + self.below(30)),
            ..Buffer::default()
        };
        if !is_plain && self.below(3) == 0 {
            buffer.service = self.duration(2.5)?;
        }
        let load = [1e-4, 0.05, 0.3, 0.6, 0.8, 0.9, 0.99][self.below(7) as usize];
        let classes = 1 + self.below(2);
        let rate = load * buffer.servers as f64 / buffer.service.mean() / classes as f64;
        let sources = (0..classes).map(|_| self.source(rate, is_plain));
        Model::new(buffer, sources.collect::<Result<_, _>>()?)
    }

    /// One with about `rate` packets a slot.
    fn source(&mut self, rate: f64, is_plain: bool) -> Result<Source, ModelError> {
        let count =
            if is_plain { [1, 1, 2, 12][self.below(4) as usize] } else { 1 + self.below(3) };
        let rate = rate / count as f64;
        let source = match if is_plain { 0 } else { self.below(6) } {
            0 => Source::iid(self.batch(rate)?),
            1 => {
                let burst = self.between(1.1, 20.0);
                Source::ibp(rate, burst, burst)?
            }
            2 => {
                let (a, b) = (self.between(0.01, 1.0), self.between(0.01, 1.0));
                let batches = [self.batch(rate * (a + b) / b)?, Distribution::constant(0)];
                Source::modulated(&[vec![1.0 - a, a], vec![b, 1.0 - b]], &batches)?
            }
            3 => {
                // A ring, which is periodic if it never rests.
                let rest = [0.0, 0.3, 0.9][self.below(3) as usize];
                let row =
                    |i: usize| (0..3).map(|j| [rest, 1.0 - rest, 0.0][(j + 3 - i) % 3]).collect();
                let batches =
                    [self.batch(2.0 * rate)?, self.batch(rate)?, Distribution::constant(0)];
                Source::modulated(&[row(0), row(1), row(2)], &batches)?
            }
            4 => {
                let on = self.duration(2.0)?;
                let size = rate.floor() + 1.0;
                let off = Distribution::geometric(on.mean() * (size / rate - 1.0) - 1.0)?;
                Source::onoff(on, off.shifted(1)?, Distribution::constant(size as u64))?
            }
            _ => Source::train(Distribution::bernoulli(rate / 2.0)?, Distribution::constant(2))?,
        };
        source.count(count)
    }

    fn batch(&mut self, mean: f64) -> Result<Distribution, ModelError> {
        match self.below(7) {
            0 => Distribution::poisson(mean),
            1 => Distribution::geometric(mean),
            2 => Distribution::clumped(mean, self.between(1.5, 6.0)),
            3 => Distribution::negative_binomial(self.between(0.3, 5.0), mean),
            4 => {
                let trials = mean.ceil() as u64 + self.below(4);
                Distribution::binomial(trials, mean / trials as f64)
            }
            // Two values, where the bounds are at their tightest.
            _ => {
                let low = self.below(mean as u64 + 1);
                let high = mean as u64 + 1 + self.below(16);
                let p = (mean - low as f64) / (high - low) as f64;
                Distribution::pmf(&[low, high], &[1.0 - p, p])
            }
        }
    }

    fn duration(&mut self, mean: f64) -> Result<Distribution, ModelError> {
        match self.below(3) {
            0 => Ok(Distribution::constant(mean as u64 + self.below(2))),
            1 => Distribution::geometric(mean - 1.0)?.shifted(1),
            _ => Distribution::uniform(1, 2 * mean as u64),
        }
    }
}
