//! The one way into the core: GIL released, threads capped, Ctrl-C polled, errors and panics translated.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use pyo3::exceptions::{PyMemoryError, PyRuntimeError};
use pyo3::prelude::*;
use tiltcast_core::error::{Error, Kind, Result};
use tiltcast_core::parallel::{self, Workers, memory};

#[global_allocator]
static ALLOCATOR: memory::WithReserve = memory::WithReserve;

pyo3::create_exception!(
    tiltcast._core,
    Failure,
    pyo3::exceptions::PyValueError,
    "Carries (is_limit, cause, node, step) to Python, which knows the names."
);

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("Failure", module.py().get_type::<Failure>())
}

pub fn failure(error: Error) -> PyErr {
    Failure::new_err((error.kind == Kind::Limit, error.cause, error.node, error.step))
}

pub fn out_of_memory() -> PyErr {
    PyMemoryError::new_err("tiltcast ran out of memory; work in smaller batches")
}

/// Runs `job`, whose rough cost is `nanoseconds`, on at most `threads` threads.
pub fn call<T: Send>(
    py: Python<'_>,
    threads: usize,
    nanoseconds: f64,
    job: impl FnOnce(&Workers) -> Result<T> + Send,
) -> PyResult<T> {
    if !memory::keep_reserve() {
        return Err(out_of_memory());
    }
    let shortages = memory::shortages();
    let signal = OnceLock::new();
    let interrupted = || Python::attach(|py| py.check_signals()).map_err(|error| signal.set(error)).is_err();
    let outcome = py
        .detach(|| catch_unwind(AssertUnwindSafe(|| parallel::run(threads, nanoseconds, &interrupted, job))));
    if let Some(error) = signal.into_inner() {
        return Err(error);
    }
    match outcome {
        Ok(Err(_)) if memory::shortages() != shortages => Err(out_of_memory()),
        Ok(result) => result.map_err(failure),
        Err(_) => Err(PyRuntimeError::new_err("tiltcast met an internal error; please report this input")),
    }
}
