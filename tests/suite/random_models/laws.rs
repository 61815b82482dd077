//! What must hold between the means of any result, simulated or exact.

use slotq::model::{Model, Preemption};
use slotq::results::{Kind, Metric, Point, Quantity};

/// The least and the greatest value that something may have.
type Range = [f64; 2];

/// The laws that could be checked, and those of them that are broken.
#[derive(Default)]
pub struct Laws {
    pub checked: usize,
    pub broken: Vec<String>,
}

impl Laws {
    /// Little's law, and offered = served + lost + abandoned, for all packets and for each class, within
    /// the errors that the rows admit to.
    pub fn of(model: &Model, point: &Point, kind: Kind) -> Self {
        let named =
            model.classes().iter().filter(|class| model.classes().len() > 1 && class.rate > 0.0);
        let mut laws = Self::default();
        for class in named.map(|class| Some(&*class.name)).chain([None]) {
            laws.check_class(model, class, &|metric| {
                let row = point
                    .row(kind, &Quantity::mean(metric).of(class))
                    .filter(|row| row.status.is_none())?;
                let error = 5.0 * row.standard_error.unwrap_or(0.0) + 1e-6 * row.value;
                Some([row.value - error, row.value + error])
            });
        }
        laws.broken.iter_mut().for_each(|law| *law += &format!(" ({kind:?})"));
        laws
    }

    fn check_class(
        &mut self,
        model: &Model,
        class: Option<&str>,
        mean: &dyn Fn(Metric) -> Option<Range>,
    ) {
        let (buffer, classes) = (model.buffer(), model.classes());
        let own = || classes.iter().filter(|own| class.is_none_or(|name| name == own.name));
        let is_limited = buffer.capacity.or(buffer.system_capacity).is_some()
            || classes.iter().any(|class| class.capacity.is_some());
        let gives_up = own().any(|class| class.patience.is_some());
        let ratio = |exists, metric| if exists { mean(metric) } else { Some([0.0; 2]) };
        let (Some(lost), Some(abandoned)) =
            (ratio(is_limited, Metric::LossRatio), ratio(gives_up, Metric::AbandonmentRatio))
        else {
            return;
        };
        let offered: f64 = own().map(|class| class.rate).sum();
        let served = [1, 0].map(|side| offered * (1.0 - lost[side] - abandoned[side]));
        let mut check = |law: &str, time: Option<Range>, held: Option<Range>| {
            let Some((time, held)) = time.zip(held) else { return };
            self.checked += 1;
            if served[0] * time[0] > held[1] || served[1] * time[1] < held[0] {
                self.broken.push(format!(
                    "{law}, for {class:?}: {served:?} for {time:?} against {held:?}"
                ));
            }
        };
        // Packets that give up are in the contents and not in the waits, so the contents may be larger.
        let held =
            |metric| mean(metric).map(|[least, most]| [if gives_up { 0.0 } else { least }, most]);
        check("Little's law in the system", mean(Metric::Delay), held(Metric::SystemContent));
        let resumes = buffer.preemption == Preemption::Resume;
        if !resumes {
            check(
                "Little's law in the queue",
                mean(Metric::WaitingTime),
                held(Metric::QueueContent),
            );
        }
        let service = own().map(|class| class.rate * class.service.mean()).sum::<f64>() / offered;
        let is_alike = own().all(|class| (class.service.mean() - service).abs() < 1e-12);
        // Otherwise stopped packets count as in service, or those that are served are another mixture.
        if (resumes || buffer.available.is_none()) && (is_alike || !is_limited && !gives_up) {
            let contents = mean(Metric::SystemContent).zip(mean(Metric::QueueContent));
            let busy = contents.map(|(all, queue)| [all[0] - queue[1], all[1] - queue[0]]);
            check("offered = served + lost + abandoned", Some([service; 2]), busy);
        }
        check("the rate of departures", mean(Metric::Interdeparture), Some([1.0; 2]));
    }
}
