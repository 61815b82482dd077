//! What the fast engines are made of.

pub(super) mod contents;
pub(super) mod ledger;
pub(super) mod listing;
pub(super) mod losses;
pub(super) mod orders;
pub(super) mod queues;
pub(super) mod scheduler;
pub(super) mod servers;
pub(super) mod services;
