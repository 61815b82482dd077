//! Sources, trains and services as sparse Markov chains whose moves emit packets.

use std::ops::Range;

use super::Refusal;
use super::phases::Phases;
use crate::math::markov::stationary;
use crate::math::perron::perron;
use crate::math::{Matrix, ln_sum_exp};
use crate::model::{Distribution, Emission, MarkovSource, Model, OnOff, Order, Process, Source};

/// Phases of an on or off period: the source's Perron vector comes from a dense matrix.
const PERIOD_PHASES: usize = 1000;
/// Phases of a train or a service.
const LIFETIME_PHASES: usize = 200_000;
/// Copies of a marked source that are followed one by one.
const ORDERED_COPIES: u64 = 256;

/// In a [lifetime](EmittingChain::lifetime): the state before its first slot, and after its last.
pub(super) const NEW: u32 = 0;
pub(super) const GONE: u32 = 1;

#[derive(Debug, Clone, Copy)]
pub(super) struct Link {
    pub from: usize,
    pub to: usize,
    pub probability: f64,
    /// An index into the chain's emissions.
    pub emission: usize,
}

#[derive(Debug, Clone)]
pub(super) struct EmittingChain {
    pub states: usize,
    /// Ordered by `from`.
    pub links: Vec<Link>,
    pub emissions: Vec<Emission>,
    /// Empty for a lifetime.
    pub stationary: Vec<f64>,
    /// See [`Phases::cut`].
    pub cut: f64,
    /// Whether its state counts many independent things, such as the trains under way.
    pub is_aggregate: bool,
}

/// The Perron vector of a tilted chain.
pub(super) struct PerronTilt {
    pub ln_h: Vec<f64>,
    /// ln(l h / l 1), with l the left vector: the h of a copy that stands for all states, as a queue
    /// at a high level finds them.
    pub ln_reference: f64,
    /// ln of the factor by which one copy's final state inflates the second moment of a weight.
    pub spread: f64,
}

impl EmittingChain {
    pub fn markov(source: &MarkovSource) -> Self {
        let mut emissions: Vec<Emission> = Vec::new();
        let mut links = Vec::new();
        for step in &source.moves {
            let known = emissions.iter().take(512).position(|known| *known == step.emission);
            let emission = known.unwrap_or_else(|| {
                emissions.push(step.emission.clone());
                emissions.len() - 1
            });
            links.push(Link {
                from: step.from,
                to: step.to,
                probability: step.probability,
                emission,
            });
        }
        let stationary = source.stationary.clone();
        Self {
            states: source.states(),
            links,
            emissions,
            stationary,
            cut: 0.0,
            is_aggregate: false,
        }
    }

    /// The state is the phase of the coming slot: those of the on period, then of the off period.
    fn on_off(source: &OnOff) -> Result<Self, Refusal> {
        let periods =
            [Phases::new(&source.on, PERIOD_PHASES)?, Phases::new(&source.off, PERIOD_PHASES)?];
        let offsets = [0, periods[0].rows.len()];
        let mut links = Vec::new();
        for (own, other) in [(0, 1), (1, 0)] {
            for (from, row) in (offsets[own]..).zip(&periods[own].rows) {
                let stays = row.next.iter().map(|&(to, p)| (offsets[own] + to, p));
                let first = &periods[other].first;
                let leaves = first.iter().map(|&(to, p)| (offsets[other] + to, row.exit * p));
                let link = |(to, probability)| Link { from, to, probability, emission: own };
                links.extend(stays.chain(leaves).filter(|entry| entry.1 > 0.0).map(link));
            }
        }
        let mut chain = Self {
            states: offsets[1] + periods[1].rows.len(),
            links,
            emissions: [source.batch.clone(), Distribution::constant(0)]
                .map(Emission::Batch)
                .into(),
            stationary: Vec::new(),
            cut: periods[0].cut.max(periods[1].cut),
            is_aggregate: false,
        };
        chain.stationary = stationary(&chain.matrix(&[0.0]).0);
        if !chain.stationary.iter().all(|p| *p > 0.0) {
            return Err("a phase of an on/off source has a probability below 1e-300".into());
        }
        Ok(chain)
    }

    /// Emits one packet a slot for `duration` slots, on its way from [`NEW`] to [`GONE`].
    pub fn lifetime(duration: &Distribution) -> Result<Self, Refusal> {
        let phases = Phases::new(duration, LIFETIME_PHASES)?;
        let mut links = Vec::new();
        let mut leave = |from: usize, phase: usize, share: f64| {
            let row = &phases.rows[phase];
            let next =
                row.next.iter().map(|&(to, p)| (to + 2, p)).chain([(GONE as usize, row.exit)]);
            let link = |(to, p)| Link { from, to, probability: share * p, emission: 0 };
            links.extend(next.map(link).filter(|link| link.probability > 0.0));
        };
        phases.first.iter().for_each(|&(phase, p)| leave(NEW as usize, phase, p));
        (0..phases.rows.len()).for_each(|phase| leave(phase + 2, phase, 1.0));
        links.push(Link { from: GONE as usize, to: GONE as usize, probability: 1.0, emission: 1 });
        links.sort_by_key(|link| link.from);
        let emissions =
            [1, 0].map(|packets| Emission::Batch(Distribution::constant(packets))).into();
        Ok(Self {
            states: phases.rows.len() + 2,
            links,
            emissions,
            stationary: Vec::new(),
            cut: phases.cut,
            is_aggregate: false,
        })
    }

    /// The same stationary process with time running backwards.
    pub fn reversed(mut self) -> Self {
        for link in &mut self.links {
            link.probability *= self.stationary[link.from] / self.stationary[link.to];
            (link.from, link.to) = (link.to, link.from);
        }
        self.links.sort_by_key(|link| link.from);
        // Where the state that is left decides the emission, the state that is entered may do so
        // instead. A weight then holds no move after the last packet, which could be a costly one.
        let of_row = |row: &[Link]| {
            Some(row[0].emission).filter(|own| row.iter().all(|link| link.emission == *own))
        };
        if let Some(emissions) = self.rows().map(of_row).collect::<Option<Vec<_>>>() {
            self.links.iter_mut().for_each(|link| link.emission = emissions[link.to]);
        }
        self
    }

    /// The links from each state in turn.
    pub fn rows(&self) -> impl DoubleEndedIterator<Item = &[Link]> {
        self.links.chunk_by(|a, b| a.from == b.from)
    }

    /// Each link's probability times the pgf of its emission at exp(`theta`), and the logarithm of
    /// a factor that was taken out of them all. The factor is infinite where a pgf diverges.
    pub fn entries(&self, theta: &[f64]) -> (Vec<f64>, f64) {
        let ln_pgfs: Vec<f64> =
            self.emissions.iter().map(|emission| emission.ln_pgf(theta)).collect();
        let top = ln_pgfs.iter().copied().fold(0.0, f64::max);
        let pgfs: Vec<f64> = ln_pgfs.iter().map(|ln_pgf| libm::exp(ln_pgf - top)).collect();
        // The floor keeps the chain irreducible.
        let entry = |link: &Link| (link.probability * pgfs[link.emission]).max(1e-300);
        (self.links.iter().map(entry).collect(), top)
    }

    /// [`entries`](Self::entries) as a matrix.
    pub fn matrix(&self, theta: &[f64]) -> (Matrix, f64) {
        let (entries, ln_factor) = self.entries(theta);
        let mut matrix = Matrix::zeros(self.states, self.states);
        self.links
            .iter()
            .zip(entries)
            .for_each(|(link, entry)| matrix[(link.from, link.to)] += entry);
        (matrix, ln_factor)
    }

    /// Per slot, ln E[exp(`theta` packets in a long time)].
    pub fn ln_growth(&self, theta: &[f64]) -> f64 {
        let (matrix, ln_factor) = self.matrix(theta);
        if ln_factor.is_finite() { ln_factor + libm::log(perron(&matrix).root) } else { ln_factor }
    }

    pub fn perron_tilt(&self, theta: &[f64]) -> PerronTilt {
        let (matrix, _) = self.matrix(theta);
        let (right, left) = (perron(&matrix).vector, perron(&matrix.transposed()).vector);
        let ln_h: Vec<f64> = right.into_iter().map(libm::log).collect();
        let ln_moment = |power: f64| {
            ln_sum_exp(left.iter().zip(&ln_h).map(|(left, ln_h)| libm::log(*left) + power * ln_h))
        };
        // One source's uneven vector does bounded harm: overflow ends in its busy states.
        let most = if self.is_aggregate { f64::INFINITY } else { 1.5 };
        let ln_reference = ln_moment(1.0) - ln_moment(0.0);
        let spread = (ln_reference + ln_moment(-1.0) - ln_moment(0.0)).clamp(0.0, most);
        PerronTilt { ln_h, ln_reference, spread }
    }

    /// For each state of a lifetime, ln E[exp(`theta` slots to come)], by Gauss-Seidel sweeps. One
    /// is enough unless phases form a cycle, and an inexact answer costs only efficiency.
    pub fn ln_remaining(&self, theta: f64) -> Vec<f64> {
        let mut ln_h = vec![0.0; self.states];
        for _ in 0..=100_000 / self.links.len() {
            let mut change = 0.0f64;
            for row in self.rows().rev().filter(|row| row[0].from != GONE as usize) {
                let from = row[0].from;
                let stay: f64 =
                    row.iter().filter(|link| link.to == from).map(|link| link.probability).sum();
                let others = row.iter().filter(|link| link.to != from);
                let leave =
                    ln_sum_exp(others.map(|link| libm::log(link.probability) + ln_h[link.to]));
                let value = leave + theta
                    - libm::log1p(-libm::exp(libm::log(stay) + theta).min(1.0 - 1e-12));
                change = change.max(value - ln_h[from]);
                ln_h[from] = value;
            }
            if change < 1e-9 {
                break;
            }
        }
        ln_h
    }
}

/// Independent copies of one chain.
#[derive(Debug, Clone)]
pub(super) struct Cohort {
    pub chain: EmittingChain,
    pub copies: u32,
    pub classes: Range<usize>,
    /// Set where the chain emits trains of this length, not packets.
    pub train_length: Option<Distribution>,
    pub time_scale: f64,
}

impl Cohort {
    /// All the copies of `source`.
    pub fn of(source: &Source, classes: Range<usize>) -> Result<Self, Refusal> {
        let (chain, train_length) = match &source.process {
            Process::Markov(markov) => (EmittingChain::markov(markov), None),
            Process::OnOff(on_off) => (EmittingChain::on_off(on_off)?, None),
            Process::Train(train) => {
                (EmittingChain::markov(&train.starts), Some(train.length.clone()))
            }
            Process::Trace(_) => return Err("a trace is not a Markov chain".into()),
        };
        let (copies, time_scale) = (source.count as u32, source.time_scale());
        Ok(Self { chain, copies, classes, train_length, time_scale })
    }
}

/// The model's sources, in the order in which their packets join the queue under `foc`.
pub(super) fn cohorts(model: &Model) -> Result<Vec<Cohort>, Refusal> {
    let mut cohorts = Vec::new();
    for (source, classes) in model.sources() {
        // Counting the copies in each state would lose the order of their packets.
        let is_ordered = classes.len() > 1 && model.buffer().order == Order::Foc;
        if is_ordered && source.count > ORDERED_COPIES {
            return Err(format!(
                "under `foc` a marked source can have {ORDERED_COPIES} copies at most"
            ));
        }
        let (repeats, copies) =
            if is_ordered { (source.count, 1) } else { (1, source.count as u32) };
        let cohort = Cohort { copies, ..Cohort::of(source, classes)? };
        cohorts.extend(std::iter::repeat_n(cohort, repeats as usize));
    }
    Ok(cohorts)
}
