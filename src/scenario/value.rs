//! A scenario that a program builds in memory, with the keys of the file.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::sync::Arc;

/// A longer list of [`Value::Numbers`] stays out of the scenario's text, which every result holds.
const MOST_WRITTEN: usize = 100_000;

/// A claim as code. It gets the thresholds of a ccdf or the tail probabilities of quantiles (none for a
/// mean or a variance), and the parameters with the model's figures. It returns a value for each argument,
/// or one value if there is none; NaN stands for no value.
pub type ClaimFunction = Arc<dyn Fn(&[f64], &BTreeMap<String, f64>) -> Vec<f64> + Send + Sync>;

/// What a TOML file can hold, and functions.
///
/// ```
/// use slotq::scenario::{Scenario, Value};
///
/// let batch = Value::table([("dist", "poisson".into()), ("mean", 0.5.into())]);
/// let source = Value::table([("type", "iid".into()), ("batch", batch)]);
/// let scenario = Scenario::from_value(&Value::table([("source", Value::List(vec![source]))]))?;
/// assert_eq!(scenario.case()?.model.load(), 0.5);
/// # Ok::<(), slotq::Error>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub enum Value {
    /// No key takes one, but the message can say so.
    Bool(bool),
    /// A whole number.
    Integer(i128),
    /// A number.
    Float(f64),
    /// A word, a name, a path or an expression.
    Text(String),
    /// A list.
    List(Vec<Value>),
    /// A list of numbers, kept compactly where it is the `values` of a trace.
    Numbers(Arc<[f64]>),
    /// A table, in order.
    Table(Vec<(String, Value)>),
    /// The `formula` of a claim.
    Function(ClaimFunction),
}

impl Value {
    /// A table of these keys and values.
    pub fn table<'a>(entries: impl IntoIterator<Item = (&'a str, Self)>) -> Self {
        Self::Table(entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect())
    }

    /// The levels of nesting, counted no further than `most`.
    pub(super) fn depth(&self, most: usize) -> usize {
        let below = |value: &Self| value.depth(most - 1);
        match self {
            _ if most == 0 => 0,
            Self::List(items) => 1 + items.iter().map(below).max().unwrap_or(0),
            Self::Table(entries) => {
                1 + entries.iter().map(|entry| below(&entry.1)).max().unwrap_or(0)
            }
            _ => 0,
        }
    }

    fn holds_function(&self) -> bool {
        matches!(self, Self::Table(entries) if entries.iter().any(|entry| matches!(entry.1, Self::Function(_))))
    }

    /// A scenario file that means the same, without the claims that are functions.
    pub(super) fn to_toml(&self) -> String {
        let Self::Table(entries) = self else { return String::new() };
        let (mut head, mut sections) = (String::new(), String::new());
        let mut section = |header: String, table: &Self| {
            if let (Self::Table(entries), false) = (table, table.holds_function()) {
                let _ = writeln!(sections, "\n{header}");
                entries.iter().for_each(|(key, value)| assign(&mut sections, key, value));
            }
        };
        let is_table = |value: &Self| matches!(value, Self::Table(_));
        for (key, value) in entries {
            match value {
                Self::Table(_) => section(format!("[{}]", Key(key)), value),
                Self::List(items) if !items.is_empty() && items.iter().all(is_table) => {
                    items.iter().for_each(|item| section(format!("[[{}]]", Key(key)), item));
                }
                _ => assign(&mut head, key, value),
            }
        }
        (head + &sections).trim_start().to_owned()
    }
}

fn assign(text: &mut String, key: &str, value: &Value) {
    let _ = writeln!(text, "{} = {value:?}", Key(key));
}

struct Key<'a>(&'a str);

impl fmt::Display for Key<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_bare = |c: char| c.is_ascii_alphanumeric() || c == '_';
        match !self.0.is_empty() && self.0.chars().all(is_bare) {
            true => f.write_str(self.0),
            false => quote(self.0, f),
        }
    }
}

fn quote(text: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_char('"')?;
    text.chars().try_for_each(|c| match c {
        '"' | '\\' => write!(f, "\\{c}"),
        _ if c.is_control() => write!(f, "\\u{:04X}", c as u32),
        _ => f.write_char(c),
    })?;
    f.write_char('"')
}

/// As TOML, on one line.
impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let comma = |index: usize| if index == 0 { "" } else { ", " };
        match self {
            Self::Bool(value) => write!(f, "{value}"),
            Self::Integer(value) => write!(f, "{value}"),
            Self::Float(value) if value.is_nan() => f.write_str("nan"),
            Self::Float(value) => write!(f, "{value:?}"),
            Self::Text(text) => quote(text, f),
            Self::Numbers(numbers) if numbers.len() > MOST_WRITTEN => {
                write!(f, "\"{} numbers that were given in memory\"", numbers.len())
            }
            Self::Numbers(numbers) => {
                Self::List(numbers.iter().copied().map(Self::Float).collect()).fmt(f)
            }
            Self::Function(_) => f.write_str("\"a function\""),
            Self::List(items) => {
                f.write_char('[')?;
                (items.iter().enumerate())
                    .try_for_each(|(k, item)| write!(f, "{}{item:?}", comma(k)))?;
                f.write_char(']')
            }
            Self::Table(entries) => {
                f.write_str("{ ")?;
                for (k, (key, value)) in entries.iter().enumerate() {
                    write!(f, "{}{} = {value:?}", comma(k), Key(key))?;
                }
                f.write_str(" }")
            }
        }
    }
}

impl From<f64> for Value {
    fn from(value: f64) -> Self {
        Self::Float(value)
    }
}

impl From<i64> for Value {
    fn from(value: i64) -> Self {
        Self::Integer(value.into())
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}
