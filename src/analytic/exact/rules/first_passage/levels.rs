//! Measures on levels and phases, and one step of a walk on them.

use super::super::super::limits::{self, Refusal};
use super::super::super::poly;
use crate::math::pmf::Pmf;
use crate::math::vector::add_scaled;
use crate::math::{Matrix, MatrixPoly, View};

/// A row for each phase, and a column for each level from 0.
#[derive(Clone)]
pub struct Levels(pub Matrix);

/// Where a walk is after a step.
pub struct Landing {
    pub levels: Levels,
    /// What fell below level 0, by phase.
    pub fallen: Vec<f64>,
}

impl Levels {
    /// All on level 0.
    pub fn ground(phases: &[f64]) -> Self {
        Self(Matrix::from_row(phases).transposed())
    }

    pub fn count(&self) -> usize {
        self.0.cols()
    }

    pub fn total(&self) -> f64 {
        self.0.entries().iter().sum()
    }

    pub fn by_phase(&self) -> Vec<f64> {
        self.0.view().row_sums()
    }

    /// The law of the level, when each phase has this weight.
    pub fn by_level(&self, weights: &[f64]) -> Pmf {
        Pmf { first: 0, p: self.0.view().left_multiply(weights) }
    }

    /// The sum of the levels times their mass.
    pub fn moment(&self) -> f64 {
        poly::moment(&self.by_level(&vec![1.0; self.0.rows()]))
    }

    pub fn add(&mut self, factor: f64, other: &Self) {
        if other.count() > self.count() {
            let mut longer = Matrix::zeros(self.0.rows(), other.count());
            longer.add_scaled(0, 0, 1.0, self.0.view());
            self.0 = longer;
        }
        self.0.add_scaled(0, 0, factor, other.0.view());
    }

    /// With an independent amount added to the level.
    pub fn raised(&self, amount: &Pmf) -> Self {
        let mut sum = Matrix::zeros(self.0.rows(), self.count() + amount.end() as usize - 1);
        for phase in 0..self.0.rows() {
            let row = poly::product(&Pmf { first: 0, p: self.0.row(phase).to_vec() }, amount, 0.0);
            add_scaled(&mut sum.row_mut(phase)[row.first as usize..], 1.0, &row.p);
        }
        Self(sum)
    }

    /// Of the link alone, which is the phase modulo `links`.
    pub fn by_link(&self, links: usize) -> Self {
        let mut sum = Matrix::zeros(links, self.count());
        (0..self.0.rows())
            .for_each(|phase| add_scaled(sum.row_mut(phase % links), 1.0, self.0.row(phase)));
        Self(sum)
    }
}

/// The sums of `phases` over each link.
pub fn by_link(phases: &[f64], links: usize) -> Vec<f64> {
    Levels::ground(phases).by_link(links).by_phase()
}

/// The moves of two independent chains together, whose amounts add. The second phase runs fastest.
pub fn kronecker(left: &MatrixPoly, right: &MatrixPoly) -> Result<MatrixPoly, Refusal> {
    let (inner, terms) = (right.phases(), left.terms() + right.terms() - 1);
    let phases = left.phases() * inner;
    limits::check_cost(0.0, (phases * phases) as f64 * terms as f64, || {
        format!("{phases} phases and {terms} amounts in a slot")
    })?;
    let mut both = MatrixPoly::zeros(phases, terms);
    for from in 0..left.phases() {
        for (at, &p) in left.wide().row(from).iter().enumerate().filter(|(_, p)| **p > 0.0) {
            let (amount, to) = (at / left.phases(), at % left.phases());
            for more in 0..right.terms() {
                let column = (amount + more) * phases + to * inner;
                both.wide_mut().add_scaled(from * inner, column, p, right.term(more));
            }
        }
    }
    Ok(both)
}

/// The moves of a walk, laid out so that a step is a few large matrix products.
pub struct Step {
    /// With few terms, each one transposed. Otherwise, for each phase that is left, its moves with the
    /// last term first.
    factors: Vec<Matrix>,
    phases: usize,
    terms: usize,
    down: usize,
}

impl Step {
    /// Coefficient `k` moves the level by `k - down`.
    pub fn new(moves: &MatrixPoly, down: usize) -> Self {
        let (phases, terms) = (moves.phases(), moves.terms());
        let from =
            |from| Matrix::from_fn(phases, terms, |to, k| moves.term(terms - 1 - k).row(from)[to]);
        let factors = if terms <= phases {
            (0..terms).map(|k| moves.term(k).to_matrix().transposed()).collect()
        } else {
            (0..phases).map(from).collect()
        };
        Self { factors, phases, terms, down }
    }

    /// The operations of a step from so many levels. Small products are bound by their overhead.
    pub fn work(&self, levels: usize) -> f64 {
        let products = 2 * self.terms * self.phases * (self.phases + 4);
        (levels + self.terms) as f64 * (2 * products + 150 * self.phases) as f64 + 2e4
    }

    /// The mass after a step, on the levels from `-down` on.
    fn spread(&self, from: &Levels) -> Matrix {
        let width = from.count() + self.terms - 1;
        let mut sum = Matrix::zeros(self.phases, width.max(self.down + 1));
        if self.terms <= self.phases {
            for (k, factor) in self.factors.iter().enumerate() {
                sum.add_product(k, factor.view(), from.0.view());
            }
        } else {
            let mut padded = vec![0.0; width + self.terms - 1];
            for (phase, factor) in self.factors.iter().enumerate() {
                padded[self.terms - 1..width].copy_from_slice(from.0.row(phase));
                sum.add_product(0, factor.view(), View::strided(&padded, self.terms, width, 1));
            }
        }
        sum
    }

    /// The mean depth below level 0 after a step, which is the service that goes unused.
    pub fn shortfall(&self, from: &Levels) -> f64 {
        let sum = self.spread(from);
        (0..self.down)
            .map(|level| (self.down - level) as f64 * sum.column(level).sum::<f64>())
            .sum()
    }

    /// The highest levels are dropped while they hold `floor` or less.
    pub fn take(&self, from: &Levels, floor: f64) -> Landing {
        let sum = self.spread(from);
        let matters = |&level: &usize| sum.column(level).sum::<f64>() > floor;
        let highest = (self.down..sum.cols()).rfind(matters).unwrap_or(self.down);
        let mut levels = sum.columns(self.down, highest + 1 - self.down).to_matrix();
        levels.flush();
        Landing { levels: Levels(levels), fallen: sum.columns(0, self.down).row_sums() }
    }
}
