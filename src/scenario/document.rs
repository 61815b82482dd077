//! A TOML file as a tree in which every key and value knows its place.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::InputError;
use super::diagnostic::{Kind, Span, clip};
use super::printed::Printed;
use super::text::same_name;
use super::value::ClaimFunction;
use crate::model::ModelError;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub span: Span,
    pub value: Value,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Integer(i128),
    Float(Printed),
    Text(String),
    List(Vec<Node>),
    /// In the order of the file.
    Table(Vec<Entry>),
    /// A boolean or a date, which no key takes.
    Other(&'static str),
    /// Only in a scenario that was built in memory.
    Function(Function),
    /// The `values` of a trace that was built in memory.
    Numbers(std::sync::Arc<[f64]>),
}

#[derive(Clone)]
pub(crate) struct Function(pub ClaimFunction);

impl std::fmt::Debug for Function {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Function")
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub key: String,
    pub key_span: Span,
    pub node: Node,
}

/// Parses `text` into its top-level table.
pub(crate) fn parse(text: &str) -> Result<Node, InputError> {
    let table = DeTable::parse(text).map_err(|error| syntax_error(text, &error))?;
    Ok(Node { span: 0..0, value: convert_table(table.into_inner()) })
}

fn syntax_error(text: &str, error: &toml::de::Error) -> InputError {
    let span = error.span().unwrap_or(0..0);
    let start = text.floor_char_boundary(span.start);
    let line =
        text[text[..start].rfind('\n').map_or(0, |at| at + 1)..].lines().next().unwrap_or("");
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    let decimal_comma = |(whole, fraction): (&str, &str)| {
        whole.parse::<i64>().is_ok() && fraction.starts_with(|c: char| c.is_ascii_digit())
    };
    let error = InputError::new(format!("this is not valid TOML: {}", error.message())).at(span);
    if line.contains('\u{a0}') {
        error.fix("replace the no-break space on this line with a plain one")
    } else if line.contains(['“', '”', '‘', '’']) {
        error.fix("replace the curly quotes with straight ones")
    } else if line.starts_with("```") {
        error.fix("remove the code fence")
    } else if value.split_once(',').is_some_and(decimal_comma) {
        error.fix("write decimals with a point, and lists in [brackets]")
    } else if value.contains('\\') {
        error.fix("write a path with `/`, or in 'single quotes'")
    } else if value.starts_with('.') {
        error.fix("write a 0 before the point")
    } else if !value.is_empty() && !value.contains(['"', '\'']) {
        error.fix("put names and expressions in quotes, as in \"1 - 1/n\"")
    } else {
        error
    }
}

fn convert_table(table: DeTable) -> Value {
    let mut entries: Vec<Entry> = table
        .into_iter()
        .map(|(key, value)| Entry {
            key_span: key.span(),
            key: key.into_inner().into_owned(),
            node: convert(value),
        })
        .collect();
    entries.sort_by_key(|entry| entry.key_span.start);
    Value::Table(entries)
}

/// The parser limits nesting, and so this recursion.
fn convert(value: Spanned<DeValue>) -> Node {
    let span = value.span();
    let float = |text: &str| Value::Float(Printed::written(text.parse().unwrap_or(f64::NAN), text));
    let value = match value.into_inner() {
        DeValue::String(text) => Value::Text(text.into_owned()),
        DeValue::Integer(integer) => {
            match i128::from_str_radix(integer.as_str(), integer.radix()) {
                Ok(integer) => Value::Integer(integer),
                Err(_) => float(&integer.to_string()),
            }
        }
        DeValue::Float(number) => float(number.as_str()),
        DeValue::Boolean(_) => Value::Other("true or false"),
        DeValue::Datetime(_) => Value::Other("a date"),
        DeValue::Array(items) => Value::List(items.into_iter().map(convert).collect()),
        DeValue::Table(table) => convert_table(table),
    };
    Node { span, value }
}

impl Node {
    pub(crate) fn error(&self, cause: impl Into<String>) -> InputError {
        InputError::new(cause).at(self.span.clone())
    }

    pub(crate) fn expected(&self, wanted: &str) -> InputError {
        let found = match self.value {
            Value::Integer(_) | Value::Float(_) => "a number",
            Value::Text(_) => "text",
            Value::List(_) | Value::Numbers(_) => "a list",
            Value::Table(_) => "a table",
            Value::Other(what) => what,
            Value::Function(_) => "a function",
        };
        self.error(format!("expected {wanted}, found {found}"))
    }

    pub(crate) fn text(&self) -> Result<&str, InputError> {
        match &self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.expected("text in quotes")),
        }
    }

    pub(crate) fn list(&self) -> Result<&[Node], InputError> {
        match &self.value {
            Value::List(items) => Ok(items),
            _ => Err(self.expected("a list in [brackets]")),
        }
    }

    /// The items of a list; anything else counts as a list of one.
    pub(crate) fn one_or_more(&self) -> &[Node] {
        self.list().unwrap_or(std::slice::from_ref(self))
    }

    pub(crate) fn entries(&self) -> Result<&[Entry], InputError> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.expected("a table")),
        }
    }

    /// The value of `key` in any letter case, if this is a table that has it.
    pub(crate) fn get(&self, key: &str) -> Option<&Node> {
        let Value::Table(entries) = &self.value else { return None };
        entries.iter().find(|entry| same_name(&entry.key, key)).map(|entry| &entry.node)
    }

    /// Adds `item` to the list under `key` of this table.
    pub(crate) fn append(&mut self, key: &str, item: Node) {
        let mut items = self.get(key).map_or(Vec::new(), |list| list.one_or_more().to_vec());
        items.push(item);
        if let Value::Table(entries) = &mut self.value {
            entries.retain(|entry| !same_name(&entry.key, key));
            let node = Node { span: 0..0, value: Value::List(items) };
            entries.push(Entry { key: key.to_owned(), key_span: 0..0, node });
        }
    }

    /// Places a constructor's complaint at the key and entry of this table that it names.
    pub(crate) fn blame(&self, error: ModelError) -> InputError {
        let mut place = self.get(error.key).unwrap_or(self);
        for &index in &error.index {
            match place.list().ok().and_then(|items| items.get(index)) {
                Some(item) => place = item,
                None => break,
            }
        }
        let kind = if error.overload.is_some() { Kind::Unstable } else { Kind::Malformed };
        place.error(error.cause).fix(error.fix).of_kind(kind)
    }

    /// The one of `choices` that this text names, in any letter case.
    pub(crate) fn choose<'a, T>(
        &self,
        what: &str,
        choices: &'a [T],
        name: impl Fn(&'a T) -> &'a str,
    ) -> Result<&'a T, InputError> {
        let word = self.text()?;
        choices.iter().find(|choice| same_name(name(choice), word)).ok_or_else(|| {
            self.error(format!("unknown {what} `{}`", clip(word)))
                .suggest(word, choices.iter().map(name))
        })
    }

    /// What the word under `key` of this table stands for, if it is given.
    pub(crate) fn option<T: Copy>(
        &self,
        key: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, InputError> {
        self.get(key).map(|word| Ok(word.choose(key, choices, |choice| choice.0)?.1)).transpose()
    }

    /// Whether this says that there is no limit.
    pub(crate) fn is_unlimited(&self) -> bool {
        match &self.value {
            Value::Float(number) => number.value == f64::INFINITY,
            Value::Text(text) => {
                ["inf", "unlimited"].iter().any(|word| word.eq_ignore_ascii_case(text))
            }
            _ => false,
        }
    }

    /// Moves the span of an error from within this text to within the file.
    pub(crate) fn relocate(&self, error: InputError) -> InputError {
        // Escapes and triple quotes shift the offsets; then the whole value is underlined.
        let verbatim = self.text().is_ok_and(|text| text.len() + 2 == self.span.len());
        let start = self.span.start + 1;
        match error.span() {
            Some(inner) if verbatim && !inner.is_empty() => {
                error.at(start + inner.start..start + inner.end)
            }
            _ => error.at(self.span.clone()),
        }
    }
}

/// The value of a required key, once [`Node::check_keys`] has passed.
impl std::ops::Index<&str> for Node {
    type Output = Self;

    fn index(&self, key: &str) -> &Self {
        self.get(key).expect("required keys are checked first")
    }
}
