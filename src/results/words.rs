//! Numbers, quantities and points as people read them.

use std::fmt;

use super::{Deviation, Kind, Point, Quantity, Statistic, Status};

/// `value` to `digits` significant digits, with an exponent when it is very large or small.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    let scientific = format!("{value:.*e}", digits.max(1) - 1);
    match scientific.split_once('e').and_then(|(_, power)| power.parse::<i32>().ok()) {
        _ if value == 0.0 => "0".into(),
        Some(power @ -3..=6) => format!("{value:.*}", (digits as i32 - 1 - power).max(0) as usize),
        _ => scientific,
    }
}

/// `value` as one would type it: rounded to `digits` significant digits, though never within the whole
/// digits below 1e7, and without trailing zeros.
pub(crate) fn brief(value: f64, digits: usize) -> String {
    let rounded: f64 = significant(value, digits).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// A share as a percentage, to two digits.
pub(crate) fn percent(share: f64) -> String {
    format!("{}%", brief(100.0 * share, 2))
}

/// "1 row", "2 rows".
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Kind {
    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Estimate => "estimate",
            Self::Exact => "exact",
            Self::Approximation => "approximation",
            Self::Bound => "bound",
            Self::Claim => "claim",
        }
    }
}

impl Status {
    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unresolved => "unresolved",
            Self::Unreliable => "unreliable",
        }
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let metric = self.metric;
        let at = self.at.map_or("x".into(), |at| brief(at, 15));
        match self.statistic {
            Statistic::Mean if metric.has_only_mean() => write!(f, "{metric}"),
            Statistic::Mean => write!(f, "mean {metric}"),
            Statistic::Variance => write!(f, "variance of {metric}"),
            Statistic::Ccdf => write!(f, "P({metric} > {at})"),
            Statistic::Quantile if self.at.is_none() => write!(f, "quantiles of {metric}"),
            Statistic::Quantile => write!(f, "{at} quantile of {metric}"),
        }?;
        self.class.iter().try_for_each(|class| write!(f, " for {class}"))
    }
}

/// The error: a percentage while it is modest, and a factor beyond.
impl fmt::Display for Deviation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ratio = self.value / self.reference;
        let factor = |size: f64| if size < 1e3 { brief(size, 3) } else { format!("{size:.1e}") };
        match self.error {
            None => f.write_str("×inf"),
            Some(error) if error.abs() < 1e-6 => f.write_str("0%"),
            Some(error) if error.abs() < 1e-4 => f.write_str("<0.01%"),
            Some(_) if ratio >= 2.0 => {
                write!(f, "×{}", factor(ratio))
            }
            Some(_) if ratio > 1e-300 && ratio <= 0.5 => {
                write!(f, "÷{}", factor(1.0 / ratio))
            }
            Some(error) => write!(f, "{}{}", if error > 0.0 { "+" } else { "" }, percent(error)),
        }
    }
}

impl Point {
    /// The values of the parameters in `names`: "rho = 0.8, n = 16".
    pub(crate) fn label(&self, names: &[String]) -> String {
        let setting =
            |name: &String| Some(format!("{name} = {}", brief(*self.params.get(name)?, 9)));
        names.iter().filter_map(setting).collect::<Vec<_>>().join(", ")
    }

    /// " at rho = 0.8" in a sweep over `swept`, and nothing otherwise.
    pub(crate) fn whereabouts(&self, swept: &[String]) -> String {
        if swept.is_empty() { String::new() } else { format!(" at {}", self.label(swept)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_digits_at_any_size() {
        let written = [6.290_772, 0.8, 9.999_999_7, 1.303_792e-15, 123_456.7, 0.0]
            .map(|value| significant(value, 6));
        assert_eq!(written, ["6.29077", "0.800000", "10.0000", "1.30379e-15", "123457", "0"]);
        assert_eq!(
            [0.1 + 0.2, 1e-6, 1e9, 600.0].map(|value| brief(value, 9)),
            ["0.3", "1e-6", "1e9", "600"]
        );
    }

    #[test]
    fn errors_are_percentages_or_factors() {
        let written = [1.0, 1.023, 0.9, 20.4, 0.01, 0.0]
            .map(|value| Deviation::new(None, value, 1.0).to_string());
        assert_eq!(written, ["0%", "+2.3%", "-10%", "×20.4", "÷100", "-100%"]);
    }
}
