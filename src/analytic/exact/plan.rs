//! What can be solved, how deep, and what will be missing: known before any solving.

use super::limits::{self, Refusal};
use super::route::{Route, departures, means};
use super::row_builder::{CURVE_DEPTH, DEEPEST};
use super::traffic::Traffic;
use crate::model::{Discipline, Measure, Metric, Model};
use crate::results::{Kind, Omission};

/// What is cut lies this far below the depth. An event that is cut can disturb the buffer for many
/// slots, and there are many such events; six digits must be left after both.
const MARGIN: f64 = 1e-12;
/// The depth when no curve is wanted. A smaller result makes the solver go deeper.
const SHALLOW: f64 = 1e-12;
/// Depths for a model that is too large for the one that is wanted.
const FALLBACKS: [f64; 3] = [1e-20, 1e-12, 1e-6];

/// What [`solve`](super::solve) will do.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Plan {
    /// The method of the rows; `None` if the buffer cannot be solved.
    pub method: Option<&'static str>,
    /// The phases of all sources together, without those that are too rare to matter.
    pub phases: Option<usize>,
    /// The least probability that will be resolved at the first attempt.
    pub depth: Option<f64>,
    pub omissions: Vec<Omission>,
}

/// A model that is within the limits at some depth.
pub(super) struct Attempt {
    pub route: Route,
    pub traffic: Traffic,
    pub work: f64,
}

impl Attempt {
    pub fn new(model: &Model, depth: f64) -> Result<Self, Refusal> {
        let route = Route::of(model)?;
        let traffic = Traffic::of(model, negligible(model, depth))?;
        let work = route.estimate_cost(model, &traffic);
        // A service of many slots makes the work long to tabulate, and may yet have few phases.
        let is_slow = !work.as_ref().is_ok_and(|&work| work < limits::WORK / 10.0);
        if is_slow
            && route == Route::Single
            && model.common_service().is_some()
            && let Ok(work) = Route::BufferChain.estimate_cost(model, &traffic)
            && work < limits::WORK / 100.0
        {
            return Ok(Self { route: Route::BufferChain, work, traffic });
        }
        Ok(Self { route, work: work?, traffic })
    }
}

/// The chance in a slot of what may be cut.
pub(super) fn negligible(model: &Model, depth: f64) -> f64 {
    let rates = model.classes().iter().map(|class| class.rate).filter(|&rate| rate > 0.0);
    (depth * MARGIN * rates.fold(1.0, f64::min)).max(1e-140)
}

pub(super) fn wanted_depth(measure: &Measure) -> f64 {
    let depth = if measure.curves { CURVE_DEPTH } else { SHALLOW };
    measure.quantiles.iter().copied().fold(depth, f64::min).max(DEEPEST)
}

/// The first depth at which `attempt` is not too large, with its result.
pub(super) fn deepest_possible<T>(
    measure: &Measure,
    attempt: impl Fn(f64) -> Result<T, Refusal>,
) -> Result<(f64, T), Refusal> {
    let wanted = wanted_depth(measure);
    let mut outcome = attempt(wanted).map(|result| (wanted, result));
    for depth in [CURVE_DEPTH].into_iter().chain(FALLBACKS).filter(|&depth| depth > wanted) {
        if outcome.as_ref().is_err_and(|refusal| refusal.is_size) {
            outcome = attempt(depth).map(|result| (depth, result));
        }
    }
    outcome
}

pub(crate) fn plan(model: &Model, measure: &Measure) -> Plan {
    match deepest_possible(measure, |depth| Attempt::new(model, depth)) {
        Ok((depth, Attempt { route, traffic, .. })) => Plan {
            method: Some(route.method()),
            phases: Some(traffic.phases.len()),
            depth: Some(depth),
            omissions: gaps(model, measure, route, depth),
        },
        Err(refusal) if means::estimate_cost(model).is_some() => Plan {
            method: Some(means::METHOD),
            phases: None,
            depth: None,
            omissions: only_means(model, measure, refusal),
        },
        Err(refusal) => Plan {
            method: None,
            phases: None,
            depth: None,
            omissions: refused(model, measure, refusal),
        },
    }
}

/// The wanted ones of `metrics`, in words.
fn listed(model: &Model, measure: &Measure, metrics: &[Metric]) -> Option<String> {
    let names: Vec<_> = metrics
        .iter()
        .filter(|&&metric| measure.wants(metric, model))
        .map(|metric| metric.name())
        .collect();
    let (last, others) = names.split_last()?;
    Some(if others.is_empty() {
        last.to_string()
    } else {
        format!("{} and {last}", others.join(", "))
    })
}

/// The omission of everything about the buffer.
pub(super) fn refused(model: &Model, measure: &Measure, refusal: Refusal) -> Vec<Omission> {
    let metrics: Vec<_> =
        Metric::ALL.iter().copied().filter(|&metric| metric != Metric::Arrivals).collect();
    listed(model, measure, &metrics)
        .map(|what| Omission::new(Kind::Exact, what, refusal.reason))
        .into_iter()
        .collect()
}

/// The omission of all but the overall means.
pub(super) fn only_means(model: &Model, measure: &Measure, refusal: Refusal) -> Vec<Omission> {
    let mut omissions = refused(model, measure, refusal);
    let given = listed(model, measure, means::metrics(model));
    for (omission, given) in omissions.iter_mut().zip(given) {
        omission.what = if omission.what == given {
            format!("all but the overall means of {given}")
        } else {
            format!("{}, except the overall means of {given}", omission.what)
        };
    }
    omissions
}

/// What a route cannot give.
pub(super) fn gaps(model: &Model, measure: &Measure, route: Route, depth: f64) -> Vec<Omission> {
    use Metric::*;
    let mut gaps = Vec::new();
    let mut gap = |applies: bool, part: &str, metrics: &[Metric], reason: &str| {
        let what = listed(model, measure, metrics)
            .filter(|_| applies)
            .map(|names| part.replace("{}", &names));
        gaps.extend(what.map(|what| Omission::new(Kind::Exact, what, reason)));
    };
    let (buffer, has_classes) = (model.buffer(), model.classes().len() > 1);
    let (is_common, is_lcfs) =
        (model.common_service().is_some(), buffer.discipline == Discipline::Lcfs);

    let order = "under lcfs only what does not depend on the order of service is solved";
    gap(is_lcfs && is_common, "the distribution of {}", &[WaitingTime, Delay], order);
    gap(
        is_lcfs && is_common && has_classes,
        "{} by class",
        &[SystemContent, QueueContent, WaitingTime, Delay],
        order,
    );
    gap(
        is_lcfs && is_common && has_classes,
        "the distribution of {} by class",
        &[Interdeparture],
        order,
    );
    gap(is_lcfs && !is_common, "{}", &[SystemContent, QueueContent, WaitingTime, Delay], order);

    let unlisted =
        "the solution does not follow the class of each packet, so it gives the means alone";
    gap(!is_common && !is_lcfs, "the distribution of {}", &[SystemContent, QueueContent], unlisted);
    gap(
        is_common && has_classes && !is_lcfs,
        "the distribution of {} by class",
        &[SystemContent, QueueContent],
        unlisted,
    );
    gap(has_classes, "the distribution of {} by class", &[Loss], unlisted);
    gap(!is_common, "the distribution of {}", &[Interdeparture], unlisted);
    gap(
        !is_common,
        "{}",
        &[ContentAtArrival],
        "with service times by class the solution follows the work, not the packets",
    );

    let is_staggered = matches!(route, Route::Constant(slots) if slots > 1) && buffer.servers > 1;
    gap(
        is_staggered,
        "the distribution of {}",
        &[UnfinishedWork],
        "the solution does not follow how far each server has come, so it gives the mean alone",
    );
    let overtakes =
        has_classes && !is_lcfs && buffer.servers > 1 && model.constant_service().is_none();
    gap(
        overtakes,
        "the distribution of {} by class",
        &[Interdeparture],
        "packets overtake each other on several servers with random service times",
    );
    gap(
        is_common && !is_lcfs && !overtakes && !departures::unordered_classes(model).is_empty(),
        "the distribution of {} for the classes of a marked source",
        &[Interdeparture],
        "under foc it matters which of its copies is in which state, and the solution only counts them",
    );
    gap(true, "the distribution of {}", &[LossFreePeriod], "only its mean is solved");

    if depth > wanted_depth(measure) {
        let reason = "the model is too large to be solved deeper within the limits";
        gaps.push(Omission::new(Kind::Exact, format!("tails below {depth:e}"), reason));
    }
    gaps
}
