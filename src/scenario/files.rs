//! The files that a scenario refers to, each read once however many points a sweep has.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::diagnostic::InputError;
use super::document::{Node, Value};
use super::text::{same_name, unreadable};
use crate::progress::Monitor;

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
    /// Follows the first pass over each trace.
    pub monitor: Monitor,
    /// What reading gave, faults included, as pairs of a key and a [`Loaded`] value. Clones share it.
    cache: Arc<Mutex<Vec<Box<dyn Any + Send>>>>,
}

type Loaded<V> = Result<Arc<V>, InputError>;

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

    /// What `read` gives, or gave when it was first called with this key.
    pub(super) fn cached<K: PartialEq + Send + 'static, V: Send + Sync + 'static>(
        &self,
        key: K,
        read: impl FnOnce() -> Result<V, InputError>,
    ) -> Loaded<V> {
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let mut entries = cache.iter().filter_map(|entry| entry.downcast_ref::<(K, Loaded<V>)>());
        if let Some((_, loaded)) = entries.find(|(known, _)| *known == key) {
            return loaded.clone();
        }
        let loaded = read().map(Arc::new);
        if !self.monitor.is_cancelled() {
            cache.push(Box::new((key, loaded.clone())));
        }
        loaded
    }
}

/// Data files are read more than once, so they cannot come from a pipe.
pub(super) fn check_is_file(path: &Path) -> Result<(), InputError> {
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
