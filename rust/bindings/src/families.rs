//! Building batches from parameters. An error carries the flat position of the bad distribution.

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyList;
use tiltcast_core::error::{Error, Result};
use tiltcast_core::law::{Beta, Binomial, Gamma, Inflated, Law, NegativeBinomial, Normal, Table};
use tiltcast_core::parallel::memory;

use crate::batch::Batch;
use crate::call::{call, failure, out_of_memory};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(parametric, module)?)?;
    module.add_function(wrap_pyfunction!(tables, module)?)?;
    module.add_function(wrap_pyfunction!(are_vectors, module)?)?;
    module.add_function(wrap_pyfunction!(tables_of_vectors, module)?)?;
    module.add_function(wrap_pyfunction!(inflated, module)?)?;
    module.add_function(wrap_pyfunction!(decode, module)?)
}

fn collect(laws: impl ExactSizeIterator<Item = Result<Law>>) -> PyResult<Batch> {
    let mut batch = Vec::with_capacity(laws.len());
    for (index, law) in laws.enumerate() {
        batch.push(law.map_err(|error| failure(error.at(index)))?);
    }
    Ok(Batch(batch))
}

/// One distribution for each pair of parameters; a single `second` serves them all.
#[pyfunction]
fn parametric(
    family: &str,
    first: PyReadonlyArrayDyn<f64>,
    second: PyReadonlyArrayDyn<f64>,
) -> PyResult<Batch> {
    let (first, second) = (first.as_slice()?, second.as_slice()?);
    let pairs = first.iter().enumerate().map(|(index, &x)| (x, second[index.min(second.len() - 1)]));
    let build = match family {
        // The commonest by far, and the quickest, so it is worth a loop of its own.
        "negative_binomial" => return collect(pairs.map(|(mean, size)| NegativeBinomial::law(mean, size))),
        "binomial" => Binomial::law,
        "normal" => Normal::law,
        "gamma" => Gamma::law,
        "beta" => Beta::law,
        "beta_from_moments" => Beta::from_moments,
        _ => return Err(PyValueError::new_err("no such family")),
    };
    collect(pairs.map(|(first, second)| build(first, second)))
}

/// One table for each of `lengths`, from probabilities laid end to end.
#[pyfunction]
fn tables(
    probabilities: PyReadonlyArray1<f64>,
    lengths: PyReadonlyArray1<i64>,
    threads: usize,
) -> PyResult<Batch> {
    ragged(&probabilities, &lengths, threads, |row| Table::checked(0, row))
}

/// Whether every row is a contiguous vector of floats, which can be read where it lies.
#[pyfunction]
fn are_vectors(rows: &Bound<'_, PyList>) -> bool {
    rows.iter()
        .all(|row| row.cast_exact::<PyArray1<f64>>().is_ok_and(|row| row.is_contiguous() && row.is_aligned()))
}

/// One table for each of such rows.
#[pyfunction]
fn tables_of_vectors(rows: &Bound<'_, PyList>) -> PyResult<Batch> {
    if !memory::keep_reserve() {
        return Err(out_of_memory());
    }
    let (mut batch, shortages) = (Vec::with_capacity(rows.len()), memory::shortages());
    for (index, row) in rows.iter().enumerate() {
        // SAFETY: `row` keeps the array alive, and the GIL is held until the slice is dropped, so no Python
        // code can resize it. Tracking the borrow would cost as much as the table does.
        let probabilities = unsafe { row.cast::<PyArray1<f64>>()?.as_slice()? };
        batch.push(Table::checked(0, probabilities).map_err(|error| failure(error.at(index)))?);
        if memory::shortages() != shortages {
            return Err(out_of_memory());
        }
        if index % 4096 == 4095 {
            rows.py().check_signals()?;
        }
    }
    Ok(Batch(batch))
}

/// Reads back what `Batch.encode` wrote.
#[pyfunction]
fn decode(numbers: PyReadonlyArray1<f64>, lengths: PyReadonlyArray1<i64>, threads: usize) -> PyResult<Batch> {
    ragged(&numbers, &lengths, threads, Law::decode)
}

fn ragged(
    numbers: &PyReadonlyArray1<f64>,
    lengths: &PyReadonlyArray1<i64>,
    threads: usize,
    build: fn(&[f64]) -> Result<Law>,
) -> PyResult<Batch> {
    let mut rest = numbers.as_slice()?;
    let rows: Option<Vec<&[f64]>> =
        lengths.as_slice()?.iter().map(|&length| rest.split_off(..length as usize)).collect();
    let rows =
        rows.filter(|_| rest.is_empty()).ok_or_else(|| failure(Error::invalid("the lengths do not fit")))?;
    let laws = call(numbers.py(), threads, 0.5 * numbers.len() as f64, |workers| {
        workers.map_owned(rows, |index, row| build(row).map_err(|error| error.at(index)))
    });
    laws.map(Batch)
}

#[pyfunction]
fn inflated(bases: &Batch, zero: PyReadonlyArray1<f64>, one: PyReadonlyArray1<f64>) -> PyResult<Batch> {
    let atoms = zero.as_slice()?.iter().zip(one.as_slice()?);
    collect(bases.0.iter().zip(atoms).map(|(base, (&zero, &one))| Inflated::law(base.clone(), zero, one)))
}
