//! Matrices as the consoles of MATLAB, Octave, R, Julia and pandas show them: with a name, a common
//! factor, labels, and wide rows wrapped into blocks of columns.

use super::entry::{self, Row};
use crate::scenario::diagnostic::{InputError, Span, clip};
use crate::scenario::printed::Printed;

enum Line<'a> {
    /// `D0 =`, `D(:,:,2) =`, `[[1]]`, `$D0`, `, , 2` or `2×2 Matrix{Float64}:`, which start a matrix.
    Name,
    /// `1.0e-03 *`, as its exponent.
    Factor(i16),
    /// `Columns 8 through 12`; true if they are the first.
    Columns(bool),
    /// The labels of the columns below.
    Labels(Vec<&'a str>),
    Row(Vec<Span>),
}

/// The rows of all the matrices in `text`. `None` if it is not a console's output.
pub(super) fn parse(text: &str) -> Option<Result<Vec<Vec<Printed>>, InputError>> {
    let lines = || {
        let start = |line: &str| line.as_ptr().addr() - text.as_ptr().addr();
        text.lines().filter_map(move |line| classify(line, start(line)))
    };
    let (mut is_console, mut labels) = (false, None);
    for (index, line) in lines().enumerate() {
        match line {
            Line::Name | Line::Factor(_) | Line::Columns(_) => is_console = true,
            Line::Labels(names) => labels = Some(names.len()),
            Line::Row(words) => {
                let mut cells = words.iter().map(|word| &text[word.clone()]);
                let marks = [',', ';', '[', '{', '|'];
                if cells.any(|cell| cell.contains(marks) && r_index(cell, "[", ",]").is_none()) {
                    return None;
                }
                is_console |= labels.take() == Some(words.len() - 1);
                labels = counts_columns(text, &words).then_some(words.len()).filter(|_| index == 0);
            }
        }
    }
    is_console.then(|| rows(text, lines()).and_then(entry::rectangle))
}

fn classify(line: &str, start: usize) -> Option<Line<'_>> {
    let (trimmed, words) = (line.trim(), line.split_whitespace().collect::<Vec<_>>());
    let first = *words.first()?;
    // Comments and prompts.
    if first.starts_with(['#', '%', '>']) || first.ends_with('>') {
        return None;
    }
    let is_name = trimmed.ends_with(['=', ':']) && !first.starts_with("Column")
        || r_index(trimmed, "[[", "]]").is_some()
        || trimmed.starts_with('$')
        || trimmed.starts_with(", , ");
    Some(match words[..] {
        _ if is_name => Line::Name,
        [factor, "*"] | ["Common", "scale", "factor", "is", factor]
            if let Some(exponent) = power_of_ten(factor) =>
        {
            Line::Factor(exponent)
        }
        ["Column" | "Columns", from, ..] => Line::Columns(from.trim_end_matches(':') == "1"),
        _ if words.iter().all(|word| is_label(word)) => Line::Labels(words),
        _ => {
            let span = |word: &&str| {
                let from = start + word.as_ptr().addr() - line.as_ptr().addr();
                from..from + word.len()
            };
            Line::Row(words.iter().map(span).collect())
        }
    })
}

fn is_label(word: &str) -> bool {
    r_index(word, "[,", "]").is_some()
        || (word.starts_with(char::is_alphabetic)
            && !word.contains([',', ';', '|'])
            && word.parse::<f64>().is_err()
            && word != "NA")
}

/// The number in R's `[,2]`, `[2,]` or `[[2]]`.
fn r_index(word: &str, open: &str, close: &str) -> Option<usize> {
    word.strip_prefix(open)?.strip_suffix(close)?.parse().ok()
}

fn power_of_ten(word: &str) -> Option<i16> {
    format!("{:e}", word.parse::<f64>().ok()?).strip_prefix("1e")?.parse().ok()
}

/// Whether the words are 0 1 2 ... or 1 2 3 ..., which label the columns if the next row has one more.
fn counts_columns(text: &str, words: &[Span]) -> bool {
    let counts_from = |first: usize| {
        words.iter().zip(first..).all(|(word, index)| text[word.clone()].parse() == Ok(index))
    };
    words.len() > 1 && (counts_from(0) || counts_from(1))
}

fn rows<'a>(text: &'a str, lines: impl Iterator<Item = Line<'a>>) -> Result<Vec<Row>, InputError> {
    let (mut rows, mut lines) = (Vec::<Row>::new(), lines.peekable());
    // The first row of the current matrix, and the row that the next line adds to.
    let (mut top, mut next) = (0, 0);
    let (mut exponent, mut labels, mut entries) = (0, Vec::new(), 0);
    while let Some(line) = lines.next() {
        match line {
            Line::Name => (top, next, exponent, labels) = (rows.len(), rows.len(), 0, Vec::new()),
            Line::Factor(power) => (top, next, exponent) = (rows.len(), rows.len(), power),
            Line::Columns(true) => (top, next) = (rows.len(), rows.len()),
            Line::Columns(false) => next = top,
            Line::Labels(names) => {
                let is_wrapped = match r_index(names[0], "[,", "]") {
                    Some(column) => column > 1,
                    None => rows.get(top).is_some_and(|row| row.entries.len() < rows.len() - top),
                };
                top = if is_wrapped { top } else { rows.len() };
                (next, labels) = (top, names);
            }
            Line::Row(words)
                if rows.is_empty()
                    && counts_columns(text, &words)
                    && matches!(lines.peek(), Some(Line::Row(below)) if below.len() > words.len()) =>
            {
                labels = words.into_iter().map(|word| &text[word]).collect();
            }
            Line::Row(words) => {
                let (start, label) = (words[0].clone(), &text[words[0].clone()]);
                let is_labelled = !labels.is_empty() && words.len() == labels.len() + 1;
                if next == rows.len() {
                    rows.push(Row { start: start.clone(), entries: Vec::new() });
                }
                let column = labels.iter().position(|name| *name == label).filter(|_| is_labelled);
                if column.is_some_and(|column| column + rows[next].entries.len() != next - top) {
                    return Err(misplaced_label(label).at(start));
                }
                for word in words.into_iter().skip(usize::from(is_labelled)) {
                    let entry = entry::read(text, word, &mut entries)?;
                    rows[next].entries.push(entry.in_fixed_point(exponent));
                }
                next += 1;
            }
        }
    }
    Ok(rows)
}

/// Sorting a table moves its rows but not its columns, which makes it another chain.
pub(super) fn misplaced_label(label: &str) -> InputError {
    InputError::new(format!("`{}` has another place among the columns", clip(label)))
        .fix("list the states in the same order down the rows and across the columns")
}
