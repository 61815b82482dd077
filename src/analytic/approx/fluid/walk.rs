//! The work as a birth-death walk in continuous time, modulated by the numbers of copies in each state.
//!
//! The environment is reversible, so by Loynes's formula the work exceeds x with the probability that the
//! walk ever rises by x from the environment's present state.

use super::super::Refusal;
use super::super::setting::slope;
use super::TwoState;
use crate::math::Matrix;
use crate::math::gth::visits;
use crate::math::roots::positive_zero;
use crate::model::Distribution;

/// The most states of the environment: the work is cubic in them.
const STATES: usize = 400;

/// States with a smaller probability are left out.
const NEGLIGIBLE: f64 = 1e-36;

pub(super) struct Walk {
    /// The powers 1, 2, 4, ... of the matrix of first passages to the next level up.
    ascents: Vec<Matrix>,
    /// For each state, its share of the packets, and the levels to add to a threshold.
    starts: Vec<(f64, f64)>,
}

/// The queue of one state of the environment, if that lasted for ever.
struct Frozen {
    packet_rate: f64,
    drift: f64,
    up: f64,
    down: f64,
    /// The s of P(wait > x) ~ exp(-theta (x + s)), if the queue is clearly stable.
    shift: Option<f64>,
}

impl Frozen {
    /// `batches` are the laws of a slot's batches, each with its copies.
    fn new(batches: &[(&Distribution, f64)], service: &Distribution) -> Self {
        let sum = |of: &dyn Fn(&Distribution) -> f64| -> f64 {
            batches
                .iter()
                .filter(|(_, copies)| *copies > 0.0)
                .map(|(batch, copies)| copies * of(batch))
                .sum()
        };
        let packet_rate = sum(&Distribution::mean);
        let drift = packet_rate * service.mean() - 1.0;
        let excess = |theta: f64| match service.ln_pgf(theta) {
            f64::INFINITY => f64::INFINITY,
            mark => sum(&|batch| batch.ln_pgf(mark)) - theta,
        };
        if drift.abs() < 1e-6 {
            let half = sum(&|batch| batch.cumulants().compound(service.cumulants()).variance) / 2.0;
            let [up, down] = [drift, -drift].map(|drift| half + drift.max(0.0));
            return Self { packet_rate, drift, up, down, shift: None };
        }
        // Against its drift the walk moves exp(-theta) times as often as with it.
        let sign = -drift.signum();
        let theta = positive_zero(200.0, |theta| excess(sign * theta) - 1e-13 * theta);
        let against = theta.map_or(0.0, |theta| drift.abs() / theta.exp_m1());
        // The residue of Steyaert (IV.9) and (IV.15) for independent arrivals.
        let shift = theta.filter(|_| drift < -1e-3).map(|theta| {
            let packets = -(-theta).exp_m1() / (service.ln_pgf(theta).exp_m1() * packet_rate);
            -(-drift / slope(theta, excess) * packets).ln() / theta
        });
        let [up, down] = [drift, -drift].map(|drift| against + drift.max(0.0));
        Self { packet_rate, drift, up, down, shift: shift.filter(|shift| shift.is_finite()) }
    }
}

impl Walk {
    pub fn new(sources: &[TwoState], service: &Distribution) -> Result<Self, Refusal> {
        let states = environment(sources)?;
        let freeze = |(in_second, _): &(Vec<u64>, f64)| {
            let batches = sources.iter().zip(in_second).flat_map(|(source, &k)| {
                [(source.batches[0], (source.copies - k) as f64), (source.batches[1], k as f64)]
            });
            Frozen::new(&batches.collect::<Vec<_>>(), service)
        };
        let frozen: Vec<Frozen> = states.iter().map(freeze).collect();
        let switching = Matrix::from_fn(states.len(), states.len(), |i, j| {
            let counts = sources.iter().zip(states[i].0.iter().zip(&states[j].0));
            let mut changes = counts.filter(|(_, (from, to))| from != to);
            match (changes.next(), changes.next()) {
                (Some((source, (&k, &to))), None) if to == k + 1 => {
                    (source.copies - k) as f64 * source.leaving[0]
                }
                (Some((source, (&k, &to))), None) if to + 1 == k => k as f64 * source.leaving[1],
                _ => 0.0,
            }
        });
        // The other states take the shift of the most loaded stable one.
        let stable = frozen.iter().filter(|state| state.shift.is_some());
        let shift = stable.max_by(|a, b| a.drift.total_cmp(&b.drift)).and_then(|state| state.shift);
        let rates = || frozen.iter().zip(&states).map(|(state, (_, p))| p * state.packet_rate);
        let total: f64 = rates().sum();
        let shifts = frozen.iter().map(|state| state.shift.or(shift).unwrap_or(1.0));
        let starts = rates().map(|rate| rate / total).zip(shifts).collect();
        Ok(Self { ascents: vec![ascent(&switching, &frozen)?], starts })
    }

    /// P(waiting time > `x`).
    pub fn waits_longer(&mut self, x: u64) -> f64 {
        let mut reached = vec![1.0; self.starts.len()];
        for bit in 0..(u64::BITS - x.leading_zeros()) as usize {
            if bit == self.ascents.len() {
                self.ascents.push(product(&self.ascents[bit - 1], &self.ascents[bit - 1]));
            }
            if x >> bit & 1 == 1 {
                reached = self.ascents[bit].view().apply(&reached);
            }
        }
        let next = self.ascents[0].view().apply(&reached);
        let levels = reached.iter().zip(next).zip(&self.starts).filter(|((at, _), _)| **at > 0.0);
        levels.map(|((at, next), (share, shift))| share * at * (next / at).powf(*shift)).sum()
    }
}

/// The copies of each source in its second state, with the probability of that.
fn environment(sources: &[TwoState]) -> Result<Vec<(Vec<u64>, f64)>, Refusal> {
    let too_many = || format!("more than {STATES} combinations of active copies matter");
    let mut states = vec![(Vec::new(), 1.0)];
    for TwoState { copies, leaving, .. } in sources {
        let law = Distribution::binomial(*copies, leaving[0] / (leaving[0] + leaving[1]));
        let law =
            law.ok().and_then(|law| law.table(NEGLIGIBLE, 4 * STATES)).ok_or_else(too_many)?;
        let longer = states.iter().flat_map(|(counts, chance): &(Vec<u64>, f64)| {
            law.iter().map(move |(k, p)| ([&counts[..], &[k]].concat(), chance * p))
        });
        states = longer.filter(|(_, chance)| *chance >= NEGLIGIBLE).collect();
        if states.len() > STATES {
            return Err(too_many());
        }
    }
    Ok(states)
}

fn product(a: &Matrix, b: &Matrix) -> Matrix {
    let mut product = a.times(b);
    product.flush();
    product
}

/// The matrix of first passages to the next level up, by the logarithmic reduction of Latouche and
/// Ramaswami: each round watches the walk on every second level.
fn ascent(switching: &Matrix, frozen: &[Frozen]) -> Result<Matrix, Refusal> {
    let size = frozen.len();
    let diagonal = |rate: fn(&Frozen) -> f64| {
        Matrix::from_fn(size, size, |i, j| if i == j { rate(&frozen[i]) } else { 0.0 })
    };
    let first_steps = |stay: &Matrix, up: Matrix, down: Matrix| {
        let (mut stays, _) = visits(stay.view(), &up.plus(&down).view().row_sums());
        stays.flush();
        (product(&stays, &up), product(&stays, &down))
    };
    let (mut up, mut down) =
        first_steps(switching, diagonal(|state| state.up), diagonal(|state| state.down));
    let (mut ascent, mut descended) = (up.clone(), down.clone());
    for _ in 0..60 {
        let returns = product(&up, &down).plus(&product(&down, &up));
        (up, down) = first_steps(&returns, product(&up, &up), product(&down, &down));
        ascent = ascent.plus(&product(&descended, &up));
        if up.entries().iter().all(|p| *p < 1e-18) {
            return Ok(ascent);
        }
        descended = product(&descended, &down);
    }
    Err("its first passages do not converge: the load is too close to 1".into())
}
