//! Fitting, tested by recovering known sources from their own traces. The seeds are fixed; each tolerance
//! is at least four standard errors of its estimate, so other seeds would fail under 1 run in 100.

use std::path::Path;
use std::process::Command;

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Pareto, Poisson};
use rand_pcg::Pcg64Dxsm;
use slotq::Error;
use slotq::fit::{Fit, Options, fit};
use slotq::scenario::Scenario;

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
    fit_text(&lines(counts), &Options::default()).unwrap()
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
    assert_near(Some(fit.rate.fitted), fit.rate.trace, 1e-5);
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
    let fit = fit_counts(
        &(0..40_000)
            .map(|slot| poisson(if slot < 10_000 { 0.3 } else { 0.7 }, &mut rng))
            .collect::<Vec<_>>(),
    );
    assert!(codes(&fit).contains(&"non_stationary") && fit.burst_factor.trace.is_none());
    assert_near(Some(fit.rate.fitted), fit.rate.trace, 1e-4);
}

#[test]
fn heavy_tailed_bursts_are_called_long_range_dependent() {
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
    let mut options = Options::default();
    options.states = Some(2);
    assert!(codes(&fit_text(&lines(counts), &options).unwrap()).contains(&"long_range_dependent"));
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
        let fit = fit_counts(&(0..700).map(pattern).collect::<Vec<_>>());
        let model = Scenario::parse(&fit.scenario).unwrap().case().unwrap().model;
        assert_near(Some(model.arrival_rate()), fit.rate.trace, 0.01);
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
