//! Direct simulation: the model as it is, with no change of measure.

use serde::{Deserialize, Serialize};

use super::arrivals::{Arrivals, ArrivalsState, BLOCK, Block};
use super::experiment::Experiment;
use super::kernels::InstructionSet;
use super::queue::{Queue, QueueState};
use super::summary::{Sample, Summary};
use super::tally::Tally;
use crate::Error;
use crate::model::{Measure, Metric, Model};
use crate::results::Findings;

const SLOTS: u64 = BLOCK as u64;
/// The `method` of the rows.
pub(super) const METHOD: &str = "simulation";

/// The warm-up in units of the slowest time scale. What is left of the empty start is then e^-10.
pub(super) const WARMUP_SCALES: f64 = 10.0;
/// An automatic warm-up takes at most about this many nanoseconds a replication.
const LONGEST_WARMUP: f64 = 5e7;

pub(crate) struct Direct {
    pub(super) model: Model,
    pub(super) measure: Measure,
    set: InstructionSet,
    arrivals: Arrivals,
    queue: Queue,
    /// A whole number of blocks.
    pub warmup: u64,
    /// The first measured slots, which are held against the rest to check the warm-up.
    probe: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Replication {
    arrivals: ArrivalsState,
    queue: QueueState,
    /// The mean queue content over the probe.
    early_content: Option<f64>,
    uncounted_wait_at_start: u128,
}

impl Direct {
    /// `plain` forces the plain engine.
    pub fn new(
        model: &Model,
        measure: &Measure,
        warmup: Option<u64>,
        set: InstructionSet,
        plain: bool,
    ) -> Self {
        let (arrivals, queue) = (Arrivals::new(model, plain), Queue::new(model, measure, plain));
        let scale = model.time_scale();
        let longest = LONGEST_WARMUP / (arrivals.cost() + queue.cost(model));
        // A stagger that outlasts any warm-up is not waited for; `doubts` then says what it affects.
        let stagger = Some(WARMUP_SCALES * model.stagger_time()).filter(|slots| *slots <= longest);
        let automatic = (WARMUP_SCALES * scale).min(longest).max(stagger.unwrap_or(0.0));
        let blocks = |slots: u64| slots.min(1 << 60).next_multiple_of(SLOTS);
        let (warmup, probe) =
            (blocks(warmup.unwrap_or(automatic.ceil() as u64)), blocks(scale.ceil() as u64));
        Self { model: model.clone(), measure: measure.clone(), set, arrivals, queue, warmup, probe }
    }

    pub fn engine(&self) -> &'static str {
        self.queue.name()
    }

    /// Rough nanoseconds a slot, as a function of the model.
    pub fn cost(&self) -> f64 {
        self.arrivals.cost() + self.queue.cost(&self.model)
    }

    /// Runs until slot `end`, which is at the end of a block unless the replication is thrown away.
    fn run(
        &self,
        replication: &mut Replication,
        end: u64,
        pause: &dyn Fn() -> bool,
    ) -> Result<(), Error> {
        let Replication { arrivals, queue, early_content, uncounted_wait_at_start } = replication;
        if queue.now >= end {
            return Ok(());
        }
        let (mut block, mut scratch) = (Block::new(&self.model), self.queue.scratch());
        // Asking costs a look at the clock, so it is done about every 100 microseconds.
        let patience = (1e5 / (self.cost() * BLOCK as f64)).max(1.0) as u64;
        for done in 0.. {
            if queue.now >= end || (done % patience == 0 && pause()) {
                break;
            }
            self.arrivals.fill(self.set, arrivals, &mut block)?;
            self.queue.serve(
                self.set,
                queue,
                &mut scratch,
                &block,
                SLOTS.min(end - queue.now) as usize,
            )?;
            if queue.now == self.warmup {
                self.queue.flush(queue, &mut scratch);
                queue.tally.restart(&Tally::new(&self.model, &self.measure));
                *uncounted_wait_at_start = queue.uncounted_wait();
            } else if queue.now == self.warmup + self.probe {
                self.queue.flush(queue, &mut scratch);
                *early_content = Some(
                    queue.tally.histogram(Metric::QueueContent, None).sum() as f64
                        / self.probe as f64,
                );
            }
        }
        self.queue.flush(queue, &mut scratch);
        Ok(())
    }

    /// The last end of a block within `slots` measured slots.
    fn last_block_end(&self, slots: u64) -> u64 {
        self.warmup + slots / SLOTS * SLOTS
    }
}

impl Experiment for Direct {
    type Replication = Replication;
    type Summary = Summary;

    fn start(&self, seed: u64, index: u64) -> Replication {
        Replication {
            arrivals: self.arrivals.start(self.set, seed, index),
            queue: self.queue.start(Tally::new(&self.model, &self.measure), seed, index),
            early_content: None,
            uncounted_wait_at_start: 0,
        }
    }

    fn advance(
        &self,
        replication: &mut Replication,
        slots: u64,
        pause: &(dyn Fn() -> bool + Sync),
    ) -> Result<bool, Error> {
        let packets = slots as f64 * self.model.arrival_rate().max(1.0);
        if packets > 9e18 {
            return Err(Error::refused(
                format!("one replication would have to count {packets:.1e} packets"),
                "spread the slots over more `--replications`",
            ));
        }
        self.run(replication, self.last_block_end(slots), pause)?;
        Ok(replication.queue.now >= self.last_block_end(slots))
    }

    fn absorb(
        &self,
        summary: &mut Summary,
        replication: &Replication,
        slots: u64,
    ) -> Result<(), Error> {
        // The part of a block that is left runs on a copy, so that the run can be extended as if it had not.
        let mut finished = std::borrow::Cow::Borrowed(replication);
        if replication.queue.now == self.last_block_end(slots) && !slots.is_multiple_of(SLOTS) {
            self.run(finished.to_mut(), self.warmup + slots, &|| false)?;
        }
        let Replication { queue, early_content, uncounted_wait_at_start, .. } = &*finished;
        if queue.now > self.warmup {
            let uncounted_wait = queue.uncounted_wait() as f64 - *uncounted_wait_at_start as f64;
            let early = early_content.map(|content| (content, self.probe));
            summary.add(
                &self.model,
                &self.measure,
                &Sample {
                    tally: &queue.tally,
                    slots: queue.now - self.warmup,
                    early,
                    uncounted_wait,
                },
            );
        }
        Ok(())
    }

    fn conclude(&self, summary: &Summary) -> Findings {
        let mut findings = summary.findings(&self.model, &self.measure, METHOD);
        super::doubts::review(self, summary, &mut findings);
        findings
    }
}
