//! Counts, fractions and durations as people type them, in `[run]` and on the command line.

use std::time::Duration;

use super::diagnostic::clip;
use super::expression::{Expression, snapped};

/// The value of an expression without parameters.
fn constant(text: &str) -> Option<f64> {
    let value = Expression::parse(text).ok()?.evaluate(|_| None);
    value.is_finite().then_some(value)
}

/// Parses a whole number such as `1000`, `1e9`, `16.0` or `2^20`.
pub fn parse_count(text: &str) -> Result<u64, String> {
    // Digits are read directly, since a double would round a 64-bit seed.
    if let Ok(count) = text.trim().replace('_', "").parse() {
        return Ok(count);
    }
    match constant(text).map(snapped) {
        Some(value) if value >= u64::MAX as f64 => {
            Err(format!("`{}` is above the limit of 1.8e19", clip(text)))
        }
        Some(value) if value >= 0.0 && value.fract() == 0.0 => Ok(value as u64),
        _ => Err(format!("`{}` is not a whole number such as 1000 or 1e9", clip(text))),
    }
}

/// Parses a relative precision such as `1%` or `0.01`, which must lie between 0 and 1.
pub fn parse_fraction(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let value = match text.strip_suffix('%') {
        Some(percent) => constant(percent).map(|percent| percent / 100.0),
        None => constant(text),
    };
    value.filter(|&value| value > 0.0 && value < 1.0).ok_or_else(|| {
        format!("`{}` is not a fraction between 0 and 1, such as 1% or 0.01", clip(text))
    })
}

/// Parses a duration such as `10s`, `500ms`, `2.5h` or `1h30m`. A bare number is in seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    seconds(text)
        .filter(|&seconds| seconds > 0.0 && seconds < 1e10)
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("`{}` is not a duration such as 10s, 5m, 2h or 1d", clip(text)))
}

/// The seconds in a sum of numbers with units, or in a bare number.
pub(crate) fn seconds(text: &str) -> Option<f64> {
    let text = text.trim().to_lowercase();
    if let Ok(seconds) = text.parse() {
        return Some(seconds);
    }
    let (mut rest, mut total) = (text.as_str(), None);
    while !rest.is_empty() {
        let (number, tail) = rest.split_at(rest.find(|c: char| c.is_alphabetic() && c != 'e')?);
        let (unit, tail) =
            tail.split_at(tail.find(|c: char| !c.is_alphabetic()).unwrap_or(tail.len()));
        let number = number.trim().parse().ok().filter(|&number: &f64| number >= 0.0)?;
        *total.get_or_insert(0.0) += number * time_unit(unit)?;
        rest = tail;
    }
    total
}

/// The seconds in a unit of time, named in lower case.
pub(crate) fn time_unit(unit: &str) -> Option<f64> {
    Some(match unit {
        "ns" => 1e-9,
        "us" | "µs" | "μs" => 1e-6,
        "ms" => 1e-3,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "m" | "min" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_may_be_written_as_floats_but_must_be_whole() {
        for (text, count) in [
            ("1e9", 1_000_000_000),
            ("16.0", 16),
            ("2^20", 1 << 20),
            ("18446744073709551615", u64::MAX),
        ] {
            assert_eq!(parse_count(text), Ok(count));
        }
        for text in ["1.5", "-1", "1e20", "nan", "", "1,000", "1000000000000.5"] {
            assert!(parse_count(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_bare_1_is_not_taken_for_one_percent() {
        assert_eq!(parse_fraction("1%"), Ok(0.01));
        assert_eq!(parse_fraction("0.5 %"), Ok(0.005));
        assert_eq!(parse_fraction("1e-3"), Ok(0.001));
        assert!(parse_fraction("1").is_err() && parse_fraction("0%").is_err());
    }

    #[test]
    fn durations_add_their_parts() {
        for (text, seconds) in
            [("10s", 10.0), ("500 ms", 0.5), ("1h30m", 5400.0), ("2", 2.0), ("1e1S", 10.0)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs_f64(seconds)));
        }
        for text in ["", "0s", "-1s", "1h30", "inf", "nan", "1e300d", "10 slots"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
