//! Matrices as MATLAB, NumPy, pandas and spreadsheets write them.

use std::fs::File;
use std::io::{Cursor, Read};
use std::ops::Range;
use std::path::Path;

use super::{DecimalMark, Hints, Table, npy};
use crate::scenario::InputError;
use crate::scenario::diagnostic::clip;
use crate::scenario::limits::{DATA_BYTES, LINE_BYTES, MATRIX_ENTRIES};
use crate::scenario::printed::Printed;
use crate::scenario::text::{Lines, same_name, unreadable};

/// Reads the rows of a matrix. There is at least one, and all have the same length.
pub(crate) fn read(
    path: &Path,
    decimal: Option<DecimalMark>,
) -> Result<Vec<Vec<Printed>>, InputError> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(DATA_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(&name, &error))?;
    if bytes.len() > DATA_BYTES {
        return Err(InputError::new(format!(
            "{name} is larger than the limit of {} MB",
            DATA_BYTES >> 20
        )));
    }
    parse(name, bytes, decimal)
}

pub(crate) fn parse(
    name: String,
    bytes: Vec<u8>,
    decimal: Option<DecimalMark>,
) -> Result<Vec<Vec<Printed>>, InputError> {
    if bytes.starts_with(npy::MAGIC) {
        return npy::rows(&bytes).ok_or_else(|| {
            InputError::new(format!(
                "{name} is not a whole NumPy array of floats with two or three axes"
            ))
            .fix("save it with `numpy.save(file, matrix.astype(float))`")
        });
    }
    let text = Lines::new(name.clone(), Cursor::new(bytes), DATA_BYTES)?.read_all(DATA_BYTES)?;
    let text = without_brackets(&text).unwrap_or(text);
    let mut table = Table::new(
        Lines::new(name, Cursor::new(text), LINE_BYTES)?,
        &Hints { decimal, names: &[] },
    )?;
    // Only the columns before the first numbers may hold labels; a damaged cell further on is an error.
    let (Some(&first), Some(&last)) = (table.value_columns().first(), table.value_columns().last())
    else {
        return Err(InputError::new(format!("{} has no columns of numbers", table.name())));
    };
    let has_index = first == 0 && last > 0 && table.header().first().is_some_and(String::is_empty);
    let columns = first + usize::from(has_index)..last + 1;
    let label_column = if columns.start > 0 { columns.start - 1 } else { columns.end };
    let mut rows = Vec::new();
    while table.advance()? {
        check_label(&table, label_column, &columns, rows.len())?;
        if (rows.len() + 1) * columns.len() > MATRIX_ENTRIES {
            return Err(table.error(
                0,
                format!("this matrix has more entries than the limit of {MATRIX_ENTRIES}"),
            ));
        }
        rows.push(columns.clone().map(|column| table.number(column)).collect::<Result<_, _>>()?);
    }
    Ok(rows)
}

/// Sorting a sheet moves its rows but not its columns, which makes it another chain.
fn check_label(
    table: &Table,
    label_column: usize,
    columns: &Range<usize>,
    row: usize,
) -> Result<(), InputError> {
    let (label, names) = (table.cell(label_column), table.header().get(columns.clone()));
    let is_label = |name: &String| !label.is_empty() && same_name(name, label);
    match names {
        Some(names) if names.iter().any(is_label) && !is_label(&names[row % names.len()]) => {
            let cause = format!("`{}` has another place among the columns", clip(label));
            Err(table
                .error(label_column, cause)
                .fix("list the states in the same order down the rows and across the columns"))
        }
        _ => Ok(()),
    }
}

/// Rewrites `P = [0.9 0.1; 0.2 0.8];` or `array([[0.9, 0.1], [0.2, 0.8]])` with a row on each line.
fn without_brackets(text: &str) -> Option<String> {
    let code: Vec<&str> =
        text.lines().map(|line| line.split(['#', '%']).next().unwrap_or("")).collect();
    let code = code.join("\n");
    let (before, rest) = code.split_once('[')?;
    let (body, after) = rest.rsplit_once(']')?;
    let starts_with_number = body
        .trim_start_matches(|c: char| c == '[' || c.is_whitespace())
        .starts_with(|c: char| c.is_ascii_digit() || c == '.');
    // What follows the brackets may change the matrix, as a transpose or a factor does.
    if !starts_with_number
        || before.contains(['*', '/'])
        || !after.chars().all(|c| c.is_whitespace() || matches!(c, ';' | ')'))
    {
        return None;
    }
    // NumPy wraps long rows, so in nested brackets only a bracket ends a row.
    let row_ends: &[char] = if body.contains('[') { &[']'] } else { &[';', '\n'] };
    let rows = body
        .split(row_ends)
        .map(|row| row.replace(['[', ',', '\n', '\t'], " "))
        .filter(|row| !row.trim().is_empty());
    Some("\n".repeat(before.matches('\n').count()) + &rows.collect::<Vec<_>>().join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(bytes: impl Into<Vec<u8>>) -> Result<Vec<Vec<f64>>, InputError> {
        let rows = parse("p.csv".into(), bytes.into(), None)?;
        Ok(rows.iter().map(|row| row.iter().map(|entry| entry.value).collect()).collect())
    }

    #[test]
    fn every_writer_gives_the_same_matrix() {
        for text in [
            "0.75,0.25\n1,0\n",
            "   7.5000000e-01   2.5000000e-01\r\n   1.0000000e+00   0.0000000e+00\r\n",
            "# saved by numpy\n7.500000000000000000e-01 2.5e-01\n1.0 0.0",
            "P =\n\n    0.7500    0.2500\n    1.0000         0\n",
            "% chain [2 states]\nP = [0.75 0.25; 1 0];",
            "P = [\n 0.75, 0.25\n 1, 0\n]",
            "[[0.75 0.25]\n [1.   0.  ]]",
            "array([[0.75,\n 0.25], [1., 0.]])",
            "0,75;0,25\n1;0\n;\n",
            "0,75\t0,25\n1\t0\n",
            "0,75 0,25\n1 0\n",
            "\"0,75\",\"0,25\"\n\"1\",\"0\"\n",
            "sep=;\nMy chain;;\n\n;on;off\non;0,75;0,25\noff;1;0\n",
            ",0,1\n0,0.75,0.25\n1,1.0,0.0\n",
            "\"\",\"V1\",\"V2\"\n\"1\",0.75,0.25\n\"2\",1,0\n",
        ] {
            assert_eq!(values(text).unwrap(), [[0.75, 0.25], [1.0, 0.0]], "{text}");
        }
    }

    #[test]
    fn npy_files_are_read_in_either_order() {
        for (order, entries) in
            [("False", [0.75, 0.25, 1.0, 0.0]), ("True", [0.75, 1.0, 0.25, 0.0f64])]
        {
            let header =
                format!("{{'descr': '<f8', 'fortran_order': {order}, 'shape': (2, 2), }}\n");
            let mut bytes =
                [npy::MAGIC, &[1, 0, header.len() as u8, 0], header.as_bytes()].concat();
            bytes.extend(entries.into_iter().flat_map(f64::to_le_bytes));
            assert_eq!(values(bytes.clone()).unwrap(), [[0.75, 0.25], [1.0, 0.0]]);
            assert!(values(&bytes[..bytes.len() - 8]).is_err());
        }
    }

    #[test]
    fn damaged_matrices_are_refused_at_their_line() {
        for (text, line) in [
            ("0.5,0.5\n0.5,#DIV/0!\n0.5,0.5\n", 2),
            ("#N/A,0.5\n0.5,0.5\n", 1),
            ("0.5 0.5\n0.5 0.25 0.25\n0.5 0.5\n", 2),
            ("0.5\n0.5,0.5\n0.5,0.5\n", 1),
            ("0,5;0,5\n0.5;0.5\n", 2),
            ("P = [0.75 0.25; 1 0]';", 1),
            ("state,on,off\noff,1,0\non,0.75,0.25\n", 2),
            ("off,on,state\n0.25,0.75,on\n0,1,off\n", 2),
            (",0,1\n1,1.0,0.0\n0,0.75,0.25\n", 2),
        ] {
            assert_eq!(values(text).unwrap_err().line(), Some(line), "{text}");
        }
    }
}
