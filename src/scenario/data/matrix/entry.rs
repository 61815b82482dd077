//! The entries and rows of a matrix that a program printed.

use crate::scenario::data::cell::{DecimalMark, Numeral};
use crate::scenario::diagnostic::{InputError, Span, clip};
use crate::scenario::limits::MATRIX_ENTRIES;
use crate::scenario::printed::Printed;

/// A row, and the place in the text where it starts.
pub(super) struct Row {
    pub start: Span,
    pub entries: Vec<Printed>,
}

/// Reads a decimal, a fraction, or Mathematica's forms `2.5*^-3` and ``0.25`16.``.
pub(super) fn number(word: &str) -> Option<Printed> {
    if let Some((numerator, denominator)) = word.split_once('/') {
        let value = decimal(numerator)?.value / decimal(denominator.trim_start_matches('/'))?.value;
        return value.is_finite().then_some(Printed::computed(value));
    }
    let (mantissa, exponent) = word.split_once("*^").unwrap_or((word, ""));
    let mantissa = mantissa.split('`').next()?;
    if exponent.is_empty() { decimal(mantissa) } else { decimal(&format!("{mantissa}e{exponent}")) }
}

fn decimal(word: &str) -> Option<Printed> {
    let numeral =
        Numeral::parse(word).filter(|numeral| numeral.mark != Some(DecimalMark::Comma))?;
    Some(Printed::written(numeral.value, &numeral.text))
}

/// Reads the entry at `span`, and adds it to the count of `entries`.
pub(super) fn read(text: &str, span: Span, entries: &mut usize) -> Result<Printed, InputError> {
    let word = &text[span.clone()];
    *entries += 1;
    let error = match number(word) {
        _ if *entries > MATRIX_ENTRIES => InputError::new(too_many()),
        Some(entry) => return Ok(entry),
        None if matches!(word, "..." | "…" | "⋮" | "⋱") || word.starts_with("<<") => {
            InputError::new("the program that printed this matrix left entries out")
                .fix("write it to a file, as `numpy.savetxt` and `writematrix` do")
        }
        None => InputError::new(format!("`{}` is not a finite number", clip(word)))
            .fix("write plain numbers, or fractions such as 1/3"),
    };
    Err(error.at(span))
}

pub(super) fn too_many() -> String {
    format!("this matrix has more entries than the limit of {MATRIX_ENTRIES}")
}

/// The entries, if there is a row and all have the same length.
pub(super) fn rectangle(rows: Vec<Row>) -> Result<Vec<Vec<Printed>>, InputError> {
    let width = rows.first().map_or(0, |row| row.entries.len());
    if width == 0 {
        return Err(InputError::new("this matrix has no entries").at(0..0));
    }
    if let Some(Row { start, entries }) = rows.iter().find(|row| row.entries.len() != width) {
        let cause = format!("this row has {} entries where the first has {width}", entries.len());
        return Err(InputError::new(cause).at(start.clone()).fix("give each row the same length"));
    }
    Ok(rows.into_iter().map(|row| row.entries).collect())
}
