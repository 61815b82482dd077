//! The keys of a `trace` source.

use super::scan::Scan;
use super::settings::{Link, Origin, Service, Settings, Timing};
use crate::model::Source;
use crate::progress::Monitor;
use crate::results::Warning;
use crate::scenario::data::{DECIMAL, Time, decimal_mark};
use crate::scenario::diagnostic::InputError;
use crate::scenario::document::{self, Node, Value};
use crate::scenario::files::check_is_file;
use crate::scenario::key::{Key, NUMBERS, Shape, optional};
use crate::scenario::quantity::{seconds, time_unit};
use crate::scenario::reader::Reader;

pub(in crate::scenario) const KEYS: &[Key] = &[
    optional(
        "file",
        Shape::Text,
        "a capture, a log, or a table with a row for each slot or packet",
    ),
    optional(
        "values",
        Shape::List(&Shape::AnyOf(&[Shape::Number, NUMBERS])),
        "in place of `file`, a number or a list of numbers for each slot or packet",
    ),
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
    optional("service_column", Shape::Number, "the name or number of the column of service times"),
    optional(
        "service_unit",
        Shape::Word(|| SERVICE_UNITS.to_vec()),
        "the unit of those service times; by default that of the file's times",
    ),
    optional(
        "link",
        Shape::Number,
        "the only interface of a capture, or link of an ns trace, whose packets count",
    ),
    DECIMAL,
];
const SERVICE_UNITS: &[&str] = &["slots", "s", "ms", "us", "ns"];
const UNITS: &[&str] = SERVICE_UNITS.split_at(1).1;

/// Evaluates a key whose value must be a positive number.
type Positive<'a> = &'a mut dyn FnMut(&Node) -> Result<f64, InputError>;

pub(in crate::scenario) fn read(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    if reader.optional(node, "count", Reader::whole)?.is_some_and(|count| count > 1) {
        let error =
            node["count"].error("a trace is one sample path, so it has no independent copies");
        return Err(error
            .fix("list several traces, or fit a source with `slotq fit` and give that a `count`"));
    }
    let settings = settings(node, &mut |number| reader.positive(number))?;
    if settings.timing.as_ref().is_some_and(|timing| timing.unit.is_none()) {
        reader.ignore(node, "unit", "a `slot` without a unit is in that of the file");
    }
    let files = &reader.scenario.files;
    let scan = |origin: Origin, place: &Node| {
        Scan::of(&origin, &settings, &files.monitor).map_err(|error| error.at(place.span.clone()))
    };
    let scan = match (node.get("file"), node.get("values")) {
        (Some(file), None) => {
            let path = files.path(file)?;
            files.cached((path.clone(), settings.clone()), || scan(Origin::File(path), file))?
        }
        (None, Some(values)) => files
            .cached((values.span.clone(), settings.clone()), || scan(origin_of(values)?, values))?,
        (Some(_), Some(values)) => {
            return Err(values.error("a trace has a `file` or `values`, not both").fix("keep one"));
        }
        (None, None) => {
            let error = node.error("this trace source needs `file`");
            return Err(error.fix(format!("add `file`: {}; or list the `values`", KEYS[0].about)));
        }
    };
    reader.warnings.extend(scan.warnings.iter().cloned());
    Ok(scan.source.clone())
}

/// Reads a trace outside any scenario, with these keys and their values as text.
pub(crate) fn read_alone(
    origin: &Origin,
    keys: &[(&str, String)],
    monitor: &Monitor,
) -> Result<(Source, Vec<Warning>), InputError> {
    let quoted = |text: &str| toml::Value::from(text).to_string();
    let line = |(key, value): &(&str, String)| format!("{} = {}\n", quoted(key), quoted(value));
    let node = document::parse(&keys.iter().map(line).collect::<String>())?;
    node.check_keys(&KEYS[2..], "this trace")?;
    let settings = settings(&node, &mut |number| {
        let value = number.expression()?.evaluate(|_| None);
        let error = || number.error(format!("expected a positive number, found {value}"));
        Some(value).filter(|&value| value > 0.0 && value.is_finite()).ok_or_else(error)
    })?;
    if let Origin::File(path) = origin {
        check_is_file(path)?;
    }
    let Scan { source, mut warnings } = Scan::of(origin, &settings, monitor)?;
    if node.get("unit").is_some() && settings.timing.is_some_and(|timing| timing.unit.is_none()) {
        let message = "`unit` has no effect, since a `slot` without a unit is in that of the file";
        warnings.push(Warning::new("no_effect", message));
    }
    Ok((source, warnings))
}

/// The list `values` as the text of a table, so that it is checked as a file is.
fn origin_of(values: &Node) -> Result<Origin, InputError> {
    if let Value::Numbers(numbers) = &values.value {
        return Ok(Origin::of_rows(numbers.iter()));
    }
    let cell = |node: &Node| match &node.value {
        Value::Integer(integer) => Ok(integer.to_string()),
        Value::Float(number) => Ok(number.value.to_string()),
        _ => Err(node.expected("a number")),
    };
    let row = |row: &Node| {
        Ok(row.one_or_more().iter().map(cell).collect::<Result<Vec<_>, InputError>>()?.join("\t"))
    };
    Ok(Origin::of_rows(values.list()?.iter().map(row).collect::<Result<Vec<_>, InputError>>()?))
}

fn settings(node: &Node, positive: Positive) -> Result<Settings, InputError> {
    let timing = node.get("slot").map(|slot| timing(node, slot, positive)).transpose()?;
    let timed = ["times", "unit", "size", "link_rate", "service_column", "service_unit", "link"];
    if let Some(key) = timed.into_iter().find(|key| timing.is_none() && node.get(key).is_some()) {
        return Err(node[key]
            .error(format!("`{key}` needs `slot`, without which the file holds counts"))
            .fix("add the length of a slot"));
    }
    let link = |node: &Node| {
        match &node.value {
            Value::Integer(number) => Link::parse(&number.to_string()),
            _ => Link::parse(node.text()?),
        }
        .ok_or_else(|| node.error("this is not a link").fix("write a number, or two as in \"0-1\""))
    };
    Ok(Settings {
        column: node.get("column").map(Node::column).transpose()?,
        decimal: decimal_mark(node)?,
        link: node.get("link").map(link).transpose()?,
        timing,
    })
}

fn timing(node: &Node, slot: &Node, positive: Positive) -> Result<Timing, InputError> {
    let choose = |key: &str, what: &str, words: &'static [&'static str]| {
        node.get(key).map(|word| word.choose(what, words, |word| word).copied()).transpose()
    };
    let unit_name = choose("unit", "unit", UNITS)?.unwrap_or("s");
    let unit = time_unit(unit_name).unwrap_or(1.0);
    let in_seconds = slot.text().ok().filter(|_| slot.expression().is_err()).and_then(seconds);
    let length = match in_seconds {
        Some(seconds) => seconds / unit,
        None if slot.text().is_ok() && slot.expression().is_err() => {
            let error = slot.error("this is neither a time nor an expression");
            return Err(error.fix("write a time such as \"125us\", in ns, us, ms, s, m or h"));
        }
        None => positive(slot)?,
    };
    let exact = |length: f64| Time::slot(length).map_err(|error| error.at(slot.span.clone()));
    let service_unit = choose("service_unit", "unit", SERVICE_UNITS)?;
    let needs = |key: &str, other: &str, fix: &str| {
        Err(node[key].error(format!("service times need both `{key}` and `{other}`")).fix(fix))
    };
    let service = match (node.get("link_rate"), node.get("service_column")) {
        (Some(_), Some(column)) => {
            let error =
                column.error("`link_rate` and `service_column` both give the service times");
            return Err(error.fix("keep one of them"));
        }
        (None, _) if node.get("size").is_some() => {
            return needs("size", "link_rate", "give the link's bits a second");
        }
        (_, None) if service_unit.is_some() => {
            return needs("service_unit", "service_column", "name the column of service times");
        }
        (Some(rate), None) => Some(Service::Sizes {
            column: node.get("size").map(Node::column).transpose()?,
            bytes_a_slot: positive(rate)? * length * unit / 8.0,
        }),
        (None, Some(column)) => {
            let name = service_unit.unwrap_or(unit_name);
            let slot = exact(time_unit(name).map_or(1.0, |own| length * unit / own))?;
            Some(Service::Column { column: column.column()?, unit: name, slot })
        }
        (None, None) => None,
    };
    let needs_unit = in_seconds.is_some()
        || node.get("link_rate").is_some()
        || service_unit.is_some_and(|name| name != "slots");
    Ok(Timing {
        slot: exact(length)?,
        are_gaps: choose("times", "kind of time", &["timestamps", "gaps"])? == Some("gaps"),
        unit: needs_unit.then_some(unit_name),
        service,
    })
}
