//! Scenario files: what they mean, and what is said when they are wrong.

mod errors;
mod files;
mod meaning;
mod memory;
mod rules;
mod schema;

use std::path::{Path, PathBuf};

use miette::Diagnostic;
use slotq::Error;
use slotq::scenario::{Case, Scenario};
use tempfile::TempDir;

const POISSON: &str = "[[source]]\ntype = 'iid'\nbatch = { dist = 'poisson', mean = 0.5 }\n";

fn case(text: &str) -> Case {
    Scenario::parse(text)
        .and_then(|scenario| scenario.case())
        .unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn refusal(text: &str) -> Error {
    match Scenario::parse(text).and_then(|scenario| scenario.cases().next().unwrap().case) {
        Ok(_) => panic!("accepted:\n{text}"),
        Err(error) => error,
    }
}

/// The message with its fix, and the text that it underlines.
pub fn told(error: &Error) -> (String, String) {
    let underlined = error.labels().and_then(|mut labels| labels.next()).map(|label| {
        let line = error.source_code().unwrap().read_span(label.inner(), 0, 0).unwrap();
        String::from_utf8_lossy(&line.data()[label.offset()..][..label.len()]).into_owned()
    });
    let fix = error.help().map(|fix| fix.to_string());
    (format!("{error}; {}", fix.unwrap_or_default()), underlined.unwrap_or_default())
}

/// Writes files into a new folder, and loads the first as a scenario.
pub fn saved(files: &[(&str, &[u8])]) -> (TempDir, Scenario) {
    let folder = TempDir::new().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }
    let scenario = Scenario::load(folder.path().join(files[0].0)).unwrap();
    (folder, scenario)
}

/// Every scenario that the project ships or tests against.
fn shipped() -> Vec<PathBuf> {
    let folders = ["scenarios", "tests/reference", "tests/reference/large", "benches/workloads"];
    let entries = folders
        .iter()
        .flat_map(|folder| Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).read_dir().unwrap());
    entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "toml"))
        .collect()
}
