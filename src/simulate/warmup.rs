//! How long a replication runs before it measures.

use super::arrivals::BLOCK;
use crate::model::{Class, Feature, Metric, Model};

/// The warm-up in units of the slowest time scale. What is left of the empty start is then e^-10.
pub(super) const WARMUP_SCALES: f64 = 10.0;
/// An automatic warm-up takes at most about this many nanoseconds a replication.
const LONGEST_WARMUP: f64 = 5e7;
/// Of the servers' time, the least that is taken to be left for a class. Where less is, the diagnostics say so.
const LEAST_SPARE: f64 = 0.002;

/// The rules under which one class can be far slower than the traffic as a whole.
pub(super) const SLOWING_RULES: &[Feature] =
    &[Feature::Priorities, Feature::ClassCapacity, Feature::Patience];

/// The content whose mean in the first measured slots is compared with the later one. A channel has no queue.
pub(super) fn watched_content(model: &Model) -> Metric {
    if model.channel().is_some() { Metric::SystemContent } else { Metric::QueueContent }
}

/// Rounds up to whole blocks.
pub(super) fn whole_blocks(slots: u64) -> u64 {
    slots.min(1 << 60).next_multiple_of(BLOCK as u64)
}

/// The automatic warm-up for a model with this time scale, whose slot takes `cost` nanoseconds.
pub(super) fn automatic(model: &Model, time_scale: f64, cost: f64) -> u64 {
    let longest = LONGEST_WARMUP / cost;
    // A stagger that outlasts any warm-up is not waited for; `diagnostics` then says what it affects.
    let stagger = Some(WARMUP_SCALES * model.stagger_time()).filter(|slots| *slots <= longest);
    (WARMUP_SCALES * time_scale).min(longest).max(stagger.unwrap_or(0.0)).ceil() as u64
}

/// The model's slowest time scale, or that of its slowest class.
///
/// A class is served with what the classes before it leave. With `spare` work a slot left for it, its backlog
/// turns over in backlog / spare slots. Without a limit, it relaxes in 2 variance / drift^2 slots, where the
/// drift counts the limited classes too.
pub(super) fn time_scale(model: &Model) -> f64 {
    if !model.features().contains_any(SLOWING_RULES) {
        return model.time_scale();
    }
    let (buffer, working) = (model.buffer(), model.mean_working_servers());
    let variance = model.long_run_cumulants(&model.service_cumulants()).variance;
    let of_class = |class: &Class| {
        let before = model.classes().iter().filter(|other| other.priority < class.priority);
        let spare = (working - before.map(Class::work).sum::<f64>()).max(LEAST_SPARE * working);
        let drift = (working * (1.0 - model.load())).max(0.0);
        let places = [class.capacity, buffer.capacity, buffer.system_capacity];
        let room = places.into_iter().flatten().min().map(|n| n as f64 * class.service.mean());
        let patience = class.patience.as_ref().map(|patience| patience.time_scale());
        if room.is_none() && patience.is_none() {
            return if drift > 0.0 { 2.0 * variance / (drift * drift) } else { 0.0 };
        }
        let backlog = room.unwrap_or(f64::INFINITY).min(variance / (2.0 * drift));
        (backlog / spare).min(patience.unwrap_or(f64::INFINITY))
    };
    let sending = model.classes().iter().filter(|class| class.rate > 0.0);
    sending.map(of_class).filter(|slots| slots.is_finite()).fold(model.time_scale(), f64::max)
}
