//! Numbers with the precision they were printed to, and probabilities that miss 1 only by that.

/// A number and the digits it was written with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Printed {
    pub value: f64,
    /// `None` for the result of an expression, which nobody rounded.
    digits: Option<Digits>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Digits {
    decimals: i16,
    significant: i16,
}

/// With fewer decimals, a sum such as 0.33 + 0.66 is more likely a slip than rounding.
const LEAST_DECIMALS: i16 = 3;
/// A number with this many significant digits has lost no trailing zeros.
const FULL_DIGITS: i16 = 4;
/// What `%g` and single precision lose, whatever digits they show.
const LEAST_RELATIVE_ERROR: f64 = 5e-7;

impl Printed {
    pub(crate) fn computed(value: f64) -> Self {
        Self { value, digits: None }
    }

    /// A value and the decimal text that it was read from.
    pub(crate) fn written(value: f64, text: &str) -> Self {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let fraction = mantissa.split_once(['.', ',']).map_or("", |(_, fraction)| fraction);
        let count =
            |digits: &str| digits.bytes().filter(u8::is_ascii_digit).take(400).count() as i16;
        let digits = Digits {
            decimals: count(fraction).saturating_sub(exponent.parse().unwrap_or(0)),
            significant: count(mantissa.trim_start_matches(['0', '.', ',', '+', '-'])),
        };
        Self { value, digits: Some(digits) }
    }

    /// The same digits in a display that keeps trailing zeros, under the common factor 10^`exponent`.
    pub(crate) fn in_fixed_point(self, exponent: i16) -> Self {
        let value = match exponent {
            0 => self.value,
            _ => format!("{}e{exponent}", self.value).parse().unwrap_or(f64::NAN),
        };
        let digits = self.digits.map(|Digits { decimals, significant }| Digits {
            decimals: decimals.saturating_sub(exponent),
            significant: significant.max(FULL_DIGITS),
        });
        Self { value, digits }
    }
}

/// The sum of `probabilities`, if it differs from 1 and rounding in print explains the difference.
///
/// A short entry such as 0.5 has probably lost trailing zeros, so it counts as printed to the finest
/// place in the row. An entry of four or more significant digits counts as rounded where it ends.
pub(crate) fn rounded_sum<'a>(
    probabilities: impl Iterator<Item = &'a Printed> + Clone,
) -> Option<f64> {
    let sum: f64 = probabilities.clone().map(|entry| entry.value).sum();
    let miss = (sum - 1.0).abs();
    if miss < 1e-12 {
        return None;
    }
    let written = probabilities.filter_map(|entry| Some((entry.value, entry.digits?)));
    let finest = written.clone().map(|(_, digits)| digits.decimals).max()?;
    let slack = |(value, digits): (f64, Digits)| {
        let decimals = if digits.significant >= FULL_DIGITS { digits.decimals } else { finest };
        let rounded = decimals >= LEAST_DECIMALS && value != 0.0;
        let half_unit = if rounded { 0.5 * 10f64.powi(-i32::from(decimals)) } else { 0.0 };
        half_unit.max(LEAST_RELATIVE_ERROR * value)
    };
    (miss < 0.999 * written.map(slack).sum::<f64>().min(0.01)).then_some(sum)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_rounding(row: &str) -> bool {
        let row: Vec<_> =
            row.split(' ').map(|text| Printed::written(text.parse().unwrap(), text)).collect();
        rounded_sum(row.iter()).is_some()
    }

    #[test]
    fn rows_rounded_in_print_are_recognised() {
        for row in [
            "0.3333 0.3333 0.3333",
            "0.167 0.167 0.667",
            "3.333e-01 3.333e-01 3.333e-01",
            "0.99667 0.0033333",
            "1 2e-7",
        ] {
            assert!(is_rounding(row), "{row}");
        }
    }

    #[test]
    fn slips_are_not_taken_for_rounding() {
        for row in [
            "0.9 0.2",
            "0.33 0.33 0.33",
            "0.995 0.004",
            "0.999 0.0005",
            "0.3333 0.3333 0.3330",
            "0.5 0.499 0 0 0",
        ] {
            assert!(!is_rounding(row), "{row}");
        }
    }
}
