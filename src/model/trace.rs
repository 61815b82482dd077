//! Measured traffic.

use std::fmt::Debug;
use std::sync::Arc;

use super::{Model, Process};
use crate::Error;
use crate::math::cumulants::Cumulants;

/// One recorded sample path.
#[derive(Debug, Clone)]
pub(crate) struct Trace {
    pub slots: u64,
    /// Of the packets in a slot.
    pub cumulants: Cumulants,
    /// Whether each packet brings its own service time. The class's law is then their distribution.
    pub has_sizes: bool,
    pub recording: Arc<dyn Recording>,
}

impl PartialEq for Trace {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.recording, &other.recording)
    }
}

/// Where a trace is kept. It may be too long to hold in memory.
pub(crate) trait Recording: Debug + Send + Sync {
    /// The records from the start. Their slots never fall, and the last is the trace's last slot.
    fn replay(&self) -> Result<Records, Error>;
}

pub(crate) type Records = Box<dyn Iterator<Item = Result<Record, Error>> + Send>;

/// Packets that arrive in a slot. A slot may have several records, or none.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Record {
    pub slot: u64,
    pub packets: u64,
    /// Slots of service for each, where the trace has sizes.
    pub service: Option<u64>,
}

impl Model {
    pub(crate) fn traces(&self) -> impl Iterator<Item = &Trace> {
        self.processes().filter_map(|source| match &source.process {
            Process::Trace(trace) => Some(trace),
            _ => None,
        })
    }

    /// The length of the shortest trace among the sources and the working servers, if there is one.
    pub(crate) fn trace_slots(&self) -> Option<u64> {
        self.traces().map(|trace| trace.slots).min()
    }
}
