//! The keys that say how to read a data file.

use super::cell::DecimalMark;
use super::table::Column;
use crate::scenario::diagnostic::InputError;
use crate::scenario::document::{Node, Value};
use crate::scenario::key::{Key, Shape, optional};

pub(in crate::scenario) const DECIMAL: Key = optional(
    "decimal",
    Shape::Word(|| vec![".", ","]),
    "the file's decimal mark, where its numbers do not show it",
);

pub(in crate::scenario) fn decimal_mark(table: &Node) -> Result<Option<DecimalMark>, InputError> {
    let marks = &[(".", DecimalMark::Point), (",", DecimalMark::Comma)];
    table
        .get(DECIMAL.name)
        .map(|node| Ok(node.choose("decimal mark", marks, |mark| mark.0)?.1))
        .transpose()
}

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
