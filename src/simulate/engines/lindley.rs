//! One class with one-slot service under FCFS: Lindley's recursion, without a loop over packets.
//!
//! A slot's packets take the queue positions q to q + e - 1, and the packet at position n waits
//! n / c slots. So the pair of queue content q and arrivals e says everything about a slot, and only
//! that pair is counted while the run goes on.

use rand_pcg::Pcg64Dxsm;

use super::engine::{Engine, Input};
use crate::Error;
use crate::model::{Feature, Features, Measure, Metric, Model};
use crate::simulate::kernels::lindley::{PairCounts, PairLayout, RUN};
use crate::simulate::kernels::two_step::{TripleCounts, TripleLayout};
use crate::simulate::tally::{Histograms, Tally};

/// The greatest standard deviation of the arrivals that the counters are laid out for.
const WIDEST: f64 = 1000.0;

pub(crate) struct Lindley {
    servers: u64,
    capacity: u64,
    layout: PairLayout,
    /// Where batches are narrow, two slots are counted at once.
    two_step: Option<TripleLayout>,
}

pub(crate) struct Scratch {
    pairs: PairCounts,
    triples: Option<TripleCounts>,
    places: Box<[u32; RUN]>,
    /// Slots counted in `pairs`.
    slots: u64,
}

impl Lindley {
    pub fn of(model: &Model) -> Self {
        let (servers, capacity) =
            (model.buffer().servers, model.buffer().capacity.unwrap_or(u64::MAX));
        let arrivals = model.arrival_cumulants();
        let spread = arrivals.variance.sqrt().min(WIDEST);
        // An odd width spreads the rows over the sets of the cache.
        let columns = (16.0 * spread + 16.0) as u32 | 1;
        let way_bits = if spread < 2.0 { 2 } else { u32::from(spread < 8.0) };
        let layout = PairLayout {
            servers: servers as u32,
            fewest: (arrivals.mean - 6.0 * spread) as u32,
            columns,
            rows: (((1 << 20) >> way_bits) / columns)
                .min(capacity.saturating_add(1).try_into().unwrap_or(u32::MAX)),
            way_bits,
            capacity: capacity.try_into().unwrap_or(u32::MAX),
        };
        // All but about one slot in 10,000 must have a column.
        let skew = (arrivals.third / arrivals.variance).max(0.0);
        let fewest = (arrivals.mean - 4.0 * spread) as u32;
        let most = (arrivals.mean + 4.0 * spread + 3.0 * skew + 1.0).min(1e9) as u32;
        let two_step = TripleLayout::new(servers, capacity, fewest..=most);
        Self { servers, capacity, layout, two_step }
    }
}

impl Engine for Lindley {
    const NAME: &'static str = "counts";
    const SUPPORTS: Features =
        {
            use Feature::*;
            Features::of(&[MarkovSource, OnOffSource, TrainSource, Trace, Periodic, HeavyTail])
                .with(&[SeveralServers, Capacity, Overload, Lcfs])
        };
    /// The queue content.
    type State = u64;
    type Scratch = Scratch;

    fn new(model: &Model, measure: &Measure) -> Option<Self> {
        use Metric::*;
        let wants = |metrics: &[Metric]| metrics.iter().any(|metric| measure.wants(*metric, model));
        // Only the waits depend on the discipline.
        let needs_packets = wants(&[ContentAtArrival, QueueAtArrival, Interdeparture])
            || (model.features().contains(Feature::Lcfs) && wants(&[WaitingTime, Delay]));
        (!needs_packets).then(|| Self::of(model))
    }

    fn start(&self, _: Pcg64Dxsm) -> u64 {
        0
    }

    /// A pair that has no counter is recorded wait by wait.
    fn cost(&self, model: &Model) -> f64 {
        let usual_queue = match model.work_decay_rate() {
            _ if model.load() >= 1.0 => self.capacity as f64,
            decay => decay.map_or(0.0, |decay| (1.0 / decay).min(self.capacity as f64)),
        };
        let spread = model.arrival_cumulants().variance.sqrt();
        if usual_queue > self.layout.rows.into() || spread > WIDEST {
            30.0 + 10.0 * model.arrival_rate() / self.servers as f64
        } else if model.buffer().capacity.is_some() {
            1.5
        } else {
            0.4
        }
    }

    fn scratch(&self) -> Scratch {
        Scratch {
            pairs: PairCounts::new(self.layout),
            triples: self.two_step.map(TripleCounts::new),
            places: Box::new([0; RUN]),
            slots: 0,
        }
    }

    fn serve(
        &self,
        queue: &mut u64,
        scratch: &mut Scratch,
        tally: &mut Tally,
        Input { set, now, block, slots }: Input,
    ) -> Result<(), Error> {
        let arrivals = &block.counts[0][..slots];
        for (run, now) in arrivals.chunks(RUN).zip((now..).step_by(RUN)) {
            let Scratch { pairs, triples, places, .. } = scratch;
            let at_once = run.try_into().ok().and_then(|run| {
                let two_at_once =
                    triples.as_mut().and_then(|own| own.count_run(set, *queue, run, places));
                two_at_once.or_else(|| pairs.count_run(set, *queue, run, places))
            });
            *queue = at_once.unwrap_or_else(|| self.slot_by_slot(*queue, pairs, tally, now, run));
        }
        scratch.slots += arrivals.len() as u64;
        if scratch.slots > 1 << 31 {
            self.flush(scratch, tally);
        }
        Ok(())
    }

    fn flush(&self, scratch: &mut Scratch, tally: &mut Tally) {
        if let Some(triples) = &mut scratch.triples {
            triples.drain(|queue, arrivals, slots| {
                if !scratch.pairs.count(0, queue, arrivals, slots) {
                    self.record(tally.overall(), queue, arrivals.into(), slots.into());
                }
            });
        }
        scratch
            .pairs
            .drain(|queue, arrivals, slots| self.record(tally.overall(), queue, arrivals, slots));
        scratch.slots = 0;
    }
}

impl Lindley {
    fn slot_by_slot(
        &self,
        mut queue: u64,
        pairs: &mut PairCounts,
        tally: &mut Tally,
        now: u64,
        arrivals: &[u32],
    ) -> u64 {
        for (slot, &arrivals) in arrivals.iter().enumerate() {
            if !pairs.count(slot, queue, arrivals, 1) {
                self.record(tally.overall(), queue, arrivals.into(), 1);
            }
            let present = queue + u64::from(arrivals);
            if present > self.capacity {
                tally.loss_runs.lose(now + slot as u64);
            }
            queue = present.min(self.capacity).saturating_sub(self.servers);
        }
        queue
    }

    /// Records so many slots with this pair. The system content is that of the slot after.
    fn record(&self, histograms: &mut Histograms, queue: u64, arrivals: u64, slots: u64) {
        let present = (queue + arrivals).min(self.capacity);
        histograms.arrivals.add(arrivals, slots);
        histograms.queue.add(queue, slots);
        histograms.system.add(present, slots);
        histograms.work.add(present, slots);
        histograms.loss.add(queue + arrivals - present, slots);
        let (mut position, mut wait) = (queue, queue / self.servers);
        while position < present {
            let end = present.min((wait + 1) * self.servers);
            histograms.wait.add(wait, (end - position) * slots);
            histograms.delay.add(wait + 1, (end - position) * slots);
            (position, wait) = (end, wait + 1);
        }
    }
}
