//! Multinomial draws.

use crate::model::Distribution;
use crate::simulate::sampling::{Draws, Sums};

/// A multinomial draw, as a binomial one for each part in turn.
pub(super) struct Multinomial {
    /// The less likely parts first, so that no conditional probability is rounded to 1.
    steps: Vec<(usize, Sums)>,
    likeliest: usize,
}

impl Multinomial {
    pub fn new(p: &[f64], most: u64, siblings: usize) -> Self {
        let mut order: Vec<usize> = (0..p.len()).collect();
        order.sort_by(|&a, &b| p[a].total_cmp(&p[b]));
        let step = |k: usize| {
            let share = p[order[k]] / order[k..].iter().map(|&part| p[part]).sum::<f64>();
            (
                order[k],
                Sums::new(
                    &Distribution::bernoulli(share).expect("a share is a probability"),
                    most,
                    siblings,
                ),
            )
        };
        Self { steps: (0..p.len() - 1).map(step).collect(), likeliest: order[p.len() - 1] }
    }

    pub fn parts(&self) -> usize {
        self.steps.len() + 1
    }

    #[inline(always)]
    pub fn draw(&self, mut copies: u64, draws: &mut Draws, mut each: impl FnMut(usize, u64)) {
        for (part, sums) in &self.steps {
            let taken = sums.draw(copies, draws);
            each(*part, taken);
            copies -= taken;
        }
        each(self.likeliest, copies);
    }
}
