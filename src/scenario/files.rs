//! The files that a scenario refers to, each read once however many points a sweep has.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::InputError;
use super::claim::{ClaimTable, ClaimTableFormat};
use super::data::DecimalMark;
use super::document::{Node, Value};
use super::key::{Key, Shape, optional};
use super::printed::Printed;
use super::text::{same_name, unreadable};
use super::trace::{Survey, TraceFile};

pub(super) const DECIMAL: Key = optional(
    "decimal",
    Shape::Word(|| vec![".", ","]),
    "the file's decimal mark, where its numbers do not show it",
);

/// A matrix, trace or claim table that a scenario refers to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct DataFile {
    /// As the scenario has it.
    pub written: String,
    /// Where it is read from.
    pub path: PathBuf,
    /// A plain file name, unique in the scenario, under which [`Scenario::with_data_in`](super::Scenario::with_data_in)
    /// looks for a copy.
    pub copy_name: String,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Files {
    pub listed: Vec<DataFile>,
    pub matrices: Cache<(PathBuf, Option<DecimalMark>), Vec<Vec<Printed>>>,
    pub claim_tables: Cache<ClaimTableFormat, ClaimTable>,
    pub traces: Cache<TraceFile, Survey>,
}

impl Files {
    /// Lists the files that the document names, relative to `folder`.
    pub(super) fn new(root: &Node, folder: &Path) -> Self {
        let mut names = Vec::new();
        for section in ["buffer", "source", "claim"].into_iter().filter_map(|key| root.get(key)) {
            collect(section, "", &mut names);
        }
        names.sort_unstable();
        names.dedup();
        let file = |(index, written): (usize, &str)| {
            // A scenario from Windows may separate its folders with backslashes.
            let portable = written.replace('\\', "/");
            let plain = |c: &char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
            let name: String =
                portable.rsplit('/').next().unwrap_or("").chars().filter(plain).take(100).collect();
            DataFile {
                written: written.to_owned(),
                path: folder.join(&portable),
                copy_name: format!("{}-{name}", index + 1),
            }
        };
        Self { listed: names.into_iter().enumerate().map(file).collect(), ..Self::default() }
    }

    /// The path of the file that `node` names.
    pub(super) fn path(&self, node: &Node) -> Result<PathBuf, InputError> {
        let index = self
            .listed
            .binary_search_by(|file| file.written.as_str().cmp(node.text().unwrap_or("")));
        let path = &self.listed[index.map_err(|_| node.expected("the name of a file"))?].path;
        check_is_file(path).map_err(|error| error.at(node.span.clone()))?;
        Ok(path.clone())
    }
}

/// Data files are read more than once, so a pipe will not do.
fn check_is_file(path: &Path) -> Result<(), InputError> {
    match path.metadata() {
        Ok(metadata) if metadata.is_file() => Ok(()),
        Ok(_) => Err(InputError::new(format!("{} is not an ordinary file", path.display()))
            .fix("data are read more than once, so they cannot come from a pipe or a folder")),
        Err(error) => Err(unreadable(&path.display().to_string(), &error)),
    }
}

fn collect<'a>(node: &'a Node, key: &str, names: &mut Vec<&'a str>) {
    let is = |name| same_name(key, name);
    match &node.value {
        Value::Text(name) if is("file") || is("transitions") || is("matrix") || is("matrices") => {
            names.push(name)
        }
        Value::List(items) => items
            .iter()
            .for_each(|item| collect(item, if is("matrices") { "matrix" } else { "" }, names)),
        Value::Table(entries) => {
            entries.iter().for_each(|entry| collect(&entry.node, &entry.key, names))
        }
        _ => {}
    }
}

pub(super) fn decimal_mark(table: &Node) -> Result<Option<DecimalMark>, InputError> {
    let marks = &[(".", DecimalMark::Point), (",", DecimalMark::Comma)];
    table
        .get(DECIMAL.name)
        .map(|node| Ok(node.choose("decimal mark", marks, |mark| mark.0)?.1))
        .transpose()
}

type Loaded<V> = Result<Arc<V>, InputError>;
type Entries<K, V> = Vec<(K, Loaded<V>)>;

/// What reading gave, faults included. Clones share it.
#[derive(Clone, Debug)]
pub(super) struct Cache<K, V>(Arc<Mutex<Entries<K, V>>>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: PartialEq, V> Cache<K, V> {
    pub(super) fn get(&self, key: K, read: impl FnOnce() -> Result<V, InputError>) -> Loaded<V> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, loaded)) = entries.iter().find(|(known, _)| *known == key) {
            return loaded.clone();
        }
        let loaded = read().map(Arc::new);
        entries.push((key, loaded.clone()));
        loaded
    }
}
