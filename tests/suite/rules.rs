//! The rules of service: priorities, preemption, LCFS, varying servers and patience.
