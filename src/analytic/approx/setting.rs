//! A model with the quantities that several formulas share, and the assumptions that no feature expresses.

use std::cell::OnceCell;

use super::{CLASSICAL, Refusal};
use crate::analytic::exact::{BoundaryPhase, boundary};
use crate::math::pmf::Pmf;
use crate::model::{
    Discipline, Distribution, Emission, Law, MarkovSource, Model, OnOff, Process, limits,
};

/// The most states of a source, or phases of a duration, whose Perron root is sought: a search takes
/// hundreds of eliminations.
const STATES: usize = 64;

pub(super) struct Setting<'a> {
    pub model: &'a Model,
    pub servers: u64,
    decay: OnceCell<Option<f64>>,
    boundary: OnceCell<Result<Vec<BoundaryPhase>, Refusal>>,
}

impl<'a> Setting<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            servers: model.buffer().servers,
            decay: OnceCell::new(),
            boundary: OnceCell::new(),
        }
    }

    /// Whether the waiting time follows Lindley's recursion: one server, or a constant service time.
    pub fn is_lindley(&self) -> bool {
        self.servers == 1 || self.model.constant_service().is_some()
    }

    pub fn has_unit_service(&self) -> bool {
        self.model.constant_service() == Some(1)
    }

    pub fn is_fcfs(&self) -> bool {
        self.model.buffer().discipline == Discipline::Fcfs
    }

    pub fn is_iid(&self) -> bool {
        self.chains().is_some_and(|chains| chains.iter().all(|(chain, _)| chain.states() == 1))
    }

    /// Each source with its copies, if all are aperiodic Markov chains of moderate size.
    pub fn chains(&self) -> Option<Vec<(&'a MarkovSource, u64)>> {
        let sources = self.model.sources().map(|(source, _)| match &source.process {
            Process::Markov(chain) if chain.period == 1 && chain.states() <= STATES => {
                Some((chain, source.count))
            }
            _ => None,
        });
        sources.collect()
    }

    /// Each source with its copies, if all are on/off sources with one packet in each on slot, and the
    /// tail is geometric.
    pub fn onoff_multiplexer(&self) -> Option<Vec<(&'a OnOff, f64)>> {
        let sources = self.model.sources().map(|(source, _)| match &source.process {
            Process::OnOff(onoff) if onoff.batch.as_constant() == Some(1) => {
                Some((onoff, source.count as f64))
            }
            _ => None,
        });
        let sources = sources.collect::<Option<_>>()?;
        self.decay().and(Some(sources))
    }

    /// Whether there are enough independent copies for an asymptotic in their number.
    pub fn has_many_sources(&self) -> bool {
        self.model.sources().map(|(source, _)| source.count).sum::<u64>() >= 8
    }

    /// ln of the dominant pole of the waiting time in a classical buffer, if its tail is geometric.
    pub fn decay(&self) -> Option<f64> {
        *self.decay.get_or_init(|| {
            let applies = CLASSICAL.covers(self.model) && self.is_lindley();
            let rate =
                (applies && self.has_small_matrices()).then(|| self.model.work_decay_rate())??;
            Some(rate * self.servers as f64)
        })
    }

    /// The p(j, l) of (III.16c), from the exact solver.
    pub fn boundary_probabilities(&self) -> Result<&[BoundaryPhase], Refusal> {
        self.boundary.get_or_init(|| boundary(self.model)).as_deref().map_err(Refusal::clone)
    }

    /// For each class, ln of the argument of its pgfs that goes with a pole of the waiting time at
    /// exp(`theta`). With a common service time, that argument is the pole of the contents.
    pub fn marks(&self, theta: f64) -> Vec<f64> {
        let classes = self.model.classes().iter();
        classes.map(|class| class.service.ln_pgf(theta / self.servers as f64)).collect()
    }

    pub fn has_small_matrices(&self) -> bool {
        let sources = self.model.sources().map(|(source, _)| match &source.process {
            Process::Markov(chain) => chain.states(),
            Process::OnOff(onoff) => phases(&onoff.on).max(phases(&onoff.off)),
            Process::Train(train) => train.starts.states().max(phases(&train.length)),
            Process::Trace(_) => 1,
        });
        let services = self.model.classes().iter().map(|class| phases(&class.service));
        sources.chain(services).all(|states| states <= STATES)
    }
}

fn phases(duration: &Distribution) -> usize {
    match &duration.law {
        Law::PhaseType { exit, .. } => exit.len(),
        Law::Mixture(parts) => parts.iter().map(|(_, part)| phases(part)).max().unwrap_or(1),
        _ => 1,
    }
}

/// The law of the number of packets; `None` if it is too spread out.
pub(super) fn batch_table(emission: &Emission) -> Option<Pmf> {
    match emission {
        Emission::Batch(batch) => batch.table(1e-300, limits::TABLE),
        Emission::Packets(packets) => Some(Pmf::constant(packets.len() as u64)),
    }
}

/// The derivative at `x`, which is not 0, of a function that keeps its relative accuracy.
pub(super) fn slope(x: f64, f: impl Fn(f64) -> f64) -> f64 {
    let step = 1e-6 * x;
    (f(x + step) - f(x - step)) / (2.0 * step)
}
