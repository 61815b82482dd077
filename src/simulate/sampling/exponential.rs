//! Exponential variates by the ziggurat of Marsaglia and Tsang, *The Ziggurat Method for Generating Random
//! Variables*, with 256 layers.
//!
//! `rand_distr::Exp1` calls the platform's `exp` and `ln`, whose last bit differs between machines. This uses
//! `libm`, so a seed gives the same draws everywhere.

use std::sync::LazyLock;

use rand::{Rng, RngExt};

const LAYERS: usize = 256;
/// Where the tail begins, such that all layers have the area (1 + TAIL) exp(-TAIL).
const TAIL: f64 = 7.697_117_470_131_05;

/// The right edge of each layer from the bottom up, with the density there. The last edge is 0.
static EDGES: LazyLock<[(f64, f64); LAYERS + 1]> = LazyLock::new(|| {
    let area = (1.0 + TAIL) * libm::exp(-TAIL);
    let mut edges = [(0.0, 1.0); LAYERS + 1];
    edges[0] = (1.0 + TAIL, 0.0);
    edges[1] = (TAIL, libm::exp(-TAIL));
    for layer in 2..LAYERS {
        let (edge, density) = edges[layer - 1];
        let density = density + area / edge;
        edges[layer] = (-libm::log(density), density);
    }
    edges
});

/// A draw with mean 1.
#[inline(always)]
pub fn exponential(random: &mut impl Rng) -> f64 {
    let edges = &*EDGES;
    loop {
        let bits = random.next_u64();
        let layer = bits as usize % LAYERS;
        let ((edge, low), (inner_edge, high)) = (edges[layer], edges[layer + 1]);
        let x = ((bits >> 12) as i64 as f64 + 0.5) * f64::EPSILON * edge;
        if x < inner_edge {
            return x;
        }
        let uniform: f64 = random.random();
        if layer == 0 {
            return TAIL - libm::log(uniform.max(f64::EPSILON / 4.0));
        }
        if high + (low - high) * uniform < libm::exp(-x) {
            return x;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::experiment::stream;

    /// Both read the generator in the same way, so they differ only by the rounding of their tables.
    #[test]
    fn draws_equal_those_of_rand_distr_in_the_tail_too() {
        let (mut ours, mut theirs, mut in_tail) = (stream(1, 0, 0), stream(1, 0, 0), 0);
        for _ in 0..1_000_000 {
            let (x, y) = (exponential(&mut ours), theirs.sample::<f64, _>(rand_distr::Exp1));
            assert!((x - y).abs() < 1e-11 * y, "{x} against {y}");
            in_tail += u32::from(x > TAIL);
        }
        assert!(in_tail > 300);
    }
}
