//! Baum and Welch's algorithm: the modulated source of maximum likelihood, and how many states it needs.

use rayon::prelude::*;

use super::likelihood::{Chain, Expectation, FLOOR, Fitted, expectation};
use super::sample::{RUNS, Sample};
use crate::math::roots::bisect;
use crate::math::{Matrix, markov};
use crate::progress::Monitor;

/// Without a number of states from the user, no more than these are tried.
const AUTOMATIC_STATES: usize = 4;
/// The likelihood has local maxima, so the search starts from the bursts that each of these spans of
/// symbols shows.
const SPANS: [usize; 6] = [1, 5, 25, 125, 1000, 8000];

/// Fits `states` states, or as many as the Bayesian information criterion accepts, in order of falling
/// rate. Once `monitor` is cancelled, the result is soon returned and is not a maximum.
pub(super) fn fit(sample: &Sample, rate: f64, states: Option<usize>, monitor: &Monitor) -> Fitted {
    let windows = sample.thinned(8);
    let mut best = Chain {
        moves: vec![vec![1.0]],
        batches: vec![sample.bins.iter().map(|bin| bin.share).collect()],
    }
    .normalised();
    let mut least_cost = cost(&expectation(&best, &windows), &windows);
    for size in states.map_or(2..=AUTOMATIC_STATES, |states| states.max(2)..=states) {
        let chain = search(sample, &best, size, &windows, monitor);
        monitor.report((size - 1) as f64 / states.unwrap_or(AUTOMATIC_STATES) as f64);
        let cost = cost(&expectation(&chain, &windows), &windows);
        if states.is_none() && cost >= least_cost {
            break;
        }
        (best, least_cost) = (chain, cost);
    }
    let all = sample.thinned(usize::MAX);
    if best.moves.len() > 1 {
        best = maximise(best, &all, 30, monitor).0;
    }
    let counts = closed_counts(expectation(&best, &all));
    let mut order: Vec<usize> = (0..best.moves.len()).collect();
    let chain = if order.len() > 1 { counts.clone().normalised() } else { best };
    let rates = state_rates(sample, &chain);
    order.sort_by(|&a, &b| rates[b].total_cmp(&rates[a]));
    let moves = with_rate(&chain.moves, &rates, rate);
    Fitted {
        chain: Chain {
            moves: order.iter().map(|&i| order.iter().map(|&j| moves[i][j]).collect()).collect(),
            batches: order.iter().map(|&i| chain.batches[i].clone()).collect(),
        },
        slots: order.iter().map(|&i| counts.batches[i].iter().sum()).collect(),
    }
}

/// Schwarz's criterion. A probability whose event is expected less than once is not counted as free.
fn cost(expectation: &Expectation, windows: &[&[u16]]) -> f64 {
    let free = |row: &Vec<f64>| row.iter().filter(|&&count| count >= 1.0).count().saturating_sub(1);
    let parameters =
        expectation.counts.rows().map(free).sum::<usize>() + expectation.counts.moves.len();
    let symbols: usize = windows.iter().map(|window| window.len()).sum();
    parameters as f64 * libm::log(symbols as f64 + 2.0) - 2.0 * expectation.ln_likelihood
}

/// Takes a few steps from each start, then many from the best two.
fn search(
    sample: &Sample,
    smaller: &Chain,
    states: usize,
    windows: &[&[u16]],
    monitor: &Monitor,
) -> Chain {
    let mut starts: Vec<Chain> =
        SPANS.iter().map(|&span| initial_chain(sample, windows, states, span)).collect();
    if smaller.moves.len() + 1 == states {
        starts.extend((0..states - 1).flat_map(|state| {
            [0.3, 0.01].map(|switching| split(sample, smaller, state, switching))
        }));
    }
    for (steps, kept) in [(8, 2), (150, 1)] {
        let mut improved: Vec<(Chain, f64)> =
            starts.into_par_iter().map(|start| maximise(start, windows, steps, monitor)).collect();
        improved.sort_by(|a, b| b.1.total_cmp(&a.1));
        starts = improved.into_iter().take(kept).map(|(chain, _)| chain).collect();
    }
    starts.remove(0)
}

/// Cuts the sample into pieces of `span` symbols, and takes the rank of each one's rate for its state.
fn initial_chain(sample: &Sample, windows: &[&[u16]], states: usize, span: usize) -> Chain {
    let extent = |piece: &[u16]| {
        piece
            .iter()
            .map(|&symbol| sample.extent(symbol))
            .fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1))
    };
    let pieces: Vec<&[u16]> = windows.iter().flat_map(|window| window.chunks(span)).collect();
    let rates: Vec<f64> =
        pieces.iter().map(|piece| extent(piece)).map(|(slots, packets)| packets / slots).collect();
    let mut sorted = rates.clone();
    sorted.sort_by(f64::total_cmp);
    let mut counts = Chain::zeros(states, sample.bins.len());
    let mut previous = 0;
    for (piece, rate) in pieces.iter().zip(rates) {
        let ranks = sorted.partition_point(|&other| other < rate)
            + sorted.partition_point(|&other| other <= rate);
        let state = ranks * states / (2 * sorted.len());
        counts.moves[previous][state] += 1.0;
        counts.moves[state][state] += extent(piece).0 - 1.0;
        for &symbol in *piece {
            counts.batches[state][usize::from(symbol).saturating_sub(RUNS)] +=
                sample.extent(symbol).0;
        }
        previous = state;
    }
    // Expectation-maximisation never moves a probability away from 0.
    counts.moves.iter_mut().flatten().for_each(|count| *count += 1.0);
    for batch in &mut counts.batches {
        let smoothing = 0.02 * batch.iter().sum::<f64>() + 1.0;
        batch.iter_mut().zip(&sample.bins).for_each(|(count, bin)| *count += smoothing * bin.share);
    }
    counts.normalised()
}

/// Divides a state into a busier and a calmer one, between which the chain switches.
fn split(sample: &Sample, chain: &Chain, state: usize, switching: f64) -> Chain {
    let (mut larger, twin, rate) =
        (chain.clone(), chain.moves.len(), state_rates(sample, chain)[state]);
    larger.moves.push(chain.moves[state].clone());
    larger.batches.push(chain.batches[state].clone());
    for (from, row) in larger.moves.iter_mut().enumerate() {
        let to_twin = if from == state {
            switching
        } else if from == twin {
            1.0 - switching
        } else {
            0.5
        };
        row.push(row[state] * to_twin);
        row[state] *= 1.0 - to_twin;
    }
    for (index, bin) in sample.bins.iter().enumerate() {
        larger.batches[if bin.mean > rate { state } else { twin }][index] *= 2.0;
    }
    larger.normalised()
}

/// Expectation-maximisation, with steps that lengthen for as long as they gain: the adaptive
/// overrelaxation of Salakhutdinov and Roweis. Returns the chain and its log-likelihood.
fn maximise(mut chain: Chain, windows: &[&[u16]], steps: usize, monitor: &Monitor) -> (Chain, f64) {
    let mut current = expectation(&chain, windows);
    let (mut stride, mut history) = (1.0, vec![current.ln_likelihood]);
    for _ in (0..steps).take_while(|_| !monitor.is_cancelled()) {
        let mut next = current.counts.clone().normalised();
        for (new, old) in next.rows_mut().flatten().zip(chain.rows().flatten()) {
            *new *= libm::pow(*new / old, stride - 1.0).clamp(0.2, 5.0);
        }
        let next = next.normalised();
        let trial = expectation(&next, windows);
        if trial.ln_likelihood >= current.ln_likelihood {
            (chain, current, stride) = (next, trial, stride * 1.7);
        } else {
            stride = 1.0;
        }
        history.push(current.ln_likelihood);
        // A gain well below 1 is far inside the estimate's own uncertainty.
        if history.last_chunk::<8>().is_some_and(|recent| recent[7] - recent[0] < 0.1) {
            break;
        }
    }
    (chain, current.ln_likelihood)
}

/// Joins the windows into a ring. Then every state is left as often as it is entered, so that the
/// chain's steady state is the sample's, even for a trace that never returns to where it began.
fn closed_counts(Expectation { mut counts, ends, .. }: Expectation) -> Chain {
    for ([_, last], [first, _]) in ends.iter().zip(ends.iter().cycle().skip(1)) {
        // What both ends agree on needs no move.
        let surplus = |a: &[f64], b: &[f64]| {
            a.iter().zip(b).map(|(a, b)| (a - b).max(0.0)).collect::<Vec<_>>()
        };
        let (leaving, entering) = (surplus(last, first), surplus(first, last));
        let total = leaving.iter().sum::<f64>().max(FLOOR);
        for (row, leaving) in counts.moves.iter_mut().zip(leaving) {
            row.iter_mut()
                .zip(&entering)
                .for_each(|(count, entering)| *count += leaving * entering / total);
        }
    }
    counts
}

fn state_rates(sample: &Sample, chain: &Chain) -> Vec<f64> {
    chain
        .batches
        .iter()
        .map(|batch| batch.iter().zip(&sample.bins).map(|(p, bin)| p * bin.mean).sum())
        .collect()
}

/// Tilts the moves exponentially towards the busier or the calmer states until the source has the whole trace's `rate`,
/// which that of a sample can miss. Near load 1 the queue is sensitive to that.
fn with_rate(moves: &[Vec<f64>], rates: &[f64], rate: f64) -> Vec<Vec<f64>> {
    let busiest = rates.iter().copied().fold(FLOOR, f64::max);
    let tilted = |tilt: f64| {
        let row = |row: &Vec<f64>| {
            row.iter().zip(rates).map(|(p, rate)| p * libm::pow(tilt, rate / busiest)).collect()
        };
        Chain { moves: moves.iter().map(row).collect(), batches: Vec::new() }.normalised().moves
    };
    let is_too_fast = |tilt: f64| {
        let moves = tilted(tilt);
        let law =
            markov::stationary(&Matrix::from_fn(moves.len(), moves.len(), |i, j| moves[i][j]));
        law.iter().zip(rates).map(|(p, rate)| p * rate).sum::<f64>() > rate
    };
    // Where tilting cannot reach the rate, as with a fixed cycle, it would only distort.
    if is_too_fast(0.2) || !is_too_fast(5.0) {
        moves.to_vec()
    } else {
        tilted(bisect(0.2, 5.0, is_too_fast))
    }
}
