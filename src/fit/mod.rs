//! Describes measured traffic, and fits a modulated source to it.

mod likelihood;
mod sample;
mod scales;
mod search;
mod tail;
mod text;
mod writer;

use std::path::Path;

use serde::Serialize;

use crate::Error;
use crate::math::Matrix;
use crate::math::vector::dot;
use crate::model::{Buffer, Model, Process, Trace, limits};
use crate::results::Warning;
use crate::scenario::Scenario;
use likelihood::MOST_STATES;
use sample::{Sample, Sampler};
pub use scales::Measured;
use scales::{Pyramid, Scales};
pub use tail::TailPoint;
use writer::quoted;

/// A fit needs this many slots and packets.
const LEAST_DATA: u64 = 64;
/// Without a number of servers from the user, there are just enough to bring the load below this.
const HIGHEST_LOAD: f64 = 0.95;

/// How to read a trace, and what to fit to it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// Keys of a `trace` source other than `file`, with their values: `("slot", "125us")`.
    pub keys: Vec<(&'static str, String)>,
    /// The source's states, from 1 to 8. By default, as many up to 4 as the trace supports.
    pub states: Option<usize>,
    /// The buffer's servers. By default, the fewest that keep the load below 0.95.
    pub servers: Option<u64>,
}

/// A trace, beside the source that was fitted to it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Fit {
    /// The trace's length.
    pub slots: u64,
    /// The fitted source's states.
    pub states: usize,
    /// The servers of the buffer in `scenario` and `tail`.
    pub servers: u64,
    /// That buffer's load.
    pub load: f64,
    /// The mean packets in a slot.
    pub rate: Pair<f64>,
    /// Their variance.
    pub variance: Pair<f64>,
    /// The burst factor, which a trace shows only if it is long beside its bursts.
    pub burst_factor: Pair<Option<Measured>, Option<f64>>,
    /// The skew factor, likewise.
    pub skew_factor: Pair<Option<Measured>, Option<f64>>,
    /// The index of dispersion at time scales of 1, 2, 4, ... slots.
    pub dispersion: Vec<Dispersion>,
    /// The tail of the queue content.
    pub tail: Vec<TailPoint>,
    /// What speaks against trusting the fit.
    pub warnings: Vec<Warning>,
    /// The text of a scenario with the fitted source.
    pub scenario: String,
}

/// A figure of the trace, and the same of the fitted source.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Pair<T, F = T> {
    /// As measured.
    pub trace: T,
    /// As computed.
    pub fitted: F,
}

/// The variance of the packets in a block of slots, over their mean.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Dispersion {
    /// The length of a block.
    pub slots: u64,
    /// As measured.
    pub trace: f64,
    /// Of the fitted source.
    pub fitted: f64,
}

/// Fits a modulated source to the trace in a file, by maximum likelihood.
///
/// # Errors
///
/// When the file cannot be read as a trace, holds too little, or overloads the given servers.
pub fn fit(path: impl AsRef<Path>, options: &Options) -> Result<Fit, Error> {
    if let Some(states) = options.states.filter(|states| !(1..=MOST_STATES).contains(states)) {
        return Err(Error::refused(
            format!("cannot fit {states} states"),
            format!("ask for 1 to {MOST_STATES}"),
        ));
    }
    let path = path.as_ref();
    let (measured, mut warnings) = read(path, options)?;
    let trace = measured.traces().next().expect("the model was built from a trace");
    let (rate, servers) = (trace.cumulants.mean, measured.buffer().servers);
    let packets = (rate * trace.slots as f64).round() as u64;
    if trace.slots.min(packets) < LEAST_DATA {
        let cause = format!(
            "{} has {packets} packets in {} slots, too few for a fit",
            path.display(),
            trace.slots
        );
        return Err(Error::refused(
            cause,
            format!("it takes {LEAST_DATA} of each, and a good one many thousands"),
        ));
    }
    let (scales, sample) = gather(trace)?;
    let source = search::fit(&sample, rate, options.states);
    let title = format!(
        "Fitted to {}",
        path.file_name().unwrap_or_default().to_string_lossy().replace(char::is_control, " ")
    );
    let scenario =
        writer::scenario(&title, servers, &measured.classes()[0].service, &source, &sample.bins);
    // Everything that is said of the fit is said of the scenario as it was written.
    let fitted = Scenario::generated(&scenario)?.case()?.model;
    warnings.extend(scales.warnings());
    let tail = tail::compare(&measured, &fitted, &mut warnings)?;
    let dispersion =
        scales.scales.iter().zip(block_variances(&fitted)).map(|(scale, variance)| Dispersion {
            slots: scale.slots,
            trace: scale.variance().0 / rate,
            fitted: variance / scale.slots as f64 / fitted.arrival_rate(),
        });
    Ok(Fit {
        slots: trace.slots,
        states: source.slots.len(),
        servers,
        load: measured.load(),
        rate: Pair { trace: rate, fitted: fitted.arrival_rate() },
        variance: Pair {
            trace: trace.cumulants.variance,
            fitted: fitted.arrival_cumulants().variance,
        },
        burst_factor: Pair { trace: scales.burst_factor(), fitted: fitted.burst_factor() },
        skew_factor: Pair { trace: scales.skew_factor(), fitted: fitted.skew_factor() },
        dispersion: dispersion.collect(),
        tail,
        warnings,
        scenario,
    })
}

/// The trace in an unlimited buffer. It goes through a scenario, so that it is read as one would read it.
fn read(path: &Path, options: &Options) -> Result<(Model, Vec<Warning>), Error> {
    let keys: String =
        options.keys.iter().map(|(key, value)| format!("{key} = {}\n", quoted(value))).collect();
    // With a capacity, any load is accepted until the servers are known.
    let text = format!(
        "buffer.capacity = 1\n[[source]]\ntype = 'trace'\nfile = {}\n{keys}",
        quoted(&path.to_string_lossy())
    );
    let scenario = Scenario::generated(&text)?;
    let lone_server = scenario.case()?.model;
    let enough = ((lone_server.load() / HIGHEST_LOAD) as u64 + 1).min(limits::SERVERS);
    let buffer = Buffer { servers: options.servers.unwrap_or(enough), ..Buffer::default() };
    let sources = lone_server.sources().map(|(source, _)| source.clone()).collect();
    let model = Model::new(buffer, sources).map_err(|error| match error.overload {
        Some(_) => Error::refused(error.cause, format!("give at least {enough} servers")),
        None => error.into(),
    })?;
    Ok((model, scenario.warnings()))
}

fn gather(trace: &Trace) -> Result<(Scales, Sample), Error> {
    let rate = trace.cumulants.mean;
    let (mut pyramid, mut sampler) =
        (Pyramid::new(trace.slots, rate), Sampler::new(trace.slots, rate));
    let mut close = |(slot, packets): (u64, u64)| {
        if packets > 0 && slot < trace.slots {
            pyramid.add(slot, packets);
            sampler.add(slot, packets);
        }
    };
    let mut open = (0, 0);
    for record in trace.recording.replay()? {
        let record = record?;
        if record.slot != open.0 {
            close(std::mem::replace(&mut open, (record.slot, 0)));
        }
        open.1 += record.packets;
    }
    close(open);
    Ok((pyramid.finish(), sampler.finish()))
}

/// The variance of the fitted source's packets in 1, 2, 4, ... slots.
///
/// With d the states' rates less their mean and Q the transition matrix less its limit, slots k apart have
/// the covariance (π d)' Q^k d. So two neighbouring blocks of m slots have (π d)' S Q S d, where S is the
/// sum of the first m powers of Q.
fn block_variances(fitted: &Model) -> impl Iterator<Item = f64> {
    let Some(Process::Markov(chain)) = fitted.sources().map(|(source, _)| &source.process).next()
    else {
        unreachable!("a fitted source is a Markov chain")
    };
    let (states, law) = (chain.states(), &chain.stationary);
    let batches = chain.batch_by_state().expect("a fitted source has a batch for each state");
    let d: Vec<f64> = batches.iter().map(|batch| batch.mean() - fitted.arrival_rate()).collect();
    let weighted: Vec<f64> = law.iter().zip(&d).map(|(p, d)| p * d).collect();
    let q = Matrix::from_fn(states, states, |i, j| chain.transitions[(i, j)] - law[j]);
    let first = (fitted.arrival_cumulants().variance, Matrix::identity(states), q.clone());
    let doubled = move |(variance, sum, power): &(f64, Matrix, Matrix)| {
        let covariance = dot(&weighted, &sum.times(&q).times(sum).view().apply(&d));
        Some((
            (2.0 * (variance + covariance)).max(0.0),
            sum.plus(&power.times(sum)),
            power.times(power),
        ))
    };
    std::iter::successors(Some(first), doubled).map(|(variance, ..)| variance)
}
