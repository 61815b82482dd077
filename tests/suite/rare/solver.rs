//! Against the exact solver and against plain simulation.

use slotq::results::{Outcome, Statistic};

use super::*;

/// The value and standard error of the rare or the plain estimate.
fn estimate(point: &Point, quantity: &Quantity, rare: bool) -> (f64, f64) {
    let is_wanted = |row: &&Row| if rare { is_rare(row) } else { row.method == "simulation" };
    let row = point.rows.iter().filter(is_wanted).find(|row| row.quantity == *quantity).unwrap();
    (row.value, row.standard_error.unwrap_or_else(|| panic!("{row:?} has no interval")))
}

/// No exact solution is needed: plain simulation must agree where the queue exceeds `seen`, within
/// four standard errors (a false-alarm rate of 1e-3), and splitting must go on to 1e-12.
fn check_three_servers(seen: u64, plain_slots: u64, rare_slots: u64) {
    let text = format!(
        "[buffer]\nservers = 3\nservice = {{ dist = 'uniform', min = 1, max = 7 }}\n\
         [[source]]\ntype = 'iid'\nbatch = {{ dist = 'poisson', mean = 0.5 }}\n\
         [measure]\nat = [{seen}, 42]\nmetrics = ['queue_content']"
    );
    let plain = study(&text).rare(false).slots(plain_slots).simulate().unwrap();
    let rare = study(&text).slots(rare_slots).simulate().unwrap();
    let [near, far] = [seen, 42].map(|x| Quantity::ccdf(Metric::QueueContent, x));
    let (a, b) = (estimate(&plain.points[0], &near, false), estimate(&rare.points[0], &near, true));
    assert!((a.0 - b.0).abs() < 4.0 * a.1.hypot(b.1) && a.1 < 0.08 * a.0, "{a:?} against {b:?}");
    let (value, error) = estimate(&rare.points[0], &far, true);
    assert!((1e-13..1e-12).contains(&value) && 2.0 * error < 0.1 * value, "{value} +- {error}");
}

#[test]
fn three_servers_with_uniform_service_agree_with_plain_simulation() {
    check_three_servers(8, 15_000_000, 3_000_000);
}

#[test]
#[ignore = "long: 1e10 plain slots, to see 1e-6"]
fn three_servers_with_uniform_service_agree_near_one_in_a_million() {
    check_three_servers(20, 10_000_000_000, 30_000_000);
}

/// Each brings 0.3 packets a slot.
const SOURCES: [&str; 7] = [
    "type = 'iid'\nbatch = { dist = 'geometric', mean = 0.3 }",
    "type = 'modulated'\ntransitions = [[0.7, 0.3], [0.1, 0.9]]\n\
     batch = [{ dist = 'poisson', mean = 1.2 }, 0]",
    "type = 'dbmap'\nmatrices = [[[0.4, 0.25], [0.12, 0.78]], [[0.1, 0], [0, 0.05]], \
     [[0.2, 0.05], [0.03, 0.02]]]",
    "type = 'onoff'\ncount = 3\non = 2\noff = { dist = 'geometric', mean = 18 }",
    "type = 'train'\nstarts = { dist = 'poisson', mean = 0.15 }\n\
     length = { dist = 'geometric', mean = 2 }",
    "type = 'marked'\nclass = [{ name = 'a' }, { name = 'b' }]\nbatch = [\
     { packets = [], matrix = [[0.8]] }, { packets = ['a'], matrix = [[0.1]] }, \
     { packets = ['b', 'a'], matrix = [[0.1]] }]",
    "type = 'ibp'\ncount = 2\nrate = 0.1\nburst_factor = 2\n\
     [[source]]\ntype = 'iid'\nbatch = { dist = 'poisson', mean = 0.1 }",
];

const BUFFERS: [&str; 6] = [
    "order = 'foc'",
    "capacity = 50",
    "servers = 2\nservice = 3",
    "service = { dist = 'pmf', values = [1, 3], p = [0.8, 0.2] }",
    "servers = 3\nservice = { dist = 'geometric', mean = 3 }",
    "capacity = 6\norder = 'foc'\nservice = { dist = 'geometric', mean = 1.5 }",
];

/// The verdict rejects a correct model once in 100 runs at most, so two seeds do once in 10,000.
fn check_against_solver(buffer: &str, source: &str, slots: u64) {
    let text = format!("[buffer]\n{buffer}\n[[source]]\n{source}");
    let passes = |seed| {
        let results = study(&text).seed(seed).slots(slots).compare().unwrap();
        let is_deep = |row: &Row| {
            let is_tail = row.quantity.statistic == Statistic::Ccdf;
            is_rare(row) && is_tail && row.low.is_some() && row.value < 1e-9
        };
        results.points[0].rows.iter().any(is_deep)
            && results.verdict.unwrap().outcome == Some(Outcome::Agree)
    };
    assert!(passes(1) || passes(2), "{text}");
}

#[test]
fn each_kind_of_buffer_agrees_with_the_solver() {
    for (buffer, source) in BUFFERS.iter().zip(SOURCES.iter().rev()) {
        check_against_solver(buffer, source, 6_000_000);
    }
}

#[test]
#[ignore = "long: every kind of source in every kind of buffer"]
fn every_source_in_every_buffer_agrees_with_the_solver() {
    for (buffer, source) in BUFFERS.iter().flat_map(|buffer| SOURCES.map(|source| (buffer, source)))
    {
        check_against_solver(buffer, source, 10_000_000);
    }
}

#[test]
fn threads_do_not_change_the_rows() {
    let text = format!("[buffer]\ndiscipline = 'lcfs'\n[[source]]\n{}", SOURCES[0]);
    let rows = |threads| {
        study(&text).threads(threads).slots(500_000).simulate().unwrap().points.remove(0).rows
    };
    let rows_of_one = rows(1);
    for method in ["importance sampling", "splitting"] {
        assert!(rows_of_one.iter().any(|row| row.method == method));
    }
    assert!(rows_of_one == rows(3));
}

/// The mean score lies below that of an empty buffer whose source is on, as it mostly is.
#[test]
fn a_light_load_from_a_source_that_is_mostly_on_agrees_with_the_solver() {
    let source = "type = 'ibp'\nrate = 0.0333\nburst_factor = 2";
    check_against_solver("capacity = 30\nservice = 3", source, 3_000_000);
}

/// A deadline whose ratio of abandonment is near 1e-10, and two classes under partial sharing, of which
/// the first overloads the buffer until it is shut out.
#[test]
fn rare_abandonment_and_loss_by_class_agree_with_the_solver() {
    let deadline = "[buffer]\nservice = { dist = 'uniform', max = 3 }\n[[source]]\ntype = 'ibp'\n\
                    rate = 0.25\nburst_factor = 2\npatience = 42\n[measure]\nat = [40]";
    let sharing = "[buffer]\ncapacity = 30\n[[source]]\nname = 'low'\ntype = 'iid'\ncapacity = 10\n\
                   batch = { dist = 'poisson', mean = 0.7 }\n[[source]]\nname = 'high'\ntype = 'ibp'\n\
                   count = 3\nrate = 0.12\nburst_factor = 2\n[measure]\nat = [25]";
    let cases = [
        (
            deadline,
            vec![Quantity::mean(Metric::AbandonmentRatio), Quantity::ccdf(Metric::WaitingTime, 40)],
        ),
        (
            sharing,
            ["high", "low"].map(|class| Quantity::mean(Metric::LossRatio).of(Some(class))).into(),
        ),
    ];
    for (text, quantities) in cases {
        let (exact, point) =
            (study(text).solve().unwrap().points.remove(0), run(study(text), 4_000_000));
        let truth = |quantity: &Quantity| {
            let is_own =
                |row: &&Row| row.kind == slotq::results::Kind::Exact && row.quantity == *quantity;
            exact
                .rows
                .iter()
                .find(is_own)
                .unwrap_or_else(|| panic!("{quantity:?} is not solved"))
                .value
        };
        assert!(truth(&quantities[0]) < 1e-7);
        quantities.iter().for_each(|quantity| assert_near(&point, quantity, truth(quantity), 0.3));
    }
}

/// The trains are counted by the phase of their length, which makes a chain that can be reversed.
#[test]
fn trains_of_several_phases_get_importance_sampling_that_agrees_with_the_solver() {
    let source = "type = 'train'\ntransitions = [[0.7, 0.3], [0.1, 0.9]]\n\
                  starts = [{ dist = 'bernoulli', p = 0.5 }, 0]\nlength = { dist = 'uniform', max = 4 }";
    for buffer in ["capacity = 80", "service = { dist = 'geometric', mean = 1.5 }"] {
        check_against_solver(buffer, source, 2_000_000);
        let point = run(study(&format!("[buffer]\n{buffer}\n[[source]]\n{source}")), 10_000);
        assert!(point.rows.iter().all(|row| row.method != "splitting"));
    }
}
