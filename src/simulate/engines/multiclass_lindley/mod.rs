//! One-slot service with classes, priorities, LCFS and varying servers, in passes over whole windows.
//!
//! The packets of one priority form a queue of their own, served by what the more urgent ones leave of the servers.
//! Lindley's recursion gives its content and departures in each slot, whatever the discipline. The n-th packet in the
//! order of service takes the n-th departure, which gives its wait, and running counts along that order give the
//! contents by class.

mod admission;
mod flow;
mod order;
mod waits;

use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use self::admission::Admission;
use self::flow::{ClassSplit, Flow};
use self::order::{Backlog, ServiceOrder};
use self::waits::WaitCounts;
use super::engine::{Engine, Input};
use super::parts::contents::ContentCounts;
use super::parts::listing::{Listing, WINDOW, class_of};
use super::parts::orders::Orders;
use super::rules::{FCFS_FEATURES, Rules};
use crate::Error;
use crate::model::{Feature, Features, Measure, Metric, Model};
use crate::simulate::sampling::{Draws, Pool, Random};
use crate::simulate::tally::Tally;

pub(super) struct MulticlassLindley {
    rules: Rules,
    orders: Orders,
    /// The classes of each priority, the most urgent first.
    levels: Vec<Vec<usize>>,
    wants_waits: bool,
    wants_class_contents: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct State {
    /// For each priority.
    backlogs: Vec<Backlog>,
    /// The packets of each class in the backlogs, where their contents are wanted.
    waiting: Vec<u32>,
    random: Random,
}

pub(super) struct Scratch {
    listing: Listing,
    pool: Pool,
    admission: Admission,
    order: ServiceOrder,
    waits: WaitCounts,
    contents: ContentCounts,
    flow: Flow,
    split: ClassSplit,
    /// For each slot: the packets of all priorities that wait and that are present, the servers that the more urgent
    /// priorities have left, and the arrivals of one priority.
    all: [[u32; WINDOW]; 2],
    spare: [u32; WINDOW],
    sums: [u32; WINDOW],
    /// The keys of one priority.
    own_keys: Vec<u32>,
    /// Slots and packets since the last flush.
    counted: usize,
}

impl Engine for MulticlassLindley {
    const NAME: &'static str = "scans";
    const SUPPORTS: Features = {
        use Feature::*;
        FCFS_FEATURES.without(&[LongService, RandomService, ServiceByClass]).with(&[
            Lcfs,
            Priorities,
            VaryingServers,
        ])
    };
    type State = State;
    type Scratch = Scratch;

    fn new(model: &Model, measure: &Measure) -> Option<Self> {
        use Metric::*;
        let wants = |metrics: &[Metric]| metrics.iter().any(|metric| measure.wants(*metric, model));
        if wants(&[ContentAtArrival, QueueAtArrival, Interdeparture]) {
            return None;
        }
        let rules = Rules::new(model);
        let classes = 0..rules.classes.len();
        let of_level =
            |level| classes.clone().filter(|&own| rules.classes[own].level == level).collect();
        Some(Self {
            orders: Orders::new(&rules),
            levels: (0..rules.levels).map(of_level).collect(),
            wants_waits: wants(&[WaitingTime, Delay]),
            wants_class_contents: classes.len() > 1 && wants(&[SystemContent, QueueContent]),
            rules,
        })
    }

    fn cost(&self, model: &Model) -> f64 {
        let (classes, rate) = (model.classes().len() as f64, model.arrival_rate());
        1.0 + self.levels.len() as f64 + classes + rate * (0.8 + 0.2 * classes)
    }

    fn start(&self, mut seeds: Pcg64Dxsm) -> State {
        State {
            backlogs: vec![Backlog::default(); self.levels.len()],
            waiting: vec![0; self.rules.classes.len()],
            random: Random::new(&mut seeds),
        }
    }

    fn scratch(&self) -> Scratch {
        Scratch {
            listing: Listing::new(&self.rules, &self.orders),
            pool: Pool::default(),
            admission: Admission::default(),
            order: ServiceOrder::default(),
            waits: WaitCounts::new(self.rules.classes.len()),
            contents: ContentCounts::new(self.rules.classes.len(), self.rules.servers, true),
            flow: Flow::new(),
            split: ClassSplit::new(),
            all: [[0; WINDOW]; 2],
            spare: [0; WINDOW],
            sums: [0; WINDOW],
            own_keys: Vec::new(),
            counted: 0,
        }
    }

    fn serve(
        &self,
        state: &mut State,
        scratch: &mut Scratch,
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error> {
        input.set.vectorised(
            #[inline(always)]
            || self.serve_block(state, scratch, tally, input),
        )
    }

    fn flush(&self, scratch: &mut Scratch, tally: &mut Tally) {
        scratch.listing.flush(&self.orders, tally);
        scratch.waits.flush(tally);
        scratch.contents.flush(tally);
        scratch.counted = 0;
    }

    fn untallied(&self, state: &State, now: u64, visit: &mut dyn FnMut(usize, u64)) {
        let packets = state.backlogs.iter().flat_map(Backlog::packets);
        packets.for_each(|(arrived, class)| visit(class, now - arrived - 1));
    }
}

impl MulticlassLindley {
    #[inline(always)]
    fn serve_block(
        &self,
        State { backlogs, waiting, random }: &mut State,
        scratch: &mut Scratch,
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error> {
        let Scratch { listing, pool, admission, order, waits, contents, flow, split, all, .. } =
            scratch;
        let Scratch { spare, sums, own_keys, counted, .. } = scratch;
        let (set, is_ranked) = (input.set, self.levels.len() > 1);
        let (mut draws, mut first) = (Draws::new(set, random, pool), 0);
        while first < input.slots {
            let inside = backlogs.iter().map(Backlog::len).sum();
            let range = listing.list(
                (&self.rules, &self.orders),
                input,
                first,
                inside,
                &mut draws,
                tally,
            )?;
            let (origin, slots) = (input.now + first as u64, range.len());
            let spare = &mut spare[..slots];
            match &input.block.working {
                Some(working) => spare.copy_from_slice(&working[range.clone()]),
                None => spare.fill(self.rules.servers as u32),
            }
            let has_loss = self.rules.least_places < u64::MAX
                && admission.admit(&self.rules, input, inside, spare, listing, tally);
            let accepted = |class: usize| match has_loss {
                true => admission.accepted(class),
                false => &input.block.counts[class][range.clone()],
            };
            for (level, (classes, backlog)) in self.levels.iter().zip(&mut *backlogs).enumerate() {
                let arrivals = match classes[..] {
                    [only] => accepted(only),
                    _ if !is_ranked => &listing.totals[..slots],
                    _ => {
                        sums.fill(0);
                        classes.iter().for_each(|&class| add(sums, accepted(class)));
                        &sums[..slots]
                    }
                };
                flow.find(set, backlog.len() as u32, arrivals, spare);
                let keys = match is_ranked {
                    true => self.of_level(level, listing.keys(), own_keys),
                    false => (listing.padded_keys(), listing.keys().len()),
                };
                let ([queue, present], served) = (flow.contents(), flow.served());
                match self.rules.is_lcfs {
                    true => order.find_lcfs(backlog, origin, keys, arrivals, [queue, served]),
                    false => order.find_fcfs(backlog, origin, keys, served),
                }
                if self.wants_waits {
                    waits.count(order, origin, served, tally);
                }
                if is_ranked {
                    add(&mut all[0], queue);
                    add(&mut all[1], present);
                } else {
                    contents.count(None, [queue, present], tally);
                }
                if self.wants_class_contents
                    && let Some((&last, others)) = classes.split_last()
                {
                    for (index, &class) in others.iter().enumerate() {
                        if index == 0 {
                            split.open(set, flow);
                        }
                        let own = split.take(
                            set,
                            flow,
                            class,
                            order.keys(),
                            accepted(class),
                            &mut waiting[class],
                        );
                        contents.count(Some(class), own, tally);
                    }
                    contents.count(Some(last), flow.contents(), tally);
                }
                *counted += order.keys().len();
            }
            if is_ranked {
                contents.count(None, [&all[0][..slots], &all[1][..slots]], tally);
                all.iter_mut().for_each(|sums| sums[..slots].fill(0));
            }
            (first, *counted) = (range.end, *counted + slots);
            if *counted > 1 << 31 {
                waits.flush(tally);
                contents.flush(tally);
                *counted = 0;
            }
        }
        Ok(())
    }

    /// The keys of one priority with spare room after them, and how many they are.
    #[inline(always)]
    fn of_level<'a>(
        &self,
        level: usize,
        keys: &[u32],
        own: &'a mut Vec<u32>,
    ) -> (&'a [u32], usize) {
        own.resize(own.len().max(keys.len() + 8), 0);
        let (own, classes, mut found) = (&mut own[..], &self.rules.classes[..], 0);
        for &key in keys {
            own[found] = key;
            found += usize::from(classes[class_of(key)].level == level);
        }
        (own, found)
    }
}

#[inline(always)]
fn add(sums: &mut [u32], terms: &[u32]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum = sum.wrapping_add(*term));
}
