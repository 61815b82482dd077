//! How the replications of all points are divided among the shards.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

/// One of the equal parts of a run. It is written, and parsed, as `INDEX/COUNT`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shard {
    /// Which part, from 0.
    pub index: u64,
    /// The number of parts.
    pub count: u64,
}

impl Shard {
    pub(super) const WHOLE: Self = Self { index: 0, count: 1 };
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

/// The pairs (point, replication) are numbered in lexicographic order, and shard i of n has the numbers from
/// floor(i U / n) below floor((i + 1) U / n), where U is their count. A merge that reads the shards in order
/// therefore adds the replications in the order in which one process does.
#[derive(Debug, Clone, Copy)]
pub(super) struct Partition {
    pub points: usize,
    pub replications: u64,
    pub shards: u64,
}

impl Partition {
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
    fn every_replication_is_assigned_once_and_in_order() {
        for (points, replications) in [(1, 64), (5, 7), (13, 2)] {
            for shards in 1..=points as u64 * replications {
                let partition = Partition { points, replications, shards };
                for point in 0..points {
                    let holders: Vec<Shard> = partition.shards_of(point).collect();
                    let assigned =
                        holders.iter().flat_map(|&shard| partition.replications(shard, point));
                    assert!(assigned.eq(0..replications), "{partition:?}");
                    let holds = |shard: &Shard| partition.points(*shard).contains(&point);
                    assert!(
                        (0..shards).map(|index| partition.shard(index)).filter(holds).eq(holders)
                    );
                }
            }
        }
    }

    #[test]
    fn runs_of_numbers_become_ranges() {
        assert_eq!(ranges(&[0, 1, 2, 3, 7, 9, 10]), "0-3,7,9-10");
    }
}
