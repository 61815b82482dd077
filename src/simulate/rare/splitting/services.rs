//! Service times as Markov chains of phases. A service is drawn slot by slot, so the copies of a path
//! share no future, and its tilt can change at any moment.

use crate::math::ln_sum_exp;
use crate::model::Model;
use crate::simulate::rare::Refusal;
use crate::simulate::rare::chain::{EmittingChain, GONE, NEW};
use crate::simulate::rare::draw::{Rng, uniform};

/// The phase after a service's last slot.
pub(super) const DONE: u32 = u32::MAX;
/// Of all classes together.
const MOST_LINKS: usize = 500_000;

/// The phases of all classes, numbered one class after another.
pub(super) struct ServicePhases {
    chains: Vec<EmittingChain>,
    /// For each class, the phase of a packet that has not begun.
    pub new: Vec<u32>,
    pub class_of: Vec<u16>,
    /// For each phase, its first link; then the end.
    rows: Vec<u32>,
    /// For each link.
    to: Vec<u32>,
}

impl ServicePhases {
    pub fn new(model: &Model) -> Result<Self, Refusal> {
        let (mut chains, mut new, mut class_of) = (Vec::new(), Vec::new(), Vec::new());
        let (mut rows, mut to) = (vec![0], Vec::new());
        for (index, class) in model.classes().iter().enumerate() {
            let (chain, first) = (EmittingChain::lifetime(&class.service)?, class_of.len() as u32);
            for row in chain.rows() {
                let next = row.iter().map(|link| link.to as u32);
                to.extend(next.map(|next| if next == GONE { DONE } else { first + next }));
                rows.push(to.len() as u32);
                class_of.push(index as u16);
            }
            if to.len() > MOST_LINKS {
                return Err("the service times are too long to follow slot by slot".into());
            }
            new.push(first + NEW);
            chains.push(chain);
        }
        Ok(Self { chains, new, class_of, rows, to })
    }

    /// The probability of the longest services, which the chains leave out.
    pub fn cut(&self) -> f64 {
        self.chains.iter().map(|chain| chain.cut).fold(0.0, f64::max)
    }

    pub fn links(&self) -> usize {
        self.to.len()
    }

    /// Tilts each class's service by its `eta` for each slot that it lasts.
    pub fn tilted(&self, eta: impl Fn(usize) -> f64) -> ServiceTilt {
        let mut tilt = ServiceTilt::default();
        for (class, chain) in self.chains.iter().enumerate() {
            let eta = eta(class);
            let ln_h = if eta == 0.0 { vec![0.0; chain.states] } else { chain.ln_remaining(eta) };
            for row in chain.rows() {
                let ln_p = row.iter().map(|link| libm::log(link.probability) + ln_h[link.to]);
                let (ln_total, mut sum) = (ln_sum_exp(ln_p.clone()), 0.0);
                for (link, ln_p) in row.iter().zip(ln_p) {
                    sum += libm::exp(ln_p - ln_total);
                    tilt.cumulative.push(sum);
                    tilt.ln_ratio.push(if eta == 0.0 { 0.0 } else { ln_h[link.to] - ln_total });
                }
            }
            tilt.ln_h.extend(ln_h);
        }
        tilt
    }

    /// The link that a service in `phase` takes in a slot under `law`, and where it leads.
    #[inline]
    pub fn step(&self, phase: u32, law: &ServiceTilt, rng: &mut Rng) -> (usize, u32) {
        let (first, end) =
            (self.rows[phase as usize] as usize, self.rows[phase as usize + 1] as usize);
        let mut link = first;
        if end > first + 1 {
            let point = uniform(rng);
            link += law.cumulative[first..end - 1].iter().filter(|sum| **sum <= point).count();
        }
        (link, self.to[link])
    }
}

/// A link to phase j is taken with a probability proportional to p h(j), where p is the true one.
#[derive(Default)]
pub(super) struct ServiceTilt {
    /// For each phase, ln E[exp(eta slots to come)].
    pub ln_h: Vec<f64>,
    /// For each link.
    cumulative: Vec<f64>,
    pub ln_ratio: Vec<f64>,
}
