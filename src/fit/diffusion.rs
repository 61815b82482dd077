//! A quick approximation of a modulated source's mean content, for the inner loop of a search.
//!
//! The unfinished work is taken as a Markov-modulated Brownian motion, reflected at 0. On a fine grid that
//! is a quasi-birth-and-death process, whose cost does not depend on the servers or the service times.

use super::buffers::Observed;
use super::moments::Moments;
use crate::math::Matrix;
use crate::math::gth::{solve_m_matrix, visits};

/// The grid's step adds at most about this share to the variance.
const GRID_ERROR: f64 = 0.02;
/// -ζ(1/2) / sqrt(2π): Siegmund's correction from a Brownian motion to a random walk.
const SIEGMUND: f64 = 0.5826;

/// The mean system content. It is exact for independent batches and one server with one-slot service.
pub(super) fn mean_content(source: &Moments, buffer: &Observed) -> f64 {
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
    let packets = step * (mean_level(source, &up, &down) + 0.5) / mean;
    // The Brownian work includes what is left of the services under way.
    let in_service = rate * mean;
    let residual = in_service * (1.0 + variance / (mean * mean)) / 2.0;
    let correction =
        if buffer.servers == 1 { residual } else { residual.min(SIEGMUND * (total / mean).sqrt()) };
    in_service + (packets - correction).max(0.0)
}

/// The mean level of a process that moves up and down at these rates in each state, and changes its state
/// at the rates `P - I`.
///
/// Cyclic reduction (Bini and Meini) gives the generator U of the process censored to a level, from above.
/// With A the diagonal of `up`, R = A (-U)^-1, and the mean is π R (I - R)^-1 1 = π A (-U - A)^-1 1.
fn mean_level(source: &Moments, up: &[f64], down: &[f64]) -> f64 {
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
    let x = solve_m_matrix(censored, down.iter().zip(up).map(|(down, up)| down - up).collect());
    (0..states).map(|i| source.stationary[i] * up[i] * x[i]).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Distribution;

    fn one_server(service: u64) -> Observed {
        let service = Distribution::constant(service);
        Observed { servers: 1, service, load: 0.0, is_own: true, content: 0.0 }
    }

    #[test]
    fn poisson_arrivals_give_the_mean_of_pollaczek_and_khinchine() {
        for (rate, service) in [(0.3, 1), (0.9, 1), (0.0008, 1000)] {
            let (transitions, stationary) = (Matrix::identity(1), vec![1.0]);
            let source =
                Moments { transitions, stationary, means: vec![rate], variances: vec![rate] };
            let load = rate * service as f64;
            let expected = load * (2.0 - load) / (2.0 * (1.0 - load));
            assert!((mean_content(&source, &one_server(service)) / expected - 1.0).abs() < 1e-6);
        }
    }

    /// Anick, Mitra and Sondhi: with peak rate 2, one source leaves a queue with probability 2 p, which is
    /// then exponential with the rate `off - on` of turning off less that of turning on.
    #[test]
    fn a_slow_on_off_source_gives_the_mean_of_the_fluid_queue() {
        let (on, off) = (1e-5, 3e-5);
        let source = Moments {
            transitions: Matrix::from_row_slice(2, 2, &[1.0 - on, on, off, 1.0 - off]),
            stationary: vec![0.75, 0.25],
            means: vec![0.0, 2.0],
            variances: vec![0.0; 2],
        };
        assert!((mean_content(&source, &one_server(1)) / (0.5 / (off - on)) - 1.0).abs() < 1e-3);
    }
}
