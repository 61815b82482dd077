//! One pass over a trace: its rows as records of slots.

use super::formats::{self, Field, Format, Packets, Row, TableRows};
use super::order::{Packet, Sorter, WINDOW_ROWS, WINDOW_SECONDS};
use super::settings::{Origin, Service, Settings, Timing};
use crate::model::Record;
use crate::progress::Monitor;
use crate::scenario::data::{Notation, Stamp, Time};
use crate::scenario::diagnostic::InputError;
use crate::scenario::expression::snapped;
use crate::scenario::limits::{TRACE_SERVICE, TRACE_SLOTS};
use crate::scenario::quantity::time_unit;

/// The rows that one call of [`Pass::fill`] reads, outside the fast path.
const ROWS: usize = 1024;
const DAY: Time = Time::whole(86_400);

pub(super) enum Pass {
    Counts(Box<CountPass>),
    Packets(Box<PacketPass>),
}

impl Pass {
    /// `is_sorted` promises that the times never fall, which saves the memory for sorting.
    pub(super) fn open(
        origin: &Origin,
        settings: &Settings,
        is_sorted: bool,
        monitor: &Monitor,
    ) -> Result<Self, InputError> {
        let (rows, timing): (Box<dyn Packets>, _) =
            match (formats::open(origin, settings, monitor)?, &settings.timing) {
                (Format::Table(rows), None) => {
                    let pass = CountPass { rows: *rows, counts: Vec::new(), slots: 0 };
                    return Ok(Self::Counts(Box::new(pass)));
                }
                (Format::Packets(rows), None) => {
                    let cause = format!(
                        "{} is {}, which lists packets",
                        origin.name(),
                        rows.kind().description
                    );
                    return Err(InputError::new(cause).fix("give the length of a `slot`"));
                }
                (Format::Table(rows), Some(timing)) => (rows, timing),
                (Format::Packets(rows), Some(timing)) => (rows, timing),
            };
        Ok(Self::Packets(Box::new(PacketPass {
            rows,
            timing: timing.clone(),
            sorter: Sorter::new(if is_sorted { 0 } else { WINDOW_ROWS }),
            window: None,
            summary: PacketSummary { are_whole: true, ..PacketSummary::default() },
            previous: Time(0),
            slot: None,
            is_read: false,
        })))
    }

    /// Replaces `records` by the next ones, of which there may be none. Returns false after the last.
    pub(super) fn fill(&mut self, records: &mut Vec<Record>) -> Result<bool, InputError> {
        records.clear();
        match self {
            Self::Counts(pass) => pass.fill(records),
            Self::Packets(pass) => pass.fill(records),
        }
    }

    /// An error at the row last read.
    pub(super) fn error(&self, cause: String) -> InputError {
        match self {
            Self::Counts(pass) => pass.rows.error(Field::Time, cause),
            Self::Packets(pass) => pass.rows.error(Field::Time, cause),
        }
    }
}

/// Over a table with a row for each slot. Empty slots get no record, except the last.
pub(super) struct CountPass {
    pub rows: TableRows,
    counts: Vec<u32>,
    slots: u64,
}

impl CountPass {
    fn fill(&mut self, records: &mut Vec<Record>) -> Result<bool, InputError> {
        let mut has_more = true;
        self.counts.clear();
        while has_more && self.counts.len() < ROWS {
            has_more = self.rows.append_counts(&mut self.counts)?;
        }
        // Every count is written and only the busy slots are kept, which avoids a branch on random data.
        records.resize(self.counts.len() + 1, Record { slot: 0, packets: 0, service: None });
        let mut kept = 0;
        for (slot, &count) in (self.slots..).zip(&self.counts) {
            (records[kept].slot, records[kept].packets) = (slot, count.into());
            kept += usize::from(count > 0);
        }
        records.truncate(kept);
        self.slots += self.counts.len() as u64;
        if self.slots > TRACE_SLOTS {
            return Err(self.rows.error(Field::Time, too_long()).fix("split the file"));
        }
        if !has_more && self.slots > 0 {
            records.push(Record { slot: self.slots - 1, packets: 0, service: None });
        }
        Ok(has_more)
    }
}

/// What the rows so far show about a trace of packets.
#[derive(Default)]
pub(super) struct PacketSummary {
    pub packets: u64,
    pub notation: Option<Notation>,
    /// The least and the greatest time.
    pub earliest: Time,
    pub latest: Time,
    /// Whether every time in the file is a whole number.
    pub are_whole: bool,
    /// Whether the times with over six decimals, if any, all fall on whole seconds when read as days.
    pub are_days: Option<bool>,
    /// How often times of day without a date passed midnight.
    pub midnights: i128,
    /// The slots of service, had they not been rounded up.
    pub exact_work: f64,
}

/// Over a trace with a row for each packet.
pub(super) struct PacketPass {
    pub rows: Box<dyn Packets>,
    pub timing: Timing,
    pub sorter: Sorter,
    /// [`WINDOW_SECONDS`] in the unit of the times, where that is known.
    window: Option<Time>,
    pub summary: PacketSummary,
    /// The time of the row before.
    previous: Time,
    /// The current slot, and the time at which it starts.
    slot: Option<(u64, Time)>,
    is_read: bool,
}

impl PacketPass {
    fn fill(&mut self, records: &mut Vec<Record>) -> Result<bool, InputError> {
        for _ in 0..ROWS {
            if !self.is_read {
                match self.rows.next()? {
                    Some(row) => self.take(row)?,
                    None => self.is_read = true,
                }
            }
            if self.is_read || self.sorter.is_full() {
                let Some(packet) = self.sorter.pop() else { return Ok(false) };
                let (slot, service) = (self.slot_of(packet.time), packet.service.map(u64::from));
                records.push(Record { slot, packets: 1, service });
            }
        }
        Ok(true)
    }

    fn error(&self, cause: impl Into<String>) -> InputError {
        self.rows.error(Field::Time, cause.into())
    }

    fn take(&mut self, row: Row) -> Result<(), InputError> {
        self.check_notation(row.stamp.notation)?;
        let time = self.arrival(row.stamp)?;
        let summary = &mut self.summary;
        if summary.packets == 0 {
            (summary.earliest, summary.latest) = (time, time);
        }
        (summary.earliest, summary.latest) = (summary.earliest.min(time), summary.latest.max(time));
        summary.are_whole = summary.are_whole && row.stamp.time.is_whole();
        if summary.are_days != Some(false) && time.0 % (Time::whole(1).0 / 1_000_000) != 0 {
            let seconds = time.to_f64() * DAY.to_f64();
            summary.are_days = Some((seconds - seconds.round()).abs() < 1e-3);
        }
        let packet =
            Packet { time, row: self.summary.packets, service: self.service(row.service)? };
        self.sorter.push(packet, self.window).map_err(|lateness| {
            let (minutes, unit) = (WINDOW_SECONDS / 60, self.unit());
            let cause = format!(
                "this time lies {lateness}{unit} before an earlier row's, and rows are put in order only within {minutes} minutes and {WINDOW_ROWS} rows"
            );
            self.error(cause).fix(self.rows.kind().how_to_sort)
        })?;
        let span = self.summary.latest.0 - self.summary.earliest.0;
        if span >= self.timing.slot.0.saturating_mul(i128::from(TRACE_SLOTS - 1)) {
            return Err(self.error(too_long()).fix("check this time, `slot` and `unit`"));
        }
        self.summary.packets += 1;
        Ok(())
    }

    /// The unit of the times after a space, or nothing where it is not known.
    pub(super) fn unit(&self) -> String {
        let is_number = self.summary.notation == Some(Notation::Number);
        let unit = if is_number { self.timing.unit } else { Some("s") };
        unit.map_or(String::new(), |unit| format!(" {unit}"))
    }

    fn check_notation(&mut self, notation: Notation) -> Result<(), InputError> {
        let Some(first) = self.summary.notation else {
            let unit = match (notation, self.timing.unit) {
                (Notation::Number, unit) => unit,
                (_, None | Some("s")) => Some("s"),
                (_, Some(unit)) => {
                    let cause = format!("these times count seconds, but `unit` is \"{unit}\"");
                    return Err(self.error(cause).fix("leave out `unit`"));
                }
            };
            let per_second = |unit: f64| unit.recip().round() as i64;
            self.window =
                unit.and_then(time_unit).map(|u| Time::whole(WINDOW_SECONDS * per_second(u)));
            self.summary.notation = Some(notation);
            return Ok(());
        };
        let (cause, fix) = match (first, notation) {
            _ if first == notation => return Ok(()),
            (Notation::Zoned, Notation::Local) => {
                ("has no zone, while those before it have one", "give every time a zone, or none")
            }
            (Notation::Local, Notation::Zoned) => {
                ("has a zone, while those before it have none", "give every time a zone, or none")
            }
            _ => ("is written in another way than those before it", "write all times alike"),
        };
        Err(self.error(format!("this time {cause}")).fix(fix))
    }

    /// The time of a row's packet on one continuous axis.
    fn arrival(&mut self, Stamp { mut time, notation }: Stamp) -> Result<Time, InputError> {
        if self.timing.are_gaps {
            let sum = self.previous.checked_add(time).filter(|_| time >= Time(0));
            time = sum.ok_or_else(|| {
                self.error("a gap must not be negative, nor the gaps sum to 1e19")
            })?;
        } else if notation == Notation::Clock && self.summary.packets > 0 {
            let step = time.0 + self.summary.midnights * DAY.0 - self.previous.0;
            if step < -DAY.0 / 2 {
                self.summary.midnights += 1;
            } else if step > DAY.0 - Time::whole(WINDOW_SECONDS).0 {
                // A late packet from before midnight.
                self.summary.midnights -= 1;
            }
            time.0 += self.summary.midnights * DAY.0;
        }
        self.previous = time;
        Ok(time)
    }

    /// A packet holds its server for whole slots, and for at least one.
    fn service(&mut self, amount: Option<Time>) -> Result<Option<u32>, InputError> {
        let (Some(amount), Some(service)) = (amount, &self.timing.service) else { return Ok(None) };
        let error = |cause: String| self.rows.error(Field::Service, cause);
        let (exact, slots, fix) = match service {
            Service::Sizes { bytes_a_slot, .. } => {
                let exact = snapped(amount.to_f64().round() / bytes_a_slot);
                (exact, exact.ceil(), "check that `link_rate` is in bits a second")
            }
            Service::Column { .. } if amount < Time(0) => {
                return Err(error("a service time must not be negative".to_owned()));
            }
            Service::Column { slot, .. } => {
                let slots = (amount.0 + slot.0 - 1) / slot.0;
                (amount.to_f64() / slot.to_f64(), slots as f64, "check `service_unit`")
            }
        };
        if slots > TRACE_SERVICE as f64 {
            let cause = format!("this packet takes longer than the limit of {TRACE_SERVICE} slots");
            return Err(error(cause).fix(format!("{fix}, or take a longer `slot`")));
        }
        self.summary.exact_work += exact;
        Ok(Some((slots as u32).max(1)))
    }

    /// Slots start at multiples of their length, and the first packet's is slot 0. Times never fall here.
    fn slot_of(&mut self, time: Time) -> u64 {
        let length = self.timing.slot.0;
        let (slot, start) =
            self.slot.get_or_insert_with(|| (0, Time(time.0 - time.0.rem_euclid(length))));
        if time.0 - start.0 >= length {
            let slots = (time.0 - start.0) / length;
            *slot += slots as u64;
            start.0 += slots * length;
        }
        *slot
    }
}

fn too_long() -> String {
    format!("by this row the trace is longer than the limit of {:e} slots", TRACE_SLOTS as f64)
}
