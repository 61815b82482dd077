//! A law that is drawn from by one lookup, most of the time.

use rand::Rng as _;

use crate::simulate::rare::draw::Rng;
use crate::simulate::sampling::alias::Alias;

const CELLS: usize = 256;
/// Marks the cells that stand for what is left over when probabilities are rounded down to cells.
const REST: u32 = u32::MAX;

/// Tables leave out outcomes below this probability, which is under the resolution of a 64-bit draw.
pub(super) const NEGLIGIBLE: f64 = 1e-21;

pub(super) struct LookupTable {
    cells: [u32; CELLS],
    rest: Alias,
}

impl LookupTable {
    /// From distinct values below `u32::MAX`, with their weights.
    pub fn new(outcomes: impl Iterator<Item = (u32, f64)> + Clone) -> Self {
        let total: f64 = outcomes.clone().map(|outcome| outcome.1).sum();
        let (mut cells, mut filled, mut rest) = ([REST; CELLS], 0, Vec::new());
        for (value, weight) in outcomes {
            // Rounding just below a whole number leaves every value some weight in `rest`.
            let share = weight / total * CELLS as f64;
            let own = (share * (1.0 - 1e-12)) as usize;
            cells[filled..filled + own].fill(value);
            filled += own;
            rest.push((value.into(), share - own as f64));
        }
        Self { cells, rest: Alias::new(rest.into_iter()) }
    }

    #[inline(always)]
    pub fn draw(&self, rng: &mut Rng) -> u32 {
        self.value(rng.next_u64() as u8, rng)
    }

    /// A draw whose first 8 random bits are `cell`.
    #[inline(always)]
    pub fn value(&self, cell: u8, rng: &mut Rng) -> u32 {
        match self.cells[usize::from(cell)] {
            REST => {
                std::hint::cold_path();
                self.rest.pick(rng.next_u64()) as u32
            }
            value => value,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_value_keeps_its_probability() {
        let p = [0.5, 1e-13, 0.25, 0.247 - 1e-13, 0.003];
        let table = LookupTable::new((0..).zip(p));
        let share =
            |value| table.cells.iter().filter(|cell| **cell == value).count() as f64 / 256.0;
        for (value, p) in (0..).zip(p) {
            let found = share(value) + share(REST) * table.rest.probability(value.into());
            assert!((found - p).abs() <= 1e-14 * p + 1e-20, "{found} for {p}");
        }
    }
}
