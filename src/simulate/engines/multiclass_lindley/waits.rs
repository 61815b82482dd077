//! The counters of the waits under one-slot service.

use super::order::{LONG_AGO, ServiceOrder};
use crate::simulate::engines::parts::listing::{class_of, slot_of};
use crate::simulate::kernels::grid::Grid;
use crate::simulate::tally::Tally;

/// By wait and class.
pub struct WaitCounts(Grid);

fn record(tally: &mut Tally, class: usize, wait: u64, packets: u64) {
    tally.classes[class].wait.add(wait, packets);
    tally.classes[class].delay.add(wait + 1, packets);
}

impl WaitCounts {
    pub fn new(classes: usize) -> Self {
        Self(Grid::new(classes))
    }

    /// Counts the packets of `order`, of which so many are `served` in each slot from slot `origin` on.
    #[inline(always)]
    pub fn count(
        &mut self,
        order: &mut ServiceOrder,
        origin: u64,
        served: &[u32],
        tally: &mut Tally,
    ) {
        let (packets, ancient) = order.starts(served);
        let wait = |start: u32, key| start.wrapping_sub(slot_of(key) as u32).wrapping_sub(1);
        self.0.count(
            packets,
            |start, key| (wait(start, key), key & 0xff),
            |start, key| match ancient.pop_front_if(|_| slot_of(key) == LONG_AGO) {
                Some((arrived, class)) => {
                    record(tally, class, origin + u64::from(start) - arrived - 1, 1)
                }
                None => record(tally, class_of(key), wait(start, key).into(), 1),
            },
        );
    }

    pub fn flush(&mut self, tally: &mut Tally) {
        self.0.drain(|wait, class, packets| record(tally, class as usize, wait, packets));
    }
}
