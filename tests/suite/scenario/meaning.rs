use std::time::Duration;

use slotq::model::{Buffer, Discipline, Distribution, Metric, Model, Order, Source};
use slotq::scenario::Scenario;

use super::{POISSON, case, shipped};

#[test]
fn every_shipped_scenario_loads_at_every_point_without_warnings() {
    assert!(shipped().len() > 30);
    for path in shipped() {
        let scenario = Scenario::load(&path).unwrap();
        assert_eq!(scenario.warnings(), [], "{path:?}");
        scenario.cases().for_each(|point| drop(point.case.unwrap()));
    }
}

#[test]
fn a_file_gives_the_model_that_the_library_builds() {
    let read = case(
        "[params]\nrate = 'rho / n'\nn = 16\nrho = 0.8\n\
         [buffer]\nservers = 2\ncapacity = 100\norder = 'foc'\ndiscipline = 'lcfs'\n\
         [[source]]\nname = 'voice'\ntype = 'ibp'\ncount = 'n'\nrate = 'rate'\nburst_factor = 10\n\
         [[source]]\ntype = 'modulated'\ntransitions = [[0.5, 0.5], [0.25, 0.75]]\nbatch = [[0, 1], [2, 0]]\nservice = 3\n",
    );
    let mut buffer = Buffer::default();
    (buffer.servers, buffer.capacity, buffer.order, buffer.discipline) =
        (2, Some(100), Order::Foc, Discipline::Lcfs);
    let batches = [[0, 1], [2, 0]].map(|row| row.map(Distribution::constant).to_vec());
    let marked =
        Source::modulated_by_transition(&[vec![0.5, 0.5], vec![0.25, 0.75]], &batches).unwrap();
    let voice = Source::ibp(0.05, 10.0, 10.0).unwrap().count(16).unwrap().named("voice");
    assert_eq!(
        read.model,
        Model::new(buffer, vec![voice, marked.service(Distribution::constant(3)).unwrap()])
            .unwrap()
    );
    assert_eq!(read.params["rate"], 0.05);
}

#[test]
fn counts_start_at_0_and_durations_at_1_and_the_mean_is_of_the_whole() {
    let zeta = 1.202_056_903_159_594 / (std::f64::consts::PI.powi(4) / 90.0);
    // The mean as a count, the mean as a duration, and the variance as a duration.
    for (law, count, duration, variance) in [
        ("dist = 'constant', value = 3", 3.0, 3.0, 0.0),
        ("dist = 'bernoulli', p = 0.25", 0.25, 1.25, 0.1875),
        ("dist = 'binomial', n = 4, p = 0.5", 2.0, 3.0, 1.0),
        ("dist = 'poisson', mean = 3", 3.0, 3.0, 2.0),
        ("dist = 'geometric', mean = 4", 4.0, 4.0, 12.0),
        ("dist = 'geometric', mean = 4, min = 3", 4.0, 4.0, 2.0),
        ("dist = 'negative_binomial', r = 2, mean = 5", 5.0, 5.0, 12.0),
        ("dist = 'uniform', max = 4", 2.0, 2.5, 1.25),
        ("dist = 'pmf', p = [0.5, 0, 0.5]", 1.0, 2.0, 1.0),
        ("dist = 'pmf', p = [0.5, 0.5], values = [6, 2]", 4.0, 4.0, 4.0),
        (
            "dist = 'mixture', weights = [0.5, 0.5], of = [2, { dist = 'geometric', mean = 2 }]",
            2.0,
            2.0,
            1.0,
        ),
        ("dist = 'clumped', mean = 3, factor = 5", 3.0, 3.0, 10.0),
        ("dist = 'phase_type', initial = [1], matrix = [[0.75]]", 3.0, 4.0, 12.0),
        (
            "dist = 'zeta', exponent = 4",
            zeta - 1.0,
            zeta,
            15.0 / std::f64::consts::PI.powi(2) - zeta * zeta,
        ),
    ] {
        let model = case(&format!("[buffer]\ncapacity = 1\nservice = {{ {law} }}\n[[source]]\ntype = 'iid'\nbatch = {{ {law} }}")).model;
        let service = &model.buffer().service;
        for (found, expected) in [
            (model.arrival_rate(), count),
            (service.mean(), duration),
            (service.variance(), variance),
        ] {
            assert!((found - expected).abs() < 1e-9, "{law}: {found} for {expected}");
        }
    }
}

const SWEEP: &str = "[params]\ntop = 1.1\n[sweep]\nrho = { from = 0.5, to = 'top', step = 0.1 }\nc = [1, 2]\n\
    [buffer]\nservers = 'c'\n[[source]]\ntype = 'iid'\nbatch = { dist = 'poisson', mean = 'rho' }";

#[test]
fn a_sweep_is_a_product_of_round_values_and_outlives_its_unstable_points() {
    let scenario = Scenario::parse(SWEEP).unwrap();
    assert_eq!(scenario.swept(), ["rho", "c"]);
    assert_eq!(scenario.warnings(), []);
    let points: Vec<_> = scenario.cases().collect();
    let expected =
        [0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1].into_iter().flat_map(|rho| [(rho, 1.0), (rho, 2.0)]);
    assert!(points.iter().map(|point| (point.params["rho"], point.params["c"])).eq(expected));
    for point in points {
        let load = point.params["rho"] / point.params["c"];
        match point.case {
            Ok(case) => assert_eq!(case.model.load(), load),
            Err(error) => assert!(error.is_unstable() && load >= 1.0),
        }
    }
}

#[test]
fn ranges_may_fall_or_grow_by_a_factor() {
    for (range, values) in [
        ("from = 3, to = 1", &[3.0, 2.0, 1.0][..]),
        ("from = 1e-3, to = 1, factor = 10", &[1e-3, 1e-2, 0.1, 1.0]),
        ("from = -0.3, to = 0.05, step = 0.1", &[-0.3, -0.2, -0.1, 0.0]),
    ] {
        let scenario = Scenario::parse(&format!("[sweep]\na = {{ {range} }}\n{POISSON}")).unwrap();
        assert_eq!(scenario.cases().map(|point| point.params["a"]).collect::<Vec<_>>(), values);
    }
}

#[test]
fn setting_a_parameter_takes_it_out_of_the_sweep_and_moves_what_depends_on_it() {
    let mut scenario = Scenario::parse(SWEEP).unwrap();
    scenario.set("top", "0.7").unwrap();
    scenario.set("C", "2^2").unwrap();
    assert_eq!(
        scenario.cases().map(|point| point.case.unwrap().model.load()).collect::<Vec<_>>(),
        [0.125, 0.15, 0.175]
    );
    assert!(scenario.case().unwrap_err().to_string().contains("`rho` is swept"));
    assert_eq!(scenario.case_with(&[("rho", 2.0)]).unwrap().model.load(), 0.5);
    for (name, value) in [("rh0", "1"), ("top", "1 +"), ("top", "nothing"), ("top", "rho")] {
        assert!(scenario.set(name, value).is_err(), "{name}={value}");
    }
    assert_eq!(scenario.cases().len(), 3);
}

#[test]
fn servers_and_capacity_can_be_set_without_being_parameters() {
    let mut scenario = Scenario::parse(POISSON).unwrap();
    scenario.set("servers", "4").unwrap();
    let model = scenario.case_with(&[("capacity", 7.0)]).unwrap().model;
    assert_eq!((model.buffer().servers, model.buffer().capacity), (4, Some(7)));
}

#[test]
fn the_run_table_takes_what_the_flags_take() {
    let text = "[params]\nn = 4\n[run]\nseed = 18446744073709551615\nslots = 1e9\nreplications = '2 * n'\nprecision = '1%'\ntime = '2m'\nwarmup = 16.0\n";
    let run = Scenario::parse(&format!("{text}{POISSON}")).unwrap().run();
    assert_eq!(
        [run.seed, run.slots, run.replications, run.warmup],
        [u64::MAX, 1_000_000_000, 8, 16].map(Some)
    );
    assert_eq!((run.precision, run.time), (Some(0.01), Some(Duration::from_secs(120))));
}

#[test]
fn a_claim_gets_its_metric_measured_and_the_only_class_means_all_packets() {
    let claim = "[[claim]]\nmetric = 'interdeparture'\nclass = 'source1'\nstatistic = 'mean'\nformula = '1 / load'\ntolerance = '1%'";
    let case = case(&format!("{POISSON}[measure]\nmetrics = 'delay'\n{claim}"));
    assert_eq!(case.measure.metrics.unwrap(), [Metric::Delay, Metric::Interdeparture]);
    assert_eq!((case.claims[0].class.as_deref(), case.claims[0].tolerance), (None, Some(0.01)));
}

#[test]
fn settings_without_effect_draw_one_warning_each() {
    for (text, subject) in [
        (format!("[params]\nidle = 1\n{POISSON}"), "line 2: the parameter `idle`"),
        (format!("[sweep]\nrho = [0.1, 0.2]\n{POISSON}"), "the parameter `rho`"),
        (format!("[buffer]\norder = 'foc'\n{POISSON}"), "`order`"),
        (format!("[buffer]\nservice = 5\n{POISSON}service = 1"), "line 2: `service`"),
        (format!("{POISSON}service = {{ dist = 'constant', value = 1, min = 1 }}"), "`min`"),
        (format!("{POISSON}[measure]\nmetrics = ['delay', 'loss']"), "`loss`"),
        (
            format!(
                "{POISSON}[[claim]]\nmetric = 'delay'\nstatistic = 'mean'\nformula = 1\nfrom = 2"
            ),
            "`from`",
        ),
    ] {
        let warnings = Scenario::parse(&text).unwrap().warnings();
        assert_eq!(warnings.len(), 1, "{text}");
        assert!(warnings[0].message.contains(&format!("{subject} has no effect")), "{warnings:?}");
    }
}
