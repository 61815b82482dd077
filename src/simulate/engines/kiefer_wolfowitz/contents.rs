//! From the packets' starts and ends to what is observed in each slot.

use super::listing::Listing;
use super::spread::Spread;
use super::{KieferWolfowitz, Stay, Wants, Window};
use crate::simulate::arrivals::{BLOCK, Block, Counts};
use crate::simulate::tally::{Histograms, Tally};

/// A block, the slot after it, and one spare.
const PLACES: usize = BLOCK + 2;

/// A level is the number of packets in service in its low bits and of those waiting above them, so that one
/// addition moves both and one counter records both.
#[derive(Clone, Copy)]
struct Levels {
    bits: u32,
    /// With one-slot service, the work is the number of packets present.
    is_work: bool,
}

impl Levels {
    fn busy(self, level: u64) -> u64 {
        level & ((1 << self.bits) - 1)
    }

    fn present(self, level: u64) -> u64 {
        (level >> self.bits) + self.busy(level)
    }

    fn record(self, histograms: &mut Histograms, level: u64, slots: u64) {
        histograms.queue.add(level >> self.bits, slots);
        histograms.system.add(self.present(level), slots);
        histograms.work.add(self.present(level), if self.is_work { slots } else { 0 });
    }
}

/// The packets of one class, or of all.
#[derive(Clone)]
struct Account {
    /// How the level changes at each slot's step 1, modulo 2^64.
    steps: [u64; PLACES],
    /// Each slot of the window in which packets were lost, with their number.
    losses: Vec<(usize, u64)>,
    arrivals: Spread<64>,
    levels: Spread<1024>,
    waits: Spread<128>,
    delays: Spread<128>,
}

pub struct Ledger {
    levels: Levels,
    /// For each class, and then for all if there are several.
    accounts: Vec<Account>,
    /// Work that is owed from each slot on, if the work is wanted and does not follow from the levels.
    owed: Option<Box<[u64; PLACES]>>,
    work: Box<Spread<1024>>,
}

impl Account {
    fn record_traffic(
        &mut self,
        window: &Window,
        listing: &Listing,
        arrivals: &Counts,
        histograms: &mut Histograms,
    ) {
        for (turn, slot) in listing.busy().enumerate() {
            self.arrivals
                .record(turn, arrivals[slot].into(), |count| histograms.arrivals.record(count));
        }
        histograms.arrivals.add(0, (window.slots.len() - listing.busy().len()) as u64);
        self.losses.iter().for_each(|&(_, lost)| histograms.loss.record(lost));
        histograms.loss.add(0, (window.slots.len() - self.losses.len()) as u64);
    }

    fn lose(&mut self, slot: usize) {
        match self.losses.last_mut() {
            Some((last, lost)) if *last == slot => *lost += 1,
            _ => self.losses.push((slot, 1)),
        }
    }

    /// Turns the steps into levels, and records them.
    fn record_contents(&mut self, window: &Window, levels: Levels, histograms: &mut Histograms) {
        let mut level = 0u64;
        let mut record = |turn: usize, step: &mut u64| {
            level = level.wrapping_add(*step);
            *step = level;
            self.levels.record(turn, level, |level| levels.record(histograms, level, 1));
        };
        let (fours, rest) = self.steps[window.slots.clone()].as_chunks_mut::<4>();
        for four in fours {
            four.iter_mut().enumerate().for_each(|(turn, step)| record(turn, step));
        }
        rest.iter_mut().for_each(|step| record(0, step));
    }

    #[inline(always)]
    fn take_over(&mut self, window: &Window, class: &Self) {
        let slots = window.slots.clone();
        for (sum, step) in self.steps[slots.clone()].iter_mut().zip(&class.steps[slots.clone()]) {
            *sum = sum.wrapping_add(*step);
        }
    }

    fn clear(&mut self, window: &Window) {
        self.steps[window.slots.start..window.slots.end + 2].fill(0);
        self.losses.clear();
    }
}

impl Ledger {
    pub fn new(engine: &KieferWolfowitz) -> Self {
        let (classes, is_work) = (engine.services.len(), engine.constant == Some(1));
        let account = Account {
            steps: [0; PLACES],
            losses: Vec::new(),
            arrivals: Spread::new(),
            levels: Spread::new(),
            waits: Spread::new(),
            delays: Spread::new(),
        };
        Self {
            levels: Levels { bits: engine.servers.ilog2() + 1, is_work },
            accounts: vec![account; classes + usize::from(classes > 1)],
            owed: (engine.wants.work && !is_work).then(|| Box::new([0; PLACES])),
            work: Box::new(Spread::new()),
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
        let waiting = 1 << self.levels.bits;
        let steps = &mut self.accounts[usize::from(stay.class)].steps;
        let (start, end) = (window.place(stay.start), window.place(stay.end));
        steps[slot] = steps[slot].wrapping_add(waiting);
        steps[start] = steps[start].wrapping_sub(waiting - 1);
        steps[end] = steps[end].wrapping_sub(1);
        if let Some(owed) = &mut self.owed {
            owed[slot] = owed[slot].saturating_add(work);
        }
    }

    /// Records a packet's wait and delay. With a constant service time, the delays follow at the flush.
    #[inline(always)]
    pub fn wait(
        &mut self,
        turn: usize,
        class: usize,
        wait: u64,
        service: u64,
        is_constant: bool,
        tally: &mut Tally,
    ) {
        let (account, delay) = (&mut self.accounts[class], wait.saturating_add(service));
        account.waits.record(turn, wait, |wait| {
            tally.classes[class].wait.record(wait);
            tally.classes[class].delay.add(delay, is_constant.into());
        });
        if !is_constant {
            account.delays.record(turn, delay, |delay| tally.classes[class].delay.record(delay));
        }
    }

    pub fn lose(&mut self, slot: usize, class: usize) {
        let all = self.accounts.len() - 1;
        self.accounts[class].lose(slot);
        if class != all {
            self.accounts[all].lose(slot);
        }
    }

    /// Records the window's slots.
    #[inline(always)]
    pub fn close(
        &mut self,
        wants: &Wants,
        window: &Window,
        block: &Block,
        listing: &Listing,
        tally: &mut Tally,
    ) {
        let (slots, levels) = (window.slots.clone(), self.levels);
        let (all, classes) = self.accounts.split_last_mut().expect("a model has a class");
        for ((class, histograms), arrivals) in
            classes.iter_mut().zip(&mut tally.classes).zip(&block.counts)
        {
            all.take_over(window, class);
            class.record_traffic(window, listing, arrivals, histograms);
            if wants.class_contents {
                class.record_contents(window, levels, histograms);
            }
            class.clear(window);
        }
        let histograms = tally.overall();
        all.record_traffic(window, listing, &listing.totals, histograms);
        all.record_contents(window, levels, histograms);
        if let Some(owed) = &mut self.owed {
            let (mut work, spread) = (0u64, &mut *self.work);
            for (turn, (owed, level)) in
                owed[slots.clone()].iter().zip(&all.steps[slots.clone()]).enumerate()
            {
                work = work.saturating_add(*owed);
                spread.record(turn, work, |work| histograms.work.record(work));
                work -= levels.busy(*level);
            }
            owed[slots.start..slots.end + 1].fill(0);
        }
        all.losses.iter().for_each(|&(slot, _)| tally.loss_runs.lose(window.origin + slot as u64));
        for packet in listing.packets().iter().take_while(|_| wants.at_arrival) {
            tally.classes[packet.class()]
                .at_arrival
                .record(levels.present(all.steps[packet.slot()]));
        }
        all.clear(window);
    }

    /// `constant` is the service time, if it is the same for every packet.
    pub fn flush(&mut self, constant: Option<u64>, tally: &mut Tally) {
        for (account, histograms) in
            self.accounts.iter_mut().zip(tally.classes.iter_mut().chain([&mut tally.all]))
        {
            account.arrivals.drain(|packets, slots| histograms.arrivals.add(packets, slots));
            account.levels.drain(|level, slots| self.levels.record(histograms, level, slots));
            account.delays.drain(|delay, packets| histograms.delay.add(delay, packets));
            account.waits.drain(|wait, packets| {
                histograms.wait.add(wait, packets);
                constant
                    .into_iter()
                    .for_each(|service| histograms.delay.add(wait + service, packets));
            });
        }
        self.work.drain(|work, slots| tally.overall().work.add(work, slots));
    }
}
