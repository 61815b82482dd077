//! The kinds of buffer whose metrics are maxima of a walk back in time.

use crate::model::Feature::*;
use crate::model::{Features, Metric, Model};

/// How the walk is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::simulate::rare) enum Route {
    /// One-slot service, in a finite buffer too: packets less the servers.
    OneSlot,
    /// Services of so many slots: each of the c servers takes every c-th packet.
    Constant(u64),
    /// One server with any service times: work less slots.
    Work,
    /// The contents before one server: packets less the services that a busy server would complete.
    /// The (x + 1)-th latest packet is still inside if it and the ones before it bring more work
    /// than there was time for, and those service times can be drawn apart from the arrivals.
    Renewal,
}

impl Route {
    /// In the order of preference.
    pub fn all(model: &Model) -> Vec<Self> {
        match model.constant_service() {
            Some(1) => vec![Self::OneSlot],
            Some(slots) => vec![Self::Constant(slots), Self::Work],
            None => vec![Self::Work, Self::Renewal],
        }
    }

    /// The features that it supports for every metric that it has.
    fn supports(self) -> Features {
        let common = Features::TRAFFIC.with(&[Periodic]);
        match self {
            Self::OneSlot => common.with(&[SeveralServers, Capacity]),
            Self::Constant(_) => common.with(&[SeveralServers, LongService]),
            Self::Work => common.with(&[LongService, RandomService, ServiceByClass]),
            Self::Renewal => common.with(&[LongService, RandomService]),
        }
    }

    pub fn covers(self, model: &Model, metric: Metric) -> bool {
        use Metric::*;
        // The order of service changes neither the work before one server, nor the number of packets
        // where they have one law of service and are never interrupted.
        let orders: &[_] = match (self, metric) {
            (Self::Work, UnfinishedWork) => &[Lcfs, Priorities, Preemption],
            (Self::OneSlot | Self::Constant(_), UnfinishedWork) => &[Lcfs, Priorities],
            (Self::OneSlot, LossRatio) => &[Lcfs, Priorities],
            (Self::OneSlot | Self::Constant(_) | Self::Renewal, SystemContent | QueueContent) => {
                &[Lcfs, Priorities]
            }
            (Self::OneSlot | Self::Constant(_) | Self::Work, WaitingTime | Delay) => &[],
            _ => return false,
        };
        self.supports().with(orders).covers(model)
    }

    /// The service time, if it is constant.
    pub(super) fn service(self) -> Option<u64> {
        match self {
            Self::OneSlot => Some(1),
            Self::Constant(slots) => Some(slots),
            Self::Work | Self::Renewal => None,
        }
    }
}
