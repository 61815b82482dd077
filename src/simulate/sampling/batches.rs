//! Draws of the sum of many copies of a batch, for a run of slots at once.

use std::sync::OnceLock;

use rand::Rng;

use super::alias::{Alias, heaviest, pack};
use super::{Draws, NEGLIGIBLE, Sampler};
use crate::math::pmf::Pmf;
use crate::model::{Distribution, Law};
use crate::simulate::kernels::lookup::{add_outcomes, outcome};

/// A table for [`add_outcomes`]: 16 bits settle nearly every draw.
struct Narrow {
    entries: Box<[u16]>,
    first: u32,
    /// What the whole cells leave of each probability, rare values included. Ties draw from this, so
    /// the law is as exact as with 64 bits.
    rest: Alias,
}

impl Narrow {
    const CELLS: f64 = 65_536.0;

    /// `None` if the law is too wide.
    fn new(pmf: &Pmf) -> Option<Self> {
        [64, 128, 256]
            .into_iter()
            .filter(|_| pmf.end() < 1 << 20)
            .find_map(|columns| Self::with_columns(pmf, columns))
    }

    fn with_columns(pmf: &Pmf, columns: usize) -> Option<Self> {
        let skipped = pmf.p.iter().position(|p| p * Self::CELLS >= 1.0)?;
        let window = &pmf.p[skipped..pmf.p.len().min(skipped + columns)];
        let mut cells: Vec<u128> = window.iter().map(|p| (p * Self::CELLS) as u128).collect();
        // One cell of each column is its tie.
        let height = (1 << 16) / columns - 1;
        let surplus = cells.iter().sum::<u128>().checked_sub((height * columns) as u128)?;
        let top = heaviest(window.iter().copied());
        cells[top] = cells[top].checked_sub(surplus)?;
        let whole = |k: usize| {
            k.checked_sub(skipped).and_then(|k| cells.get(k)).map_or(0.0, |cells| *cells as f64)
        };
        let rest = Alias::new(
            pmf.iter().enumerate().map(|(k, (value, p))| (value, p * Self::CELLS - whole(k))),
        );
        cells.resize(columns, 0);
        let entries = pack(cells, height as u64)
            .into_iter()
            .map(|column| (column.own as usize * columns + column.alias) as u16);
        Some(Self { entries: entries.collect(), first: (pmf.first + skipped as u64) as u32, rest })
    }
}

/// The sum of a fixed number of copies.
enum Sum {
    Constant(u64),
    Narrow(Narrow),
    Wide(Alias),
    /// So many single draws.
    Repeated(u64),
}

/// Draws the sum of any number of copies of a batch. Tables are built when first needed.
pub struct Sums {
    batch: Distribution,
    single: OnceLock<Sampler>,
    /// The number of copies is written in base 2^`bits`, and each digit has its own tables.
    digits: Vec<Vec<OnceLock<Box<Sum>>>>,
    bits: u32,
}

impl Sums {
    /// For up to `most` copies. `siblings` is how many of these the source needs; it bounds their memory.
    pub fn new(batch: &Distribution, most: u64, siblings: usize) -> Self {
        let bits = ((1 << 20) / siblings).clamp(4, 1 << 14).ilog2();
        let places =
            std::iter::successors(Some(most), |rest| Some(rest >> bits).filter(|rest| *rest > 0));
        let digits = places
            .map(|rest| (0..=rest.min((1 << bits) - 1)).map(|_| OnceLock::new()).collect())
            .collect();
        Self { batch: batch.clone(), single: OnceLock::new(), digits, bits }
    }

    #[inline(always)]
    fn each_term(&self, mut copies: u64, mut each: impl FnMut(&Sum)) {
        let mut place = 0;
        while copies > 0 {
            let digit = copies & ((1 << self.bits) - 1);
            each(
                self.digits[place][digit as usize]
                    .get_or_init(|| Box::new(self.build(digit << (place as u32 * self.bits)))),
            );
            (copies, place) = (copies >> self.bits, place + 1);
        }
    }

    fn build(&self, copies: u64) -> Sum {
        if let Some(value) = self.batch.as_constant().or((copies == 0).then_some(0)) {
            return Sum::Constant(value.saturating_mul(copies));
        }
        match table_of_sum(&self.batch, copies) {
            Some(pmf) => {
                Narrow::new(&pmf).map_or_else(|| Sum::Wide(Alias::new(pmf.iter())), Sum::Narrow)
            }
            None => Sum::Repeated(copies),
        }
    }

    #[inline(always)]
    fn draw_term(&self, term: &Sum, draws: &mut Draws) -> u64 {
        match term {
            Sum::Constant(value) => *value,
            Sum::Narrow(table) => {
                let (shorts, single) = draws.shorts(1);
                outcome(&table.entries, shorts[0]).map_or_else(
                    || table.rest.pick(single.next_u64()),
                    |outcome| (table.first + outcome).into(),
                )
            }
            Sum::Wide(alias) => alias.pick(draws.single().next_u64()),
            Sum::Repeated(copies) => {
                let single = self.single.get_or_init(|| Sampler::new(&self.batch));
                (0..*copies).fold(0, |sum: u64, _| sum.saturating_add(single.draw(draws.single())))
            }
        }
    }

    #[inline(always)]
    pub fn draw(&self, copies: u64, draws: &mut Draws) -> u64 {
        let mut sum = 0u64;
        self.each_term(copies, |term| sum = sum.saturating_add(self.draw_term(term, draws)));
        sum
    }

    /// Adds an independent draw to each of `counts`, which is at most a block long.
    #[inline(always)]
    pub fn add_to(&self, copies: u64, draws: &mut Draws, counts: &mut [u32]) {
        self.each_term(copies, |term| match term {
            Sum::Narrow(table) => {
                let set = draws.set;
                let (shorts, single) = draws.shorts(counts.len());
                add_outcomes(set, &table.entries, table.first, shorts, counts, &mut || {
                    table.rest.pick(single.next_u64()) as u32
                });
            }
            &Sum::Constant(value @ ..0x10_0000) => {
                counts.iter_mut().for_each(|count| *count = count.wrapping_add(value as u32))
            }
            _ => {
                for count in counts.iter_mut() {
                    let packets = self.draw_term(term, draws);
                    draws.add(count, packets);
                }
            }
        });
    }
}

/// `None` where the table would be too long to build quickly.
fn table_of_sum(batch: &Distribution, copies: u64) -> Option<Pmf> {
    const LONGEST: usize = 1 << 17;
    let many = copies as f64;
    let law = match batch.law {
        Law::Finite(ref atoms) if atoms.len() == 2 && atoms[1].0 == 1 && atoms[1].1 < 1.0 => {
            Law::Binomial { n: copies, p: atoms[1].1 }
        }
        Law::Binomial { n, p } => Law::Binomial { n: n.checked_mul(copies)?, p },
        Law::Poisson { mean } => Law::Poisson { mean: mean * many },
        Law::NegativeBinomial { r, mean } => {
            Law::NegativeBinomial { r: r * many, mean: mean * many }
        }
        _ => {
            let one = batch.table(NEGLIGIBLE / many, LONGEST)?;
            let width = one.p.len() as f64 + 25.0 * (many * batch.variance()).sqrt();
            return (copies == 1 || width < 8000.0).then(|| one.power(copies, NEGLIGIBLE / many));
        }
    };
    Distribution { shift: batch.shift.checked_mul(copies)?, law }.table(NEGLIGIBLE, LONGEST)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::experiment::stream;
    use crate::simulate::kernels::InstructionSet;
    use crate::simulate::sampling::{Pool, Random};

    #[test]
    fn sixteen_bits_and_their_ties_give_each_probability_exactly() {
        for mean in [0.9, 14.4, 243.2, 700.0] {
            let pmf = Distribution::poisson(mean).unwrap().table(NEGLIGIBLE, 1 << 16).unwrap();
            let table = Narrow::new(&pmf).unwrap();
            let mut settled = vec![0.0; pmf.end() as usize];
            (0..=u16::MAX)
                .filter_map(|draw| outcome(&table.entries, draw))
                .for_each(|outcome| settled[(table.first + outcome) as usize] += 1.0 / 65_536.0);
            let tie = 1.0 - settled.iter().sum::<f64>();
            for (value, p) in pmf.iter() {
                let given = settled[value as usize] + tie * table.rest.probability(value);
                // Ties have a thousandth of the mass, and take up all the rounding in its total.
                assert!(
                    (given - p).abs() < 1e-12 * p + 1e-20,
                    "{value} of Poisson {mean}: {given} for {p}"
                );
            }
        }
    }

    /// The tail of a sum, by adding one copy at a time: P(S + X > x) = P(X > x) + sum of P(X = k) P(S > x - k).
    fn tail_of_sum(law: &Distribution, copies: u64) -> Vec<f64> {
        let one = law.ccdf(1000);
        let p: Vec<f64> =
            [1.0].iter().chain(&one).zip(&one).map(|(above, below)| above - below).collect();
        (1..copies).fold(one.clone(), |sum, _| {
            let tail = |x: usize| one[x] + (0..=x).map(|k| p[k] * sum[x - k]).sum::<f64>();
            (0..one.len()).map(tail).collect()
        })
    }

    #[test]
    fn sums_of_copies_have_the_law_of_the_sum() {
        let laws = [
            Distribution::bernoulli(0.3),
            Distribution::uniform(1, 4),
            Distribution::geometric(8.0),
            Distribution::zeta(6.5),
        ];
        for (law, copies) in
            laws.map(Result::unwrap).iter().flat_map(|law| [1, 7, 70].map(|copies| (law, copies)))
        {
            // So many siblings force several digits.
            let sums = Sums::new(law, 100, 1 << 16);
            let (mut random, mut pool) = (Random::new(&mut stream(3, copies, 0)), Pool::default());
            let mut draws =
                Draws::new(InstructionSet::available().next().unwrap(), &mut random, &mut pool);
            let mut counts = vec![0; 200_000];
            counts.chunks_mut(1000).for_each(|counts| sums.add_to(copies, &mut draws, counts));
            let mut at_once: Vec<u64> = counts.iter().map(|&count| count.into()).collect();
            let mut singly: Vec<u64> = (0..50_000).map(|_| sums.draw(copies, &mut draws)).collect();
            let tail = tail_of_sum(law, copies);
            for draws in [&mut at_once, &mut singly] {
                crate::simulate::sampling::assert_tail(draws, &tail, &(copies, law));
            }
        }
    }
}
