//! The buffer, and the whole model.

use std::ops::Range;

use super::error::{ModelError, check_range, shown};
use super::source::check_duration;
use super::{Distribution, Source, limits};
use crate::math::cumulants::Cumulants;

/// The order in which the packets of one slot join the queue.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// Arbitrary order: every permutation is equally likely.
    #[default]
    Ao,
    /// Fixed order by class: as the sources are listed.
    Foc,
}

/// Which waiting packet a free server takes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// The one that joined first.
    #[default]
    Fcfs,
    /// The one that joined last. Service is never interrupted.
    Lcfs,
}

/// The queue and its servers. The default is one server, one slot a packet, and no limit.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Buffer {
    /// The number of servers.
    pub servers: u64,
    /// Places in the queue, servers excluded; `None` for no limit.
    pub capacity: Option<u64>,
    /// The service time of the classes that have none of their own.
    pub service: Distribution,
    /// The order within a slot.
    pub order: Order,
    /// The order of service.
    pub discipline: Discipline,
}

impl Default for Buffer {
    fn default() -> Self {
        Self {
            servers: 1,
            capacity: None,
            service: Distribution::constant(1),
            order: Order::Ao,
            discipline: Discipline::Fcfs,
        }
    }
}

/// A traffic class.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Class {
    /// Its name in results; `source1`, `source2`, ... where none was given.
    pub name: String,
    /// Its service time.
    pub service: Distribution,
    /// Its mean number of packets in a slot. Only a class of a marked source can have 0.
    pub rate: f64,
}

/// A buffer with its sources, known to have a steady state.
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
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    buffer: Buffer,
    sources: Vec<Source>,
    classes: Vec<Class>,
}

impl Model {
    /// Checks the parts against each other. Sources that send nothing are left out.
    pub fn new(buffer: Buffer, listed: Vec<Source>) -> Result<Self, ModelError> {
        check_range("servers", buffer.servers as f64, 1.0, limits::SERVERS as f64)?;
        check_range("capacity", buffer.capacity.unwrap_or(1) as f64, 1.0, limits::CAPACITY as f64)
            .map_err(|error| ModelError {
                fix: format!(
                    "{}: every packet spends the end of its arrival slot in the queue",
                    error.fix
                ),
                ..error
            })?;
        check_duration("service", &buffer.service)?;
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
            for ((name, service), rate) in source.classes.iter().zip(rates) {
                let name = name.clone().unwrap_or_else(|| format!("source{}", index + 1));
                if name.is_empty() || classes.iter().any(|class| class.name == name) {
                    let cause = if name.is_empty() {
                        "a class has an empty name".into()
                    } else {
                        format!("two classes are named {name:?}")
                    };
                    return Err(ModelError::new(
                        "source",
                        cause,
                        "give each class a name of its own",
                    )
                    .within(index));
                }
                classes.push(Class {
                    name,
                    service: service.clone().unwrap_or_else(|| buffer.service.clone()),
                    rate,
                });
            }
            sources.push(source);
        }
        let model = Self { buffer, sources, classes };
        model.check_load()?;
        Ok(model)
    }

    fn check_load(&self) -> Result<(), ModelError> {
        if self.sources.is_empty() {
            return Err(ModelError::new(
                "source",
                "no packet ever arrives",
                "give at least one source a positive rate and count",
            ));
        }
        let (rate, load) = (self.arrival_rate(), self.load());
        if rate > limits::RATE {
            return Err(ModelError::new(
                "source",
                format!("{} packets arrive in a slot on average", shown(rate)),
                format!("the limit is {:e}; take a shorter slot", limits::RATE),
            ));
        }
        if load > 1.0 - 1e-12 && self.buffer.capacity.is_none() {
            let cause =
                format!("the load is {}, so an unlimited queue has no steady state", shown(load));
            let fix = "bring the load below 1 with less traffic or more `servers`, or give the buffer a `capacity`";
            return Err(ModelError {
                overload: Some(load),
                ..ModelError::new("source", cause, fix)
            });
        }
        Ok(())
    }

    /// The buffer.
    pub fn buffer(&self) -> &Buffer {
        &self.buffer
    }

    /// The classes, in the order of their sources.
    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    /// The mean number of packets offered in a slot.
    pub fn arrival_rate(&self) -> f64 {
        self.classes.iter().map(|class| class.rate).sum()
    }

    /// The work offered in a slot, for each server.
    pub fn load(&self) -> f64 {
        self.classes.iter().map(|class| class.rate * class.service.mean()).sum::<f64>()
            / self.buffer.servers as f64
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
