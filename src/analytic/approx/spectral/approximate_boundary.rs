//! Approximate boundary probabilities: Steyaert (II.27), (III.21) and (III.50).
//!
//! "At most j packets are in the system" is replaced by "at most j arrived in the last slot, and none
//! in the M - 1 slots before". With c servers of s slots each, the last slot is the last s slots.

use super::pgf_matrix::{Mode, PgfMatrix};
use super::pole::{Boundary, Residue};
use super::series::ScaledSeries;
use crate::analytic::approx::Refusal;
use crate::analytic::approx::setting::{Setting, batch_table};
use crate::math::Matrix;
use crate::math::search::least_integer;
use crate::model::Emission;

/// Products of series take the square of the servers; this many multiplications take under a second.
const WORK: f64 = 3e8;

/// The choice of M.
#[derive(Clone, Copy)]
pub(in crate::analytic::approx) enum Memory {
    OneSlot,
    /// The least M at which the substitute events are no likelier than the true ones: (III.22).
    Matched,
}

pub(in crate::analytic::approx) struct ApproximateBoundary {
    starts: Vec<LastArrivals>,
    /// ln of the thesis's 1 / C_a, the sum over j < c of the chances of the substitute events.
    pub ln_total: f64,
}

/// For one source, the row vector pi Q(0)^(M - 1) Q(y)^s as series in y.
struct LastArrivals {
    copies: u64,
    ln_scale: f64,
    by_state: Vec<Vec<f64>>,
}

impl LastArrivals {
    /// Times a column vector.
    fn times<const K: usize>(&self, column: impl Fn(usize) -> [f64; K]) -> ScaledSeries<K> {
        let mut terms = vec![[0.0; K]; self.by_state[0].len()];
        for (state, series) in self.by_state.iter().enumerate() {
            let entry = column(state);
            for (sum, p) in terms.iter_mut().zip(series) {
                sum.iter_mut().zip(entry).for_each(|(sum, x)| *sum += p * x);
            }
        }
        ScaledSeries::new(self.ln_scale, terms)
    }
}

impl ApproximateBoundary {
    pub fn new(setting: &Setting, memory: Memory) -> Result<Self, Refusal> {
        let servers = setting.servers as usize;
        let slots = if servers == 1 { 1 } else { setting.model.constant_service().unwrap_or(1) };
        let chains = PgfMatrix::all(setting);
        let products: f64 =
            chains.iter().map(|chain| slots as f64 * chain.source.moves.len() as f64 + 40.0).sum();
        if products * (10.0 + (servers as f64).powi(2)) > WORK {
            return Err(format!("the boundary terms of {servers} servers would take too long"));
        }
        let batches = chains.iter().map(|chain| {
            chain.emissions.iter().map(|emission| head(emission, servers)).collect::<Option<_>>()
        });
        let batches: Vec<Vec<Vec<f64>>> =
            batches.collect::<Option<_>>().ok_or("a batch size is too spread out to tabulate")?;
        let with = |quiet: u64| {
            let starts = chains.iter().zip(&batches);
            Self::of(starts.map(|(chain, batches)| start(chain, batches, quiet, slots)).collect())
        };
        let Memory::Matched = memory else { return Ok(with(0)) };
        let ln_idle = (servers as f64 * (1.0 - setting.model.load())).ln();
        let is_enough = |quiet: u64| with(quiet).ln_total <= ln_idle + 1e-12;
        let high = least_integer(|quiet| Some(is_enough(quiet))).unwrap_or(0);
        // Some sources are never quiet for that long.
        let matched = with(high);
        Ok(if matched.ln_total.is_finite() { matched } else { with(high.saturating_sub(1)) })
    }

    fn of(starts: Vec<LastArrivals>) -> Self {
        let arrivals =
            product(starts.iter().map(|start| start.times(|_| [1.0]).power(start.copies)));
        let total: f64 = cumulative(&arrivals).map(|[p]| p).sum();
        Self { starts, ln_total: arrivals.ln_scale + total.ln() }
    }

    /// ln(Psi(z) / z^(c - 1)) for independent arrivals, at ln z = `mark`: (II.27).
    pub fn ln_psi(&self, mark: f64) -> f64 {
        let all =
            product(self.starts.iter().map(|start| start.times(|_| [1.0]).power(start.copies)));
        let terms: Vec<f64> = cumulative(&all).map(|[p]| p.ln()).collect();
        let terms = terms.iter().rev().enumerate().map(|(below, ln_p)| ln_p - mark * below as f64);
        all.ln_scale + crate::math::ln_sum_exp(terms) - self.ln_total
    }

    /// The first two Taylor coefficients in t of the mean of exp(`level` j t) times the product over
    /// all copies of 1 + a t + b t^2, where `[a, b]` is `vectors[source][state]`.
    pub fn expansion(&self, level: f64, vectors: &[Vec<[f64; 2]>]) -> [f64; 2] {
        let factors = self.starts.iter().zip(vectors).map(|(start, vector)| {
            start.times(|state| [1.0, vector[state][0], vector[state][1]]).power(start.copies)
        });
        let mut sums = [0.0; 3];
        for (j, [p, first, second]) in cumulative(&product(factors)).enumerate() {
            let j = level * j as f64;
            sums[0] += p;
            sums[1] += first + j * p;
            sums[2] += second + j * first + j * j / 2.0 * p;
        }
        [sums[1] / sums[0], sums[2] / sums[0]]
    }
}

impl Boundary for ApproximateBoundary {
    fn psi(&self, modes: &[Vec<(Mode, u32)>], mark: f64) -> Residue {
        let mut ln_choices = 0.0;
        let mut factors = Vec::new();
        for (start, modes) in self.starts.iter().zip(modes) {
            ln_choices += super::pole::ln_multinomial(modes.iter().map(|(_, copies)| *copies));
            factors.extend(modes.iter().map(|(mode, copies)| {
                start.times(|state| [mode.right[state]]).power(u64::from(*copies))
            }));
        }
        let series = product(factors.into_iter());
        let fall = (-mark).exp();
        let (sum, size) = cumulative(&series)
            .fold((0.0, 0.0), |(sum, size), [p]| (sum * fall + p, size * fall + p.abs()));
        let scale = (ln_choices + series.ln_scale - self.ln_total).exp();
        Residue { value: sum * scale, rounding: 1e-10 * size * scale }
    }

    fn cost(&self) -> f64 {
        let factors = self.starts.iter().map(|start| start.by_state.len()).sum::<usize>();
        match self.starts[0].by_state[0].len() {
            1 => 0.0,
            servers => factors as f64 * (1.0 + (servers as f64).powi(2) / 300.0),
        }
    }
}

fn product<const K: usize>(factors: impl Iterator<Item = ScaledSeries<K>>) -> ScaledSeries<K> {
    factors.reduce(|product, factor| product.times(&factor)).expect("a model has a source")
}

fn cumulative<const K: usize>(series: &ScaledSeries<K>) -> impl Iterator<Item = [f64; K]> {
    series.terms.iter().scan([0.0; K], |sum, term| {
        sum.iter_mut().zip(term).for_each(|(sum, x)| *sum += x);
        Some(*sum)
    })
}

/// The chances of 0 to `length - 1` packets.
fn head(emission: &Emission, length: usize) -> Option<Vec<f64>> {
    let table = batch_table(emission)?;
    let mut head = vec![0.0; length];
    for (value, p) in table.iter().take_while(|(value, _)| *value < length as u64) {
        head[value as usize] = p;
    }
    Some(head)
}

/// `quiet` is M - 1.
fn start(chain: &PgfMatrix, batches: &[Vec<f64>], quiet: u64, slots: u64) -> LastArrivals {
    let (states, length) = (chain.states(), batches[0].len());
    let moves = || chain.source.moves.iter().zip(chain.emission_of.iter().map(|&e| &batches[e]));
    let mut silent = Matrix::zeros(states, states);
    moves().for_each(|(step, batch)| silent[(step.from, step.to)] += step.probability * batch[0]);
    let (ln_scale, row) =
        crate::math::power::row_times_power(&chain.source.stationary, &silent, quiet);
    let mut by_state = vec![vec![0.0; length]; states];
    by_state.iter_mut().zip(row).for_each(|(series, p)| series[0] = p);
    for _ in 0..slots {
        let mut next = vec![vec![0.0; length]; states];
        for (step, batch) in moves() {
            for (i, p) in by_state[step.from].iter().enumerate().filter(|(_, p)| **p > 0.0) {
                let weight = p * step.probability;
                next[step.to][i..].iter_mut().zip(batch).for_each(|(sum, p)| *sum += weight * p);
            }
        }
        by_state = next;
    }
    LastArrivals { copies: chain.copies, ln_scale, by_state }
}
