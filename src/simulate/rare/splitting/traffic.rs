//! Cohorts that run forwards, either as they are or under a tilt.

use serde::{Deserialize, Serialize};

use crate::simulate::rare::Refusal;
use crate::simulate::rare::chain::{Cohort, EmittingChain, GONE, NEW};
use crate::simulate::rare::draw::{Multinomial, Rng};
use crate::simulate::rare::joint::JointChain;
use crate::simulate::rare::kernel::{Kernel, Occupancy, Tilted};

/// The most phases for which a cohort is tabulated.
const PHASES: usize = 64;

/// A chain's kernel with the tilts of its classes.
struct TiltedChain {
    kernel: Kernel,
    first_class: usize,
    theta: Vec<f64>,
}

impl TiltedChain {
    fn new(
        chain: &EmittingChain,
        first_class: usize,
        theta: &[f64],
        ln_h: Vec<f64>,
    ) -> Result<Self, Refusal> {
        let kernel = Kernel::new(Tilted::new([(chain, first_class, theta)])?, ln_h);
        Ok(Self { kernel, first_class, theta: theta.to_vec() })
    }

    #[inline]
    fn score(&self, copies: &Occupancy) -> f64 {
        copies.total(|state| self.kernel.ln_h[state])
    }

    /// Moves the copies by `law`, and returns ln of the likelihood ratio of `tilt` over no tilt.
    #[inline]
    fn step(
        law: &Self,
        tilt: Option<&Self>,
        (copies, movers): (&mut Occupancy, &mut Vec<(u32, u32)>),
        rng: &mut Rng,
        mut emit: impl FnMut(usize, u64),
    ) -> f64 {
        let Some(Self { kernel, first_class, theta }) = tilt else {
            law.kernel.step(copies, movers, rng, emit);
            return 0.0;
        };
        let mut ln_ratio = -copies.total(|state| kernel.ln_h[state] + kernel.ln_growth[state]);
        law.kernel.step(copies, movers, rng, |class, count| {
            ln_ratio += theta[class - first_class] * count as i64 as f64;
            emit(class, count);
        });
        ln_ratio + copies.total(|state| kernel.ln_h[state])
    }
}

/// A cohort's copies, by their phase if it is tabulated, and the trains that it has under way.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct FeedState {
    phase: usize,
    copies: Occupancy,
    under_way: Occupancy,
}

impl Clone for FeedState {
    fn clone(&self) -> Self {
        Self { phase: self.phase, copies: self.copies.clone(), under_way: self.under_way.clone() }
    }

    #[inline]
    fn clone_from(&mut self, other: &Self) {
        self.phase = other.phase;
        self.copies.clone_from(&other.copies);
        self.under_way.clone_from(&other.under_way);
    }
}

/// The law of a cohort under one tilt.
pub(super) struct FeedTilt {
    source: TiltedChain,
    trains: Option<TiltedChain>,
    /// If the cohort is tabulated, the sums of ln h and of ln growth for each phase, and the table
    /// unless this tilt makes it too large.
    by_phase: Vec<(f64, f64)>,
    table: Option<JointChain>,
    /// The sum of ln h that stands for all states, as a long queue finds them.
    reference: f64,
    /// See [`PerronTilt::spread`](crate::simulate::rare::chain::PerronTilt::spread); for all copies.
    pub spread: f64,
}

impl FeedTilt {
    /// `theta` has an entry for each of the cohort's classes.
    fn new(cohort: &Cohort, theta: &[f64]) -> Result<Self, Refusal> {
        let (chain, first_class, mut theta) = (&cohort.chain, cohort.classes.start, theta.to_vec());
        let is_plain = theta.iter().all(|theta| *theta == 0.0);
        let (mut trains, mut reference, mut spread) = (None, 0.0, 0.0);
        let diverges = || Refusal::from("a generating function diverges at the tilt");
        if let Some(length) = &cohort.train_length {
            let (lifetime, per_packet) = (EmittingChain::lifetime(length)?, theta[0]);
            theta[0] = Some(length.ln_pgf(per_packet))
                .filter(|own| own.is_finite())
                .ok_or_else(diverges)?;
            let ln_h = if is_plain {
                vec![0.0; lifetime.states]
            } else {
                lifetime.ln_remaining(per_packet)
            };
            trains = Some(TiltedChain::new(&lifetime, first_class, &[per_packet], ln_h)?);
            if !is_plain {
                // Under the tilt, trains begin at the rate `starts`, and have this mean length.
                let slope = |f: &dyn Fn(f64) -> f64, x: f64| (f(x) - f(0.999 * x)) / (0.001 * x);
                let starts = slope(&|theta| chain.ln_growth(&[theta]), theta[0]);
                let mean = slope(&|theta| length.ln_pgf(theta), per_packet);
                // For Poisson starts this is the sum over ages of the trains under way times 1 - 1/h.
                reference = starts * (mean - libm::expm1(-theta[0]) / libm::expm1(-per_packet));
                let worth = theta[0] * (1.0 - 1.0 / length.mean());
                spread = starts * mean * libm::expm1(-worth).powi(2);
            }
        }
        let mut ln_h = vec![0.0; chain.states];
        if !is_plain {
            chain.entries(&theta).1.is_finite().then_some(()).ok_or_else(diverges)?;
            let vector = chain.perron_tilt(&theta);
            (ln_h, reference, spread) =
                (vector.ln_h, reference + vector.ln_reference, spread + vector.spread);
        }
        let (source, copies) =
            (TiltedChain::new(chain, first_class, &theta, ln_h)?, f64::from(cohort.copies));
        let (reference, spread) = (copies * reference, copies * spread);
        Ok(Self { source, trains, by_phase: Vec::new(), table: None, reference, spread })
    }

    fn tabulate(&self, cohort: &Cohort) -> Option<JointChain> {
        let cohorts = std::slice::from_ref(cohort);
        (cohort.classes.len() == 1)
            .then(|| JointChain::new(&self.source.kernel, cohorts, PHASES))?
    }

    /// ln of how much more the cohort is expected to bring from this state than from the reference.
    #[inline]
    pub fn score(&self, state: &FeedState) -> f64 {
        let trains = self.trains.as_ref().map_or(0.0, |trains| trains.score(&state.under_way));
        let copies = self
            .by_phase
            .get(state.phase)
            .map_or_else(|| self.source.score(&state.copies), |own| own.0);
        copies + trains - self.reference
    }
}

pub(super) struct Feed {
    pub cohort: Cohort,
    plain: FeedTilt,
    /// The probability of the longest periods and trains, which the chains leave out.
    pub cut: f64,
}

impl Feed {
    pub fn new(cohort: Cohort) -> Result<Self, Refusal> {
        let mut plain = FeedTilt::new(&cohort, &vec![0.0; cohort.classes.len()])?;
        plain.table = plain.tabulate(&cohort);
        let trains = cohort.train_length.as_ref().map(EmittingChain::lifetime).transpose()?;
        let cut = trains.map_or(0.0, |trains| trains.cut).max(cohort.chain.cut);
        Ok(Self { cohort, plain, cut })
    }

    /// `theta` has an entry for each of the cohort's classes.
    pub fn tilted(&self, theta: &[f64]) -> Result<FeedTilt, Refusal> {
        let mut tilt = FeedTilt::new(&self.cohort, theta)?;
        if let Some(plain) = &self.plain.table {
            let Kernel { ln_h, ln_growth, .. } = &tilt.source.kernel;
            let sums = |own: &Occupancy| {
                (own.total(|state| ln_h[state]), own.total(|state| ln_growth[state]))
            };
            (tilt.by_phase, tilt.table) =
                (plain.phases.iter().map(sums).collect(), tilt.tabulate(&self.cohort));
        }
        Ok(tilt)
    }

    /// The copies in their stationary law, and no train.
    pub fn start(&self, rng: &mut Rng) -> FeedState {
        let stationary = Multinomial::new(self.cohort.chain.stationary.iter().copied().enumerate());
        let mut copies = Occupancy::default();
        copies.draw([(&stationary, self.cohort.copies)], rng);
        match &self.plain.table {
            Some(table) => FeedState { phase: table.phase(&copies), ..FeedState::default() },
            None => FeedState { copies, ..FeedState::default() },
        }
    }

    /// Runs a slot, under `tilt` if `is_tilted`, and tells `emit` of its packets by class and number.
    /// Either way it returns ln of the likelihood ratio of `tilt` over no tilt.
    #[inline]
    pub fn step(
        &self,
        (tilt, is_tilted): (Option<&FeedTilt>, bool),
        (state, movers): (&mut FeedState, &mut Vec<(u32, u32)>),
        rng: &mut Rng,
        emit: impl FnMut(usize, u64),
    ) -> f64 {
        let law = tilt.filter(|_| is_tilted).unwrap_or(&self.plain);
        let Some(trains) = &law.trains else {
            return self.step_copies(law, tilt, (state, movers), rng, emit);
        };
        let mut starts = 0;
        let mut ln_ratio =
            self.step_copies(law, tilt, (state, movers), rng, |_, count| starts += count as u32);
        let under_way = &mut state.under_way;
        if starts > 0 {
            under_way.add(NEW, starts);
        }
        if !under_way.0.is_empty() {
            let tilt = tilt.and_then(|tilt| tilt.trains.as_ref());
            ln_ratio += TiltedChain::step(trains, tilt, (under_way, movers), rng, emit);
            under_way.remove(GONE);
        }
        ln_ratio
    }

    #[inline(always)]
    fn step_copies(
        &self,
        law: &FeedTilt,
        tilt: Option<&FeedTilt>,
        (state, movers): (&mut FeedState, &mut Vec<(u32, u32)>),
        rng: &mut Rng,
        mut emit: impl FnMut(usize, u64),
    ) -> f64 {
        let Some(plain) = &self.plain.table else {
            let tilt = tilt.map(|tilt| &tilt.source);
            return TiltedChain::step(&law.source, tilt, (&mut state.copies, movers), rng, emit);
        };
        let (from, mut packets) = (state.phase, 0);
        if let Some(table) = &law.table {
            (state.phase, packets) = table.step(from, rng);
        } else {
            let mut copies = plain.phases[from].clone();
            law.source.kernel.step(&mut copies, movers, rng, |_, count| packets += count);
            state.phase = plain.phase(&copies);
        }
        if packets > 0 {
            emit(self.cohort.classes.start, packets);
        }
        tilt.map_or(0.0, |FeedTilt { source, by_phase, .. }| {
            let (ln_h, ln_growth) = by_phase[from];
            source.theta[0] * packets as i64 as f64 + by_phase[state.phase].0 - ln_h - ln_growth
        })
    }
}
