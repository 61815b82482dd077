//! Truncated power series with a separate scale, so that high powers neither overflow nor underflow.

/// A series in y whose coefficients are Taylor polynomials of `K` terms in a second variable.
#[derive(Clone)]
pub(super) struct ScaledSeries<const K: usize> {
    pub ln_scale: f64,
    pub terms: Vec<[f64; K]>,
}

impl<const K: usize> ScaledSeries<K> {
    pub fn new(ln_scale: f64, mut terms: Vec<[f64; K]>) -> Self {
        let top = terms.iter().fold(0.0, |top: f64, term| top.max(term[0].abs()));
        if top > 0.0 {
            terms.iter_mut().flatten().for_each(|x| *x /= top);
        }
        Self { ln_scale: ln_scale + top.ln(), terms }
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut terms = vec![[0.0; K]; self.terms.len()];
        for (i, a) in self.terms.iter().enumerate() {
            for (sum, b) in terms[i..].iter_mut().zip(&other.terms) {
                for k in 0..K {
                    sum[k] += (0..=k).map(|j| a[j] * b[k - j]).sum::<f64>();
                }
            }
        }
        Self::new(self.ln_scale + other.ln_scale, terms)
    }

    /// `exponent` is at least 1.
    pub fn power(mut self, exponent: u64) -> Self {
        if K == 1 && self.terms.len() == 1 {
            // The one term is 1, 0 or -1.
            self.terms[0][0] = self.terms[0][0].powi(2 - (exponent % 2) as i32);
            self.ln_scale *= exponent as f64;
            return self;
        }
        (0..exponent.ilog2()).rev().fold(self.clone(), |half, bit| {
            let even = half.times(&half);
            if exponent >> bit & 1 == 1 { even.times(&self) } else { even }
        })
    }
}
