//! A modulated source, reduced to the first two moments of each state's batch.

use crate::math::Matrix;
use crate::math::vector::dot;
use crate::model::{Model, Process};

pub(super) struct Moments {
    pub transitions: Matrix,
    pub stationary: Vec<f64>,
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
}

impl Moments {
    /// Of a model that was read from a fitted scenario.
    pub(super) fn of(fitted: &Model) -> Self {
        let Some(Process::Markov(chain)) = fitted.sources().map(|source| &source.0.process).next()
        else {
            unreachable!("a fitted source is a Markov chain")
        };
        let batches = chain.batch_by_state().expect("a fitted source has a batch for each state");
        Self {
            transitions: chain.transitions.clone(),
            stationary: chain.stationary.clone(),
            means: batches.iter().map(|batch| batch.mean()).collect(),
            variances: batches.iter().map(|batch| batch.variance()).collect(),
        }
    }

    pub(super) fn rate(&self) -> f64 {
        dot(&self.stationary, &self.means)
    }

    /// Of the packets in one slot.
    pub(super) fn variance(&self) -> f64 {
        let rate = self.rate();
        let between = self.stationary.iter().zip(&self.means).map(|(p, m)| p * (m - rate).powi(2));
        dot(&self.stationary, &self.variances) + between.sum::<f64>()
    }

    /// The variance of the packets in 1, 2, 4, ... slots.
    ///
    /// With d the states' rates less their mean and Q the transition matrix less its limit, slots k apart
    /// have the covariance (π d)' Q^k d. So two neighbouring blocks of m slots have (π d)' S Q S d, where S
    /// is the sum of the first m powers of Q.
    pub(super) fn block_variances(&self) -> impl Iterator<Item = f64> + use<> {
        let (states, law, rate) = (self.means.len(), &self.stationary, self.rate());
        let d: Vec<f64> = self.means.iter().map(|mean| mean - rate).collect();
        let weighted: Vec<f64> = law.iter().zip(&d).map(|(p, d)| p * d).collect();
        let q = Matrix::from_fn(states, states, |i, j| self.transitions[(i, j)] - law[j]);
        // Each step holds the variance, (π d)' S Q, S d and Q^m.
        let first = (self.variance(), q.view().left_multiply(&weighted), d, q);
        let doubled = |(variance, left, right, power): &(f64, Vec<f64>, Vec<f64>, Matrix)| {
            let plus = |a: &[f64], b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
            Some((
                (2.0 * (variance + dot(left, right))).max(0.0),
                plus(left, power.view().left_multiply(left)),
                plus(right, power.view().apply(right)),
                power.times(power),
            ))
        };
        std::iter::successors(Some(first), doubled).map(|(variance, ..)| variance)
    }
}
