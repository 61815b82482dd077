//! Imports point down, as `docs/architecture.md` says.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::path;

/// From the bottom. Modules of one layer do not know each other.
const LAYERS: &[&[&str]] = &[
    &["storage", "progress"],
    &["math"],
    &["model"],
    &["results"],
    &["stats", "scenario"],
    &["simulate", "analytic"],
    &["compare"],
    &["study"],
    &["fit"],
    &["campaign"],
    &["report"],
    &["cli"],
];

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|modules| modules.contains(&module))
}

/// The source files at or below `place`, without those of tests.
fn sources(place: &Path) -> Vec<PathBuf> {
    match fs::read_dir(place) {
        _ if place.file_stem().is_some_and(|name| name == "tests") => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => {
            vec![place.with_extension("rs")].into_iter().filter(|file| file.exists()).collect()
        }
    }
}

#[test]
fn no_module_imports_from_its_own_layer_or_above() {
    let (mut imports, mut faults) = (0, Vec::new());
    for module in LAYERS.concat() {
        for file in sources(&path("src").join(module)) {
            let text = fs::read_to_string(&file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
            for named in lines.flat_map(|line| line.split("crate::").skip(1)) {
                let named = named.split(|c: char| !c.is_alphanumeric()).next().unwrap();
                let Some(other) = layer(named).filter(|_| named != module) else { continue };
                imports += 1;
                if Some(other) >= layer(module) {
                    faults.push(format!("{} imports {named}", file.display()));
                }
            }
        }
    }
    assert!(imports > 300 && faults.is_empty(), "of {imports} imports: {faults:#?}");
}
