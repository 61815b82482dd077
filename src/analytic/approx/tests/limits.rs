//! Every approximation approaches the exact value in the limit that it was made for.

use super::{METHODS, beside_exact, method};
use crate::analytic::exact;
use crate::model::Metric;
use crate::results::{Kind, Quantity, Statistic};
use crate::scenario::Scenario;

/// A family of models in a parameter `t`. It is judged by the worst row, of any metric or class.
struct Limit {
    what: &'static str,
    methods: &'static [&'static str],
    /// The model, in parts.
    model: &'static [&'static str],
    /// The keys of `[measure]`.
    measure: &'static str,
    /// Values of `t`, towards the limit. With one value, the formula is exact there.
    steps: &'static [f64],
    /// The fewest rows that each step must compare.
    rows: usize,
    /// The relative error that the last step may have.
    within: f64,
}

/// Large deviations are right in the exponent only, so their logarithms are compared.
const LOGARITHMIC: &[&str] = &["chernoff", "effective_bandwidth", "many_sources"];

const AT_T: &str = "at = ['t'], quantiles = []";
const MOMENTS: &str = "quantiles = []";

const POISSON_NEAR_1: &str =
    "source = [{ type = 'iid', batch = { dist = 'poisson', mean = '4 * (1 - t)' } }]";
const CLUMPED: &str =
    "source = [{ type = 'iid', batch = { dist = 'clumped', mean = 0.8, factor = 3 } }]";
const TWO_CLASSES: &str = "source = [
    { name = 'a', type = 'ibp', count = 4, rate = 0.2, burst_factor = 3 },
    { name = 'b', type = 'ibp', count = 3, rate = 0.25, burst_factor = 2 }]";
const OWN_SERVICES: &str = "source = [
    { name = 'a', type = 'ibp', count = 3, rate = 0.08, burst_factor = 3, service = 2 },
    { name = 'b', type = 'iid', batch = { dist = 'poisson', mean = 0.08 }, service = { dist = 'uniform', min = 1, max = 6 } }]";
const THIN_IBP: &str = "source = [{ type = 'ibp', count = 4, rate = 0.06, burst_factor = 3 }]";
const GENERAL_SERVICE: &str = "buffer = { service = { dist = 'uniform', min = 1, max = 5 } }";
/// An empty buffer means that every source was off, so one slot of memory is the truth.
const GREEDY: &str = "source = [
    { name = 'a', type = 'modulated', count = 3, transitions = [[0.8, 0.2], [0.02, 0.98]], batch = [1, 0] },
    { name = 'b', type = 'modulated', count = 2, transitions = [[0.6, 0.4], [0.05, 0.95]], batch = [2, 0] }]";
const FADING_BURSTS: &str =
    "source = [{ type = 'ibp', count = 6, rate = 0.12, burst_factor = '1 + t' }]";
const IBP_NEAR_1: &str =
    "source = [{ type = 'ibp', count = 4, rate = '(1 - t) / 12', burst_factor = 3 }]";
const ONOFF_NEAR_1: &str = "source = [{ type = 'onoff', count = 3,
    on = { dist = 'negative_binomial', r = 2, mean = 3 },
    off = { dist = 'negative_binomial', r = 2, mean = '9 / (1 - t) - 3' } }]";

const LIMITS: &[Limit] = &[
    Limit {
        what: "far thresholds, independent arrivals on four servers: (II.31), (II.50)",
        methods: &["dominant_pole"],
        model: &[
            "buffer = { servers = 4 }",
            "source = [{ type = 'iid', batch = { dist = 'clumped', mean = 3.2, factor = 3 } }]",
        ],
        measure: AT_T,
        steps: &[4.0, 12.0, 60.0],
        rows: 5,
        within: 1e-7,
    },
    Limit {
        what: "far thresholds, three servers of four slots: Gao et al.",
        methods: &["dominant_pole"],
        model: &[
            "buffer = { servers = 3, service = 4 }",
            "source = [{ type = 'ibp', count = 2, rate = 0.33, burst_factor = 3 }]",
        ],
        measure: AT_T,
        steps: &[5.0, 20.0, 200.0],
        rows: 4,
        within: 1e-6,
    },
    Limit {
        what: "far thresholds, general service: (IV.9), (IV.15)",
        methods: &["dominant_pole", "multiple_poles"],
        model: &[GENERAL_SERVICE, THIN_IBP],
        measure: AT_T,
        steps: &[2.0, 8.0, 250.0],
        rows: 5,
        within: 1e-6,
    },
    Limit {
        what: "far thresholds, by class in arbitrary order: (III.54), (III.56c)",
        methods: &["dominant_pole", "multiple_poles"],
        model: &["buffer = { servers = 2, order = 'ao' }", TWO_CLASSES],
        measure: AT_T,
        steps: &[2.0, 6.0, 150.0],
        rows: 9,
        within: 1e-6,
    },
    Limit {
        what: "far thresholds, by class in fixed order: (III.57c)",
        methods: &["dominant_pole", "multiple_poles"],
        model: &["buffer = { servers = 2, order = 'foc' }", TWO_CLASSES],
        measure: AT_T,
        steps: &[2.0, 6.0, 150.0],
        rows: 9,
        within: 1e-6,
    },
    Limit {
        what: "far thresholds, a service time for each class: (IV.29)",
        methods: &["dominant_pole", "multiple_poles"],
        model: &["buffer = { order = 'foc' }", OWN_SERVICES],
        measure: AT_T,
        steps: &[3.0, 12.0, 300.0],
        rows: 7,
        within: 1e-6,
    },
    Limit {
        what: "far thresholds, a service time for each class, in arbitrary order",
        methods: &["dominant_pole", "multiple_poles"],
        model: &[OWN_SERVICES],
        measure: AT_T,
        steps: &[3.0, 12.0, 300.0],
        rows: 7,
        within: 1e-6,
    },
    Limit {
        what: "far thresholds, one server, where (II.27) is exact",
        methods: &["dominant_pole_m1"],
        model: &[CLUMPED],
        measure: AT_T,
        steps: &[2.0, 10.0, 60.0],
        rows: 5,
        within: 1e-7,
    },
    Limit {
        what: "far thresholds, sources that fill every on slot: (III.21a), (III.50)",
        methods: &["dominant_pole_m1", "multiple_poles_m1", "multiple_poles_auto"],
        model: &[GREEDY],
        measure: AT_T,
        steps: &[2.0, 200.0],
        rows: 9,
        within: 1e-6,
    },
    Limit {
        what: "vanishing burstiness: (III.21), (III.22)",
        methods: &["multiple_poles_m1", "multiple_poles_auto", "moments_m1", "moments_auto"],
        model: &[FADING_BURSTS],
        measure: "at = [12], quantiles = []",
        steps: &[1.0, 0.1, 0.001],
        rows: 5,
        within: 2e-3,
    },
    Limit {
        what: "sources that fill every on slot: (III.27) to (III.30), (III.52)",
        methods: &["moments_m1"],
        model: &[GREEDY],
        measure: MOMENTS,
        steps: &[0.0],
        rows: 10,
        within: 1e-8,
    },
    Limit {
        what: "independent arrivals with general service: (IV.11), (IV.14)",
        methods: &["moments_m1"],
        model: &[
            GENERAL_SERVICE,
            "source = [{ type = 'iid', batch = { dist = 'geometric', mean = 0.25 } }]",
        ],
        measure: MOMENTS,
        steps: &[0.0],
        rows: 8,
        within: 1e-8,
    },
    Limit {
        what: "load 1, independent arrivals on four servers: (II.28), (II.29), (II.49)",
        methods: &["heavy_load", "moments_m1"],
        model: &["buffer = { servers = 4 }", POISSON_NEAR_1],
        measure: MOMENTS,
        steps: &[0.1, 0.01, 0.001],
        rows: 8,
        within: 0.01,
    },
    Limit {
        what: "load 1, bursts and general service: (IV.8d), (IV.11)",
        methods: &["heavy_load", "moments_m1", "moments_auto"],
        model: &[GENERAL_SERVICE, IBP_NEAR_1],
        measure: MOMENTS,
        steps: &[0.1, 0.01, 0.001],
        rows: 8,
        within: 0.01,
    },
    Limit {
        what: "load 1: (II.35b)",
        methods: &["quantile_rule"],
        model: &["buffer = { servers = 4 }", POISSON_NEAR_1],
        measure: "quantiles = [1e-3, 1e-9]",
        steps: &[0.3, 0.03, 0.001],
        rows: 4,
        within: 0.002,
    },
    Limit {
        what: "large buffers: (II.58)",
        methods: &["finite_loss", "finite_loss_m1"],
        model: &["buffer = { capacity = 't' }", CLUMPED],
        measure: "at = [0], quantiles = []",
        steps: &[4.0, 12.0, 80.0],
        rows: 4,
        within: 1e-7,
    },
    Limit {
        what: "large overloaded buffers: (II.58)",
        methods: &["finite_loss", "finite_loss_m1"],
        model: &[
            "buffer = { capacity = 't' }",
            "source = [{ type = 'iid', batch = { dist = 'poisson', mean = 1.3 } }]",
        ],
        measure: "at = [0], quantiles = []",
        steps: &[2.0, 4.0, 40.0],
        rows: 4,
        within: 1e-7,
    },
    Limit {
        what: "large buffers on 16 servers: (II.58)",
        methods: &["finite_loss"],
        model: &[
            "buffer = { servers = 16, capacity = 't' }",
            "source = [{ type = 'iid', batch = { dist = 'poisson', mean = 9 } },
                       { type = 'iid', count = 3, batch = { dist = 'geometric', mean = 1.5 } }]",
        ],
        measure: "at = [0], quantiles = []",
        steps: &[16.0, 30.0, 120.0],
        rows: 4,
        within: 1e-7,
    },
    Limit {
        what: "large overloaded buffers on 16 servers: (II.58)",
        methods: &["finite_loss"],
        model: &[
            "buffer = { servers = 16, capacity = 't' }",
            "source = [{ type = 'iid', batch = { dist = 'poisson', mean = 17.5 } }]",
        ],
        measure: "at = [0], quantiles = []",
        steps: &[16.0, 24.0, 100.0],
        rows: 4,
        within: 1e-7,
    },
    Limit {
        what: "slow switching, at a packet's threshold and at that of an overload",
        methods: &["fluid"],
        model: &[
            "buffer = { service = 2 }",
            "source = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.05 } },
                       { type = 'modulated', count = 6, transitions = [['1 - 3 / t', '3 / t'], ['1 / t', '1 - 1 / t']], batch = [{ dist = 'bernoulli', p = 0.11 }, 0] }]",
        ],
        measure: "at = [16, 't / 10'], quantiles = []",
        steps: &[400.0, 4000.0, 40000.0],
        rows: 4,
        within: 0.003,
    },
    Limit {
        what: "rare batches on four servers, where (II.27) becomes exact: (II.58)",
        methods: &["finite_loss_m1"],
        model: &[
            "buffer = { servers = 4, capacity = 30 }",
            "source = [{ type = 'iid', batch = { dist = 'geometric', mean = 't' } }]",
        ],
        measure: "at = [0], quantiles = []",
        steps: &[3.0, 1.0, 0.3],
        rows: 4,
        within: 0.01,
    },
    Limit {
        what: "far thresholds, off periods without memory",
        methods: &["onoff_residue", "dominant_pole"],
        model: &["source = [
            { name = 'a', type = 'onoff', count = 2, on = { dist = 'uniform', min = 1, max = 5 }, off = { dist = 'geometric', mean = 12 } },
            { name = 'b', type = 'onoff', on = { dist = 'negative_binomial', r = 2, mean = 4 }, off = { dist = 'geometric', mean = 10 } }]"],
        measure: AT_T,
        steps: &[2.0, 8.0, 100.0],
        rows: 5,
        within: 1e-6,
    },
    Limit {
        what: "load 1, at a threshold that keeps the tail near 1e-2",
        methods: &["onoff_residue", "onoff_heavy_z1", "onoff_heavy_z2", "sohraby"],
        model: &[ONOFF_NEAR_1],
        measure: "at = ['round(3 / t)'], quantiles = []",
        steps: &[0.1, 0.01, 0.001],
        rows: 1,
        within: 0.003,
    },
    Limit {
        what: "many sources",
        methods: &["chernoff", "bahadur_rao"],
        model: &[
            "buffer = { servers = 't' }",
            "source = [{ type = 'onoff', count = 't', on = 2, off = 6 }]",
        ],
        measure: "at = ['0.4 * t'], quantiles = [], metrics = ['arrivals']",
        steps: &[20.0, 200.0, 2000.0],
        rows: 1,
        within: 0.03,
    },
    Limit {
        what: "far thresholds",
        methods: &["effective_bandwidth"],
        model: &[GENERAL_SERVICE, THIN_IBP],
        measure: AT_T,
        steps: &[10.0, 60.0, 360.0],
        rows: 3,
        within: 0.03,
    },
    Limit {
        what: "sources, servers and threshold in proportion",
        methods: &["many_sources"],
        model: &[
            "buffer = { servers = 't / 2' }",
            "source = [{ type = 'modulated', count = 't', transitions = [[0.6, 0.4], [0.1, 0.9]], batch = [1, 0] }]",
        ],
        measure: "at = ['t / 2'], quantiles = [], metrics = ['queue_content']",
        steps: &[8.0, 24.0, 72.0],
        rows: 1,
        within: 0.12,
    },
];

/// For each method, the error of its worst row at `t`.
fn errors(limit: &Limit, t: f64) -> Vec<Result<f64, String>> {
    let text =
        format!("params.t = {t:?}\nmeasure = {{ {} }}\n{}", limit.measure, limit.model.join("\n"));
    let case = Scenario::parse(&text).and_then(|scenario| scenario.case()).expect(limit.what);
    let exact = exact::solve(&case.model, &case.measure);
    let error = |name: &&str| {
        let findings = method(name).approximate(&case.model, &case.measure, &exact.rows);
        let mut pairs = beside_exact(&findings.rows, &exact.rows);
        pairs.retain(|(row, _)| {
            row.quantity.statistic != Statistic::Ccdf
                || case.measure.at.iter().any(|&x| row.quantity.at == Some(x as f64))
        });
        if pairs.len() < limit.rows {
            let omissions = [&findings.omissions, &exact.omissions];
            return Err(format!("{} rows at {t}: {omissions:?}", pairs.len()));
        }
        let scale = if LOGARITHMIC.contains(name) { f64::ln } else { std::convert::identity };
        let errors =
            pairs.iter().map(|(row, exact)| (scale(row.value) / scale(*exact) - 1.0).abs());
        Ok(errors.max_by(f64::total_cmp).unwrap_or(f64::NAN))
    };
    limit.methods.iter().map(error).collect()
}

#[test]
fn each_approximation_nears_the_exact_value_in_its_limit() {
    /// Errors below this are rounding, and need not fall.
    const NOISE: f64 = 1e-7;
    let mut failures = Vec::new();
    for limit in LIMITS {
        let steps: Vec<_> = limit.steps.iter().map(|&t| errors(limit, t)).collect();
        for (index, name) in limit.methods.iter().enumerate() {
            let errors: Result<Vec<f64>, _> =
                steps.iter().map(|step| step[index].clone()).collect();
            let nears = errors.as_ref().is_ok_and(|errors| {
                errors.windows(2).all(|pair| pair[1] < pair[0].max(NOISE))
                    && errors[errors.len() - 1] < limit.within
            });
            let line = format!("{name}, {}: {errors:?}", limit.what);
            println!("{line}");
            failures.extend((!nears).then_some(line));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn every_approximation_has_a_limit() {
    for method in METHODS.iter().filter(|method| method.kind() == Kind::Approximation) {
        assert!(LIMITS.iter().any(|limit| limit.methods.contains(&method.name)), "{}", method.name);
    }
}

/// Against the same residue with the true pole, a tail of fixed depth errs by the square of 1 - load.
#[test]
fn the_expansions_of_the_pole_are_right_to_second_order() {
    let error = |name: &str, t: f64| {
        let case = super::case(&format!(
            "params.t = {t}\nmeasure = {{ at = ['round(3 / t)'] }}\n{ONOFF_NEAR_1}"
        ));
        let quantity = Quantity::ccdf(Metric::SystemContent, case.measure.at[0]);
        let tail = |name: &str| {
            let rows = method(name).approximate(&case.model, &case.measure, &[]).rows;
            rows.iter().find(|row| row.quantity == quantity).unwrap().value
        };
        (tail(name) / tail("onoff_residue")).ln()
    };
    for name in ["onoff_heavy_z1", "onoff_heavy_z2"] {
        let fall = error(name, 0.01) / error(name, 0.001);
        assert!((90.0..110.0).contains(&fall), "{name}: {fall}");
    }
}
