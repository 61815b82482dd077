//! The simulation of one model: the direct one, and on request the one of rare events beside it.

use serde::{Deserialize, Serialize};

use super::direct::{self, Direct};
use super::experiment::{Experiment, mix};
use super::kernels::InstructionSet;
use super::rare::{Rare, RareTallies};
use super::summary::Summary;
use super::tally::Sample;
use super::{ENGINE, engine_1};
use crate::Error;
use crate::model::{Measure, Metric, Model, Process};
use crate::results::{Findings, Omission, Row, RunRecord, Statistic, Status, Warning};

const MOST_REPLICATIONS: u64 = 65_536;
/// Copies that have a state of their own, over all replications.
const MOST_COPIES: u64 = 50_000_000;
/// Rough nanoseconds for a slot of a rare-event method.
const RARE_COST: f64 = 100.0;

/// What decides the rows, beside the model and the number of slots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Design {
    pub seed: u64,
    pub replications: u64,
    /// `None` to choose it from the model.
    pub warmup: Option<u64>,
    pub rare: bool,
    pub plain_engine: bool,
}

impl Design {
    pub fn check(&self) -> Result<(), Error> {
        if (2..=MOST_REPLICATIONS).contains(&self.replications) {
            return Ok(());
        }
        Err(Error::refused(
            format!("the number of replications is {}", self.replications),
            format!("give from 2 to {MOST_REPLICATIONS}: the intervals come from their spread"),
        ))
    }

    /// The part of `slots` that falls to one replication.
    pub fn share(&self, slots: u64, index: u64) -> u64 {
        slots / self.replications + u64::from(index < slots % self.replications)
    }
}

pub(crate) struct Simulation {
    pub design: Design,
    direct: Direct,
    rare: Option<Result<Rare, Omission>>,
}

/// All the state of one replication.
#[derive(Clone)]
pub(crate) struct Replication {
    direct: direct::Replication,
    rare: Option<<Rare as Experiment>::Replication>,
}

/// One replication as it is stored.
pub(crate) struct Snapshot {
    pub direct: Sample,
    pub rare: Option<RareTallies>,
    /// The whole [`Replication`], if this engine stored it.
    pub state: Option<Vec<u8>>,
}

/// Replications folded together, in memory that does not grow with their number.
#[derive(Default)]
pub(crate) struct Pool {
    direct: Summary,
    rare: <Rare as Experiment>::Summary,
}

/// What a simulation found, and how it ran.
pub(crate) struct Estimates {
    pub findings: Findings,
    pub record: RunRecord,
    /// False if it was interrupted, or lacks some of its shards.
    pub is_complete: bool,
}

impl Simulation {
    pub fn new(
        model: &Model,
        measure: &Measure,
        design: Design,
        set: InstructionSet,
    ) -> Result<Self, Error> {
        design.check()?;
        let has_own_states = |source: &crate::model::Source| {
            design.plain_engine
                || source.classes.len() > 1
                || matches!(source.process, Process::OnOff(_))
        };
        let copies: u64 = model
            .sources()
            .filter(|(source, _)| has_own_states(source))
            .map(|(source, _)| source.count)
            .sum();
        if copies * design.replications > MOST_COPIES {
            return Err(Error::refused(
                format!(
                    "{} replications of {copies} copies would not fit in memory",
                    design.replications
                ),
                format!(
                    "give at most {} `--replications`, or describe the source as a Markov chain",
                    (MOST_COPIES / copies).max(2)
                ),
            ));
        }
        let direct = Direct::new(model, measure, design.warmup, set, design.plain_engine)?;
        Ok(Self { design, direct, rare: design.rare.then(|| Rare::new(model, measure)) })
    }

    pub fn model(&self) -> &Model {
        &self.direct.model
    }

    pub fn measure(&self) -> &Measure {
        &self.direct.measure
    }

    pub fn engine(&self) -> &'static str {
        self.direct.engine()
    }

    fn rare(&self) -> Option<&Rare> {
        self.rare.as_ref()?.as_ref().ok()
    }

    pub fn seeks_rare_events(&self) -> bool {
        self.rare().is_some()
    }

    /// Rough nanoseconds a slot. It is a function of the model, so what is decided by it can be repeated.
    pub fn cost(&self) -> f64 {
        self.direct.cost + if self.seeks_rare_events() { RARE_COST } else { 0.0 }
    }

    pub fn time_scale(&self) -> f64 {
        self.direct.time_scale
    }

    pub fn start(&self, index: u64) -> Replication {
        let seed = self.design.seed;
        Replication {
            direct: self.direct.start(seed, index),
            rare: self.rare().map(|rare| rare.start(seed, index)),
        }
    }

    /// See [`Experiment::advance`]. `slots` counts over all replications.
    pub fn advance(
        &self,
        replication: &mut Replication,
        index: u64,
        slots: u64,
        pause: &(dyn Fn() -> bool + Sync),
    ) -> Result<bool, Error> {
        let share = self.design.share(slots, index);
        if !self.direct.advance(&mut replication.direct, share, pause)? {
            return Ok(false);
        }
        let rare = self.rare().zip(replication.rare.as_mut());
        rare.map_or(Ok(true), |(rare, own)| rare.advance(own, share, pause))
    }

    /// The tallies of a replication that was advanced towards `slots`, which counts over all replications.
    pub fn tallies(
        &self,
        replication: &Replication,
        index: u64,
        slots: u64,
    ) -> Result<Snapshot, Error> {
        let share = self.design.share(slots, index);
        let rare = self.rare().zip(replication.rare.as_ref());
        Ok(Snapshot {
            direct: self.direct.tallies(&replication.direct, share)?,
            rare: rare.map(|(rare, own)| rare.tallies(own, share)).transpose()?,
            state: None,
        })
    }

    /// The same, with the state from which this engine goes on.
    pub fn snapshot(
        &self,
        replication: &Replication,
        index: u64,
        slots: u64,
    ) -> Result<Snapshot, Error> {
        let state = Direct::encode(&replication.direct)
            .and_then(|direct| postcard::to_allocvec(&(direct, &replication.rare)))
            .expect("every state can be encoded");
        Ok(Snapshot { state: Some(state), ..self.tallies(replication, index, slots)? })
    }

    /// The tallies of a replication that engine 1 had advanced towards `slots`.
    pub fn complete(
        &self,
        stored: engine_1::Stored,
        index: u64,
        slots: u64,
    ) -> Result<Sample, Error> {
        let (share, has_warmup) = (self.design.share(slots, index), self.design.warmup != Some(0));
        engine_1::complete(&self.direct, stored, share, has_warmup, self.design.plain_engine)
    }

    /// The replication as it was. If another engine stored it, one that keeps its tallies and starts anew.
    pub fn restore(&self, snapshot: Snapshot, index: u64) -> Result<Replication, Error> {
        if let Some(state) = snapshot.state {
            let decode =
                |(direct, rare)| Ok(Replication { direct: self.direct.decode(direct)?, rare });
            return postcard::from_bytes(&state).and_then(decode).map_err(|cause| {
                Error::refused(
                    format!("the saved state of replication {index} cannot be read: {cause}"),
                    "use the build that wrote it, or add `--restart`",
                )
            });
        }
        // No earlier part of the run had these streams.
        let generation = u64::from(ENGINE) << 32 | u64::from(snapshot.direct.restarts);
        let seed = mix(mix(self.design.seed) ^ generation);
        let resume = |rare: &Rare| match snapshot.rare {
            Some(kept) => rare.resume(kept, seed, index),
            None => Ok(rare.start(seed, index)),
        };
        Ok(Replication {
            rare: self.rare().map(resume).transpose()?,
            direct: self.direct.resume(snapshot.direct, seed, index)?,
        })
    }

    /// See [`Experiment::absorb`].
    pub fn absorb(&self, pool: &mut Pool, snapshot: &Snapshot) -> Result<(), Error> {
        self.direct.absorb(&mut pool.direct, &snapshot.direct)?;
        let rare = self.rare().zip(snapshot.rare.as_ref());
        rare.map_or(Ok(()), |(rare, own)| rare.absorb(&mut pool.rare, own))
    }

    pub fn conclude(&self, pool: &Pool, is_complete: bool) -> Estimates {
        let mut findings = self.direct.conclude(&pool.direct);
        match &self.rare {
            Some(Ok(rare)) => {
                let advised =
                    findings.warnings.iter_mut().filter(|own| own.code == "unseen_overload");
                advised.for_each(|own| {
                    own.remedy = Some("the rare-event estimates do not need to see them".into())
                });
                findings.add(rare.conclude(&pool.rare));
            }
            Some(Err(omission)) => {
                let message = format!("rare events were not estimated: {}", omission.reason);
                findings.warnings.push(Warning::new("rare_refused", message));
                findings.omissions.push(omission.clone());
            }
            None => findings.warnings.extend(self.unresolved(&findings.rows)),
        }
        if pool.direct.has_restarts || pool.direct.versions.len() > 1 {
            let message = "an older engine began this run: its measured slots are kept, and the rest had fresh \
                           streams and a new warm-up, so the seed does not repeat these rows";
            findings.warnings.push(Warning::new("older_engine", message));
        }
        let record = RunRecord {
            seed: self.design.seed,
            slots: pool.direct.slots as u64,
            replications: pool.direct.replications,
            warmup: pool.direct.warmup.unwrap_or(self.direct.warmup),
            engine: pool.direct.engine.clone().unwrap_or_else(|| self.engine().into()),
            rare: self.design.rare,
        };
        Estimates { findings, record, is_complete }
    }

    /// Whether the user asked for this probability by name.
    pub(super) fn is_requested_tail(&self, row: &Row) -> bool {
        let quantity = &row.quantity;
        match quantity.metric {
            Metric::LossRatio | Metric::AbandonmentRatio => true,
            metric if metric == Metric::Arrivals || metric.needs_capacity() => false,
            _ => {
                quantity.statistic == Statistic::Ccdf
                    && quantity.at.is_some_and(|at| self.measure().at.contains(&(at as u64)))
            }
        }
    }

    fn unresolved(&self, rows: &[Row]) -> Option<Warning> {
        let mut missed = rows
            .iter()
            .filter(|row| row.status == Some(Status::Unresolved) && self.is_requested_tail(row));
        let first = &missed.next()?.quantity;
        let message = match missed.count() {
            0 => format!("{first} was seen too seldom to be resolved"),
            others => format!("{first} and {others} more were seen too seldom to be resolved"),
        };
        let remedy = match Rare::SUPPORTS.covers(self.model()) {
            true => "add --rare, or give more --slots",
            false => "give more --slots",
        };
        Some(Warning::new("unresolved", message).remedy(remedy))
    }
}
