//! NumPy's `.npy` format, for arrays of floating-point numbers with two or three axes.

use crate::scenario::printed::Printed;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The rows of the array, those of a stack of matrices one matrix after another.
pub(super) fn rows(bytes: &[u8]) -> Option<Vec<Vec<Printed>>> {
    let (length, rest) = match bytes.strip_prefix(MAGIC)? {
        [1, _, a, b, rest @ ..] => (u32::from_le_bytes([*a, *b, 0, 0]), rest),
        [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]), rest),
        _ => return None,
    };
    let (header, data) = rest.split_at_checked(length as usize)?;
    let header = str::from_utf8(header).ok()?.replace(' ', "");
    let shape = header.split_once("'shape':(")?.1.split_once(')')?.0;
    let shape: Vec<usize> =
        shape.split_terminator(',').map(|axis| axis.parse().ok()).collect::<Option<_>>()?;
    let (matrices, height, width) = match shape[..] {
        [height, width] => (1, height, width),
        [matrices, height, width] => (matrices, height, width),
        _ => return None,
    };
    let values: Vec<Printed> = if header.contains("'descr':'<f8'") {
        data.as_chunks()
            .0
            .iter()
            .map(|bytes| Printed::computed(f64::from_le_bytes(*bytes)))
            .collect()
    } else if header.contains("'descr':'<f4'") {
        let single = |bytes: &[u8; 4]| f32::from_le_bytes(*bytes);
        data.as_chunks()
            .0
            .iter()
            .map(single)
            .map(|value| Printed::written(value.into(), &value.to_string()))
            .collect()
    } else {
        return None;
    };
    if values.is_empty() || matrices.checked_mul(height)?.checked_mul(width)? != values.len() {
        return None;
    }
    let by_columns = header.contains("'fortran_order':True");
    let index = |row: usize, column: usize| match by_columns {
        true => row / height + matrices * (row % height + height * column),
        false => row * width + column,
    };
    Some(
        (0..matrices * height)
            .map(|row| (0..width).map(|column| values[index(row, column)]).collect())
            .collect(),
    )
}
