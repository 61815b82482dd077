//! Matrices in files: tables, `.npy` arrays, and what programs print.

mod console;
mod entry;
mod literal;
mod npy;

use std::fs::File;
use std::io::{Cursor, Read};
use std::ops::Range;
use std::path::Path;

use super::cell::DecimalMark;
use super::dialect::Hints;
use super::table::Table;
use crate::scenario::diagnostic::InputError;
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
                "{name} is not a whole NumPy array of real numbers with two or three axes"
            ))
            .fix("save it with `numpy.save(file, matrix.astype(float))`")
        });
    }
    let text = Lines::new(name.clone(), Cursor::new(bytes), DATA_BYTES)?.read_all(DATA_BYTES)?;
    if let Some(rows) = console::parse(&text).or_else(|| literal::parse(&text)) {
        return rows.map_err(|error| error.within(&name, &text));
    }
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
            return Err(table.error(0, entry::too_many()));
        }
        rows.push(columns.clone().map(|column| table.number(column)).collect::<Result<_, _>>()?);
    }
    Ok(rows)
}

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
            Err(table.at_cell(label_column, console::misplaced_label(label)))
        }
        _ => Ok(()),
    }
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
            "array([[0.75, 0.25],\n       [1.  , 0.  ]], dtype=float32)",
            "Matrix([[3/4, 1/4], [1, 0]])",
            "P = [0.75 ...\n 0.25; 1 0];",
            "{{0.75, 0.25},\n {1, 0}}",
            "(* my chain *)\nOut[3]= {{7.5*^-1, 0.25`16.}, {1., 0}}",
            "Chain [2 states]\n0.75 0.25\n1 0\n",
            ">> P\n\nP =\n\n   1.0e-02 *\n\n   75.0000   25.0000\n  100.0000         0\n",
            "P =\n\n  Column 1\n\n    0.7500\n    1.0000\n\n  Column 2\n\n    0.2500\n         0\n",
            "P =\n\nCommon scale factor is 0.1\n\n Column 1:\n 7.5\n 10\n Column 2:\n 2.5\n 0\n",
            "> P\n     [,1] [,2]\n[1,] 0.75 0.25\n[2,] 1.00 0.00\n",
            "     [,1]\n[1,] 0.75\n[2,] 1.00\n     [,2]\n[1,] 0.25\n[2,] 0.00\n",
            "      on  off\non  0.75 0.25\noff 1.00 0.00\n",
            "    V1   V2\n1 0.75 0.25\n2 1.00 0.00\n",
            "      0     1\n0  0.75  0.25\n1  1.00  0.00\n",
            "2×2 Matrix{Float64}:\n 0.75  0.25\n 1.0   0.0\n",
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
    fn matrices_in_one_printout_come_one_below_another_each_with_its_own_factor() {
        for text in [
            "D(:,:,1) =\n\n 1.0e-03 *\n\n 1 2\n 3 4\n\nD(:,:,2) =\n\n 0.5 0\n 0 0.5\n",
            "D0 = [1e-3 2e-3; 3e-3 4e-3];\nD1 = [0.5 0; 0 0.5];\n",
            "{{{0.001, 0.002}, {0.003, 0.004}}, {{1/2, 0}, {0, 1/2}}}",
            "[[1]]\n [,1] [,2]\n[1,] 0.001 0.002\n[2,] 0.003 0.004\n\n[[2]]\n [,1] [,2]\n[1,] 0.5 0\n[2,] 0 0.5\n",
            ", , 1\n\n [,1] [,2]\n[1,] 0.001 0.002\n[2,] 0.003 0.004\n\n, , 2\n\n [,1] [,2]\n[1,] 0.5 0\n[2,] 0 0.5\n",
        ] {
            let expected = [[0.001, 0.002], [0.003, 0.004], [0.5, 0.0], [0.0, 0.5]];
            assert_eq!(values(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn a_printout_that_cannot_be_read_gets_its_true_cause() {
        for (text, line, cause) in [
            ("[[0.1 0.2 ... 0.3]\n [0.1 0.2 ... 0.3]]", 1, "left entries out"),
            ("[[0.5 0.5]\n ...\n [0.5 0.5]]", 2, "left entries out"),
            ("P = 1e-3 * [1 2; 3 4]", 1, "operation"),
            ("np.array([[1, 0],\n [0, 1]]).T", 2, "operation"),
            ("{{0.5, 0.5},\n {p, 1 - p}}", 2, "`p` is not"),
            ("{{0.5, 0.5},\n {1}}", 2, "1 entries where the first has 2"),
            ("\n{{0.5, 0.5},\n {1, 0}", 2, "never closed"),
            ("     [,1] [,2]\n[1,] 0.5 0.5\n[2,] NA 1\n", 3, "`NA` is not"),
            ("      on  off\noff 1.00 0.00\non  0.75 0.25\n", 2, "another place"),
        ] {
            let error = values(text).unwrap_err();
            assert!(error.line() == Some(line) && error.cause().contains(cause), "{text}: {error}");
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
