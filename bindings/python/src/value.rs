//! Dicts, lists and arrays as the values of a scenario.

use std::fmt::{self, Write};
use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use slotq::fit::{self, Fit};
use slotq::scenario::{Scenario, Value};

use crate::call::Call;
use crate::error::{invalid, invalid_at};

/// Deeper than any scenario, so that a list that holds itself is refused.
const MOST_LEVELS: usize = 64;
/// Values that are converted one by one. A list that holds another many times could otherwise fill the memory.
const MOST_VALUES: usize = 30_000_000;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct ScenarioInput<'py> {
    path: Option<PathBuf>,
    text: Option<String>,
    keys: Option<Bound<'py, PyAny>>,
    set: Vec<(String, String)>,
    claims: Vec<Bound<'py, PyAny>>,
}

impl ScenarioInput<'_> {
    /// Converts the values now, and gives what reads the scenario without the GIL.
    pub fn loader(
        self,
        call: &mut Call,
    ) -> PyResult<impl FnOnce() -> Result<Scenario, slotq::Error> + Send + use<>> {
        let Self { path, text, keys, set, claims } = self;
        let monitor = call.monitor();
        let mut converter = Converter::new(Some(call));
        let keys = keys.map(|keys| converter.value(&keys)).transpose()?;
        let claims = (claims.iter().enumerate())
            .map(|(index, claim)| converter.at(format_args!("claims[{index}]"), claim))
            .collect::<PyResult<Vec<_>>>()?;
        Ok(move || {
            let mut scenario = match (path, keys) {
                (Some(path), _) => Scenario::load(path),
                (None, Some(keys)) => Scenario::from_value(&keys),
                (None, None) => Scenario::parse(&text.unwrap_or_default()),
            }?;
            set.iter().try_for_each(|(name, value)| scenario.set(name, value))?;
            claims.iter().try_for_each(|claim| scenario.add_claim(claim))?;
            Ok(scenario.monitor(monitor))
        })
    }
}

/// What `fit` is given.
pub enum Trace {
    File(PathBuf),
    Values(Value),
}

impl Trace {
    pub fn new(trace: &Bound<'_, PyAny>) -> PyResult<Self> {
        if let Ok(path) = trace.extract() {
            return Ok(Self::File(path));
        }
        let is_number = |value: &Value| matches!(value, Value::Integer(_) | Value::Float(_));
        let is_row = |row: &Value| matches!(row, Value::List(cells) if cells.iter().all(is_number));
        match Converter::new(None).at(format_args!("trace"), trace)? {
            Value::List(rows) if rows.iter().all(is_number) || rows.iter().all(is_row) => {
                Ok(Self::Values(Value::List(rows)))
            }
            numbers @ Value::Numbers(_) => Ok(Self::Values(numbers)),
            _ => {
                Err(invalid("a trace is a path, or an array of numbers with one or two dimensions"))
            }
        }
    }

    pub fn fit(&self, options: &fit::Options) -> Result<Fit, slotq::Error> {
        // A value's `Debug` is its TOML, so a row is its numbers between brackets.
        let line = |row: &Value| format!("{row:?}").trim_matches(['[', ']']).replace(", ", "\t");
        match self {
            Self::File(path) => fit::fit(path, options),
            Self::Values(Value::Numbers(numbers)) => fit::fit_values(numbers.iter(), options),
            Self::Values(Value::List(rows)) => fit::fit_values(rows.iter().map(line), options),
            Self::Values(_) => unreachable!("`new` makes only lists"),
        }
    }
}

struct Converter<'a> {
    /// Takes the functions; `None` where there can be none.
    call: Option<&'a mut Call>,
    /// The path of the key that is being converted.
    key: String,
    levels: usize,
    values: usize,
}

impl<'a> Converter<'a> {
    fn new(call: Option<&'a mut Call>) -> Self {
        Self { call, key: String::new(), levels: 0, values: 0 }
    }

    /// Converts the value that is one `step` below the current key.
    fn at(&mut self, step: fmt::Arguments<'_>, object: &Bound<'_, PyAny>) -> PyResult<Value> {
        self.values += 1;
        if self.levels == MOST_LEVELS {
            return Err(self.error("this is nested too deeply, or holds itself"));
        } else if self.values > MOST_VALUES {
            return Err(
                self.error(&format!("there are more values than the limit of {MOST_VALUES}"))
            );
        } else if self.values.is_multiple_of(1 << 16) {
            object.py().check_signals()?;
        }
        let length = self.key.len();
        let _ = self.key.write_fmt(step);
        self.levels += 1;
        let value = self.value(object)?;
        self.levels -= 1;
        self.key.truncate(length);
        Ok(value)
    }

    fn value(&mut self, object: &Bound<'_, PyAny>) -> PyResult<Value> {
        if let Some(value) = self.builtin(object)? {
            return Ok(value);
        }
        let py = object.py();
        let plain =
            py.import("slotq._values")?.call_method1("plain", (object,)).map_err(|error| {
                let is_refusal = error.is_instance_of::<pyo3::exceptions::PyValueError>(py);
                if is_refusal { self.error(&error.value(py).to_string()) } else { error }
            })?;
        if let Ok(doubles) = plain.cast::<PyBytes>() {
            let (chunks, _) = doubles.as_bytes().as_chunks();
            return Ok(Value::Numbers(
                chunks.iter().map(|bytes| f64::from_ne_bytes(*bytes)).collect(),
            ));
        }
        self.builtin(&plain)?.ok_or_else(|| self.error("this value cannot stand in a scenario"))
    }

    /// `None` for a type that `slotq._values.plain` must convert first.
    fn builtin(&mut self, object: &Bound<'_, PyAny>) -> PyResult<Option<Value>> {
        Ok(Some(if let Ok(number) = object.cast::<PyFloat>() {
            Value::Float(number.value())
        } else if let Ok(flag) = object.cast::<PyBool>() {
            Value::Bool(flag.is_true())
        } else if object.is_instance_of::<PyInt>() {
            Value::Integer(object.extract().map_err(|_| self.error("this number is too large"))?)
        } else if object.is_instance_of::<PyString>() {
            Value::Text(object.extract().map_err(|_| self.error("this text is not valid Unicode"))?)
        } else if object.is_instance_of::<PyList>() || object.is_instance_of::<PyTuple>() {
            let items = object.try_iter()?.enumerate();
            let items = items.map(|(index, item)| self.at(format_args!("[{index}]"), &item?));
            Value::List(items.collect::<PyResult<_>>()?)
        } else if let Ok(table) = object.cast::<PyDict>() {
            self.table(table)?
        } else if let (Some(call), true) = (&mut self.call, object.is_callable()) {
            Value::Function(call.claim(object.clone().unbind()))
        } else {
            return Ok(None);
        }))
    }

    /// A key whose value is `None` is left out.
    fn table(&mut self, table: &Bound<'_, PyDict>) -> PyResult<Value> {
        let (mut entries, dot) = (Vec::new(), if self.key.is_empty() { "" } else { "." });
        // A copy, since converting a value runs Python code, which might change the dict.
        for (key, value) in table.copy()?.iter().filter(|(_, value)| !value.is_none()) {
            let key: String =
                key.extract().map_err(|_| self.error(&format!("the key {key:?} is not text")))?;
            let value = self.at(format_args!("{dot}{key}"), &value)?;
            entries.push((key, value));
        }
        Ok(Value::Table(entries))
    }

    fn error(&self, cause: &str) -> PyErr {
        invalid_at(&self.key, cause)
    }
}
