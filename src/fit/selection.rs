//! Judges fitted sources by the mean contents that they give in the trace's buffers.

use rayon::prelude::*;

use super::buffers::Observed;
use super::diffusion;
use super::likelihood::Fitted;
use super::moments::Moments;
use super::outcome::{Candidate, MeanContent, Method};
use super::profile::Profile;
use super::writer;
use crate::Error;
use crate::analytic::exact;
use crate::model::{Buffer, Measure, Metric, Model};
use crate::progress::Monitor;
use crate::results::Quantity;
use crate::scenario::Scenario;

/// A source that is within this factor at every load needs no rival: at a high load, a short trace can differ
/// as much from its own source by chance.
const ADEQUATE: f64 = 1.3;
/// Beyond these factors a fit is poor, in the user's buffer and in the others.
const POOR_IN_OWN: f64 = 1.5;
const POOR_IN_OTHERS: f64 = 2.0;
/// The most that the exact solver may expect to spend on one buffer.
const EXACT_SECONDS: f64 = 0.5;

/// A fitted source as a scenario. All its figures come from that text, with its rounding.
pub(super) struct Judged {
    pub scenario: String,
    pub model: Model,
    pub candidate: Candidate,
}

impl Judged {
    pub(super) fn new(
        method: Method,
        source: &Fitted,
        profile: &Profile,
        title: &str,
        monitor: &Monitor,
    ) -> Result<Self, Error> {
        monitor.check()?;
        let (scenario, model) = written(source, profile, title)?;
        let contents = profile
            .buffers
            .par_iter()
            .map(|buffer| mean_content(&model, buffer, monitor))
            .collect();
        monitor.check()?;
        let candidate = Candidate { method, states: source.slots.len(), contents };
        Ok(Self { scenario, model, candidate })
    }

    /// ln(fitted / trace) in each buffer.
    pub(super) fn errors(&self, buffers: &[Observed]) -> impl Iterator<Item = f64> {
        let contents = self.candidate.contents.iter().zip(buffers);
        contents.map(|(fitted, buffer)| libm::log(fitted.value / buffer.content.max(1e-300)))
    }

    pub(super) fn is_adequate(&self, buffers: &[Observed]) -> bool {
        self.errors(buffers).all(|error| error.abs() <= libm::log(ADEQUATE))
    }
}

fn written(source: &Fitted, profile: &Profile, title: &str) -> Result<(String, Model), Error> {
    let Profile { servers, service, sample, .. } = profile;
    let scenario = writer::scenario(title, *servers, service, source, &sample.bins);
    let model = Scenario::generated(&scenario)?.case()?.model;
    Ok((scenario, model))
}

/// The seconds that `slotq solve` expects to spend on a source's scenario; `None` if it has no method.
pub(super) fn solving_seconds(source: &Fitted, profile: &Profile) -> Option<f64> {
    let plan = exact::plan(&written(source, profile, "").ok()?.1, &Measure::default());
    plan.method.map(|_| plan.seconds)
}

fn mean_content(fitted: &Model, buffer: &Observed, monitor: &Monitor) -> MeanContent {
    let exact = || {
        let sources = fitted.sources().map(|(source, _)| source.clone()).collect();
        let (servers, service) = (buffer.servers, buffer.service.clone());
        let model = Model::new(Buffer { servers, service, ..Buffer::default() }, sources).ok()?;
        let metrics = Some(vec![Metric::SystemContent]);
        let measure = Measure {
            at: Vec::new(),
            quantiles: Vec::new(),
            metrics,
            curves: false,
            ..Measure::default()
        };
        if exact::plan(&model, &measure).seconds > EXACT_SECONDS {
            return None;
        }
        let rows =
            exact::solve_monitored(&model, &measure, &monitor.clone().on_progress(drop)).rows;
        Some(rows.iter().find(|row| row.quantity == Quantity::mean(Metric::SystemContent))?.value)
    };
    match exact() {
        Some(value) => MeanContent { value, is_exact: true },
        None => {
            let value = diffusion::approximate(&Moments::of(fitted), buffer).content;
            MeanContent { value, is_exact: false }
        }
    }
}

/// The weight of a buffer's squared error.
pub(super) fn weight(buffer: &Observed) -> f64 {
    if buffer.is_own { 9.0 } else { 1.0 }
}

/// The candidate with the least weighted sum of squared errors; of equals, the first.
pub(super) fn choose<'a>(candidates: &'a [Judged], buffers: &[Observed]) -> &'a Judged {
    let misfit = |judged: &Judged| {
        let squares = judged.errors(buffers).zip(buffers).map(|(e, buffer)| weight(buffer) * e * e);
        squares.sum::<f64>().min(f64::MAX)
    };
    let best = candidates.iter().min_by(|a, b| misfit(a).total_cmp(&misfit(b)));
    best.expect("at least one method is tried")
}

/// Describes a buffer in which the fit is poor, the user's own first.
pub(super) fn mismatch(chosen: &Judged, buffers: &[Observed]) -> Option<String> {
    let poor = chosen.errors(buffers).zip(buffers).filter(|(error, buffer)| {
        error.abs() > libm::log(if buffer.is_own { POOR_IN_OWN } else { POOR_IN_OTHERS })
    });
    let (error, buffer) = poor.max_by_key(|(_, buffer)| buffer.is_own)?;
    Some(format!(
        "at load {:.2} its mean system content is {:.3} times the trace's",
        buffer.load,
        libm::exp(error)
    ))
}
