//! Random access: the stack algorithm, simulated and solved.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;
use slotq::Study;
use slotq::results::{Kind, Metric, Point, Quantity, Row};
use slotq::scenario::Scenario;

use crate::reference::true_values;
use crate::support::{files, study};

fn poisson(rate: f64) -> String {
    format!("{{ type = 'iid', batch = {{ dist = 'poisson', mean = {rate} }} }}")
}

/// Bursts of 5 slots on average, a fifth of the time.
fn bursty(rate: f64) -> String {
    format!(
        "{{ type = 'modulated', transitions = [[0.8, 0.2], [0.05, 0.95]], \
         batch = [{{ dist = 'poisson', mean = {} }}, 0] }}",
        5.0 * rate
    )
}

fn scenario(channel: &str, sources: &str, measure: &str) -> String {
    format!(
        "channel = {{ algorithm = 'stack', {channel} }}\nsource = [{sources}]\nmeasure = {{ {measure} }}\n"
    )
}

fn solve(channel: &str, sources: &str, measure: &str) -> Point {
    study(&scenario(channel, sources, measure)).solve().unwrap().points.swap_remove(0)
}

#[track_caller]
fn exact(point: &Point, quantity: &Quantity) -> f64 {
    let row = point.row(Kind::Exact, quantity);
    row.unwrap_or_else(|| panic!("no {quantity}: {:?}", point.omissions)).value
}

fn max_throughput(channel: &str, sources: &str) -> f64 {
    let point = solve(channel, sources, "metrics = ['max_throughput']");
    exact(&point, &Quantity::mean(Metric::MaxThroughput))
}

/// The distance from `truth` in standard errors, of an estimate that has an interval.
fn deviation(row: &Row, truth: f64) -> Option<f64> {
    let error = row.standard_error.filter(|error| row.status.is_none() && *error > 0.0)?;
    Some((row.value - truth).abs() / error)
}

/// Over the 28 estimates, a false alarm has probability 1e-3.
#[test]
fn the_solver_and_both_engines_give_the_reference_values() {
    let mut checked = 0;
    for file in files("tests/reference/channel", "toml") {
        let study = Study::new(Scenario::load(&file).unwrap()).slots(3_000_000);
        let solved = study.solve().unwrap();
        let simulated =
            [false, true].map(|plain| study.clone().plain_engine(plain).simulate().unwrap());
        for (quantity, truth) in true_values(&file) {
            let value = exact(&solved.points[0], &quantity);
            assert!((value / truth - 1.0).abs() < 1e-9, "{quantity} of {file:?} is {value}");
            for results in simulated.iter().filter(|_| truth > 1e-3) {
                let row = results.points[0].row(Kind::Estimate, &quantity).unwrap();
                let is_near = deviation(row, truth).is_some_and(|errors| errors < 4.6);
                assert!(is_near && (row.value / truth - 1.0).abs() < 0.1, "{file:?}: {row:?}");
                checked += 1;
            }
        }
    }
    assert_eq!(checked, 28);
}

#[test]
fn poisson_arrivals_have_the_known_maximum_throughputs_at_any_rate() {
    for (channel, expected) in [
        ("branches = 2", "0.360177"),
        ("branches = 3", "0.401599"),
        ("access = 'blocked'", "0.346574"),
    ] {
        for rate in [1e-6, 0.3] {
            assert_eq!(format!("{:.6}", max_throughput(channel, &poisson(rate))), expected);
        }
    }
}

/// The mean delay has a simple pole at the maximum, so it grows tenfold as the gap shrinks tenfold.
#[test]
fn the_mean_delay_diverges_at_the_maximum_throughput_of_a_bursty_source() {
    for channel in ["branches = 3", "split = [0.3, 0.7]"] {
        let most = max_throughput(channel, &bursty(0.1));
        let [near, nearer] = [1e-4, 1e-5].map(|gap| {
            let point = solve(
                channel,
                &bursty(most * (1.0 - gap)),
                "metrics = ['system_content'], quantiles = []",
            );
            exact(&point, &Quantity::mean(Metric::SystemContent))
        });
        assert!((nearer / near - 10.0).abs() < 0.1, "{channel}: {near} and {nearer}");
    }
}

/// With Q branches, n packets at once take n Q / ln Q slots but for a periodic factor.
#[test]
fn under_blocked_access_many_branches_leave_the_maximum_between_bounds() {
    let point =
        solve("access = 'blocked', branches = 8", &bursty(0.1), "metrics = ['max_throughput']");
    let values = |kind| point.rows.iter().filter(move |row| row.kind == kind).map(|row| row.value);
    assert_eq!(values(Kind::Exact).count(), 0);
    assert!(values(Kind::Approximation).all(|value| (value - 8_f64.ln() / 8.0).abs() < 1e-15));
    // The mean length of a Poisson number of packets, summed over the depths of the tree.
    let rate = |n: f64| {
        let collides = |x: f64| -(-x).exp_m1() - x * (-x).exp();
        n / (0..16)
            .map(|depth| 8_f64.powi(depth))
            .map(|nodes| 8.0 * nodes * collides(n / nodes))
            .sum::<f64>()
    };
    let rates: Vec<f64> =
        (0..200).map(|step| rate(1e6 * 8_f64.powf(f64::from(step) / 200.0))).collect();
    let extremes = [f64::min, f64::max].map(|pick| rates.iter().copied().reduce(pick).unwrap());
    let bounds: Vec<f64> = values(Kind::Bound).collect();
    assert!(bounds[0] <= extremes[0] && extremes[1] <= bounds[1], "{bounds:?}, {extremes:?}");
    assert!(bounds[1] - bounds[0] < 1.05 * (extremes[1] - extremes[0]), "{bounds:?}, {extremes:?}");
}

#[test]
fn one_station_alone_never_collides_at_any_rate() {
    for access in ["access = 'free'", "access = 'blocked'"] {
        let point = solve(access, "{ type = 'iid', batch = { dist = 'bernoulli', p = 0.9 } }", "");
        for (metric, expected) in [
            (Metric::Delay, 1.0),
            (Metric::SystemContent, 0.9),
            (Metric::CollisionShare, 0.0),
            (Metric::MaxThroughput, 1.0),
        ] {
            assert!((exact(&point, &Quantity::mean(metric)) - expected).abs() < 1e-14, "{metric}");
        }
    }
}

/// A channel with up to two sources of any Markov kind, at a rate that a short run resolves.
fn random_channel(seed: u64) -> String {
    let mut random = Pcg64Dxsm::seed_from_u64(seed);
    let mut pick = |choices: usize| random.random_range(0..choices);
    let split = [
        "branches = 2",
        "branches = 3",
        "branches = 5",
        "split = [0.35, 0.65]",
        "split = [0.5, 0.2, 0.3]",
    ][pick(5)];
    let access = ["free", "blocked"][seed as usize % 2];
    let classes = 1 + pick(2);
    let rate = [0.06, 0.12, 0.18][pick(3)] / classes as f64;
    let source = |class: usize| {
        let keys = match pick(if class == 0 { 8 } else { 3 }) {
            0 => format!("'iid', batch = {{ dist = 'poisson', mean = {rate} }}"),
            1 => format!("'iid', batch = {{ dist = 'geometric', mean = {rate} }}"),
            2 => format!(
                "'iid', batch = {{ dist = 'pmf', values = [0, 3], p = ['1 - {rate} / 3', '{rate} / 3'] }}"
            ),
            3 => format!("'ibp', count = 2, rate = '{rate} / 2', burst_factor = 2"),
            4 => format!(
                "'modulated', transitions = [[0.7, 0.3], [0.1, 0.9]], batch = [{{ dist = 'poisson', mean = '4 * {rate}' }}, 0]"
            ),
            5 => format!(
                "'modulated', transitions = [[0, 1], [1, 0]], batch = [{{ dist = 'binomial', n = 2, p = {rate} }}, 0]"
            ),
            6 => format!(
                "'onoff', on = 2, off = {{ dist = 'geometric', mean = '4 / {rate} - 2' }}, batch = 2"
            ),
            _ => format!(
                "'marked', class = [{{ name = 'x' }}, {{ name = 'y' }}], batch = [
                  {{ packets = [], matrix = [['1 - {rate} * 3 / 4']] }},
                  {{ packets = ['x'], matrix = [['{rate} / 2']] }},
                  {{ packets = ['y', 'x'], matrix = [['{rate} / 4']] }}]"
            ),
        };
        format!("{{ type = {keys} }}")
    };
    let sources: Vec<String> = (0..classes).map(source).collect();
    scenario(
        &format!("{split}, access = '{access}'"),
        &sources.join(", "),
        "at = [0, 1, 3, 10], quantiles = []",
    )
}

/// Every mean, and the tails of 1e-2 or more at four thresholds, must lie within 5.5 standard errors. With
/// 200 replications and at most 40 rows a model, a false alarm has probability 5e-6 for each model.
fn check_random_channels(seeds: std::ops::Range<u64>) {
    for seed in seeds {
        let text = random_channel(seed);
        let mut case = Scenario::parse(&text).unwrap().case().unwrap();
        case.measure.curves = false;
        let study =
            Study::of_model(case.model, case.measure).seed(seed).slots(3_000_000).replications(200);
        let results = study.plain_engine(seed % 5 == 0).compare().unwrap();
        let point = &results.points[0];
        let mut metrics = std::collections::BTreeSet::new();
        for row in point.rows.iter().filter(|row| row.kind == Kind::Estimate) {
            let is_named = |x: f64| point.at.contains(&(x as u64));
            let is_judged = row.quantity
                == Quantity::mean(row.quantity.metric).of(row.quantity.class.as_deref())
                || (row.quantity.at.is_some_and(is_named) && (0.01..0.99).contains(&row.value));
            let is_unsolved = row.quantity.metric == Metric::SystemContent
                && row.quantity.class.is_some()
                && row.quantity.at.is_some();
            if is_judged && !is_unsolved && row.standard_error != Some(0.0) {
                let truth = exact(point, &row.quantity);
                assert!(
                    deviation(row, truth).is_some_and(|errors| errors < 5.5),
                    "{text}{row:?} for {truth}"
                );
                metrics.insert(row.quantity.metric);
            }
        }
        assert!(metrics.len() >= 4, "{text}only {metrics:?} were compared");
    }
}

#[test]
fn random_channels_agree_with_their_simulation() {
    check_random_channels(0..6);
}

#[test]
#[ignore = "long: simulates and solves 200 random channels"]
fn many_random_channels_agree_with_their_simulation() {
    check_random_channels(6..206);
}

#[test]
fn a_channel_above_its_maximum_is_refused_with_that_figure() {
    for (channel, source, figure) in [
        ("branches = 2", poisson(0.3602), "0.360177"),
        ("branches = 3", poisson(1.5), "0.401599"),
        ("access = 'blocked'", bursty(0.35), "0.346574"),
    ] {
        let study = study(&scenario(channel, &source, "")).slots(10_000);
        for error in [study.simulate().unwrap_err(), study.solve().unwrap_err()] {
            assert!(error.to_string().contains(figure), "{error}");
        }
    }
}

/// Two packets at once, far apart. Their tree has 2 collisions on average, so 5 slots; the first success
/// comes after 3.5 slots and the second after 4.5.
#[test]
fn a_trace_feeds_a_channel_whose_stability_is_then_undecided_under_free_access() {
    let folder = tempfile::tempdir().unwrap();
    let (pairs, file) = (20_000, folder.path().join("channel.toml"));
    std::fs::write(
        folder.path().join("counts.txt"),
        format!("2\n{}", "0\n".repeat(49)).repeat(pairs),
    )
    .unwrap();
    for (access, is_undecided) in [("access = 'free'", true), ("access = 'blocked'", false)] {
        let source = "{ type = 'trace', file = 'counts.txt' }";
        std::fs::write(&file, scenario(access, source, "")).unwrap();
        let results = Study::new(Scenario::load(&file).unwrap()).simulate().unwrap();
        let point = &results.points[0];
        let mean = |metric| point.row(Kind::Estimate, &Quantity::mean(metric)).unwrap().value;
        // Both margins are five standard errors.
        assert!((mean(Metric::Delay) - 4.0).abs() < 0.08, "{}", mean(Metric::Delay));
        assert!((mean(Metric::CollisionShare) - 2.0 / 50.0).abs() < 1e-3);
        assert_eq!(
            point.warnings.iter().any(|warning| warning.code == "stability_unknown"),
            is_undecided
        );
    }
}
