//! Sorts packets that are nearly in order of time, in bounded memory.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::scenario::data::Time;

/// A packet may come this many rows late, and at most `WINDOW_SECONDS`.
pub(super) const WINDOW_ROWS: usize = 500_000;
/// Less than the hour by which local time falls back in autumn, so that is not sorted away.
pub(super) const WINDOW_SECONDS: i64 = 1800;

/// Ordered by time, and then as in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Packet {
    pub time: Time,
    pub row: u64,
    /// In slots.
    pub service: Option<u32>,
}

/// How far a trace was out of order.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Disorder {
    /// Packets that came after a later one.
    pub late: u64,
    /// Packets that came directly after a later one.
    pub steps_back: u64,
    /// The greatest and the total lateness.
    pub greatest: Time,
    pub total: f64,
}

pub(super) struct Sorter {
    /// The packets that came in order, and the others.
    in_order: VecDeque<Packet>,
    late: BinaryHeap<Reverse<Packet>>,
    /// The packets that are held back: 0 for a trace that is known to be in order.
    rows: usize,
    /// The times of the packet last pushed, of the latest one pushed, and of the one last popped.
    previous: Time,
    latest: Time,
    released: Time,
    pub disorder: Disorder,
}

/// Before every time of a trace, and far enough from overflow to subtract.
const NEVER: Time = Time(i128::MIN / 2);

impl Sorter {
    pub(super) fn new(rows: usize) -> Self {
        Self {
            in_order: VecDeque::new(),
            late: BinaryHeap::new(),
            rows,
            previous: NEVER,
            latest: NEVER,
            released: NEVER,
            disorder: Disorder::default(),
        }
    }

    /// Takes a packet that is at most `window` late. Otherwise returns how late it is.
    pub(super) fn push(&mut self, packet: Packet, window: Option<Time>) -> Result<(), Time> {
        let previous = std::mem::replace(&mut self.previous, packet.time);
        if packet.time >= self.latest {
            self.latest = packet.time;
            self.in_order.push_back(packet);
            return Ok(());
        }
        let lateness = Time(self.latest.0 - packet.time.0);
        if packet.time < self.released || window.is_some_and(|window| lateness > window) {
            return Err(lateness);
        }
        self.disorder.late += 1;
        self.disorder.steps_back += u64::from(packet.time < previous);
        self.disorder.greatest = self.disorder.greatest.max(lateness);
        self.disorder.total += lateness.to_f64();
        self.late.push(Reverse(packet));
        Ok(())
    }

    pub(super) fn is_full(&self) -> bool {
        self.in_order.len() + self.late.len() > self.rows
    }

    /// The earliest packet.
    pub(super) fn pop(&mut self) -> Option<Packet> {
        let is_late_first = (self.late.peek())
            .is_some_and(|Reverse(late)| self.in_order.front().is_none_or(|first| late < first));
        let packet = if is_late_first { self.late.pop()?.0 } else { self.in_order.pop_front()? };
        self.released = packet.time;
        Some(packet)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Dxsm;

    use super::*;

    #[test]
    fn packets_come_out_as_a_stable_sort_gives_them_or_one_is_refused() {
        let (mut rng, mut sorted, mut refused) = (Pcg64Dxsm::seed_from_u64(1), 0, 0);
        for jitter in (1..40).cycle().take(400) {
            let time = |row: u64| Time(i128::from(row / 2) - rng.random_range(0..jitter));
            let times: Vec<Time> = (0..200).map(time).collect();
            let packets = (0..).zip(&times).map(|(row, &time)| Packet { time, row, service: None });
            let (mut sorter, mut out) = (Sorter::new(20), Vec::new());
            let outcome = packets.clone().try_for_each(|packet| {
                sorter.push(packet, None)?;
                out.extend(sorter.is_full().then(|| sorter.pop()).flatten());
                Ok::<_, Time>(())
            });
            let overtaken = |row: usize| times[..row].iter().filter(|&&t| t > times[row]).count();
            assert_eq!(outcome.is_ok(), (0..200).all(|row| overtaken(row) <= 20));
            if outcome.is_ok() {
                out.extend(std::iter::from_fn(|| sorter.pop()));
                let mut expected: Vec<Packet> = packets.collect();
                expected.sort_by_key(|packet| packet.time);
                assert_eq!(out, expected);
            }
            *if outcome.is_ok() { &mut sorted } else { &mut refused } += 1;
        }
        assert!(sorted > 100 && refused > 100, "{sorted} and {refused}");
    }
}
