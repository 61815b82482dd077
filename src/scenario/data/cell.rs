//! What one cell of a table holds.

use std::borrow::Cow;

use super::clock::Fields;

/// What separates a number's whole part from its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// A cell that reads as a number if its point or comma is a decimal mark.
pub(super) struct Numeral<'a> {
    /// The cell as Rust reads numbers.
    pub text: Cow<'a, str>,
    pub value: f64,
    pub mark: Option<DecimalMark>,
    /// Whether the mark may set off thousands instead, as in `1,234`.
    pub ambiguous: bool,
}

impl<'a> Numeral<'a> {
    pub(super) fn parse(cell: &'a str) -> Option<Self> {
        let mut text = Cow::Borrowed(cell);
        if let Some(magnitude) = cell.strip_prefix('\u{2212}') {
            text = format!("-{magnitude}").into();
        }
        let unsigned = text.trim_start_matches(['+', '-']).as_bytes();
        let whole = unsigned.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let mark = match unsigned[whole..] {
            [b'.', ..] => Some(DecimalMark::Point),
            [b',', b'0'..=b'9', ..] if whole > 0 => Some(DecimalMark::Comma),
            _ => None,
        };
        let ambiguous = mark.is_some()
            && (1..=3).contains(&whole)
            && unsigned[0] != b'0'
            && matches!(unsigned[whole + 1..], [b'0'..=b'9', b'0'..=b'9', b'0'..=b'9']);
        if mark == Some(DecimalMark::Comma) {
            text = text.replacen(',', ".", 1).into();
        }
        let value = text.parse().ok().filter(|value: &f64| value.is_finite())?;
        Some(Self { text, value, mark, ambiguous })
    }
}

/// Whether a cell holds a number or a time.
pub(super) fn is_value(cell: &str) -> bool {
    Numeral::parse(cell).is_some() || Fields::parse(cell).is_some()
}

/// Whether a cell stands for a number that its writer did not have. It is not a heading.
pub(super) fn is_missing_value(cell: &str) -> bool {
    let words = ["na", "n/a", "null", "none", "?"];
    is_spreadsheet_error(cell)
        || cell.parse::<f64>().is_ok_and(|value| !value.is_finite())
        || words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// Whether a text starts like `#DIV/0!`, `#NAME?` or `#N/A`, in any language. It is not a comment.
pub(super) fn is_spreadsheet_error(text: &str) -> bool {
    let Some(rest) = text.strip_prefix('#') else { return false };
    let (code, tail) = rest.split_at(
        rest.find(|c: char| !c.is_uppercase() && !matches!(c, '/' | '0')).unwrap_or(rest.len()),
    );
    matches!(code, "N/A" | "NV" | "N/B" | "N/D")
        || (code.len() >= 3 && tail.starts_with(['!', '?']))
}

/// Whether a cell labels a row that summarises the others.
pub(super) fn is_summary_label(cell: &str) -> bool {
    let label = cell.trim_end_matches(':');
    ["total", "totals", "grand total", "sum", "mean", "average"]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(label))
}
