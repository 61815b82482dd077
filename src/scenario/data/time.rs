//! Timestamps in decimal fixed point. A double would lose the nanoseconds of an epoch time, and
//! would put 0.3 into the third slot of length 0.1.

use std::fmt;

use crate::scenario::diagnostic::InputError;

/// A time in units of 1e-18 of the file's unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub i128);

const DECIMALS: i32 = 18;
const ONE: i128 = 10i128.pow(DECIMALS as u32);
/// Times stay below 1e19, which holds epoch nanoseconds, so that sums of a few cannot overflow.
const LIMIT: i128 = 10 * ONE * ONE;

impl Time {
    pub(crate) const fn whole(units: i64) -> Self {
        Self(units as i128 * ONE)
    }

    /// `ticks / per_unit`, rounded down.
    pub(crate) fn from_ticks(ticks: u64, per_unit: u64) -> Option<Self> {
        let units = i128::from(ticks) * ONE / i128::from(per_unit);
        (units < LIMIT).then_some(Self(units))
    }

    /// The length of a slot, rounded to 15 digits to remove the error of binary arithmetic.
    pub(crate) fn slot(length: f64) -> Result<Self, InputError> {
        Self::from_decimal(&format!("{length:.14e}")).filter(|_| length >= 1e-12).ok_or_else(|| {
            InputError::new(format!("a slot of length {length:?} is out of range"))
                .fix("give a length from 1e-12 to 1e18")
        })
    }

    pub(crate) fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self(self.0 + other.0)).filter(|sum| sum.0.abs() < LIMIT)
    }

    pub(crate) fn is_whole(self) -> bool {
        self.0 % ONE == 0
    }

    pub(crate) fn to_f64(self) -> f64 {
        self.0 as f64 / ONE as f64
    }

    /// Reads a number with a decimal point and an optional exponent, keeping every digit.
    pub(crate) fn from_decimal(text: &str) -> Option<Self> {
        Self::from_plain(text).or_else(|| match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => Self::scaled(mantissa, exponent.parse().ok()?),
            None => Self::scaled(text, 0),
        })
    }

    /// Reads up to 18 digits on either side of an optional point, in 64-bit arithmetic.
    pub(super) fn from_plain(text: &str) -> Option<Self> {
        let (mut whole, mut part, mut digits) = (None, 0u64, 0);
        for byte in text.bytes() {
            match byte {
                b'0'..=b'9' if digits < DECIMALS as u32 => {
                    (part, digits) = (10 * part + u64::from(byte - b'0'), digits + 1);
                }
                b'.' if whole.is_none() && digits > 0 => (whole, part, digits) = (Some(part), 0, 0),
                _ => return None,
            }
        }
        let (whole, fraction) = match whole {
            Some(whole) => (whole, part * 10u64.pow(DECIMALS as u32 - digits)),
            None => (part, 0),
        };
        (!text.is_empty()).then(|| Self(i128::from(whole) * ONE + i128::from(fraction)))
    }

    /// The shortest decimal that rounds to this double.
    pub(super) fn from_double(value: f64) -> Option<Self> {
        Self::from_decimal(&format!("{value:e}"))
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
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let text = format!("{sign}{}.{:018}", self.0.abs() / ONE, self.0.abs() % ONE);
        f.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

/// Whether all the digits of a number in exponent form are those of a double; `None` if it has fewer than
/// 17, which any double can show. `numpy.savetxt` prints 0.3 as 2.999999999999999889e-01.
pub(super) fn is_printed_double(text: &str) -> Option<bool> {
    let written = text.split_once(['e', 'E'])?.0;
    let decimals = Some(written.split_once('.')?.1.len()).filter(|n| (16..100).contains(n))?;
    let printed = format!("{:.decimals$e}", text.parse::<f64>().ok()?);
    Some(printed.split_once('e')?.0 == written)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_keep_every_digit() {
        for text in ["1700000000.123456789", "1.700000000123456789e9"] {
            let time = Time::from_decimal(text).unwrap();
            assert_eq!(time, Time(1_700_000_000_123_456_789 * 1_000_000_000));
            assert_eq!(time.to_string(), "1700000000.123456789");
        }
        for text in ["0.3", ".3", "3e-1", "+0.03E1", "0.3000000000000000000"] {
            assert_eq!(Time::from_decimal(text), Some(Time(3 * ONE / 10)), "{text}");
        }
        assert_eq!(Time::slot(3.0 * 0.1).ok(), Some(Time(3 * ONE / 10)));
        for text in ["", ".", "1e19", "1e999", "1.2.3", "--1"] {
            assert_eq!(Time::from_decimal(text), None, "{text}");
        }
    }

    #[test]
    fn a_printed_double_is_told_from_a_long_decimal() {
        let texts = ["2.999999999999999889e-01", "1.709296205000000012e9", "3.0e-01"];
        assert_eq!(texts.map(is_printed_double), [Some(true), Some(false), None]);
    }
}
