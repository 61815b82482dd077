//! The stored tallies of the rare-event methods. These types are the formats, so they never change.

use serde::{Deserialize, Serialize};

use crate::simulate::rare::{self, MethodTally, RareTallies, Sums};

/// The units, each cell's sum, peak and squares, and the units and sums at the last two powers of 2.
type Tally = (u64, Vec<[f64; 3]>, [(u64, Vec<f64>); 2]);

/// For each method: the fingerprint of its cells, its generator, its slots, its tally and the state of splitting.
#[derive(Deserialize)]
pub(super) struct Format1(Vec<(u32, [u128; 2], u64, Tally, Background)>);

type Occupancy = Vec<(u32, u32)>;
type Buffer = (Vec<[Occupancy; 2]>, u64, Vec<u64>, Vec<u64>, Vec<Occupancy>, u64, u64, Vec<u64>);
type Background = (Buffer, u32, f64);

/// For each method: the fingerprint of its cells, its slots and its tally.
#[derive(Serialize, Deserialize)]
pub(super) struct Format2(Vec<(u32, u64, Tally)>);

impl From<Format1> for RareTallies {
    fn from(stored: Format1) -> Self {
        let method = |(fingerprint, _, slots, tally, _)| (fingerprint, slots, tally);
        Format2(stored.0.into_iter().map(method).collect()).into()
    }
}

impl From<Format2> for RareTallies {
    fn from(stored: Format2) -> Self {
        let method = |(fingerprint, slots, (units, cells, history)): (u32, u64, Tally)| {
            let cells = cells.into_iter().map(|[sum, peak, squares]| Sums { sum, peak, squares });
            MethodTally {
                fingerprint,
                slots,
                tally: rare::Tally { units, cells: cells.collect(), history },
            }
        };
        Self(stored.0.into_iter().map(method).collect())
    }
}

impl From<&RareTallies> for Format2 {
    fn from(tallies: &RareTallies) -> Self {
        let method = |MethodTally { fingerprint, slots, tally }: &MethodTally| {
            let cells = tally.cells.iter().map(|cell| [cell.sum, cell.peak, cell.squares]);
            (*fingerprint, *slots, (tally.units, cells.collect(), tally.history.clone()))
        };
        Self(tallies.0.iter().map(method).collect())
    }
}
