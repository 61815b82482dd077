//! The simulation of one model: the direct one, and on request the one of rare events beside it.

use serde::{Deserialize, Serialize};

use super::direct::{self, Direct};
use super::experiment::Experiment;
use super::kernels::InstructionSet;
use super::rare::Rare;
use super::summary::Summary;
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
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Replication {
    direct: direct::Replication,
    rare: Option<<Rare as Experiment>::Replication>,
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
        let direct = Direct::new(model, measure, design.warmup, set, design.plain_engine);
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
        self.direct.cost() + if self.seeks_rare_events() { RARE_COST } else { 0.0 }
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

    /// See [`Experiment::absorb`]. `slots` counts over all replications.
    pub fn absorb(
        &self,
        pool: &mut Pool,
        replication: &Replication,
        index: u64,
        slots: u64,
    ) -> Result<(), Error> {
        let share = self.design.share(slots, index);
        self.direct.absorb(&mut pool.direct, &replication.direct, share)?;
        let rare = self.rare().zip(replication.rare.as_ref());
        rare.map_or(Ok(()), |(rare, own)| rare.absorb(&mut pool.rare, own, share))
    }

    pub fn conclude(&self, pool: &Pool, is_complete: bool) -> Estimates {
        let mut findings = self.direct.conclude(&pool.direct);
        match &self.rare {
            Some(Ok(rare)) => findings.add(rare.conclude(&pool.rare)),
            Some(Err(omission)) => {
                let message = format!("rare events were not estimated: {}", omission.reason);
                findings.warnings.push(Warning::new("rare_refused", message));
                findings.omissions.push(omission.clone());
            }
            None => findings.warnings.extend(self.unresolved(&findings.rows)),
        }
        let record = RunRecord {
            seed: self.design.seed,
            slots: pool.direct.slots as u64,
            replications: pool.direct.replications,
            warmup: self.direct.warmup,
            engine: self.engine().into(),
            rare: self.design.rare,
        };
        Estimates { findings, record, is_complete }
    }

    /// Whether the user asked for this probability by name.
    pub(super) fn is_requested_tail(&self, row: &Row) -> bool {
        let quantity = &row.quantity;
        match quantity.metric {
            Metric::LossRatio => true,
            Metric::Arrivals | Metric::Loss | Metric::LossPeriod | Metric::LossFreePeriod => false,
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
        let is_light = self.model().tail_exponent().is_infinite() && self.model().load() < 1.0;
        let remedy =
            if is_light { "add --rare, or give more --slots" } else { "give more --slots" };
        Some(Warning::new("unresolved", message).remedy(remedy))
    }
}
