//! Rare-event estimates, against references, closed forms, the exact solver and plain simulation.
//!
//! Unless a test says otherwise, a comparison allows five standard errors, so that each has a
//! false-alarm rate below 1e-5.

mod breadth;
mod closed_forms;
mod coverage;
mod references;
mod refusals;
mod solver;
mod stored;

use slotq::Study;
use slotq::model::Measure;
use slotq::results::{Metric, Point, Quantity, Row};
use slotq::scenario::Scenario;

use crate::support::path;

fn rare(study: Study) -> Study {
    study.rare(true)
}

fn study(text: &str) -> Study {
    rare(crate::support::study(text))
}

/// A scenario of `tests/reference`, with all the effort on the thresholds in `at`.
fn reference(name: &str, change: impl FnOnce(&mut Measure)) -> Study {
    let scenario = Scenario::load(path(&format!("tests/reference/{name}.toml"))).unwrap();
    let mut case = scenario.case().unwrap();
    case.measure.curves = false;
    change(&mut case.measure);
    rare(Study::of_model(case.model, case.measure))
}

fn run(study: Study, slots: u64) -> Point {
    study.slots(slots).simulate().unwrap().points.remove(0)
}

fn is_rare(row: &Row) -> bool {
    matches!(&*row.method, "importance sampling" | "splitting")
}

fn find<'a>(point: &'a Point, quantity: &Quantity) -> Option<&'a Row> {
    point.rows.iter().find(|row| is_rare(row) && row.quantity == *quantity)
}

/// Asserts that a row has an interval of at most `width` each way, relatively, about `truth`.
#[track_caller]
fn assert_near(point: &Point, quantity: &Quantity, truth: f64, width: f64) {
    let row = find(point, quantity).unwrap_or_else(|| panic!("{quantity:?} is missing"));
    let error = row.standard_error.unwrap_or_else(|| panic!("{row:?} has no interval"));
    assert!((row.value - truth).abs() <= 5.0 * error, "{row:?} misses {truth:e}");
    assert!(2.0 * error <= width * truth, "{row:?} is wide");
}

/// A reference's tails and ratios that are not 0.
fn truths(name: &str) -> Vec<(Quantity, f64)> {
    let table = std::fs::read_to_string(path(&format!("tests/reference/{name}.csv"))).unwrap();
    let truth = |line: &str| {
        let [metric, class, statistic, at, value] = line.split(',').collect::<Vec<_>>()[..] else {
            return None;
        };
        use Metric::*;
        let quantity = match (Metric::from_name(metric)?, statistic) {
            (
                own @ (SystemContent | QueueContent | UnfinishedWork | WaitingTime | Delay),
                "ccdf",
            ) => Quantity::ccdf(own, at.parse().ok()?),
            (own @ (LossRatio | AbandonmentRatio), _) => Quantity::mean(own),
            _ => return None,
        };
        Some((quantity.of(Some(class).filter(|class| !class.is_empty())), value.parse().ok()?))
    };
    table.lines().filter_map(truth).filter(|truth| truth.1 > 0.0).collect()
}

/// Geometric batches of mean 1/2 on one server: P(queue_content > x) = 2^-(x + 2).
const GEOMETRIC: &str = "[[source]]\ntype = 'iid'\nbatch = { dist = 'geometric', mean = 0.5 }\n";
