//! `slotq slurm`. The ignored tests submit jobs: `tests/local-slurm cargo test slurm -- --ignored`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use slotq::campaign::slurm::Slurm;
use slotq::campaign::{Campaign, Job};
use slotq::results::Results;

use super::{Desk, assert_same, modified, wait_until};
use crate::support::{BINARY, Printed, command};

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

    /// The slots that one thread of this build simulates in about so many seconds.
    fn slots_for(&self, seconds: u64) -> u64 {
        let trial = self.results("simulate s.toml --time 1s --replications 8 --threads 1");
        seconds * trial.points[0].run.as_ref().unwrap().slots
    }

    /// Submits shards that take some seconds each, and returns the array's number once shard 1 runs.
    fn submit_and_await_shard_one(&self, flags: &str) -> String {
        let said = self.slurm(flags, "").exits(0).err;
        wait_until(|| self.inner("locks/shard-1").exists());
        std::thread::sleep(std::time::Duration::from_millis(300));
        said.split_once("as job ").unwrap().1.split('.').next().unwrap().to_owned()
    }
}

/// These tests must never fill a real cluster's queue.
fn throwaway_cluster() -> Cluster {
    let config = std::env::var("SLURM_CONF").unwrap_or_default();
    assert!(config.contains("local-slurm."), "run this test under tests/local-slurm");
    Cluster
}

fn tell_slurm(words: &str) -> String {
    let (program, arguments) = words.split_once(' ').unwrap();
    Printed::from(Command::new(program).args(arguments.split(' ')).output().unwrap()).exits(0).out
}

/// Cancels the jobs that a test leaves, which would keep the next test's from starting.
struct Cluster;

impl Drop for Cluster {
    fn drop(&mut self) {
        tell_slurm("scancel --partition=main");
        wait_until(|| tell_slurm("squeue --noheader").is_empty());
    }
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

#[test]
fn a_limit_on_running_tasks_chains_the_arrays_and_the_users_dependency_is_kept() {
    let (desk, flags) = (Desk::new(), "--slots 3e5 --replications 1500 --shards 1500 --dry-run");
    let plan = desk.slurm(&format!("{flags} --max-running 8"), "-d afterok:5").exits(0).out;
    for part in [
        "--array=0-1000%8 --dependency=afterok:5 ",
        "--array=0-498%8 --dependency=afterok:5,afterany:ARRAY1 ",
        "--dependency=afterok:5,afterany:ARRAY1:ARRAY2 ",
    ] {
        assert!(plan.contains(part), "{plan}");
    }
    desk.slurm(flags, "--array=%8").exits(2).says("`--array=%8` cannot").says("--max-running");
    desk.slurm(&format!("{flags} --max-running 0"), "").exits(2).says("no task could run");
}

/// The throwaway cluster has no accounting database, which `--clusters` needs, so scripts stand in for it.
#[test]
fn all_commands_go_to_the_cluster_that_sbatch_is_given() {
    let desk = Desk::new();
    for program in ["sbatch", "squeue", "scontrol"] {
        desk.write(
            "text",
            &format!("#!/bin/sh\necho {program} $SLURM_CLUSTERS >>calls\necho '7;b'\n"),
        );
        // A file that this process had open for writing might still be open in a child of another test.
        let mut install = Command::new("install");
        assert!(install.arg(desk.path("text")).arg(desk.path(program)).status().unwrap().success());
    }
    let submit = |variable: &str, sbatch: &str| {
        let words = format!("slurm s.toml --slots 1e6 --shards 2 --out out -- {sbatch}");
        let mut slurm = command(desk.0.path(), &words);
        slurm
            .env("PATH", desk.0.path())
            .env("SBATCH_CLUSTERS", variable)
            .env_remove("SLURM_CLUSTERS");
        Printed::from(slurm.output().unwrap())
    };
    submit("a,b", "").exits(2).says("cannot be spread over the clusters");
    submit("b", "").exits(0).says("as job 7.");
    submit("a", "-M b").exits(0);
    let calls = fs::read_to_string(desk.path("calls")).unwrap();
    assert_eq!(calls, "squeue b\nsqueue b\nscontrol b\nsbatch b\nsbatch b\n".repeat(2));
}

#[test]
#[ignore = "needs Slurm"]
fn tasks_that_are_requeued_or_reach_their_time_limit_go_on_to_the_same_rows() {
    let _cluster = throwaway_cluster();
    let desk = Desk::new();
    let long = format!("--slots {} --replications 8", desk.slots_for(12));
    let flags = format!("{long} --shards 4");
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
    let whole = desk.results(&format!("compare s.toml {long}"));
    assert_same(&waited.results(), &whole);
    assert_same(&Results::load(desk.path(AWKWARD)).unwrap(), &whole);
}

#[test]
#[ignore = "needs Slurm"]
fn the_same_command_submits_only_the_unfinished_shards() {
    let _cluster = throwaway_cluster();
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
    let _cluster = throwaway_cluster();
    let desk = Desk::new();
    let array = desk.submit_and_await_shard_one("--slots 1e15 --shards 2");
    tell_slurm(&format!("scancel {array}"));
    let log = desk.inner("slurm/logs/merge.log");
    wait_until(|| fs::read_to_string(&log).is_ok_and(|text| text.contains("cannot be merged")));
    assert!(fs::read_to_string(desk.inner("slurm/logs/slurm.log")).unwrap().contains("CANCELLED"));
    desk.slurm("--slots 1e15 --shards 2", "--partition absent").exits(2).says("sbatch failed");
}

#[test]
#[ignore = "needs Slurm"]
fn the_messages_of_slurm_are_in_the_log_of_the_shard() {
    let _cluster = throwaway_cluster();
    let desk = Desk::new();
    desk.run("slurm s.toml --slots 1e15 --shards 1 --out 5%j").exits(0);
    wait_until(|| desk.path("5%j/run/locks/shard-0").exists());
    tell_slurm("scancel --name=slotq");
    let log = || fs::read_to_string(desk.path("5%j/run/slurm/logs/shard-0.log")).unwrap();
    wait_until(|| tell_slurm("squeue --noheader").is_empty());
    assert!(log().contains("CANCELLED") && log().contains("Shard 0/1 is saved"), "{}", log());
}

#[test]
#[ignore = "needs Slurm"]
fn more_slots_while_the_tasks_run_need_no_third_command() {
    let _cluster = throwaway_cluster();
    let desk = Desk::new();
    let slots = desk.slots_for(6);
    let [first, longer] =
        [slots, slots + 100_001].map(|slots| format!("--slots {slots} --replications 8"));
    desk.submit_and_await_shard_one(&format!("{first} --shards 2"));
    let extended = desk.slurm(&format!("{longer} --shards 2 --wait --json"), "").exits(0);
    let merged = extended.says("Already in the queue: shards 0-1.").results();
    assert_same(&merged, &desk.results(&format!("compare s.toml {longer}")));
}

#[test]
#[ignore = "needs Slurm"]
fn a_task_that_has_just_ended_at_the_old_slots_is_followed_by_another() {
    let _cluster = throwaway_cluster();
    let desk = Desk::new();
    let script =
        r#""$@"; touch "$0/ended-$SLURM_ARRAY_TASK_ID"; until [ -e "$0/go" ]; do sleep 0.1; done"#;
    let lingering = Slurm::new(["sh", "-c", script, desk.0.path().to_str().unwrap(), BINARY]);
    let run =
        |slots| Campaign::builder(desk.path("out"), desk.study(slots), Job::Compare).shards(2);
    lingering.submit(run(100_000)).unwrap();
    wait_until(|| ["ended-0", "ended-1"].iter().all(|name| desk.path(name).exists()));

    let extended = lingering.submit(run(300_000)).unwrap();
    assert_eq!(extended.submitted, [0, 1]);
    assert_eq!(lingering.submit(run(300_000)).unwrap().already_queued, [0, 1]);
    desk.write("go", "");
    assert_same(&extended.wait().unwrap(), &desk.study(300_000).compare().unwrap());
    let log = fs::read_to_string(desk.path("out/run/slurm/logs/merge.log")).unwrap();
    assert!(!log.contains("cannot be merged"), "{log}");
}

#[test]
#[ignore = "needs Slurm"]
fn settings_in_the_environment_neither_hide_nor_multiply_jobs() {
    let _cluster = throwaway_cluster();
    let desk = Desk::new();
    let submit = |flags: &str| {
        let mut slurm =
            command(desk.0.path(), &format!("slurm s.toml --shards 2 --out out {flags}"));
        slurm.envs([
            ("SQUEUE_PARTITION", "other"),
            ("SQUEUE_NAMES", "other"),
            ("SQUEUE_STATES", "R"),
            ("SQUEUE_FORMAT2", "jobid"),
            ("SBATCH_ARRAY_INX", "0-2"),
            ("SBATCH_WAIT", "1"),
            ("SBATCH_ERROR", "/dev/null"),
            ("SBATCH_OUTPUT", "/dev/null"),
            ("SBATCH_NO_REQUEUE", "1"),
            ("SBATCH_TIMELIMIT", "77"),
        ]);
        Printed::from(slurm.output().unwrap())
    };
    submit("--slots 1e6 -- --hold").exits(0).says("Submitted shards 0-1 ");
    submit("--slots 1e6").exits(0).says("Already in the queue: shards 0-1.");
    submit("--slots 1e5").exits(2).says("before asking for fewer `--slots`");
    submit("--slots 1e6 --restart").exits(2).says("still has jobs in the queue");
    assert_eq!(tell_slurm("squeue --noheader --array --format=%l"), "1:17:00\n".repeat(3));
    let jobs = tell_slurm("squeue --noheader --format=%F").trim().replace('\n', ",");
    let shown = tell_slurm(&format!("scontrol show job {}", jobs.split(',').next().unwrap()));
    assert!(shown.contains("Requeue=1") && !shown.contains("StdErr=/dev/null"), "{shown}");
    tell_slurm(&format!("scontrol release {jobs}"));
    let merged = submit("--slots 1e6 --wait --json").exits(0).results();
    assert_same(&merged, &desk.results("compare s.toml --slots 1e6"));
}

/// The cluster has `max_array_tasks=4`, and four CPUs.
#[test]
#[ignore = "needs Slurm"]
fn the_limit_on_running_tasks_holds_over_the_arrays_that_max_array_tasks_forces() {
    let _cluster = throwaway_cluster();
    let desk = Desk::new();
    let script = r#"mkdir "$0/running" || touch "$0/overlap"; "$@"; sleep 0.5; rmdir "$0/running""#;
    let slurm = Slurm::new(["sh", "-c", script, desk.0.path().to_str().unwrap(), BINARY]);
    let run = Campaign::builder(desk.path("out"), desk.study(100_000), Job::Compare).shards(6);
    let submission = slurm.max_running(1).submit(run).unwrap();
    assert_eq!(submission.arrays.len(), 2);
    assert_same(&submission.wait().unwrap(), &desk.study(100_000).compare().unwrap());
    assert!(!desk.path("overlap").exists());
}
