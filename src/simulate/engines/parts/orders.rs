//! Every order in which a small batch can join the queue, so that one lookup replaces a shuffle.

use crate::simulate::engines::rules::Rules;

/// The longest batch that has its orders listed.
pub const LONGEST: usize = 16;
const MOST_ORDERS: usize = 1 << 12;

/// The orders of one composition, which is a number of packets for each class.
#[derive(Clone, Copy)]
pub struct Composition {
    /// Its orders begin here, and are so many.
    pub first: u16,
    pub orders: u16,
    pub packets: u16,
    /// A 16-bit draw times `orders` picks an order by its high half. Products whose low half is below this are
    /// rejected, which makes the orders equally likely (Lemire). If the orders are not listed, it is 1 and
    /// they are 0.
    pub reject_below: u16,
}

pub struct Orders {
    /// A composition's code has so many bits for each class. A count too large for them has them all set.
    pub bits: u32,
    /// By code.
    pub compositions: Vec<Composition>,
    /// The class of each packet: of the first eight, and of the others.
    pub heads: Vec<[u32; 8]>,
    pub tails: Vec<[u32; 8]>,
    /// Whether a batch has more than one order.
    pub is_random: bool,
}

impl Orders {
    pub fn new(rules: &Rules) -> Self {
        let classes = rules.classes.len();
        let is_random = rules.has_random_order && classes > 1;
        let bits = match classes {
            // In a fixed order, a marked source's packets come as it lists them.
            _ if !is_random && rules.sources.len() < classes => 0,
            2 | 3 => 4,
            4 => 3,
            5..=7 => 2,
            _ => 0,
        };
        let unlisted = Composition { first: 0, orders: 0, packets: 0, reject_below: 1 };
        let compositions = vec![unlisted; 1 << (bits as usize * classes)];
        let mut table =
            Self { bits, compositions, heads: Vec::new(), tails: Vec::new(), is_random };
        let sorted = |code| {
            let counts = (0..classes).map(|class| table.count(code, class));
            let batch =
                counts.clone().enumerate().flat_map(|(class, count)| vec![class as u8; count]);
            let fits = counts.clone().all(|count| count + 1 < 1 << bits)
                && counts.sum::<usize>() <= LONGEST;
            fits.then(|| (code, batch.collect::<Vec<u8>>()))
        };
        let mut batches: Vec<_> = (1..table.compositions.len()).filter_map(sorted).collect();
        batches.sort_by_key(|(_, batch)| batch.len());
        for (code, mut batch) in batches {
            let first = table.heads.len();
            loop {
                let class = |at: usize| batch.get(at).map_or(0, |&class| class.into());
                table.heads.push(std::array::from_fn(class));
                table.tails.push(std::array::from_fn(|at| class(8 + at)));
                if table.heads.len() > MOST_ORDERS {
                    return table;
                } else if !(is_random && next_permutation(&mut batch)) {
                    break;
                }
            }
            let orders = (table.heads.len() - first) as u16;
            table.compositions[code] = Composition {
                first: first as u16,
                orders,
                packets: batch.len() as u16,
                reject_below: ((1 << 16) % u32::from(orders)) as u16,
            };
        }
        table
    }

    /// The packets of `class` in the composition with this code.
    pub fn count(&self, code: usize, class: usize) -> usize {
        code >> (self.bits as usize * class) & ((1 << self.bits) - 1)
    }
}

/// Steps to the next arrangement in lexicographic order; false after the last.
fn next_permutation(items: &mut [u8]) -> bool {
    let Some(pivot) = items.windows(2).rposition(|two| two[0] < two[1]) else { return false };
    let larger = items.iter().rposition(|item| *item > items[pivot]).unwrap_or(pivot);
    items.swap(pivot, larger);
    items[pivot + 1..].reverse();
    true
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::model::{Buffer, Distribution, Model, Source};

    #[test]
    fn the_draws_that_are_accepted_give_every_order_equally_often() {
        let source = Source::iid(Distribution::poisson(0.1).unwrap());
        let table =
            Orders::new(&Rules::new(&Model::new(Buffer::default(), vec![source; 3]).unwrap()));
        // Three, one and two packets have 6! / (3! 1! 2!) orders.
        let own = table.compositions[0x213];
        let mut seen = BTreeMap::new();
        for scaled in (0..1 << 16).map(|draw| draw * u32::from(own.orders)) {
            if scaled & 0xffff >= own.reject_below.into() {
                let order = &table.heads[usize::from(own.first) + (scaled >> 16) as usize][..6];
                assert_eq!(
                    [0, 1, 2].map(|k| order.iter().filter(|own| **own == k).count()),
                    [3, 1, 2]
                );
                *seen.entry(order).or_insert(0) += 1;
            }
        }
        assert_eq!(seen.into_values().collect::<Vec<_>>(), [65_536 / 60; 60]);
    }
}
