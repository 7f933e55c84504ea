//! The default base model. A fitted batch is an array with a row for each series.

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tiltcast_smoothing::{Batch, Fit, Known, Settings, Support};

use crate::call::call;

type Vector<'py> = Bound<'py, PyArray1<f64>>;
/// The support, the periods, the first day, the trend, the gain, whether zeros are trimmed and whether outliers are capped.
type Choices = (String, Vec<f64>, Option<f64>, Option<bool>, Option<f64>, bool, bool);
/// The steps' lengths, which may be empty, and the regressors as (series or 1, columns, steps).
type Steps<'py> = (PyReadonlyArray1<'py, f64>, PyReadonlyArray3<'py, f64>);
/// Each aggregate's leaves as the offsets and indices of a sparse matrix, and whether it is their plain sum.
type Members<'py> = (PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>, bool);

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit_smoothing, module)?)?;
    module.add_function(wrap_pyfunction!(forecast_smoothing, module)?)?;
    module.add_function(wrap_pyfunction!(update_smoothing, module)?)?;
    module.add_function(wrap_pyfunction!(smoothing_carryover, module)?)
}

/// The flat rows, and the flat residuals of the last `kept` steps.
#[pyfunction]
fn fit_smoothing<'py>(
    py: Python<'py>,
    values: PyReadonlyArray2<'py, f64>,
    choices: Choices,
    steps: Steps<'py>,
    members: Option<Members<'py>>,
    kept: usize,
    threads: usize,
) -> PyResult<(Vector<'py>, Vector<'py>)> {
    let leaves = members.as_ref().map(leaves).transpose()?;
    let adds_up = members.is_some_and(|members| members.2);
    let batch =
        Batch { values: values.as_slice()?, known: known(&steps)?, members: leaves.as_deref(), adds_up };
    let settings = settings(choices)?;
    let cost = 300.0 * values.len() as f64;
    let fits = call(py, threads, cost, |workers| tiltcast_smoothing::fit(&batch, &settings, kept, workers))?;
    Ok(flat(py, fits))
}

/// The flat means and variances of the `steps` that follow `elapsed` others.
#[pyfunction]
fn forecast_smoothing<'py>(
    py: Python<'py>,
    rows: PyReadonlyArray2<'py, f64>,
    choices: Choices,
    steps: Steps<'py>,
    elapsed: usize,
    threads: usize,
) -> PyResult<(Vector<'py>, Vector<'py>)> {
    let (settings, known, columns) = (settings(choices)?, known(&steps)?, steps.1.shape()[1]);
    let rows = split(&rows, &settings, columns)?;
    let moments = call(py, threads, 80.0 * (rows.len() * known.steps) as f64, |workers| {
        workers.map(rows.len(), |i| {
            Ok(Fit::from_row(rows[i], &settings, columns).forecast(&settings, &known, i, elapsed))
        })
    })?;
    let (means, variances): (Vec<f64>, Vec<f64>) = moments.into_iter().flatten().unzip();
    Ok((PyArray1::from_vec(py, means), PyArray1::from_vec(py, variances)))
}

/// The flat rows after `values`, and the flat residuals of those.
#[pyfunction]
fn update_smoothing<'py>(
    py: Python<'py>,
    rows: PyReadonlyArray2<'py, f64>,
    choices: Choices,
    steps: Steps<'py>,
    elapsed: usize,
    values: PyReadonlyArray2<'py, f64>,
    threads: usize,
) -> PyResult<(Vector<'py>, Vector<'py>)> {
    let (settings, known, columns) = (settings(choices)?, known(&steps)?, steps.1.shape()[1]);
    let (rows, values) = (split(&rows, &settings, columns)?, values.as_slice()?);
    let fits = call(py, threads, 80.0 * values.len() as f64, |workers| {
        workers.map(rows.len(), |i| {
            let mut fit = Fit::from_row(rows[i], &settings, columns);
            let residuals =
                fit.update(&settings, &known, i, elapsed, &values[i * known.steps..][..known.steps]);
            Ok((fit, residuals))
        })
    })?;
    Ok(flat(py, fits))
}

/// The flat carryover of each series over `horizon` steps.
#[pyfunction]
fn smoothing_carryover<'py>(
    py: Python<'py>,
    rows: PyReadonlyArray2<'py, f64>,
    choices: Choices,
    columns: usize,
    horizon: usize,
) -> PyResult<Vector<'py>> {
    let settings = settings(choices)?;
    let fits =
        split(&rows, &settings, columns)?.into_iter().map(|row| Fit::from_row(row, &settings, columns));
    Ok(PyArray1::from_iter(py, fits.flat_map(|fit| fit.carryover().take(horizon))))
}

fn settings((support, periods, first_day, trend, gain, trim_zeros, robust): Choices) -> PyResult<Settings> {
    let support = match support.as_str() {
        "count" => Support::Count,
        "nonnegative" => Support::Nonnegative,
        "proportion" => Support::Proportion,
        "real" => Support::Real,
        other => return Err(PyValueError::new_err(format!("unknown support {other:?}"))),
    };
    Ok(Settings { support, periods, first_day, trend, gain, trim_zeros, robust })
}

fn known<'a>((lengths, regressors): &'a Steps<'_>) -> PyResult<Known<'a>> {
    let (owners, _, steps) = regressors.as_array().dim();
    Ok(Known { lengths: lengths.as_slice()?, regressors: regressors.as_slice()?, owners, steps })
}

fn leaves((offsets, indices, _): &Members<'_>) -> PyResult<Vec<Vec<usize>>> {
    let (offsets, indices) = (offsets.as_slice()?, indices.as_slice()?);
    let series = |&leaf: &i64| offsets.len() - 1 + leaf as usize;
    Ok(offsets
        .windows(2)
        .map(|ends| indices[ends[0] as usize..ends[1] as usize].iter().map(series).collect())
        .collect())
}

fn split<'a>(
    rows: &'a PyReadonlyArray2<'_, f64>,
    settings: &Settings,
    columns: usize,
) -> PyResult<Vec<&'a [f64]>> {
    let width = Fit::width(settings, columns);
    if rows.shape()[1] != width {
        return Err(PyValueError::new_err(format!("a fitted series takes {width} numbers")));
    }
    Ok(rows.as_slice()?.chunks(width).collect())
}

fn flat(py: Python<'_>, fits: Vec<(Fit, Vec<f64>)>) -> (Vector<'_>, Vector<'_>) {
    let (mut rows, mut residuals) =
        (Vec::new(), Vec::with_capacity(fits.iter().map(|fit| fit.1.len()).sum()));
    for (fit, own) in fits {
        rows.extend(fit.to_row());
        residuals.extend(own);
    }
    (PyArray1::from_vec(py, rows), PyArray1::from_vec(py, residuals))
}
