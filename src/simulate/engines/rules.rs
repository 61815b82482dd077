//! A buffer's rules of service, in the form in which the engines read them.

use std::ops::Range;

use crate::model::{Class, Discipline, Feature, Features, Model, Order, Preemption};
use crate::simulate::sampling::Sampler;

/// Any sources and service times at servers that always work, under FCFS with limits on the queue. A new
/// feature never goes here: each engine that supports it lists it.
pub(super) const FCFS_FEATURES: Features = {
    use Feature::*;
    Features::TRAFFIC
        .with(&[Trace, Periodic, HeavyTail, Overload, SeveralServers, Capacity, ClassCapacity])
        .with(&[LongService, RandomService, ServiceByClass])
};

pub(crate) struct Rules {
    pub servers: usize,
    /// `u64::MAX` for no limit.
    pub system_capacity: u64,
    /// The least of all limits.
    pub least_places: u64,
    pub constant_service: Option<u64>,
    pub classes: Vec<ClassRules>,
    /// The classes of each source.
    pub sources: Vec<Range<usize>>,
    /// The number of different priorities.
    pub levels: usize,
    pub has_random_order: bool,
    pub is_lcfs: bool,
    pub is_preemptive: bool,
    pub has_patience: bool,
    /// Whether a service can be preempted or stopped. If not, a packet's delay is tallied when it starts.
    pub can_interrupt: bool,
}

pub(crate) struct ClassRules {
    /// The number of priorities that are more urgent.
    pub level: usize,
    /// Its packets are accepted while the whole queue holds fewer; `u64::MAX` for no limit.
    pub capacity: u64,
    pub service: Sampler,
    pub patience: Option<Sampler>,
}

impl Rules {
    pub fn new(model: &Model) -> Self {
        let buffer = model.buffer();
        let mut priorities: Vec<_> = model.classes().iter().map(|class| class.priority).collect();
        priorities.sort_unstable();
        priorities.dedup();
        let of_class = |class: &Class| ClassRules {
            level: priorities.partition_point(|priority| *priority < class.priority),
            capacity: class.capacity.into_iter().chain(buffer.capacity).min().unwrap_or(u64::MAX),
            service: Sampler::new(&class.service),
            patience: class.patience.as_ref().map(Sampler::new),
        };
        let is_preemptive = buffer.preemption == Preemption::Resume;
        let system_capacity = buffer.system_capacity.unwrap_or(u64::MAX);
        let classes: Vec<ClassRules> = model.classes().iter().map(of_class).collect();
        Self {
            servers: buffer.servers as usize,
            system_capacity,
            least_places: classes
                .iter()
                .map(|class| class.capacity)
                .fold(system_capacity, u64::min),
            constant_service: model.constant_service(),
            classes,
            sources: model.sources().map(|(_, classes)| classes).collect(),
            levels: priorities.len(),
            // A lone trace's packets keep their recorded order within a slot.
            has_random_order: buffer.order == Order::Ao
                && (model.classes().len() > 1 || model.traces().next().is_none()),
            is_lcfs: buffer.discipline == Discipline::Lcfs,
            is_preemptive,
            has_patience: model.classes().iter().any(|class| class.patience.is_some()),
            can_interrupt: is_preemptive || buffer.available.is_some(),
        }
    }
}
