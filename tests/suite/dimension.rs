//! `slotq dimension`, through the binary.

use std::fs;
use std::process::Output;
use std::time::Duration;

use assert_cmd::Command;
use serde_json::{Value, json};

/// P(system_content > x) = rho^(x + 1), and the mean delay is 1 / (1 - rho).
const GEOMETRIC: &str = r#"
params = { rho = 0.5 }
source = [{ name = "data", type = "iid", batch = { dist = "geometric", mean = "rho" } }]
"#;

const LATE: &str = "P(waiting_time > 40) < 1e-4";

fn file(path: &str) -> String {
    fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn slotq(command: &str, scenario: &str, flags: &[&str]) -> Output {
    let mut slotq = Command::new(env!("CARGO_BIN_EXE_slotq"));
    // A search that does not end fails, and does not hold up the other tests.
    slotq.timeout(Duration::from_secs(600));
    slotq.args([command, "-"]).args(flags).write_stdin(scenario).output().unwrap()
}

fn dimension(scenario: &str, vary: &str, require: &str, flags: &[&str]) -> Output {
    slotq("dimension", scenario, &[&["--vary", vary, "--require", require], flags].concat())
}

fn parsed(output: &Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn answers(scenario: &str, vary: &str, require: &str, flags: &[&str]) -> Vec<Value> {
    let found = parsed(&dimension(scenario, vary, require, &[flags, &["--json"]].concat()));
    found["answers"].as_array().unwrap().clone()
}

fn by<'a>(method: &str, answers: &'a [Value]) -> &'a Value {
    answers.iter().find(|answer| answer["method"] == method).expect(method)
}

/// The exact value that `slotq solve` gives for all packets.
fn solved(scenario: &str, set: &[String], metric: &str, statistic: &str, at: Value) -> f64 {
    let flags: Vec<&str> = set.iter().flat_map(|set| ["--set", set]).chain(["--json"]).collect();
    let result = parsed(&slotq("solve", scenario, &flags));
    let is_it = |row: &&Value| {
        json!([row["kind"], row["metric"], row["class"], row["statistic"], row["at"]])
            == json!(["exact", metric, null, statistic, at])
    };
    result["points"][0]["rows"].as_array().unwrap().iter().find(is_it).unwrap()["value"]
        .as_f64()
        .unwrap()
}

#[test]
fn the_link_takes_384_phones_where_the_thesis_finds_348() {
    let phones = file("tests/reference/large/phones-n349.toml");
    let answers = answers(&phones, "phones=100..600", LATE, &[]);
    for (method, kind, value) in
        [("exact", "exact", 384), ("multiple_poles_m1", "approximation", 348)]
    {
        let answer = by(method, &answers);
        assert_eq!(json!([answer["kind"], answer["value"]]), json!([kind, value]));
    }
}

#[test]
fn the_largest_load_matches_the_closed_form_for_each_statistic() {
    for (require, rho) in [
        // 10^-0.3 is 0.501187.
        ("P(system_content > 9) < 1e-3", 0.50118),
        ("quantile(system_content, 1e-3) <= 9", 0.50118),
        ("mean(delay) < 7", 0.85714),
        ("mean(delay[data]) < 7", 0.85714),
        // rho / (1 - rho)^2 is 1 at 0.381966.
        ("variance(system_content) < 1", 0.38196),
    ] {
        // Neither end of the range has a steady state with packets in it.
        let answers = answers(GEOMETRIC, "rho=0..1.5", require, &[]);
        let exact = by("exact", &answers);
        assert_eq!(json!([exact["value"], exact["goal"]]), json!([rho, "largest"]), "{require}");
    }
}

#[test]
fn the_strictest_of_several_requirements_decides() {
    let more = ["--require", "P(system_content > 9) < 1e-3"];
    let answers = answers(GEOMETRIC, "rho=0.1..0.99", "mean(delay) < 7", &more);
    assert_eq!(by("exact", &answers)["value"], 0.50118);
}

#[test]
fn the_least_capacity_meets_the_loss_ratio_and_one_place_fewer_does_not() {
    let answers = answers(GEOMETRIC, "capacity=1..1e6", "loss_ratio < 1e-9", &["--set", "rho=0.9"]);
    let capacity = by("exact", &answers)["value"].as_u64().unwrap();
    let loss = |capacity: u64| {
        let set = ["rho=0.9".to_owned(), format!("capacity={capacity}")];
        solved(GEOMETRIC, &set, "loss_ratio", "mean", Value::Null)
    };
    assert!(loss(capacity) < 1e-9 && loss(capacity - 1) >= 1e-9);
    assert_eq!(by("finite_loss", &answers)["value"], capacity);
    assert_eq!(by("exact", &answers)["goal"], "least");
}

#[test]
fn the_least_servers_lie_between_the_answers_of_the_bounds() {
    let answers =
        answers(GEOMETRIC, "servers=1..200", "mean(waiting_time) < 0.2", &["--set", "rho=10"]);
    let servers = |method| by(method, &answers)["value"].as_u64().unwrap();
    let wait = |servers: u64| {
        let set = ["rho=10".to_owned(), format!("servers={servers}")];
        solved(GEOMETRIC, &set, "waiting_time", "mean", Value::Null)
    };
    assert!(wait(servers("exact")) < 0.2 && wait(servers("exact") - 1) >= 0.2);
    assert!((servers("moments_lower")..=servers("moments_upper")).contains(&servers("exact")));
}

#[test]
fn a_requirement_that_is_always_or_never_met_is_told_from_a_crossing() {
    for (require, status, value) in [
        ("mean(delay) < 100", "always_met", json!(0.6)),
        ("mean(delay) < 1.1", "never_met", Value::Null),
    ] {
        let answers = answers(GEOMETRIC, "rho=0.4..0.6", require, &[]);
        let exact = by("exact", &answers);
        assert_eq!(json!([exact["status"], exact["value"]]), json!([status, value]));
    }
}

/// The interval is one of 95%; stretched by its own width on each side, it misses less than once in 1e6.
#[test]
fn a_simulation_brackets_the_closed_form() {
    let answers = answers(GEOMETRIC, "rho=0.1..0.95", "mean(delay) < 4", &["--slots", "2e5"]);
    let simulation = by("simulation", &answers);
    let [low, value, high] = ["low", "value", "high"].map(|key| simulation[key].as_f64().unwrap());
    assert_eq!(simulation["kind"], "estimate");
    assert!(low <= value && value <= high && high - low < 0.04, "{simulation}");
    assert!((2.0 * low - high..=2.0 * high - low).contains(&0.75), "{simulation}");
}

/// The counts next to the answer are over ten standard errors from the limit.
#[test]
fn short_runs_decide_the_values_that_are_far_from_the_limit() {
    let scenario = r#"
        params = { n = 1 }
        source = [{ type = "iid", count = "n", batch = { dist = "poisson", mean = 0.2 } }]
    "#;
    // The mean wait is 0.33 for two sources and 0.75 for three. A full run would take hours.
    let answers = answers(scenario, "n=1..3", "mean(waiting_time) < 0.5", &["--slots", "1e13"]);
    let simulation = by("simulation", &answers);
    assert_eq!(["low", "value", "high"].map(|key| &simulation[key]), [2, 2, 2]);
}

#[test]
fn a_simulation_that_is_too_short_gives_no_value() {
    let answers =
        answers(GEOMETRIC, "rho=0.1..0.9", "P(system_content > 30) < 1e-12", &["--slots", "1e5"]);
    let simulation = by("simulation", &answers);
    assert_eq!(json!([simulation["status"], simulation["value"]]), json!(["undecided", null]));
    assert!(simulation["reason"].as_str().unwrap().contains("--rare"), "{simulation}");
}

#[test]
fn a_sweep_traces_the_admission_region() {
    let (scenario, folder) =
        (file("scenarios/admission-region.toml"), tempfile::tempdir().unwrap());
    let out = ["--out", folder.path().to_str().unwrap()];
    let answers = answers(&scenario, "voice=1..40", "P(waiting_time > 30) < 1e-4", &out);
    let edge: Vec<&Value> = answers.iter().filter(|answer| answer["method"] == "exact").collect();
    assert_eq!(edge.len(), 4);
    let table = fs::read_to_string(folder.path().join("dimension.csv")).unwrap();
    for answer in edge {
        let (video, voice) =
            (answer["params"]["video"].as_f64().unwrap(), answer["value"].as_u64().unwrap());
        let late = |voice: u64| {
            let set = [format!("video={video}"), format!("voice={voice}")];
            solved(&scenario, &set, "waiting_time", "ccdf", json!(30))
        };
        assert!(late(voice) < 1e-4 && late(voice + 1) >= 1e-4, "{answer}");
        assert!(table.contains(&format!("\n{video},exact,exact,{voice},,,found\n")), "{table}");
    }
    let figure = fs::read_to_string(folder.path().join("dimension.svg")).unwrap();
    // Formulas on the exact edge are listed in the note, and have no entry in the legend.
    assert!(figure.contains("dominant_pole,") && !figure.contains(">dominant_pole<"), "{figure}");
    assert!(["video", "voice", "effective_bandwidth"].iter().all(|word| figure.contains(word)));
}

#[test]
fn the_table_says_on_which_side_a_formula_errs() {
    let output = dimension(GEOMETRIC, "rho=0.1..0.99", "mean(queue_content) < 2", &[]);
    let table = String::from_utf8(output.stdout).unwrap();
    let line =
        |method: &str| table.lines().find(|line| line.trim().starts_with(method)).expect(&table);
    // rho^2 / (1 - rho) is 2 at 0.732051; the heavy-load term is always above it.
    assert!(line("exact").contains("0.73205") && line("heavy_load").ends_with("safe"), "{table}");
    assert!(line("moments_m1").ends_with("as exact"), "{table}");
}

#[test]
fn a_bad_question_is_refused_with_its_cause() {
    let (vary, require) = ("rho=0.1..0.9", "mean(delay) < 5");
    for (vary, require, cause) in [
        ("rho", require, "has no `=`"),
        ("rho=0.5", require, "has no range"),
        ("rho=0.1...9", require, "three dots"),
        ("rho=low..0.9", require, "needs a number"),
        ("rho=0.5..0.5", require, "holds one value"),
        ("servers=1.2..1.8", require, "whole numbers"),
        ("rh=0.1..0.9", require, "rho"),
        ("rho=-2..0.9", require, "-2"),
        (vary, "mean(delay)", "sets no limit"),
        (vary, "mean(dealy) < 5", "`delay`"),
        (vary, "mean(delay[date]) < 5", "`data`"),
        (vary, "loss_ratio < 1e-6", "unlimited"),
        (vary, "P(delay > 3) < 2", "probability"),
    ] {
        let output = dimension(GEOMETRIC, vary, require, &["--json"]);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{vary} {require}");
        assert!(message.contains(cause), "{vary} {require}: {message}");
    }
}

/// Eight sources that each send once in ten slots. Six places are the least, and eight lose nothing.
#[test]
fn a_simulation_finds_the_least_capacity_for_periodic_sources() {
    let scenario = "source = { type = 'onoff', count = 8, on = 1, off = 9 }";
    let output = dimension(scenario, "capacity=1..20", "loss_ratio < 1e-4", &["--rare"]);
    let table = String::from_utf8(output.stdout).unwrap();
    let line = table.lines().find(|line| line.starts_with("simulation")).expect(&table);
    assert!(table.contains("The least value") && !line.contains('?'), "{table}");
    assert_eq!(line.split_whitespace().nth(2), Some("6"), "{table}");
}

/// For Poisson packets the bandwidth is rate (e^theta - 1) / theta, with theta = ln(1e4) / 20.
#[test]
fn the_linear_rule_gives_each_class_its_effective_bandwidth() {
    let scenario = "params.n = 1\n[[source]]\nname = 'a'\ntype = 'iid'\ncount = 'n'\nbatch = { dist = 'poisson', mean = 0.1 }";
    let require = "P(queue_content > 20) < 1e-4";
    let found = parsed(&dimension(scenario, "n=1..9", require, &["--json"]));
    let theta = 1e4f64.ln() / 20.0;
    let bandwidth = found["admission_rules"][0]["bandwidths"]["a"].as_f64().unwrap();
    assert!((bandwidth / (0.1 * theta.exp_m1() / theta) - 1.0).abs() < 1e-9);
    let linear = by("effective_bandwidth", found["answers"].as_array().unwrap());
    assert_eq!(linear["value"], (1.0 / bandwidth) as u64);
}

#[test]
fn a_class_s_patience_and_capacity_can_be_varied() {
    let scenario = "source = [{ name = 'voice', type = 'iid', batch = { dist = 'binomial', n = 2, p = 0.4 } }]";
    let least =
        |vary, require| by("exact", &answers(scenario, vary, require, &[]))["value"].clone();
    // With one-slot service, a deadline of d slots lets d + 1 packets stay, as d + 1 places do.
    let places = least("voice.capacity=1..40", "loss_ratio[voice] < 1e-6").as_u64().unwrap();
    assert_eq!(least("voice.patience=0..40", "abandonment_ratio[voice] < 1e-6"), places - 1);
    assert!((5..30).contains(&places));
}

/// The queue holds 4 packets after the first batch, and 2 + 5 after the second.
#[test]
fn a_short_trace_is_dimensioned_by_its_own_loss() {
    let scenario = "source = { type = 'trace', values = [4, 0, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0] }";
    let found = parsed(&dimension(scenario, "capacity=1..50", "loss_ratio < 0.01", &["--json"]));
    let simulation = by("simulation", found["answers"].as_array().unwrap());
    assert_eq!(json!([simulation["value"], simulation["goal"]]), json!([7, "least"]));
    assert!(found["warnings"].to_string().contains("this_trace_only"));
}
