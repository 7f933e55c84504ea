//! The private Python module `tiltcast._core`: array conversion and nothing else.

mod call;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    call::register(module)?;
    Ok(())
}
