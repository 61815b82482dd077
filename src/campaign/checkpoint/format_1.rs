//! The reader of format 1, in which a replication was the private state of engine 1.
//!
//! These types are frozen copies of that state, so they never change. `postcard` stores no names: a tuple reads
//! the same as a struct.

use std::cmp::Reverse;
use std::collections::VecDeque;

use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use super::format_2::{Histogram, fill};
use super::rare;
use crate::simulate::engine_1::{self, Buffer, Method, Packet};
use crate::simulate::rare::RareTallies;
use crate::simulate::{self, LossRuns};

#[derive(Deserialize)]
pub(super) struct Replication {
    sources: Vec<(Source, Generators)>,
    now: u64,
    tally: Tally,
    contents: Contents,
    early_content: Option<f64>,
    untallied_wait_at_start: u128,
    rare: Option<rare::Format1>,
}

/// The words of eight xoshiro256++ generators, and of one more.
type Generators = ([[u64; 8]; 4], [u64; 4]);
/// The copies in each state, and the time to the next switch.
type Markov = (Vec<u64>, f64);
/// The present slot, and the end of each on period or train.
type Spans = (u64, Vec<u64>);

#[derive(Serialize, Deserialize)]
enum Source {
    Markov(Markov),
    OnOffs { spans: Spans, onsets: Vec<u64> },
    Trains { spans: Spans, starts: Markov },
    Copies { states: Vec<u64>, remaining: Vec<u64>, random: Pcg64Dxsm },
}

const HISTOGRAMS: [&str; 9] =
    ["arrivals", "system", "queue", "work", "wait", "delay", "loss", "at_arrival", "gaps"];

#[derive(Deserialize)]
struct Tally {
    classes: Vec<[Histogram; 9]>,
    all: [Histogram; 9],
    latest_loss_run: Option<(u64, u64)>,
    loss_runs_begun: u64,
    runs_with_loss: Histogram,
    runs_without_loss: Histogram,
}

/// Packets waiting, present, offered and lost, and the slot of the last departure.
type Counters = ([u64; 4], Option<u64>);

#[derive(Deserialize)]
enum Contents {
    Counts(u64),
    Packets {
        /// Each packet's first slot of service, the slot after its last, and its class.
        inside: Vec<(u64, u64, u8)>,
        servers: Servers,
        /// For each class and then for all, the slot after the last departure.
        after_departure: Vec<Option<u64>>,
        random: [u64; 4],
    },
    /// A packet is its class, its arrival slot and the work that it is owed.
    Plain {
        waiting: Vec<(usize, u64, u64)>,
        in_service: Vec<(usize, u64, u64)>,
        _work: u64,
        classes: Vec<Counters>,
        all: Counters,
        random: Pcg64Dxsm,
    },
}

/// The slots in which the servers come free.
#[derive(Deserialize)]
enum Servers {
    One(u64),
    InTurn { free: Vec<u64>, _next: usize },
    Few(Vec<u64>),
    Many(Vec<u64>),
}

impl Replication {
    /// `tally` is an empty one for the run's model.
    pub fn split(
        self,
        mut tally: simulate::Tally,
    ) -> postcard::Result<(engine_1::Stored, Option<RareTallies>)> {
        let groups = self.tally.classes.into_iter().chain([self.tally.all]);
        for (histograms, stored) in tally.groups().zip(groups) {
            fill(histograms, HISTOGRAMS.into_iter().zip(stored));
        }
        tally.loss_runs = LossRuns {
            latest: self.tally.latest_loss_run,
            begun: self.tally.loss_runs_begun,
            with_loss: self.tally.runs_with_loss.into(),
            without: self.tally.runs_without_loss.into(),
        };
        let direct = engine_1::Stored {
            sources: postcard::to_allocvec(&self.sources)?,
            now: self.now,
            tally,
            contents: self.contents.convert(self.now),
            early_content: self.early_content,
            untallied_wait_at_start: self.untallied_wait_at_start,
        };
        Ok((direct, self.rare.map(Into::into)))
    }
}

impl Contents {
    fn convert(self, now: u64) -> engine_1::Contents {
        engine_1::Contents::Packets(match self {
            Self::Counts(queue) => return engine_1::Contents::Counts(queue),
            Self::Packets { inside, servers, after_departure, random } => {
                let (mut waiting, mut in_service) = (VecDeque::new(), Vec::new());
                for (start, end, class) in inside {
                    let packet =
                        Packet { class: class.into(), arrived: 0, work: end - start.max(now) };
                    if start < now { in_service.push(packet) } else { waiting.push_back(packet) }
                }
                let free = match servers {
                    Servers::One(free) => vec![free],
                    Servers::InTurn { free, .. } | Servers::Few(free) | Servers::Many(free) => free,
                };
                Buffer {
                    waiting,
                    in_service,
                    last_departure: after_departure.iter().map(|slot| Some((*slot)? - 1)).collect(),
                    method: Method::KieferWolfowitz(
                        random,
                        free.into_iter().map(Reverse).collect(),
                    ),
                }
            }
            Self::Plain { waiting, in_service, classes, all, random, .. } => {
                let packet = |(class, arrived, work)| Packet { class, arrived, work };
                Buffer {
                    waiting: waiting.into_iter().map(packet).collect(),
                    in_service: in_service.into_iter().map(packet).collect(),
                    last_departure: classes.iter().chain([&all]).map(|own| own.1).collect(),
                    method: Method::Plain(random),
                }
            }
        })
    }
}
