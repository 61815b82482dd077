//! The work that a solution may take. The size of a truncation is found on the way, so the work is
//! counted as it is done.

use std::cell::Cell;

use super::super::limits::{self, Refusal};
use crate::progress::Monitor;

pub struct Budget {
    /// In operations at the speed of a matrix product.
    limit: f64,
    spent: Cell<f64>,
    monitor: Monitor,
}

impl Budget {
    pub fn new(limit: f64, monitor: &Monitor) -> Self {
        Self { limit, spent: Cell::new(0.0), monitor: monitor.clone() }
    }

    /// A budget of its own for another stage.
    pub fn another(&self, limit: f64) -> Self {
        Self::new(limit, &self.monitor)
    }

    pub fn limit(&self) -> f64 {
        self.limit
    }

    /// Refuses unless so much work is left; `what` is the plural subject of the reason.
    pub fn check(&self, work: f64, what: &str) -> Result<(), Refusal> {
        limits::proceed(&self.monitor)?;
        if self.spent.get() + work > self.limit {
            let limit = self.limit;
            return Err(Refusal::too_large(format!("{what} need over {limit:.0e} operations")));
        }
        Ok(())
    }

    pub fn spend(&self, work: f64, what: &str) -> Result<(), Refusal> {
        self.check(work, what)?;
        self.spent.set(self.spent.get() + work);
        Ok(())
    }
}
