//! `--require`: a condition on a tail, a mean, a variance, a quantile or a ratio.

use std::collections::BTreeMap;

use crate::Error;
use crate::model::Metric;
use crate::results::{Quantity, Statistic};
use crate::scenario::InputError;
use crate::scenario::expression::{Expression, constant, snapped};

const FORMS: &str = "write 'P(delay > 40) < 1e-4', 'mean(delay) < 5', 'quantile(delay, 1e-6) <= 80' or \
                     'loss_ratio < 1e-9'; for one class, delay[NAME]";

/// The numbers in it are expressions over the scenario's parameters.
#[derive(Debug, Clone)]
pub(super) struct Requirement {
    pub text: String,
    pub metric: Metric,
    pub class: Option<String>,
    pub statistic: Statistic,
    /// The threshold of a tail, or the tail probability of a quantile.
    at: Option<Expression>,
    /// Whether a tail is P(X >= x).
    includes_threshold: bool,
    pub relation: Relation,
    limit: Expression,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Relation {
    pub is_below: bool,
    allows_equal: bool,
}

impl Relation {
    pub fn holds(self, value: f64, limit: f64) -> bool {
        if value == limit { self.allows_equal } else { (value < limit) == self.is_below }
    }
}

/// Splits at the first comparison sign that is outside all brackets.
fn split_relation(text: &str) -> Option<(&str, Relation, &str)> {
    let (at, sign) = outermost(text).find(|(_, letter)| "<>≤≥".contains(*letter))?;
    let rest = &text[at + sign.len_utf8()..];
    let allows_equal = rest.starts_with('=') || "≤≥".contains(sign);
    let relation = Relation { is_below: "<≤".contains(sign), allows_equal };
    Some((text[..at].trim(), relation, rest.strip_prefix('=').unwrap_or(rest)))
}

fn outermost(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut depth = 0;
    text.char_indices().filter(move |(_, letter)| {
        depth += i32::from("([".contains(*letter)) - i32::from(")]".contains(*letter));
        depth == 0
    })
}

/// A function's name in lower case, and what is between its brackets.
fn split_call(text: &str) -> Option<(String, &str)> {
    let (name, rest) = text.split_at(text.find(['(', '['])?);
    let inside = rest[1..].strip_suffix(if rest.starts_with('(') { ')' } else { ']' })?;
    Some((name.trim().to_lowercase(), inside))
}

/// Whether `subject` names a metric that has only one value.
fn is_ratio(subject: &str) -> bool {
    let subject = subject.to_lowercase();
    Metric::ALL.iter().any(|metric| metric.has_only_mean() && subject.starts_with(metric.name()))
}

impl Requirement {
    pub fn parse(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let refuse = |cause: &str| Error::refused(format!("--require {text:?} {cause}"), FORMS);
        let number = |part: &str| {
            Expression::parse(part.trim()).map_err(|error| error.within("--require", part.trim()))
        };
        let (subject, relation, limit) =
            split_relation(text).ok_or_else(|| refuse("sets no limit"))?;
        let call = split_call(subject);
        let mut includes_threshold = false;
        let (statistic, variable, at) =
            match call.as_ref().map(|(name, inside)| (name.as_str(), *inside)) {
                Some(("p" | "pr" | "prob", event)) => {
                    let (variable, relation, threshold) = split_relation(event)
                        .filter(|(_, relation, _)| !relation.is_below)
                        .ok_or_else(|| refuse("needs an event of the form METRIC > THRESHOLD"))?;
                    includes_threshold = relation.allows_equal;
                    (Statistic::Ccdf, variable, Some(number(threshold)?))
                }
                Some(("mean" | "e", variable)) => (Statistic::Mean, variable, None),
                Some(("variance" | "var", variable)) => (Statistic::Variance, variable, None),
                Some(("quantile", inside)) => {
                    let (comma, _) = outermost(inside)
                        .find(|(_, letter)| *letter == ',')
                        .ok_or_else(|| refuse("needs the quantile's tail probability"))?;
                    (Statistic::Quantile, &inside[..comma], Some(number(&inside[comma + 1..])?))
                }
                _ if is_ratio(subject) => (Statistic::Mean, subject, None),
                _ => return Err(refuse("names no statistic")),
            };
        let (name, class) = match split_call(variable.trim()) {
            Some((name, class)) => (name, Some(class.trim().trim_matches(['"', '\'']).to_owned())),
            None => (variable.trim().to_lowercase(), None),
        };
        let metric = Metric::from_name(&name).ok_or_else(|| {
            InputError::new(format!("--require {text:?} names no metric"))
                .suggest(&name, Metric::ALL.iter().map(|metric| metric.name()))
        })?;
        if metric.has_only_mean() && statistic != Statistic::Mean {
            let name = metric.name().replace('_', " ");
            return Err(refuse(&format!("asks for more of the {name} than its value")));
        }
        let limit = number(limit)?;
        Ok(Self {
            text: text.to_owned(),
            metric,
            class,
            statistic,
            at,
            includes_threshold,
            relation,
            limit,
        })
    }

    /// The quantity for all packets, and its limit, at these values of the parameters.
    pub fn resolve(&self, params: &BTreeMap<String, f64>) -> Result<(Quantity, f64), Error> {
        let refuse = |cause: String, fix: &str| {
            Error::refused(format!("in --require {:?}, {cause}", self.text), fix)
        };
        let value = |expression: &Expression| {
            let mut names = expression.names().map(|(name, _)| name);
            if let Some(name) =
                names.find(|name| !params.contains_key(*name) && constant(name).is_none())
            {
                let cause = format!("in --require {:?}, `{name}` is no parameter", self.text);
                return Err(InputError::new(cause)
                    .suggest(name, params.keys().map(String::as_str))
                    .into());
            }
            let value = snapped(expression.evaluate(|name| params.get(name).copied()));
            if (0.0..=1e15).contains(&value) {
                Ok(value)
            } else {
                Err(refuse(format!("a number is {value}"), "give a number from 0 to 1e15"))
            }
        };
        let limit = value(&self.limit)?;
        if (self.statistic == Statistic::Ccdf || self.metric.is_ratio())
            && !(0.0 < limit && limit < 1.0)
        {
            return Err(refuse(
                format!("the limit of a probability is {limit}"),
                "give one between 0 and 1, such as 1e-4",
            ));
        }
        let quantity = match (self.statistic, self.at.as_ref().map(value).transpose()?) {
            (Statistic::Ccdf, Some(0.0)) if self.includes_threshold => {
                return Err(refuse(
                    "the event is certain".into(),
                    "raise the threshold, or write > for >=",
                ));
            }
            (Statistic::Ccdf, Some(x)) if self.includes_threshold => {
                Quantity::ccdf(self.metric, x.ceil() as u64 - 1)
            }
            (Statistic::Ccdf, Some(x)) => Quantity::ccdf(self.metric, x as u64),
            (Statistic::Quantile, Some(tail)) if 0.0 < tail && tail <= 0.5 => {
                Quantity::quantile(self.metric, tail)
            }
            (Statistic::Quantile, Some(tail)) => {
                let fix = "give the chance of exceeding it, above 0 and up to 0.5: 1e-2 for the 99th percentile";
                return Err(refuse(format!("the quantile's tail probability is {tail}"), fix));
            }
            (Statistic::Variance, _) => Quantity::variance(self.metric),
            _ => Quantity::mean(self.metric),
        };
        Ok((quantity, limit))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<(Quantity, f64), Error> {
        let requirement = Requirement::parse(text)?;
        let (quantity, limit) =
            requirement.resolve(&BTreeMap::from([("slot".to_owned(), 3.125e-4)]))?;
        Ok((quantity.of(requirement.class.as_deref()), limit))
    }

    #[test]
    fn every_form_is_read() {
        let wait = Quantity::ccdf(Metric::WaitingTime, 40);
        for (text, quantity, limit) in [
            ("P(waiting_time > 40) < 1e-4", wait.clone(), 1e-4),
            ("Pr[ Waiting_Time>=41 ]≤10^-4", wait.clone(), 1e-4),
            ("P(waiting_time > 40.9) < 0.5", wait.clone(), 0.5),
            ("P(waiting_time[<a, b>] > 0.0125 / slot) < 0.5", wait.of(Some("<a, b>")), 0.5),
            ("E[delay['Voice']] <= 3", Quantity::mean(Metric::Delay).of(Some("Voice")), 3.0),
            ("mean(loss_free_period) > 1e3", Quantity::mean(Metric::LossFreePeriod), 1e3),
            ("quantile(delay, min(1e-3, 1)) < 9", Quantity::quantile(Metric::Delay, 1e-3), 9.0),
            ("loss_ratio[data] < 1e-9", Quantity::mean(Metric::LossRatio).of(Some("data")), 1e-9),
        ] {
            assert_eq!(read(text).unwrap(), (quantity, limit), "{text}");
        }
    }

    #[test]
    fn a_doubtful_form_is_refused_with_its_cause() {
        for (text, cause) in [
            ("", "sets no limit"),
            ("P(delay > 40 < 1e-4", "sets no limit"),
            ("delay < 40", "names no statistic"),
            ("P(delay < 40) > 0.99", "METRIC > THRESHOLD"),
            ("P(dealy > 40) < 1e-4", "names no metric"),
            ("P(delay > 40) < 4", "limit of a probability"),
            ("P(delay > -1) < 0.1", "a number is -1"),
            ("P(delay >= 0) < 0.1", "certain"),
            ("mean(delay) < slots", "no parameter"),
            ("quantile(delay, 0.99) < 9", "tail probability is 0.99"),
            ("P(loss_ratio > 1) < 0.1", "loss ratio"),
        ] {
            let message = read(text).unwrap_err().to_string();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }
}
