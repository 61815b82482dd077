//! `slotq slurm`. The ignored tests submit jobs: `tests/local-slurm cargo test slurm -- --ignored`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use slotq::results::Results;

use super::{Desk, assert_same, modified, wait_until};
use crate::support::{Printed, command};

const AWKWARD: &str = "it's a \"run\" $(false) %j\\";

impl Desk {
    /// With the folder `AWKWARD`.
    fn slurm(&self, flags: &str, sbatch: &str) -> Printed {
        let mut slurm = command(self.0.path(), &format!("slurm s.toml {flags}"));
        slurm
            .args(["--out", AWKWARD, "--"])
            .args(sbatch.split_whitespace())
            .output()
            .unwrap()
            .into()
    }

    fn inner(&self, name: &str) -> PathBuf {
        self.path(AWKWARD).join("run").join(name)
    }

    fn log(&self, shard: u64) -> String {
        fs::read_to_string(self.inner(&format!("slurm/logs/shard-{shard}.log"))).unwrap_or_default()
    }

    /// Submits four shards that take some seconds each, and returns the array's number once shard 1 runs.
    fn submit_and_await_shard_one(&self, flags: &str) -> String {
        let said = self.slurm(flags, "").exits(0).err;
        wait_until(|| self.inner("locks/shard-1").exists());
        std::thread::sleep(std::time::Duration::from_millis(300));
        said.split_once("as job ").unwrap().1.split('.').next().unwrap().to_owned()
    }
}

/// These tests must never fill a real cluster's queue.
fn assert_throwaway_cluster() {
    let config = std::env::var("SLURM_CONF").unwrap_or_default();
    assert!(config.contains("local-slurm."), "run this test under tests/local-slurm");
}

fn tell_slurm(words: &str) {
    let (program, arguments) = words.split_once(' ').unwrap();
    Printed::from(Command::new(program).args(arguments.split(' ')).output().unwrap()).exits(0);
}

#[test]
fn a_dry_run_writes_nothing_and_its_scripts_work_with_an_awkward_path() {
    let (desk, flags) = (Desk::new(), "--slots 3e5 --replications 1500");
    let plan = desk.slurm(&format!("{flags} --shards 1500 --dry-run"), "--time 5").exits(0).out;
    assert!(!desk.path(AWKWARD).exists());
    let calls: Vec<&str> = plan.lines().filter(|line| line.starts_with("sbatch")).collect();
    for (call, part) in
        calls.iter().zip(["--time 5 --array=0-1000 ", "--array=0-498 ", "afterany:ARRAY1:ARRAY2"])
    {
        assert!(calls.len() == 3 && call.contains(part), "{plan}");
    }

    let mut first = command(desk.0.path(), &format!("compare s.toml {flags} --shard 0/1500"));
    Printed::from(first.args(["--out", AWKWARD]).output().unwrap()).exits(0);
    fs::create_dir_all(desk.inner("slurm/logs")).unwrap();
    let second_array = plan.split("#!/bin/sh").nth(2).unwrap().split("\nsbatch").next().unwrap();
    let task =
        Command::new("sh").args(["-c", second_array]).env("SLURM_ARRAY_TASK_ID", "7").output();
    Printed::from(task.unwrap()).exits(0);
    assert!(desk.log(1008).contains("Shard 1008/1500 is finished"), "{}", desk.log(1008));
}

#[test]
fn without_slurm_the_error_says_so_and_nothing_is_written() {
    let desk = Desk::new();
    let output = command(desk.0.path(), "slurm s.toml --slots 1e6 --shards 2 --out out")
        .env("PATH", "")
        .output();
    Printed::from(output.unwrap()).exits(2).says("cannot run squeue");
    assert!(!desk.path("out").exists());
}

const LONG: &str = "--slots 8e8 --replications 8";

#[test]
#[ignore = "needs Slurm"]
fn tasks_that_are_requeued_or_reach_their_time_limit_go_on_to_the_same_rows() {
    assert_throwaway_cluster();
    let (desk, flags) = (Desk::new(), format!("{LONG} --shards 4"));
    let array = desk.submit_and_await_shard_one(&flags);
    tell_slurm(&format!("scontrol requeue {array}_1"));
    // This is the signal that Slurm sends before a time limit.
    wait_until(|| desk.inner("locks/shard-2").exists());
    tell_slurm(&format!("scancel --batch --signal=USR1 {array}_2"));

    let waited =
        desk.slurm(&format!("{flags} --wait --json"), "").exits(0).says("Already in the queue");
    assert!(!waited.err.contains("Submitted"), "{}", waited.err);
    for shard in [1, 2] {
        let log = desk.log(shard);
        assert!(log.contains("is saved") && log.contains("is finished"), "shard {shard}: {log}");
    }
    let whole = desk.results(&format!("compare s.toml {LONG}"));
    assert_same(&waited.results(), &whole);
    assert_same(&Results::load(desk.path(AWKWARD)).unwrap(), &whole);
}

#[test]
#[ignore = "needs Slurm"]
fn the_same_command_submits_only_the_unfinished_shards() {
    assert_throwaway_cluster();
    let (desk, flags) = (Desk::new(), "--slots 1e6 --rare --shards 4 --wait --json");
    let first = desk.slurm(flags, "").exits(0).says("Submitted shards 0-3 ").results();
    assert_same(&first, &desk.results("compare s.toml --slots 1e6 --rare"));

    let checkpoint = |shard| desk.inner(&format!("checkpoints/shard-{shard}-point-0.ckpt"));
    let before = modified(&checkpoint(0));
    fs::remove_file(checkpoint(1)).unwrap();
    fs::write(checkpoint(3), "cut").unwrap();
    assert_same(&desk.slurm(flags, "").exits(0).says("Submitted shards 1,3 ").results(), &first);
    assert_eq!(modified(&checkpoint(0)), before);
}

#[test]
#[ignore = "needs Slurm"]
fn a_cancelled_task_is_not_requeued_and_the_merge_names_it() {
    assert_throwaway_cluster();
    let desk = Desk::new();
    let array = desk.submit_and_await_shard_one("--slots 1e15 --shards 2");
    tell_slurm(&format!("scancel {array}"));
    let log = desk.inner("slurm/logs/merge.log");
    wait_until(|| fs::read_to_string(&log).is_ok_and(|text| text.contains("cannot be merged")));
    desk.slurm("--slots 1e15 --shards 2", "--partition absent").exits(2).says("sbatch failed");
}
