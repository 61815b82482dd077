//! The `[measure]` and `[run]` tables.

use super::InputError;
use super::document::{Node, Value};
use super::key::{Key, NUMBERS, Shape, optional};
use super::limits::THRESHOLDS;
use super::quantity::{parse_count, parse_duration, parse_fraction};
use super::reader::Reader;
use crate::model::{Features, Measure, Metric, RunSettings};

pub(super) const METRIC: Shape =
    Shape::Word(|| Metric::ALL.iter().map(|metric| metric.name()).collect());

pub(super) const MEASURE: &[Key] = &[
    optional(
        "at",
        NUMBERS,
        "thresholds x at which P(X > x) is wanted, beside the rest of the curve",
    ),
    optional("quantiles", NUMBERS, "tail probabilities, such as 1e-6, whose quantiles are wanted"),
    optional(
        "metrics",
        Shape::List(&METRIC),
        "by default all that apply, except `content_at_arrival`, `queue_at_arrival` and `interdeparture`",
    ),
    optional(
        "slot_seconds",
        Shape::Number,
        "the length of a slot, with which a sweep's waits and delays are also drawn in seconds",
    ),
];

pub(super) const RUN: &[Key] = &[
    optional("seed", Shape::Number, "the seed of all random streams"),
    optional("slots", Shape::Number, "measured slots, over all replications"),
    optional("replications", Shape::Number, "the number of independent replications"),
    optional(
        "precision",
        Shape::Number,
        "the relative half-width at which to stop, such as \"1%\"",
    ),
    optional("time", Shape::Number, "how long to run, such as \"10s\""),
    optional("warmup", Shape::Number, "slots that each replication runs before it measures"),
];

pub(super) fn metric(node: &Node) -> Result<Metric, InputError> {
    node.choose("metric", Metric::ALL, |metric| metric.name()).copied()
}

pub(super) fn measure(
    reader: &mut Reader,
    node: &Node,
    features: Features,
) -> Result<Measure, InputError> {
    node.check_keys(MEASURE, "[measure]")?;
    let mut measure = Measure::default();
    if let Some(at) = node.get("at") {
        measure.at = reader.each(limited(at)?, Reader::whole)?;
    }
    if let Some(quantiles) = node.get("quantiles") {
        measure.quantiles = reader.each(limited(quantiles)?, tail_probability)?;
    }
    measure.slot_seconds = reader.optional(node, "slot_seconds", Reader::positive)?;
    let Some(listed) = node.get("metrics") else { return Ok(measure) };
    let metrics = reader.each(limited(listed)?, |_, node| metric(node))?;
    let absent: Vec<_> =
        metrics.iter().filter_map(|metric| Some((metric, metric.absence(features)?))).collect();
    if absent.len() == metrics.len() {
        let why = absent.first().map_or(String::new(), |(_, reason)| format!(", since {reason}"));
        let error = listed.error(format!("there is nothing to measure{why}"));
        return Err(error.fix("list a metric such as \"delay\""));
    }
    for (metric, reason) in absent {
        reader.warn(listed, "no_effect", format!("`{metric}` has no effect, since {reason}"));
    }
    if metrics.iter().all(|metric| metric.has_only_mean()) {
        let reason = format!("`{}` has only a mean", metrics[0]);
        reader.ignore(node, "at", &reason);
        reader.ignore(node, "quantiles", &reason);
    }
    measure.metrics = Some(metrics);
    Ok(measure)
}

fn limited(node: &Node) -> Result<&[Node], InputError> {
    let items = node.one_or_more();
    if items.len() > THRESHOLDS {
        return Err(node.error(format!("this list is longer than the limit of {THRESHOLDS}")));
    }
    Ok(items)
}

fn tail_probability(reader: &mut Reader, node: &Node) -> Result<f64, InputError> {
    let tail = reader.number(node)?;
    if !(1e-300..1.0).contains(&tail) {
        return Err(node
            .error(format!("{tail:?} is not a tail probability"))
            .fix("give a value from 1e-300 to below 1; the 99th percentile is 0.01"));
    }
    if tail >= 0.9 {
        reader.warn(node, "low_quantile", format!("a quantile is named by its tail, so {tail} asks for a very low one; the 99th percentile is 0.01"));
    }
    Ok(tail)
}

pub(super) fn run(reader: &mut Reader, node: &Node) -> Result<RunSettings, InputError> {
    node.check_keys(RUN, "[run]")?;
    Ok(RunSettings {
        seed: setting(reader, node, "seed", parse_count)?,
        slots: setting(reader, node, "slots", parse_count)?,
        replications: setting(reader, node, "replications", parse_count)?,
        precision: setting(reader, node, "precision", parse_fraction)?,
        time: setting(reader, node, "time", parse_duration)?,
        warmup: setting(reader, node, "warmup", parse_count)?,
    })
}

/// Reads a key of `[run]` as its flag would be read, or else as an expression.
fn setting<T>(
    reader: &mut Reader,
    table: &Node,
    key: &str,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Option<T>, InputError> {
    reader.optional(table, key, |reader, node| {
        let has_names =
            node.expression().is_ok_and(|expression| expression.names().next().is_some());
        let text = match &node.value {
            Value::Integer(integer) => integer.to_string(),
            Value::Text(text) if !has_names => text.clone(),
            _ => format!("{:?}", reader.number(node)?),
        };
        parse(&text).map_err(|cause| node.error(cause))
    })
}
