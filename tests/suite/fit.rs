//! Fitting, tested by recovering known sources from their own traces. The seeds are fixed; each tolerance
//! is at least four standard errors of its estimate, so other seeds would fail under 1 run in 100.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Pareto, Poisson};
use rand_pcg::Pcg64Dxsm;
use slotq::fit::{Fit, Method, Options, fit, fit_values};
use slotq::results::{Kind, Metric, Quantity};
use slotq::scenario::Scenario;
use slotq::{Error, Monitor, Study};

pub fn random() -> Pcg64Dxsm {
    Pcg64Dxsm::seed_from_u64(7)
}

/// The counts of a chain that emits `batch(state, rng)` on entering a state.
pub fn modulated(
    slots: usize,
    transitions: &[&[f64]],
    rng: &mut Pcg64Dxsm,
    batch: impl Fn(usize, &mut Pcg64Dxsm) -> u64,
) -> Vec<u64> {
    let mut state = 0;
    let step = |_| {
        let mut chance: f64 = rng.random();
        state = transitions[state]
            .iter()
            .position(|p| {
                chance -= p;
                chance < 0.0
            })
            .unwrap_or(state);
        batch(state, rng)
    };
    (0..slots).map(step).collect()
}

pub fn lines<T: ToString>(values: impl IntoIterator<Item = T>) -> String {
    values.into_iter().map(|value| value.to_string() + "\n").collect()
}

pub fn poisson(mean: f64, rng: &mut Pcg64Dxsm) -> u64 {
    Poisson::new(mean).unwrap().sample(rng) as u64
}

fn fit_text(text: &str, options: &Options) -> Result<Fit, Error> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    fit(&file, options)
}

fn fit_counts(counts: &[u64]) -> Fit {
    fit_values(counts, &Options::default()).unwrap()
}

fn rate(counts: &[u64]) -> f64 {
    counts.iter().sum::<u64>() as f64 / counts.len() as f64
}

fn source(fit: &Fit) -> toml::Value {
    toml::from_str::<toml::Value>(&fit.scenario).unwrap()["source"][0].clone()
}

fn codes(fit: &Fit) -> Vec<&str> {
    fit.warnings.iter().map(|warning| warning.code.as_str()).collect()
}

#[track_caller]
fn assert_near(found: Option<f64>, expected: f64, tolerance: f64) {
    assert!((found.unwrap() / expected - 1.0).abs() < tolerance, "{found:?} for {expected}");
}

#[test]
fn independent_poisson_counts_get_one_poisson_state() {
    let fit = fit_counts(&modulated(100_000, &[&[1.0]], &mut random(), |_, rng| poisson(2.5, rng)));
    assert_eq!((fit.states, fit.servers, codes(&fit)), (1, 3, vec![]));
    assert_near(source(&fit)["batch"]["mean"].as_float(), 2.5, 0.01);
    assert_near(fit.burst_factor.trace.map(|burst| burst.value), 1.0, 0.07);
}

#[test]
fn a_two_state_source_is_recovered_with_its_dispersion_and_its_queue() {
    let counts =
        modulated(300_000, &[&[0.95, 0.05], &[0.02, 0.98]], &mut random(), |state, rng| {
            poisson([1.8, 0.2][state], rng)
        });
    let fit = fit_counts(&counts);
    let source = source(&fit);
    assert_eq!((fit.states, codes(&fit)), (2, vec![]), "{}", fit.scenario);
    assert_near(source["transitions"][0][1].as_float(), 0.05, 0.08);
    assert_near(source["transitions"][1][0].as_float(), 0.02, 0.08);
    assert_near(source["batch"][0]["mean"].as_float(), 1.8, 0.02);
    assert_near(Some(fit.rate.trace), rate(&counts), 1e-12);
    assert_near(Some(fit.rate.fitted), rate(&counts), 1e-5);
    // The variance of the state's rate, and the sum of its correlations.
    let (between, rate) = (1.6 * 1.6 * 10.0 / 49.0, 4.6 / 7.0);
    let burst_factor = 1.0 + 2.0 * between * (0.93 / 0.07) / (rate + between);
    assert_near(fit.burst_factor.fitted, burst_factor, 0.08);
    let measured = fit.burst_factor.trace.unwrap();
    assert!(
        (measured.value - burst_factor).abs() < 2.0 * measured.half_width
            && measured.half_width < 0.3 * burst_factor
    );
    fit.dispersion[..8].iter().for_each(|scale| assert_near(Some(scale.fitted), scale.trace, 0.12));
    fit.tail[..5].iter().for_each(|point| assert_near(point.fitted, point.trace, 0.1));
}

#[test]
fn three_states_on_two_time_scales_are_told_apart() {
    let transitions: [&[f64]; 3] = [&[0.8, 0.2, 0.0], &[0.1, 0.898, 0.002], &[0.0, 0.002, 0.998]];
    let fit = fit_counts(&modulated(200_000, &transitions, &mut random(), |state, rng| {
        poisson([6.0, 1.5, 0.2][state], rng)
    }));
    assert_eq!(fit.states, 3, "{}", fit.scenario);
    let source = source(&fit);
    assert_near(source["transitions"][0][1].as_float(), 0.2, 0.06);
    assert_near(source["transitions"][2][1].as_float(), 0.002, 0.35);
}

#[test]
fn a_slow_sparse_source_is_recovered_from_its_timestamps() {
    let counts = modulated(
        4_000_000,
        &[&[0.9995, 0.0005], &[0.00025, 0.99975]],
        &mut random(),
        |state, rng| u64::from(state == 0 && rng.random_bool(0.02)),
    );
    let times = (0..)
        .zip(counts)
        .filter(|(_, count)| *count > 0)
        .map(|(slot, _): (u64, _)| format!("{}e-6", 125 * slot));
    let mut options = Options::default();
    options.keys.push(("slot", "125us".to_owned()));
    let fit = fit_text(&lines(times), &options).unwrap();
    let source = source(&fit);
    assert_eq!(fit.states, 2, "{}", fit.scenario);
    assert_near(source["transitions"][0][1].as_float(), 0.0005, 0.2);
    assert_near(source["batch"][0]["p"].as_float(), 0.02, 0.04);
}

#[test]
fn a_step_in_the_rate_is_called_non_stationary_and_still_gives_the_right_rate() {
    let mut rng = random();
    let counts: Vec<u64> =
        (0..40_000).map(|slot| poisson(if slot < 10_000 { 0.3 } else { 0.7 }, &mut rng)).collect();
    let fit = fit_counts(&counts);
    assert!(codes(&fit).contains(&"non_stationary") && fit.burst_factor.trace.is_none());
    assert_near(Some(fit.rate.fitted), rate(&counts), 1e-4);
}

/// The sum of 20 sources whose on and off periods have a Pareto law.
fn heavy_tailed_bursts() -> Vec<u64> {
    let (mut rng, mut counts) = (random(), vec![0; 60_000]);
    let lengths = Pareto::new(3.0, 1.2).unwrap();
    for _ in 0..20 {
        let (mut slot, mut is_on) = (0, rng.random_bool(0.5));
        while slot < counts.len() {
            let length = lengths.sample(&mut rng) as usize;
            counts[slot..].iter_mut().take(length).for_each(|count| *count += u64::from(is_on));
            (slot, is_on) = (slot + length, !is_on);
        }
    }
    counts
}

/// The mean system content under FCFS, packet by packet, from each one's slot and service time.
fn mean_content(packets: impl Iterator<Item = (u64, u64)>, slots: u64, servers: u64) -> f64 {
    let (mut free_at, mut area) = (vec![0; servers as usize], 0);
    for (slot, service) in packets {
        let server = free_at.iter_mut().min().unwrap();
        *server = (slot + 1).max(*server) + service;
        area += slots.min(*server) - (slot + 1);
    }
    area as f64 / slots as f64
}

fn mean_content_of_counts(counts: &[u64], servers: u64, service: u64) -> f64 {
    let packets =
        (0..).zip(counts).flat_map(|(slot, &count)| (0..count).map(move |_| (slot, service)));
    mean_content(packets, counts.len() as u64, servers)
}

fn exact_mean_content(scenario: &str, servers: u64, service: u64) -> f64 {
    let mut table: toml::Table = toml::from_str(scenario).unwrap();
    let text = format!(
        "buffer = {{ servers = {servers}, service = {service} }}\nmeasure.metrics = ['system_content']"
    );
    table.extend(toml::from_str::<toml::Table>(&text).unwrap());
    let results = Study::new(Scenario::parse(&table.to_string()).unwrap()).solve().unwrap();
    results.points[0].row(Kind::Exact, &Quantity::mean(Metric::SystemContent)).unwrap().value
}

#[test]
fn one_state_for_heavy_tailed_bursts_is_called_poor_and_the_trace_long_range_dependent() {
    let mut options = Options::default();
    options.states = Some(1);
    let fit = fit_values(heavy_tailed_bursts(), &options).unwrap();
    assert_eq!((fit.method, fit.states, fit.candidates.len()), (Method::Likelihood, 1, 1));
    assert!(["long_range_dependent", "poor_fit"].iter().all(|code| codes(&fit).contains(code)));
}

/// Poisson counts whose rate is multiplied by a random factor at each of six time scales.
fn cascade() -> Vec<u64> {
    let (mut rng, mut factors) = (random(), [1.0; 6]);
    let count = |_| {
        for (factor, scale) in factors.iter_mut().zip([4.0f64, 16.0, 64.0, 256.0, 1024.0, 4096.0]) {
            if rng.random_bool(scale.recip()) {
                *factor = rng.random_range(0.4..1.6);
            }
        }
        poisson(0.6 * factors.iter().product::<f64>(), &mut rng)
    };
    (0..150_000).map(count).collect()
}

#[test]
fn traffic_with_many_time_scales_gets_a_source_that_gives_its_queues_at_other_loads_too() {
    let counts = cascade();
    let fit = fit_counts(&counts);
    assert_eq!((fit.method, fit.candidates.len()), (Method::Multiscale, 2));
    assert!(
        fit.to_string().contains("by the multiscale method") && !codes(&fit).contains(&"poor_fit")
    );
    assert_near(Some(fit.rate.fitted), rate(&counts), 1e-4);
    assert!(fit.buffers.len() >= 5);
    for buffer in &fit.buffers {
        let expected = mean_content_of_counts(&counts, buffer.servers, buffer.service as u64);
        assert_near(Some(buffer.content), expected, 1e-12);
    }
    // Apart from the first, these are not among the buffers that the source was fitted in.
    for (servers, service) in [(fit.servers, 1), (7, 8), (7, 6), (7, 4)] {
        let replayed = mean_content_of_counts(&counts, servers, service);
        let ratio = exact_mean_content(&fit.scenario, servers, service) / replayed;
        assert!((1.0 / 1.5..1.5).contains(&ratio), "{ratio} for {servers} and {service}");
    }
    let ratios = fit.dispersion.iter().map(|scale| scale.fitted / scale.trace);
    assert_eq!(ratios.filter(|ratio| (1.0 / 1.5..1.5).contains(ratio)).count(), 13);
}

#[test]
fn the_multiscale_method_takes_a_number_of_states_and_recorded_service_times() {
    let mut rng = random();
    let times = (0..)
        .zip(&cascade()[..30_000])
        .flat_map(|(slot, &count)| vec![4 * slot; count as usize])
        .collect::<Vec<u64>>();
    let packets: Vec<(u64, u64)> =
        times.into_iter().map(|slot| (slot, rng.random_range(1..5))).collect();
    let rows = || packets.iter().map(|(slot, service)| format!("{slot}\t{service}"));
    let mut options = Options::default();
    options.keys = [("slot", "1"), ("column", "1"), ("service_column", "2")]
        .map(|(key, value)| (key, value.to_owned()))
        .into();
    (options.method, options.states) = (Some(Method::Multiscale), Some(4));
    let fit = fit_values(rows(), &options).unwrap();
    assert_eq!((fit.states, fit.servers, fit.candidates.len()), (4, 1, 1));
    let own = fit.buffers.iter().position(|buffer| (buffer.load - fit.load).abs() < 1e-9).unwrap();
    let shifted = packets.iter().map(|(slot, service)| (slot - packets[0].0, *service));
    let replayed = mean_content(shifted, fit.slots, 1);
    assert_near(Some(fit.buffers[own].content), replayed, 1e-12);
    assert_near(Some(fit.candidates[0].contents[own].value), replayed, 0.33);
    options.states = Some(6);
    assert!(fit_values(rows(), &options).unwrap_err().to_string().contains("cannot fit 6 states"));
}

#[test]
fn a_fit_reports_its_progress_and_can_be_cancelled_at_any_stage() {
    let counts = &cascade()[..5000];
    for limit in [0.1, 0.3, 0.7, 2.0] {
        let (flag, shares) = (Arc::new(AtomicBool::new(false)), Arc::new(Mutex::new(Vec::new())));
        let mut options = Options::default();
        (options.method, options.states) = (Some(Method::Multiscale), Some(4));
        let seen = Arc::clone(&shares);
        options.monitor =
            Monitor::default().interrupt_on(Arc::clone(&flag)).on_progress(move |share| {
                seen.lock().unwrap().push(share);
                flag.fetch_or(share >= limit, Ordering::Relaxed);
            });
        let (outcome, shares) = (fit_values(counts, &options), shares.lock().unwrap());
        assert_eq!(matches!(outcome, Err(Error::Cancelled)), limit < 1.0);
        assert!(
            shares.is_sorted() && (shares.last() == Some(&1.0)) == outcome.is_ok(),
            "{shares:?}"
        );
    }
}

#[test]
fn degenerate_traces_give_a_scenario_that_runs_at_their_rate() {
    let patterns: [fn(u64) -> u64; 5] = [
        |_| 3,
        |slot| slot % 2,
        |slot| u64::from(slot % 7 == 0),
        |slot| 100_000 + slot * slot % 997,
        |slot| 5000 * u64::from(slot == 9),
    ];
    for pattern in patterns {
        let counts: Vec<u64> = (0..700).map(pattern).collect();
        let fit = fit_counts(&counts);
        let model = Scenario::parse(&fit.scenario).unwrap().case().unwrap().model;
        assert_near(Some(model.arrival_rate()), rate(&counts), 0.01);
    }
}

#[test]
fn too_little_data_and_too_few_servers_are_refused() {
    assert!(
        fit_text("1\n0\n2\n", &Options::default()).unwrap_err().to_string().contains("too few")
    );
    let mut options = Options::default();
    options.servers = Some(2);
    assert!(
        fit_text(&"3\n".repeat(100), &options).unwrap_err().to_string().contains("the load is 1.5")
    );
}

/// Runs slotq in `folder`, and gives its standard output, or on failure its standard error.
fn slotq(folder: &Path, arguments: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotq"));
    let output = command.current_dir(folder).args(arguments.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

#[test]
fn the_command_recovers_a_source_and_its_service_times_from_gaps_and_sizes() {
    let (mut rng, folder) = (random(), tempfile::tempdir().unwrap());
    let counts = modulated(200_000, &[&[0.99, 0.01], &[0.005, 0.995]], &mut rng, |state, rng| {
        u64::from(rng.random_bool([0.4, 0.02][state]))
    });
    let (mut text, mut previous) = ("bytes;gap (ms)\n".to_owned(), 0);
    for (slot, _) in (0..).zip(counts).filter(|(_, count)| *count > 0) {
        let gap = f64::from(slot - std::mem::replace(&mut previous, slot)) / 2.0;
        let bytes = if rng.random_bool(0.25) { 1500 } else { 500 };
        text += &format!("{bytes};{gap}\n").replace('.', ",");
    }
    std::fs::write(folder.path().join("t.csv"), text).unwrap();
    let run = |arguments: &str| slotq(folder.path(), arguments);
    let fit = "fit t.csv --times gaps --slot 500us --size bytes --link-rate 8e6";
    assert!(run(fit).unwrap_err().contains("give --unit as \"ms\""));

    let json = run(&format!("{fit} --unit ms --states 2 --json --out out")).unwrap();
    let saved = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let value = |json: &str| serde_json::from_str::<serde_json::Value>(json).unwrap();
    assert_eq!(value(&json), value(&saved("out/fit.json")));
    let printed = run(&format!("{fit} --unit ms --states 2")).unwrap();
    assert_eq!(printed, saved("out/fitted.toml"));

    let page = saved("out/report.html");
    assert!(page.matches("<svg").count() == 3 && page.contains("by maximum likelihood"));
    for figure in ["dispersion", "queue-tail", "content-by-load"] {
        let table = saved(&format!("out/{figure}.csv"));
        assert!(table.contains("\ntrace,") && table.contains("\nfitted (likelihood),"), "{table}");
    }

    let scenario: toml::Value = toml::from_str(&printed).unwrap();
    let (service, source) = (&scenario["buffer"]["service"], &scenario["source"][0]);
    assert_eq!(service["values"], toml::Value::from(vec![1, 3]));
    assert_near(service["p"][1].as_float(), 0.25, 0.05);
    assert_near(source["transitions"][0][1].as_float(), 0.01, 0.2);
    assert_near(source["batch"][0]["p"].as_float(), 0.4, 0.03);
    let tail = &value(&json)["tail"][1];
    assert_near(tail["fitted"].as_f64(), tail["trace"].as_f64().unwrap(), 0.2);
    run("compare out/fitted.toml --slots 4e6").unwrap();
}
