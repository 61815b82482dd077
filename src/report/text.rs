//! Keeps users' text harmless and within its space, in a terminal, a figure or a spreadsheet.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::results::words::significant;

/// `text` on one line, without the characters that steer a terminal, reorder text or are illegal in XML.
pub(crate) fn plain(text: &str) -> String {
    let shown = |letter: char| match letter {
        '\t' | '\n' | '\r' | '\u{2028}' | '\u{2029}' => ' ',
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}' => '\u{fffd}',
        _ if letter.is_control() => '\u{fffd}',
        _ => letter,
    };
    text.chars().map(shown).collect()
}

/// The longest start of `text` that fits `columns`, and the rest.
fn split_at_width(text: &str, columns: usize) -> (&str, &str) {
    let mut used = 0;
    let end = text.char_indices().find(|(_, letter)| {
        used += letter.width().unwrap_or(0);
        used > columns
    });
    text.split_at(end.map_or(text.len(), |(index, _)| index))
}

/// Plain `text` in at most `columns`.
pub(super) fn shorten(text: &str, columns: usize) -> String {
    let text = plain(text);
    if text.width() <= columns {
        text
    } else {
        format!("{}…", split_at_width(&text, columns.saturating_sub(1)).0)
    }
}

/// Plain `text` in lines of at most `columns`.
pub(super) fn wrap(text: &str, columns: usize) -> Vec<String> {
    let columns = columns.max(2);
    let mut lines: Vec<String> = Vec::new();
    for mut word in plain(text).split(' ').filter(|word| !word.is_empty()) {
        if let Some(line) =
            lines.last_mut().filter(|line| line.width() + 1 + word.width() <= columns)
        {
            line.extend([" ", word]);
            continue;
        }
        while !word.is_empty() {
            let (line, rest) = split_at_width(word, columns);
            lines.push(line.to_owned());
            word = rest;
        }
    }
    lines
}

/// `text` as a CSV field that a spreadsheet will not run: an apostrophe goes before what would start a formula.
pub(super) fn cell(text: &str) -> String {
    let text = plain(text);
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
        "'"
    } else {
        ""
    };
    if text.contains([',', ';', '"']) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

/// A number for a figure's CSV: more digits than any eye needs, and nothing for a missing value.
pub(super) fn rounded(value: f64) -> String {
    if value.is_finite() { significant(value, 7) } else { String::new() }
}

/// `text` as part of a file's name.
pub(super) fn slug(text: &str) -> String {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    let slug =
        words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-").to_ascii_lowercase();
    slug.chars().take(80).collect()
}

/// At most `most` of `items`, evenly spread, with the first and the last among them.
pub(super) fn spread<T: Clone>(items: &[T], most: usize) -> Vec<T> {
    if items.len() <= most {
        return items.to_vec();
    }
    let steps = most.max(2) - 1;
    (0..most).map(|step| items[(step * (items.len() - 1) + steps / 2) / steps].clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_formula_stays_text_in_a_spreadsheet() {
        let cells = ["=1+1", " @SUM(A1)", "-2", "a,\"b\"", "voice"].map(cell);
        assert_eq!(cells, ["'=1+1", "' @SUM(A1)", "'-2", "\"a,\"\"b\"\"\"", "voice"]);
    }

    #[test]
    fn wrapping_counts_columns_and_breaks_long_words() {
        assert_eq!(wrap("to be\nor 音声音声音声 x", 6), ["to be", "or", "音声音", "声音声", "x"]);
        assert_eq!(shorten("音声音声", 6), "音声…");
    }

    #[test]
    fn a_spread_keeps_both_ends() {
        assert_eq!(spread(&(0..=100).collect::<Vec<_>>(), 5), [0, 25, 50, 75, 100]);
    }
}
