//! Replayed traces, against the recursion of Kiefer and Wolfowitz written out here.

use std::collections::VecDeque;

use assert_cmd::Command;
use rand::RngExt;
use slotq::results::{Kind, Metric, Point, Quantity, Results, Row, Status};

use super::fit::{lines, modulated, poisson, random};

const COUNTS: &str = "[[source]]\ntype = 'trace'\nfile = 'a'\n";
/// A slot is a microsecond, in which a server sends 100 bytes.
const SIZED: &str =
    "[[source]]\ntype = 'trace'\nfile = 'a'\nslot = '1us'\nsize = 2\nlink_rate = 8e8\n";

/// The slot in which a packet arrives, and its slots of service.
type Packet = (u64, u64);

/// Simulates a scenario whose traces are called `a` and `b`.
fn replay(scenario: &str, traces: &[&str]) -> Point {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in ["s.toml", "a", "b"].iter().zip([&[scenario], traces].concat()) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotq"));
    let run = command.arg("simulate").arg(folder.path().join("s.toml")).arg("--json").assert();
    serde_json::from_slice::<Results>(&run.success().get_output().stdout).unwrap().points.remove(0)
}

fn row(point: &Point, quantity: Quantity) -> &Row {
    point.row(Kind::Estimate, &quantity).unwrap_or_else(|| panic!("no {quantity:?}"))
}

fn has_warning(point: &Point, code: &str) -> bool {
    point.warnings.iter().any(|warning| warning.code == code)
}

fn packets(counts: &[u64], service: u64) -> Vec<Packet> {
    (0..).zip(counts).flat_map(|(slot, &count)| (0..count).map(move |_| (slot, service))).collect()
}

fn timestamps(packets: &[Packet]) -> String {
    lines(packets.iter().map(|(slot, service)| format!("{slot}.5e-6,{}", 100 * service - 3)))
}

/// Ends with enough empty slots to clear the buffer.
fn bursty(slots: usize, rates: [f64; 2]) -> Vec<u64> {
    let transitions: [&[f64]; 2] = [&[0.9, 0.1], &[0.05, 0.95]];
    let counts = modulated(slots, &transitions, &mut random(), |i, rng| poisson(rates[i], rng));
    [counts, vec![0; 1000]].concat()
}

#[track_caller]
fn assert_follows(point: &Point, packets: &[Packet], slots: u64, servers: usize, capacity: usize) {
    let (mut free, mut queue, mut stays) = (vec![0; servers], VecDeque::new(), Vec::new());
    for &(slot, service) in packets {
        while queue.pop_front_if(|start| *start <= slot).is_some() {}
        if queue.len() < capacity {
            let server = free.iter_mut().min().unwrap();
            let start = (slot + 1).max(*server);
            *server = start + service;
            queue.push_back(start);
            stays.push([slot + 1, start, start + service]);
        }
    }
    let sum = |of: &dyn Fn([u64; 3]) -> u64| stays.iter().copied().map(of).sum::<u64>() as f64;
    let (accepted, offered, length) = (stays.len() as f64, packets.len() as f64, slots as f64);
    let mut expected = vec![
        (Quantity::mean(Metric::Arrivals), offered / length),
        (Quantity::mean(Metric::QueueContent), sum(&|s| s[1].min(slots) - s[0]) / length),
        (Quantity::mean(Metric::SystemContent), sum(&|s| s[2].min(slots) - s[0]) / length),
        (Quantity::mean(Metric::WaitingTime), sum(&|s| s[1] - s[0]) / accepted),
        (Quantity::mean(Metric::Delay), sum(&|s| s[2] - s[0]) / accepted),
        (Quantity::ccdf(Metric::WaitingTime, 3), sum(&|s| u64::from(s[1] - s[0] > 3)) / accepted),
    ];
    if capacity < usize::MAX {
        expected.push((Quantity::mean(Metric::LossRatio), 1.0 - accepted / offered));
    }
    for (quantity, expected) in expected {
        let found = row(point, quantity.clone()).value;
        assert!((found / expected - 1.0).abs() < 1e-10, "{quantity:?}: {found} for {expected}");
    }
    let run = point.run.as_ref().unwrap();
    assert_eq!((run.slots, run.replications), (slots, 1));
}

#[test]
fn counts_follow_the_recursion_on_every_engine() {
    for (slots, servers, service, capacity, engine) in [
        (20_011, 2, 1, usize::MAX, "plain"),
        (20_011, 3, 2, 12, "plain"),
        (500_009, 2, 1, usize::MAX, "counts"),
        (500_009, 2, 1, 15, "counts"),
        (500_009, 5, 3, usize::MAX, "packets"),
        (500_009, 3, 2, 12, "packets"),
    ] {
        let counts = bursty(slots, [3.0, 0.5]);
        let limit = if capacity < usize::MAX { capacity as f64 } else { f64::INFINITY };
        let buffer =
            format!("buffer = {{ servers = {servers}, service = {service}, capacity = {limit} }}");
        let point = replay(&format!("{buffer}\n{COUNTS}"), &[&lines(&counts)]);
        assert!(point.run.as_ref().unwrap().engine.starts_with(engine));
        assert_follows(&point, &packets(&counts, service), counts.len() as u64, servers, capacity);
    }
}

/// The longer pauses make a trace of about 5e10 slots, which only leaping gets through.
#[test]
fn sized_packets_follow_the_recursion_through_pauses_and_past_the_end() {
    for (pause, servers, capacity) in [(60, 1, usize::MAX), (60, 2, 4), (200_000_000, 1, 6)] {
        let (mut rng, mut packets, mut slot) = (random(), Vec::new(), 0);
        for _ in 0..500 {
            for _ in 0..10 {
                packets.push((slot, rng.random_range(1..=4)));
                slot += rng.random_range(0..2);
            }
            slot += rng.random_range(0..pause);
        }
        let limit = if capacity < usize::MAX { capacity as f64 } else { f64::INFINITY };
        let buffer = format!("buffer = {{ servers = {servers}, capacity = {limit} }}");
        let point = replay(&format!("{buffer}\n{SIZED}"), &[&timestamps(&packets)]);
        assert_follows(&point, &packets, packets.last().unwrap().0 + 1, servers, capacity);
    }
}

#[test]
fn traces_and_other_sources_share_the_buffer_until_the_shortest_ends() {
    let (a, b) = (bursty(30_000, [2.0, 0.2]), bursty(40_000, [0.1, 0.9]));
    let scenario = format!(
        "buffer.servers = 3\n{COUNTS}[[source]]\ntype = 'iid'\nbatch = 1\n{}",
        COUNTS.replace("'a'", "'b'")
    );
    let point = replay(&scenario, &[&lines(&a), &lines(&b)]);
    let total: Vec<u64> = a.iter().zip(b).map(|(a, b)| a + b + 1).collect();
    assert_follows(&point, &packets(&total, 1), total.len() as u64, 3, usize::MAX);
    assert!(has_warning(&point, "unequal_traces"));
}

/// At a true coverage of 94%, fewer than 85 of 100 come in under 1 run of 2,000, and all 100 in 1 of 400.
#[test]
fn intervals_from_batches_cover_the_mean_of_the_source() {
    let (mut rng, rho) = (random(), 0.7);
    let mean = rho * (2.0 - rho) / (2.0 * (1.0 - rho));
    let covers = |_: &i32| {
        let point = replay(COUNTS, &[&lines((0..40_000).map(|_| poisson(rho, &mut rng)))]);
        let row = row(&point, Quantity::mean(Metric::SystemContent));
        has_warning(&point, "trace_batches") && row.low <= Some(mean) && Some(mean) <= row.high
    };
    let covered = (0..100).filter(covers).count();
    assert!((85..100).contains(&covered), "{covered}");
}

#[test]
fn a_short_or_drifting_trace_gets_no_intervals() {
    for slots in [1000, 50_000] {
        let mut rng = random();
        let rising =
            (0..slots).map(|slot| poisson(0.2 + 0.6 * slot as f64 / slots as f64, &mut rng));
        let point = replay(COUNTS, &[&lines(rising)]);
        let row = row(&point, Quantity::mean(Metric::Delay));
        assert_eq!((row.low, row.high, row.status), (None, None, Some(Status::Unreliable)));
        assert!(has_warning(&point, "trace_without_intervals"));
    }
}

#[test]
fn an_overload_that_a_misread_trace_causes_names_the_doubt() {
    let days: String =
        (0..9).map(|second| format!("{:.10}\n", 45352.5 + f64::from(second) / 86400.0)).collect();
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a"), days).unwrap();
    std::fs::write(folder.path().join("s.toml"), format!("{COUNTS}slot = '1s'")).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotq"));
    let run = command.arg("simulate").arg(folder.path().join("s.toml")).assert().code(2);
    let message = String::from_utf8_lossy(&run.get_output().stderr).into_owned();
    assert!(message.contains("the load is 9") && message.contains("spreadsheet's"), "{message}");
}
