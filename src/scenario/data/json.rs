//! JSON Lines as a table: each line is an object, and each of its keys a column.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::scenario::diagnostic::{InputError, Span};

/// Objects are followed to this depth; a nested key's column is called `outer.inner`.
const DEPTH: usize = 4;

/// Calls `visit` with the column and the place of each number, string or other scalar of a line.
pub(super) fn scalars(line: &str, visit: &mut dyn FnMut(&str, Span)) -> Result<(), InputError> {
    visit_object(line, line, "", DEPTH, visit).map_err(|error| {
        let at = error.column().saturating_sub(1);
        InputError::new("this line is not a whole JSON object")
            .at(at..at + 1)
            .fix("write one object on each line, as `jq -c` does")
    })
}

fn visit_object(
    line: &str,
    object: &str,
    prefix: &str,
    depth: usize,
    visit: &mut dyn FnMut(&str, Span),
) -> serde_json::Result<()> {
    for (mut key, value) in serde_json::from_str::<BTreeMap<String, &RawValue>>(object)? {
        key.insert_str(0, prefix);
        // The raw text keeps digits that a double would lose.
        let text = value.get();
        let start = text.as_ptr().addr() - line.as_ptr().addr();
        match text.as_bytes() {
            [b'{', ..] if depth > 1 => visit_object(line, text, &(key + "."), depth - 1, visit)?,
            [b'{' | b'[', ..] => {}
            [b'"', ..] => visit(&key, start + 1..start + text.len() - 1),
            _ => visit(&key, start..start + text.len()),
        }
    }
    Ok(())
}
