//! Every comparison allows five standard errors, so each has a false-alarm rate below 1e-5.

mod coverage;
mod diagnostics;

use std::path::{Path, PathBuf};

use super::*;
use crate::results::{Quantity, Row, Statistic, Status};
use crate::scenario::{Case, Scenario};

fn reference(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/reference").join(name)
}

fn load(name: &str) -> Case {
    Scenario::load(reference(name).with_extension("toml")).unwrap().case().unwrap()
}

fn parse(text: &str) -> Case {
    Scenario::parse(text).unwrap().case().unwrap()
}

/// The reference's tails and loss ratios.
fn truths(name: &str) -> Vec<(Quantity, f64)> {
    let table = std::fs::read_to_string(reference(name).with_extension("csv")).unwrap();
    let truth = |line: &str| {
        let [metric, class, statistic, at, value] = line.split(',').collect::<Vec<_>>()[..] else {
            return None;
        };
        let metric = Metric::from_name(metric).filter(|metric| METRICS.contains(metric))?;
        let quantity = match statistic {
            "ccdf" => Quantity::ccdf(metric, at.parse().ok()?),
            _ if metric == Metric::LossRatio => Quantity::mean(metric),
            _ => return None,
        };
        Some((quantity.of(Some(class).filter(|class| !class.is_empty())), value.parse().ok()?))
    };
    table.lines().filter_map(truth).filter(|truth| truth.1 > 0.0).collect()
}

fn truth(name: &str, quantity: &Quantity) -> f64 {
    truths(name).into_iter().find(|truth| truth.0 == *quantity).unwrap().1
}

fn run(rare: &Rare, seed: u64, replications: u64, slots: u64) -> Findings {
    let mut summary = Summary::default();
    for index in 0..replications {
        let mut replication = rare.start(seed, index);
        assert!(rare.advance(&mut replication, slots / replications, &|| false).unwrap());
        rare.absorb(&mut summary, &rare.tallies(&replication, slots / replications).unwrap())
            .unwrap();
    }
    rare.conclude(&summary)
}

fn find<'a>(findings: &'a Findings, quantity: &Quantity) -> Option<&'a Row> {
    findings.rows.iter().find(|row| row.quantity == *quantity)
}

/// Asserts that a row has an interval of at most `width` each way, relatively, about `truth`.
fn assert_near(findings: &Findings, quantity: &Quantity, truth: f64, width: f64) {
    let row = find(findings, quantity).unwrap_or_else(|| panic!("{quantity:?} is missing"));
    let error = row.standard_error.unwrap_or_else(|| panic!("{row:?} has no interval"));
    assert!((row.value - truth).abs() <= 5.0 * error, "{row:?} misses {truth:e}");
    assert!(2.0 * error <= width * truth, "{row:?} is wide");
}

fn assert_reference_holds(name: &str, slots: u64, width: f64) {
    let mut case = load(name);
    case.measure.curves = false;
    let findings = run(&Rare::new(&case.model, &case.measure).unwrap(), 1, 8, slots);
    let truths = truths(name);
    assert!(!truths.is_empty());
    truths.iter().for_each(|(quantity, truth)| assert_near(&findings, quantity, *truth, width));
}

fn estimate(text: &str, slots: u64) -> Findings {
    let case = parse(text);
    run(&Rare::new(&case.model, &case.measure).unwrap(), 1, 8, slots)
}

fn refusal(text: &str) -> String {
    let case = parse(text);
    Rare::new(&case.model, &case.measure).err().expect("a refusal").reason
}

/// Geometric batches of mean 1/2 on one server: P(queue_content > x) = 2^-(x + 2).
const GEOMETRIC: &str = "[[source]]\ntype = 'iid'\nbatch = { dist = 'geometric', mean = 0.5 }\n";

#[test]
fn one_slot_service_matches_the_references() {
    for name in
        ["dbmap-3state-c2", "iid-poisson-c256", "iid-pairs-c4", "onoff-two-types", "classes-foc-c2"]
    {
        assert_reference_holds(name, 2_000_000, 0.2);
    }
}

#[test]
fn longer_service_matches_the_references() {
    for name in ["constant-service-c4", "general-service"] {
        assert_reference_holds(name, 2_000_000, 0.2);
    }
}

#[test]
fn finite_buffers_match_the_references() {
    for name in ["ibp-finite-rare", "iid-finite-c16", "tagged-stream-finite"] {
        assert_reference_holds(name, 8_000_000, 0.2);
    }
}

#[test]
fn splitting_matches_the_references() {
    for name in ["train-c2", "geometric-service-c3", "marked-phase-type"] {
        assert_reference_holds(name, 15_000_000, 0.3);
    }
}

#[test]
fn many_slow_sources_match_the_reference() {
    assert_reference_holds("large/ibp-n200", 20_000_000, 0.3);
}

#[test]
#[ignore = "long: every reference value below 1e-7, to 10%"]
fn every_rare_reference_value_is_found() {
    let files = std::fs::read_dir(reference("")).unwrap().map(|entry| entry.unwrap().path());
    let small = files.filter(|file| file.extension().is_some_and(|ending| ending == "toml"));
    let small = small.map(|file| (file.file_stem().unwrap().to_str().unwrap().into(), 40_000_000));
    let large = ["ibp-n80", "ibp-n200", "two-state-n200"];
    for (name, slots) in small.chain(large.map(|name| (format!("large/{name}"), 150_000_000))) {
        let (case, mut truths) = (load(&name), truths(&name));
        truths.retain(|truth| truth.1 < 1e-7);
        if !truths.is_empty() {
            let findings = run(&Rare::new(&case.model, &case.measure).unwrap(), 1, 64, slots);
            truths
                .iter()
                .for_each(|(quantity, truth)| assert_near(&findings, quantity, *truth, 0.1));
        }
    }
}

/// With one place, a packet is accepted only in an empty queue. It then waits out the rest of a
/// geometric service, so each further slot halves the tail; two services make the delay.
#[test]
fn a_full_buffer_waits_for_long_services() {
    let text = "[buffer]\ncapacity = 1\nservice = { dist = 'geometric', mean = 2 }\n[[source]]\n\
                type = 'iid'\nbatch = { dist = 'bernoulli', p = 0.25 }\n[measure]\nat = [0, 40]";
    let findings = estimate(text, 10_000_000);
    // The chain of 0, 1 and 2 packets has the weights 1, 2/3 and 1/6.
    let waits = (2.0 / 3.0) / (1.0 + 2.0 / 3.0) / 2.0;
    for x in [0, 40] {
        let truth = waits * libm::exp2(-(x as f64));
        assert_near(&findings, &Quantity::ccdf(Metric::WaitingTime, x), truth, 0.3);
    }
    let delay = libm::exp2(-40.0) * (1.0 + waits * 40.0);
    assert_near(&findings, &Quantity::ccdf(Metric::Delay, 40), delay, 0.3);
}

#[test]
fn a_tail_of_1e_minus_200_matches_its_closed_form() {
    let findings = estimate(&format!("{GEOMETRIC}[measure]\nat = [662, 2000]"), 1_000_000);
    assert_near(&findings, &Quantity::ccdf(Metric::QueueContent, 662), libm::exp2(-664.0), 0.3);
    assert!(find(&findings, &Quantity::ccdf(Metric::QueueContent, 2000)).is_none());
    assert!(findings.omissions.iter().any(|omission| omission.what.contains("from x = 2000")));
}

#[test]
fn without_thresholds_curves_pass_1e_minus_15_and_give_quantiles() {
    let findings = estimate(&format!("{GEOMETRIC}[measure]\nquantiles = [1.3e-12]"), 1_000_000);
    for metric in &METRICS[..5] {
        let is_deep = |row: &&Row| row.quantity.statistic == Statistic::Ccdf && row.value < 1e-15;
        assert!(
            findings
                .rows
                .iter()
                .filter(is_deep)
                .any(|row| row.quantity.metric == *metric && row.low.is_some())
        );
    }
    let row = find(&findings, &Quantity::quantile(Metric::QueueContent, 1.3e-12)).unwrap();
    assert_eq!((row.low, row.value, row.high), (Some(38.0), 38.0, Some(38.0)));
}

/// Each of the copies sends once in `period` slots. The closed form is that of Roberts and Virtamo
/// for the N*D/D/1 queue, in slotted time.
#[test]
fn periodic_copies_mix_over_their_offsets() {
    let (copies, period, x) = (24, 30.0f64, 16);
    let text = "[[source]]\ntype = 'onoff'\ncount = 24\non = 1\noff = 29\n[measure]\nat = [16, 30]";
    let findings = estimate(text, 2_000_000);
    let term = |t: i32| {
        let ways: f64 = (0..t + x).map(|k| f64::from(copies - k) / f64::from(k + 1)).product();
        let p = f64::from(t) / period;
        ways * p.powi(t + x) * (1.0 - p).powi(copies - t - x) * (period - f64::from(copies - x))
            / (period - f64::from(t))
    };
    let truth = (1..=copies - x).map(term).sum();
    assert_near(&findings, &Quantity::ccdf(Metric::SystemContent, x as u64), truth, 0.2);
    let impossible = find(&findings, &Quantity::ccdf(Metric::SystemContent, 30));
    assert!(impossible.is_none_or(|row| row.status == Some(Status::Unresolved)));
}

#[test]
fn a_short_run_gets_no_interval() {
    let case = load("large/ibp-n80");
    let findings = run(&Rare::new(&case.model, &case.measure).unwrap(), 1, 8, 800_000);
    let row = find(&findings, &Quantity::ccdf(Metric::QueueContent, 400)).unwrap();
    assert!(row.status.is_some() && row.low.is_none() && row.standard_error.is_none());
    assert!(findings.warnings.iter().any(|warning| warning.code == "rare_unreliable"));
}

#[test]
fn what_no_method_covers_is_refused_with_its_reason() {
    let heavy =
        "[buffer]\nservers = 2\n[[source]]\ntype = 'iid'\nbatch = { dist = 'zeta', exponent = 4 }";
    assert!(refusal(heavy).contains("heavy-tailed"));
    assert!(
        refusal(&format!("[buffer]\ncapacity = 9\nservice = 3\n{GEOMETRIC}")).contains("load 1")
    );
    let slow = "[buffer]\ncapacity = 200\nservice = 2\n[[source]]\ntype = 'ibp'\ncount = 400\nrate = 0.0008\nburst_factor = 20";
    assert!(refusal(slow).contains("slowly switching"));
}

/// A packet with k later ones in its slot waits until a walk of arrivals less 1 has fallen by k. For
/// geometric batches k has the law of a batch, and the walk is followed here by convolution.
#[test]
fn waits_under_lcfs_match_the_busy_period() {
    let text = format!("[buffer]\ndiscipline = 'lcfs'\n{GEOMETRIC}[measure]\nat = [0, 3, 30, 200]");
    let findings = estimate(&text, 10_000_000);
    let batch: Vec<f64> = (0..400).map(|k| 2.0 / 3.0 / 3f64.powi(k)).collect();
    let mut above = batch.clone();
    for x in 0..=200 {
        let tail: f64 = above[1..].iter().sum();
        if [0, 3, 30, 200].contains(&x) {
            assert_near(&findings, &Quantity::ccdf(Metric::WaitingTime, x), tail, 0.3);
        }
        above = (0..399).map(|k| (0..=k).map(|j| above[j + 1] * batch[k - j]).sum()).collect();
        above.push(0.0);
    }

    assert_near(&findings, &Quantity::ccdf(Metric::QueueContent, 30), libm::exp2(-32.0), 0.2);
}

#[test]
fn pauses_and_checkpoints_leave_a_replication_unchanged() {
    use std::sync::atomic::{AtomicU32, Ordering};
    let case = load("class-service-ao");
    let rare = Rare::new(&case.model, &case.measure).unwrap();
    let mut whole = rare.start(7, 3);
    rare.advance(&mut whole, 600_000, &|| false).unwrap();
    let (mut cut, asked) = (rare.start(7, 3), AtomicU32::new(0));
    for target in [1, 150_001, 600_000] {
        while !rare
            .advance(&mut cut, target, &|| asked.fetch_add(1, Ordering::Relaxed) % 3 == 2)
            .unwrap()
        {
            cut = postcard::from_bytes(&postcard::to_stdvec(&cut).unwrap()).unwrap();
        }
    }
    assert!(postcard::to_stdvec(&whole).unwrap() == postcard::to_stdvec(&cut).unwrap());
}

#[test]
fn tallies_for_other_thresholds_are_refused() {
    let rare = |at: u64| {
        let mut case = parse(&format!("{GEOMETRIC}[measure]\nat = [{at}]"));
        case.measure.curves = false;
        Rare::new(&case.model, &case.measure).unwrap()
    };
    let (mut stored, other) = (rare(20).start(1, 0), rare(21));
    assert!(other.advance(&mut stored, 1000, &|| false).is_err());
    assert!(other.absorb(&mut Summary::default(), &other.tallies(&stored, 1000).unwrap()).is_err());
}
