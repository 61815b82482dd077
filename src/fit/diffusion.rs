//! A quick approximation of a modulated source's queue, for the inner loop of a search.
//!
//! The unfinished work is taken as a Markov-modulated Brownian motion, reflected at 0. On a fine grid that
//! is a quasi-birth-and-death process, whose cost does not depend on the servers or the service times.

use super::buffers::Observed;
use super::moments::Moments;
use crate::math::Matrix;
use crate::math::gth::{solve_m_matrix, visits};
use crate::math::vector::dot;

/// The grid's step adds at most about this share to the variance.
const GRID_ERROR: f64 = 0.02;
/// -ζ(1/2) / sqrt(2π): Siegmund's correction from a Brownian motion to a random walk.
const SIEGMUND: f64 = 0.5826;

/// The fields of [`Observed`] that have these names.
pub(super) struct Approximation {
    /// Exact for Poisson batches on one server.
    pub content: f64,
    pub biased_work: f64,
}

pub(super) fn approximate(source: &Moments, buffer: &Observed) -> Approximation {
    let (mean, variance) = (buffer.service.mean(), buffer.service.variance());
    let (rate, capacity) = (source.rate(), buffer.servers as f64);
    let work_variance = |rate: f64, spread: f64| spread * mean * mean + rate * variance;
    let total = work_variance(rate, source.variance());
    let step = GRID_ERROR * total.max(1e-6) / (capacity + total.sqrt());
    let (mut up, mut down) = (Vec::new(), Vec::new());
    for (&rate, &spread) in source.means.iter().zip(&source.variances) {
        let drift = (rate * mean - capacity) / step;
        let jumps = (work_variance(rate, spread) / (step * step)).max(drift.abs());
        up.push((jumps + drift) / 2.0);
        down.push((jumps - drift) / 2.0);
    }
    let [level, pairs] = level_moments(source, &up, &down);
    let packets = step * (level + 0.5) / mean;
    // The Brownian work includes what is left of the services under way.
    let in_service = rate * mean;
    let residual = in_service * (1.0 + variance / (mean * mean)) / 2.0;
    let correction =
        if buffer.servers == 1 { residual } else { residual.min(SIEGMUND * (total / mean).sqrt()) };
    Approximation {
        content: in_service + (packets - correction).max(0.0),
        biased_work: step * (pairs + 2.0 * level + 0.25) / (level + 0.5),
    }
}

/// E(L) and E(L (L - 1)) for the level L of a process that moves up and down at these rates in each state, and changes its state
/// at the rates `P - I`.
///
/// Cyclic reduction (Bini and Meini) gives the generator U of the process censored to a level, from above.
/// With A the diagonal of `up`, R = A (-U)^-1, and the moments are π B 1 and 2 π B² 1, where
/// B = R (I - R)^-1 = A (-U - A)^-1.
fn level_moments(source: &Moments, up: &[f64], down: &[f64]) -> [f64; 2] {
    let states = up.len();
    let diagonal =
        |d: &[f64]| Matrix::from_fn(states, states, |i, j| if i == j { d[i] } else { 0.0 });
    let (mut rising, mut falling) = (diagonal(up), diagonal(down));
    let (mut local, mut censored) = (source.transitions.clone(), source.transitions.clone());
    for _ in 0..64 {
        let (stay, _) = visits(local.view(), &rising.plus(&falling).view().row_sums());
        let (mut next_up, mut next_down) = (stay.times(&rising), stay.times(&falling));
        next_up.flush();
        next_down.flush();
        let returning = rising.times(&next_down);
        censored = censored.plus(&returning);
        if next_up.entries().iter().sum::<f64>() < 1e-13 {
            break;
        }
        local = local.plus(&returning).plus(&falling.times(&next_up));
        (rising, falling) = (rising.times(&next_up), falling.times(&next_down));
    }
    // B x, with each equation of (-U - A) y = x divided by its right side.
    let times_b = |x: &[f64]| {
        let floor = 1e-12 * x.iter().sum::<f64>() + 1e-100;
        let scaled = Matrix::from_fn(states, states, |i, j| censored[(i, j)] / (x[i] + floor));
        let slack = (0..states).map(|i| (down[i] - up[i]) / (x[i] + floor)).collect();
        solve_m_matrix(scaled, slack).iter().zip(up).map(|(y, up)| y * up).collect::<Vec<_>>()
    };
    let once = times_b(&vec![1.0; states]);
    [dot(&source.stationary, &once), 2.0 * dot(&source.stationary, &times_b(&once))]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Distribution;

    fn one_server(service: u64) -> Observed {
        let service = Distribution::constant(service);
        Observed { servers: 1, service, load: 0.0, is_own: true, content: 0.0, biased_work: 0.0 }
    }

    #[test]
    fn poisson_arrivals_give_the_mean_of_pollaczek_and_khinchine() {
        for (rate, service) in [(0.3, 1), (0.9, 1), (0.0008, 1000)] {
            let (transitions, stationary) = (Matrix::identity(1), vec![1.0]);
            let source =
                Moments { transitions, stationary, means: vec![rate], variances: vec![rate] };
            let load = rate * service as f64;
            let expected = load * (2.0 - load) / (2.0 * (1.0 - load));
            assert!(
                (approximate(&source, &one_server(service)).content / expected - 1.0).abs() < 1e-6
            );
        }
    }

    /// Anick, Mitra and Sondhi: with peak rate 2, one source leaves a queue with probability 2 p, which is
    /// then exponential with the rate `off - on` of turning off less that of turning on.
    #[test]
    fn a_slow_on_off_source_gives_the_moments_of_the_fluid_queue() {
        let (on, off) = (1e-5, 3e-5);
        let source = Moments {
            transitions: Matrix::from_row_slice(2, 2, &[1.0 - on, on, off, 1.0 - off]),
            stationary: vec![0.75, 0.25],
            means: vec![0.0, 2.0],
            variances: vec![0.0; 2],
        };
        let (found, scale) = (approximate(&source, &one_server(1)), 1.0 / (off - on));
        assert!((found.content / (0.5 * scale) - 1.0).abs() < 1e-3);
        assert!((found.biased_work / (2.0 * scale) - 1.0).abs() < 1e-3);
    }
}
