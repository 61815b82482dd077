//! The exact solver against closed forms, against a chain that is written out packet by packet, and
//! against itself by another route.

mod closed_forms;
mod enumerated;
mod far_tails;
mod losses;
mod periodic;
mod planning;
mod refusals;
mod routes;
mod small_buffers;

use slotq::Study;
use slotq::results::{Kind, Metric, Point, Quantity, Statistic};
use slotq::scenario::Scenario;

/// The solution of a scenario.
struct Solved {
    text: String,
    point: Point,
}

impl Solved {
    fn new(text: impl Into<String>) -> Self {
        let text = text.into();
        let scenario = Scenario::parse(&text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        let mut results =
            Study::new(scenario).solve().unwrap_or_else(|error| panic!("{error}\n{text}"));
        Self { text, point: results.points.remove(0) }
    }

    fn get(&self, quantity: &Quantity) -> Option<f64> {
        self.point.row(Kind::Exact, quantity).map(|row| row.value)
    }

    #[track_caller]
    fn assert(&self, quantity: &Quantity, truth: f64) {
        let value = self.get(quantity);
        assert!(
            value.is_some_and(|value| (value - truth).abs() <= 1e-6 * truth),
            "{quantity:?} is {value:?}, not {truth:e}\n{}\n{:#?}",
            self.text,
            self.point.omissions
        );
    }

    /// The whole curve must be `truth`, and must reach 1e-29 unless it ends before.
    #[track_caller]
    fn assert_curve(&self, metric: Metric, class: Option<&str>, truth: impl Fn(u64) -> f64) {
        let last = self
            .curve(metric, class)
            .inspect(|&x| self.assert(&Quantity::ccdf(metric, x).of(class), truth(x)))
            .max();
        let next = last.map_or(0, |last| last + 1 + last / 64);
        assert!(
            truth(next) < 1e-29,
            "{metric} ends at {last:?}\n{}\n{:#?}",
            self.text,
            self.point.omissions
        );
    }

    /// The thresholds that have an exact value.
    fn curve(&self, metric: Metric, class: Option<&str>) -> impl Iterator<Item = u64> {
        let key = (Kind::Exact, metric, class, Statistic::Ccdf);
        let rows = self.point.rows.iter().filter(move |row| {
            (row.kind, row.quantity.metric, row.quantity.class.as_deref(), row.quantity.statistic)
                == key
        });
        rows.map(|row| row.quantity.at.unwrap() as u64)
    }

    #[track_caller]
    fn assert_omits(&self, what: &str, reason: &str) {
        let mut omissions =
            self.point.omissions.iter().filter(|omission| omission.kind == Kind::Exact);
        assert!(
            omissions
                .any(|omission| omission.what.contains(what) && omission.reason.contains(reason)),
            "{}\n{:#?}",
            self.text,
            self.point.omissions
        );
    }
}
