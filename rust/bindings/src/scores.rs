//! Scores. For joint draws, `actual` is (variables, steps) and `draws` is (variables, steps, members).

use numpy::{PyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use tiltcast_core::error::Result;
use tiltcast_core::parallel::Workers;
use tiltcast_core::scores::{self, Ensemble};

use crate::batch::Batch;
use crate::call::call;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(squared_masses, module)?)?;
    module.add_function(wrap_pyfunction!(energy_score, module)?)?;
    module.add_function(wrap_pyfunction!(variogram_score, module)?)
}

#[pyfunction]
fn squared_masses<'py>(
    py: Python<'py>,
    batch: &Batch,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let sums = call(py, threads, batch.cost(), |workers| {
        workers.map(batch.0.len(), |i| scores::squared_masses(&batch.0[i]).map_err(|error| error.at(i)))
    })?;
    Ok(PyArray1::from_vec(py, sums))
}

#[pyfunction]
fn energy_score<'py>(
    actual: PyReadonlyArray2<'py, f64>,
    draws: PyReadonlyArray3<'py, f64>,
    fair: bool,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let nanoseconds = 0.1 * draws.len() as f64 * draws.shape()[2] as f64;
    each_step(&actual, &draws, threads, nanoseconds, |step, workers| scores::energy(step, fair, workers))
}

#[pyfunction]
fn variogram_score<'py>(
    actual: PyReadonlyArray2<'py, f64>,
    draws: PyReadonlyArray3<'py, f64>,
    power: f64,
    weights: Option<PyReadonlyArray2<'py, f64>>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
    let nanoseconds = 0.5 * draws.len() as f64 * draws.shape()[0] as f64;
    each_step(&actual, &draws, threads, nanoseconds, |step, workers| {
        scores::variogram(step, power, weights, workers)
    })
}

/// Scores each step, or gives NaN where an outcome is missing.
fn each_step<'py>(
    actual: &PyReadonlyArray2<'py, f64>,
    draws: &PyReadonlyArray3<'py, f64>,
    threads: usize,
    nanoseconds: f64,
    score: impl Fn(&Ensemble, &Workers) -> Result<f64> + Send + Sync,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, steps, members) = (draws.py(), draws.shape()[1], draws.shape()[2]);
    let (actual, draws) = (actual.as_array(), draws.as_slice()?);
    let scores = call(py, threads, nanoseconds, |workers| {
        workers.map(steps, |step| {
            let actual = actual.column(step).to_vec();
            if actual.iter().any(|y| y.is_nan()) {
                return Ok(f64::NAN);
            }
            let draws = draws.chunks(members).skip(step).step_by(steps).collect();
            score(&Ensemble { actual, draws }, workers)
        })
    })?;
    Ok(PyArray1::from_vec(py, scores))
}
