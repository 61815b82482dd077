//! Runs replications over threads, in rounds, with pauses for checkpoints and interruptions.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::simulation::{Estimates, Pool, Replication, Simulation, Snapshot};
use super::stopping::{Rule, Step};
use crate::Error;
use crate::results::Warning;

/// Seconds. Rounds keep the replications equally long, so that an interrupted run still has all of them. Each
/// ends with threads that wait for the last one, so they should not be short.
const FIRST_ROUND: f64 = 0.25;
const LONGEST_ROUND: f64 = 60.0;
/// A run by time finishes its round, so that its slots repeat it; but not if that takes twice the time and
/// so many seconds more, as the warm-up of a huge model can.
const GRACE: f64 = 10.0;

/// How far a run has come. Slots count over all replications, in a shard too.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Position {
    /// What the stopping rule last asked for.
    pub stage: u64,
    /// Some replications may have done their share of this; none has done more.
    pub begun: u64,
    /// Every replication has done its share of this.
    pub reached: u64,
    /// Wall-clock time so far.
    pub seconds: f64,
    /// Whether the rule was met.
    pub is_final: bool,
}

/// Consecutive replications of one simulation.
struct Run {
    position: Position,
    replications: Vec<Replication>,
}

/// A [`Run`] as it is stored.
pub(crate) struct SavedRun {
    pub position: Position,
    pub replications: Vec<Snapshot>,
}

/// Where a run is saved.
pub(crate) trait CheckpointStore: Sync {
    /// The run as it was last saved, if it was.
    fn load(&self, simulation: &Simulation, indices: Range<u64>)
    -> Result<Option<SavedRun>, Error>;
    fn save(&self, run: SavedRun) -> Result<(), Error>;
    /// The time until the next save, given how long the last one took.
    fn period(&self, last_save: Duration) -> Duration;
}

pub(crate) struct Driver<'a> {
    pub simulation: &'a Simulation,
    pub rule: Rule,
    /// The replications to run.
    pub indices: Range<u64>,
    pub store: Option<&'a dyn CheckpointStore>,
    pub interrupt: &'a AtomicBool,
    /// Is told the share of the work that is done, as far as that is known.
    pub progress: &'a (dyn Fn(f64) + Sync),
}

/// A run in progress.
struct RunState {
    run: Run,
    /// Slots a second in the last round.
    pace: Option<f64>,
    next_save: Option<Instant>,
    is_saved: bool,
}

impl RunState {
    fn mark(&mut self, is_final: bool) {
        self.is_saved &= self.run.position.is_final == is_final;
        self.run.position.is_final = is_final;
    }
}

#[derive(PartialEq)]
enum End {
    Reached,
    OutOfTime,
    Interrupted,
}

impl Driver<'_> {
    /// Runs until the rule is met or the run is interrupted.
    pub fn estimate(&self) -> Result<Estimates, Error> {
        let mut state = self.open()?;
        let estimates = loop {
            let end = self.finish_stage(&mut state)?;
            if end != End::Reached || !self.rule.is_sequential() {
                state.mark(end != End::Interrupted);
                // Before concluding, as an interrupted process may soon be killed.
                self.save(&mut state)?;
                let mut estimates = self.conclude(&state.run, end != End::Interrupted)?;
                let late = self.rule.out_of_time().filter(|_| end == End::OutOfTime);
                estimates.findings.warnings.extend(late);
                if end == End::Interrupted && !self.interrupt.load(Relaxed) {
                    let warning = Warning::new(
                        "out_of_time",
                        "the time ran out before every replication had measured",
                    );
                    estimates
                        .findings
                        .warnings
                        .push(warning.remedy("give more --time, or fewer --replications"));
                }
                break estimates;
            }
            let mut estimates = self.conclude(&state.run, true)?;
            let position = &mut state.run.position;
            match self.rule.next(self.simulation, position.reached, &estimates.findings.rows) {
                Step::Continue(stage) => position.stage = stage,
                Step::Stop(warning) => {
                    state.mark(true);
                    estimates.findings.warnings.extend(warning);
                    break estimates;
                }
            }
        };
        self.save(&mut state)?;
        Ok(estimates)
    }

    /// Runs to the rule's slots and saves, for a later merge. Returns whether it got there.
    pub fn work(&self) -> Result<bool, Error> {
        let mut state = self.open()?;
        let end = self.finish_stage(&mut state)?;
        state.mark(end == End::Reached);
        self.save(&mut state)?;
        Ok(end == End::Reached)
    }

    fn open(&self) -> Result<RunState, Error> {
        let saved = self
            .store
            .map(|store| store.load(self.simulation, self.indices.clone()))
            .transpose()?
            .flatten();
        let is_saved = saved.is_some();
        let mut run = match saved {
            Some(SavedRun { position, replications }) => {
                let restore = |(offset, snapshot)| {
                    self.simulation.restore(snapshot, self.indices.start + offset as u64)
                };
                let restored = replications.into_par_iter().enumerate().map(restore);
                Run { position, replications: restored.collect::<Result<_, _>>()? }
            }
            None => {
                let started =
                    self.indices.clone().into_par_iter().map(|index| self.simulation.start(index));
                Run { position: Position::default(), replications: started.collect() }
            }
        };
        let position = &mut run.position;
        if position.begun > self.rule.most_slots() {
            return Err(Error::refused(
                format!("the saved run is already past {} slots", self.rule.most_slots()),
                format!("ask for {} `--slots` or more, or add `--restart`", position.begun),
            ));
        }
        let first = self.rule.first_stage(self.simulation);
        let is_resumed =
            self.rule.is_sequential() && position.stage <= 20 * position.begun.max(first);
        let stage = if is_resumed { position.stage.max(first) } else { first };
        position.stage = stage.clamp(position.begun, self.rule.most_slots());
        let next_save =
            self.store.and_then(|store| Instant::now().checked_add(store.period(Duration::ZERO)));
        Ok(RunState { run, pace: None, next_save, is_saved })
    }

    fn finish_stage(&self, state: &mut RunState) -> Result<End, Error> {
        while state.run.position.reached < state.run.position.stage {
            if state.run.position.begun == state.run.position.reached {
                let Some(slots) = self.next_round(state) else { return Ok(End::OutOfTime) };
                state.run.position.begun = slots;
                state.mark(false);
            }
            if !self.finish_round(state)? {
                return Ok(End::Interrupted);
            }
        }
        Ok(End::Reached)
    }

    /// The slots at the end of the next round; `None` if there is no time for one.
    fn next_round(&self, state: &RunState) -> Option<u64> {
        let Position { stage, reached, seconds, .. } = state.run.position;
        let replications = self.simulation.design.replications;
        let own_part = (self.indices.end - self.indices.start) as f64 / replications as f64;
        let guess = 1e9 / (self.simulation.cost() * own_part);
        let mut length = seconds.clamp(FIRST_ROUND, LONGEST_ROUND);
        if let Some(time) = self.rule.time.map(|time| time.as_secs_f64()) {
            let left = time - seconds;
            if reached > 0 && left < 0.03 * time {
                return None;
            }
            // The pace is known only roughly, so the end is approached in steps.
            length = length.min(left * if state.pace.is_some() { 0.8 } else { 0.1 });
        }
        let step = (length * state.pace.unwrap_or(guess)) as u64;
        let slots = reached.saturating_add(step.max(replications));
        let is_nearly_there = self.rule.time.is_none() && slots.saturating_add(step / 2) > stage;
        Some(if is_nearly_there { stage } else { slots.min(stage) })
    }

    /// Brings every replication to the slots that were begun. False if it was interrupted.
    fn finish_round(&self, state: &mut RunState) -> Result<bool, Error> {
        let start = state.run.position;
        let mut is_done = vec![false; state.run.replications.len()];
        let finished = AtomicU64::new(0);
        while is_done.contains(&false) {
            let seconds_left = self.seconds_left(&state.run.position);
            if self.interrupt.load(Relaxed) || seconds_left < 0.0 {
                return Ok(false);
            }
            let (clock, next_save) = (Instant::now(), state.next_save);
            let is_due = || next_save.is_some_and(|time| Instant::now() >= time);
            let is_overdue =
                || seconds_left.is_finite() && clock.elapsed().as_secs_f64() > seconds_left;
            let pause = || self.interrupt.load(Relaxed) || is_due() || is_overdue();
            let advance = |(offset, (replication, is_done)): (usize, (_, &mut bool))| {
                if !*is_done && !pause() {
                    let index = self.indices.start + offset as u64;
                    *is_done = self.simulation.advance(replication, index, start.begun, &pause)?;
                    if *is_done {
                        self.report(&start, finished.fetch_add(1, Relaxed) + 1, clock.elapsed());
                    }
                }
                Ok::<(), Error>(())
            };
            let replications = state.run.replications.par_iter_mut().zip(&mut is_done);
            replications.enumerate().with_max_len(1).try_for_each(advance)?;
            state.run.position.seconds += clock.elapsed().as_secs_f64();
            state.is_saved = false;
            if is_due() {
                self.save(state)?;
            }
        }
        let position = &mut state.run.position;
        (position.reached, state.is_saved) = (start.begun, false);
        let pace = (start.begun - start.reached) as f64 / (position.seconds - start.seconds);
        // A round that was resumed near its end, or that ended within a block, seems too fast.
        let most = state.pace.map_or(16e9 / self.simulation.cost(), |pace| 16.0 * pace);
        state.pace = Some(pace.min(most));
        Ok(true)
    }

    /// Until a round is broken off.
    fn seconds_left(&self, position: &Position) -> f64 {
        self.rule
            .time
            .map_or(f64::INFINITY, |time| 2.0 * time.as_secs_f64() + GRACE - position.seconds)
    }

    fn report(&self, start: &Position, finished: u64, elapsed: Duration) {
        let part = finished as f64 / (self.indices.end - self.indices.start) as f64;
        let slots = start.reached as f64 + part * (start.begun - start.reached) as f64;
        let by_time = |time: Duration| (start.seconds + elapsed.as_secs_f64()) / time.as_secs_f64();
        (self.progress)(
            (slots / start.stage as f64).max(self.rule.time.map_or(0.0, by_time)).min(1.0),
        );
    }

    fn save(&self, state: &mut RunState) -> Result<(), Error> {
        if let Some(store) = self.store.filter(|_| !state.is_saved) {
            let clock = Instant::now();
            let Run { position, replications } = &state.run;
            let snapshot = |(offset, replication)| {
                let index = self.indices.start + offset as u64;
                self.simulation.snapshot(replication, index, position.begun)
            };
            let replications =
                replications.par_iter().enumerate().map(snapshot).collect::<Result<_, _>>()?;
            store.save(SavedRun { position: *position, replications })?;
            state.next_save = Instant::now().checked_add(store.period(clock.elapsed()));
            state.is_saved = true;
        }
        Ok(())
    }

    fn conclude(&self, run: &Run, is_complete: bool) -> Result<Estimates, Error> {
        let mut pool = Pool::default();
        // The last blocks run in parallel, a few replications at a time so that their copies take little memory.
        let size = 8 * rayon::current_num_threads();
        for (first, some) in self.indices.clone().step_by(size).zip(run.replications.chunks(size)) {
            let tallies = |(offset, replication)| {
                self.simulation.tallies(replication, first + offset as u64, run.position.begun)
            };
            for tallies in some.par_iter().enumerate().map(tallies).collect::<Vec<_>>() {
                self.simulation.absorb(&mut pool, &tallies?)?;
            }
        }
        Ok(self.simulation.conclude(&pool, is_complete))
    }
}
