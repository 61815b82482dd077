//! Sharding, merging and status.

use std::fs;

use super::{Desk, RUNS, assert_same, modified};

const SHORT: &str = "compare s.toml --slots 3e5 --replications 8";

impl Desk {
    fn shards(&self, run: &str, indices: impl IntoIterator<Item = u64>, count: u64) {
        for index in indices {
            self.run(&format!("{run} --out out --shard {index}/{count}")).exits(0);
        }
    }
}

#[test]
fn seven_shards_merge_to_the_result_and_the_report_of_one_process() {
    for run in RUNS {
        let desk = Desk::new();
        let whole = desk.results(&format!("{run} --out whole"));
        desk.shards(run, (0..7).rev(), 7);
        // The folder has its own copies.
        ["s.toml", "sweep.toml", "moves.csv"].iter().for_each(|name| desk.write(name, "gone"));
        assert_same(&desk.results("merge out"), &whole);
        let [merged, single] =
            ["out", "whole"].map(|name| fs::read(desk.path(name).join("result.csv")).unwrap());
        assert!(merged == single && desk.path("out/report.html").exists());
    }
}

#[test]
fn an_incomplete_set_is_named_and_merged_only_on_request() {
    let desk = Desk::new();
    desk.shards(SHORT, [0, 3], 4);
    desk.run("merge out").exits(2).says("shards 1-2 are missing");
    assert!(!desk.path("out/result.json").exists());

    let partial = desk.results("merge out --partial");
    assert!(partial.incomplete.unwrap().contains("shards 1-2 are missing"));
    let record = partial.points[0].run.as_ref().unwrap();
    assert_eq!((record.slots, record.replications), (150_000, 4));

    let status = desk.run("status out").exits(0).out;
    assert!(
        status.contains("(50%)")
            && status.contains("missing: 2 of 4")
            && status.contains("mean delay"),
        "{status}"
    );
}

#[test]
fn shards_that_were_not_extended_are_unfinished() {
    let (desk, longer) = (Desk::new(), SHORT.replace("3e5", "5e5"));
    desk.shards(SHORT, 0..3, 3);
    desk.shards(&longer, [1], 3);
    desk.run("merge out").exits(2).says("shards 0,2 are unfinished");
    desk.run("resume out --shard 0/3").exits(0);
    desk.shards(&longer, [2], 3);
    assert_same(&desk.results("merge out"), &desk.results(&longer));
}

#[test]
fn a_doubled_shard_is_named_and_never_counted_twice() {
    let desk = Desk::new();
    desk.shards(SHORT, 0..4, 4);
    let whole = desk.results(SHORT);

    let copy = desk.checkpoint(1).with_file_name("copy of one.ckpt");
    fs::copy(desk.checkpoint(1), &copy).unwrap();
    desk.run("merge out").exits(2).says("copy of one.ckpt holds shard 1");
    assert!(desk.results("merge out --partial").points == whole.points);

    fs::rename(copy, desk.checkpoint(2)).unwrap();
    desk.run("merge out").exits(2).says("shard 2 is doubled");
    desk.shards(SHORT, [2], 4);
    assert_same(&desk.results("merge out"), &whole);
}

#[test]
fn damaged_checkpoints_are_named_and_only_their_work_is_redone() {
    let desk = Desk::new();
    desk.shards(SHORT, 0..4, 4);
    let [mut cut, mut flipped] = [1, 3].map(|shard| fs::read(desk.checkpoint(shard)).unwrap());
    cut.truncate(cut.len() / 2);
    let middle = flipped.len() / 2;
    flipped[middle] ^= 4;
    fs::write(desk.checkpoint(1), cut).unwrap();
    fs::write(desk.checkpoint(3), flipped).unwrap();
    let printed = desk.run("merge out").exits(2).says("shards 1,3 are damaged");
    printed.says("shard-1-point-0.ckpt is damaged").says("shard-3-point-0.ckpt is damaged");

    let untouched = || [0, 2].map(|shard| modified(&desk.checkpoint(shard)));
    let before = untouched();
    for shard in 0..4 {
        let printed = desk.run(&format!("{SHORT} --out out --shard {shard}/4")).exits(0);
        assert_eq!(printed.err.contains("is damaged"), shard % 2 == 1);
    }
    assert_eq!(untouched(), before);
    assert_same(&desk.results("merge out"), &desk.results(SHORT));
}

#[test]
fn a_shard_of_another_run_is_not_mixed_in() {
    let desk = Desk::new();
    desk.shards(SHORT, 0..2, 2);
    desk.run(&format!("{SHORT} --seed 2 --out other --shard 1/2")).exits(0);
    fs::copy(desk.path("other/run/checkpoints/shard-1-point-0.ckpt"), desk.checkpoint(1)).unwrap();
    desk.run("merge out").exits(2).says("belongs to another run");
    desk.run("resume out --shard 1/2").exits(2).says("belongs to another run");
}
