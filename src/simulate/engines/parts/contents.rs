//! Counts the packets waiting and present in each slot, with one counter for both.

use crate::simulate::kernels::grid::Grid;
use crate::simulate::tally::{Histograms, Tally};

/// It must be flushed before it has counted 2^32 slots.
pub struct ContentCounts {
    /// By packets waiting and in service.
    classes: Vec<Grid>,
    all: Grid,
    /// With one-slot service the unfinished work is the system content.
    is_work: bool,
}

fn record(histograms: &mut Histograms, is_work: bool, waiting: u64, present: u64, slots: u64) {
    histograms.queue.add(waiting, slots);
    histograms.system.add(present, slots);
    if is_work {
        histograms.work.add(present, slots);
    }
}

impl ContentCounts {
    pub fn new(classes: usize, servers: usize, is_work: bool) -> Self {
        let all = Grid::new(servers + 1);
        Self { classes: vec![all.clone(); classes], all, is_work }
    }

    /// Counts the packets waiting and those present, of one class or of all.
    #[inline(always)]
    pub fn count(&mut self, class: Option<usize>, contents: [&[u32]; 2], tally: &mut Tally) {
        let (grid, histograms, is_work) = match class {
            Some(class) => (&mut self.classes[class], &mut tally.classes[class], false),
            None => (&mut self.all, tally.overall(), self.is_work),
        };
        grid.count(
            contents,
            |waiting, present| (waiting, present.wrapping_sub(waiting)),
            |waiting, present| record(histograms, is_work, waiting.into(), present.into(), 1),
        );
    }

    pub fn flush(&mut self, tally: &mut Tally) {
        for (grid, own) in self.classes.iter_mut().zip(&mut tally.classes) {
            grid.drain(|waiting, busy, slots| record(own, false, waiting, waiting + busy, slots));
        }
        let own = tally.overall();
        self.all.drain(|waiting, busy, slots| {
            record(own, self.is_work, waiting, waiting + busy, slots)
        });
    }
}
