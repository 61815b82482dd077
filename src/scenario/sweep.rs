//! `[sweep]`: the values of each swept parameter, and their product.

use super::InputError;
use super::document::{Node, Value};
use super::key::{Key, NUMBERS, Shape, optional, required};
use super::limits::SWEEP_POINTS;
use super::params::Values;
use super::reader::Reader;

pub(super) const AXIS: Shape = Shape::AnyOf(&[NUMBERS, Shape::Table(RANGE), Shape::Number]);

const RANGE: &[Key] = &[
    required("from", Shape::Number, "the first value"),
    required("to", Shape::Number, "the last value, which is included if a step lands on it"),
    optional(
        "step",
        Shape::Number,
        "the difference between values; 1 by default between whole numbers",
    ),
    optional("factor", Shape::Number, "the ratio between values, in place of `step`"),
];

/// Each swept parameter with its values, in the order of the file.
#[derive(Clone, Debug, Default)]
pub(super) struct Sweep(Vec<(String, Vec<f64>)>);

impl Sweep {
    pub(super) fn read(reader: &mut Reader, table: &Node) -> Result<Self, InputError> {
        let mut sweep = Self::default();
        let params = &reader.scenario.params;
        for entry in table.entries()? {
            let Some(name) = params.find(&entry.key).filter(|name| params.is_swept(name)) else {
                continue;
            };
            let values = match entry.node.value {
                Value::Table(_) => range(reader, &entry.node)?,
                _ => reader.each(entry.node.one_or_more(), Reader::number)?,
            };
            if values.is_empty() {
                return Err(entry
                    .node
                    .error(format!("the sweep of `{name}` has no values"))
                    .fix("list some, or remove the line"));
            }
            if sweep.names().any(|earlier| earlier == name) {
                return Err(entry
                    .node
                    .error(format!("`{name}` is swept twice, in different spellings"))
                    .fix("keep one of them"));
            }
            if sweep.len() * values.len() > SWEEP_POINTS {
                return Err(too_many(&entry.node));
            }
            sweep.0.push((name.to_owned(), values));
        }
        Ok(sweep)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    /// The number of points: 1 where nothing is swept.
    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|(_, values)| values.len()).product()
    }

    /// The swept values at a point. The last parameter changes fastest.
    pub(super) fn point(&self, mut index: usize) -> Values {
        let mut point = Values::new();
        for (name, values) in self.0.iter().rev() {
            point.insert(name.clone(), values[index % values.len()]);
            index /= values.len();
        }
        point
    }
}

fn too_many(node: &Node) -> InputError {
    node.error(format!("the sweep has more points than the limit of {SWEEP_POINTS}"))
        .fix("take fewer values, or larger steps")
}

fn range(reader: &mut Reader, node: &Node) -> Result<Vec<f64>, InputError> {
    node.check_keys(RANGE, "this range")?;
    let (from, to) = (reader.number(&node["from"])?, reader.number(&node["to"])?);
    let step = reader.optional(node, "step", Reader::number)?;
    let factor = reader.optional(node, "factor", Reader::number)?;
    let (step, factor) = match (step, factor) {
        (Some(step), None) => (step, 1.0),
        (None, Some(factor)) => (0.0, factor),
        (None, None) if from.fract() == 0.0 && to.fract() == 0.0 => ((to - from).signum(), 1.0),
        _ => {
            return Err(node
                .error("this range needs either `step` or `factor`")
                .fix("write it as { from = 0.5, to = 0.9, step = 0.1 }"));
        }
    };
    let steps =
        if factor == 1.0 { (to - from) / step } else { libm::log(to / from) / libm::log(factor) };
    if !(steps >= 0.0 && steps.is_finite() && factor > 0.0) {
        return Err(node
            .error(format!("these steps never lead from {from} to {to}"))
            .fix("check the sign of `step`, or that `factor` is on the right side of 1"));
    }
    if steps >= SWEEP_POINTS as f64 {
        return Err(too_many(node));
    }
    let value = |index: usize| {
        let value = from * libm::pow(factor, index as f64) + step * index as f64;
        // Rounding makes 0.5 + 2 * 0.1 the same number as the 0.7 that a user would type.
        if value.abs() < 1e-12 * step.abs() {
            0.0
        } else {
            format!("{value:.13e}").parse().unwrap_or(value)
        }
    };
    Ok((0..=(steps + 1e-9) as usize).map(value).collect())
}
