//! NumPy's `.npy` format, for arrays of real numbers with two or three axes.

use npyz::{Deserialize, NpyFile};

use crate::scenario::printed::Printed;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The rows of the array, those of a stack of matrices one matrix after another.
pub(super) fn rows(bytes: &[u8]) -> Option<Vec<Vec<Printed>>> {
    // npyz parses the header recursively, so its nesting needs a limit. A plain array has two brackets.
    let length = match *bytes.get(MAGIC.len()..)? {
        [1, _, low, high, ..] | [2 | 3, _, low, high, 0, 0, ..] => u16::from_le_bytes([low, high]),
        _ => return None,
    };
    let header = bytes.get(12..10 + usize::from(length)).filter(|_| length < 4096)?;
    if header.iter().filter(|byte| b"([{".contains(byte)).count() > 2 {
        return None;
    }
    let file = NpyFile::new(bytes).ok()?;
    let ([matrices, height, width], strides) = match (file.shape(), file.strides()) {
        (&[height, width], &[row, column]) => ([1, height, width], [0, row, column]),
        (&[matrices, height, width], &[matrix, row, column]) => {
            ([matrices, height, width], [matrix, row, column])
        }
        _ => return None,
    };
    let size = matrices.checked_mul(height)?.checked_mul(width)?;
    if !(1..bytes.len() as u64).contains(&size) {
        return None;
    }
    let values = values(bytes, Printed::computed)
        .or_else(|| values(bytes, |value: f32| Printed::written(value.into(), &value.to_string())))
        .or_else(|| values(bytes, |value: i64| Printed::computed(value as f64)))
        .or_else(|| values(bytes, |value: i32| Printed::computed(value.into())))?;
    let row = |row: u64| {
        let start = row / height * strides[0] + row % height * strides[1];
        (0..width).map(|column| values[(start + column * strides[2]) as usize]).collect()
    };
    Some((0..matrices * height).map(row).collect())
}

/// The entries in the order of the file, if they have the type `T`.
fn values<T: Deserialize>(bytes: &[u8], convert: fn(T) -> Printed) -> Option<Vec<Printed>> {
    let entries = NpyFile::new(bytes).ok()?.data::<T>().ok()?;
    entries.map(|entry| entry.ok().map(convert)).collect()
}
