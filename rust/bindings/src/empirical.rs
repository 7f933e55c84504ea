//! Building batches from quantiles, draws and segments, one row a distribution.

use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tiltcast_core::empirical::{Support, from_draws, from_quantiles};
use tiltcast_core::error::Result;
use tiltcast_core::law::{Law, Piecewise};
use tiltcast_core::segment::Segment;

use crate::batch::Batch;
use crate::call::call;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(quantiles, module)?)?;
    module.add_function(wrap_pyfunction!(segments, module)?)?;
    module.add_function(wrap_pyfunction!(draws, module)?)
}

#[pyfunction]
fn quantiles(
    levels: PyReadonlyArray1<f64>,
    values: PyReadonlyArray2<f64>,
    support: &str,
    threads: usize,
) -> PyResult<Batch> {
    let levels = levels.as_slice()?;
    by_row(&values, support, threads, |row, support| from_quantiles(levels, row, support))
}

#[pyfunction]
fn draws(values: PyReadonlyArray2<f64>, support: &str, threads: usize) -> PyResult<Batch> {
    by_row(&values, support, threads, from_draws)
}

/// From an array shaped (distributions, segments, 4).
#[pyfunction]
fn segments(table: PyReadonlyArray3<f64>, whole: bool, threads: usize) -> PyResult<Batch> {
    let (&[rows, width, 4], flat) = (table.shape(), table.as_slice()?.as_chunks().0) else {
        return Err(PyValueError::new_err("a segment has four fields"));
    };
    let laws = call(table.py(), threads, 30.0 * flat.len() as f64, |workers| {
        workers.map(rows, |row| {
            let fields = flat[row * width..][..width].iter();
            let segments = fields.map(|&[lo, hi, mass, lean]| Segment { lo, hi, mass, lean });
            Piecewise::checked(segments.collect(), whole).map_err(|error| error.at(row))
        })
    });
    laws.map(Batch)
}

fn by_row(
    values: &PyReadonlyArray2<f64>,
    support: &str,
    threads: usize,
    build: impl Fn(&[f64], Support) -> Result<Law> + Sync,
) -> PyResult<Batch> {
    let support = match support {
        "count" => Support::Count,
        "proportion" => Support::Proportion,
        "nonnegative" => Support::Nonnegative,
        "real" => Support::Real,
        _ => return Err(PyValueError::new_err("no such support")),
    };
    let (rows, width, flat) = (values.shape()[0], values.shape()[1], values.as_slice()?);
    let laws = call(values.py(), threads, (3000 * rows + 30 * flat.len()) as f64, |workers| {
        workers.map(rows, |row| build(&flat[row * width..][..width], support).map_err(|error| error.at(row)))
    });
    laws.map(Batch)
}
