//! Describes measured traffic, and fits a modulated source to it.
//!
//! One pass over the trace gathers its variance at each time scale, a sample for the likelihood, and its
//! mean content in buffers at several loads. Each [`Method`] then gives a candidate, and those buffers
//! decide between them.

mod baum_welch;
mod buffers;
mod diffusion;
mod likelihood;
mod moments;
mod multiscale;
mod outcome;
mod profile;
mod sample;
mod scales;
mod selection;
mod tail;
mod text;
mod writer;

use std::fmt::Display;
use std::path::Path;

use crate::Error;
use crate::model::{Buffer, Model, limits};
use crate::progress::Monitor;
use crate::results::Warning;
use crate::scenario::trace::{Origin, read_alone};
use likelihood::MOST_STATES;
use moments::Moments;
pub use outcome::{Candidate, Dispersion, Fit, MeanContent, Method, Pair, TestBuffer};
use profile::Profile;
pub use scales::Measured;
use selection::Judged;
pub use tail::TailPoint;

/// The names that [`Options::keys`] can have.
pub const KEYS: &[&str] = &[
    "column",
    "slot",
    "times",
    "unit",
    "size",
    "link_rate",
    "service_column",
    "service_unit",
    "link",
    "decimal",
];

/// A fit needs this many slots and packets.
const LEAST_DATA: u64 = 64;
/// Without a number of servers from the user, there are just enough to bring the load below this.
const HIGHEST_LOAD: f64 = 0.95;

/// How to read a trace, and what to fit to it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// [Keys](KEYS) of a `trace` source other than `file`, with their values: `("slot", "125us")`.
    pub keys: Vec<(&'static str, String)>,
    /// The source's states: from 1 to 8, fitted by likelihood, or with [`Method::Multiscale`] a power of 2
    /// from 2 to 32. By default, as many as the trace supports.
    pub states: Option<usize>,
    /// The buffer's servers. By default, the fewest that keep the load below 0.95.
    pub servers: Option<u64>,
    /// By default, the one whose source gives the trace's queues better.
    pub method: Option<Method>,
    /// Receives the progress, and can cancel the fit.
    pub monitor: Monitor,
}

/// Fits a modulated source to the trace in a file.
///
/// # Errors
///
/// When the file cannot be read as a trace, holds too little, or overloads the given servers, and when
/// the fit is cancelled.
pub fn fit(path: impl AsRef<Path>, options: &Options) -> Result<Fit, Error> {
    let name = path.as_ref().file_name().unwrap_or_default().to_string_lossy();
    let title = format!("Fitted to {}", name.replace(char::is_control, " "));
    fit_origin(&Origin::File(path.as_ref().to_owned()), &title, options)
}

/// As [`fit`], for a trace in memory: the packets of each slot or, with the key `slot`, the time of each
/// packet. A row of several numbers has tabs between them.
///
/// ```
/// use slotq::fit::{Options, fit_values};
///
/// let fit = fit_values((0..300).map(|slot| u8::from(slot % 3 == 0)), &Options::default())?;
/// assert!((fit.rate.fitted - 1.0 / 3.0).abs() < 0.01);
/// # Ok::<(), slotq::Error>(())
/// ```
pub fn fit_values(
    values: impl IntoIterator<Item = impl Display>,
    options: &Options,
) -> Result<Fit, Error> {
    fit_origin(&Origin::of_rows(values), "Fitted to a trace", options)
}

fn fit_origin(origin: &Origin, title: &str, options: &Options) -> Result<Fit, Error> {
    check_states(options)?;
    let monitor = &options.monitor;
    let (measured, mut warnings) = read(origin, options)?;
    let profile = Profile::of(&measured, &monitor.part(0.15..0.3))?;
    let candidates = candidates(&profile, title, options)?;
    let chosen = selection::choose(&candidates, &profile.buffers);
    let (Profile { scales, cumulants, .. }, fitted) = (&profile, &chosen.model);
    warnings.extend(scales.warnings());
    let tail = tail::compare(&measured, fitted, &mut warnings, &monitor.part(0.9..0.99))?;
    let mismatch = selection::mismatch(chosen, &profile.buffers);
    if let Some(mismatch) = mismatch.or_else(|| tail.iter().find_map(tail::mismatch)) {
        let remedy = match (options.method, options.states) {
            (None, None) => "simulate the trace itself, as a `trace` source",
            _ => {
                "leave the method and the states open, or simulate the trace itself as a `trace` source"
            }
        };
        warnings
            .push(Warning::new("poor_fit", format!("the fit is poor: {mismatch}")).remedy(remedy));
    }
    let variances = Moments::of(fitted).block_variances();
    let dispersion = scales.scales.iter().zip(variances).map(|(scale, variance)| Dispersion {
        slots: scale.slots,
        trace: scale.variance().0 / cumulants.mean,
        fitted: variance / scale.slots as f64 / fitted.arrival_rate(),
    });
    monitor.report(1.0);
    Ok(Fit {
        slots: profile.slots,
        states: chosen.candidate.states,
        method: chosen.candidate.method,
        servers: profile.servers,
        load: measured.load(),
        rate: Pair { trace: cumulants.mean, fitted: fitted.arrival_rate() },
        variance: Pair { trace: cumulants.variance, fitted: fitted.arrival_cumulants().variance },
        burst_factor: Pair { trace: scales.burst_factor(), fitted: fitted.burst_factor() },
        skew_factor: Pair { trace: scales.skew_factor(), fitted: fitted.skew_factor() },
        dispersion: dispersion.collect(),
        tail,
        buffers: profile.buffers.iter().map(buffers::Observed::summary).collect(),
        candidates: candidates.iter().map(|judged| judged.candidate.clone()).collect(),
        warnings,
        scenario: chosen.scenario.clone(),
    })
}

fn check_states(options: &Options) -> Result<(), Error> {
    let Some(states) = options.states else { return Ok(()) };
    let most = multiscale::MOST_STATES;
    let fix = match options.method {
        Some(Method::Multiscale) if states.is_power_of_two() && (2..=most).contains(&states) => {
            None
        }
        Some(Method::Multiscale) => Some(format!("ask for a power of 2, from 2 to {most}")),
        _ if (1..=MOST_STATES).contains(&states) => None,
        _ => Some(format!("ask for 1 to {MOST_STATES}, or for the multiscale method")),
    };
    fix.map_or(Ok(()), |fix| Err(Error::refused(format!("cannot fit {states} states"), fix)))
}

/// The trace in an unlimited buffer.
fn read(origin: &Origin, options: &Options) -> Result<(Model, Vec<Warning>), Error> {
    let outcome = read_alone(origin, &options.keys, &options.monitor.part(0.0..0.15));
    options.monitor.check()?;
    let (source, warnings) = outcome?;
    // With a capacity, any load is accepted until the servers are known.
    let lone_server =
        Model::new(Buffer { capacity: Some(1), ..Buffer::default() }, vec![source.clone()])?;
    let slots = lone_server.trace_slots().unwrap_or(0);
    let packets = (lone_server.arrival_rate() * slots as f64).round() as u64;
    if slots.min(packets) < LEAST_DATA {
        return Err(Error::refused(
            format!("{} has {packets} packets in {slots} slots, too few for a fit", origin.name()),
            format!("it takes {LEAST_DATA} of each, and a good one many thousands"),
        ));
    }
    let enough = ((lone_server.load() / HIGHEST_LOAD) as u64 + 1).min(limits::SERVERS);
    let buffer = Buffer { servers: options.servers.unwrap_or(enough), ..Buffer::default() };
    let model = Model::new(buffer, vec![source]).map_err(|error| match error.overload {
        Some(_) => Error::refused(error.cause, format!("give at least {enough} servers")),
        None => error.into(),
    })?;
    Ok((model, warnings))
}

/// The source of each method that the options allow. The multiscale search is skipped where maximum
/// likelihood already gives the trace's queues.
fn candidates(profile: &Profile, title: &str, options: &Options) -> Result<Vec<Judged>, Error> {
    let (monitor, mut candidates) = (&options.monitor, Vec::new());
    let method = options.method.or(options.states.map(|_| Method::Likelihood));
    if method != Some(Method::Multiscale) {
        let (sample, rate) = (&profile.sample, profile.cumulants.mean);
        let source = baum_welch::fit(sample, rate, options.states, &monitor.part(0.3..0.55));
        candidates.push(Judged::new(Method::Likelihood, &source, profile, title, monitor)?);
    }
    let is_settled = |judged: &Judged| method.is_some() || judged.is_adequate(&profile.buffers);
    if !candidates.first().is_some_and(is_settled) {
        candidates.push(multiscale::fit(profile, title, options.states, &monitor.part(0.55..0.9))?);
    }
    Ok(candidates)
}
