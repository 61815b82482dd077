//! The time that the copies of a path spend in each state.

use crate::simulate::rare::kernel::Occupancy;

/// For each state, the slots that copies began in it since the last update.
pub(super) struct Visits {
    slots: Vec<u64>,
    touched: Vec<usize>,
}

impl Visits {
    pub fn new(states: usize) -> Self {
        Self { slots: vec![0; states], touched: Vec::new() }
    }

    /// Empties it, and gives each visited state with its slots.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = (usize, u64)> {
        self.touched.drain(..).map(|state| (state, std::mem::take(&mut self.slots[state])))
    }

    #[inline]
    pub fn add(&mut self, state: usize, slots: u64) {
        if self.slots[state] == 0 && slots > 0 {
            self.touched.push(state);
        }
        self.slots[state] += slots;
    }

    #[inline]
    pub fn add_slot(&mut self, occupancy: &Occupancy) {
        occupancy.0.iter().for_each(|&(state, copies)| self.add(state as usize, copies.into()));
    }
}
