//! The keys of a `trace` source.

use super::{Content, Sizes, Survey, TraceFile};
use crate::model::Source;
use crate::scenario::InputError;
use crate::scenario::data::{Column, Time};
use crate::scenario::document::{Node, Value};
use crate::scenario::files::{DECIMAL, decimal_mark};
use crate::scenario::key::{Key, Shape, optional, required};
use crate::scenario::quantity::{seconds, time_unit};
use crate::scenario::reader::Reader;

pub(in crate::scenario) const KEYS: &[Key] = &[
    required("file", Shape::Text, "a text file with a row for each slot or each packet"),
    optional("column", Shape::Number, "the name or number, from 1, of the column to read"),
    optional(
        "slot",
        Shape::Number,
        "the length of a slot, in the unit of the file's times or as in \"125us\"; without it the file holds counts",
    ),
    optional(
        "times",
        Shape::Word(|| vec!["timestamps", "gaps"]),
        "whether a time is a packet's arrival, or the gap before it",
    ),
    optional(
        "unit",
        Shape::Word(|| UNITS.to_vec()),
        "the unit of the file's times; seconds by default",
    ),
    optional("size", Shape::Number, "the name or number of the column of packet sizes, in bytes"),
    optional("link_rate", Shape::Number, "the bits that one server sends in a second"),
    DECIMAL,
];
const UNITS: &[&str] = &["s", "ms", "us", "ns"];

impl Node {
    pub(in crate::scenario) fn column(&self) -> Result<Column, InputError> {
        match &self.value {
            Value::Text(text) => Ok(Column::parse(text)),
            Value::Integer(number) => Ok(Column::Numbered(usize::try_from(*number).unwrap_or(0))),
            Value::Float(number) if number.value.fract() == 0.0 => {
                Ok(Column::Numbered(number.value as usize))
            }
            _ => Err(self.expected("a column's name, or its number from 1")),
        }
    }
}

pub(in crate::scenario) fn read(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    if reader.optional(node, "count", Reader::whole)?.is_some_and(|count| count > 1) {
        let error =
            node["count"].error("a trace is one sample path, so it has no independent copies");
        return Err(error
            .fix("list several traces, or fit a source with `slotq fit` and give that a `count`"));
    }
    let files = &reader.scenario.files;
    let (content, unit, sizes) = match node.get("slot") {
        Some(slot) => read_timing(reader, node, slot)?,
        None => match ["times", "unit", "size", "link_rate"]
            .into_iter()
            .find(|key| node.get(key).is_some())
        {
            Some(key) => {
                return Err(node[key]
                    .error(format!("`{key}` needs `slot`, without which the file holds counts"))
                    .fix("add the length of a slot"));
            }
            None => (Content::Counts, None, None),
        },
    };
    let column = node.get("column").map(Node::column).transpose()?;
    let file = TraceFile {
        path: files.path(&node["file"])?,
        column,
        decimal: decimal_mark(node)?,
        content,
        unit,
        sizes,
    };
    let survey = files
        .traces
        .get(file.clone(), || Survey::of(&file))
        .map_err(|error| error.at(node["file"].span.clone()))?;
    reader.warnings.extend(survey.warnings.iter().cloned());
    Ok(survey.source.clone())
}

fn read_timing(
    reader: &mut Reader,
    node: &Node,
    slot: &Node,
) -> Result<(Content, Option<&'static str>, Option<Sizes>), InputError> {
    let unit = node.get("unit").map(|unit| unit.choose("unit", UNITS, |unit| unit)).transpose()?;
    let unit_name = unit.copied().unwrap_or("s");
    let unit = time_unit(unit_name).unwrap_or(1.0);
    let in_seconds = slot.text().ok().filter(|_| slot.expression().is_err()).and_then(seconds);
    let length = match in_seconds {
        Some(seconds) => seconds / unit,
        None if slot.text().is_ok() && slot.expression().is_err() => {
            let error = slot.error("this is neither a time nor an expression");
            return Err(error.fix("write a time such as \"125us\", in ns, us, ms, s, m or h"));
        }
        None => reader.positive(slot)?,
    };
    let exact = Time::slot(length).map_err(|error| error.at(slot.span.clone()))?;
    let content = match node.get("times") {
        Some(times) => {
            times
                .choose(
                    "kind of time",
                    &[("timestamps", Content::Timestamps(exact)), ("gaps", Content::Gaps(exact))],
                    |kind| kind.0,
                )?
                .1
        }
        None => Content::Timestamps(exact),
    };
    let sizes = match (node.get("size"), node.get("link_rate")) {
        (Some(size), Some(rate)) => Some(Sizes {
            column: size.column()?,
            bytes_a_slot: reader.positive(rate)? * length * unit / 8.0,
        }),
        (Some(lone), None) | (None, Some(lone)) => {
            return Err(lone
                .error("service times need both `size` and `link_rate`")
                .fix("give the column of sizes in bytes, and the link's bits a second"));
        }
        (None, None) => None,
    };
    let needs_unit = sizes.is_some() || in_seconds.is_some();
    if !needs_unit {
        reader.ignore(node, "unit", "a `slot` without a unit is in that of the file");
    }
    Ok((content, needs_unit.then_some(unit_name), sizes))
}
