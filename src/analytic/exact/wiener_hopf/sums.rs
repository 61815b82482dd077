//! Sums of the tail vectors over all levels, from the generating function: the moments.

use super::super::limits::{self, Refusal};
use super::doubling::pending;
use super::recursion::Recursion;
use crate::math::View;
use crate::math::resolvent::Resolvent;
use crate::math::vector::add_scaled;
use crate::progress::Monitor;
use num_complex::Complex64;

/// For each residue `r` modulo `c`, the sums over `i` of `T_(r + i c)` and of `i T_(r + i c)`.
pub struct Sums {
    pub plain: Vec<Vec<f64>>,
    pub weighted: Vec<Vec<f64>>,
}

impl Sums {
    /// `levels` holds the recursion's reach of levels below 0, and then the first `2 c`.
    ///
    /// The residues of the later levels are told apart by the values of their generating function at
    /// the c-th roots of unity. That subtracts; but `T_n` falls with `n`, so its errors are small
    /// beside the first two terms of each sum, which are added directly.
    pub fn of(
        recursion: &Recursion,
        period: usize,
        levels: &[f64],
        monitor: &Monitor,
    ) -> Result<Self, Refusal> {
        let (phases, reach) = (recursion.phases(), recursion.reach());
        let level = |n: usize| &levels[(reach + n) * phases..][..phases];
        let mut plain: Vec<_> = (0..period).map(|r| level(r).to_vec()).collect();
        let mut weighted: Vec<_> = (0..period).map(|r| level(period + r).to_vec()).collect();
        plain.iter_mut().zip(&weighted).for_each(|(plain, second)| add_scaled(plain, 1.0, second));
        let pending =
            pending(View::of_row(&levels[levels.len() - reach * phases..]), &recursion.ascent);
        if pending.entries().iter().all(|&p| p == 0.0) {
            return Ok(Self { plain, weighted });
        }
        let turns: Vec<_> = (0..period)
            .map(|k| libm::sincos(std::f64::consts::TAU * k as f64 / period as f64))
            .map(|(sin, cos)| Complex64::new(cos, sin))
            .collect();
        for root in 0..=period / 2 {
            limits::proceed(monitor)?;
            let power = |k: usize| turns[root * k % period];
            let (value, slope) = transform(recursion, pending.entries(), power)?;
            let share = if root == 0 || 2 * root == period { 1.0 } else { 2.0 } / period as f64;
            for r in 0..period {
                for j in 0..phases {
                    let [sum, moment] =
                        [value[j], slope[j]].map(|x| share * (x * power(r).conj()).re);
                    plain[r][j] += sum;
                    weighted[r][j] += 2.0 * sum + (moment - r as f64 * sum) / period as f64;
                }
            }
        }
        Ok(Self { plain, weighted })
    }
}

/// `Y(z) = W(z) (I - R(z))^-1` and `z Y'(z)`, where `W` has the coefficients `pending` and `power(k)`
/// is `z^k`.
fn transform(
    recursion: &Recursion,
    pending: &[f64],
    power: impl Fn(usize) -> Complex64,
) -> Result<(Vec<Complex64>, Vec<Complex64>), Refusal> {
    let phases = recursion.phases();
    let add = |sum: &mut [Complex64], factor: Complex64, terms: &[f64]| {
        sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
    };
    let zeros = |count| vec![Complex64::ZERO; count];
    let (mut matrix, mut start, mut slope) = (zeros(phases * phases), zeros(phases), zeros(phases));
    for (k, landing) in pending.chunks(phases).enumerate() {
        add(&mut start, power(k), landing);
        add(&mut slope, power(k) * k as f64, landing);
        for (i, row) in matrix.chunks_mut(phases).enumerate() {
            add(row, power(k + 1), recursion.ascent.term(k).row(i));
        }
    }
    let resolvent = Resolvent::new(phases, &matrix)
        .ok_or_else(|| Refusal::failed_check("the tail does not fall"))?;
    let value = resolvent.left_multiply(start);
    for k in 0..recursion.reach() {
        for (i, value) in value.iter().enumerate() {
            add(&mut slope, value * power(k + 1) * (k + 1) as f64, recursion.ascent.term(k).row(i));
        }
    }
    Ok((value, resolvent.left_multiply(slope)))
}
