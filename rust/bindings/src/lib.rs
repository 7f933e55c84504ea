//! The private Python module `tiltcast._core`: array conversion and nothing else.

mod autoregression;
mod call;
mod ensemble_scores;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    autoregression::register(module)?;
    call::register(module)?;
    ensemble_scores::register(module)?;
    Ok(())
}
