//! Runs the examples in the README and the manual, each page in an empty folder, from top to bottom.
//!
//! A `toml` or `csv` block whose first line is `# NAME` is saved under that name, any other scenario must
//! load, and an `sh` block must succeed. `shell` blocks are slow or need other tools, and are not run.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use slotq::scenario::Scenario;

use crate::support::{BINARY, Printed, files, path};

fn pages() -> Vec<PathBuf> {
    [vec![path("README.md")], files("docs", "md")].concat()
}

/// The language and the text of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("\n```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'))
}

/// Returns the number of examples.
fn follow(page: &Path) -> usize {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("tests")).unwrap();
    for shared in ["scenarios", "tests/reference"] {
        symlink(path(shared), folder.path().join(shared)).unwrap();
    }
    let search = format!(
        "{}:{}",
        Path::new(BINARY).parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let mut examples = 0;
    for (language, text) in blocks(&fs::read_to_string(page).unwrap()) {
        let first = text.lines().next().and_then(|line| line.strip_prefix("# "));
        match (language, first.filter(|name| !name.contains(' ') && name.ends_with(language))) {
            ("toml" | "csv", Some(name)) => {
                fs::write(folder.path().join(name), format!("{text}\n")).unwrap()
            }
            ("toml", None) if text.contains("[[source]]") => {
                let file = folder.path().join("unnamed.toml");
                fs::write(&file, text).unwrap();
                let case = Scenario::load(&file)
                    .and_then(|scenario| scenario.cases().next().unwrap().case);
                assert!(case.is_ok(), "{page:?}:\n{text}\n{case:?}");
            }
            ("sh", _) => {
                let mut bash = Command::new("bash");
                bash.args(["-e", "-o", "pipefail", "-c", text])
                    .current_dir(&folder)
                    .env("PATH", &search);
                let printed = Printed::from(bash.output().unwrap());
                assert_eq!(
                    printed.code,
                    Some(0),
                    "{page:?}:\n{text}\n{}\n{:.2000}",
                    printed.err,
                    printed.out
                );
            }
            _ => continue,
        }
        examples += 1;
    }
    examples
}

#[test]
fn the_examples_work() {
    assert!(pages().iter().map(|page| follow(page)).sum::<usize>() > 20);
}

#[test]
fn the_links_lead_somewhere() {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
    };
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let prose: String = text.split("\n```").step_by(2).collect();
        let links = prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{page:?} links to {link}");
            if !section.is_empty() {
                let text = fs::read_to_string(target).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                assert!(
                    headings.any(|heading| anchor(heading) == section),
                    "{page:?} links to {link}"
                );
            }
        }
    }
}
