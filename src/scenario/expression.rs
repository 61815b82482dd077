//! Arithmetic over named values, for `[params]`, `--set` and the formulas of claims.
//!
//! Functions come from `libm`, so that a scenario gives the same model on every platform.

use std::f64::consts::{E, PI};

use super::InputError;
use super::diagnostic::{Span, clip};
use super::limits::{EXPRESSION_DEPTH, EXPRESSION_LENGTH};

/// A parsed expression, in postfix order so that evaluating it needs no recursion.
#[derive(Clone, Debug)]
pub(crate) struct Expression(Vec<Step>);

#[derive(Clone, Debug)]
enum Step {
    Number(f64),
    Name(String, Span),
    Apply(Function),
}

#[derive(Clone, Copy, Debug)]
enum Function {
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
    /// A binary function folded over two or more arguments.
    Fold(fn(f64, f64) -> f64),
    If,
}
use Function::{Binary, Fold, If, Unary};

const FUNCTIONS: [(&str, Function); 26] = [
    ("abs", Unary(f64::abs)),
    ("sqrt", Unary(f64::sqrt)),
    ("exp", Unary(libm::exp)),
    ("expm1", Unary(libm::expm1)),
    ("ln", Unary(libm::log)),
    ("log", Unary(libm::log)),
    ("log1p", Unary(libm::log1p)),
    ("log2", Unary(libm::log2)),
    ("log10", Unary(libm::log10)),
    ("floor", Unary(|x| snapped(x).floor())),
    ("ceil", Unary(|x| snapped(x).ceil())),
    ("round", Unary(f64::round)),
    ("sin", Unary(libm::sin)),
    ("cos", Unary(libm::cos)),
    ("tan", Unary(libm::tan)),
    ("tanh", Unary(libm::tanh)),
    ("erf", Unary(libm::erf)),
    ("erfc", Unary(libm::erfc)),
    ("gamma", Unary(libm::tgamma)),
    ("lgamma", Unary(libm::lgamma)),
    ("factorial", Unary(|n| libm::tgamma(n + 1.0))),
    ("pow", Binary(libm::pow)),
    ("mod", Binary(f64::rem_euclid)),
    ("min", Fold(f64::min)),
    ("max", Fold(f64::max)),
    ("if", If),
];

/// Operators that associate to the left, loosest first. A longer sign precedes its own prefix.
const OPERATORS: [&[(&str, Function)]; 3] = [
    &[
        ("<=", Binary(|a, b| f64::from(a <= b))),
        (">=", Binary(|a, b| f64::from(a >= b))),
        ("==", Binary(|a, b| f64::from(a == b))),
        ("<", Binary(|a, b| f64::from(a < b))),
        (">", Binary(|a, b| f64::from(a > b))),
    ],
    &[("+", Binary(|a, b| a + b)), ("-", Binary(|a, b| a - b)), ("\u{2212}", Binary(|a, b| a - b))],
    &[("*", Binary(|a, b| a * b)), ("/", Binary(|a, b| a / b))],
];

/// The whole number that `x` misses only by rounding, as `0.29 * 100` misses 29, or else `x`.
pub(crate) fn snapped(x: f64) -> f64 {
    let miss = (x - x.round()).abs();
    if miss <= (1e-13 * x.abs()).min(1e-3) { x.round() } else { x }
}

/// The value of a name that needs no definition. A parameter of that name hides it.
pub(crate) fn constant(name: &str) -> Option<f64> {
    match name {
        "pi" => Some(PI),
        "e" => Some(E),
        _ => None,
    }
}

/// Whether an expression can refer to `name`.
pub(crate) fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_alphabetic() || c == '_') && name.chars().all(is_name_letter)
}

fn is_name_letter(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

impl Expression {
    /// Parses `text`. The span of an error is relative to `text`.
    pub(crate) fn parse(text: &str) -> Result<Self, InputError> {
        if text.len() > EXPRESSION_LENGTH {
            let cause =
                format!("this expression is longer than the limit of {EXPRESSION_LENGTH} bytes");
            return Err(InputError::new(cause)
                .at(0..text.len())
                .fix("move parts of it into [params]"));
        }
        let mut parser = Parser { text, at: 0, depth: 0, steps: Vec::new() };
        parser.operators(0)?;
        if parser.rest().is_empty() {
            Ok(Self(parser.steps))
        } else {
            Err(parser.unexpected("an operator"))
        }
    }

    pub(crate) fn number(value: f64) -> Self {
        Self(vec![Step::Number(value)])
    }

    /// The names that it refers to, each with its place.
    pub(crate) fn names(&self) -> impl Iterator<Item = (&str, Span)> {
        self.0.iter().filter_map(|step| match step {
            Step::Name(name, span) => Some((name.as_str(), span.clone())),
            _ => None,
        })
    }

    /// The value, which may be infinite or NaN. A name without a value counts as NaN.
    pub(crate) fn evaluate(&self, value_of: impl Fn(&str) -> Option<f64>) -> f64 {
        let mut stack = Vec::new();
        for step in &self.0 {
            let mut pop = || stack.pop().expect("the parser supplies every operand");
            let value = match step {
                Step::Number(value) => *value,
                Step::Name(name, _) => {
                    value_of(name).or_else(|| constant(name)).unwrap_or(f64::NAN)
                }
                Step::Apply(Unary(f)) => f(pop()),
                Step::Apply(Binary(f) | Fold(f)) => {
                    let (b, a) = (pop(), pop());
                    // `min`, `max` and the comparisons would hide an undefined operand.
                    if a.is_nan() || b.is_nan() { f64::NAN } else { f(a, b) }
                }
                Step::Apply(If) => match (pop(), pop(), pop()) {
                    (_, _, condition) if condition.is_nan() => f64::NAN,
                    (otherwise, _, 0.0) => otherwise,
                    (_, then, _) => then,
                },
            };
            stack.push(value);
        }
        stack[0]
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    steps: Vec<Step>,
}

impl<'a> Parser<'a> {
    /// Skips blanks and returns what is left.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn eat(&mut self, sign: &str) -> bool {
        let found = self.rest().starts_with(sign);
        self.at += if found { sign.len() } else { 0 };
        found
    }

    fn unexpected(&mut self, wanted: &str) -> InputError {
        let Some(found) = self.rest().chars().next() else {
            return InputError::new(format!("the expression ends where {wanted} should follow"))
                .at(0..self.at);
        };
        let error =
            InputError::new(format!("expected {wanted}, found `{}`", clip(&found.to_string())))
                .at(self.at..self.at + found.len_utf8());
        match found {
            ',' => error.fix("write decimals with a point, and no thousands separators"),
            _ if found == '(' || is_name_letter(found) => {
                error.fix("write products with `*`, and numbers without units")
            }
            _ => error,
        }
    }

    fn operators(&mut self, level: usize) -> Result<(), InputError> {
        let Some(operators) = OPERATORS.get(level) else {
            return self.signed();
        };
        self.operators(level + 1)?;
        while let Some((_, function)) = operators.iter().find(|(sign, _)| self.eat(sign)) {
            self.operators(level + 1)?;
            self.steps.push(Step::Apply(*function));
        }
        Ok(())
    }

    /// A power binds tighter than the sign before it and associates to the right.
    fn signed(&mut self) -> Result<(), InputError> {
        self.depth += 1;
        if self.depth > EXPRESSION_DEPTH {
            let cause =
                format!("this expression is nested deeper than the limit of {EXPRESSION_DEPTH}");
            return Err(InputError::new(cause)
                .at(0..self.at)
                .fix("move parts of it into [params]"));
        }
        if self.eat("-") || self.eat("\u{2212}") {
            self.signed()?;
            self.steps.push(Step::Apply(Unary(|x| -x)));
        } else if self.eat("+") {
            self.signed()?;
        } else {
            self.operand()?;
            if self.eat("^") || self.eat("**") {
                self.signed()?;
                self.steps.push(Step::Apply(Binary(libm::pow)));
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn operand(&mut self) -> Result<(), InputError> {
        if self.eat("(") {
            self.operators(0)?;
            return self.close();
        }
        let rest = self.rest();
        if rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        let name = &rest[..rest.find(|c| !is_name_letter(c)).unwrap_or(rest.len())];
        if !is_name(name) {
            return Err(self.unexpected("a number or a name"));
        }
        let span = self.at..self.at + name.len();
        self.at = span.end;
        if self.eat("(") {
            return self.call(name, span);
        }
        self.steps.push(Step::Name(name.to_owned(), span));
        Ok(())
    }

    fn close(&mut self) -> Result<(), InputError> {
        if self.eat(")") { Ok(()) } else { Err(self.unexpected("`)`")) }
    }

    fn number(&mut self) -> Result<(), InputError> {
        let rest = self.rest();
        let digits = |from: usize| {
            from + rest[from..]
                .bytes()
                .take_while(|b| matches!(b, b'0'..=b'9' | b'.' | b'_'))
                .count()
        };
        let mut end = digits(0);
        match rest.as_bytes()[end..] {
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => end = digits(end + 2),
            [b'e' | b'E', b'0'..=b'9', ..] => end = digits(end + 1),
            _ => {}
        }
        let Ok(value) = rest[..end].replace('_', "").parse::<f64>() else {
            return Err(InputError::new(format!("`{}` is not a number", clip(&rest[..end])))
                .at(self.at..self.at + end));
        };
        let percent = rest[end..].starts_with('%');
        self.at += end + usize::from(percent);
        self.steps.push(Step::Number(if percent { value / 100.0 } else { value }));
        Ok(())
    }

    fn call(&mut self, name: &str, span: Span) -> Result<(), InputError> {
        let Some(&(name, function)) =
            FUNCTIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))
        else {
            let error = InputError::new(format!("unknown function `{}`", clip(name))).at(span);
            return Err(error.suggest(name, FUNCTIONS.map(|(known, _)| known)));
        };
        let mut given = 0;
        while given == 0 || self.eat(",") {
            self.operators(0)?;
            given += 1;
        }
        self.close()?;
        let (fits, wanted, applications) = match function {
            Unary(_) => (given == 1, "one argument", 1),
            Binary(_) => (given == 2, "two arguments", 1),
            Fold(_) => (given >= 2, "two or more arguments", given - 1),
            If => (given == 3, "a condition and two values", 1),
        };
        if !fits {
            return Err(InputError::new(format!("`{name}` takes {wanted}, but has {given}"))
                .at(span.start..self.at));
        }
        self.steps.extend(std::iter::repeat_n(Step::Apply(function), applications));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenario::fuzz;

    fn value(text: &str) -> f64 {
        Expression::parse(text).unwrap().evaluate(|name| (name == "ρ").then_some(0.5))
    }

    #[test]
    fn operators_bind_as_in_mathematics() {
        for (text, expected) in [
            ("1 + 2 * 3", 7.0),
            ("8 / 4 / 2", 1.0),
            ("1 - 2 - 3", -4.0),
            ("-2^2", -4.0),
            ("2^3^2", 512.0),
            ("3 * 2**-1", 1.5),
            ("1e-3 + 1E+3", 1000.001),
            ("1_000 * .5%", 5.0),
            ("(1 \u{2212} ρ) / ρ", 1.0),
            ("max(1, 5, 3) + MIN(2, 4)", 7.0),
            ("if(ρ <= 1 - 1, 1/0, 3)", 3.0),
            ("floor(0.29 * 100)", 29.0),
            ("ln(e) + cos(pi)", 0.0),
        ] {
            assert_eq!(value(text), expected, "{text}");
        }
    }

    #[test]
    fn an_undefined_operand_is_never_hidden() {
        for text in ["min(1, sqrt(-1))", "ln(-1) < 2", "if(0/0, 1, 1)", "unknown^0"] {
            assert!(value(text).is_nan(), "{text}");
        }
    }

    #[test]
    fn errors_point_at_the_fault() {
        for (text, place) in [
            ("0,8", ","),
            ("2 rho", "r"),
            ("1 + sqr(2)", "sqr"),
            ("1.2.3", "1.2.3"),
            ("2*exp(1, 2)", "exp(1, 2)"),
        ] {
            assert_eq!(&text[Expression::parse(text).unwrap_err().span().unwrap()], place);
        }
    }

    #[test]
    fn deep_nesting_is_refused_without_exhausting_the_stack() {
        for opening in ["(", "-", "2^", "exp("] {
            let error = Expression::parse(&(opening.repeat(900) + "1")).unwrap_err();
            assert!(error.cause().contains("nested deeper"), "{error}");
        }
    }

    #[test]
    fn mutated_expressions_parse_or_fail_at_a_real_place() {
        let seeds = ["ρ * exp(-0.05 * x) / (1 - 1e-3)^2", "if(x >= 2, max(1, 2, n), 5%) ** -1_0"];
        let mut parsed = 0;
        for bytes in fuzz::mutations(&seeds, 20_000) {
            let text = String::from_utf8_lossy(&bytes);
            match Expression::parse(&text) {
                Ok(expression) => {
                    let bracketed = Expression::parse(&format!("({text})")).unwrap();
                    let [plain, bracketed] =
                        [expression, bracketed].map(|e| e.evaluate(|_| Some(0.7)).to_bits());
                    assert_eq!(plain, bracketed, "{text}");
                    parsed += 1;
                }
                Err(error) => assert!(text.get(error.span().unwrap()).is_some(), "{text}"),
            }
        }
        assert!(parsed > 500);
    }
}
