//! The buffer, its rules of service, and its classes.

use super::error::{ModelError, check_capacity, check_duration, check_range};
use super::{Distribution, Source, limits};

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

/// Which waiting packet of one priority a free server takes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// The one that joined first.
    #[default]
    Fcfs,
    /// The one that joined last.
    Lcfs,
}

/// Whether a packet in service gives way to one that ranks before it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preemption {
    /// A packet keeps its server until it finishes.
    #[default]
    None,
    /// In each slot all packets are ranked by priority, then by discipline, and the first are served. The
    /// others count as queued, and keep the service that they have had.
    Resume,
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
    /// The order of service within a priority.
    pub discipline: Discipline,
    /// Whether service can be interrupted.
    pub preemption: Preemption,
    /// A process whose batch, up to `servers`, is the number of servers that work in a slot; `None` if all do.
    pub available: Option<Source>,
    /// The most packets waiting or in service, in place of `capacity`.
    pub system_capacity: Option<u64>,
}

impl Default for Buffer {
    fn default() -> Self {
        Self {
            servers: 1,
            capacity: None,
            service: Distribution::constant(1),
            order: Order::Ao,
            discipline: Discipline::Fcfs,
            preemption: Preemption::None,
            available: None,
            system_capacity: None,
        }
    }
}

impl Buffer {
    pub(super) fn check(&self) -> Result<(), ModelError> {
        check_range("servers", self.servers as f64, 1.0, limits::SERVERS as f64)?;
        check_capacity("capacity", self.capacity.unwrap_or(1))?;
        check_capacity("system_capacity", self.system_capacity.unwrap_or(1))?;
        if self.capacity.is_some() && self.system_capacity.is_some() {
            return Err(ModelError::new(
                "system_capacity",
                "the buffer has both a `capacity` and a `system_capacity`",
                "keep one: `capacity` counts the queue alone, `system_capacity` also the packets in service",
            ));
        }
        check_duration("service", &self.service)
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
    /// The lower is served first.
    pub priority: i64,
    /// Its packets are accepted only while the whole queue holds fewer. It is below the buffer's.
    pub capacity: Option<u64>,
    /// The longest waiting time that a packet accepts; `None` if it waits for ever.
    pub patience: Option<Distribution>,
}

impl Class {
    /// The slots of service that it asks for in a slot.
    pub(crate) fn work(&self) -> f64 {
        self.rate * self.service.mean()
    }
}
