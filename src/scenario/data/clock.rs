//! Dates and times of day, as seconds.

use jiff::civil::{self, Date};
use jiff::fmt::strtime;

use super::time::Time;
use crate::scenario::diagnostic::{InputError, clip};

/// How a time was written. Times in different notations cannot be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Notation {
    /// A number in the file's unit.
    Number,
    /// A number that the file's format defines as seconds.
    Seconds,
    /// A time of day without a date.
    Clock,
    /// A date and time without a zone.
    Local,
    /// A date and time with a zone.
    Zoned,
}

/// A time as a file gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub time: Time,
    pub notation: Notation,
}

/// A time split into its fields, whose ranges are not yet checked.
pub(super) struct Fields {
    date: Option<(i16, i8, i8)>,
    hour: i8,
    minute: i8,
    second: Time,
    minutes_east: Option<i64>,
}

impl Stamp {
    pub(crate) fn seconds(time: Time) -> Self {
        Self { time, notation: Notation::Seconds }
    }

    /// Reads `12:30:05.25`, `2024-03-01T12:30:05.25+01:00` (ISO 8601), or `01/Mar/2024:12:30:05 +0100`
    /// (web logs). `None` if the text has none of these forms, and an error if there is no such time.
    pub(crate) fn from_clock(text: &str) -> Option<Result<Self, InputError>> {
        let stamp = Fields::parse(text)?.stamp();
        Some(stamp.ok_or_else(|| {
            InputError::new(format!("there is no such date or time as `{}`", clip(text)))
                .fix("correct it; a date has the year first, then the month")
        }))
    }
}

impl Fields {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let colon = text.find(':')?;
        let (date, rest) = match text.as_bytes() {
            _ if colon <= 2 => (None, text),
            [_, _, b'/', b'A'..=b'z', ..] => {
                let (date, rest) = text.split_at_checked(11)?;
                (Some(log_date(date)?), rest.strip_prefix([':', ' '])?)
            }
            _ => {
                let (date, rest) = text.split_once(['T', 't', ' ', '_'])?;
                (Some(iso_date(date)?), rest.trim_start())
            }
        };
        let is_zone = |c: char| !c.is_ascii_digit() && !matches!(c, ':' | '.' | ',');
        let (clock, zone) = rest.split_at(rest.find(is_zone).unwrap_or(rest.len()));
        let (hour, rest) = clock.split_once(':')?;
        // Without a date, 12:30 could be minutes and seconds.
        let (minute, second) = rest.split_once(':').or(date.map(|_| (rest, "0")))?;
        let second =
            Time::from_decimal(second).or_else(|| Time::from_decimal(&second.replace(',', ".")))?;
        let minutes_east = match zone.trim() {
            "" => None,
            zone => Some(minutes_east(zone)?),
        };
        Some(Self { date, hour: digits(hour)?, minute: digits(minute)?, second, minutes_east })
    }

    fn stamp(self) -> Option<Stamp> {
        let clock = civil::Time::new(self.hour, self.minute, 0, 0).ok()?;
        let (year, month, day) = self.date.unwrap_or((1970, 1, 1));
        let epoch = civil::date(1970, 1, 1).at(0, 0, 0, 0);
        let local = Date::new(year, month, day).ok()?.to_datetime(clock).duration_since(epoch);
        let minute = Time::whole(local.as_secs() - 60 * self.minutes_east.unwrap_or(0));
        let notation = match (self.date, self.minutes_east) {
            (None, _) => Notation::Clock,
            (Some(_), None) => Notation::Local,
            (Some(_), Some(_)) => Notation::Zoned,
        };
        // Second 60 is a leap second.
        (self.second < Time::whole(61))
            .then_some(Stamp { time: Time(minute.0 + self.second.0), notation })
    }
}

fn digits<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.parse().ok().filter(|_| text.starts_with(|c: char| c.is_ascii_digit()))
}

/// Reads `Z`, `UTC`, `+01`, `+0100`, `+01:00`, `GMT+01:00` or `+0100 CET`.
fn minutes_east(zone: &str) -> Option<i64> {
    let is_utc = |name: &str| ["z", "utc", "gmt"].iter().any(|utc| utc.eq_ignore_ascii_case(name));
    let (name, offset) = zone.split_at(zone.find(['+', '-']).unwrap_or(zone.len()));
    if offset.is_empty() || !(name.is_empty() || is_utc(name)) {
        return is_utc(zone).then_some(0);
    }
    let (hours, minutes) = offset[1..].split([' ', '[']).next()?.split_at_checked(2)?;
    let hours: i64 = digits(hours)?;
    let minutes = if minutes.is_empty() { 0 } else { digits(minutes.trim_start_matches(':'))? };
    let sign = if offset.starts_with('-') { -1 } else { 1 };
    (hours < 24 && minutes < 60).then(|| sign * (60 * hours + minutes))
}

/// The fields of a date written year first; other orders are ambiguous.
pub(super) fn iso_date(text: &str) -> Option<(i16, i8, i8)> {
    let mut parts = text.splitn(3, ['-', '/', '.']);
    let year = digits(parts.next().filter(|year| year.len() == 4)?)?;
    Some((year, digits(parts.next()?)?, digits(parts.next()?)?))
}

/// The fields of `01/Mar/2024`.
fn log_date(text: &str) -> Option<(i16, i8, i8)> {
    let (day, rest) = text.split_once('/')?;
    let fields = strtime::parse("%b/%Y", rest).ok()?;
    Some((fields.year()?, fields.month()?, digits(day)?))
}

/// Whether a text looks like `01/03/2024` or `1.3.24`, in which the day may come first or second.
pub(super) fn is_ambiguous_date(text: &str) -> bool {
    let lengths = text.split(['-', '/', '.']).map(|part| digits::<u16>(part).map(|_| part.len()));
    matches!(lengths.collect::<Vec<_>>()[..], [Some(1 | 2), Some(1 | 2), Some(2 | 4)])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Option<Time> {
        Some(Stamp::from_clock(text)?.unwrap().time)
    }

    #[test]
    fn dates_are_epoch_seconds() {
        for text in [
            "2023-11-14T22:13:20.5Z",
            "2023-11-14t22:13:20.5z",
            "2023-11-14 22:13:20,5",
            "2023/11/15 03:43:20.500+05:30",
            "2023-11-14T17:13:20.5-0500",
            "2023-11-14 23:13:20.5 +0100 CET",
            "14/Nov/2023:15:13:20.5 -0700",
        ] {
            assert_eq!(time(text), Time::from_decimal("1700000000.5"), "{text}");
        }
        assert_eq!(time("2000-02-29T00:00"), Some(Time::whole(951_782_400)));
        assert_eq!(time("1969-12-31 23:59:59"), Some(Time::whole(-1)));
        for text in ["01/02/2024 10:00:00", "2024-01-02 10:00:00 PM", "12:30", "00:11:22:33:44:55"]
        {
            assert_eq!(time(text), None, "{text}");
        }
    }

    #[test]
    fn impossible_dates_and_times_are_errors() {
        for text in [
            "2023-02-29 10:00:00",
            "1900-02-29 10:00:00",
            "2023-13-01 10:00:00",
            "31/Apr/2023:10:00:00 +0000",
            "24:00:00",
            "10:60:00",
            "10:00:61",
        ] {
            assert!(Stamp::from_clock(text).unwrap().is_err(), "{text}");
        }
    }
}
