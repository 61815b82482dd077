//! Reads values from the document at one setting of the parameters.

use super::InputError;
use super::diagnostic::Kind;
use super::document::{Node, Value};
use super::expression::snapped;
use super::file::ScenarioFile;
use super::limits::{MATRIX_ENTRIES, WHOLE};
use super::params::{Evaluator, Values};
use super::printed::Printed;
use crate::results::Warning;

/// Reads one kind of table.
pub(super) type Read<T> = fn(&mut Reader, &Node) -> Result<T, InputError>;

pub(super) struct Reader<'a> {
    pub scenario: &'a ScenarioFile,
    pub params: Evaluator<'a>,
    pub warnings: Vec<Warning>,
    /// Numbers that the model will hold, counted to keep its memory bounded.
    entries: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(scenario: &'a ScenarioFile, given: Values) -> Self {
        Self {
            scenario,
            params: Evaluator::new(&scenario.params, given),
            warnings: Vec::new(),
            entries: 0,
        }
    }

    pub(super) fn warn(&mut self, node: &Node, code: &str, message: impl AsRef<str>) {
        // Finding a line takes a pass over the text, and nobody reads more warnings than this.
        if self.warnings.len() < 50 {
            self.warnings.push(Warning::new(code, self.scenario.place(node) + message.as_ref()));
        }
    }

    /// Warns that `key` of `table`, if given, has no effect.
    pub(super) fn ignore(&mut self, table: &Node, key: &str, reason: &str) {
        if let Some(node) = table.get(key) {
            self.warn(node, "no_effect", format!("`{key}` has no effect, since {reason}"));
        }
    }

    pub(super) fn entries(&self) -> usize {
        self.entries
    }

    pub(super) fn count_entries(&mut self, node: &Node, entries: usize) -> Result<(), InputError> {
        self.entries = self.entries.saturating_add(entries);
        if self.entries > MATRIX_ENTRIES {
            let cause = format!(
                "the matrices and distributions hold more numbers than the limit of {MATRIX_ENTRIES}"
            );
            return Err(node
                .error(cause)
                .fix("use fewer states, and `count` for copies of one source"));
        }
        Ok(())
    }

    pub(super) fn number(&mut self, node: &Node) -> Result<f64, InputError> {
        self.params.number(node)
    }

    pub(super) fn positive(&mut self, node: &Node) -> Result<f64, InputError> {
        let value = self.number(node)?;
        if value > 0.0 {
            Ok(value)
        } else {
            Err(node.error(format!("expected a positive number, found {value}")))
        }
    }

    pub(super) fn whole(&mut self, node: &Node) -> Result<u64, InputError> {
        self.integer_from(0.0, node).map(|value| value as u64)
    }

    /// A whole number of either sign.
    pub(super) fn integer(&mut self, node: &Node) -> Result<i64, InputError> {
        self.integer_from(-WHOLE, node).map(|value| value as i64)
    }

    fn integer_from(&mut self, least: f64, node: &Node) -> Result<f64, InputError> {
        let value = snapped(self.number(node)?);
        if value.fract() != 0.0 {
            let error = node
                .error(format!("expected a whole number, found {value}"))
                .of_kind(Kind::NotWhole);
            return Err(error.fix("an expression can use round(), floor() or ceil()"));
        }
        if !(least..=WHOLE).contains(&value) {
            let least = if least == 0.0 { "0".into() } else { format!("{least:e}") };
            return Err(node
                .error(format!("{value:?} is out of range"))
                .fix(format!("give a whole number from {least} to {WHOLE:e}")));
        }
        Ok(value)
    }

    /// A number with the digits that it was written with.
    pub(super) fn printed(&mut self, node: &Node) -> Result<Printed, InputError> {
        let value = self.number(node)?;
        Ok(match &node.value {
            Value::Float(number) => *number,
            Value::Text(text) if text.parse::<f64>().is_ok() => Printed::written(value, text),
            Value::Integer(integer) => Printed::written(value, &integer.to_string()),
            _ => Printed::computed(value),
        })
    }

    pub(super) fn each<T>(
        &mut self,
        nodes: &[Node],
        mut read: impl FnMut(&mut Self, &Node) -> Result<T, InputError>,
    ) -> Result<Vec<T>, InputError> {
        nodes.iter().map(|node| read(self, node)).collect()
    }

    /// As [`optional`](Self::optional), for a key whose value can be `inf`.
    pub(super) fn limit<T>(
        &mut self,
        table: &Node,
        key: &str,
        read: impl FnOnce(&mut Self, &Node) -> Result<T, InputError>,
    ) -> Result<Option<T>, InputError> {
        let finite = table.get(key).filter(|node| !node.is_unlimited());
        finite.map(|node| read(self, node)).transpose()
    }

    pub(super) fn optional<T>(
        &mut self,
        table: &Node,
        key: &str,
        read: impl FnOnce(&mut Self, &Node) -> Result<T, InputError>,
    ) -> Result<Option<T>, InputError> {
        table.get(key).map(|node| read(self, node)).transpose()
    }
}
