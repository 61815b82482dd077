//! File systems without locks, and the order in which files reach the disk.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Desk, assert_same};
use crate::support::{Printed, command, path};

impl Desk {
    fn with_file_system_shim() -> Self {
        let desk = Self::new();
        let mut compiler = Command::new("cc");
        compiler.args(["-shared", "-fPIC", "-o"]).arg(desk.path("shim.so"));
        compiler.arg(path("tests/suite/campaign/file_system.c"));
        Printed::from(compiler.output().unwrap()).exits(0);
        desk
    }

    fn shimmed(&self, arguments: &str) -> Command {
        let mut command = command(self.0.path(), arguments);
        command
            .env("LD_PRELOAD", self.path("shim.so"))
            .stdout(Stdio::null())
            .stderr(Stdio::piped());
        command
    }
}

#[test]
fn without_locks_shards_that_start_together_all_succeed_with_a_warning() {
    let (desk, run) =
        (Desk::with_file_system_shim(), "simulate s.toml --slots 8e4 --replications 8");
    let whole = desk.results(run);
    for out in ["a", "b", "c"] {
        let start = |index| {
            desk.shimmed(&format!("{run} --threads 1 --out {out} --shard {index}/8"))
                .spawn()
                .unwrap()
        };
        let shards: Vec<_> = (0..8).map(start).collect();
        let ended: Vec<_> =
            shards.into_iter().map(|shard| shard.wait_with_output().unwrap()).collect();
        for output in ended {
            Printed::from(output).exits(0).says("cannot be locked");
        }
        assert_same(&desk.results(&format!("merge {out}")), &whole);
    }
}

fn descendants(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| [descendants(&path), vec![path]].concat()).collect()
}

#[test]
fn every_file_is_synced_before_it_is_renamed_and_its_folder_after() {
    let desk = Desk::with_file_system_shim();
    let output = desk.shimmed("compare s.toml --slots 1e4 --out new/out").output();
    let said = Printed::from(output.unwrap()).exits(0).err;
    let synced: Vec<&str> = said.lines().filter_map(|line| line.strip_prefix("synced ")).collect();
    let root = desk.0.path().canonicalize().unwrap();
    assert!(synced.contains(&root.to_str().unwrap()), "{said}");

    let mut files = Vec::new();
    for entry in descendants(&root.join("new")) {
        let folder = entry.parent().unwrap().to_str().unwrap();
        if entry.is_dir() {
            assert!(synced.contains(&folder), "{entry:?}: {said}");
        } else if !folder.ends_with("locks") {
            let is_temporary =
                |name: &str| name.starts_with(entry.to_str().unwrap()) && name.ends_with(".tmp");
            let is_durable =
                synced.windows(2).any(|pair| is_temporary(pair[0]) && pair[1] == folder);
            assert!(is_durable, "{entry:?}: {said}");
            files.push(entry.file_name().unwrap().to_owned());
        }
    }
    for name in ["result.json", "report.html", "manifest.json", "shard-0-point-0.ckpt"] {
        assert!(files.contains(&name.into()), "{files:?}");
    }
}

#[test]
fn a_shard_removes_the_temporary_files_that_its_own_kill_left() {
    let (desk, run) = (Desk::new(), "simulate s.toml --slots 1e4 --out out --shard 1/12");
    desk.run(run).exits(0);
    let left = [1, 11].map(|shard| desk.checkpoint(shard).with_added_extension("Ab12Cd.tmp"));
    left.iter().for_each(|file| fs::write(file, "half").unwrap());
    desk.run(run).exits(0);
    assert_eq!(left.map(|file| file.exists()), [false, true]);
}
