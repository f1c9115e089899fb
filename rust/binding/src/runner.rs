//! Running core work without the GIL, on a private pool, with Ctrl-C and progress served by the calling thread.

use leap_core::control::{Control, Error, Result};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

const SLICE: Duration = Duration::from_millis(50);

/// `threads` of 0 means one per core. `progress` is called with the number of iterations so far.
///
/// The pool lives for one call, so a forked child process inherits no dead threads.
pub fn run<T: Send>(
    py: Python<'_>,
    threads: usize,
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(&Control) -> Result<T> + Send,
) -> PyResult<T> {
    let control = Control::default();
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    let attend = || {
        Python::attach(|py| {
            py.check_signals()?;
            progress.map_or(Ok(()), |progress| progress.call1(py, (control.iterations(),)).map(drop))
        })
    };
    let outcome = py.detach(|| {
        let (sender, receiver) = channel();
        pool.in_place_scope(|scope| {
            let control = &control;
            scope.spawn(move |_| drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(control))))));
            loop {
                match receiver.recv_timeout(SLICE) {
                    Ok(outcome) => return Ok(outcome.ok()),
                    Err(RecvTimeoutError::Disconnected) => return Ok(None),
                    Err(RecvTimeoutError::Timeout) => attend().inspect_err(|_| control.cancel())?,
                }
            }
        })
    });
    match outcome {
        Ok(Some(result)) => result.map_err(exception),
        Ok(None) => Err(internal_error()),
        Err(interruption) => Err(interruption),
    }
}

pub fn internal_error() -> PyErr {
    PyRuntimeError::new_err("internal error in the leap-lte core; please report it")
}

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Invalid(message) => PyValueError::new_err(message),
        Error::Cancelled => PyKeyboardInterrupt::new_err(()),
    }
}
