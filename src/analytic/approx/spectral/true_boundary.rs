//! The true boundary probabilities of a small model, from the exact solver.

use super::pgf_matrix::Mode;
use super::pole::{Boundary, Residue, ln_multinomial};
use super::pole_search::{MODES, compositions};
use crate::analytic::approx::Refusal;
use crate::analytic::approx::setting::Setting;
use crate::analytic::exact::BoundaryPhase;

/// Beyond so many phases the residues cancel too much to be of use, and a second solution is slow.
const PHASES: f64 = 100.0;

pub(in crate::analytic::approx) struct TrueBoundary<'a> {
    /// The p(j, l) of (III.16c).
    phases: &'a [BoundaryPhase],
}

impl<'a> TrueBoundary<'a> {
    pub fn is_within_reach(setting: &Setting) -> bool {
        let Some(chains) = setting.chains().filter(|_| setting.is_lindley()) else {
            return false;
        };
        let phases: f64 =
            chains.iter().map(|(chain, copies)| compositions(*copies, chain.states())).product();
        phases <= PHASES && chains.iter().all(|(chain, _)| chain.states() <= MODES)
    }

    pub fn new(setting: &'a Setting) -> Result<Self, Refusal> {
        Ok(Self { phases: setting.boundary_probabilities()? })
    }
}

impl Boundary for TrueBoundary<'_> {
    /// (III.18a). F_lm is the coefficient of x^m in a product with exponents l; up to two multinomial
    /// coefficients it is also that of x^l in a product with exponents m, which gives all l at once.
    fn psi(&self, modes: &[Vec<(Mode, u32)>], mark: f64) -> Residue {
        let products: Vec<Product> = modes.iter().map(|modes| Product::of(modes)).collect();
        let fall = (-mark).exp();
        let (mut value, mut size) = (0.0, 0.0);
        for BoundaryPhase { counts, levels } in self.phases {
            let p = levels.iter().fold(0.0, |sum, p| sum * fall + p);
            let (signed, unsigned) =
                products.iter().zip(counts).fold((p, p), |(a, b), (product, counts)| {
                    let [signed, unsigned] = product.coefficient(counts);
                    (a * signed, b * unsigned)
                });
            value += signed;
            size += unsigned;
        }
        Residue { value, rounding: 1e-12 * size }
    }

    fn cost(&self) -> f64 {
        (self.phases.len() as f64).powi(2) / 100.0
    }
}

/// The product over a source's copies of the linear forms u . x, with x = 1 for state 0. Each
/// coefficient comes with the sum of the sizes of its terms.
struct Product {
    /// The exponents of the other states are the digits of an index in this base.
    base: usize,
    coefficients: Vec<[f64; 2]>,
    ln_choices: f64,
}

impl Product {
    fn of(modes: &[(Mode, u32)]) -> Self {
        let copies = modes.iter().map(|(_, copies)| *copies);
        let base = copies.clone().sum::<u32>() as usize + 1;
        let mut coefficients = vec![[1.0; 2]];
        for (mode, copies) in modes.iter().filter(|(mode, _)| mode.right.len() > 1) {
            let shifts =
                || std::iter::once(0).chain(std::iter::successors(Some(1), |s| Some(s * base)));
            let reach = shifts().nth(mode.right.len() - 1).unwrap_or(0);
            for _ in 0..*copies {
                let mut next = vec![[0.0; 2]; coefficients.len() + reach];
                for (u, shift) in mode.right.iter().zip(shifts()) {
                    for (sum, [signed, unsigned]) in next[shift..].iter_mut().zip(&coefficients) {
                        *sum = [sum[0] + u * signed, sum[1] + u.abs() * unsigned];
                    }
                }
                coefficients = next;
            }
        }
        Self { base, coefficients, ln_choices: ln_multinomial(copies) }
    }

    /// F_lm, for l = `counts`.
    fn coefficient(&self, counts: &[u32]) -> [f64; 2] {
        let index =
            counts[1..].iter().rev().fold(0, |index, &count| index * self.base + count as usize);
        let ratio = (self.ln_choices - ln_multinomial(counts.iter().copied())).exp();
        self.coefficients[index].map(|x| x * ratio)
    }
}
