//! Running core work without the GIL, on a private pool, with Ctrl-C and progress served by the calling thread.

use leap_core::error::{Error, Result};
use leap_core::progress::Progress;
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

pyo3::import_exception!(leap_lte.errors, InputError);

const SLICE: Duration = Duration::from_millis(50);

/// `threads` of 0 means one per core. `callback` is called with the number of iterations so far.
///
/// The pool lives for one call, so a forked child process inherits no dead threads.
pub fn try_run<T: Send>(
    py: Python<'_>,
    threads: usize,
    callback: Option<&Py<PyAny>>,
    work: impl FnOnce(&Progress) -> Result<T> + Send,
) -> PyResult<Result<T>> {
    let mut result = None;
    run_boxed(py, threads, callback, Box::new(|progress| result = Some(work(progress))))?;
    result.ok_or_else(internal_error)
}

/// Not generic, so that the pool and the channel are compiled once. A panic ends `work` early, and goes no further.
fn run_boxed(
    py: Python<'_>,
    threads: usize,
    callback: Option<&Py<PyAny>>,
    work: Box<dyn FnOnce(&Progress) + Send + '_>,
) -> PyResult<()> {
    let progress = Progress::default();
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    let attend = || {
        Python::attach(|py| {
            py.check_signals()?;
            callback.map_or(Ok(()), |callback| callback.call1(py, (progress.iterations(),)).map(drop))
        })
    };
    py.detach(|| {
        let (sender, receiver) = channel();
        pool.in_place_scope(|scope| {
            let progress = &progress;
            scope.spawn(move |_| drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(progress))))));
            loop {
                match receiver.recv_timeout(SLICE) {
                    Ok(_) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
                    Err(RecvTimeoutError::Timeout) => attend().inspect_err(|_| progress.cancel())?,
                }
            }
        })
    })
}

pub fn run<T: Send>(
    py: Python<'_>,
    threads: usize,
    callback: Option<&Py<PyAny>>,
    work: impl FnOnce(&Progress) -> Result<T> + Send,
) -> PyResult<T> {
    try_run(py, threads, callback, work)?.map_err(exception)
}

pub fn internal_error() -> PyErr {
    PyRuntimeError::new_err("internal error in the leap-lte core; please report it")
}

/// Whatever the core refuses is bad input, which the command line and the loop know how to report.
pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Cancelled => PyKeyboardInterrupt::new_err(()),
        refusal => InputError::new_err(refusal.to_string()),
    }
}
