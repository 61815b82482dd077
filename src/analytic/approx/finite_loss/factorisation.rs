//! The true Psi at any load, by a Wiener-Hopf factorisation that finds no complex zero.
//!
//! With a and b the lesser and the greater of 1 and z_0, and z_i the c - 1 zeros of Psi,
//!
//!   1 - E(z) / z^c = (1 - a / z) (1 - z / b) g(z) h(z),   g(z) = product of 1 - z_i / z.
//!
//! h has no zero in |z| < b. So on a circle between a and b, ln g is the part of the Laurent series of
//! ln(g h) with negative powers, and the trapezoidal rule gives that series with a geometric error.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::super::setting::{batch_table, slope};
use super::{BoundaryTerms, Refusal, Setting, excess, mean_queue};
use crate::math::pmf::Pmf;
use crate::math::vector::add_scaled;

/// Terms of the batches' pgfs that may be evaluated: about a second.
const WORK: usize = 100_000_000;

pub(super) fn boundary_terms(setting: &Setting, ln_z: f64) -> Result<BoundaryTerms, Refusal> {
    let circle = Circle::new(setting, ln_z).ok_or("a batch size is too spread out to tabulate")?;
    let Logarithms { h_at_0, h_at_a, h_slope, g_at_b, g_slope } = circle.converged()?;
    let is_overloaded = ln_z < 0.0;
    let falling = match is_overloaded {
        true => -slope(ln_z, |x| excess(setting, x)),
        false => setting.servers as f64 * (1.0 - setting.model.load()),
    };
    let g_at_a = (falling / -(-ln_z.abs()).exp_m1()).ln() - h_at_a;
    let (g_at_1, g_at_pole) = if is_overloaded { (g_at_b, g_at_a) } else { (g_at_a, g_at_b) };
    Ok(BoundaryTerms {
        ln_at_pole: g_at_pole - g_at_1,
        ln_empty_ratio: ln_z.min(0.0) + g_at_1 + h_at_0,
        mean_queue: match is_overloaded {
            true => mean_queue(setting, setting.servers as f64 - 1.0 + g_slope),
            false => 1.0 / ln_z.exp_m1() - h_slope,
        },
    })
}

/// Values of ln g and ln h, and their slopes in ln z at b and at a.
struct Logarithms {
    h_at_0: f64,
    h_at_a: f64,
    h_slope: f64,
    g_at_b: f64,
    g_slope: f64,
}

/// The circle of radius r = sqrt(a b).
struct Circle {
    servers: f64,
    /// a / r, which is also r / b.
    ratio: f64,
    /// ln(E(r) / r^c).
    excess: f64,
    /// Each source's batch tilted by r, with its copies.
    batches: Vec<(Pmf, f64)>,
}

impl Circle {
    fn new(setting: &Setting, ln_z: f64) -> Option<Self> {
        let ln_r = ln_z / 2.0;
        let mut batches = Vec::new();
        for (chain, copies) in setting.chains()? {
            let mut law = Pmf { first: 0, p: Vec::new() };
            for step in &chain.moves {
                let table =
                    batch_table(&step.emission).filter(|table| table.end() <= WORK as u64 / 10)?;
                law.p.resize(law.p.len().max(table.end() as usize), 0.0);
                add_scaled(&mut law.p[table.first as usize..], step.probability, &table.p);
            }
            let logs: Vec<f64> = law.iter().map(|(k, p)| p.ln() + ln_r * k as f64).collect();
            let ln_total = crate::math::ln_sum_exp(logs.iter().copied());
            law.p = logs.iter().map(|ln| (ln - ln_total).exp()).collect();
            batches.push((law.trimmed(1e-19), copies as f64));
        }
        let (servers, ratio) = (setting.servers as f64, (-ln_r.abs()).exp());
        Some(Self { servers, ratio, excess: excess(setting, ln_r), batches })
    }

    /// ln(g h) at r exp(i `angle`).
    fn ln_factors(&self, angle: f64) -> Complex64 {
        let turn = Complex64::cis(angle);
        let mut ln_ratio = Complex64::new(self.excess, -self.servers * angle);
        for (law, copies) in &self.batches {
            let sum = law.p.iter().rev().fold(Complex64::ZERO, |sum, p| sum * turn + p);
            let ln_pgf =
                Complex64::new(sum.norm().max(1e-300).ln(), sum.arg() + law.first as f64 * angle);
            ln_ratio += ln_pgf * copies;
        }
        (1.0 - ln_ratio.exp()).ln() - (1.0 - self.ratio * turn).norm_sqr().ln()
    }

    /// From `nodes` points on the upper half of the circle, and the powers of z below `nodes`.
    fn sums(&self, nodes: u32) -> [f64; 5] {
        let (mut sums, count) = ([0.0; 5], f64::from(nodes));
        for node in 0..nodes {
            let angle = PI * (f64::from(node) + 0.5) / count;
            let (value, y) = (self.ln_factors(angle), Complex64::from_polar(self.ratio, angle));
            // The sums of y^k and of k y^k over those powers.
            let last = y.powu(nodes);
            let plain = (y - last) / (1.0 - y);
            let weighted = (plain - (count - 1.0) * last) / (1.0 - y);
            let kernels = [Complex64::ONE, 1.0 + plain.conj(), weighted.conj(), plain, -weighted];
            sums.iter_mut()
                .zip(kernels)
                .for_each(|(sum, kernel)| *sum += (value * kernel).re / count);
        }
        sums
    }

    fn converged(&self) -> Result<Logarithms, Refusal> {
        let terms: usize = self.batches.iter().map(|(law, _)| law.p.len() + 50).sum();
        // Fewer nodes could miss a feature of z^c at both resolutions.
        let mut nodes = 32 + 2 * self.servers as u32;
        let mut coarse = [f64::NAN; 5];
        while nodes as usize * terms <= WORK {
            let fine = self.sums(nodes);
            if fine.iter().zip(coarse).all(|(a, b)| (a - b).abs() <= 1e-8 * (1.0 + a.abs())) {
                let [h_at_0, h_at_a, h_slope, g_at_b, g_slope] = fine;
                return Ok(Logarithms { h_at_0, h_at_a, h_slope, g_at_b, g_slope });
            }
            (coarse, nodes) = (fine, 2 * nodes);
        }
        Err("the zeros of its boundary polynomial lie too close to the pole to be separated".into())
    }
}
