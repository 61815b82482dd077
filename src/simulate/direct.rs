//! Direct simulation: the model as it is, with no change of measure.

use std::sync::OnceLock;

use super::arrivals::{Arrivals, ArrivalsState, BLOCK, Block, Generators};
use super::engines::{self, AnyEngine, EngineState, Input};
use super::experiment::{Experiment, stream};
use super::kernels::InstructionSet;
use super::summary::Summary;
use super::tally::{Sample, Tally};
use super::{diagnostics, warmup};
use crate::Error;
use crate::model::{Measure, Model};
use crate::results::Findings;

const SLOTS: u64 = BLOCK as u64;
/// The `method` of the rows.
pub(super) const METHOD: &str = "simulation";

pub(crate) struct Direct {
    pub(super) model: Model,
    pub(super) measure: Measure,
    pub(super) set: InstructionSet,
    arrivals: Arrivals,
    /// The generators of engine 1, built only for a run that it stored.
    pub(super) arrivals_of_engine_1: OnceLock<Arrivals>,
    engine: Box<dyn AnyEngine>,
    /// Rough nanoseconds a slot, as a function of the model.
    pub cost: f64,
    /// See [`warmup::time_scale`].
    pub time_scale: f64,
    /// A whole number of blocks.
    pub warmup: u64,
    /// The first measured slots, which are compared with the rest to check the warm-up.
    pub(super) probe: u64,
}

#[derive(Clone)]
pub(crate) struct Replication {
    arrivals: ArrivalsState,
    engine: EngineState,
    progress: Progress,
}

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Progress {
    /// Slots done since the empty start.
    now: u64,
    tally: Tally,
    /// The mean queue content over the probe.
    early_content: Option<f64>,
    /// For each class, at the end of the warm-up.
    untallied_wait: Vec<u128>,
    /// What older engines measured.
    kept: Option<Box<Sample>>,
}

impl Direct {
    /// `plain` forces the reference engine and the reference generators.
    pub fn new(
        model: &Model,
        measure: &Measure,
        warmup: Option<u64>,
        set: InstructionSet,
        plain: bool,
    ) -> Result<Self, Error> {
        let (arrivals, engine) = (
            Arrivals::new(model, if plain { Generators::Reference } else { Generators::Fastest }),
            engines::choose(model, measure, plain)?,
        );
        let (cost, time_scale) = (arrivals.cost() + engine.cost(model), warmup::time_scale(model));
        let warmup = warmup.unwrap_or_else(|| warmup::automatic(model, time_scale, cost));
        Ok(Self {
            model: model.clone(),
            measure: measure.clone(),
            set,
            arrivals,
            arrivals_of_engine_1: OnceLock::new(),
            engine,
            cost,
            time_scale,
            warmup: warmup::whole_blocks(warmup),
            probe: warmup::whole_blocks(time_scale.ceil() as u64),
        })
    }

    pub fn engine(&self) -> &'static str {
        self.engine.name()
    }

    pub fn encode(replication: &Replication) -> postcard::Result<Vec<u8>> {
        let Replication { arrivals, engine, progress } = replication;
        postcard::to_allocvec(&(arrivals, engine.encode()?, progress))
    }

    pub fn decode(&self, bytes: &[u8]) -> postcard::Result<Replication> {
        let (arrivals, engine, progress): (_, &[u8], _) = postcard::from_bytes(bytes)?;
        Ok(Replication { arrivals, engine: self.engine.decode(engine)?, progress })
    }

    /// Runs until slot `end`, which is at the end of a block unless the replication is thrown away.
    fn run(
        &self,
        replication: &mut Replication,
        end: u64,
        pause: &dyn Fn() -> bool,
    ) -> Result<(), Error> {
        let Replication { arrivals, engine: state, progress } = replication;
        let Progress { now, tally, early_content, untallied_wait, .. } = progress;
        if *now >= end {
            return Ok(());
        }
        let (mut block, mut scratch) = (Block::new(&self.model), self.engine.scratch());
        // `pause` reads the clock, so it is asked about every 100 microseconds.
        let period = (1e5 / (self.cost * BLOCK as f64)).max(1.0) as u64;
        for done in 0.. {
            if *now >= end || (done % period == 0 && pause()) {
                break;
            }
            self.arrivals.fill(self.set, arrivals, &mut block)?;
            let slots = SLOTS.min(end - *now);
            let input = Input { set: self.set, now: *now, block: &block, slots: slots as usize };
            self.engine.serve(state, &mut scratch, tally, input)?;
            *now += slots;
            if *now == self.warmup {
                self.engine.flush(&mut scratch, tally);
                tally.restart(&Tally::new(&self.model, &self.measure));
                *untallied_wait = self.untallied_wait(state, *now);
            } else if *now == self.warmup + self.probe {
                self.engine.flush(&mut scratch, tally);
                let content = tally.histogram(warmup::watched_content(&self.model), None).sum();
                *early_content = Some(content as f64 / self.probe as f64);
            }
        }
        self.engine.flush(&mut scratch, tally);
        Ok(())
    }

    /// For each class, the slots already waited by the packets whose delay is not yet tallied.
    fn untallied_wait(&self, state: &EngineState, now: u64) -> Vec<u128> {
        let mut sums = vec![0; self.model.classes().len()];
        self.engine.untallied(state, now, &mut |class, wait| sums[class] += u128::from(wait));
        sums
    }

    /// The last end of a block within `slots` measured slots, and how many of them lie beyond it.
    fn last_block_end(&self, replication: &Replication, slots: u64) -> (u64, u64) {
        match &replication.progress.kept {
            Some(kept) if kept.slots >= slots => (0, 0),
            kept => {
                let own = slots - kept.as_ref().map_or(0, |kept| kept.slots);
                (self.warmup + own / SLOTS * SLOTS, own % SLOTS)
            }
        }
    }
}

impl Experiment for Direct {
    type Replication = Replication;
    type Tallies = Sample;
    type Summary = Summary;

    fn start(&self, seed: u64, index: u64) -> Replication {
        Replication {
            arrivals: self.arrivals.start(self.set, seed, index),
            engine: self.engine.start(stream(seed, index, 0)),
            progress: Progress {
                now: 0,
                tally: Tally::new(&self.model, &self.measure),
                early_content: None,
                untallied_wait: vec![0; self.model.classes().len()],
                kept: None,
            },
        }
    }

    fn resume(&self, kept: Sample, seed: u64, index: u64) -> Result<Replication, Error> {
        let mut replication = self.start(seed, index);
        replication.progress.kept = Some(Box::new(kept));
        Ok(replication)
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
        let (end, _) = self.last_block_end(replication, slots);
        self.run(replication, end, pause)?;
        Ok(replication.progress.now >= end)
    }

    fn tallies(&self, replication: &Replication, slots: u64) -> Result<Sample, Error> {
        // The part of a block that is left runs on a copy, so that the run can be extended as if it had not.
        let mut finished = replication.clone();
        let (end, rest) = self.last_block_end(replication, slots);
        if finished.progress.now == end {
            self.run(&mut finished, end + rest, &|| false)?;
        }
        let Progress { now, tally, early_content, untallied_wait, kept } = finished.progress;
        if now <= self.warmup {
            return Ok(kept.map_or_else(|| Sample::new(&self.model, &self.measure), |kept| *kept));
        }
        let at_end = self.untallied_wait(&finished.engine, now).into_iter();
        let sample = Sample {
            tally,
            slots: now - self.warmup,
            warmup: self.warmup,
            early: early_content.map(|content| (content, self.probe)),
            untallied_wait: at_end.zip(untallied_wait).map(|(a, b)| a as f64 - b as f64).collect(),
            engine: self.engine().into(),
            restarts: 0,
            version: super::ENGINE,
        };
        Ok(match kept {
            Some(kept) => kept.followed_by(sample),
            None => sample,
        })
    }

    fn absorb(&self, summary: &mut Summary, sample: &Sample) -> Result<(), Error> {
        if sample.slots > 0 {
            summary.add(&self.model, &self.measure, sample);
        }
        Ok(())
    }

    fn conclude(&self, summary: &Summary) -> Findings {
        let mut findings = summary.findings(&self.model, &self.measure, METHOD, self.time_scale);
        diagnostics::review(&self.model, self.time_scale, summary, &mut findings);
        findings
    }
}
