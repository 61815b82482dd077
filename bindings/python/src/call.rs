//! Runs the library on threads of its own, while the calling thread waits without the GIL.
//!
//! Only the calling thread runs Python code: it looks for signals, reports progress, gives warnings and
//! evaluates claims. So an exception in any of them ends the call, and a worker that outlives its call never
//! touches the interpreter.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use slotq::results::Warning;
use slotq::scenario::ClaimFunction;
use slotq::{Monitor, Study};

use crate::error::{invalid, raised};
use crate::flags::Flags;
use crate::output::{Answer, Output};

/// The time between two looks for a signal.
const POLL: Duration = Duration::from_millis(100);
/// How long a cancelled call waits for its work to save and end. Then the work ends on its own.
const WAIT_FOR_CANCEL: Duration = Duration::from_millis(600);
/// That of a main thread on Linux, on which the command runs the same code.
const STACK_BYTES: usize = 8 << 20;

enum Message {
    Claim {
        index: usize,
        arguments: Vec<f64>,
        names: BTreeMap<String, f64>,
        reply: Sender<Vec<f64>>,
    },
    Warning(String),
    Done(Box<Result<Answer, slotq::Error>>),
    Panicked(String),
}

/// The worker's end of a call.
#[derive(Clone)]
pub struct Watch {
    cancelled: Arc<AtomicBool>,
    /// The bits of the share that is done.
    share: Arc<AtomicU64>,
    sender: Sender<Message>,
}

impl Watch {
    pub fn over(&self, study: Study) -> Study {
        let study = study.on_progress(self.reporter()).on_solver_progress(self.reporter());
        study.interrupt_on(self.cancelled.clone())
    }

    pub fn monitor(&self) -> Monitor {
        Monitor::default().on_progress(self.reporter()).interrupt_on(self.cancelled.clone())
    }

    pub fn warner(&self) -> impl Fn(&Warning) + Send + Sync + use<> {
        let sender = self.sender.clone();
        move |warning| drop(sender.send(Message::Warning(warning.to_string())))
    }

    fn reporter(&self) -> impl Fn(f64) + Send + Sync + use<> {
        let share = self.share.clone();
        move |done| share.store(done.to_bits(), Relaxed)
    }
}

pub struct Call {
    /// 0 for one for each core.
    threads: usize,
    watch: Watch,
    receiver: Receiver<Message>,
    claims: Vec<Py<PyAny>>,
}

impl Call {
    pub fn new(flags: &Flags) -> Self {
        // A study that is given `threads` starts them itself.
        let threads = usize::from(flags.is_on("threads"));
        let (sender, receiver) = channel();
        let watch = Watch { cancelled: Arc::default(), share: Arc::default(), sender };
        Self { threads, watch, receiver, claims: Vec::new() }
    }

    pub fn monitor(&self) -> Monitor {
        self.watch.monitor()
    }

    /// A claim that the calling thread evaluates as `function(arguments, names)`.
    pub fn claim(&mut self, function: Py<PyAny>) -> ClaimFunction {
        let (index, sender) = (self.claims.len(), self.watch.sender.clone());
        self.claims.push(function);
        Arc::new(move |arguments, names| {
            let (reply, values) = channel();
            let (arguments, names) = (arguments.to_vec(), names.clone());
            let _ = sender.send(Message::Claim { index, arguments, names, reply });
            // No reply comes once the call has ended.
            values.recv().unwrap_or_default()
        })
    }

    pub fn run(
        mut self,
        py: Python<'_>,
        progress: Option<Bound<'_, PyAny>>,
        work: impl FnOnce(&Watch) -> Result<Answer, slotq::Error> + Send + 'static,
    ) -> PyResult<Output> {
        // Rayon's global pool would have no threads in a process that `multiprocessing` has forked.
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES);
        let pool =
            pool.build().map_err(|cause| invalid(format!("cannot start the threads: {cause}")))?;
        let watch = self.watch.clone();
        pool.spawn(move || {
            let message = match catch_unwind(AssertUnwindSafe(|| work(&watch))) {
                Ok(outcome) => Message::Done(Box::new(outcome)),
                Err(panic) => {
                    let text = panic.downcast_ref::<String>().map(String::as_str);
                    let text = text.or(panic.downcast_ref::<&str>().copied());
                    Message::Panicked(text.unwrap_or_default().to_owned())
                }
            };
            let _ = watch.sender.send(message);
        });
        match self.serve(py, progress.as_ref()) {
            Ok(outcome) => {
                let output = outcome?;
                progress.map(|report| report.call1((1.0,))).transpose()?;
                Ok(output)
            }
            Err(exception) => {
                self.cancel(py);
                Err(exception)
            }
        }
    }

    /// The outer error is an exception of Python code, while the work is still running.
    fn serve(
        &mut self,
        py: Python<'_>,
        progress: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<PyResult<Output>> {
        loop {
            match self.receive(py, POLL) {
                Some(Message::Done(outcome)) => return Ok(outcome.map(Output).map_err(raised)),
                Some(Message::Panicked(cause)) => {
                    return Ok(Err(PyRuntimeError::new_err(format!("a fault in slotq: {cause}"))));
                }
                Some(Message::Warning(text)) => {
                    py.import("slotq._errors")?.call_method1("warn", (text,))?;
                }
                Some(Message::Claim { index, arguments, names, reply }) => {
                    let _ = reply
                        .send(self.claims[index].bind(py).call1((arguments, names))?.extract()?);
                }
                None => {}
            }
            py.check_signals()?;
            if let Some(report) = progress {
                report.call1((f64::from_bits(self.watch.share.load(Relaxed)),))?;
            }
        }
    }

    fn cancel(&mut self, py: Python<'_>) {
        self.watch.cancelled.store(true, Relaxed);
        let clock = Instant::now();
        while let Some(left) = WAIT_FOR_CANCEL.checked_sub(clock.elapsed()) {
            if let Some(Message::Done(_) | Message::Panicked(_)) = self.receive(py, left) {
                break;
            }
        }
    }

    fn receive(&mut self, py: Python<'_>, timeout: Duration) -> Option<Message> {
        let receiver = &mut self.receiver;
        py.detach(move || receiver.recv_timeout(timeout).ok())
    }
}
