//! Tilting a batch to several conditions.

use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tiltcast_core::conditions::{self, Conditions};
use tiltcast_core::interval::Interval;

use crate::batch::Batch;
use crate::call::call;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(tilt_to_conditions, module)?)
}

/// Each row of `targets` holds a mean and a variance, NaN if not given, and each interval's probability.
///
/// Returns the tilted batch, or else the first place whose conditions cannot be met, and why.
#[pyfunction]
fn tilt_to_conditions(
    batch: &Batch,
    intervals: Vec<(f64, f64)>,
    targets: PyReadonlyArray2<f64>,
    tolerance: f64,
    threads: usize,
) -> PyResult<(Batch, Option<(usize, String)>)> {
    let (width, flat) = (2 + intervals.len(), targets.as_slice()?);
    if targets.shape() != [batch.0.len(), width] {
        return Err(PyValueError::new_err("the targets do not fit the batch"));
    }
    let found = call(targets.py(), threads, 1e5 * batch.0.len() as f64, |workers| {
        workers.map(batch.0.len(), |index| {
            let row = &flat[index * width..][..width];
            let [mean, var] = [row[0], row[1]].map(|x| (!x.is_nan()).then_some(x));
            let events: Vec<_> =
                intervals.iter().zip(&row[2..]).map(|(&(lo, hi), &p)| (Interval::new(lo, hi), p)).collect();
            let tilted = conditions::tilt(
                &batch.0[index],
                Conditions { mean, var, events: &events },
                tolerance,
                workers,
            );
            Ok(tilted.map_err(|error| error.at(index))?.map_err(|reason| (index, reason)))
        })
    })?;
    Ok(match found.into_iter().collect() {
        Ok(laws) => (Batch(laws), None),
        Err(unmet) => (Batch(Vec::new()), Some(unmet)),
    })
}
