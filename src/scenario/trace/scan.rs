//! The first pass over a trace. It checks every row, so that a run does not fail halfway.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::diagnostics::{self, Totals};
use super::pass::Pass;
use super::settings::{Origin, Settings};
use crate::Error;
use crate::math::cumulants::Cumulants;
use crate::model::{Distribution, Process, Record, Recording, Records, Source, Trace};
use crate::progress::Monitor;
use crate::results::Warning;
use crate::scenario::diagnostic::InputError;
use crate::scenario::limits::TRACE_BATCH;
use crate::scenario::text::unreadable;

#[derive(Clone, Debug)]
pub(super) struct Scan {
    pub source: Source,
    pub warnings: Vec<Warning>,
}

impl Scan {
    pub(super) fn of(
        origin: &Origin,
        settings: &Settings,
        monitor: &Monitor,
    ) -> Result<Self, InputError> {
        let name = origin.name();
        let input = origin.open(&Monitor::default())?;
        input.check_expansion().map_err(|error| unreadable(&name, &error))?;
        let mut pass = Pass::open(origin, settings, false, monitor)?;
        let (mut sums, mut services) = (Sums::default(), BTreeMap::<u64, u64>::new());
        let (mut records, mut has_more) = (Vec::new(), true);
        while has_more {
            has_more = pass.fill(&mut records)?;
            if !records.iter().all(|record| sums.add(record) <= TRACE_BATCH) {
                let cause =
                    format!("by this row a slot has more packets than the limit of {TRACE_BATCH}");
                return Err(pass.error(cause).fix("take a shorter `slot`"));
            }
            for service in records.iter().filter_map(|record| record.service) {
                *services.entry(service).or_default() += 1;
            }
        }
        let work = services.iter().map(|(&slots, &packets)| slots as f64 * packets as f64).sum();
        let totals = sums.finish(work);
        let (warnings, is_sorted) = match &pass {
            Pass::Counts(pass) => (diagnostics::of_counts(&name, pass, &totals)?, true),
            Pass::Packets(pass) => {
                (diagnostics::of_packets(&name, pass, &totals)?, pass.sorter.disorder.late == 0)
            }
        };
        let mut source = Source::of(Process::Trace(Trace {
            slots: totals.slots,
            cumulants: totals.cumulants,
            has_sizes: !services.is_empty(),
            recording: Arc::new(Scanned {
                origin: origin.clone(),
                settings: settings.clone(),
                is_sorted,
            }),
        }));
        if !services.is_empty() {
            let share = |(&slots, &packets): (&u64, &u64)| (slots, packets as f64 / totals.packets);
            let (values, p): (Vec<u64>, Vec<f64>) = services.iter().map(share).unzip();
            let law =
                Distribution::pmf(&values, &p).map_err(|error| InputError::new(error.cause))?;
            source = source.service(law).map_err(|error| InputError::new(error.cause))?;
        }
        Ok(Self { source, warnings })
    }
}

/// Sums over the slots so far.
#[derive(Default)]
struct Sums {
    /// Of the first three powers of the packets in a slot.
    powers: [u128; 3],
    /// The open slot with its packets so far, and the packets of the last closed one.
    slot: u64,
    batch: u64,
    previous: u64,
    has_fallen: bool,
}

impl Sums {
    /// Returns the packets in the record's slot so far.
    fn add(&mut self, record: &Record) -> u64 {
        if record.slot != self.slot {
            self.close();
            self.has_fallen |= (self.previous > 0) & (record.slot > self.slot + 1);
            self.slot = record.slot;
        }
        self.batch += record.packets;
        self.batch
    }

    fn close(&mut self) {
        let batch = std::mem::take(&mut self.batch);
        let square = batch * batch;
        self.powers[0] += u128::from(batch);
        self.powers[1] += u128::from(square);
        self.powers[2] += u128::from(square) * u128::from(batch);
        self.has_fallen |= batch < std::mem::replace(&mut self.previous, batch);
    }

    fn finish(mut self, work: f64) -> Totals {
        self.close();
        let slots = self.slot + 1;
        let [mean, second, third] = self.powers.map(|sum| sum as f64 / slots as f64);
        let variance = (second - mean * mean).max(0.0);
        let third = third - 3.0 * mean * variance - mean.powi(3);
        Totals {
            slots,
            packets: self.powers[0] as f64,
            work,
            cumulants: Cumulants { mean, variance, third },
            has_fallen: self.has_fallen,
        }
    }
}

/// A trace that has passed the scan.
#[derive(Debug)]
struct Scanned {
    origin: Origin,
    settings: Settings,
    is_sorted: bool,
}

impl Recording for Scanned {
    fn replay(&self) -> Result<Records, Error> {
        let pass = Pass::open(&self.origin, &self.settings, self.is_sorted, &Monitor::default())?;
        Ok(Box::new(Replay { pass: Some(pass), records: Vec::new(), next: 0 }))
    }
}

struct Replay {
    /// `None` after its end or a fault.
    pass: Option<Pass>,
    records: Vec<Record>,
    next: usize,
}

impl Iterator for Replay {
    type Item = Result<Record, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.next == self.records.len() {
            let mut pass = self.pass.take()?;
            self.next = 0;
            match pass.fill(&mut self.records) {
                Ok(has_more) => self.pass = has_more.then_some(pass),
                Err(error) => {
                    self.records.clear();
                    return Some(Err(error.into()));
                }
            }
        }
        self.next += 1;
        Some(Ok(self.records[self.next - 1]))
    }
}
