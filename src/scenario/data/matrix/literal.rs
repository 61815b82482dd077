//! Matrices in brackets, as MATLAB, Python, Julia and Mathematica write them:
//! `P = [0.9 0.1; 0.2 0.8];`, `array([[0.9, 0.1], [0.2, 0.8]])` or `{{9/10, 1/10}, {0.2, 0.8}}`.

use super::entry::{self, Row};
use crate::scenario::diagnostic::{InputError, Span};
use crate::scenario::printed::Printed;

/// The rows of all the literals in `text`. `None` if it has none, or is a table with brackets in its title.
pub(super) fn parse(text: &str) -> Option<Result<Vec<Vec<Printed>>, InputError>> {
    let code = without_comments(text);
    let literals = find_literals(&code);
    // The code between the literals, each part with its start.
    let ends = std::iter::once(0).chain(literals.iter().map(|literal| literal.end));
    let starts = literals.iter().map(|literal| literal.start).chain([code.len()]);
    let between: Vec<_> = ends.zip(starts).map(|(from, to)| (from, &code[from..to])).collect();
    let is_row = |line: &str| {
        let is_separator = |c: char| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"');
        !line.contains(['*', '=']) && line.split(is_separator).any(|w| entry::number(w).is_some())
    };
    if literals.is_empty() || between.iter().any(|(_, part)| part.lines().skip(1).any(is_row)) {
        return None;
    }
    for (from, part) in between {
        let lower = part.to_ascii_lowercase();
        let operations = ["*", "/", "'", "^", "+", "-", ".t", "transpose"];
        if let Some(at) = operations.iter().find_map(|operation| lower.find(operation)) {
            let error = InputError::new("this is an operation on the matrix, and is not evaluated");
            return Some(Err(error.at(from + at..from + at + 1).fix("save the result instead")));
        }
    }
    Some(rows(&code, &literals).and_then(entry::rectangle))
}

/// Replaces comments and MATLAB's line continuations by blanks, so that the places stay the same.
fn without_comments(text: &str) -> String {
    let (mut code, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(next) = rest.chars().next() {
        let skipped = match next {
            '#' | '%' => rest.find('\n').unwrap_or(rest.len()),
            '(' if rest.starts_with("(*") => rest.find("*)").map_or(rest.len(), |end| end + 2),
            // NumPy marks omitted rows with the same dots, on a line of their own.
            '.' if rest.starts_with("...\n") && !code.trim_end_matches(' ').ends_with('\n') => 4,
            _ => 0,
        };
        if skipped == 0 {
            code.push(next);
        }
        code.extend(std::iter::repeat_n(' ', skipped));
        rest = &rest[skipped.max(next.len_utf8())..];
    }
    code
}

/// The outermost brackets that open with a number. One that never closes runs to the end.
fn find_literals(code: &str) -> Vec<Span> {
    let (mut literals, mut depth, mut start) = (Vec::new(), 0usize, 0);
    for (at, byte) in code.bytes().enumerate() {
        match byte {
            b'[' | b'{' => (start, depth) = (if depth == 0 { at } else { start }, depth + 1),
            b']' | b'}' if depth > 0 => {
                depth -= 1;
                literals.extend((depth == 0).then_some(start..at + 1));
            }
            _ => {}
        }
    }
    literals.extend((depth > 0).then_some(start..code.len()));
    literals.retain(|span| {
        // `Out[3]` is an index.
        !code[..span.start].ends_with(char::is_alphanumeric)
            && code[span.clone()]
                .trim_start_matches(|c: char| matches!(c, '[' | '{') || c.is_whitespace())
                .starts_with(|c: char| c.is_ascii_digit() || matches!(c, '.' | '-' | '+' | '−'))
    });
    literals
}

fn rows(code: &str, literals: &[Span]) -> Result<Vec<Row>, InputError> {
    let (mut rows, mut entries) = (Vec::<Row>::new(), 0);
    for literal in literals {
        let (mut depth, mut word, mut is_new_row) = (0, literal.start, true);
        for (offset, mark) in code[literal.clone()].char_indices() {
            if !mark.is_whitespace() && !"[]{},;".contains(mark) {
                continue;
            }
            let at = literal.start + offset;
            if word < at {
                let entry = entry::read(code, word..at, &mut entries)?;
                match rows.last_mut().filter(|_| !is_new_row) {
                    Some(row) => row.entries.push(entry),
                    None => rows.push(Row { start: word..at, entries: vec![entry] }),
                }
                is_new_row = false;
            }
            word = at + mark.len_utf8();
            depth += i64::from(matches!(mark, '[' | '{')) - i64::from(matches!(mark, ']' | '}'));
            // Long rows wrap, so in nested brackets a line end does not end a row.
            is_new_row |= matches!(mark, ']' | '}' | ';') || (mark == '\n' && depth == 1);
        }
        if depth > 0 {
            let error = InputError::new("this bracket is never closed");
            return Err(error.at(literal.start..literal.start + 1).fix("copy the whole matrix"));
        }
    }
    Ok(rows)
}
