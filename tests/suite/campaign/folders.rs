//! What a folder refuses.

use std::fs;
use std::process::Command;

use super::{Desk, SCENARIO, assert_same, wait_until};
use crate::support::{BINARY, Printed};

const RUN: &str = "compare s.toml --slots 2e5";

#[test]
fn another_run_is_neither_mixed_in_nor_written_over() {
    let desk = Desk::new();
    let first = desk.results(&format!("{RUN} --out out"));
    let saved = || {
        ["out/result.json", "out/run/manifest.json"].map(|name| fs::read(desk.path(name)).unwrap())
    };
    let before = saved();
    for (flags, cause) in [
        ("--seed 2", "seed 1"),
        ("--replications 8", "64 replications"),
        ("--warmup 5000", "no `--warmup`"),
        ("--rare", "no `--rare`"),
        ("--set rho=0.7", "no `--set`"),
        ("--shard 0/2", "no shards"),
    ] {
        desk.run(&format!("{RUN} --out out {flags}")).exits(2).says(cause);
    }
    desk.run("solve sweep.toml --out out").exits(2).says("another scenario");
    desk.write("moves.csv", "0.7,0.3\n0.1,0.9\n");
    desk.run(&format!("{RUN} --out out")).exits(2).says("other data files");
    assert!(saved() == before);
    assert_same(&desk.results("resume out"), &first);

    assert_same(&desk.results(&format!("{RUN} --out out --restart")), &desk.results(RUN));
}

#[test]
fn a_later_engine_and_a_later_format_are_refused() {
    for (from, to, cause) in [
        ("\"engine\": ", "\"engine\": 9", "later engine"),
        ("\"format\": ", "\"format\": 9", "later slotq"),
    ] {
        let desk = Desk::new();
        desk.results(&format!("{RUN} --out out"));
        let manifest = fs::read_to_string(desk.path("out/run/manifest.json")).unwrap();
        desk.write("out/run/manifest.json", &manifest.replace(from, to));
        desk.run(&format!("{RUN} --out out")).exits(2).says(cause);
        desk.run("merge out").exits(2).says(cause);
    }
}

#[test]
fn an_edited_copy_of_the_scenario_is_refused() {
    let desk = Desk::new();
    desk.results(&format!("{RUN} --out out"));
    desk.write("out/run/scenario.toml", &SCENARIO.replace("0.8", "0.7"));
    desk.run("merge out").exits(2).says("another scenario");
}

#[test]
fn a_shard_has_one_process_at_a_time_and_a_killed_one_leaves_no_lock() {
    let (desk, endless) =
        (Desk::new(), "simulate s.toml --slots 1e15 --out out --checkpoint-every 10ms --threads 1");
    let running = desk.spawn(&format!("{endless} --shard 0/2"));
    wait_until(|| desk.checkpoint(0).exists());
    desk.run(&format!("{endless} --shard 0/2"))
        .exits(2)
        .says("another process is working on shard 0/2");
    desk.run(&format!("{RUN} --out out --restart")).exits(2).says("another process");
    assert!(desk.run("status out").exits(0).out.contains("running: 1 of 2 shards (0)"));
    running.stop("KILL");

    let before = super::modified(&desk.checkpoint(0));
    let again = desk.spawn(&format!("{endless} --shard 0/2"));
    wait_until(|| super::modified(&desk.checkpoint(0)) != before);
    again.stop("TERM").exits(143).says("Shard 0/2 is saved");
}

/// A limit on the size of files stands in for a full disk.
#[test]
fn a_failed_write_leaves_the_last_good_checkpoint() {
    let desk = Desk::new();
    desk.results(&format!("{RUN} --out out"));
    let (good, longer) = (fs::read(desk.checkpoint(0)).unwrap(), RUN.replace("2e5", "4e5"));
    let mut limited = Command::new("sh");
    limited
        .args(["-c", &format!("ulimit -f 16; exec \"$0\" {longer} --out out"), BINARY])
        .current_dir(&desk.0);
    Printed::from(limited.output().unwrap())
        .exits(2)
        .says("cannot write out/run/checkpoints/shard-0-point-0.ckpt");
    assert!(fs::read(desk.checkpoint(0)).unwrap() == good);
    assert_eq!(fs::read_dir(desk.path("out/run/checkpoints")).unwrap().count(), 1);
    assert_same(&desk.results(&format!("{longer} --out out")), &desk.results(&longer));
}

#[test]
fn a_folder_that_cannot_be_made_is_refused_before_the_work() {
    Desk::new()
        .run("simulate s.toml --slots 1e15 --out s.toml/out")
        .exits(2)
        .says("cannot create s.toml/out");
}
