//! What the routes of the plain buffer share: the packets of a class, and their rows in FCFS order.

use super::super::items::{Coverage, Detail, Item};
use super::super::law::{Law, Table};
use super::super::limits::Refusal;
use super::super::poly;
use super::super::row_builder::{About, RowBuilder};
use super::super::traffic::Traffic;
use super::super::wiener_hopf::Readout;
use crate::math::pmf::Pmf;
use crate::model::{Discipline, Feature, Features, Metric, Model};

/// What each of these routes supports. Under LCFS they give what does not depend on the order, and a
/// heavy tail is refused once it proves too long for a table.
pub const PLAIN: Features = Features::TRAFFIC.with(&[
    Feature::Lcfs,
    Feature::HeavyTail,
    Feature::Periodic,
    Feature::LongService,
]);

pub const NO_LOSS: Coverage = Coverage::Omitted("no packet is ever lost");
pub const MEANS_ALONE: Coverage = Coverage::Omitted(
    "the solution does not follow the class of each packet, so it gives the means alone",
);

/// What follows from the overall contents and the FCFS waits of each class, with a common service time.
pub fn gives(model: &Model, Item { metric, class, detail }: Item) -> Coverage {
    use Metric::*;
    match (metric, class, detail) {
        (SystemContent | QueueContent, None, _) | (WaitingTime | Delay, None, Detail::Mean) => {
            Coverage::Given
        }
        (SystemContent | QueueContent | WaitingTime | Delay, ..) if !is_in_order(model) => {
            Coverage::Unrelated
        }
        (SystemContent | QueueContent, _, Detail::Law) => MEANS_ALONE,
        (SystemContent | QueueContent | WaitingTime | Delay | UnfinishedWork, ..)
        | (ContentAtArrival | QueueAtArrival, ..)
        | (Interdeparture, _, Detail::Mean) => Coverage::Given,
        _ => Coverage::Unrelated,
    }
}

/// The places in their slot of each class's packets.
pub struct Positions(pub Vec<Readout>);

impl Positions {
    pub fn new(model: &Model, traffic: &Traffic, weights: &[Pmf]) -> Result<Self, Refusal> {
        let classes = traffic.positions(model.buffer().order, weights)?;
        let readout = |phases: &Vec<Pmf>| {
            Readout::of_phases(phases).trimmed(&traffic.stationary, 1e-3 * traffic.negligible)
        };
        Ok(Self(classes.iter().map(readout).collect()))
    }

    pub fn of(&self, class: Option<usize>) -> Readout {
        let mut sum = self.0[class.unwrap_or(0)].clone();
        self.0.iter().skip(1).filter(|_| class.is_none()).for_each(|other| sum.add(1.0, 0, other));
        sum
    }
}

/// The packets of one class, or all of them.
#[derive(Clone, Copy)]
pub struct Flow {
    pub class: Option<usize>,
    pub offered: f64,
    pub accepted: f64,
    pub mean_service: f64,
}

impl Flow {
    /// Without loss.
    pub fn new(model: &Model, class: Option<usize>) -> Self {
        let classes = class.map_or(model.classes(), |class| &model.classes()[class..=class]);
        let offered: f64 = classes.iter().map(|class| class.rate).sum();
        let mean_service =
            classes.iter().map(|class| class.rate * class.service.mean()).sum::<f64>() / offered;
        Self { class, offered, accepted: offered, mean_service }
    }

    pub fn about(&self, metric: Metric) -> About {
        About::new(metric, self.class).given(self.accepted / self.offered)
    }

    /// Whether this flow's FCFS waits give any row that is wanted.
    pub fn needs_waits(&self, rows: &RowBuilder) -> bool {
        let wants = |metrics: [Metric; 2]| metrics.iter().any(|&m| rows.wants_of(m, self.class));
        let by_little =
            self.class.is_some() && wants([Metric::SystemContent, Metric::QueueContent]);
        is_in_order(rows.model) && (by_little || wants([Metric::WaitingTime, Metric::Delay]))
    }

    /// The laws of the wait and the delay, and a class's mean contents by Little's law.
    pub fn report_waits(&self, rows: &mut RowBuilder, wait: &dyn Law, delay: &dyn Law) {
        rows.law(self.about(Metric::WaitingTime), wait);
        rows.law(self.about(Metric::Delay), delay);
        if self.class.is_some() {
            self.report_contents(rows, wait.moments().mean);
        }
    }

    pub fn report_contents(&self, rows: &mut RowBuilder, mean_wait: f64) {
        let system = self.accepted * (mean_wait + self.mean_service);
        rows.mean(About::new(Metric::SystemContent, self.class), system);
        rows.mean(About::new(Metric::QueueContent, self.class), self.accepted * mean_wait);
    }

    /// The means that follow from that of the queue, in any order of service.
    pub fn report_mean_waits(&self, rows: &mut RowBuilder, mean_queue: f64) {
        rows.mean(self.about(Metric::WaitingTime), mean_queue / self.accepted);
        rows.mean(self.about(Metric::Delay), mean_queue / self.accepted + self.mean_service);
    }

    pub fn report_mean_interdeparture(&self, rows: &mut RowBuilder) {
        rows.mean(self.about(Metric::Interdeparture), 1.0 / self.accepted);
    }

    /// What an arriving packet finds. `content` gives the weights of the system content in its slot.
    pub fn report_at_arrival(&self, rows: &mut RowBuilder, content: impl FnOnce() -> Pmf) {
        let metrics = [Metric::ContentAtArrival, Metric::QueueAtArrival];
        if metrics.iter().any(|&metric| rows.wants_of(metric, self.class)) {
            report_system_and_queue(rows, metrics, self.class, &content());
        }
    }
}

/// Gives `metrics` the laws of the system content and of the queue.
pub fn report_system_and_queue(
    rows: &mut RowBuilder,
    metrics: [Metric; 2],
    class: Option<usize>,
    system: &Pmf,
) {
    rows.law(About::new(metrics[0], class), &Table::new(system));
    rows.law(About::new(metrics[1], class), &queue_of(rows.model, system));
}

/// The law of the queue, from the weights of the system content.
pub fn queue_of(model: &Model, system: &Pmf) -> Table {
    Table::new(&poly::mapped(system, |content| content.saturating_sub(model.buffer().servers)))
}

pub fn is_in_order(model: &Model) -> bool {
    model.buffer().discipline == Discipline::Fcfs
}
