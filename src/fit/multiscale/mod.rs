//! Fits a [`Product`] of two-state chains to the trace's variance at every time scale (after Andersen and
//! Nielsen, "A Markovian approach for modeling packet traffic with long-range dependence").
//!
//! The variance does not show whether bursts are rare and high or common and low, and the queue depends on
//! that. So the first two moments of the queue at several loads are fitted with it, by least squares.

mod least_squares;
mod product;

use rayon::prelude::*;

use super::diffusion::approximate;
use super::moments::Moments;
use super::outcome::{MeanContent, Method};
use super::profile::Profile;
use super::selection::{Judged, solving_seconds, weight};
use crate::Error;
use crate::progress::Monitor;
use least_squares::{Point, minimise};
use product::{Factor, Product};

pub(super) const MOST_STATES: usize = 32;
/// Without a number from the user. Twice the states make the search about 8 times slower.
const AUTOMATIC_STATES: usize = 16;
/// Without a number from the user, no states are added that make the exact solution take longer than this.
const SOLVING_SECONDS: f64 = 5.0;
/// The errors, as logarithms, that count as one unit of misfit.
const VARIANCE_ERROR: f64 = 0.1;
const CONTENT_ERROR: f64 = 0.05;
const TAIL_ERROR: f64 = 0.15;
/// Further states must lower the misfit by this much, and by this share.
const LEAST_GAIN: (f64, f64) = (3.0, 0.1);
/// Sinkhorn's steps during the search, and for the source that is written.
const SEARCH_STEPS: usize = 200;
const FINAL_STEPS: usize = 20_000;

/// The best parameters for one shape of source.
#[derive(Clone)]
struct Solution {
    /// Of the first factor.
    stages: usize,
    point: Point,
}

impl Solution {
    fn states(&self) -> usize {
        self.stages << (self.point.x.len() / Factor::PARAMETERS)
    }
}

/// Fits a source with these `states`, or with the fewest beyond which it hardly improves.
pub(super) fn fit(
    profile: &Profile,
    title: &str,
    states: Option<usize>,
    monitor: &Monitor,
) -> Result<Judged, Error> {
    let mut problem = Problem { profile, corrections: vec![0.0; profile.buffers.len()], monitor };
    let most = states.unwrap_or(AUTOMATIC_STATES);
    // The solutions of the latest size, by rising stages. Each size is twice the one before.
    let mut latest = vec![problem.with_further_factor(&[])];
    let mut best = latest[0].clone();
    // Where not even two states can be solved, the time is no reason to stop.
    let is_solvable = problem.solving_seconds(&best).is_some();
    let is_too_slow = |solution: &Solution| {
        let seconds = || problem.solving_seconds(solution).unwrap_or(f64::INFINITY);
        states.is_none() && is_solvable && seconds() > SOLVING_SECONDS
    };
    while latest[0].states() < most && (states.is_some() || best.point.cost > LEAST_GAIN.0) {
        let further = problem.with_further_factor(&latest[0].point.x);
        if is_too_slow(&further) {
            break;
        }
        let regular = latest.iter().map(|smaller| problem.with_twice_the_stages(smaller));
        latest = std::iter::once(further).chain(regular).collect();
        monitor.check()?;
        monitor.report(0.8 * (latest[0].states() as f64 / most as f64).powi(2));
        best = if states.is_some() { leader(&latest).clone() } else { better(best, &latest) };
    }
    let Solution { stages, point: best } = best;
    // The search uses an approximation. Its error at the best point is measured and taken out.
    let judge = |x: &[f64]| {
        let source = Product::new(&Factor::list(x), stages, &profile.sample.bins, FINAL_STEPS);
        Judged::new(Method::Multiscale, &source.fitted(profile.slots), profile, title, monitor)
    };
    let first = judge(&best.x)?;
    let moments = Moments::of(&first.model);
    let contents = first.candidate.contents.iter().zip(&profile.buffers);
    let error = |(exact, buffer): (&MeanContent, _)| {
        libm::log(exact.value / approximate(&moments, buffer).content)
    };
    problem.corrections = contents.map(error).collect();
    if problem.corrections.iter().all(|error| error.abs() < CONTENT_ERROR) {
        return Ok(first);
    }
    judge(&minimise(|x| problem.residuals(x, stages), best.x, 10).x)
}

fn leader(solutions: &[Solution]) -> &Solution {
    let best = solutions.iter().min_by(|a, b| a.point.cost.total_cmp(&b.point.cost));
    best.expect("each size has a solution")
}

/// The best of `larger`, if it gains enough to justify its states.
fn better(smaller: Solution, larger: &[Solution]) -> Solution {
    let cost = smaller.point.cost;
    let needed = (cost - LEAST_GAIN.0).min(cost * (1.0 - LEAST_GAIN.1));
    Some(leader(larger)).filter(|new| new.point.cost < needed).cloned().unwrap_or(smaller)
}

struct Problem<'a> {
    profile: &'a Profile,
    /// ln(exact / approximate) of the mean content in each buffer.
    corrections: Vec<f64>,
    monitor: &'a Monitor,
}

impl Problem<'_> {
    fn solving_seconds(&self, Solution { stages, point }: &Solution) -> Option<f64> {
        let Profile { sample, slots, .. } = self.profile;
        let source = Product::new(&Factor::list(&point.x), *stages, &sample.bins, FINAL_STEPS);
        solving_seconds(&source.fitted(*slots), self.profile)
    }

    fn residuals(&self, x: &[f64], stages: usize) -> Vec<f64> {
        let Profile { sample, scales, buffers, slots, cumulants, .. } = self.profile;
        if self.monitor.is_cancelled() || !x.iter().all(|x| x.abs() < 40.0) {
            return vec![
                f64::NAN;
                scales.scales.len() + scales.longer.len() + 2 * buffers.len() + x.len()
            ];
        }
        let factors = Factor::list(x);
        let source =
            Product::new(&factors, stages, &sample.bins, SEARCH_STEPS).moments(&sample.bins);
        let mut residuals = Vec::new();
        for (scale, fitted) in
            scales.scales.iter().chain(&scales.longer).zip(source.block_variances())
        {
            let (variance, error) = scale.variance();
            let floor = 1e-3 * cumulants.variance + 1e-12;
            let ratio = (fitted / scale.slots as f64 + floor) / (variance + floor);
            // asinh limits the pull of scales that no such source can match, as in paced traffic.
            let unit = VARIANCE_ERROR.max(error / (variance + floor));
            residuals.push(libm::asinh(libm::log(ratio) / unit));
        }
        for (buffer, correction) in buffers.iter().zip(&self.corrections) {
            let fitted = approximate(&source, buffer);
            let error = libm::log(fitted.content / buffer.content.max(1e-300));
            // The approximation says nothing on the scale of one slot's or one packet's work.
            let grain = 2.0 * (buffer.servers as f64).max(buffer.service.mean());
            let ratio = (fitted.biased_work + grain) / (buffer.biased_work + grain);
            residuals.push(weight(buffer).sqrt() * libm::asinh(libm::log(ratio) / TAIL_ERROR));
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

    /// The best source with one factor more than the parameters `smaller` have.
    fn with_further_factor(&self, smaller: &[f64]) -> Solution {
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
        self.search(extended.into_iter().chain([-1.5, 1.0].map(spread)).collect(), 1)
    }

    /// The best source whose slowest factor has more regular periods than that of `smaller`. A short trace
    /// needs this: it holds no period longer than itself, so its queue grows less with the load.
    fn with_twice_the_stages(&self, smaller: &Solution) -> Solution {
        let mut factors = Factor::list(&smaller.point.x);
        factors.sort_by(|a, b| b.ln_time.total_cmp(&a.ln_time));
        let start = factors.into_iter().flat_map(Factor::parameters).collect();
        self.search(vec![start], 2 * smaller.stages)
    }

    /// The misfit has local minima, so a few steps are taken from each start, and many from the best two.
    fn search(&self, mut starts: Vec<Vec<f64>>, stages: usize) -> Solution {
        let mut points = Vec::new();
        for (steps, kept) in [(4, 2), (30, 1)] {
            let improve = |start: Vec<f64>| minimise(|x| self.residuals(x, stages), start, steps);
            points = starts.into_par_iter().map(improve).collect();
            points.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            starts = points.iter().take(kept).map(|point| point.x.clone()).collect();
        }
        Solution { stages, point: points.swap_remove(0) }
    }
}
