//! The count autoregression: `counts` is (series, time) and `regressors` is (series or 1, columns, time).

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use tiltcast_core::autoregression::{self, Lags, Paths, Series};

use crate::call::call;

type Vector<'py, T> = Bound<'py, PyArray1<T>>;
type Data<'py> = (PyReadonlyArray2<'py, f64>, PyReadonlyArray3<'py, f64>);

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit_autoregression, module)?)?;
    module.add_function(wrap_pyfunction!(forecast_autoregression, module)?)
}

/// The flat coefficients, the sizes, and the code of each series' `Estimate`.
#[pyfunction]
fn fit_autoregression<'py>(
    py: Python<'py>,
    data: Data<'py>,
    lags: (Vec<usize>, Vec<usize>),
    waves: usize,
    threads: usize,
) -> PyResult<(Vector<'py, f64>, Vector<'py, f64>, Vector<'py, u8>)> {
    let (batch, lags) = (split(&data)?, Lags { counts: lags.0, means: lags.1 });
    let fits = call(py, threads, 100.0 * data.0.len() as f64, |workers| {
        workers.map(batch.len(), |index| autoregression::fit(&lags, &batch[index], waves, workers))
    })?;
    Ok((
        PyArray1::from_iter(py, fits.iter().flat_map(|fit| fit.coefficients.iter().copied())),
        PyArray1::from_iter(py, fits.iter().map(|fit| fit.size)),
        PyArray1::from_iter(py, fits.iter().map(|fit| fit.estimate as u8)),
    ))
}

/// The flat means and sizes. `paths` is (horizon, count, seed).
#[pyfunction]
fn forecast_autoregression<'py>(
    py: Python<'py>,
    data: Data<'py>,
    lags: (Vec<usize>, Vec<usize>),
    coefficients: PyReadonlyArray2<'py, f64>,
    sizes: PyReadonlyArray1<'py, f64>,
    paths: (usize, usize, u64),
    threads: usize,
) -> PyResult<(Vector<'py, f64>, Vector<'py, f64>)> {
    let (batch, lags) = (split(&data)?, Lags { counts: lags.0, means: lags.1 });
    let paths = Paths { horizon: paths.0, count: paths.1, seed: paths.2 };
    let coefficients: Vec<&[f64]> = coefficients.as_slice()?.chunks(coefficients.shape()[1]).collect();
    let sizes = sizes.as_slice()?;
    let draws = batch.len() as f64 * (paths.horizon - 1) as f64 * paths.count as f64;
    let steps = call(py, threads, 20.0 * data.0.len() as f64 + 100.0 * draws, |workers| {
        workers.map(batch.len(), |i| {
            autoregression::forecast(&lags, &batch[i], coefficients[i], sizes[i], &paths, workers)
        })
    })?;
    Ok((
        PyArray1::from_iter(py, steps.iter().flatten().map(|step| step.mean)),
        PyArray1::from_iter(py, steps.iter().flatten().map(|step| step.size)),
    ))
}

fn split<'a>((counts, regressors): &'a Data<'_>) -> PyResult<Vec<Series<'a>>> {
    let (owners, columns, length) = regressors.as_array().dim();
    let regressors = regressors.as_slice()?;
    let series = |(index, counts): (usize, &'a [f64])| {
        let own = &regressors[index % owners * columns * length..][..columns * length];
        Series { counts, regressors: own.chunks(length).collect() }
    };
    Ok(counts.as_slice()?.chunks(counts.shape()[1]).enumerate().map(series).collect())
}
