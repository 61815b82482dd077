//! One copy of a source as a finite Markov chain.

use super::super::limits::Refusal;
use super::super::phase_type::{PhaseType, table};
use super::super::poly;
use crate::math::pmf::Pmf;
use crate::model::{Distribution, Emission, MarkovSource, OnOff};

#[derive(Clone, Copy)]
pub struct Step {
    pub to: usize,
    pub probability: f64,
    /// An index into the chain's emissions.
    pub emission: usize,
}

#[derive(Clone)]
pub struct SourceChain {
    pub stationary: Vec<f64>,
    pub emissions: Vec<Emission>,
    /// The steps from each state.
    pub steps: Vec<Vec<Step>>,
}

impl SourceChain {
    pub fn markov(chain: &MarkovSource) -> Self {
        let mut steps = vec![Vec::new(); chain.states()];
        let mut emissions: Vec<Emission> = Vec::new();
        // Most sources emit by the state that they enter, so that is the only repeat to look for.
        let mut latest = vec![None; chain.states()];
        for step in &chain.moves {
            let emission = latest[step.to]
                .filter(|&seen: &usize| emissions[seen] == step.emission)
                .unwrap_or_else(|| {
                    emissions.push(step.emission.clone());
                    emissions.len() - 1
                });
            latest[step.to] = Some(emission);
            steps[step.from].push(Step { to: step.to, probability: step.probability, emission });
        }
        Self { stationary: chain.stationary.clone(), emissions, steps }
    }

    /// The phases of an on period, then those of an off period.
    pub fn on_off(source: &OnOff, floor: f64) -> Result<Self, Refusal> {
        let periods = [
            PhaseType::of(&source.on, floor, "an on period")?,
            PhaseType::of(&source.off, floor, "an off period")?,
        ];
        let enter = |period: usize, phase: usize, probability| Step {
            to: period * periods[0].phases() + phase,
            probability,
            emission: period,
        };
        let (mut steps, mut stationary) = (Vec::new(), Vec::new());
        for (own, period) in periods.iter().enumerate() {
            stationary.extend(period.occupancy());
            for (moves, &exit) in period.moves.iter().zip(&period.exit) {
                let within = moves.iter().map(|&(phase, p)| enter(own, phase, p));
                let across =
                    periods[1 - own].starts().map(|(phase, p)| enter(1 - own, phase, exit * p));
                steps.push(within.chain(across.take_while(|_| exit > 0.0)).collect());
            }
        }
        let cycle: f64 = stationary.iter().sum();
        stationary.iter_mut().for_each(|slots| *slots /= cycle);
        let emissions =
            [source.batch.clone(), Distribution::constant(0)].map(Emission::Batch).into();
        Ok(Self { stationary, emissions, steps })
    }

    /// Each state's emission, if that depends on the state entered and on nothing else.
    pub fn emission_by_state(&self) -> Option<Vec<usize>> {
        let mut emissions = vec![None; self.steps.len()];
        let agree = self
            .steps
            .iter()
            .flatten()
            .all(|step| *emissions[step.to].get_or_insert(step.emission) == step.emission);
        agree.then(|| emissions.into_iter().map(|emission| emission.unwrap_or(0)).collect())
    }

    /// For each emission, the law of its weight; `weights` has that of a packet of each class.
    pub fn laws(&self, weights: &[Pmf], floor: f64) -> Result<Vec<Pmf>, Refusal> {
        let law = |emission: &Emission| match emission {
            Emission::Batch(_) if weights[0] == Pmf::constant(0) => Ok(Pmf::constant(0)),
            Emission::Batch(batch) => {
                Ok(poly::compound(&table(batch, floor, "a batch")?, &weights[0], floor))
            }
            Emission::Packets(classes) => Ok(weight_of(classes, weights, floor)),
        };
        self.emissions.iter().map(law).collect()
    }

    /// For each state, the mixture of `laws` over the emissions of the slot that follows it.
    pub fn by_state(&self, laws: &[Pmf]) -> Vec<Pmf> {
        let mixture = |steps: &Vec<Step>| {
            let mut sum = poly::zero();
            steps
                .iter()
                .for_each(|step| poly::add(&mut sum, step.probability, &laws[step.emission]));
            sum
        };
        self.steps.iter().map(mixture).collect()
    }
}

/// The law of the weight of the packets of these classes.
pub fn weight_of(classes: &[usize], weights: &[Pmf], floor: f64) -> Pmf {
    classes.iter().fold(Pmf::constant(0), |sum, &class| poly::product(&sum, &weights[class], floor))
}
