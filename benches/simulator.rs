//! Regression benches for the samplers, the kernels at each instruction set, the engines and merging.

use std::process::{Command, Stdio};

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use slotq::Study;
use slotq::scenario::Scenario;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn parts(criterion: &mut Criterion) {
    for mut part in slotq::benchmarks::parts() {
        let mut group = criterion.benchmark_group(part.group);
        group.throughput(Throughput::Elements(part.elements));
        group.bench_function(&part.name, |bencher| bencher.iter(&mut part.work));
    }
}

fn engines(criterion: &mut Criterion) {
    const SLOTS: u64 = 2_000_000;
    let mut group = criterion.benchmark_group("engine");
    group.throughput(Throughput::Elements(SLOTS)).sample_size(10);
    for name in [
        "iid-finite-c16",
        "ibp-n16-c1",
        "onoff-two-types",
        "train-c2",
        "classes-ao-c2",
        "tagged-stream-finite",
        "service/priority-three-c2",
        "service/deadline",
        "service/priority-resume",
    ] {
        let scenario = Scenario::load(format!("{ROOT}/tests/reference/{name}.toml")).unwrap();
        let study = Study::new(scenario).slots(SLOTS).replications(2).threads(1);
        group.bench_function(name, |bencher| bencher.iter(|| study.simulate().unwrap()));
    }
}

fn merging(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let slotq = |arguments: &[&str]| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_slotq"));
        command.args(arguments).current_dir(&folder).stdout(Stdio::null()).stderr(Stdio::null());
        assert!(command.status().unwrap().success());
    };
    let scenario = format!("{ROOT}/scenarios/multiserver.toml");
    for shard in 0..64 {
        slotq(&[
            "simulate",
            &scenario,
            "--slots",
            "1e7",
            "--out",
            "run",
            "--shard",
            &format!("{shard}/64"),
        ]);
    }
    let mut group = criterion.benchmark_group("merge");
    group
        .sample_size(10)
        .bench_function("64 shards", |bencher| bencher.iter(|| slotq(&["merge", "run"])));
}

criterion_group!(benches, parts, engines, merging);
criterion_main!(benches);
