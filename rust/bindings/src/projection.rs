//! Finding a projection's tilts, which the engine then applies.

use numpy::{PyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use tiltcast_core::projection::{self, Options};

use crate::batch::Array;
use crate::tree::Request;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(project, module)?)
}

/// Step after step: every node's tilt, and whether each aggregate was out of reach. Then any contradiction.
type Projected<'py> = (Array<'py, f64>, Array<'py, bool>, Option<(usize, Vec<usize>)>);

#[pyfunction]
fn project<'py>(
    py: Python<'py>,
    problem: Request<'py>,
    fixed: Vec<usize>,
    covariance: Option<PyReadonlyArrayDyn<'py, f64>>,
    threads: usize,
) -> PyResult<Projected<'py>> {
    let covariance = covariance.as_ref().map(|matrix| matrix.as_slice()).transpose()?;
    let options = Options { fixed: &fixed, covariance };
    let found =
        problem.run(threads, 0.0, |problem, workers| projection::project(problem, options, workers))?;
    let (mut tilts, mut missed) = (Vec::new(), Vec::new());
    for step in found.iter().flatten() {
        let start = missed.len();
        missed.resize(start + step.gamma.len(), false);
        step.unreachable.iter().for_each(|row| missed[start + row] = true);
        tilts.extend(step.gamma.iter().chain(&step.theta));
    }
    Ok((PyArray1::from_vec(py, tilts), PyArray1::from_vec(py, missed), found.err()))
}
