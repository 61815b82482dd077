//! Sums and products of tables of weights, which need not add up to 1.

use crate::math::pmf::{Pmf, add_convolution};
use crate::math::vector::{add_scaled, scale};

pub fn zero() -> Pmf {
    Pmf { first: 0, p: vec![0.0] }
}

pub fn total(pmf: &Pmf) -> f64 {
    pmf.p.iter().sum()
}

pub fn scaled(mut pmf: Pmf, factor: f64) -> Pmf {
    scale(&mut pmf.p, factor);
    pmf
}

/// The entries for the `count` values from `first`, for which room is made.
pub fn window(sum: &mut Pmf, first: u64, count: usize) -> &mut [f64] {
    if sum.p == [0.0] {
        sum.first = first;
    } else if first < sum.first {
        sum.p.splice(..0, std::iter::repeat_n(0.0, (sum.first - first) as usize));
        sum.first = first;
    }
    let start = (first - sum.first) as usize;
    sum.p.resize(sum.p.len().max(start + count), 0.0);
    &mut sum.p[start..][..count]
}

/// `sum += factor * terms`.
pub fn add(sum: &mut Pmf, factor: f64, terms: &Pmf) {
    if factor != 0.0 && terms.p != [0.0] {
        add_scaled(window(sum, terms.first, terms.p.len()), factor, &terms.p);
    }
}

/// Adds the convolution of `a` and `b` to `sum`.
pub fn add_product(sum: &mut Pmf, a: &Pmf, b: &Pmf) {
    let first = a.first + b.first;
    match (&a.p[..], &b.p[..]) {
        ([0.0], _) | (_, [0.0]) => {}
        ([a], [b]) => window(sum, first, 1)[0] += a * b,
        (a, b) => add_convolution(window(sum, first, a.len() + b.len() - 1), a, b),
    }
}

/// The convolution, without the entries below `floor` at its ends.
pub fn product(a: &Pmf, b: &Pmf, floor: f64) -> Pmf {
    let mut sum = zero();
    add_product(&mut sum, a, b);
    sum.trimmed(floor)
}

/// The weights of the sum of `count` many independent draws from `each`.
pub fn compound(count: &Pmf, each: &Pmf, floor: f64) -> Pmf {
    if *each == Pmf::constant(1) {
        return count.clone();
    }
    let mut sum = zero();
    for &weight in count.p.iter().rev() {
        sum = product(&sum, each, floor);
        add(&mut sum, weight, &Pmf::constant(0));
    }
    product(&sum, &each.power(count.first, floor), floor)
}

/// For each `a` from 0, the weight of the values above `a`.
pub fn beyond(pmf: &Pmf) -> Pmf {
    let mut p = vec![0.0; pmf.end().max(2) as usize - 1];
    let mut sum = 0.0;
    for a in (0..pmf.end() - 1).rev() {
        sum += (a + 1).checked_sub(pmf.first).map_or(0.0, |at| pmf.p[at as usize]);
        p[a as usize] = sum;
    }
    Pmf { first: 0, p }
}

/// The weights of `change(x)`, when `pmf` has those of `x`.
pub fn mapped(pmf: &Pmf, change: impl Fn(u64) -> u64) -> Pmf {
    let mut sum = zero();
    pmf.iter().filter(|(_, p)| *p > 0.0).for_each(|(x, p)| window(&mut sum, change(x), 1)[0] += p);
    sum
}

/// The sum of the values times their weights.
pub fn moment(pmf: &Pmf) -> f64 {
    pmf.iter().map(|(x, p)| x as f64 * p).sum()
}

/// Of weights that add up to 1.
pub fn variance(pmf: &Pmf) -> f64 {
    let mean = moment(pmf);
    pmf.iter().map(|(x, p)| (x as f64 - mean) * (x as f64 - mean) * p).sum()
}
