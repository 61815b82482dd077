//! Nodes for values that were built in memory. They have no text, so their place is a path of keys.

use super::diagnostic::clip;
use super::document::{self, Entry, Function, Node};
use super::printed::Printed;
use super::text::same_name;
use super::value::Value;

/// Spans from here on lie in no text: each numbers one key or value.
pub(super) const FIRST_PLACE: usize = usize::MAX / 2;

/// `next` is the first place that is not taken.
pub(super) fn node(value: &Value, next: &mut usize) -> Node {
    let span = place(next);
    let value = match value {
        Value::Bool(_) => document::Value::Other("true or false"),
        Value::Integer(integer) => document::Value::Integer(*integer),
        Value::Float(number) => {
            document::Value::Float(Printed::written(*number, &format!("{number:?}")))
        }
        Value::Text(text) => document::Value::Text(text.clone()),
        Value::Function(function) => document::Value::Function(Function(function.clone())),
        Value::List(items) => {
            document::Value::List(items.iter().map(|item| node(item, next)).collect())
        }
        Value::Numbers(numbers) => document::Value::List(
            numbers.iter().map(|number| node(&Value::Float(*number), next)).collect(),
        ),
        Value::Table(entries) => {
            let is_trace = entries.iter().any(|(key, value)| {
                same_name(key, "type")
                    && matches!(value, Value::Text(kind) if same_name(kind, "trace"))
            });
            let entry = |(key, value): &(String, Value)| Entry {
                key: key.clone(),
                key_span: place(next),
                node: match value {
                    Value::Numbers(numbers) if is_trace && same_name(key, "values") => {
                        Node { span: place(next), value: document::Value::Numbers(numbers.clone()) }
                    }
                    _ => node(value, next),
                },
            };
            document::Value::Table(entries.iter().map(entry).collect())
        }
    };
    Node { span, value }
}

fn place(next: &mut usize) -> std::ops::Range<usize> {
    *next += 1;
    *next - 1..*next
}

/// The path from `node` to the key or value at `place`, such as `.source[0].batch`.
pub(super) fn path(node: &Node, place: usize) -> Option<String> {
    match &node.value {
        _ if node.span.start == place => Some(String::new()),
        document::Value::List(items) => (items.iter().enumerate()).find_map(|(index, item)| {
            Some(path(item, place)?).map(|rest| format!("[{index}]{rest}"))
        }),
        document::Value::Table(entries) => entries.iter().find_map(|entry| {
            let rest = if entry.key_span.start == place {
                String::new()
            } else {
                path(&entry.node, place)?
            };
            Some(format!(".{}{rest}", clip(&entry.key)))
        }),
        _ => None,
    }
}
