//! Timestamps in decimal fixed point. A double would lose the nanoseconds of an epoch time, and
//! would put 0.3 into the third slot of length 0.1.

use crate::scenario::InputError;

/// A time in units of 1e-18 of the file's unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub i128);

const DECIMALS: i32 = 18;
const ONE: i128 = 10i128.pow(DECIMALS as u32);
/// Times stay below 1e19, which holds epoch nanoseconds, so that sums of a few cannot overflow.
const LIMIT: i128 = 10 * ONE * ONE;

impl Time {
    /// The length of a slot, rid of the noise in its last binary digits.
    pub(crate) fn slot(length: f64) -> Result<Self, InputError> {
        Self::from_decimal(&format!("{length:.14e}")).filter(|_| length >= 1e-12).ok_or_else(|| {
            InputError::new(format!("a slot of length {length:?} is out of range"))
                .fix("give a length from 1e-12 to 1e18")
        })
    }

    pub(crate) fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self(self.0 + other.0)).filter(|sum| sum.0.abs() < LIMIT)
    }

    /// Reads a number with a decimal point and an optional exponent.
    pub(super) fn from_decimal(text: &str) -> Option<Self> {
        let Some((mantissa, exponent)) = text.split_once(['e', 'E']) else {
            return Self::scaled(text, 0);
        };
        if mantissa.len() > 17 {
            // `numpy.savetxt` prints the double nearest to 0.3 as 2.999999999999999889e-01.
            let shortest = format!("{:e}", text.parse::<f64>().ok()?);
            let (mantissa, exponent) = shortest.split_once('e')?;
            return Self::scaled(mantissa, exponent.parse().ok()?);
        }
        Self::scaled(mantissa, exponent.parse().ok()?)
    }

    fn scaled(mantissa: &str, exponent: i16) -> Option<Self> {
        let unsigned = mantissa.strip_prefix(['+', '-']).unwrap_or(mantissa);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let (mut units, mut places) = (0, whole.len() as i32 + i32::from(exponent) + DECIMALS);
        for byte in whole.bytes().chain(fraction.bytes()) {
            if !byte.is_ascii_digit() || (places > 0 && units >= LIMIT / 10) {
                return None;
            }
            if places > 0 {
                units = units * 10 + i128::from(byte - b'0');
                places -= 1;
            }
        }
        if units != 0 && places > 0 {
            units = units.checked_mul(10i128.checked_pow(places as u32)?)?;
        }
        let valid = units < LIMIT && whole.len() + fraction.len() > 0;
        valid.then_some(Self(if mantissa.starts_with('-') { -units } else { units }))
    }

    /// Reads `12:30:05.25` or `2024-03-01T12:30:05.25+01:00` (ISO 8601) as seconds.
    pub(super) fn from_clock(text: &str) -> Option<Self> {
        let (days, clock) = match text.split_once(['T', ' ']) {
            Some((date, clock)) => (days_since_1970(date)?, clock),
            None => (0, text),
        };
        let (clock, zone) = clock.split_at(clock.find(['Z', '+', '-', ' ']).unwrap_or(clock.len()));
        let (hours, rest) = clock.split_once(':')?;
        let (minutes, seconds) = rest.split_once(':')?;
        let seconds =
            Self::scaled(&seconds.replace(',', "."), 0).filter(|seconds| seconds.0 < 61 * ONE)?;
        let minutes = (days * 24 + field(hours, 0, 23)?) * 60 + field(minutes, 0, 59)?
            - minutes_east(zone.trim())?;
        Some(Self(minutes * 60 * ONE + seconds.0))
    }
}

fn field(digits: &str, least: u16, most: u16) -> Option<i128> {
    digits.parse().ok().filter(|value: &u16| (least..=most).contains(value)).map(i128::from)
}

fn minutes_east(zone: &str) -> Option<i128> {
    if matches!(zone, "" | "Z" | "UTC") {
        return Some(0);
    }
    let (hours, minutes) = zone.strip_prefix(['+', '-'])?.split_at_checked(2)?;
    let minutes =
        if minutes.is_empty() { 0 } else { field(minutes.trim_start_matches(':'), 0, 59)? };
    Some((field(hours, 0, 23)? * 60 + minutes) * if zone.starts_with('-') { -1 } else { 1 })
}

/// Reads a date written year first; other orders are ambiguous.
pub(super) fn days_since_1970(date: &str) -> Option<i128> {
    let mut parts = date.splitn(3, ['-', '/']);
    let (year, month, day) = (
        field(parts.next()?, 1000, 9999)?,
        field(parts.next()?, 1, 12)?,
        field(parts.next()?, 1, 31)?,
    );
    // Years that start in March end with the leap day.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    Some(365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_keep_every_digit() {
        assert_eq!(
            Time::from_decimal("1700000000.123456789"),
            Some(Time(1_700_000_000_123_456_789 * 1_000_000_000))
        );
        for text in ["0.3", ".3", "3e-1", "+0.03E1", "2.999999999999999889e-01"] {
            assert_eq!(Time::from_decimal(text), Some(Time(3 * ONE / 10)), "{text}");
        }
        assert_eq!(Time::slot(3.0 * 0.1).ok(), Some(Time(3 * ONE / 10)));
        for text in ["", ".", "1e19", "1e999", "1.2.3", "--1"] {
            assert_eq!(Time::from_decimal(text), None, "{text}");
        }
    }

    #[test]
    fn dates_are_epoch_seconds() {
        for text in [
            "2023-11-14T22:13:20.5Z",
            "2023-11-14 22:13:20,5",
            "2023/11/15 03:43:20.500+05:30",
            "2023-11-14T17:13:20.5-0500",
        ] {
            assert_eq!(Time::from_clock(text), Time::from_decimal("1700000000.5"), "{text}");
        }
        assert_eq!(Time::from_clock("2000-02-29T00:00:00"), Time::from_decimal("951782400"));
        assert_eq!(Time::from_clock("01/02/2024 10:00:00"), None);
        assert_eq!(Time::from_clock("2024-01-02 10:00:00 PM"), None);
    }
}
