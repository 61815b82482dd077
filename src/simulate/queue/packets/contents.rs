//! From the packets' starts and ends to what is observed in each slot.

use super::listing::Listing;
use super::{Packets, Stay, Window};
use crate::simulate::arrivals::{BLOCK, Block};
use crate::simulate::tally::{Histograms, Tally};
use crate::stats::Histogram;

/// A block, the slot after it, and one spare.
const PLACES: usize = BLOCK + 2;

/// A number of waiting packets in the low half and of packets present in the high half, so that one
/// addition moves both.
type Pair = u64;
const WAITING: Pair = 1;
const PRESENT: Pair = 1 << 32;

#[derive(Clone)]
struct Class {
    /// How the pair changes at each slot's step 1, modulo 2^64.
    steps: [Pair; PLACES],
    lost: [u32; BLOCK],
    has_loss: bool,
}

pub struct Ledger {
    classes: Vec<Class>,
    all: Box<Class>,
    /// Work that is owed from each slot on.
    work: Box<[u64; PLACES]>,
    /// The pair of all classes in each slot.
    levels: Box<[Pair; BLOCK]>,
    /// Room to list the slots in which packets leave.
    departures: Box<[u32; PLACES]>,
    /// Counters for each class and then all.
    small: Vec<Small>,
}

/// Counts of small values, four counters each so that a value that repeats need not wait for itself.
#[derive(Clone)]
struct Spread([[u64; 4]; 64]);

impl Spread {
    #[inline(always)]
    fn record(&mut self, slot: usize, value: u64, histogram: &mut Histogram) {
        match self.0.get_mut(value as usize) {
            Some(ways) => ways[slot % 4] += 1,
            None => histogram.record(value),
        }
    }

    fn flush(&mut self, histogram: &mut Histogram) {
        (0..)
            .zip(&mut self.0)
            .for_each(|(value, ways)| histogram.add(value, std::mem::take(ways).iter().sum()));
    }
}

#[derive(Clone)]
struct Small {
    arrivals: Spread,
    queue: Spread,
    system: Spread,
    work: Spread,
}

impl Class {
    /// Records the contents in the window, and hands out each slot's pair.
    #[inline(always)]
    fn record_contents(
        &self,
        window: &Window,
        small: &mut Small,
        histograms: &mut Histograms,
        mut each: impl FnMut(usize, Pair),
    ) {
        let mut level: Pair = 0;
        for (slot, step) in window.slots.clone().zip(&self.steps[window.slots.clone()]) {
            level = level.wrapping_add(*step);
            small.queue.record(slot, level % PRESENT, &mut histograms.queue);
            small.system.record(slot, level / PRESENT, &mut histograms.system);
            each(slot, level);
        }
    }

    fn record_traffic(
        &self,
        window: &Window,
        arrivals: &[u32; BLOCK],
        small: &mut Small,
        histograms: &mut Histograms,
    ) {
        let slots = window.slots.clone();
        slots.clone().zip(&arrivals[slots.clone()]).for_each(|(slot, &count)| {
            small.arrivals.record(slot, count.into(), &mut histograms.arrivals)
        });
        let mut quiet = slots.len() as u64;
        if self.has_loss {
            for &lost in self.lost[slots].iter().filter(|lost| **lost > 0) {
                histograms.loss.record(lost.into());
                quiet -= 1;
            }
        }
        histograms.loss.add(0, quiet);
    }

    /// Departures are what arrivals do not explain of the change in the packets present.
    fn record_gaps(
        &self,
        window: &Window,
        arrivals: &[u32; BLOCK],
        last: &mut Option<u64>,
        leaving: &mut [u32; PLACES],
        gaps: &mut Histogram,
    ) {
        let (mut listed, mut together) = (0, 0);
        for slot in window.slots.clone() {
            // The low half is signed, so it may have borrowed from the high half.
            let change = (self.steps[slot + 1].wrapping_add(PRESENT / 2) / PRESENT) as u32;
            let departures = (arrivals[slot] - self.lost[slot]).wrapping_sub(change);
            leaving[listed] = slot as u32;
            listed += usize::from(departures > 0);
            together += u64::from(departures);
        }
        gaps.add(0, together - listed as u64);
        for now in leaving[..listed].iter().map(|&slot| window.origin + u64::from(slot)) {
            if let Some(last) = last.replace(now) {
                gaps.record(now - last);
            }
        }
    }

    fn clear(&mut self, window: &Window) {
        self.steps[window.slots.start..window.slots.end + 2].fill(0);
        if std::mem::take(&mut self.has_loss) {
            self.lost[window.slots.clone()].fill(0);
        }
    }
}

impl Ledger {
    pub fn new(classes: usize) -> Self {
        let class = Class { steps: [0; PLACES], lost: [0; BLOCK], has_loss: false };
        let spread = || Spread([[0; 4]; 64]);
        Self {
            classes: vec![class.clone(); classes],
            all: Box::new(class),
            work: Box::new([0; PLACES]),
            levels: Box::new([0; BLOCK]),
            departures: Box::new([0; PLACES]),
            small: vec![
                Small {
                    arrivals: spread(),
                    queue: spread(),
                    system: spread(),
                    work: spread()
                };
                classes + 1
            ],
        }
    }

    /// Enters the packets that are inside when the window begins.
    pub fn open(&mut self, window: &Window, inside: &[Stay]) {
        let now = window.origin + window.slots.start as u64;
        for stay in inside {
            let start = stay.start.max(now);
            self.enter(window, window.slots.start, &Stay { start, ..*stay }, stay.end - start);
        }
    }

    /// Enters a packet that is present from `slot` on, with `work` slots of service to come.
    #[inline(always)]
    pub fn enter(&mut self, window: &Window, slot: usize, stay: &Stay, work: u64) {
        let steps = &mut self.classes[usize::from(stay.class)].steps;
        let (start, end) = (window.place(stay.start), window.place(stay.end));
        steps[slot] = steps[slot].wrapping_add(WAITING + PRESENT);
        steps[start] = steps[start].wrapping_sub(WAITING);
        steps[end] = steps[end].wrapping_sub(PRESENT);
        self.work[slot] = self.work[slot].saturating_add(work);
    }

    pub fn lose(&mut self, slot: usize, class: usize) {
        self.classes[class].lost[slot] += 1;
        self.classes[class].has_loss = true;
    }

    /// Records the window's slots.
    pub fn close(
        &mut self,
        engine: &Packets,
        window: &Window,
        block: &Block,
        listing: &Listing,
        last_departure: &mut [Option<u64>],
        tally: &mut Tally,
    ) {
        let slots = window.slots.clone();
        let is_single = self.classes.len() == 1;
        if !is_single {
            for (k, class) in self.classes.iter().enumerate() {
                let (small, histograms) = (&mut self.small[k], &mut tally.classes[k]);
                class.record_traffic(window, &block.counts[k], small, histograms);
                if engine.wants.class_contents {
                    class.record_contents(window, small, histograms, |_, _| {});
                }
                if engine.wants.gaps {
                    class.record_gaps(
                        window,
                        &block.counts[k],
                        &mut last_departure[k],
                        &mut self.departures,
                        &mut histograms.gaps,
                    );
                }
                let places = slots.start..slots.end + 1;
                self.all.steps[places.clone()]
                    .iter_mut()
                    .zip(&class.steps[places])
                    .for_each(|(sum, step)| *sum = sum.wrapping_add(*step));
                if class.has_loss {
                    self.all.has_loss = true;
                    self.all.lost[slots.clone()]
                        .iter_mut()
                        .zip(&class.lost[slots.clone()])
                        .for_each(|(sum, lost)| *sum += lost);
                }
            }
        }
        let (all, index) =
            if is_single { (&self.classes[0], 0) } else { (&*self.all, self.classes.len()) };
        let (small, histograms) = (&mut self.small[index], tally.overall());
        all.record_traffic(window, &listing.totals, small, histograms);
        all.record_contents(window, small, histograms, |slot, level| self.levels[slot] = level);
        if engine.wants.work {
            let mut work = 0u64;
            for slot in slots.clone() {
                work = work.saturating_add(self.work[slot]);
                small.work.record(slot, work, &mut histograms.work);
                work -= self.levels[slot] / PRESENT - self.levels[slot] % PRESENT;
            }
        }
        if engine.wants.gaps {
            all.record_gaps(
                window,
                &listing.totals,
                &mut last_departure[index],
                &mut self.departures,
                &mut histograms.gaps,
            );
        }
        if all.has_loss {
            slots
                .clone()
                .filter(|&slot| all.lost[slot] > 0)
                .for_each(|slot| tally.loss_runs.lose(window.origin + slot as u64));
        }
        if engine.wants.at_arrival {
            listing.packets().iter().for_each(|packet| {
                tally.classes[packet.class()]
                    .at_arrival
                    .record(self.levels[packet.slot()] / PRESENT)
            });
        }
        self.classes
            .iter_mut()
            .chain((!is_single).then_some(&mut *self.all))
            .for_each(|class| class.clear(window));
        self.work[slots.start..slots.end + 1].fill(0);
    }

    pub fn flush(&mut self, tally: &mut Tally) {
        for (small, histograms) in
            self.small.iter_mut().zip(tally.classes.iter_mut().chain([&mut tally.all]))
        {
            small.arrivals.flush(&mut histograms.arrivals);
            small.queue.flush(&mut histograms.queue);
            small.system.flush(&mut histograms.system);
            small.work.flush(&mut histograms.work);
        }
    }
}
