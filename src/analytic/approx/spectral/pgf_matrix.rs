//! One Markov source's matrix of pgfs, and its modes.

use std::ops::Range;

use super::eigenvalues::{projector, real_eigenvalues};
use crate::math::Matrix;
use crate::math::perron::perron;
use crate::model::{Emission, MarkovSource};

/// A matrix with a pgf beyond exp of this loses its smaller eigenvalues to rounding. Poles that far
/// out matter only at the first threshold or two.
const LARGEST_LN_PGF: f64 = 25.0;

/// An eigenvalue lambda of Q, with the vectors of (III.7).
pub(in crate::analytic::approx) struct Mode {
    pub ln_value: f64,
    /// d ln(lambda) / d theta.
    pub slope: f64,
    /// The right vector u; those of all modes sum to the vector of ones.
    pub right: Vec<f64>,
    /// The left vector w, whose entries sum to 1.
    pub left: Vec<f64>,
}

/// The eigenvalues are complex or repeated.
pub(super) struct Irregular;

pub(super) struct PgfMatrix<'a> {
    pub source: &'a MarkovSource,
    pub copies: u64,
    pub classes: Range<usize>,
    /// The distinct emissions, since most moves share theirs.
    pub emissions: Vec<&'a Emission>,
    /// For each move, its place in `emissions`.
    pub emission_of: Vec<usize>,
}

impl<'a> PgfMatrix<'a> {
    pub fn new(source: &'a MarkovSource, copies: u64, classes: Range<usize>) -> Self {
        let mut emissions: Vec<&Emission> = Vec::new();
        let mut place = |emission: &'a Emission| {
            emissions.iter().position(|known| *known == emission).unwrap_or_else(|| {
                emissions.push(emission);
                emissions.len() - 1
            })
        };
        let emission_of = source.moves.iter().map(|step| place(&step.emission)).collect();
        Self { source, copies, classes, emissions, emission_of }
    }

    pub fn states(&self) -> usize {
        self.source.states()
    }

    /// Of each emission; `marks` covers all the model's classes.
    pub fn ln_pgfs(&self, marks: &[f64]) -> Vec<f64> {
        self.emissions
            .iter()
            .map(|emission| emission.ln_pgf(&marks[self.classes.clone()]))
            .collect()
    }

    /// The sum over the moves of probability, `left` of the start, `each` of the emission, and
    /// `right` of the end.
    pub fn weigh(&self, left: &[f64], each: &[f64], right: impl Fn(usize) -> f64) -> f64 {
        let moves = self.source.moves.iter().zip(&self.emission_of);
        moves.map(|(step, &e)| left[step.from] * step.probability * each[e] * right(step.to)).sum()
    }

    /// Q - I. Subtracting I afterwards would lose the digits of a slowly switching source.
    fn generator(&self, ln_pgfs: &[f64]) -> Matrix {
        let excess: Vec<f64> = ln_pgfs.iter().map(|ln_pgf| ln_pgf.exp_m1()).collect();
        let mut b = Matrix::zeros(self.states(), self.states());
        for (step, &e) in self.source.moves.iter().zip(&self.emission_of) {
            b[(step.from, step.to)] += step.probability * excess[e];
            if step.from != step.to {
                b[(step.from, step.to)] += step.probability;
                b[(step.from, step.from)] -= step.probability;
            }
        }
        b
    }

    /// ln of the product of the eigenvalues, each to its power in `spread`. It is -inf if one is not
    /// positive, since such a term has no pole on the positive axis, and inf beyond [`LARGEST_LN_PGF`].
    pub fn ln_product(&self, ln_pgfs: &[f64], spread: &[u32]) -> Result<f64, Irregular> {
        if self.states() == 1 {
            return Ok(self.copies as f64 * self.perron_mode(ln_pgfs, ln_pgfs).ln_value);
        }
        if ln_pgfs.iter().any(|ln_pgf| *ln_pgf > LARGEST_LN_PGF) {
            return Ok(f64::INFINITY);
        }
        let values = real_eigenvalues(&self.generator(ln_pgfs)).ok_or(Irregular)?;
        let ln = |value: f64| if value > 1e-9 - 1.0 { value.ln_1p() } else { f64::NEG_INFINITY };
        let used = values.into_iter().zip(spread).filter(|(_, copies)| **copies > 0);
        Ok(used.map(|(value, &copies)| f64::from(copies) * ln(value)).sum())
    }

    /// The modes that `spread` uses, each with its copies. `slopes` are those of `ln_pgfs` in theta.
    pub fn modes(
        &self,
        ln_pgfs: &[f64],
        slopes: &[f64],
        spread: &[u32],
    ) -> Result<Vec<(Mode, u32)>, Irregular> {
        if u64::from(spread[0]) == self.copies {
            return Ok(vec![(self.perron_mode(ln_pgfs, slopes), spread[0])]);
        }
        let b = self.generator(ln_pgfs);
        let values = real_eigenvalues(&b).ok_or(Irregular)?;
        let used = spread.iter().enumerate().filter(|(_, copies)| **copies > 0);
        let mode = |(index, &copies): (usize, &u32)| {
            let projector = projector(&b, &values, index).ok_or(Irregular)?;
            // The projector is a right times a left vector, and both show best at its largest entry.
            let entries = projector.entries().iter().map(|entry| entry.abs()).enumerate();
            let largest = entries.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(at, _)| at);
            let (row, column) = (largest / projector.cols(), largest % projector.cols());
            let right = projector.column(column).collect();
            let left = projector.row(row).to_vec();
            Ok((self.mode(values[index].ln_1p(), left, right, ln_pgfs, slopes), copies))
        };
        used.map(mode).collect()
    }

    fn perron_mode(&self, ln_pgfs: &[f64], slopes: &[f64]) -> Mode {
        let top = ln_pgfs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if self.source.moves.len() == 1 || !top.is_finite() {
            return Mode { ln_value: top, slope: slopes[0], right: vec![1.0], left: vec![1.0] };
        }
        let mut q = Matrix::zeros(self.states(), self.states());
        for (step, &e) in self.source.moves.iter().zip(&self.emission_of) {
            q[(step.from, step.to)] += (step.probability * (ln_pgfs[e] - top).exp()).max(1e-300);
        }
        let right = perron(&q);
        self.mode(
            top + right.root.ln(),
            perron(&q.transposed()).vector,
            right.vector,
            ln_pgfs,
            slopes,
        )
    }

    fn mode(
        &self,
        ln_value: f64,
        mut left: Vec<f64>,
        mut right: Vec<f64>,
        ln_pgfs: &[f64],
        slopes: &[f64],
    ) -> Mode {
        let inner: f64 = left.iter().zip(&right).map(|(w, u)| w * u).sum();
        let derivatives: Vec<f64> =
            ln_pgfs.iter().zip(slopes).map(|(ln, slope)| (ln - ln_value).exp() * slope).collect();
        let slope = self.weigh(&left, &derivatives, |state| right[state]) / inner;
        let total: f64 = left.iter().sum();
        right.iter_mut().for_each(|u| *u *= total / inner);
        left.iter_mut().for_each(|w| *w /= total);
        Mode { ln_value, slope, right, left }
    }
}
