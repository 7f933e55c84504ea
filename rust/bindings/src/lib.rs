//! The private Python module `tiltcast._core`: array conversion and nothing else.

mod autoregression;
mod batch;
mod call;
mod checks;
mod conditions;
mod dependence;
mod empirical;
mod families;
mod projection;
mod scores;
mod smoothing;
mod tree;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    autoregression::register(module)?;
    batch::register(module)?;
    call::register(module)?;
    checks::register(module)?;
    conditions::register(module)?;
    dependence::register(module)?;
    empirical::register(module)?;
    families::register(module)?;
    projection::register(module)?;
    scores::register(module)?;
    smoothing::register(module)?;
    tree::register(module)?;
    Ok(())
}
