//! Fits a [`Product`] of two-state chains to the trace's variance at every time scale (after Andersen and
//! Nielsen, "A Markovian approach for modeling packet traffic with long-range dependence").
//!
//! The variance does not show whether bursts are rare and high or common and low, and the queue depends on
//! that. So the mean contents at several loads are fitted with it, by least squares.

mod least_squares;
mod product;

use rayon::prelude::*;

use super::diffusion::mean_content;
use super::moments::Moments;
use super::outcome::{MeanContent, Method};
use super::profile::Profile;
use super::selection::{Judged, weight};
use crate::Error;
use crate::progress::Monitor;
use least_squares::{Point, minimise};
use product::{Factor, Product};

pub(super) const MOST_FACTORS: usize = 5;
/// Without a number from the user. Each further factor makes the exact solution 8 times slower.
const AUTOMATIC_FACTORS: usize = 4;
/// The errors, as logarithms, that count as one unit of misfit.
const VARIANCE_ERROR: f64 = 0.1;
const CONTENT_ERROR: f64 = 0.05;
/// A further factor must lower the misfit by this much, and by this share.
const LEAST_GAIN: (f64, f64) = (3.0, 0.15);
/// Sinkhorn's steps during the search, and for the source that is written.
const SEARCH_STEPS: usize = 200;
const FINAL_STEPS: usize = 100_000;

/// Fits `factors` two-state chains, or as many as improve the fit.
pub(super) fn fit(
    profile: &Profile,
    title: &str,
    factors: Option<usize>,
    monitor: &Monitor,
) -> Result<Judged, Error> {
    let mut problem = Problem { profile, corrections: vec![0.0; profile.buffers.len()], monitor };
    let most = factors.unwrap_or(AUTOMATIC_FACTORS);
    let mut last = Point { x: Vec::new(), cost: f64::MAX };
    let mut best = last.clone();
    for count in 1..=most {
        last = problem.search(&last.x);
        monitor.check()?;
        monitor.report(0.8 * 0.25f64.powi((most - count) as i32));
        let is_better =
            last.cost < (best.cost - LEAST_GAIN.0).min(best.cost * (1.0 - LEAST_GAIN.1));
        if is_better || factors.is_some() || count == 1 {
            best = last.clone();
        }
        if factors.is_none() && best.cost < LEAST_GAIN.0 {
            break;
        }
    }
    // The search uses an approximation. Its error at the best point is measured and taken out.
    let judge = |x: &[f64]| {
        let source = Product::new(&Factor::list(x), &profile.sample.bins, FINAL_STEPS);
        Judged::new(Method::Multiscale, &source.fitted(profile.slots), profile, title, monitor)
    };
    let first = judge(&best.x)?;
    let moments = Moments::of(&first.model);
    let contents = first.candidate.contents.iter().zip(&profile.buffers);
    let error = |(exact, buffer): (&MeanContent, _)| {
        libm::log(exact.value / mean_content(&moments, buffer))
    };
    problem.corrections = contents.map(error).collect();
    if problem.corrections.iter().all(|error| error.abs() < CONTENT_ERROR) {
        return Ok(first);
    }
    judge(&minimise(|x| problem.residuals(x), best.x, 10).x)
}

struct Problem<'a> {
    profile: &'a Profile,
    /// ln(exact / approximate) of the mean content in each buffer.
    corrections: Vec<f64>,
    monitor: &'a Monitor,
}

impl Problem<'_> {
    fn residuals(&self, x: &[f64]) -> Vec<f64> {
        let Profile { sample, scales, buffers, slots, cumulants, .. } = self.profile;
        if self.monitor.is_cancelled() || !x.iter().all(|x| x.abs() < 40.0) {
            return vec![f64::NAN; scales.scales.len() + buffers.len() + x.len()];
        }
        let factors = Factor::list(x);
        let source = Product::new(&factors, &sample.bins, SEARCH_STEPS).moments(&sample.bins);
        let mut residuals = Vec::new();
        for (scale, fitted) in scales.scales.iter().zip(source.block_variances()) {
            let (variance, error) = scale.variance();
            let floor = 1e-3 * cumulants.variance + 1e-12;
            let ratio = (fitted / scale.slots as f64 + floor) / (variance + floor);
            // asinh limits the pull of scales that no such source can match, as in paced traffic.
            let unit = VARIANCE_ERROR.max(error / (variance + floor));
            residuals.push(libm::asinh(libm::log(ratio) / unit));
        }
        for (buffer, correction) in buffers.iter().zip(&self.corrections) {
            let error = libm::log(mean_content(&source, buffer) / buffer.content.max(1e-300));
            residuals.push(weight(buffer).sqrt() * (error + correction) / CONTENT_ERROR);
        }
        for factor in factors {
            // The trace must be long enough to show each state once. Weak priors settle what it leaves open.
            let [low, high] = factor.shares();
            let overlong = factor.ln_time - libm::log(*slots as f64 * low * high);
            let too_short = -1.0 - factor.ln_time;
            residuals.push(5.0 * overlong.max(too_short).max(0.0));
            residuals.extend([0.1 * factor.log_odds, 0.1 * factor.tilt]);
        }
        residuals
    }

    /// The best source with one factor more than `smaller`. The misfit has local minima, so a few steps
    /// are taken from several starts, and many from the best two.
    fn search(&self, smaller: &[f64]) -> Point {
        let count = smaller.len() / Factor::PARAMETERS + 1;
        let longest = libm::log(self.profile.slots as f64 / 16.0);
        let shortest = libm::log(self.profile.cumulants.mean.recip().max(1.0)).min(longest);
        let factor = |position: f64, log_odds: f64, tilt: f64| {
            Factor { ln_time: shortest + position * (longest - shortest), log_odds, tilt }
                .parameters()
        };
        let spread = |log_odds: f64| {
            let place = |index: usize| (index as f64 + 0.5) / count as f64;
            (0..count).flat_map(|index| factor(place(index), log_odds, 1.0)).collect()
        };
        let extended = [(0.1, 0.0), (0.4, -1.5), (0.65, 1.0), (0.9, -1.0)]
            .map(|(position, log_odds)| [smaller, &factor(position, log_odds, 0.5)].concat());
        let mut starts: Vec<Vec<f64>> =
            extended.into_iter().chain([-1.5, 1.0].map(spread)).collect();
        let mut points = Vec::new();
        for (steps, kept) in [(5, 2), (30, 1)] {
            let improve = |start: Vec<f64>| minimise(|x| self.residuals(x), start, steps);
            points = starts.into_par_iter().map(improve).collect();
            points.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            starts = points.iter().take(kept).map(|point| point.x.clone()).collect();
        }
        points.swap_remove(0)
    }
}
