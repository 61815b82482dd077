//! The exact solver on one thread, on a model for each of its methods and at growing sizes.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use slotq::Study;
use slotq::model::Metric;
use slotq::results::{Kind, Quantity};
use slotq::scenario::Scenario;

fn measure(
    criterion: &mut Criterion,
    group: &str,
    scenarios: impl IntoIterator<Item = (String, Scenario)>,
) {
    let mut group = criterion.benchmark_group(group);
    group
        .sample_size(10)
        .sampling_mode(SamplingMode::Flat)
        .warm_up_time(Duration::from_millis(200));
    for (name, scenario) in scenarios {
        let study = Study::new(scenario).threads(1);
        let solve = || {
            let results = study.solve().unwrap();
            // A refusal would be quick, too.
            assert!(
                results.points[0].row(Kind::Exact, &Quantity::variance(Metric::Delay)).is_some()
            );
            results
        };
        group.bench_function(name, |bencher| bencher.iter(solve));
    }
}

fn reference(criterion: &mut Criterion) {
    let names = [
        "iid-poisson-c1",
        "iid-poisson-c256",
        "ibp-n16-c1",
        "constant-service-c4",
        "class-service-ao",
        "geometric-service-c3",
        "train-c2",
        "tagged-stream-finite",
        "large/two-state-n200",
        "large/ibp-n200",
        "large/phones-n349",
    ];
    let load = |name| {
        Scenario::load(format!("{}/tests/reference/{name}.toml", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
    };
    measure(criterion, "solve", names.map(|name| (name.to_string(), load(name))));
}

/// Two-state sources, each active a third of the time.
fn two_state(sources: u32, servers: u32, load: f64, capacity: &str) -> Scenario {
    let text = format!(
        "[buffer]\nservers = {servers}\n{capacity}\n[[source]]\ntype = 'modulated'\ncount = {sources}\n\
         transitions = [[0.9, 0.1], [0.05, 0.95]]\nbatch = [{{ dist = 'bernoulli', p = {} }}, 0]",
        3.0 * load * f64::from(servers) / f64::from(sources)
    );
    Scenario::parse(&text).unwrap()
}

fn sources(criterion: &mut Criterion) {
    let sizes = [(100, 1), (1000, 1), (256, 16)];
    let sized = |(sources, servers)| {
        (format!("{sources} on {servers}"), two_state(sources, servers, 0.7, ""))
    };
    measure(criterion, "solve sources", sizes.map(sized));
}

/// At load 1 every place matters.
fn capacity(criterion: &mut Criterion) {
    let sized =
        |places| (format!("{places}"), two_state(8, 1, 1.0, &format!("capacity = {places}")));
    measure(criterion, "solve capacity", [1_000, 10_000, 100_000].map(sized));
}

/// Long services, servers with phases, slow sources and periodic ones.
fn structure(criterion: &mut Criterion) {
    let geometric = |mean: f64| {
        format!(
            "buffer = {{ service = {{ dist = 'geometric', mean = {mean} }} }}\n\
             source = [{{ type = 'iid', batch = {{ dist = 'bernoulli', p = {} }} }}]",
            0.5 / mean
        )
    };
    let four_servers = "buffer = { servers = 4, service = { dist = 'uniform', max = 6 } }\n\
        [[source]]\ntype = 'onoff'\ncount = 3\non = { dist = 'geometric', mean = 2 }\n\
        off = { dist = 'geometric', mean = '23 / 6' }";
    let phones = "[[source]]\ntype = 'modulated'\ncount = 281\n\
        transitions = [['1 - 1/375000', '1/375000'], ['1/1500000', '1 - 1/1500000']]\n\
        batch = [{ dist = 'bernoulli', p = 0.016 }, 0]";
    let periodic = "source = [{ type = 'onoff', count = 800, on = 1, off = 999 }]";
    let models = [
        ("geometric service of 1e3 slots", geometric(1e3)),
        ("geometric service of 1e6 slots", geometric(1e6)),
        ("four servers with six phases", four_servers.into()),
        ("281 phones", phones.into()),
        ("800 periodic sources", periodic.into()),
    ];
    let parsed = |(name, text): (&str, String)| (name.into(), Scenario::parse(&text).unwrap());
    measure(criterion, "solve structure", models.map(parsed));
}

criterion_group!(benches, reference, sources, capacity, structure);
criterion_main!(benches);
