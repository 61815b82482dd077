//! Measured traffic.

use crate::math::cumulants::Cumulants;

/// One recorded sample path.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Trace {
    pub slots: u64,
    /// Of the packets in a slot.
    pub cumulants: Cumulants,
}
