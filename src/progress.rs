//! Progress and cancelling, for all long work.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use crate::Error;

/// Receives the progress of a call, and can cancel it. The default does neither.
///
/// ```
/// use std::sync::Arc;
/// use std::sync::atomic::{AtomicBool, Ordering};
///
/// let flag = Arc::new(AtomicBool::new(false));
/// let monitor = slotq::Monitor::default()
///     .on_progress(|share| eprintln!("{:.0}%", 100.0 * share))
///     .interrupt_on(flag.clone());
/// flag.store(true, Ordering::Relaxed);
/// assert!(monitor.is_cancelled());
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Monitor {
    progress: Option<Arc<dyn Fn(f64) + Send + Sync>>,
    flag: Arc<AtomicBool>,
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").field("is_cancelled", &self.is_cancelled()).finish()
    }
}

impl Monitor {
    /// Calls `report`, from any thread, with the share of the work that is done.
    pub fn on_progress(self, report: impl Fn(f64) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(report)), ..self }
    }

    /// Cancels the work once `flag` is set.
    pub fn interrupt_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { flag, ..self }
    }

    /// Whether the work should end.
    pub fn is_cancelled(&self) -> bool {
        self.flag.load(Relaxed)
    }

    /// [`Error::Cancelled`] once the work should end.
    pub fn check(&self) -> Result<(), Error> {
        if self.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Reports that a share from 0 to 1 is done.
    pub fn report(&self, share: f64) {
        if let Some(progress) = &self.progress {
            progress(share);
        }
    }

    /// The monitor of a stage that makes up `span` of this one's work.
    pub fn part(&self, span: Range<f64>) -> Self {
        let whole = self.clone();
        self.clone()
            .on_progress(move |share| whole.report(span.start + share * (span.end - span.start)))
    }

    /// The monitors of so many equal stages, which may run at once.
    pub(crate) fn parts(&self, count: usize) -> Vec<Self> {
        let shares = Arc::new(Mutex::new((vec![0.0; count], 0.0)));
        let part = |index: usize| {
            let (whole, shares) = (self.clone(), shares.clone());
            self.clone().on_progress(move |share| {
                let (each, sum) = &mut *shares.lock().unwrap_or_else(PoisonError::into_inner);
                *sum += share - std::mem::replace(&mut each[index], share);
                whole.report((*sum / count as f64).clamp(0.0, 1.0));
            })
        };
        (0..count).map(part).collect()
    }

    pub(crate) fn flag(&self) -> &AtomicBool {
        &self.flag
    }
}
