//! slotq
