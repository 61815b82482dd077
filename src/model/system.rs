//! The whole model: a buffer or a channel, with its sources.

use std::ops::Range;
use std::sync::OnceLock;

use super::error::{ModelError, shown};
use super::support::Bounds;
use super::{
    Buffer, Channel, Class, Discipline, Distribution, Features, Preemption, Source, WorkingServers,
    limits,
};
use crate::math::cumulants::Cumulants;

/// A buffer or a channel, with its sources. A buffer is known to have a steady state.
///
/// Rules without effect are dropped, and limits are put in their simplest form: with one-slot service a
/// `system_capacity` is a `capacity`, and so is the largest capacity of classes that all have one.
///
/// ```
/// use slotq::model::{Buffer, Model, Source};
///
/// let mut buffer = Buffer::default();
/// buffer.servers = 4;
/// let model = Model::new(buffer, vec![Source::ibp(0.0875, 5.0, 5.0)?.count(32)?])?;
/// assert!((model.load() - 0.7).abs() < 1e-12);
/// # Ok::<(), slotq::model::ModelError>(())
/// ```
#[derive(Debug, Clone)]
pub struct Model {
    buffer: Buffer,
    channel: Option<Channel>,
    sources: Vec<Source>,
    classes: Vec<Class>,
    features: Features,
    pub(super) working: WorkingServers,
    pub(super) bounds: OnceLock<Bounds>,
}

impl PartialEq for Model {
    fn eq(&self, other: &Self) -> bool {
        (&self.buffer, &self.channel, &self.sources, &self.classes)
            == (&other.buffer, &other.channel, &other.sources, &other.classes)
    }
}

impl Model {
    /// Checks the parts against each other. Sources that send nothing are left out.
    pub fn new(buffer: Buffer, listed: Vec<Source>) -> Result<Self, ModelError> {
        buffer.check()?;
        let model = Self::assemble(buffer, None, listed)?;
        model.check_stability()?;
        Ok(model)
    }

    /// A channel with its sources. Whether it can carry them is checked when it is studied.
    pub fn of_channel(channel: Channel, listed: Vec<Source>) -> Result<Self, ModelError> {
        for (index, source) in listed.iter().enumerate() {
            if let Some(key) = source.classes.iter().find_map(|class| class.first_buffer_key()) {
                let cause = format!("`{key}` does not apply to a channel");
                return Err(ModelError::new("source", cause, Channel::NO_QUEUE).within(index));
            }
        }
        Self::assemble(Buffer::default(), Some(channel), listed)
    }

    fn assemble(
        buffer: Buffer,
        channel: Option<Channel>,
        listed: Vec<Source>,
    ) -> Result<Self, ModelError> {
        let (sources, classes) = list_classes(&buffer.service, listed)?;
        let working = WorkingServers::of(&buffer)?;
        let (features, bounds) = Default::default();
        let mut model = Self { buffer, channel, sources, classes, features, working, bounds };
        if model.arrival_rate() > limits::RATE {
            return Err(ModelError::new(
                "source",
                format!("{} packets arrive in a slot on average", shown(model.arrival_rate())),
                format!("the limit is {:e}; take a shorter slot", limits::RATE),
            ));
        }
        model.simplify();
        model.features = Features::in_model(&model);
        Ok(model)
    }

    /// Drops the rules that change nothing, so that they shut out no method.
    fn simplify(&mut self) {
        let (is_unit, is_ranked) =
            (self.constant_service() == Some(1), self.priorities().len() > 1);
        let buffer = &mut self.buffer;
        buffer.available.take_if(|_| self.working.min == buffer.servers);
        let is_fcfs = buffer.discipline == Discipline::Fcfs;
        if is_unit || (is_fcfs && !is_ranked && buffer.available.is_none()) {
            buffer.preemption = Preemption::None;
        }
        if is_unit {
            buffer.capacity = buffer.capacity.or(buffer.system_capacity.take());
        }
        let largest =
            self.classes.iter().try_fold(0, |most, class| Some(class.capacity?.max(most)));
        if buffer.system_capacity.is_none() {
            buffer.capacity = buffer.capacity.into_iter().chain(largest).min();
        }
        let limit = buffer.capacity.or(buffer.system_capacity).unwrap_or(u64::MAX);
        for class in &mut self.classes {
            class.capacity.take_if(|places| *places >= limit);
        }
    }

    /// The buffer. For a channel it is the default one, whose one slot of service is a packet's length.
    pub fn buffer(&self) -> &Buffer {
        &self.buffer
    }

    /// The channel, if the model is one of random access.
    pub fn channel(&self) -> Option<&Channel> {
        self.channel.as_ref()
    }

    /// The classes, in the order of their sources.
    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    /// The mean number of packets offered in a slot.
    pub fn arrival_rate(&self) -> f64 {
        self.classes.iter().map(|class| class.rate).sum()
    }

    /// The work offered in a slot, over the mean number of servers that work.
    pub fn load(&self) -> f64 {
        self.classes.iter().map(Class::work).sum::<f64>() / self.working.mean
    }

    pub(crate) fn features(&self) -> Features {
        self.features
    }

    /// The priorities of the classes that send, ascending, which is the order of service.
    pub(crate) fn priorities(&self) -> Vec<i64> {
        let sending = self.classes.iter().filter(|class| class.rate > 0.0);
        let mut priorities: Vec<i64> = sending.map(|class| class.priority).collect();
        priorities.sort_unstable();
        priorities.dedup();
        priorities
    }

    /// Each source, with the range of its classes in [`classes`](Self::classes).
    pub(crate) fn sources(&self) -> impl Iterator<Item = (&Source, Range<usize>)> + Clone {
        self.sources.iter().scan(0, |first, source| {
            *first += source.classes.len();
            Some((source, *first - source.classes.len()..*first))
        })
    }

    /// The service time, if all classes have the same.
    pub(crate) fn common_service(&self) -> Option<&Distribution> {
        let first = &self.classes[0].service;
        self.classes.iter().all(|class| class.service == *first).then_some(first)
    }

    /// The service time in slots, if it is the same for every packet.
    pub(crate) fn constant_service(&self) -> Option<u64> {
        let first = self.classes[0].service.as_constant()?;
        self.classes.iter().all(|class| class.service.as_constant() == Some(first)).then_some(first)
    }

    /// The `class` of a row about class `index`, or `None` where the rows for all packets say it all.
    pub(crate) fn class_label(&self, index: usize) -> Option<&str> {
        (self.classes.len() > 1).then(|| self.classes[index].name.as_str())
    }

    /// For each class, the cumulants of its service time.
    pub(crate) fn service_cumulants(&self) -> Vec<Cumulants> {
        self.classes.iter().map(|class| class.service.cumulants()).collect()
    }
}

/// The sources that send, and their classes with every default filled in.
fn list_classes(
    service: &Distribution,
    listed: Vec<Source>,
) -> Result<(Vec<Source>, Vec<Class>), ModelError> {
    if listed.iter().map(|source| source.classes.len()).sum::<usize>() > limits::CLASSES {
        return Err(ModelError::new(
            "source",
            format!("there are more than {} classes", limits::CLASSES),
            "use `count` for copies of one source",
        ));
    }
    let (mut sources, mut classes) = (Vec::new(), Vec::<Class>::new());
    for (index, source) in listed.into_iter().enumerate() {
        let rates = source.class_rates();
        if rates.iter().all(|rate| *rate == 0.0) {
            continue;
        }
        for (own, rate) in source.classes.iter().cloned().zip(rates) {
            let name = own.name_at(index);
            if name.is_empty() || classes.iter().any(|class| class.name == name) {
                let cause = if name.is_empty() {
                    "a class has an empty name".into()
                } else {
                    format!("two classes are named {name:?}")
                };
                let fix = "give each class a name of its own";
                return Err(ModelError::new("source", cause, fix).within(index));
            }
            classes.push(Class {
                name,
                service: own.service.unwrap_or_else(|| service.clone()),
                rate,
                priority: own.rules.priority.unwrap_or(0),
                capacity: own.rules.capacity,
                patience: own.rules.patience,
            });
        }
        sources.push(source);
    }
    if sources.is_empty() {
        return Err(ModelError::new(
            "source",
            "no packet ever arrives",
            "give at least one source a positive rate and count",
        ));
    }
    Ok((sources, classes))
}
