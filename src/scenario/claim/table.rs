//! A claim given as a table: a column of x, one of values, and one for any swept parameter.

use std::collections::HashSet;
use std::path::PathBuf;

use crate::results::Statistic;
use crate::scenario::InputError;
use crate::scenario::data::{Column, DecimalMark, Hints, Table};
use crate::scenario::limits::{CLAIM_ROWS, LINE_BYTES, WHOLE};
use crate::scenario::params::Values;
use crate::scenario::text::Lines;

const X_NAMES: &[&str] = &["x", "at", "threshold"];
const VALUE_NAMES: &[&str] = &["value", "claim", "probability", "y"];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClaimTableFormat {
    pub path: PathBuf,
    pub statistic: Statistic,
    /// The column of values, where the user named it.
    pub column: Option<Column>,
    pub decimal: Option<DecimalMark>,
    /// The swept parameters.
    pub params: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct ClaimTable {
    /// The swept parameters that have a column.
    params: Vec<String>,
    /// Ascending in x.
    rows: Vec<ClaimRow>,
}

#[derive(Clone, Debug)]
struct ClaimRow {
    point: Vec<f64>,
    x: Option<f64>,
    value: f64,
}

impl ClaimTable {
    pub(super) fn read(format: &ClaimTableFormat) -> Result<Self, InputError> {
        let mut names: Vec<&str> = [X_NAMES, VALUE_NAMES].concat();
        names.extend(
            format
                .column
                .iter()
                .filter_map(Column::name)
                .chain(format.params.iter().map(String::as_str)),
        );
        let mut table = Table::new(
            Lines::open(&format.path, LINE_BYTES)?,
            &Hints { decimal: format.decimal, names: &names },
        )?;
        let (params, param_columns): (Vec<String>, Vec<usize>) = format
            .params
            .iter()
            .filter_map(|name| Some((name.clone(), table.column_called(&[name])?)))
            .unzip();
        let (x_column, value_column) = find_columns(&table, format, &param_columns)?;
        let (mut rows, mut seen) = (Vec::new(), HashSet::new());
        while table.advance()? {
            let point = param_columns
                .iter()
                .map(|&column| Ok(table.number(column)?.value))
                .collect::<Result<Vec<_>, InputError>>()?;
            let x =
                x_column.map(|column| read_x(&mut table, column, format.statistic)).transpose()?;
            let value = table.number(value_column)?.value;
            if value < 0.0 {
                return Err(table
                    .error(
                        value_column,
                        format!("a {} cannot be negative", format.statistic.name()),
                    )
                    .fix("give the values themselves, not their logarithms"));
            }
            if !seen.insert(point.iter().chain(&x).map(|key| key.to_bits()).collect::<Vec<_>>()) {
                let at = x.map_or(String::new(), |x| format!(" at x = {x}"));
                let error = table.error(
                    x_column.unwrap_or(value_column),
                    format!("an earlier row gives the value{at} already"),
                );
                return Err(error.fix(
                    "keep one of them; in a sweep, add a column named after each swept parameter",
                ));
            }
            if rows.len() == CLAIM_ROWS {
                return Err(table
                    .error(0, format!("this table has more rows than the limit of {CLAIM_ROWS}")));
            }
            rows.push(ClaimRow { point, x, value });
        }
        rows.sort_by(|a, b| a.x.unwrap_or(0.0).total_cmp(&b.x.unwrap_or(0.0)));
        Ok(Self { params, rows })
    }

    /// The x and value of the rows that are about these parameter values.
    pub(super) fn at<'a>(
        &'a self,
        params: &'a Values,
    ) -> impl Iterator<Item = (Option<f64>, f64)> + 'a {
        let agrees =
            |(name, value): (&String, &f64)| (params[name] - value).abs() <= 1e-9 * value.abs();
        self.rows
            .iter()
            .filter(move |row| self.params.iter().zip(&row.point).all(agrees))
            .map(|row| (row.x, row.value))
    }
}

/// The columns of x and of the values: by their names, or else the only ones left, in that order.
fn find_columns(
    table: &Table,
    format: &ClaimTableFormat,
    taken: &[usize],
) -> Result<(Option<usize>, usize), InputError> {
    let needs_x = super::has_argument(format.statistic);
    let free = |column: &usize| !taken.contains(column);
    let x = table.column_called(X_NAMES).filter(|column| needs_x && free(column));
    let value = match &format.column {
        Some(column) => Some(table.find(column)?),
        None => {
            table.column_called(&[VALUE_NAMES, &[format.statistic.name()]].concat()).filter(free)
        }
    };
    let rest: Vec<usize> = table
        .value_columns()
        .iter()
        .copied()
        .filter(|column| free(column) && ![x, value].contains(&Some(*column)))
        .collect();
    match (needs_x, x, value, &rest[..]) {
        (false, _, Some(value), _) | (false, _, None, &[value]) => Ok((None, value)),
        (true, Some(x), Some(value), _)
        | (true, Some(x), None, &[value])
        | (true, None, None, &[x, value]) => Ok((Some(x), value)),
        (true, None, Some(value), &[x, ref others @ ..])
            if others.is_empty() || x == 0 && format.column.is_some() =>
        {
            Ok((Some(x), value))
        }
        _ => {
            let (wanted, header) =
                if needs_x { ("x and the values", "x,value") } else { ("the value", "value") };
            let cause = format!(
                "cannot tell which of the {} columns of numbers in {} hold {wanted}",
                table.value_columns().len(),
                table.name()
            );
            Err(InputError::new(cause).fix(format!(
                "name them in a header such as `{header}`, or give the claim a `column`"
            )))
        }
    }
}

fn read_x(table: &mut Table, column: usize, statistic: Statistic) -> Result<f64, InputError> {
    let (x, wanted) = if statistic == Statistic::Ccdf {
        (
            Some(table.count(column)?).filter(|x| x.fract() == 0.0 && (0.0..=WHOLE).contains(x)),
            "a threshold: a whole number from 0",
        )
    } else {
        (
            Some(table.number(column)?.value).filter(|x| (1e-300..1.0).contains(x)),
            "a tail probability between 0 and 1",
        )
    };
    x.map(f64::abs).ok_or_else(|| {
        table
            .error(column, format!("x must be {wanted}"))
            .fix("if the columns are in another order, name them in a header: `value,x`")
    })
}
