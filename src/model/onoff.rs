//! On/off sources with general periods.

use super::Distribution;
use crate::math::cumulants::Cumulants;
use crate::math::gcd;
use crate::math::roots::bisect;

/// One copy: on and off periods of at least a slot alternate, and each on slot brings a batch.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct OnOff {
    pub on: Distribution,
    pub off: Distribution,
    pub batch: Distribution,
}

impl OnOff {
    /// The fraction of slots that are on.
    pub fn activity(&self) -> f64 {
        self.on.mean() / (self.on.mean() + self.off.mean())
    }

    /// The greatest common divisor of the lengths of a cycle.
    pub fn period(&self) -> u64 {
        gcd(gcd(self.on.span(), self.off.span()), self.on.min() + self.off.min())
    }

    pub fn time_scale(&self) -> f64 {
        // A memoryless period is one state, which the source has forgotten all on entering.
        let (on, off) = (self.on.time_scale(), self.off.time_scale());
        let periods = match (self.on.is_memoryless(), self.off.is_memoryless()) {
            (true, true) => on.min(off),
            (false, true) => on,
            _ => on.max(off),
        };
        // Nearly fixed cycles lose their offset by diffusion, which is slow.
        let (cycle, variance) =
            (self.on.mean() + self.off.mean(), self.on.variance() + self.off.variance());
        let diffusion = cycle.powi(3) / (2.0 * std::f64::consts::PI.powi(2) * variance);
        if variance > 0.0 && diffusion > cycle { periods.max(diffusion) } else { periods }
    }

    pub fn slot_cumulants(&self, weight: Cumulants) -> Cumulants {
        let activity = self.activity();
        Cumulants::mixture(
            [
                (activity, self.batch.cumulants().compound(weight)),
                (1.0 - activity, Cumulants::default()),
            ]
            .into_iter(),
        )
    }

    /// The growth g(t) of the count of on slots solves K_on(t - g) + K_off(-g) = 0, where K is a
    /// period's cumulant generating function; these are its first three derivatives.
    pub fn long_run_cumulants(&self, weight: Cumulants) -> Cumulants {
        let (on, off) = (self.on.cumulants(), self.off.cumulants());
        let cycle = on.mean + off.mean;
        let (active, idle) = (on.mean / cycle, off.mean / cycle);
        let variance = (on.variance * idle * idle + off.variance * active * active) / cycle;
        let third = (on.third * idle.powi(3) - off.third * active.powi(3)
            + 3.0 * variance * (off.variance * active - on.variance * idle))
            / cycle;
        Cumulants { mean: active, variance, third }
            .compound(self.batch.cumulants().compound(weight))
    }

    /// Per slot, ln E[exp(theta packets)] over a long time.
    pub fn ln_growth(&self, theta: f64) -> f64 {
        let gain = self.batch.ln_pgf(theta);
        if !gain.is_finite() || gain == 0.0 {
            return gain;
        }
        // Over a cycle, exp(gain on - growth (on + off)) has mean 1.
        bisect(gain.min(0.0), gain.max(0.0), |growth| {
            self.on.ln_pgf(gain - growth) + self.off.ln_pgf(-growth) <= 0.0
        })
    }
}
