//! The pole of one term of the pgf, and its share of each tail.

use super::pgf_matrix::{Irregular, Mode, PgfMatrix};
use crate::analytic::approx::Refusal;
use crate::analytic::approx::setting::Setting;
use crate::math::quadrature::gauss_legendre;
use crate::math::search::bracketed_zero;
use crate::model::Order;

/// A number, with an upper estimate of its rounding error.
#[derive(Clone, Copy)]
pub(in crate::analytic::approx) struct Residue {
    pub value: f64,
    pub rounding: f64,
}

/// The boundary probabilities p(j, l) of (III.16c), true or approximate.
pub(in crate::analytic::approx) trait Boundary {
    /// Psi_m(z) / z^(c - 1), for the modes of each source with their copies m, and ln z = `mark`.
    fn psi(&self, modes: &[Vec<(Mode, u32)>], mark: f64) -> Residue;

    /// Microseconds that `psi` takes, roughly.
    fn cost(&self) -> f64;
}

pub(in crate::analytic::approx) struct Pole {
    /// ln of the pole of the waiting time.
    pub theta: f64,
    /// (1 - load) Psi_m(z) / (z^(c - 1) (d ln E_m / d theta - 1)), which is z zeta_m / (z - 1) in
    /// (III.32c) and (IV.9b).
    pub weight: Residue,
    /// For each class, the pgf of what is ahead of a packet in its own slot, over exp(theta): the
    /// Theta of (III.56c), (III.57c) and (IV.29). Empty unless the classes are told apart.
    pub ahead: Vec<f64>,
}

impl Pole {
    /// The pole of a model with one server and one slot a packet, whose system content exceeds x with
    /// probability `weight` exp(-`theta` x).
    pub fn single(theta: f64, weight: f64) -> Self {
        Self { theta, weight: Residue { value: weight, rounding: 0.0 }, ahead: Vec::new() }
    }
}

impl From<Irregular> for Refusal {
    fn from(_: Irregular) -> Self {
        "a source's matrix of generating functions has complex or repeated eigenvalues".into()
    }
}

/// A model of Markov sources with a geometric tail.
pub(in crate::analytic::approx) struct Spectrum<'a> {
    pub(super) setting: &'a Setting<'a>,
    pub(super) chains: Vec<PgfMatrix<'a>>,
    /// The theta of the dominant pole.
    pub(super) decay: f64,
    pub(super) by_class: bool,
    /// Quadrature rules on (0, 1), for near and for far poles.
    rules: [Vec<(f64, f64)>; 2],
}

impl<'a> PgfMatrix<'a> {
    pub fn all(setting: &Setting<'a>) -> Vec<Self> {
        let chains = setting.chains().unwrap_or_default().into_iter().zip(setting.model.sources());
        chains.map(|((chain, copies), (_, classes))| Self::new(chain, copies, classes)).collect()
    }
}

impl<'a> Spectrum<'a> {
    /// Whether the pgfs have the spectral form, with a single pole of least modulus.
    pub fn exists(setting: &Setting) -> bool {
        let Some(chains) = setting.chains() else { return false };
        // Batches that share a factor with c put further poles on the same circle.
        let moves = chains.iter().flat_map(|(chain, _)| &chain.moves);
        let common_factor = moves.fold(setting.servers, |factor, step| {
            let sizes = match &step.emission {
                crate::model::Emission::Batch(batch) => crate::math::gcd(batch.min(), batch.span()),
                crate::model::Emission::Packets(packets) => packets.len() as u64,
            };
            crate::math::gcd(factor, sizes)
        });
        common_factor == 1 && setting.decay().is_some()
    }

    /// `by_class` asks for [`Pole::ahead`], which a marked source does not have.
    pub fn new(setting: &'a Setting<'a>, by_class: bool) -> Result<Self, Refusal> {
        let chains = PgfMatrix::all(setting);
        let classes = setting.model.classes().len();
        Ok(Self {
            setting,
            decay: setting.decay().ok_or("the tail is not geometric")?,
            by_class: by_class && classes > 1 && classes == chains.len(),
            chains,
            rules: [gauss_legendre(8), gauss_legendre(32)],
        })
    }

    /// The term in which every copy is in its Perron mode. A term lists, source by source, the copies
    /// in each mode.
    pub(super) fn dominant_term(&self) -> Vec<u32> {
        let spread = |chain: &PgfMatrix| {
            let copies = chain.copies as u32;
            (0..chain.states()).map(move |mode| if mode == 0 { copies } else { 0 })
        };
        self.chains.iter().flat_map(spread).collect()
    }

    pub fn dominant_pole(&self, boundary: &dyn Boundary) -> Result<Pole, Refusal> {
        Ok(self.pole(&self.dominant_term(), self.decay, boundary)?)
    }

    fn spreads<'t>(
        &self,
        mut term: &'t [u32],
    ) -> impl Iterator<Item = (&PgfMatrix<'a>, &'t [u32])> {
        self.chains.iter().map(move |chain| {
            let spread;
            (spread, term) = term.split_at(chain.states());
            (chain, spread)
        })
    }

    /// ln E_m - theta.
    fn excess(&self, term: &[u32], theta: f64) -> Result<f64, Irregular> {
        let marks = self.setting.marks(theta);
        let mut excess = -theta;
        for (chain, spread) in self.spreads(term) {
            excess += chain.ln_product(&chain.ln_pgfs(&marks), spread)?;
        }
        Ok(if excess.is_nan() { f64::INFINITY } else { excess })
    }

    /// The theta of a term's pole on the positive axis, if it has one: (III.32a), (III.54a), (IV.12a).
    pub(super) fn locate(&self, term: &[u32], guess: f64) -> Result<Option<f64>, Irregular> {
        let at = |theta: f64| Ok((theta, self.excess(term, theta)?));
        let farthest = 20.0 * self.setting.servers as f64;
        let (mut low, mut step) = (at(guess)?, 1.03_f64);
        let mut high = low;
        while low.1 > 0.0 {
            if low.0 < self.decay / 2.0 {
                return Ok(None);
            }
            (high, low) = (low, at(low.0 / step)?);
            step = (step * step).min(8.0);
        }
        while high.1 <= 0.0 {
            if high.0 > farthest {
                return Ok(None);
            }
            (low, high) = (high, at(high.0 * step)?);
            step = (step * step).min(8.0);
        }
        let mut failure = None;
        let (theta, excess) = bracketed_zero(low, high, |theta| {
            self.excess(term, theta).map_err(|error| failure = Some(error)).unwrap_or(0.0)
        });
        // The jump to infinity at the largest pgf is no zero.
        failure.map_or(Ok((excess.abs() < 1e-6 * theta).then_some(theta)), Err)
    }

    pub(super) fn pole(
        &self,
        term: &[u32],
        theta: f64,
        boundary: &dyn Boundary,
    ) -> Result<Pole, Irregular> {
        const STEP: f64 = 1e-6;
        let [marks, above, below] =
            [1.0, 1.0 + STEP, 1.0 - STEP].map(|factor| self.setting.marks(theta * factor));
        let modes = self.spreads(term).map(|(chain, spread)| {
            let ends = chain.ln_pgfs(&above).into_iter().zip(chain.ln_pgfs(&below));
            let slopes: Vec<f64> = ends.map(|(a, b)| (a - b) / (2.0 * STEP * theta)).collect();
            chain.modes(&chain.ln_pgfs(&marks), &slopes, spread)
        });
        let modes = modes.collect::<Result<Vec<_>, _>>()?;
        let slope: f64 =
            modes.iter().flatten().map(|(mode, copies)| f64::from(*copies) * mode.slope).sum();
        let psi = boundary.psi(&modes, marks[0]);
        let factor = (1.0 - self.setting.model.load()) / (slope - 1.0);
        let weight = Residue { value: psi.value * factor, rounding: psi.rounding * factor.abs() };
        let ahead = match self.setting.model.buffer().order {
            _ if !self.by_class => Vec::new(),
            Order::Foc => self.ahead_in_fixed_order(&modes, &marks, theta),
            Order::Ao => self.ahead_in_arbitrary_order(&modes, &marks, theta),
        };
        Ok(Pole { theta, weight, ahead })
    }

    /// (III.57c) and (IV.29): all of the earlier classes is ahead, and part of the packet's own.
    fn ahead_in_fixed_order(
        &self,
        modes: &[Vec<(Mode, u32)>],
        marks: &[f64],
        theta: f64,
    ) -> Vec<f64> {
        let mut earlier = -theta;
        let classes = modes.iter().zip(marks).zip(self.setting.model.classes());
        let ahead = classes.map(|((modes, mark), class)| {
            let own: f64 =
                modes.iter().map(|(mode, copies)| f64::from(*copies) * mode.ln_value).sum();
            earlier += own;
            earlier.exp() * -(-own).exp_m1() / (class.rate * mark.exp_m1())
        });
        ahead.collect()
    }

    /// (III.56c). If the packet's place in its slot is u, uniform on (0, 1), each other packet is ahead
    /// with probability u. In this form the integral also holds for class-dependent service.
    fn ahead_in_arbitrary_order(
        &self,
        modes: &[Vec<(Mode, u32)>],
        marks: &[f64],
        theta: f64,
    ) -> Vec<f64> {
        let mut ahead = vec![0.0; marks.len()];
        let is_far = theta > 1.0 || marks.iter().any(|mark| *mark > 0.5);
        for &(place, node_weight) in &self.rules[usize::from(is_far)] {
            let thinned: Vec<f64> =
                marks.iter().map(|mark| (place * mark.exp_m1()).ln_1p()).collect();
            let (mut ln_product, mut sign) = (-theta, node_weight);
            let mut tagged = vec![0.0; marks.len()];
            for (class, (chain, modes)) in self.chains.iter().zip(modes).enumerate() {
                let pgfs: Vec<f64> = chain.ln_pgfs(&thinned).into_iter().map(f64::exp).collect();
                let derivative = |(emission, pgf): (&&crate::model::Emission, &f64)| {
                    let mark = thinned[class];
                    pgf * super::super::setting::slope(mark, |x| emission.ln_pgf(&[x])) / mark.exp()
                };
                let derivatives: Vec<f64> =
                    chain.emissions.iter().zip(&pgfs).map(derivative).collect();
                for (mode, copies) in modes {
                    let pgf = chain.weigh(&mode.left, &pgfs, |_| 1.0);
                    ln_product += f64::from(*copies) * pgf.abs().ln();
                    sign *= if pgf < 0.0 && copies % 2 == 1 { -1.0 } else { 1.0 };
                    tagged[class] +=
                        f64::from(*copies) * chain.weigh(&mode.left, &derivatives, |_| 1.0) / pgf;
                }
            }
            let product = sign * ln_product.exp();
            for ((sum, tagged), class) in
                ahead.iter_mut().zip(tagged).zip(self.setting.model.classes())
            {
                *sum += product * tagged / class.rate;
            }
        }
        ahead
    }
}

/// ln of the number of ways to split copies into groups of these sizes.
pub(super) fn ln_multinomial(sizes: impl Iterator<Item = u32> + Clone) -> f64 {
    let ln_factorial = |n: u32| libm::lgamma(f64::from(n) + 1.0);
    ln_factorial(sizes.clone().sum()) - sizes.map(ln_factorial).sum::<f64>()
}
