//! One line of the long table that serves JSON, CSV, the terminal and the figures.

use serde::{Deserialize, Serialize, Serializer};

use crate::model::Metric;

/// What a row says about its metric X.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Statistic {
    /// E\[X\].
    Mean,
    /// Var\[X\].
    Variance,
    /// P(X > at).
    Ccdf,
    /// The least x with P(X > x) < at.
    Quantile,
}

impl Statistic {
    /// Its name in scenarios and results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mean => "mean",
            Self::Variance => "variance",
            Self::Ccdf => "ccdf",
            Self::Quantile => "quantile",
        }
    }
}

/// Where a row's value comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// A simulation, with a 95% confidence interval.
    Estimate,
    /// An analysis whose error is controlled.
    Exact,
    /// A formula of the literature.
    Approximation,
    /// A formula that is proved to lie on one side.
    Bound,
    /// The user's own formula or table.
    Claim,
}

/// Why an estimate has no ordinary interval.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The run saw too little. `low` and `high`, where given, only bound the value.
    Unresolved,
    /// The run failed a diagnostic, so the row has no interval.
    Unreliable,
}

/// The side of the true value on which a bound lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    /// At or below it.
    Lower,
    /// At or above it.
    Upper,
}

/// What a row is about. Rows with equal quantities can be compared.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Quantity {
    /// The metric.
    pub metric: Metric,
    /// The class, or `None` for all packets.
    pub class: Option<String>,
    /// The statistic.
    pub statistic: Statistic,
    /// The threshold of a ccdf, or the tail probability of a quantile.
    #[serde(serialize_with = "whole_without_fraction")]
    pub at: Option<f64>,
}

pub(super) fn whole_without_fraction<S: Serializer>(
    at: &Option<f64>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match *at {
        Some(x) if x.fract() == 0.0 && x.abs() < 9e15 => serializer.serialize_i64(x as i64),
        other => other.serialize(serializer),
    }
}

impl Quantity {
    fn new(metric: Metric, statistic: Statistic, at: Option<f64>) -> Self {
        Self { metric, class: None, statistic, at }
    }

    /// The mean, over all packets.
    pub fn mean(metric: Metric) -> Self {
        Self::new(metric, Statistic::Mean, None)
    }

    /// The variance, over all packets.
    pub fn variance(metric: Metric) -> Self {
        Self::new(metric, Statistic::Variance, None)
    }

    /// P(X > `x`), over all packets.
    pub fn ccdf(metric: Metric, x: u64) -> Self {
        Self::new(metric, Statistic::Ccdf, Some(x as f64))
    }

    /// The least x with P(X > x) < `tail`, over all packets.
    pub fn quantile(metric: Metric, tail: f64) -> Self {
        Self::new(metric, Statistic::Quantile, Some(tail))
    }

    /// The same for one class, or with `None` for all packets.
    pub fn of(self, class: Option<&str>) -> Self {
        Self { class: class.map(str::to_owned), ..self }
    }

    /// A key for maps and sorting. `at` is never negative, so its bits sort as it does.
    pub(crate) fn key(&self) -> (Metric, Option<&str>, Statistic, Option<u64>) {
        (self.metric, self.class.as_deref(), self.statistic, self.at.map(f64::to_bits))
    }
}

/// One value. It is always finite: what is not becomes an [`Omission`](super::Omission).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Row {
    /// What the value is of.
    #[serde(flatten)]
    pub quantity: Quantity,
    /// Where it comes from.
    pub kind: Kind,
    /// The method, or the name of a claim.
    pub method: String,
    /// The value.
    pub value: f64,
    /// The lower end of an estimate's 95% interval.
    pub low: Option<f64>,
    /// The upper end of an estimate's 95% interval.
    pub high: Option<f64>,
    /// The standard error of a resolved estimate; a quantile has none, and 0 marks a value that the
    /// model's structure fixes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub standard_error: Option<f64>,
    /// The degrees of freedom of that standard error: fewer than the replications when a few of them
    /// dominate.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub degrees_of_freedom: Option<u64>,
    /// Set when an estimate has no ordinary interval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub status: Option<Status>,
    /// The side on which a bound lies.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub side: Option<Side>,
    /// The relative error beyond which a claim fails.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
}

impl Row {
    /// Half the interval over the value; `None` without an ordinary interval.
    pub(crate) fn relative_half_width(&self) -> Option<f64> {
        let (low, high) = self.interval().filter(|_| self.status.is_none())?;
        Some(if high == low { 0.0 } else { (high - low) / (2.0 * self.value) })
    }

    /// Takes an estimate's interval away.
    pub(crate) fn withdraw(&mut self, status: Status) {
        (self.low, self.high, self.standard_error, self.degrees_of_freedom) =
            (None, None, None, None);
        self.status = Some(status);
    }

    pub(crate) fn new(
        quantity: Quantity,
        kind: Kind,
        method: impl Into<String>,
        value: f64,
    ) -> Self {
        Self {
            quantity,
            kind,
            method: method.into(),
            value,
            low: None,
            high: None,
            standard_error: None,
            degrees_of_freedom: None,
            status: None,
            side: None,
            tolerance: None,
        }
    }
}
