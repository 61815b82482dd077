//! Train arrivals: each train brings one packet a slot, from the slot in which it starts.

use super::{Distribution, MarkovSource};
use crate::math::cumulants::Cumulants;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Train {
    /// A source whose "packets" are the trains that start; it has one state without an environment.
    pub starts: MarkovSource,
    /// At least 1.
    pub length: Distribution,
}

impl Train {
    /// The mean number of trains that start in a slot.
    pub fn rate(&self) -> f64 {
        self.starts.slot_cumulants(&[Cumulants::constant(1.0)]).mean
    }

    /// The mean and variance of the trains under way in a slot; the third cumulant is NaN.
    pub fn slot_cumulants(&self, weight: Cumulants) -> Cumulants {
        let one = [Cumulants::constant(1.0)];
        let starts = self.starts.slot_cumulants(&one);
        let mean = starts.mean * self.length.mean();
        let rate_to = |step: &super::Move| step.emission.cumulants(&one).mean - starts.mean;
        let rates: Vec<f64> = self.starts.moves.iter().map(rate_to).collect();
        // Thinning the starts of `age` slots ago by P(length > age) gives the trains still under way.
        // `later[i]` is the expected excess that the slots after one in state i contribute.
        let horizon =
            (200.0 * self.length.time_scale()).min(4e7 / (10 + rates.len()) as f64) as usize;
        let mut later = vec![0.0; self.starts.states()];
        let mut variance = mean;
        for survival in self.length.ccdf(horizon) {
            let mut next = vec![0.0; later.len()];
            variance += survival * survival * (starts.variance - starts.mean);
            for (step, rate) in self.starts.moves.iter().zip(&rates) {
                variance += 2.0
                    * survival
                    * self.starts.stationary[step.from]
                    * step.probability
                    * rate
                    * later[step.to];
                next[step.from] += step.probability * (survival * rate + later[step.to]);
            }
            later = next;
        }
        Cumulants { mean, variance, third: f64::NAN }.compound(weight)
    }
}
