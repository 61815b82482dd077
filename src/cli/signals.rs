//! On SIGINT, SIGTERM and SIGUSR1, lets a simulation save before the process ends.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use signal_hook::consts::signal::*;
use signal_hook::flag;

use crate::Error;

#[cfg(unix)]
const STOPPING: &[i32] = &[SIGINT, SIGTERM, SIGUSR1];
#[cfg(not(unix))]
const STOPPING: &[i32] = &[SIGINT, SIGTERM];

#[derive(Clone, Default)]
pub(super) struct Signals {
    pub interrupt: Arc<AtomicBool>,
    last: Arc<AtomicUsize>,
    /// While it is set there is nothing to save, and a signal ends the process at once.
    is_idle: Arc<AtomicBool>,
}

impl Signals {
    pub fn watch() -> Result<Self, Error> {
        let signals = Self::default();
        signals.is_idle.store(true, SeqCst);
        let register = |&signal: &i32| {
            flag::register_conditional_shutdown(signal, 128 + signal, signals.is_idle.clone())?;
            flag::register_usize(signal, signals.last.clone(), signal as usize)?;
            flag::register(signal, signals.interrupt.clone()).map(drop)
        };
        STOPPING.iter().try_for_each(register).map_err(Error::io("watch", Path::new("signals")))?;
        Ok(signals)
    }

    /// From now on a signal only asks the simulation to stop.
    pub fn defer(&self) {
        self.is_idle.store(false, SeqCst);
    }

    pub fn received(&self) -> Option<u8> {
        Some(self.last.load(SeqCst) as u8).filter(|&signal| signal != 0)
    }

    /// Whether the last signal was the one that `slotq slurm` asks for before a time limit.
    pub fn is_out_of_time(&self) -> bool {
        self.received().is_some_and(|signal| ![SIGINT, SIGTERM].contains(&signal.into()))
    }
}

/// A file that outgrows `ulimit -f` then gives an error, as a full disk does, and not a core dump.
pub(super) fn survive_file_size_limit() {
    #[cfg(unix)]
    let _ = flag::register(SIGXFSZ, Arc::default());
}
