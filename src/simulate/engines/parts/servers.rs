//! When servers that are never interrupted come free.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

use crate::simulate::engines::rules::Rules;

pub trait FreeTimes {
    /// The first slot in which a server is free.
    fn first(&self) -> u64;

    /// Books the server that is free first, up to the slot before `end`.
    fn book(&mut self, end: u64);

    /// The servers that are booked for slot `time`.
    fn busy_at(&self, time: u64) -> u64;
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Servers {
    One(u64),
    InTurn(Ring),
    Few(Sorted),
    Many(BinaryHeap<Reverse<u64>>),
}

impl Servers {
    pub fn new(rules: &Rules) -> Self {
        match rules.servers {
            1 => Self::One(0),
            servers if rules.constant_service.is_some() => {
                Self::InTurn(Ring { free: vec![0; servers], next: 0 })
            }
            servers @ ..=16 => Self::Few(Sorted(vec![0; servers])),
            servers => Self::Many(vec![Reverse(0); servers].into()),
        }
    }
}

/// Evaluates `$body` with `$own` as the [`FreeTimes`] in `$servers`, compiled for each kind.
macro_rules! with_free_times {
    ($servers:expr, $own:ident => $body:expr) => {
        match $servers {
            Servers::One($own) => $body,
            Servers::InTurn($own) => $body,
            Servers::Few($own) => $body,
            Servers::Many($own) => $body,
        }
    };
}
pub(crate) use with_free_times;

impl FreeTimes for u64 {
    #[inline(always)]
    fn first(&self) -> u64 {
        *self
    }

    #[inline(always)]
    fn book(&mut self, end: u64) {
        *self = end;
    }

    fn busy_at(&self, time: u64) -> u64 {
        u64::from(*self > time)
    }
}

/// With equal service times, the servers come free in turn.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ring {
    free: Vec<u64>,
    next: usize,
}

impl FreeTimes for Ring {
    #[inline(always)]
    fn first(&self) -> u64 {
        self.free[self.next]
    }

    #[inline(always)]
    fn book(&mut self, end: u64) {
        self.free[self.next] = end;
        self.next =
            std::hint::select_unpredictable(self.next + 1 == self.free.len(), 0, self.next + 1);
    }

    fn busy_at(&self, time: u64) -> u64 {
        self.free.iter().filter(|free| **free > time).count() as u64
    }
}

/// Ascending.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sorted(Vec<u64>);

impl FreeTimes for Sorted {
    #[inline(always)]
    fn first(&self) -> u64 {
        self.0[0]
    }

    #[inline(always)]
    fn book(&mut self, mut end: u64) {
        let free = &mut self.0[..];
        for k in 1..free.len() {
            (free[k - 1], end) = (end.min(free[k]), end.max(free[k]));
        }
        free[free.len() - 1] = end;
    }

    fn busy_at(&self, time: u64) -> u64 {
        self.0.iter().filter(|free| **free > time).count() as u64
    }
}

impl FreeTimes for BinaryHeap<Reverse<u64>> {
    #[inline(always)]
    fn first(&self) -> u64 {
        self.as_slice()[0].0
    }

    #[inline(always)]
    fn book(&mut self, end: u64) {
        self.peek_mut().expect("a buffer has a server").0 = end;
    }

    fn busy_at(&self, time: u64) -> u64 {
        self.iter().filter(|free| free.0 > time).count() as u64
    }
}
