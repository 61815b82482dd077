//! The first pass over a trace.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::doubts::{Numbering, check_units, doubt, unread_counts};
use super::{Content, Rows, TraceFile};
use crate::math::cumulants::Cumulants;
use crate::model::{Distribution, Process, Source, Trace};
use crate::results::Warning;
use crate::scenario::InputError;
use crate::scenario::limits::TRACE_BATCH;

/// What a first pass over a trace finds. It checks every row, so a run does not fail halfway.
#[derive(Clone, Debug)]
pub(crate) struct Survey {
    pub source: Source,
    pub warnings: Vec<Warning>,
}

impl Survey {
    pub(crate) fn of(file: &TraceFile) -> Result<Self, InputError> {
        Self::from_rows(file, Rows::open(file)?)
    }

    pub(super) fn from_rows(file: &TraceFile, mut rows: Rows) -> Result<Self, InputError> {
        let (mut powers, mut services) = ([0u128; 3], BTreeMap::<u64, u64>::new());
        let (mut slot, mut batch, mut previous, mut never_falls) = (0, 0, 0, true);
        let mut close_slot = |batch: u64| {
            let (batch, square) = (u128::from(batch), u128::from(batch * batch));
            powers = [powers[0] + batch, powers[1] + square, powers[2] + square * batch];
            never_falls &= batch >= std::mem::replace(&mut previous, batch);
        };
        let mut numbering = Numbering::of(&rows);
        while let Some(record) = rows.next()? {
            if rows.rows == 1 {
                check_units(file, &rows)?;
            }
            numbering.take_if(|numbering| !numbering.follow(&rows.table));
            if record.slot != slot {
                close_slot(std::mem::take(&mut batch));
                slot = record.slot;
            }
            batch += record.packets;
            if batch > TRACE_BATCH {
                return Err(rows
                    .error(format!("this slot has more packets than the limit of {TRACE_BATCH}"))
                    .fix("take a shorter `slot`"));
            }
            if let Some(service) = record.service {
                *services.entry(service).or_default() += 1;
            }
        }
        close_slot(batch);
        let (name, slots) = (rows.table.name(), slot + 1);
        if powers[0] == 0 {
            return Err(InputError::new(format!("{name} holds no packet")).fix("check `column`"));
        }
        let [mean, second, third] = powers.map(|sum| sum as f64 / slots as f64);
        let variance = (second - mean * mean).max(0.0);
        let cumulants =
            Cumulants { mean, variance, third: third - 3.0 * mean * variance - mean.powi(3) };
        let trace = Trace {
            slots,
            cumulants,
            has_sizes: file.sizes.is_some(),
            recording: Arc::new(file.clone()),
        };
        let mut source = Source::of(Process::Trace(trace));
        let mut warnings = Vec::new();
        if !services.is_empty() {
            let (values, p): (Vec<u64>, Vec<f64>) = services
                .iter()
                .map(|(&slots, &packets)| (slots, packets as f64 / rows.rows as f64))
                .unzip();
            let law =
                Distribution::pmf(&values, &p).map_err(|error| InputError::new(error.cause))?;
            let excess = law.mean() * rows.rows as f64 / rows.exact_work - 1.0;
            if excess > 0.05 {
                let message = format!(
                    "{name}: rounding service times up to whole slots adds {:.0}% to the load",
                    100.0 * excess
                );
                warnings.push(doubt(message, "take a shorter `slot`"));
            }
            source.classes[0].service = Some(law);
        }
        if file.content == Content::Counts {
            if never_falls && variance > 0.0 && slots >= 20 {
                warnings.push(doubt(
                    format!("{name}: the counts never fall"),
                    "if they are times, give the length of a `slot`, and if running totals, take their differences",
                ));
            }
            if let Some(line) = rows.table.inner_empty_row() {
                warnings.push(doubt(
                    format!("{name}, line {line}: empty rows are skipped"),
                    "write 0 for a slot without packets",
                ));
            }
            warnings.extend(numbering.and_then(|numbering| numbering.warning(name)));
        } else if slots == 1 || !(1e-5..1e4).contains(&mean) {
            warnings.push(doubt(
                format!("{name} has {} packets in {slots} slots", powers[0]),
                "check that `slot` is in the unit of its times",
            ));
        } else {
            warnings.extend(unread_counts(&rows.table, mean == 1.0 && variance == 0.0));
        }
        Ok(Self { source, warnings })
    }
}
