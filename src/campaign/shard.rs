//! How the replications of all points are dealt to the shards.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

/// Shard `index` of `count`, from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 0, count: 1 };
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numbers = text.split_once('/').and_then(|(index, count)| {
            Some(Self { index: index.trim().parse().ok()?, count: count.trim().parse().ok()? })
        });
        match numbers {
            Some(shard) if shard.index < shard.count => Ok(shard),
            Some(_) => Err("shards count from 0, so I must be less than N".into()),
            None => Err("write I/N, such as 0/8 for the first of eight".into()),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

/// The replications of all points stand in one line, which is cut into equal parts. A merge that reads the
/// shards in order therefore adds the replications in the order in which one process does.
#[derive(Debug, Clone, Copy)]
pub(super) struct Layout {
    pub points: usize,
    pub replications: u64,
    pub shards: u64,
}

impl Layout {
    pub fn units(&self) -> u64 {
        self.points as u64 * self.replications
    }

    fn part(&self, index: u64) -> Range<u64> {
        index * self.units() / self.shards..(index + 1) * self.units() / self.shards
    }

    pub fn points(&self, shard: Shard) -> Range<usize> {
        let part = self.part(shard.index);
        (part.start / self.replications) as usize..part.end.div_ceil(self.replications) as usize
    }

    pub fn replications(&self, shard: Shard, point: usize) -> Range<u64> {
        let (part, first) = (self.part(shard.index), point as u64 * self.replications);
        part.start.saturating_sub(first)..part.end.saturating_sub(first).min(self.replications)
    }

    pub fn shard(&self, index: u64) -> Shard {
        Shard { index, count: self.shards }
    }

    /// The shards that hold some of a point, in order.
    pub fn shards_of(&self, point: usize) -> impl Iterator<Item = Shard> {
        let holder = |unit: u64| ((unit + 1) * self.shards - 1) / self.units();
        let first = point as u64 * self.replications;
        (holder(first)..=holder(first + self.replications - 1)).map(|index| self.shard(index))
    }
}

/// Ascending numbers as Slurm writes them: "0-3,7".
pub(crate) fn ranges(numbers: &[u64]) -> String {
    let range = |run: &[u64]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    numbers.chunk_by(|a, b| a + 1 == *b).map(range).collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_replication_is_dealt_once_and_in_order() {
        for (points, replications) in [(1, 64), (5, 7), (13, 2)] {
            for shards in 1..=points as u64 * replications {
                let layout = Layout { points, replications, shards };
                for point in 0..points {
                    let holders: Vec<Shard> = layout.shards_of(point).collect();
                    let dealt = holders.iter().flat_map(|&shard| layout.replications(shard, point));
                    assert!(dealt.eq(0..replications), "{layout:?}");
                    let holds = |shard: &Shard| layout.points(*shard).contains(&point);
                    assert!((0..shards).map(|index| layout.shard(index)).filter(holds).eq(holders));
                }
            }
        }
    }

    #[test]
    fn runs_of_numbers_become_ranges() {
        assert_eq!(ranges(&[0, 1, 2, 3, 7, 9, 10]), "0-3,7,9-10");
    }
}
