//! When the servers come free.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

pub trait FirstFree {
    /// Books the server that is free first, from `earliest` on, and returns the start.
    fn take(&mut self, earliest: u64, service: u64) -> u64;
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Servers {
    One(u64),
    InTurn(Ring),
    Few(Vec<u64>),
    Many(BinaryHeap<Reverse<u64>>),
}

impl Servers {
    pub fn new(servers: usize, is_constant: bool) -> Self {
        match servers {
            1 => Self::One(0),
            _ if is_constant => Self::InTurn(Ring { free: vec![0; servers], next: 0 }),
            ..=16 => Self::Few(vec![0; servers]),
            _ => Self::Many(vec![Reverse(0); servers].into()),
        }
    }
}

impl FirstFree for u64 {
    #[inline(always)]
    fn take(&mut self, earliest: u64, service: u64) -> u64 {
        let start = earliest.max(*self);
        *self = start.saturating_add(service);
        start
    }
}

/// With equal service times, the servers come free in turn.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ring {
    free: Vec<u64>,
    next: usize,
}

impl FirstFree for Ring {
    #[inline(always)]
    fn take(&mut self, earliest: u64, service: u64) -> u64 {
        let start = self.free[self.next].take(earliest, service);
        self.next =
            std::hint::select_unpredictable(self.next + 1 == self.free.len(), 0, self.next + 1);
        start
    }
}

/// Kept ascending.
impl FirstFree for Vec<u64> {
    #[inline(always)]
    fn take(&mut self, earliest: u64, service: u64) -> u64 {
        let mut carried = self[0];
        let start = carried.take(earliest, service);
        for k in 1..self.len() {
            (self[k - 1], carried) = (carried.min(self[k]), carried.max(self[k]));
        }
        let last = self.len() - 1;
        self[last] = carried;
        start
    }
}

impl FirstFree for BinaryHeap<Reverse<u64>> {
    #[inline(always)]
    fn take(&mut self, earliest: u64, service: u64) -> u64 {
        self.peek_mut().expect("a buffer has a server").0.take(earliest, service)
    }
}
