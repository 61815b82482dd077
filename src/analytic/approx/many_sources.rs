//! The many-sources asymptotic: Kontovasilis et al., *Performance of telecommunication systems: selected
//! topics*, (24). With phi(theta, t) the cumulant generator of the work of t slots,
//! -ln P(work > b) = inf over t of sup over theta of (b + c t) theta - phi(theta, t).

use super::row_builder::Density;
use super::{Gives, MARKOVIAN, Method, Refusal, RowBuilder, Setting};
use crate::math::Matrix;
use crate::math::power::row_times_power;
use crate::math::search::maximum;
use crate::model::{MarkovSource, Metric};

/// The most entries in the sources' matrices together, whose powers are taken some 100,000 times.
const ENTRIES: usize = 100;

pub(super) const METHOD: Method = Method {
    name: "many_sources",
    side: None,
    metrics: &[Metric::QueueContent, Metric::UnfinishedWork, Metric::WaitingTime],
    gives: Gives::Tails,
    needs_exact: false,
    supports: MARKOVIAN,
    applies: |setting| setting.has_many_sources() && TimeScales::exist(setting),
    write,
};

fn write(setting: &Setting, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let mut scales = TimeScales::new(setting)?;
    // The work that stands for one unit of each metric.
    let units = [
        (Metric::QueueContent, setting.model.constant_service()),
        (
            Metric::UnfinishedWork,
            Some(1).filter(|_| setting.servers == 1 || setting.has_unit_service()),
        ),
        (Metric::WaitingTime, Some(setting.servers).filter(|_| setting.is_fcfs())),
    ];
    let mut known = std::collections::HashMap::new();
    for (metric, unit) in units {
        let Some(unit) = unit else { continue };
        rows.put_tail(metric, None, Density::Sparse, |x| {
            let work = x.saturating_mul(unit);
            *known.entry(work).or_insert_with(|| (-scales.rate(work as f64)).exp())
        });
    }
    Ok(())
}

/// One time scale t, with the tilt last tried there. The supremum is at least `theta` b + `intercept`.
struct TimeScale {
    slots: u64,
    theta: f64,
    intercept: f64,
}

/// The infimum over t is not convex, so it is taken over a grid of time scales 4% apart. The supremum is
/// sought only at those whose lower bound is the least.
pub(super) struct TimeScales<'a> {
    setting: &'a Setting<'a>,
    chains: Vec<(&'a MarkovSource, u64)>,
    grid: Vec<TimeScale>,
}

impl<'a> TimeScales<'a> {
    pub fn exist(setting: &Setting) -> bool {
        let entries = |chains: Vec<(&MarkovSource, u64)>| {
            chains.iter().map(|(chain, _)| chain.states().pow(2)).sum::<usize>()
        };
        setting.chains().is_some_and(|chains| entries(chains) <= ENTRIES)
            && setting.decay().is_some()
    }

    pub fn new(setting: &'a Setting<'a>) -> Result<Self, Refusal> {
        let (chains, decay) =
            setting.chains().zip(setting.decay()).ok_or("the tail is not geometric")?;
        let mut scales = Self { setting, chains, grid: Vec::new() };
        let theta = decay / setting.servers as f64 / 2.0;
        let mut slots = 1;
        // Past the last time scale, every probability underflows.
        while scales.grid.last().is_none_or(|scale| scale.intercept < 750.0) {
            if slots > 1 << 44 {
                return Err("the time scales are too long for floating-point numbers".into());
            }
            scales.grid.push(TimeScale { slots, theta, intercept: scales.intercept(theta, slots) });
            slots += 1 + slots / 25;
        }
        Ok(scales)
    }

    /// c t theta - phi(theta, t).
    fn intercept(&self, theta: f64, slots: u64) -> f64 {
        let drain = theta * self.setting.servers as f64;
        let marks = self.setting.marks(drain);
        let mut intercept = drain * slots as f64;
        for ((chain, copies), (_, classes)) in self.chains.iter().zip(self.setting.model.sources())
        {
            let ln_pgfs: Vec<f64> = chain
                .moves
                .iter()
                .map(|step| step.emission.ln_pgf(&marks[classes.clone()]))
                .collect();
            let top = ln_pgfs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            if !top.is_finite() {
                return f64::NEG_INFINITY;
            }
            let mut q = Matrix::zeros(chain.states(), chain.states());
            for (step, ln_pgf) in chain.moves.iter().zip(ln_pgfs) {
                q[(step.from, step.to)] += (step.probability * (ln_pgf - top).exp()).max(1e-100);
            }
            let (ln_scale, row) = row_times_power(&chain.stationary, &q, slots);
            intercept -=
                *copies as f64 * (top * slots as f64 + ln_scale + row.iter().sum::<f64>().ln());
        }
        intercept
    }

    /// The exponent of P(work > `work`).
    pub fn rate(&mut self, work: f64) -> f64 {
        let mut is_settled = vec![false; self.grid.len()];
        loop {
            let bounds =
                self.grid.iter().map(|scale| scale.theta * work + scale.intercept).enumerate();
            let (index, least) =
                bounds.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, f64::INFINITY));
            if least > 745.0 || std::mem::replace(&mut is_settled[index], true) {
                return least;
            }
            let TimeScale { slots, theta, .. } = self.grid[index];
            let (theta, rate) =
                maximum(theta, 50.0, 1e-3, |theta| theta * work + self.intercept(theta, slots));
            self.grid[index] = TimeScale { slots, theta, intercept: rate - theta * work };
        }
    }
}
