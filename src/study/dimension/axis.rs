//! `--vary NAME=LO..HI`: the parameter, its range, and the values in it that are tried.

use crate::Error;
use crate::scenario::Scenario;
use crate::scenario::expression::{Expression, snapped};

#[derive(Debug, Clone)]
pub(super) struct Axis {
    pub name: String,
    pub low: f64,
    pub high: f64,
    pub is_whole: bool,
    /// Significant digits of a real parameter.
    pub digits: i32,
}

impl Axis {
    pub fn parse(text: &str, scenario: &Scenario) -> Result<Self, Error> {
        let refuse = |cause: &str| {
            Error::refused(
                format!("--vary {text:?} {cause}"),
                "write it as phones=100..600 or rho=0.1..0.95",
            )
        };
        let (name, range) = text.split_once('=').ok_or_else(|| refuse("has no `=`"))?;
        let (low, high) = range.split_once("..").ok_or_else(|| refuse("has no range"))?;
        // Three dots could end one number or begin the other.
        if high.starts_with('.') {
            return Err(refuse("has three dots"));
        }
        let number = |text: &str| {
            let value =
                Expression::parse(text).ok().map(|parsed| snapped(parsed.evaluate(|_| None)));
            value
                .filter(|value| value.abs() <= 1e15)
                .ok_or_else(|| refuse("needs a number of at most 1e15 at each end"))
        };
        let (first, second) = (number(low)?, number(high.strip_prefix('=').unwrap_or(high))?);
        let (mut low, mut high) = (first.min(second), first.max(second));
        let name = scenario.settable(name)?;
        let is_whole = scenario.must_be_whole(&name)?;
        if is_whole {
            (low, high) = (low.ceil(), high.floor());
        }
        if low >= high {
            return Err(refuse(if is_whole {
                "holds fewer than two whole numbers"
            } else {
                "holds one value"
            }));
        }
        // A narrow range still gets a thousand steps.
        let narrowness = (low.abs().max(high.abs()) / (high - low)).log10().ceil() as i32;
        Ok(Self { name, low, high, is_whole, digits: (4 + narrowness).clamp(5, 15) })
    }

    /// The axis for a simulation, whose noise hides the last digits.
    pub fn coarser(&self) -> Self {
        Self { digits: self.digits - 2, ..self.clone() }
    }

    /// The middle of two values, by ratio where they are far apart: large models are dear.
    pub fn middle(a: f64, b: f64) -> f64 {
        if a.min(b) > 0.0 && a.max(b) > 16.0 * a.min(b) { (a * b).sqrt() } else { (a + b) / 2.0 }
    }

    /// The value to try that is nearest to `target` and strictly between `a` and `b`, if there is one.
    pub fn between(&self, a: f64, b: f64, target: f64) -> Option<f64> {
        let (low, high) = (a.min(b), a.max(b));
        if !self.is_whole && high - low < 1e-15 * (self.high - self.low) {
            return None;
        }
        let size = target.abs().max(1e-15 * (self.high - self.low));
        let step = if self.is_whole {
            1.0
        } else {
            10f64.powi(size.log10().floor() as i32 + 1 - self.digits)
        };
        let tidy = |x: f64| {
            let x = (x / step).round() * step;
            if self.is_whole {
                x
            } else {
                format!("{x:.*e}", self.digits as usize).parse().unwrap_or(x)
            }
        };
        [target, target + step, target - step].map(tidy).into_iter().find(|x| low < *x && *x < high)
    }
}
