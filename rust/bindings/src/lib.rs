//! The private Python module `tiltcast._core`: array conversion and nothing else.

mod autoregression;
mod batch;
mod call;
mod families;
mod scores;
mod tree;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    autoregression::register(module)?;
    batch::register(module)?;
    call::register(module)?;
    scores::register(module)?;
    families::register(module)?;
    tree::register(module)?;
    Ok(())
}
