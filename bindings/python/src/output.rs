//! An answer of the library, which Python reads as JSON, text and HTML.

use std::path::PathBuf;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use slotq::campaign::{self, Status};
use slotq::compare::Diff;
use slotq::fit::Fit;
use slotq::report;
use slotq::results::{Description, Dimensioning, Results, Warning};

use crate::error::{invalid, raised};

pub enum Answer {
    Results(Results),
    Description(Description),
    Dimensioning(Dimensioning),
    Fit(Box<Fit>),
    Diff(Diff),
    /// With the estimates so far.
    Status(Results, Status),
    /// A shard was finished.
    Shard,
}

#[pyclass(frozen, module = "slotq._native")]
pub struct Output(pub Answer);

impl Output {
    pub fn results(&self) -> PyResult<&Results> {
        match &self.0 {
            Answer::Results(results) => Ok(results),
            _ => Err(PyTypeError::new_err("this is not a result")),
        }
    }
}

#[pymethods]
impl Output {
    /// What the command prints with `--json`.
    fn json(&self, py: Python<'_>) -> PyResult<String> {
        let json = py.detach(|| match &self.0 {
            Answer::Results(results) => serde_json::to_string(results),
            Answer::Description(description) => serde_json::to_string(description),
            Answer::Dimensioning(found) => serde_json::to_string(found),
            Answer::Fit(fit) => serde_json::to_string(fit),
            Answer::Diff(diff) => serde_json::to_string(diff),
            Answer::Status(results, status) => {
                serde_json::to_string(&report::status::json(status, results))
            }
            Answer::Shard => Ok("{}".into()),
        });
        json.map_err(|cause| invalid(cause.to_string()))
    }

    /// What the command prints without `--json`.
    fn text(&self, py: Python<'_>) -> String {
        py.detach(|| match &self.0 {
            Answer::Results(results) => report::terminal(results, false),
            Answer::Description(description) => report::description::terminal(description, false),
            Answer::Dimensioning(found) => report::dimension::terminal(found, false),
            Answer::Fit(fit) => fit.to_string(),
            Answer::Diff(diff) => report::terminal_diff(diff, false),
            Answer::Status(results, status) => report::status::terminal(status, results, false),
            Answer::Shard => String::new(),
        })
    }

    /// The tables and figures of a result, or the figure of an admission region.
    fn html(&self, py: Python<'_>) -> String {
        py.detach(|| match &self.0 {
            Answer::Results(results) => report::fragment(results),
            Answer::Dimensioning(found) => report::dimension::figure(found).unwrap_or_default(),
            _ => String::new(),
        })
    }

    fn incomplete(&self) -> bool {
        matches!(&self.0, Answer::Results(results) if results.incomplete.is_some())
    }

    fn warnings(&self) -> Vec<String> {
        let texts = |warnings: &[Warning]| warnings.iter().map(Warning::to_string).collect();
        match &self.0 {
            Answer::Results(results) => report::warnings(results),
            Answer::Description(description) => texts(&description.warnings),
            Answer::Dimensioning(found) => texts(&found.warnings),
            Answer::Fit(fit) => texts(&fit.warnings),
            Answer::Diff(_) | Answer::Status(..) | Answer::Shard => Vec::new(),
        }
    }

    /// Writes what the command's `--out` does.
    #[pyo3(signature = (folder, overwrite = false))]
    fn save(&self, py: Python<'_>, folder: PathBuf, overwrite: bool) -> PyResult<()> {
        let written = py.detach(|| match &self.0 {
            Answer::Results(results) if overwrite => Some(report::write(results, &folder)),
            Answer::Results(results) => Some(
                campaign::check_same_scenario(results, &folder)
                    .and_then(|()| report::write(results, &folder)),
            ),
            Answer::Dimensioning(found) => Some(report::dimension::write(found, &folder)),
            Answer::Fit(fit) => Some(report::write_fit(fit, &folder)),
            _ => None,
        });
        written.ok_or_else(|| PyTypeError::new_err("this answer has no files"))?.map_err(raised)
    }
}
