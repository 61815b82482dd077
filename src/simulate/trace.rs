//! Replays measured traffic. A trace is one sample path, so its intervals come from consecutive batches
//! of that path, never from replications.

use std::iter::Peekable;

use super::arrivals::{Arrivals, ArrivalsState, BLOCK, Block};
use super::kernels::InstructionSet;
use super::queue::{Queue, QueueState, Scratch};
use super::summary::{Sample, Summary};
use super::tally::{Histograms, Tally};
use crate::Error;
use crate::math::serial_correlation;
use crate::model::{Measure, Metric, Model, Order, Process, Records, RunSettings};
use crate::results::{Findings, RunRecord, Status, Warning};

const BATCHES: u64 = 32;
/// Each batch is cut into parts, whose correlation shows whether the batches are long enough.
const PARTS: u64 = 4;
/// Where neighbouring parts have this correlation, neighbouring batches have about 0.1. Independent parts
/// reach it in about 1 trace of 1,000.
const MOST_CORRELATION: f64 = 0.35;
/// A shorter trace gets no intervals.
const LEAST_SLOTS: u64 = 2048;
/// Up to so many slots and packets, the plain engine runs. The fast ones count some things a slot early,
/// which only a short trace would show.
const PLAIN_WORK: f64 = 1e6;
/// With fewer packets in a slot than this the plain engine runs too, because it can leap over idle slots.
const SPARSE_RATE: f64 = 1e-3;
/// Between leaps, at least so many slots are served at once.
const LEAST_PIECE: u64 = 64;
/// The packets that a trace leaves behind may take this many slots to clear, or as many as it has.
const DRAIN_SLOTS: u64 = 30_000_000;

/// Runs a model that has a trace, from an empty buffer, for as long as the shortest trace lasts or until
/// `stop` answers true.
pub(crate) fn replay(
    model: &Model,
    measure: &Measure,
    settings: &RunSettings,
    set: InstructionSet,
    stop: &dyn Fn() -> bool,
) -> Result<(Findings, RunRecord), Error> {
    let (length, warmup) = (model.trace_slots().unwrap_or(0), settings.warmup.unwrap_or(0));
    if warmup >= length {
        return Err(Error::refused(
            format!("a warm-up of {warmup} slots leaves nothing of a trace of {length}"),
            "give a shorter warm-up, or none",
        ));
    }
    let slots = (length - warmup).min(settings.slots.unwrap_or(u64::MAX));
    let seed = settings.seed.unwrap_or(1);
    let mut path = Path::new(model, measure, seed, set, warmup + slots)?;
    let empty = Tally::new(model, measure);
    path.run(warmup, stop)?;

    let (mut summary, mut part_means) = (Summary::default(), [Vec::new(), Vec::new()]);
    let end_of = |part: u64| warmup + slots * part / (BATCHES * PARTS);
    for batch in 0..BATCHES {
        path.state.tally.restart(&empty);
        let (start, mut sums) = (path.state.now, [0, 0]);
        for part in 1..=PARTS {
            let part_start = path.state.now;
            path.run(end_of(batch * PARTS + part), stop)?;
            for ((metric, sum), means) in [Metric::Arrivals, Metric::QueueContent]
                .into_iter()
                .zip(&mut sums)
                .zip(&mut part_means)
            {
                let earlier =
                    std::mem::replace(sum, path.state.tally.histogram(metric, None).sum());
                means.extend(
                    (path.state.now > part_start)
                        .then(|| (*sum - earlier) as f64 / (path.state.now - part_start) as f64),
                );
            }
        }
        if path.state.now > start {
            let tally = if path.state.now == warmup + slots {
                &path.drained(stop)?
            } else {
                &path.state.tally
            };
            summary.add(
                model,
                measure,
                &Sample { tally, slots: path.state.now - start, early: None, uncounted_wait: 0.0 },
            );
        }
    }

    let mut findings = summary.findings(model, measure, "simulation");
    let measured = summary.slots as u64;
    judge_batches(&mut findings, measured, &part_means);
    findings.warnings.extend(idle_settings(model, settings, length - warmup));
    let engine = format!("{}, replaying a trace", path.queue.name());
    Ok((
        findings,
        RunRecord {
            seed,
            slots: measured,
            replications: 1,
            warmup,
            engine,
            ..RunRecord::default()
        },
    ))
}

/// Says how the intervals came about, or withdraws them if the batches are not independent enough.
fn judge_batches(findings: &mut Findings, slots: u64, part_means: &[Vec<f64>; 2]) {
    let correlation = part_means.iter().map(|means| serial_correlation(means)).fold(0.0, f64::max);
    let doubt = if slots < LEAST_SLOTS {
        format!("{slots} slots are too few for batches")
    } else if correlation > MOST_CORRELATION {
        format!(
            "its stretches are not independent (neighbours have a correlation of {correlation:.2})"
        )
    } else {
        let message = format!(
            "a trace is one sample path: the values are averages over it, and the intervals come from {BATCHES} consecutive batches of {} slots, \
             so they hold for more of the same traffic only if that is stationary",
            slots / BATCHES
        );
        return findings.warnings.push(Warning::new("trace_batches", message));
    };
    findings
        .rows
        .iter_mut()
        .filter(|row| row.standard_error != Some(0.0))
        .for_each(|row| row.withdraw(Status::Unreliable));
    let message =
        format!("the values are averages over this trace and have no intervals, since {doubt}");
    findings.warnings.push(
        Warning::new("trace_without_intervals", message)
            .remedy("take a longer trace of steady traffic; `slotq fit` shows its time scales"),
    );
}

fn idle_settings(model: &Model, settings: &RunSettings, available: u64) -> Vec<Warning> {
    let given = [
        ("replications", settings.replications.is_some()),
        ("precision", settings.precision.is_some()),
        ("time", settings.time.is_some()),
        ("slots", settings.slots.is_some_and(|slots| slots > available)),
    ];
    let idle = given.into_iter().filter(|(_, is_given)| *is_given).map(|(name, _)| {
        Warning::new(
            "no_effect",
            format!(
                "`{name}` has no effect, since a trace is replayed once and has {available} slots"
            ),
        )
        .remedy("to simulate for longer, fit a source with `slotq fit`")
    });
    let is_cut = model.traces().any(|trace| Some(trace.slots) != model.trace_slots());
    idle.chain(is_cut.then(|| {
        Warning::new(
            "unequal_traces",
            "the traces differ in length, so the run ends with the shortest",
        )
    }))
    .collect()
}

/// The buffer as it follows the path.
struct Path {
    queue: Queue,
    state: QueueState,
    scratch: Scratch,
    set: InstructionSet,
    inputs: Inputs,
    block: Block,
    /// Whether idle slots can be counted without being served.
    leaps: bool,
}

impl Path {
    fn new(
        model: &Model,
        measure: &Measure,
        seed: u64,
        set: InstructionSet,
        slots: u64,
    ) -> Result<Self, Error> {
        let mut buffer = model.buffer().clone();
        if model.classes().len() == 1 {
            // A lone trace's packets keep their recorded order within a slot.
            buffer.order = Order::Foc;
        }
        let ordered = Model::new(
            buffer,
            model
                .sources()
                .map(|(source, classes)| source.clone().named(&model.classes()[classes.start].name))
                .collect(),
        )?;
        let inputs = Inputs::new(&ordered, seed, set)?;
        let is_plain = model.traces().any(|trace| trace.has_sizes)
            || (inputs.random.is_none() && model.arrival_rate() < SPARSE_RATE)
            || slots as f64 * (1.0 + model.arrival_rate()) <= PLAIN_WORK;
        let queue = Queue::new(&ordered, measure, is_plain);
        Ok(Self {
            state: queue.start(Tally::new(model, measure), seed, 0),
            scratch: queue.scratch(),
            queue,
            set,
            leaps: is_plain && inputs.random.is_none(),
            inputs,
            block: Block::new(model),
        })
    }

    /// Runs until slot `end`, and brings the tally up to date.
    fn run(&mut self, end: u64, stop: &dyn Fn() -> bool) -> Result<(), Error> {
        while self.state.now < end && !stop() {
            let now = self.state.now;
            let mut until = end.min((now + 1).next_multiple_of(BLOCK as u64));
            if self.leaps {
                let next = self.inputs.next_slot().min(end);
                if self.inputs.empty_from <= now && now < next {
                    self.leap(next - now);
                    continue;
                }
                until = until.min(self.inputs.empty_from.max(now + LEAST_PIECE));
            }
            let slots = (until - now) as usize;
            self.inputs.fill(&mut self.block, now, slots, self.set)?;
            self.queue.serve(self.set, &mut self.state, &mut self.scratch, &self.block, slots)?;
        }
        self.queue.flush(&mut self.state, &mut self.scratch);
        Ok(())
    }

    /// Counts slots in which the buffer is empty and nothing arrives.
    fn leap(&mut self, slots: u64) {
        let Tally { classes, all, .. } = &mut self.state.tally;
        let all = (classes.len() > 1).then_some(all);
        for Histograms { arrivals, system, queue, loss, .. } in classes.iter_mut().chain(all) {
            [arrivals, system, queue, loss].into_iter().for_each(|metric| metric.add(0, slots));
        }
        self.state.tally.overall().work.add(0, slots);
        self.state.now += slots;
    }

    /// The tally, with the waits of the packets that are still queued at the end. The fast engines have
    /// counted those already.
    fn drained(&mut self, stop: &dyn Fn() -> bool) -> Result<Tally, Error> {
        let (mut tally, mut state) = (self.state.tally.clone(), self.state.clone());
        self.block.counts.as_flattened_mut().fill(0);
        let most = self.state.now.max(DRAIN_SLOTS);
        while (state.now == self.state.now || state.uncounted_wait() > 0) && !stop() {
            if state.now - self.state.now > most {
                return Err(Error::refused(
                    format!(
                        "the queue that the trace leaves takes more than {most} slots to clear"
                    ),
                    "lower the load or the `capacity`, and check that `link_rate` is in bits a second",
                ));
            }
            self.queue.serve(self.set, &mut state, &mut self.scratch, &self.block, BLOCK)?;
        }
        self.queue.flush(&mut state, &mut self.scratch);
        for (class, later) in tally.classes.iter_mut().zip(state.tally.classes) {
            (class.wait, class.delay) = (later.wait, later.delay);
        }
        Ok(tally)
    }
}

/// The traces, and the random sources beside them.
struct Inputs {
    traces: Vec<Feed>,
    random: Option<RandomSources>,
    /// From this slot on, even one server has sent all that the traces have brought so far.
    empty_from: u64,
}

struct Feed {
    class: usize,
    records: Peekable<Records>,
    /// Of a packet that does not bring its own service time.
    longest_service: u64,
}

/// These come in whole blocks, which are handed on in pieces.
struct RandomSources {
    arrivals: Arrivals,
    state: ArrivalsState,
    block: Block,
    /// Each one's index among all sources, and its classes.
    places: Vec<(usize, std::ops::Range<usize>)>,
}

impl Inputs {
    fn new(model: &Model, seed: u64, set: InstructionSet) -> Result<Self, Error> {
        let (mut traces, mut others, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (source, classes)) in model.sources().enumerate() {
            if let Process::Trace(trace) = &source.process {
                traces.push(Feed {
                    class: classes.start,
                    records: trace.recording.replay()?.peekable(),
                    longest_service: model.classes()[classes.start]
                        .service
                        .max()
                        .unwrap_or(u64::MAX),
                });
            } else {
                others.push(source.clone());
                places.push((index, classes));
            }
        }
        if others.is_empty() {
            return Ok(Self { traces, random: None, empty_from: 0 });
        }
        let rest = Model::new(model.buffer().clone(), others)?;
        let arrivals = Arrivals::new(&rest, false);
        let random = RandomSources {
            state: arrivals.start(set, seed, 0),
            arrivals,
            block: Block::new(&rest),
            places,
        };
        Ok(Self { traces, random: Some(random), empty_from: 0 })
    }

    /// The slot of the next record. At a fault it is 0, so that [`fill`](Self::fill) gets to report that.
    fn next_slot(&mut self) -> u64 {
        let next = |feed: &mut Feed| match feed.records.peek() {
            Some(Ok(record)) => record.slot,
            _ => 0,
        };
        self.traces.iter_mut().map(next).min().unwrap_or(0)
    }

    /// Puts the slots from `first` on at the start of `block`. They do not cross a multiple of `BLOCK`.
    fn fill(
        &mut self,
        block: &mut Block,
        first: u64,
        slots: usize,
        set: InstructionSet,
    ) -> Result<(), Error> {
        let changed = || {
            Error::refused(
                "a trace changed while it was being read",
                "work on a copy of a file that is still being written",
            )
        };
        for Feed { class, records, longest_service } in &mut self.traces {
            let (counts, services) = (&mut block.counts[*class], &mut block.services[*class]);
            counts[..slots].fill(0);
            services.clear();
            let mut last = None;
            while let Some(record) = records.next_if(|record| {
                !record.as_ref().is_ok_and(|record| record.slot >= first + slots as u64)
            }) {
                let record = record?;
                counts[(record.slot - first) as usize] += record.packets as u32;
                services.extend(record.service);
                let work =
                    record.packets.saturating_mul(record.service.unwrap_or(*longest_service));
                self.empty_from = self.empty_from.max(record.slot + 1).saturating_add(work);
                last = Some(record.slot);
            }
            if records.peek().is_none() && last != Some(first + slots as u64 - 1) {
                return Err(changed());
            }
        }
        let Some(RandomSources { arrivals, state, block: drawn, places }) = &mut self.random else {
            return Ok(());
        };
        let offset = (first % BLOCK as u64) as usize;
        if offset == 0 {
            arrivals.fill(set, state, drawn)?;
        }
        let mut drawn_counts = drawn.counts.iter();
        for ((source, classes), marks) in places.iter().zip(&mut drawn.marks) {
            let mut packets = 0;
            for (counts, drawn) in block.counts[classes.clone()].iter_mut().zip(&mut drawn_counts) {
                counts[..slots].copy_from_slice(&drawn[offset..][..slots]);
                packets += counts[..slots].iter().map(|&count| count as usize).sum::<usize>();
            }
            block.marks[*source] = marks.drain(..packets.min(marks.len())).collect();
        }
        Ok(())
    }
}
