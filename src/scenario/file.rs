//! A scenario as it was given, before any value is worked out.

use std::collections::BTreeSet;

use super::diagnostic::InputError;
use super::document::Node;
use super::files::Files;
use super::memory;
use super::params::Params;

#[derive(Clone, Debug)]
pub(super) struct ScenarioFile {
    /// For messages; empty where the user never saw the text.
    pub name: String,
    pub text: String,
    pub root: Node,
    pub files: Files,
    pub params: Params,
    /// The parameters that `[sweep]` and `[run]` refer to.
    pub used_by_settings: BTreeSet<String>,
}

impl ScenarioFile {
    /// Gives an error its place: a line of the text, or the path of a key that was built in memory.
    pub fn locate(&self, error: InputError) -> InputError {
        match error.span() {
            Some(span) if span.start >= memory::FIRST_PLACE => {
                error.at_key(self.key_at(span.start))
            }
            _ if self.name.is_empty() => error,
            _ => error.within(&self.name, &self.text),
        }
    }

    /// What goes before a warning about `node`.
    pub fn place(&self, node: &Node) -> String {
        let place = if node.span.start >= memory::FIRST_PLACE {
            self.key_at(node.span.start)
        } else {
            let line =
                1 + self.text.bytes().take(node.span.start).filter(|byte| *byte == b'\n').count();
            (!self.name.is_empty()).then(|| format!("{}, line {line}", self.name))
        };
        place.map_or(String::new(), |place| place + ": ")
    }

    fn key_at(&self, place: usize) -> Option<String> {
        Some(memory::path(&self.root, place)?.strip_prefix('.')?.to_owned())
    }

    /// Where the file defines or sweeps a parameter.
    pub fn declaration(&self, name: &str) -> Option<&Node> {
        let tables =
            ["sweep", "params"].into_iter().filter_map(|key| self.root.get(key)?.entries().ok());
        tables
            .flatten()
            .find(|entry| {
                entry.key.eq_ignore_ascii_case(name) && self.params.find(&entry.key) == Some(name)
            })
            .map(|entry| &entry.node)
    }

    /// Whether a class has this name, even one that some values of the parameters leave out of the model.
    pub fn names_class(&self, name: &str) -> bool {
        let is_named =
            |node: &Node| node.get("name").map(|own| own.text().is_ok_and(|own| own == name));
        self.root["source"].one_or_more().iter().enumerate().any(|(index, source)| {
            match source.get("class") {
                Some(classes) => {
                    classes.one_or_more().iter().any(|class| is_named(class) == Some(true))
                }
                None => is_named(source).unwrap_or_else(|| name == format!("source{}", index + 1)),
            }
        })
    }
}
