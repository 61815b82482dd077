//! Prints the tables of `docs/performance.md`: `cargo bench --bench ratios [-- TABLE...]`.
//!
//! Every ratio is of two timings from the same run.

mod clock;
mod plain;

use std::path::{Path, PathBuf};

use slotq::results::{Kind, Metric, Quantity};
use slotq::scenario::Scenario;
use slotq::{Simd, Study};

use clock::{bare_loop, best, per_slot, process, simulation};

const TABLES: [(&str, fn()); 7] = [
    ("workloads", workloads),
    ("engines", engines),
    ("rules", rules),
    ("scaling", scaling),
    ("scenarios", scenarios),
    ("process", whole_process),
    ("campaigns", campaigns),
];

fn main() {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, table) in TABLES {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            table();
        }
    }
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn load(name: &str) -> Study {
    Study::new(Scenario::load(root().join(format!("{name}.toml"))).unwrap())
}

fn head(columns: &str) {
    println!("\n| {columns} |\n|{}", "---|".repeat(columns.split('|').count()));
}

/// A faster loop of another model would prove nothing.
fn check_model(name: &str, study: &Study, plain: plain::Loop) {
    let results = study.clone().slots(200_000_000).simulate().unwrap();
    let ours = results.points[0].row(Kind::Estimate, &Quantity::mean(Metric::Delay)).unwrap().value;
    let theirs = plain(10_000_000);
    assert!((theirs / ours - 1.0).abs() < 0.1, "{name}: mean delays of {theirs} and {ours}");
}

fn workloads() {
    head(
        "Workload | Plain loop, ns | AVX-512, ns | Ratio | AVX2, ns | Ratio | Portable, ns | Ratio",
    );
    for (name, plain) in plain::WORKLOADS {
        let study = load(&format!("benches/workloads/{name}"));
        check_model(name, &study, plain);
        let sets = [Simd::Avx512, Simd::Avx2, Simd::Scalar].map(|simd| study.clone().simd(simd));
        let present =
            sets.into_iter().filter(|study| study.clone().slots(64).warmup(0).simulate().is_ok());
        let times = per_slot(
            &[bare_loop(plain)].into_iter().chain(present.map(simulation)).collect::<Vec<_>>(),
        );
        let absent = " not on this processor | |".repeat(4 - times.len());
        let cells: String = times[1..]
            .iter()
            .map(|ours| format!(" {ours:.2} | {:.0} |", times[0] / ours))
            .collect();
        println!("| {name} | {:.0} |{absent}{cells}", times[0]);
    }
    println!(
        "\nOne scalar draw and one histogram update: {:.2} ns",
        per_slot(&[bare_loop(plain::floor)])[0]
    );
}

fn engines() {
    head("Model | Fastest engine, ns | Plain engine, ns | Ratio");
    let fcfs = [
        "classes-ao-c2",
        "class-service-ao",
        "constant-service-c4",
        "train-c2",
        "tagged-stream-finite",
    ];
    let fcfs = fcfs.map(|name| root().join(format!("tests/reference/{name}.toml")));
    let readme = root().join("benches/workloads/two-classes-c4.toml");
    for file in [readme].into_iter().chain(fcfs).chain(scenarios_in("tests/reference/service")) {
        let study = Study::new(Scenario::load(&file).unwrap());
        pair(
            &file.file_stem().unwrap().to_string_lossy(),
            [study.clone(), study.plain_engine(true)],
        );
    }
}

/// What a rule with one-slot service costs beside the same traffic under FCFS at servers that always work.
fn rules() {
    head("Model | FCFS, ns | With its rules, ns | Ratio");
    for name in [
        "priority-three-c2",
        "priority-finite",
        "shared-channel-priority",
        "fading-link",
        "lcfs-c2",
    ] {
        let text =
            std::fs::read_to_string(root().join(format!("tests/reference/service/{name}.toml")))
                .unwrap();
        let mut fcfs: toml::Table = text.parse().unwrap();
        fcfs["buffer"]
            .as_table_mut()
            .unwrap()
            .retain(|key, _| !["available", "discipline"].contains(&key));
        for source in fcfs["source"].as_array_mut().unwrap() {
            source.as_table_mut().unwrap().remove("priority");
        }
        pair(
            name,
            [fcfs.to_string(), text].map(|text| Study::new(Scenario::parse(&text).unwrap())),
        );
    }
    let workloads =
        ["poisson-c1", "channel-binary"].map(|name| load(&format!("benches/workloads/{name}")));
    pair("poisson-c1, and a channel", workloads);
}

fn scenarios_in(folder: &str) -> Vec<PathBuf> {
    let files = root().join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        files.filter(|file| file.extension().is_some_and(|end| end == "toml")).collect();
    files.sort();
    files
}

/// A line with the times of two studies, and the second over the first.
fn pair(name: &str, studies: [Study; 2]) {
    let times = per_slot(&studies.map(simulation));
    println!("| {name} | {:.2} | {:.2} | {:.2} |", times[0], times[1], times[1] / times[0]);
}

fn phones(count: u32) -> String {
    format!(
        "source = [{{ type = 'modulated', count = {count}, batch = [{{ dist = 'bernoulli', p = '5.5 / {count}' }}, 0],
         transitions = [['1 - 1/384000', '1/384000'], ['1/3456000', '1 - 1/3456000']] }}]"
    )
}

fn servers(count: u32) -> String {
    format!(
        "buffer = {{ servers = {count} }}
         source = [{{ type = 'iid', batch = {{ dist = 'poisson', mean = '0.9 * {count}' }} }}]"
    )
}

/// Each larger model, with the one that it is held against.
fn scaled() -> [(&'static str, String, String); 3] {
    let silence = std::fs::read_to_string(root().join("scenarios/phones-silence.toml")).unwrap();
    [
        ("100 to 10,000 phones, load 0.55", phones(100), phones(10_000)),
        ("100 phones to 2,217 with three states", phones(100), silence),
        ("1 to 256 servers, Poisson, load 0.9", servers(1), servers(256)),
    ]
}

fn scaling() {
    head("From, to | Before, ns | After, ns | Ratio");
    for (name, small, large) in scaled() {
        pair(name, [small, large].map(|text| Study::new(Scenario::parse(&text).unwrap())));
    }
}

fn scenarios() {
    head("Scenario | Engine | ns a slot");
    for file in &scenarios_in("scenarios") {
        let study = Study::new(Scenario::load(file).unwrap());
        let results = study.clone().slots(2).replications(2).warmup(0).simulate().unwrap();
        let mut engines: Vec<_> =
            results.points.iter().flat_map(|point| &point.run).map(|run| &*run.engine).collect();
        engines.sort_unstable();
        engines.dedup();
        println!(
            "| {} | {} | {:.2} |",
            file.file_stem().unwrap().display(),
            engines.join(", "),
            per_slot(&[simulation(study)])[0]
        );
    }
}

fn whole_process() {
    head("Workload | One thread, s | Two threads, s | Ratio | Peak memory, MB");
    for (name, _) in plain::WORKLOADS {
        let slots = if name.starts_with('p') { "2e9" } else { "5e8" };
        let run = |threads| {
            format!("simulate benches/workloads/{name}.toml --slots {slots} --threads {threads}")
        };
        let [one, two] = best(root(), [1, 2].map(run));
        let ratio = one.seconds / two.seconds;
        println!(
            "| {name} | {:.2} | {:.2} | {ratio:.2} | {:.0} |",
            one.seconds, two.seconds, two.megabytes
        );
    }
    let folder = tempfile::tempdir().unwrap();
    let peaks = scaled().map(|(_, _, large)| {
        std::fs::write(folder.path().join("s.toml"), large).unwrap();
        process(folder.path(), "simulate s.toml --slots 1e9 --threads 2").megabytes.round()
    });
    println!("\nPeak memory of the three larger models: {peaks:?} MB");
    for command in ["solve", "simulate", "compare"] {
        let [usage] = best(root(), [format!("{command} benches/workloads/poisson-c1.toml")]);
        println!(
            "`slotq {command}` on poisson-c1, from start to exit: {:.0} ms",
            1e3 * usage.seconds
        );
    }
}

fn campaigns() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(root().join("scenarios/multiserver.toml"), folder.path().join("s.toml")).unwrap();
    head("Shards | Merge, s | Peak memory, MB");
    for shards in [10, 1000] {
        let run =
            format!("simulate s.toml --slots 1e7 --replications {} --out {shards}", 2 * shards);
        (0..shards).for_each(|index| {
            _ = process(folder.path(), &format!("{run} --shard {index}/{shards}"))
        });
        let [usage] = best(folder.path(), [format!("merge {shards}")]);
        println!("| {shards} | {:.2} | {:.0} |", usage.seconds, usage.megabytes);
    }

    // At the default period the cost is lost in the noise, so it is measured at a far shorter one.
    let run = |period| {
        format!("simulate s.toml --slots 1e8 --out long --restart --checkpoint-every {period}")
    };
    let [seldom, often] = best(folder.path(), ["1h", "100ms"].map(run));
    let extra = 100.0 * (often.seconds / seldom.seconds - 1.0);
    println!("\nA checkpoint every 100 ms, which is 300 times the default rate, adds {extra:.1}%");
}
