//! `[params]`: named values that may refer to each other in any order.

use std::collections::{BTreeMap, BTreeSet};

use super::InputError;
use super::diagnostic::clip;
use super::document::{Entry, Node, Value};
use super::expression::{Expression, constant, is_name};
use super::limits::PARAMETERS;

/// Parameters with their values.
pub(super) type Values = BTreeMap<String, f64>;

#[derive(Clone, Debug, Default)]
pub(super) struct Params(BTreeMap<String, Definition>);

#[derive(Clone, Debug)]
enum Definition {
    Written(Expression, Node),
    /// By the caller, over what the file says.
    Set(Expression),
    /// Each point of the sweep gives the value.
    Swept,
}

impl Node {
    /// Reads a number or an expression.
    pub(super) fn expression(&self) -> Result<Expression, InputError> {
        match &self.value {
            Value::Integer(value) => Ok(Expression::number(*value as f64)),
            Value::Float(number) => Ok(Expression::number(number.value)),
            Value::Text(text) => Expression::parse(text).map_err(|error| self.relocate(error)),
            _ => Err(self.expected("a number or an expression in quotes")),
        }
    }
}

impl Params {
    pub(super) fn read(written: &[Entry], swept: &[Entry]) -> Result<Self, InputError> {
        for (index, Entry { key, key_span, .. }) in written.iter().chain(swept).enumerate() {
            let error = |cause| InputError::new(cause).at(key_span.clone());
            if index == PARAMETERS {
                return Err(error(format!(
                    "there are more parameters than the limit of {PARAMETERS}"
                )));
            }
            if !is_name(key) {
                let error = error(format!("an expression cannot refer to `{}`", clip(key)));
                return Err(error.fix("use letters, digits and `_`, and start with a letter"));
            }
        }
        let mut params = Self::default();
        for entry in written {
            params.0.insert(
                entry.key.clone(),
                Definition::Written(entry.node.expression()?, entry.node.clone()),
            );
        }
        for entry in swept {
            params.0.insert(
                params.find(&entry.key).unwrap_or(&entry.key).to_owned(),
                Definition::Swept,
            );
        }
        Ok(params)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The parameter that `name` means: itself, or else the only one that differs just in letter case.
    /// A constant such as `e` never means `E`.
    pub(super) fn find(&self, name: &str) -> Option<&str> {
        if let Some((name, _)) = self.0.get_key_value(name) {
            return Some(name);
        }
        let mut alike = self.names().filter(|known| known.eq_ignore_ascii_case(name));
        alike.next().filter(|_| alike.next().is_none() && constant(name).is_none())
    }

    pub(super) fn is_swept(&self, name: &str) -> bool {
        matches!(self.0.get(name), Some(Definition::Swept))
    }

    pub(super) fn set(&mut self, name: &str, expression: Expression) {
        self.0.insert(name.to_owned(), Definition::Set(expression));
    }

    pub(super) fn unknown(&self, name: &str) -> InputError {
        InputError::new(format!("unknown parameter `{}`", clip(name)))
            .fix(format!("define it under [params], as in `{} = 1`", clip(name)))
            .suggest(name, self.names())
    }
}

/// Works out parameters as they are asked for, and so learns which ones matter.
pub(super) struct Evaluator<'a> {
    params: &'a Params,
    values: Values,
    used: BTreeSet<&'a str>,
    /// The definitions being evaluated, outermost first.
    pending: Vec<&'a str>,
}

impl<'a> Evaluator<'a> {
    /// `given` holds the values of the swept parameters, and any that override the file.
    pub(super) fn new(params: &'a Params, given: Values) -> Self {
        Self { params, values: given, used: BTreeSet::new(), pending: Vec::new() }
    }

    /// The finite value of a number or an expression in the file.
    pub(super) fn number(&mut self, node: &Node) -> Result<f64, InputError> {
        self.evaluate(&node.expression()?, Some(node))
    }

    fn evaluate(
        &mut self,
        expression: &Expression,
        node: Option<&Node>,
    ) -> Result<f64, InputError> {
        let locate = |error: InputError| match node {
            Some(node) => node.relocate(error),
            None => InputError::new(error.cause()).fix("check the values that were set"),
        };
        for (name, span) in expression.names() {
            match self.params.find(name) {
                Some(name) => {
                    if let Some(error) = self.obstacle(name) {
                        return Err(locate(error.at(span)));
                    }
                    self.value(name)?;
                }
                None if constant(name).is_some() => {}
                None => return Err(locate(self.params.unknown(name).at(span))),
            }
        }
        let value = expression.evaluate(|name| self.values.get(self.params.find(name)?).copied());
        if value.is_finite() {
            return Ok(value);
        }
        let subject =
            self.pending.last().map_or("this value".to_owned(), |name| format!("`{name}`"));
        let error = InputError::new(format!(
            "{subject} is {}",
            if value.is_nan() { "undefined (NaN)" } else { "infinite" }
        ));
        Err(locate(error.fix("give a finite number; in an expression, look for a division by 0 or the root or logarithm of a negative number")))
    }

    /// Why `name` cannot have a value here, if so.
    fn obstacle(&self, name: &str) -> Option<InputError> {
        if let Some(start) = self.pending.iter().position(|pending| *pending == name) {
            let cycle = clip(&self.pending[start..].join(" -> "));
            return Some(
                InputError::new(format!("`{name}` is defined by itself: {cycle} -> {name}"))
                    .fix("give one of these a number"),
            );
        }
        (self.params.is_swept(name) && !self.values.contains_key(name)).then(|| {
            InputError::new(format!("`{name}` is swept, so it has no single value here"))
                .fix("use a parameter that the sweep does not change")
        })
    }

    /// The value of a parameter, by the name that [`Params::find`] gives.
    pub(super) fn value(&mut self, name: &'a str) -> Result<f64, InputError> {
        self.used.insert(name);
        if let Some(&value) = self.values.get(name) {
            return Ok(value);
        }
        let (expression, node) = match &self.params.0[name] {
            Definition::Written(expression, node) => (expression, Some(node)),
            Definition::Set(expression) => (expression, None),
            Definition::Swept => {
                return Err(InputError::new(format!(
                    "`{name}` is swept, so it has no single value"
                ))
                .fix(format!("choose one with --set {name}=VALUE")));
            }
        };
        self.pending.push(name);
        let value = self.evaluate(expression, node);
        self.pending.pop();
        self.values.insert(name.to_owned(), value.clone()?);
        value
    }

    /// The parameters that have been asked for so far.
    pub(super) fn used(&self) -> &BTreeSet<&'a str> {
        &self.used
    }

    /// The value of every parameter.
    pub(super) fn all(&self) -> Result<Values, InputError> {
        // Asking for all of them is not a use of any.
        let mut apart = Self::new(self.params, self.values.clone());
        self.params.names().try_for_each(|name| apart.value(name).map(drop))?;
        Ok(apart.values)
    }
}
